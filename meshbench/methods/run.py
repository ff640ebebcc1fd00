"""Run any format, and let the checks decide its status."""

from collections.abc import Sequence

import numpy as np

from meshbench.methods import references
from meshbench.methods.answer import Answer
from meshbench.methods.catalog import Choice, name_of
from meshbench.methods.refined import run_refined
from meshbench.methods.single_solve import SingleSolve, of_format
from meshbench.methods.solution import Solution
from meshbench.model import dc, polar, soc
from meshbench.model.formats import Format
from meshbench.network.data import Network
from meshbench.settings import Settings, Status
from meshbench.solvers.driver import RESIDUAL_TOLERANCE, check_solver
from meshbench.verify.check import capacity_shortfall, check

_BASELINES = {
    "polar": SingleSolve(polar.build, polar.read, convex=False, claims_ac=True),
    "soc": SingleSolve(soc.build, soc.read, convex=True, claims_ac=False),
    "dc": SingleSolve(dc.build, dc.read, convex=True, claims_ac=False),
}
_PROCEDURES = {
    "refined": run_refined,
    "pypower": references.run_pypower,
    "matpower": references.run_matpower,
}


def check_runnable(choices: Sequence[Choice], settings: Settings) -> None:
    """Refuse, before anything is solved, what this machine cannot run."""
    check_solver(settings.solver, settings.solver_options)
    if "matpower" in choices:
        references.find_octave()


def single_solve(choice: Choice, settings: Settings) -> SingleSolve | None:
    return of_format(choice, settings) if isinstance(choice, Format) else _BASELINES.get(choice)


def run_format(network: Network, choice: Choice, settings: Settings) -> Solution:
    method = single_solve(choice, settings) or _PROCEDURES[name_of(choice)]
    return judge(network, name_of(choice), method(network, settings))


def judge(network: Network, format: str, answer: Answer) -> Solution:
    status, notes, point = answer.status, list(answer.notes), answer.point
    variables, constraints, residual = answer.measure() if answer.measure else (None, None, 0.0)
    figures: dict[str, float] = {}
    if point:
        verdict = check(network, point, answer.limit)
        figures = {
            "objective": network.cost(point.pg, None if format == "dc" else point.qg),
            "mismatch_mva": verdict.mismatch_mva,
            "violation": verdict.violation,
        }
        if point.gap_p is not None and point.gap_q is not None:
            figures |= {"gap_p": _widest(point.gap_p), "gap_q": _widest(point.gap_q)}
            notes += _free_power(network, point.gap_p)
        if answer.claims_ac and not verdict.passed:
            status = Status.INACCURATE
            notes.append(verdict.complaint())
        elif not residual <= RESIDUAL_TOLERANCE:
            status = Status.INACCURATE
            notes.append(f"a constraint of the model is off by {residual:.1e}")
    elif (shortfall := capacity_shortfall(network)) > 1e-6:
        status = Status.INFEASIBLE
        notes.append(f"demand is {shortfall:.6g} MW above what the generators can give")
    return Solution(
        case=network.name,
        format=format,
        solver=answer.solver,
        status=str(status),
        message="; ".join(notes),
        limit=answer.limit,
        build_s=answer.total_s - answer.solve_s,
        solve_s=answer.solve_s,
        total_s=answer.total_s,
        iterations=answer.iterations,
        retries=answer.retries,
        variables=variables,
        constraints=constraints,
        _network=network,
        _point=point,
        **figures,
    )


def _free_power(network: Network, gap_p: np.ndarray) -> list[str]:
    """Where R < 0 the relaxed loss has no floor, and a cheap optimum may live off it."""
    created = gap_p[network.branches.r < 0].sum()
    if created <= 1e-4 * max(network.buses.demand_p.sum(), 1):
        return []
    return [f"the gaps on negative resistances create {created * network.base_mva:.4g} MW for free"]


def _widest(gaps: np.ndarray) -> float:
    """(4d) and (4e)"""
    return float(gaps.max()) if len(gaps) else 0.0
