"""Split a test's many inputs between the quick suite and the slow one."""

import pytest
from support import pglib_cases


def sampled(values, quick):
    """`quick` is a slice of the values, or lists some of them. The others are marked as slow."""
    values = list(values)
    chosen = values[quick] if isinstance(quick, slice) else list(quick)
    assert all(each in values for each in chosen)
    return [pytest.param(each, marks=[] if each in chosen else pytest.mark.slow) for each in values]


def every(step, values):
    return sampled(values, slice(None, None, step))


def pglib_names(most):
    return [each.values[0] for each in pglib_cases(quick=0, most=most)]


def pglib(most, *quick):
    return sampled(pglib_names(most), [f"pglib_opf_case{name}" for name in quick])
