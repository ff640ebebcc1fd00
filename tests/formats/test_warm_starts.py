"""One format's answer as the start of an exact one."""

import pytest
from sampling import sampled
from support import SMALL, STOCK, load, solved

import meshbench
from meshbench.common.settings import Settings
from meshbench.formats.selection import find_formulation
from meshbench.formats.warm_starts import start_at, values_at
from meshbench.solvers.builders.by_equation import built


@pytest.mark.parametrize("format", ["exact-1", "exact-4", "polar", "rect", "iv"])
@pytest.mark.parametrize(
    "case",
    sampled(["case118", "case30pwl", SMALL / "mesh_phase_shifter.m"], slice(1, None)),
    ids=str,
)
def test_from_the_optimum_it_takes_clearly_fewer_iterations(case, format):
    cold = solved(load(case), format, limit="mva")
    warm = solved(load(case), format, limit="mva", start=cold)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.iterations <= 0.6 * cold.iterations


@pytest.mark.parametrize("first", ["approx-3", "penalized-3", "dc", "merit", "sdp", "pypower"])
def test_any_format_can_come_first(first):
    solution = solved(load("case30"), f"{first}+exact-1", limit="mva")
    assert solution.objective == pytest.approx(STOCK["case30"]["objective_mva"], rel=1e-6)
    assert solution.format == f"{first}+exact-1"


def test_the_iterations_are_the_seconds():
    first = solved(load("case57"), "approx-3")
    by_hand = solved(load("case57"), start=first)
    assert solved(load("case57"), "approx-3+exact-1").iterations == by_hand.iterations


def test_a_start_that_leads_nowhere_gives_way_to_the_usual_one():
    """With two iterations allowed, the warm start takes 2, and the usual one 2 and 2 again."""
    start = solved(load("case9"), "dc")
    solution = meshbench.solve(load("case9"), start=start, solver_options={"max_iter": 2})
    assert (solution.status, solution.iterations, solution.retries) == ("iteration_limit", 6, 2)
    assert solution.message.startswith("started anew, as Ipopt reached its iteration limit; ")


@pytest.mark.parametrize("format", ["exact-1", "polar", "rect", "iv"])
@pytest.mark.parametrize(
    "case",
    ["case30pwl", SMALL / "mesh_phase_shifter.m", SMALL / "mesh_tap_with_charging.m"],
    ids=str,
)
def test_a_start_at_the_optimum_meets_every_row_at_the_same_cost(case, format):
    network, exact = load(case), find_formulation(format)
    optimum, model = solved(network, limit="mva"), exact.build(network, Settings("mva"))
    start_at(model, values_at(optimum.point, network))
    problem = built(model).scaled.problem
    assert problem.residual(problem.start) < 1e-6
    assert problem.evaluate(problem.start)[0][-1] == pytest.approx(optimum.objective)


def test_a_start_may_come_from_another_scenario():
    other = meshbench.vary_case("case30", load_scale=0.9, branches_out=[3], generators_out=[6])
    for case, start in ((other, load("case30")), (load("case30"), other)):
        warm = solved(case, start=solved(start))
        assert warm.objective == pytest.approx(solved(case).objective, rel=1e-6)


def test_a_method_comes_first_in_a_sweep_and_its_time_counts(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, meshbench\n"
        "def slow(case, limit):\n"
        "    time.sleep(0.3)\n"
        "    assert case.buses.id.tolist() == sorted(case.buses.id)\n"
        "FORMATS = [meshbench.define_method('slow', slow, kind='approximation')]"
    )
    runs = meshbench.run_benchmark("case9", "slow+polar", plugins=[tmp_path / "slow.py"], repeat=2)
    assert runs.objective.tolist() == pytest.approx([STOCK["case9"]["objective_current"]] * 2)
    assert (runs.total_s > 0.3).all()
    assert set(runs.message) == {"slow gave no start"}


@pytest.mark.parametrize(
    ("format", "cause"),
    [
        ("dc+soc", "soc cannot take a start"),
        ("dc+refined", "refined cannot take a start"),
        ("dc+exact-1+polar", "FIRST.SECOND"),
        ("dc@ipopt+exact-1", "FIRST.SECOND"),
        ("dc+", "unknown format"),
    ],
)
def test_bad_pairs(format, cause):
    with pytest.raises(meshbench.InputError, match=cause):
        meshbench.solve(load("case9"), format)


def test_a_start_from_another_grid_is_refused():
    with pytest.raises(meshbench.InputError, match="case14, which has other buses"):
        meshbench.solve(load("case9"), start=solved(load("case14")))
