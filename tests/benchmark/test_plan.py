"""Which runs a sweep has, and in what order."""

from itertools import chain

import pytest
from support import EXACT, PAPER_CASES, SMALL, load, solved

import meshbench
from meshbench.benchmark.plan import Plan, in_running_order
from meshbench.benchmark.points import Grid
from meshbench.benchmark.request import Sweep
from meshbench.benchmark.task import shuffled
from meshbench.grid.build import with_limit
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


@pytest.mark.parametrize(
    "case",
    ["case30Q", "case30pwl", *sorted(SMALL.glob("mesh_*"))[::3]],
)
@pytest.mark.parametrize(
    "format",
    ["exact-1", *(pytest.param(x, marks=pytest.mark.slow) for x in ("approx-3", "soc", "pypower"))],
)
def test_another_row_order_is_the_same_problem(case, format):
    network = load(case)
    other = shuffled(network, 2)
    assert other.branches.row.tolist() != network.branches.row.tolist()
    assert solved(other, format).objective == pytest.approx(solved(network, format).objective)


@pytest.mark.parametrize(
    ("case", "formats", "orders"),
    [("case57", ["exact-3", "exact-9", "exact-11"], 3)]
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
    plan = Plan(Sweep(formats="dc,soc,one,two", scenarios=make_request(5), repeat=3), formats=own)
    plan.add(Grid(load("case9")))
    passes = in_running_order(tasks := plan.tasks([1, 2, 3]))
    assert (len(passes), sum(map(len, passes))) == (2 * 3, len(tasks))
    for each in passes:
        shown = [task.run.case for task in each if task.formulation.defined_at]
        assert sorted(shown) == sorted(plan.points)


def keys(case="case9", **flags):
    plan = Plan(Sweep(**{"formats": "penalized-3", "repeat": 2} | flags))
    plan.add(Grid(with_limit(load(case), flags.get("limit"))))
    return [task.run.run_key for task in plan.tasks([1, 2])]


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ({"timeout": 5, "restore": False, "keep_solutions": True, "jobs": 2}, [True, True]),
        ({"seed": 1}, [True, False]),  # the first repetition has the file's row order
        ({"case": "case14"}, [False, False]),
        ({"limit": "current"}, [False, False]),
        ({"penalties": [0.5]}, [False, False]),
        ({"as_published": True}, [False, False]),
        ({"solver": "ipopt"}, [False, False]),
        ({"solver_options": {"max_iter": 90}}, [False, False]),
    ],
)
def test_a_key_follows_what_decides_the_result_and_nothing_else(flags, kept):
    assert [old == new for old, new in zip(keys(), keys(**flags), strict=True)] == kept


def test_a_sweep_may_have_the_most_runs_but_no_more():
    def runs(draws, repeat=5):
        flags = {"cases": ["case9", "case14"], "formats": "dc,soc,qc", "load_scales": [1, 2, 1]}
        return Plan(Sweep(**flags, scenarios=make_request(draws), repeat=repeat)).least_runs()

    assert runs(2500) == runs(2500, "auto") == 30_000
    with pytest.raises(meshbench.InputError, match=r"150,060 runs.* fewer scenarios"):
        runs(2501)


def test_a_row_says_what_is_known_of_its_point_beforehand():
    scenarios = make_request("n-1", "branch-2")
    plan = Plan(Sweep(formats="dc", scenarios=scenarios, load_scales=[0.5], repeat="auto"))
    plan.add(Grid(load("case9"), flags={"cases": ["case9"]}))
    (run,) = (task.run for task in plan.tasks([1]))
    assert (run.case, run.base_case, run.load_scale) == ("case9@0.5#branch-2", "case9", 0.5)
    assert (run.outages, run.sample, run.left_out) == ("branch 2", "branch-2 of 9 buses", 3)
    assert (run.base_demand_mw, run.looks) == (pytest.approx(315), 7)
    assert run.case_flags == "--case case9 --scenario branch-2 --load-scale 0.5"
