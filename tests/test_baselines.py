"""The baselines, `refined`, prices and the dispatch's power flow, against PYPOWER and PGLib."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf, runpf
from support import EXACT, PAPER_CASES, SMALL, STOCK, load, needs, pglib_cases, solved

from meshbench.catalog.pglib import published_baseline
from meshbench.catalog.sources import find_case
from meshbench.modelling.case_struct import in_service_case
from meshbench.verify.powerflow import try_dispatch

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


@pytest.mark.parametrize("case", pglib_cases(quick=57, most=800))
def test_pglibs_published_cost_and_soc_gap(case):
    published = published_baseline(find_case(case))
    costs = [solved(load(case), format, limit="mva").objective for format in [*EXACT, "polar"]]
    assert costs == pytest.approx([published["published_ac"]] * 13, rel=1e-4)
    bound = solved(load(case), "soc", limit="mva").objective
    assert bound <= min(costs)
    assert 100 * (1 - bound / costs[0]) == pytest.approx(published["published_soc_gap"], abs=0.05)


@pytest.mark.parametrize("case", PAPER_CASES)
def test_refined_reaches_the_exact_cost_on_clarabel_alone(case):
    solution = solved(load(case), "refined")
    assert solution.solver == "clarabel"
    assert solution.mismatch_mva < 0.001
    assert solution.violation <= 1e-5
    assert solution.objective == pytest.approx(STOCK[case]["objective_current"], rel=1e-3)


@pytest.mark.parametrize("case", ["pglib_opf_case197_snem__sad", *pglib_cases(quick=0, most=800)])
def test_refined_on_pglib(case):
    expected = published_baseline(find_case(case))["published_ac"]
    assert solved(load(case), "refined", limit="mva").objective == pytest.approx(expected, rel=2e-4)


def test_refined_recovers_where_the_approximate_format_is_infeasible():
    case = "pglib_opf_case14_ieee__sad"
    expected = published_baseline(find_case(case))["published_ac"]
    assert solved(case, "refined", limit="mva").objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        *PAPER_CASES,
        "case5",
        *(SMALL / f"mesh_{quirk}.m" for quirk in ("phase_shifter", "tap_with_charging")),
    ],
)
def test_dc_agrees_with_pypower(case):
    theirs, ours = rundcopf(in_service_case(load(case)), QUIET), solved(load(case), "dc")
    assert theirs["success"]
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-6)
    assert ours.buses.price.to_numpy() == pytest.approx(theirs["bus"][:, 13], rel=1e-3)


@needs("octave-cli")
@pytest.mark.parametrize("case", ["case30", "case89pegase", "case9Q"])
@pytest.mark.parametrize("limit", ["mva", "current"])
def test_matpower_gives_its_own_reference_values(case, limit):
    solution = solved(load(case), "matpower", limit=limit)
    assert solution.objective == pytest.approx(STOCK[case][f"objective_{limit}"], rel=1e-6)


@pytest.mark.parametrize("case", ["case5", "case30", "case118"])
def test_prices_of_both_solvers_agree_with_pypower(case):
    theirs = solved(load(case), "pypower", limit="mva").buses.price.to_numpy()
    for format, tolerance in (
        ("exact-1", 1e-3),
        ("exact-12", 1e-3),
        ("polar", 1e-3),
        ("refined", 2e-2),
    ):
        ours = solved(load(case), format, limit="mva").buses.price.to_numpy()
        assert ours == pytest.approx(theirs, rel=tolerance)
    on_clarabel, on_ipopt = (
        solved(load(case), "approx-3", solver=solver).buses.price.to_numpy()
        for solver in ("clarabel", "ipopt")
    )
    assert on_clarabel == pytest.approx(on_ipopt, rel=1e-3)


def test_an_exact_dispatch_costs_what_it_says_and_breaks_nothing():
    solution = solved(load("case300"))
    outcome = try_dispatch(load("case300"), solution._point, "ampacity")
    assert outcome.cost == pytest.approx(solution.objective, rel=1e-8)
    assert max(outcome.voltage_pu, outcome.reactive_mvar, outcome.active_mw) < 1e-3


@pytest.mark.parametrize(("case", "format"), [("case118", "approx-1"), ("case30", "dc")])
def test_an_approximate_dispatch_against_pypowers_power_flow(case, format):
    network = load(case)
    point, tables = solved(network, format, limit="mva")._point, in_service_case(network)
    tables["gen"][:, 1], tables["gen"][:, 5] = 100 * point.pg, point.vm[network.generators.bus]
    flow, converged = runpf(tables, QUIET)
    assert converged
    bus, gen, branch = flow["bus"], flow["gen"], flow["branch"]
    apparent = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
    rated = branch[:, 5] > 0

    outcome = try_dispatch(network, point, "mva")
    costs = [np.polyval(row[4:], p) for row, p in zip(flow["gencost"], gen[:, 1], strict=True)]
    assert outcome.cost == pytest.approx(sum(costs), rel=1e-7)
    assert outcome.voltage_pu == pytest.approx(
        max(0, *(bus[:, 7] - bus[:, 11]), *(bus[:, 12] - bus[:, 7])), abs=1e-7
    )
    assert outcome.reactive_mvar == pytest.approx(
        max(0, *(gen[:, 2] - gen[:, 3]), *(gen[:, 4] - gen[:, 2])), abs=1e-4
    )
    overload = 100 * (apparent[rated] / branch[rated, 5] - 1)
    assert outcome.branch_pct == pytest.approx(overload.max(initial=0), abs=1e-4)
    assert max(outcome.reactive_mvar, outcome.branch_pct) > 1
