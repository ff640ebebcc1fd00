"""A model built once for each equation is the one that is built row by row."""

import math
from math import hypot

import numpy as np
import pyomo.environ as pyo
import pytest
from support import APPROX, EXACT, PLAIN, QUIRKS, SMALL, load, solved

import meshbench
from meshbench.blueprint.by_equation import build_by_equation
from meshbench.blueprint.by_row import build_by_row
from meshbench.catalog.sources import package_folder
from meshbench.formulations import OTHERS
from meshbench.runner.selection import find_format
from meshbench.settings import LIMITS, Settings
from meshbench.solvers.translate import translate

FORMATS = [
    *EXACT,
    *APPROX,
    "penalized-1",
    "penalized-9",
    *(each.name for each in OTHERS if each.build),
]
CASES = [
    *(SMALL / f"{quirk}.m" for quirk in QUIRKS),
    "case30pwl",
    package_folder("matpower") / "lib/t/t_case9_dcline.m",
]


def assert_same_problem(format, network, settings):
    blueprint = format.build(network, format.obeyed(settings))
    fast, slow = build_by_equation(blueprint).translation, translate(build_by_row(blueprint))
    for name in ("lower", "upper", "start", "row_lower", "row_upper"):
        np.testing.assert_allclose(
            getattr(fast.problem, name), getattr(slow.problem, name), rtol=1e-12, atol=1e-15
        )
    np.testing.assert_array_equal(fast.lazy, slow.lazy)
    x = np.random.default_rng(0).uniform(0.5, 1.5, len(fast.problem.start))
    np.testing.assert_allclose(
        fast.problem.evaluate(x)[0], slow.problem.evaluate(x)[0], rtol=1e-10, atol=1e-11
    )


@pytest.mark.parametrize("number", range(len(CASES)))
def test_both_ways_give_the_same_problem(number):
    network = meshbench.load_case(CASES[number], dc_lines=True)
    for place, name in enumerate(FORMATS):
        settings = Settings(LIMITS[(number + place) % 3], as_published=(number + place) % 5 == 0)
        assert_same_problem(find_format(name), network, settings)


def size(b):
    return math.sqrt(b.R**2 + b.X**2)


ON_DATA = {
    "branches": lambda b: b.p <= 0.6 if b.R < 0.02 and b.rating < math.inf else None,
    "math": lambda b: math.cos(b.shift) * b.p <= 0.05 / hypot(b.R, b.X) + math.pi * size(b),
    "builtins": lambda b: (-max(b.rating / 2, 0.7), b.p, min(abs(b.rating), 0.9)),
    "numpy": lambda b: np.tanh(b.X) * b.p <= np.float64(0.9) * b.X + pyo.sqrt(b.R) / 100,
    "index": lambda b: b.p <= 0.5 if b.index in (2, 3) else pyo.Constraint.Skip,
    "buses": lambda b: 0.05 * b.sending.v_max >= b.sending.V - b.receiving.V,
}
NEEDS_ROWS = {
    "lookup": lambda b: b.p <= {2: 0.5}.get(b.index, 9),
    "text": lambda b: b.p <= (0.5 if f"{b.index}" == "2" else 9),
    "complex": lambda b: b.p <= 0.075 / abs(complex(b.R, b.X)),
    "neighbours": lambda b: b.p <= 0.25 * len(b.sending.leaving),
    "bounds": lambda b: b.p.setub(0.5),
}


@pytest.mark.parametrize("name", [*ON_DATA, *NEEDS_ROWS])
def test_users_equations_mean_the_same_and_are_built_as_fast_where_they_can_be(name):
    format = meshbench.derive_format(
        "mine", "approx-3", equations={"own": (ON_DATA | NEEDS_ROWS)[name]}
    )
    solution = solved(load(PLAIN), format)
    assert solution.by_row == (name in NEEDS_ROWS)
    assert solution.objective == pytest.approx(
        solved(meshbench.build_model(load(PLAIN), format)).objective
    )
    assert solution.objective > solved(load(PLAIN), "approx-3").objective + 0.01
    if name in ON_DATA:
        assert_same_problem(format, load(PLAIN), Settings())


def test_a_fault_in_a_users_equation_is_the_usual_one():
    format = meshbench.derive_format("mine", "exact-1", equations={"own": lambda b: b.p <= 1 / b.G})
    with pytest.raises(ZeroDivisionError):
        meshbench.solve(load(PLAIN), format)
