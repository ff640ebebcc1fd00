"""The AC check, and the power flow at a dispatch."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from support import PLAIN, load, plain_with, solved

import meshbench
from meshbench.common.settings import Settings, Status
from meshbench.formats.base import Answer, Times
from meshbench.formats.references.case_struct import in_service_case
from meshbench.formats.selection import find_formulation
from meshbench.grid.verify.check import check
from meshbench.grid.verify.powerflow import try_dispatch
from meshbench.opf.run import judge
from meshbench.solvers.problem.result import SolverResult


@pytest.mark.parametrize(
    ("field", "change", "complaint"),
    [("vm", 1e-4, "mismatch"), ("va", 1e-5, "mismatch"), ("pg", 1e-4, "mismatch"),
     ("qg", 1e-4, "mismatch"), ("vm", np.nan, "inf MVA")],
)  # fmt: skip
def test_the_check_rejects_a_spoiled_solution(field, change, complaint):
    point = solved(load(PLAIN)).point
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
    verdict = check(load(plain_with(tmp_path, statement)), solved(load(PLAIN)).point, "mva")
    assert (verdict.passed, verdict.violated) == (False, violated)
    assert verdict.mismatch_mva < 1e-3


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
