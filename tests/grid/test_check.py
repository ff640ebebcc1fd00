"""The AC check, and the power flow at a dispatch."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from support import PLAIN, load, plain_with, solved, with_cell

import meshbench
from meshbench.common.settings import Settings, Status
from meshbench.formats.base import Answer, Times
from meshbench.formats.references.case_struct import in_service_case
from meshbench.formats.selection import find_formulation
from meshbench.grid.build import scale_load
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.check import capacity_shortfall, check, dispatch_cost, violations
from meshbench.grid.verify.outside import IN_A_CASE_FILE, SINGLE_PRECISION, RawAnswer, convert
from meshbench.grid.verify.powerflow import try_dispatch
from meshbench.opf.run import judge
from meshbench.solvers.problem.result import SolverResult


@cache
def optimum():
    return solved(load(PLAIN)).point


@pytest.mark.parametrize(
    ("field", "change", "complaint"),
    [("vm", 1e-4, "mismatch"), ("va", 1e-5, "mismatch"), ("pg", 1e-4, "mismatch"),
     ("qg", 1e-4, "mismatch"), ("vm", np.nan, "inf MVA")],
)  # fmt: skip
def test_the_check_rejects_a_spoiled_solution(field, change, complaint):
    point = optimum()
    values = getattr(point, field).copy()
    values[2] += change
    answer = Answer(SolverResult(Status.SOLVED), Times(0, 0), replace(point, **{field: values}))
    verdict = judge(load(PLAIN), find_formulation("exact-1"), Settings(), answer)
    assert verdict.status == "inaccurate"
    assert complaint in verdict.message


@pytest.mark.parametrize(
    ("statement", "violated"),
    [
        ("mpc.branch(2, 6) = 60;", "a branch rating"),
        ("mpc.branch(6, 12:13) = [-1 1];", "an angle limit"),
        ("mpc.bus(1, 12) = 1.0;", "a voltage limit"),
        ("mpc.bus(1, 9) = 5;", "a reference angle"),
        ("mpc.gen(1, 9) = 50;", "an active power limit"),
        ("mpc.gen(2, 4) = -70;", "a reactive power limit"),
        ("mpc.gen(2, 11:16) = [0 120 -80 -70 -80 -75];", "a capability curve"),
    ],
)
def test_the_check_rejects_a_balanced_point_outside_a_limit(tmp_path, statement, violated):
    verdict = check(load(plain_with(tmp_path, statement)), optimum(), "mva")
    assert (verdict.passed, verdict.violated) == (False, violated)
    assert verdict.mismatch_mva < 1e-3


def test_each_violation_is_in_its_own_unit():
    network, point = load(PLAIN), optimum()
    assert set(violations(network, point, "mva").values()) == {0}
    across = np.degrees(point.va[network.branches.from_bus] - point.va[network.branches.to_bus])
    for table, row, column, value, name, amount in (
        ("bus", 2, Bus.VMAX, point.vm[2] - 0.002, "voltage_pu", 0.002),
        ("bus", 2, Bus.PD, network.tables.bus[2, Bus.PD] + 4, "balance_mw", 4),
        ("bus", 2, Bus.QD, network.tables.bus[2, Bus.QD] - 5, "balance_mvar", 5),
        ("gen", 0, Gen.PMAX, 100 * point.pg[0] - 3, "active_mw", 3),
        ("gen", 0, Gen.QMAX, 100 * point.qg[0] - 2, "reactive_mvar", 2),
        ("branch", 0, Branch.ANGMAX, across[0] - 0.5, "angle_deg", 0.5),
    ):
        found = violations(with_cell(network, table, row, column, value), point, "mva")
        assert found.pop(name) == pytest.approx(amount, rel=1e-4)
        assert max(found.values()) < 1e-4
    of_a_dispatch = violations(network, OperatingPoint.of(network, point.pg), "mva")
    assert [name for name, value in of_a_dispatch.items() if not np.isnan(value)] == ["active_mw"]


def test_only_rounding_beyond_a_limit_is_costed_at_the_limit():
    network = load("case9")
    at_the_limit = network.generators.p_min
    for below, costed in ((5e-6, at_the_limit), (5e-5, at_the_limit - 5e-5)):
        point = OperatingPoint.of(network, at_the_limit - below)
        assert dispatch_cost(network, point) == network.cost(costed, None)


def test_a_shortfall_of_capacity_counts_the_least_that_shunts_draw():
    network = scale_load(load("case9"), 3)  # 945 MW of demand, and 820 MW of capacity
    assert capacity_shortfall(load("case9")) == ""
    assert "demand is 125 MW above what the generators" in capacity_shortfall(network)
    assert "206 MW" in capacity_shortfall(with_cell(network, "bus", 4, Bus.GS, 100))  # at 0.9 p.u.
    assert "4 MW" in capacity_shortfall(with_cell(network, "bus", 4, Bus.GS, -100))  # at 1.1 p.u.
    assert capacity_shortfall(with_cell(network, "branch", 1, Branch.BR_R, -0.01)) == ""


@cache
def across_a_short_line():
    return solved(with_cell(load("case9"), "branch", 0, Branch.BR_X, 1e-3))


@pytest.mark.parametrize(
    ("rounding", "error", "passes"),
    [
        (None, 4e-7, False),
        (SINGLE_PRECISION, 4e-7, True),
        (SINGLE_PRECISION, 3e-6, False),
        (IN_A_CASE_FILE, 8e-6, True),
        (IN_A_CASE_FILE, 6e-5, False),
    ],
)
def test_rounding_is_undone_only_as_far_as_the_manual_says(rounding, error, passes):
    network, exact = across_a_short_line().network, across_a_short_line().point
    raw = RawAnswer("", exact.pg, exact.qg, exact.vm, exact.va, rounding=rounding)
    assert not convert(network, raw).is_unrounded
    raw = replace(raw, vm=exact.vm - error * (np.arange(9) == 3))
    point = convert(network, raw).point
    assert check(network, point, "mva").passed == passes
    most = {None: 0, SINGLE_PRECISION: 5.5e-7, IN_A_CASE_FILE: 1e-5}[rounding]
    assert abs(point.vm - raw.vm).max() <= most
    if rounding != SINGLE_PRECISION:
        assert (point.pg.tolist(), point.qg.tolist()) == (raw.pg.tolist(), raw.qg.tolist())


def test_single_precision_may_have_moved_a_power_too():
    network, exact = load(PLAIN), optimum()
    raw = RawAnswer("", exact.pg + 2e-7, exact.qg, exact.vm, exact.va, rounding=SINGLE_PRECISION)
    point = convert(network, raw, tolerance_mva=1e-5).point
    assert check(network, point, "mva", 1e-5).passed
    assert (point.pg < raw.pg).all()


def test_a_solver_stopped_early_is_inaccurate():
    loose = dict.fromkeys(("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), 1e3)
    for format in ("exact-1", "approx-1"):
        solution = meshbench.solve(load("case30"), format, solver="ipopt", solver_options=loose)
        assert solution.status == "inaccurate"


QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def test_an_exact_dispatch_costs_what_it_says_and_breaks_nothing():
    solution = solved(load("case300"))
    outcome = SimpleNamespace(**try_dispatch(load("case300"), solution.point, "ampacity"))
    assert outcome.cost == pytest.approx(solution.objective, rel=1e-8)
    assert max(outcome.voltage_pu, outcome.reactive_mvar, outcome.active_mw) < 1e-3


@pytest.mark.parametrize(("case", "format"), [("case118", "approx-1"), ("case30", "dc")])
def test_an_approximate_dispatch_against_pypowers_power_flow(case, format):
    network = load(case)
    point, tables = solved(network, format, limit="mva").point, in_service_case(network)
    tables["gen"][:, 1], tables["gen"][:, 5] = 100 * point.pg, point.vm[network.generators.bus]
    flow, converged = runpf(tables, QUIET)
    assert converged
    bus, gen, branch = flow["bus"], flow["gen"], flow["branch"]
    apparent = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
    rated = branch[:, 5] > 0

    outcome = SimpleNamespace(**try_dispatch(network, point, "mva"))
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
