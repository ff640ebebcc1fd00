"""Printed numbers. A printed bound or gap must claim no more than was proved."""

import math

import pytest

from meshbench.common import numbers


@pytest.mark.parametrize(
    ("style", "value", "text"),
    [
        (numbers.fixed(2), -0.001, "0.00"),
        (numbers.scientific, 12345, "1.23e+04"),
        (numbers.significant(3), 1234.56, "1235"),
        (numbers.significant(3), -0.012345, "-0.0123"),
        (numbers.significant(3), 1.26e-11, "0.000000000013"),
        (numbers.cost, 123456.789, "123456.79"),
        (numbers.cost, 1.234567, "1.2346"),
        (numbers.cost, 0.00123456, "0.001235"),
        (numbers.cost, 0, "0.00"),
        (numbers.cost, math.inf, "inf"),
        (numbers.cost, math.nan, "nan"),
        (numbers.seconds, 12.34567, "12.346"),
        (numbers.seconds, 0.0012345, "0.00123"),
    ],
)
def test_a_style_keeps_its_digits_between_its_least_and_most_decimals(style, value, text):
    assert style(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(1.239, "1.23"), (-1.231, "-1.24"), (0.29, "0.29"), (-0.0, "0.00"), (-math.inf, "-inf")],
)
def test_a_bound_rounds_down(value, text):
    assert numbers.rounded_down(numbers.fixed(2))(value) == text


def test_even_the_largest_float_can_be_rounded():
    assert float(numbers.rounded_down(numbers.fixed(12))(1e308)) == 1e308


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (5.21, "5.3"),
        (0.07, "0.070"),
        (12.01, "13"),
        (0.00011, "0.0002"),
        (0, "0.0001"),
        (-1, "0.0001"),
    ],
)
def test_a_gap_rounds_up_and_is_never_called_zero(value, text):
    assert numbers.short_gap(value) == text
