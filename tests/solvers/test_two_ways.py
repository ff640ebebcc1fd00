"""A model built once for each equation is the one that is built row by row."""

import math
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest
from sampling import sampled
from support import APPROX, EXACT, PLAIN, QUIRKS, SMALL, load, solved

import meshbench
from meshbench.common.settings import LIMITS, Settings
from meshbench.formats.others.refined import TangentModel
from meshbench.formats.selection import OTHERS, find_formulation
from meshbench.inputs.catalog import package_folder
from meshbench.opf.diagnosis.loosened import add_shedding, loosened_model, scales
from meshbench.opf.restore import nearest_dispatch_model
from meshbench.solvers.builders.by_equation import build_by_equation
from meshbench.solvers.builders.by_row import build_by_row
from meshbench.solvers.builders.from_pyomo import PyomoModel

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


def assert_same_problem(blueprint):
    fast, slow = build_by_equation(blueprint).scaled, PyomoModel(build_by_row(blueprint)).scaled
    for name in ("lower", "upper", "start", "row_lower", "row_upper"):
        np.testing.assert_allclose(
            getattr(fast.problem, name), getattr(slow.problem, name), rtol=1e-12, atol=1e-15
        )
    np.testing.assert_array_equal(fast.lazy, slow.lazy)
    np.testing.assert_allclose(fast.box, slow.box, rtol=1e-12)
    x = np.random.default_rng(0).uniform(0.5, 1.5, len(fast.problem.start))
    np.testing.assert_allclose(
        fast.problem.evaluate(x)[0], slow.problem.evaluate(x)[0], rtol=1e-10, atol=1e-11
    )


@pytest.mark.parametrize("number", range(len(CASES)))
@pytest.mark.parametrize("share", sampled(range(3), [0]))
def test_both_ways_give_the_same_problem(number, share):
    """A share is a third of the formats, and it is another third on the next case."""
    network = meshbench.load_case(CASES[number], dc_lines=True)
    for place, name in list(enumerate(FORMATS))[(number // 3 + share) % 3 :: 3]:
        settings = Settings(LIMITS[(number + place) % 3], as_published=(number + place) % 5 == 0)
        format = find_formulation(name)
        assert_same_problem(format.build(network, format.obeyed(settings)))


@pytest.mark.parametrize("number", range(len(CASES)))
def test_the_rows_of_refined_explain_and_restoring_are_the_same_both_ways(number):
    network, random = meshbench.load_case(CASES[number], dc_lines=True), np.random.default_rng(1)
    settings = Settings(LIMITS[number % 3])
    weights = {name: random.uniform(1, 2, len(each)) for name, each in scales(network).items()}
    assert_same_problem(loosened_model(network, settings, weights))
    for name in ("exact-1", "soc"):
        model = find_formulation(name).build(network, settings)
        add_shedding(model)
        assert_same_problem(model)

    wanted = random.uniform(0, 1, len(network.generators))
    for name in ("exact-1", "polar"):
        assert_same_problem(
            nearest_dispatch_model(find_formulation(name), network, wanted, settings)
        )

    steps = TangentModel(find_formulation("elastic").build(network, settings), settings)
    model = steps.model
    for variables in model.variables.values():
        variables.value += random.uniform(0, 0.1, len(variables.value)) * ~variables.fixed
    steps.recentre(random.uniform(1, 2, len(network.branches)), 3.0, 5.0 * (number % 2))
    assert_same_problem(model)


def unless_it_raises(b):
    try:
        return b.p <= {2: 0.5}[b.index]
    except BaseException:
        return None


def counted():
    calls = count(1)
    return lambda b: b.p <= (0.5 if next(calls) == 2 else 9)


def drawn():
    random = np.random.default_rng(3)
    return lambda b: b.p <= random.uniform(0.5, 1.5)


# Each gives a new equation, as some have a state.
USERS_EQUATIONS = {
    "isinstance": lambda: lambda b: b.p <= 0.6 if isinstance(b.rating, float) else None,
    "isscalar": lambda: lambda b: b.p <= 0.6 if np.isscalar(b.R) else None,
    "try": lambda: unless_it_raises,
    "counter": counted,
    "random": drawn,
    "math": lambda: lambda b: math.cos(b.shift) * b.p <= 0.075 / math.hypot(b.R, b.X),
    "skip": lambda: lambda b: b.p <= 0.5 if b.index in (2, 3) else pyo.Constraint.Skip,
    "neighbours": lambda: lambda b: b.p <= 0.25 * len(b.sending.leaving),
    "bounds": lambda: lambda b: b.p.setub(0.5),
}


@pytest.mark.parametrize("name", USERS_EQUATIONS)
def test_a_run_solves_the_model_that_build_model_gives(name):
    def format():
        equations = {"own": USERS_EQUATIONS[name]()}
        return meshbench.derive_format("mine", "approx-3", equations=equations)

    timed, built = solved(load(PLAIN), format()), meshbench.build_model(load(PLAIN), format())
    assert timed.objective == pytest.approx(solved(built).objective)
    assert timed.objective > solved(load(PLAIN), "approx-3").objective + 0.01
    assert timed.by_row


def test_a_fault_in_a_users_equation_is_the_usual_one():
    format = meshbench.derive_format("mine", "exact-1", equations={"own": lambda b: b.p <= 1 / b.G})
    with pytest.raises(ZeroDivisionError):
        meshbench.solve(load(PLAIN), format)
