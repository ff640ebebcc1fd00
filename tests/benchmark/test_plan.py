"""Which runs a sweep has, and in what order."""

from itertools import chain

import pytest
from support import EXACT, PAPER_CASES, SMALL, load, solved

import meshbench
from meshbench.benchmark.plan import Plan, in_running_order
from meshbench.benchmark.points import Grid
from meshbench.benchmark.request import Sweep
from meshbench.benchmark.task import shuffled
from meshbench.inputs.scenarios.request import make_request


def test_a_round_has_one_row_order_and_its_own_order_of_formats():
    plan = Plan(Sweep(formats="exact", repeat=3, seed=7))
    plan.add(Grid(load("case9")))
    rows = [task.run for task in chain(*in_running_order(plan.tasks([1, 2, 3])))]
    rounds = [rows[at : at + 12] for at in (0, 12, 24)]
    assert [{row.seed for row in each} for each in rounds] == [{None}, {7000002}, {7000003}]
    first, second, third = ([row.format for row in each] for each in rounds)
    assert first == EXACT != second != third
    assert sorted(second) == sorted(EXACT)


@pytest.mark.parametrize("case", ["case30Q", "case30pwl", *sorted(SMALL.glob("mesh_*"))[::3]])
def test_another_row_order_is_the_same_problem(case):
    network = load(case)
    other = shuffled(network, 2)
    assert other.branches.row.tolist() != network.branches.row.tolist()
    for format in ("exact-1", "approx-3", "soc", "pypower"):
        assert solved(other, format).objective == pytest.approx(solved(network, format).objective)


@pytest.mark.parametrize(
    ("case", "formats", "orders"),
    [("case_ACTIVSg500", ["exact-3", "exact-9", "exact-11"], 3)]
    + [pytest.param(case, EXACT, 10, marks=pytest.mark.slow) for case in PAPER_CASES],
)
def test_iterations_hardly_depend_on_the_row_order(case, formats, orders):
    networks = [load(case), *(shuffled(load(case), seed) for seed in range(2, orders + 1))]
    for format in formats:
        iterations = [solved(network, format).iterations for network in networks]
        assert max(iterations) <= 1.4 * min(iterations), (format, iterations)


@pytest.mark.parametrize(
    ("spec", "names"),
    [
        ("approx@ipopt", [f"approx-{n}@ipopt" for n in range(1, 13)]),
        ("3@Clarabel", ["exact-3", "approx-3@clarabel", "penalized-3@clarabel"]),
    ],
)
def test_a_solver_after_a_word_goes_to_those_that_can_take_it(spec, names):
    assert [each.name for each in Plan(Sweep(formats=spec)).formulations] == names


@pytest.mark.parametrize(
    ("spec", "flags", "cause"),
    [
        ("exact-1@clarabel", {}, "cannot run on clarabel"),
        ("pypower@ipopt", {}, "cannot run on ipopt"),
        ("dc@", {}, "name one solver"),
        ("dc@ipop", {}, "unknown solver"),
        ("dc", {"budget": 5}, "needs --repeat auto"),
        ("dc", {"repeat": "auto", "budget": float("nan")}, "budget must be"),
        ("dc", {"repeat": "many"}, "repeat must be"),
        ("dc", {"seed": -1}, "seed must be"),
    ],
)
def test_bad_sweeps_are_refused(spec, flags, cause):
    with pytest.raises(meshbench.InputError, match=cause):
        Plan(Sweep(formats=spec, **flags))


def test_a_pass_shows_each_point_to_the_plugins_once():
    own = [meshbench.define_method(name, print, kind="exact") for name in ("one", "two")]
    plan = Plan(Sweep(formats="dc,soc,one,two", scenarios=make_request(5), repeat=3), own=own)
    plan.add(Grid(load("case9")))
    passes = in_running_order(tasks := plan.tasks([1, 2, 3]))
    assert (len(passes), sum(map(len, passes))) == (2 * 3, len(tasks))
    for each in passes:
        shown = [task.run.case for task in each if task.formulation.defined_at]
        assert sorted(shown) == sorted(plan.points)
