"""What a relaxation's run proves, and what a certificate makes of chosen bounds."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line
from support import solved

from meshbench.common.numbers import MONEY, units_of
from meshbench.common.settings import Settings
from meshbench.formats.selection import QUICKEST_RELAXATION, RELAXATIONS
from meshbench.opf.bound import NoBound, lower_bound
from meshbench.opf.certify import certify, gap_in_words
from meshbench.opf.tightening import Budget


def two_buses(**tables):
    """Without losses, its 100 MW cost 1000 $/h."""
    return grid([bus(1), bus(2, PD=100)], [gen(1)], [line(1, 2)], **tables)


@cache
def optimum():
    return replace(solved(two_buses(), limit="mva"), objective=1000.0)


def relaxed(network, solver=None):
    return QUICKEST_RELAXATION.run(network, Settings("mva", solver=solver))


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
@pytest.mark.parametrize(("terms", "cost"), [([0, 10, 0], 1000), ([0.1, 10, -5000], -3000)])
def test_a_bound_is_just_below_the_optimum_by_the_allowance_for_ipopt(solver, terms, cost):
    network = two_buses(gencost=np.array([[2, 0, 0, 3, *terms]], float))
    below = (cost - lower_bound(network, relaxed(network, solver), cost)) / abs(cost)
    assert 1.9e-7 < below < 1e-6


def test_a_model_whose_objective_is_not_the_cost_bounds_nothing():
    network = two_buses()
    answer = relaxed(network)
    for cost in (None, 999.9995, 1000.09):
        assert lower_bound(network, answer, cost) == pytest.approx(1000, rel=1e-6)
    for cost in (999.998, 1000.11):
        with pytest.raises(NoBound, match="the objective is not the generation cost"):
            lower_bound(network, answer, cost)


def test_a_semidefinite_solve_may_end_a_little_above_the_cost_but_its_bound_may_not():
    network = grid([bus(1), bus(2, PD=100), bus(3)], [gen(1)], [line(1, 2), line(2, 3), line(3, 1)])
    answer = RELAXATIONS[-1].run(network, Settings("mva"))
    assert 999.959 < lower_bound(network, answer, 999.96) < 999.96
    with pytest.raises(NoBound, match="the objective is not the generation cost"):
        lower_bound(network, answer, 999.94)


def test_there_is_no_bound_without_duals_or_without_a_model():
    network = two_buses()
    answer = relaxed(network)
    with pytest.raises(NoBound, match="the dual solution"):
        lower_bound(network, replace(answer, result=replace(answer.result, proofs=())), 1000)
    with pytest.raises(NoBound, match="not known to be convex"):
        lower_bound(network, replace(answer, readout=None), 1000)


def certified(*outcomes, solution=None, **options):
    """Each outcome is a relaxation's bound, or the fields of its run. No other may be asked for."""
    left = list(outcomes)

    def run(relaxation, settings, seconds):
        outcome = left.pop(0)
        if outcome is KeyboardInterrupt:
            raise outcome
        return replace(
            optimum(), **outcome if isinstance(outcome, dict) else {"lower_bound": outcome}
        )

    found = certify(solution or optimum(), run, **options)
    assert not left
    return found


def test_the_best_bound_counts_and_the_first_to_prove_it_is_named():
    found = certified(900.0, 949.99, 949.99)
    assert [found.lower_bound, found.certified_gap_pct] == pytest.approx([949.99, 5.001])
    assert found.certificate == (
        "The global optimum is at most 5.1% below this solution's cost: qc proves that no AC "
        "solution within ±90° across each branch costs less than 949.99000 $/h. It may well be "
        "the optimum, as a relaxation need not reach that."
    )
    assert not found.was_interrupted


def test_a_hundredth_of_a_percent_closes_the_gap():
    found = certified(999.89, 999.91)
    assert found.certificate.startswith("This is the global optimum to within 0.009")
    assert "may well be" not in found.certificate


def test_a_bound_above_the_cost_by_rounding_is_lowered_to_it():
    found = certified(1000.005)
    assert (found.lower_bound, found.certified_gap_pct) == (1000, 0)


@pytest.mark.parametrize("wrong", [1000.02, {"status": "infeasible"}])
def test_a_relaxation_that_rules_out_a_verified_solution_is_left_out(wrong):
    found = certified(wrong, 900.0, 800.0)
    assert found.lower_bound == 900
    assert found.certificate.endswith("This solution contradicts soc, which is left out.")


def test_a_solution_that_is_not_verified_contradicts_nothing_and_closes_nothing():
    infeasible = {"status": "infeasible", "message": "no point"}
    found = certified(1000.0, 1200.0, infeasible, solution=replace(optimum(), verified=False))
    assert (found.lower_bound, math.isnan(found.certified_gap_pct)) == (1200, True)
    assert found.certificate.startswith("This solution is not AC-feasible")
    assert found.certificate.endswith("sdp is infeasible: no point.")


def test_a_run_that_stopped_early_or_gave_no_bound_is_mentioned():
    early = {"status": "timeout", "message": "late", "lower_bound": 900.0}
    found = certified({"message": "no duals"}, early, {"status": "error", "message": "bad"})
    assert found.lower_bound == 900
    assert found.certificate.endswith(
        "soc is solved: no duals. qc is timeout: late. sdp is error: bad."
    )


def test_without_time_nothing_is_run_and_nothing_is_claimed():
    found = certified(seconds=0)
    assert math.isnan(found.lower_bound)
    assert found.certificate.startswith("No bound was proved. There was no time for soc.")
    assert found.certificate.endswith("no time for sdp.")


def test_a_solver_stops_early_enough_to_leave_a_bound():
    given = []

    def run(relaxation, settings, left):
        given.append((left, settings.solver_options.get("clarabel.time_limit")))
        return replace(optimum(), lower_bound=1000.0)

    for seconds in (None, 1000):
        certify(optimum(), run, seconds)
    assert given == [(None, None), pytest.approx((1000, 700), rel=0.05)]


def test_only_a_solved_run_within_a_quarter_turn_is_certified():
    for status in ("error", "timeout"):
        assert certified(solution=replace(optimum(), status=status)).certificate == ""
    assert "has 91°" in certified(solution=replace(optimum(), widest_angle_deg=91)).certificate
    assert (
        certified(1000.0, solution=replace(optimum(), widest_angle_deg=90.001)).lower_bound == 1000
    )


def test_ctrl_c_keeps_the_bound_so_far_only_when_tightening():
    found = certified(900.0, KeyboardInterrupt, budget=Budget(60))
    assert (found.lower_bound, found.was_interrupted) == (900, True)
    assert found.certificate.endswith("It was interrupted before any limit was narrowed.")
    with pytest.raises(KeyboardInterrupt):
        certified(900.0, KeyboardInterrupt)


@pytest.mark.parametrize(
    ("seconds", "name"),
    [((1, 2, 99), "qc"), ((1, 2, 3), "sdp"), ((99, 99, 99), "soc"), ((1, 60, 99), "soc")],
)
def test_tightening_takes_the_strongest_relaxation_that_fits_its_time(seconds, name):
    runs = [{"lower_bound": 900.0, "total_s": each} for each in seconds]
    found = certified(*runs, budget=Budget(60))
    assert 999.99 < found.lower_bound < 1000
    assert f"{name} with tightening proves" in found.certificate
    assert " s and 1 solve, as the bound was within" in found.certificate
    assert (found.cheaper, found.was_interrupted) == (None, False)


def test_a_gap_below_a_cost_of_nothing_is_an_amount():
    assert "at most 25% below this solution's cost" in gap_in_words(-4, -5, MONEY)
    assert "at most 0.25 $/h below" in gap_in_words(0, -0.25, MONEY)
    assert "at most 250 kW below this solution's loss" in gap_in_words(0, -0.25, units_of(True, 0))
    found = certified(0.0, solution=replace(optimum(), objective=0.0))
    assert found.certificate.startswith("The global optimum is at most 0.0001 $/h below")
