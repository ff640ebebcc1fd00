"""What a relaxation's run proves: a lower bound on the cost, or that there is no solution."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from meshbench.modelling.formulation import Answer
from meshbench.modelling.readout import Readout
from meshbench.network.data import Network
from meshbench.solvers import clarabel
from meshbench.solvers.certificate import Box, proves_infeasible, safe_bound
from meshbench.solvers.cones import NotConic
from meshbench.solvers.conic_program import Proof
from meshbench.solvers.problem import Problem

# Ipopt widens each limit by 1e-8, so a verified cost can be that little below the true optimum.
_ALLOWANCE = 2e-7
_ABOVE_THE_COST, _BELOW_THE_COST = 1e-6, 1e-4  # a model may state a curve by segments below it


class NoBound(Exception):
    """The message says why."""


def lower_bound(network: Network, answer: Answer, cost: float | None) -> float:
    """`cost` is that of the run's dispatch. Even a run without one may have duals that prove."""
    if not has_convex_costs(network):
        raise NoBound("a cost is not convex")
    translation = answer.translation
    if translation is None or answer.readout is None or translation.is_integer.any():
        raise NoBound("the model is not known to be convex")
    problem, proofs = translation.problem, list(answer.conic)
    if cost is not None and answer.x is not None:
        excess = (problem.evaluate(answer.x)[0][-1] - cost) / max(abs(cost), 1)
        if not -_BELOW_THE_COST <= excess <= _ABOVE_THE_COST:
            raise NoBound("the objective is not the generation cost")
        if answer.solver != "clarabel":
            proofs += _dual_solution(problem, answer.x)
    box = _box(answer.readout)
    best = max((safe_bound(*proof, box) for proof in proofs), default=-math.inf)
    if not math.isfinite(best):
        raise NoBound("the dual solution cannot be made safe for variables without bounds")
    return best - _ALLOWANCE * abs(best)


def is_proved_infeasible(answer: Answer) -> bool:
    if answer.readout is None or answer.translation is None:
        return False
    if not answer.conic:  # a row without variables, or a pair of bounds, cannot hold
        return answer.iterations is None and answer.solver == "clarabel"
    box = _box(answer.readout)
    return any(proves_infeasible(program, z, box) for program, z, _ in answer.conic)


def _dual_solution(problem: Problem, x: np.ndarray) -> list[Proof]:
    """Another solver's optimum is also that of the objective's tangent, which Clarabel takes."""
    slope, value = problem.objective_gradient(x), problem.evaluate(x)[0][-1]
    terms = (each.only(each.rows < problem.row_count) for each in problem.terms)
    tangent = replace(
        problem,
        linear=csr_array(vstack([problem.linear[:-1], csr_array(slope[None])])),
        offset=np.append(problem.offset[:-1], value - slope @ x),
        terms=tuple(each for each in terms if len(each.rows)),
    )
    try:
        return list(filter(None, [clarabel.solve(tangent, {}, safe=True).conic]))
    except NotConic:
        raise NoBound("the model is not known to be convex") from None


def _box(solved: Readout) -> Box:
    """The variables' bounds, within those that the model says all AC solutions keep."""
    translation = solved.outcome.translation
    assert translation
    lower, upper = translation.problem.lower.copy(), translation.problem.upper.copy()
    for name, (least, most) in (solved.attribute("boxes") or {}).items():
        columns = solved.columns(name)
        at, unit = columns[columns >= 0], translation.variable_units[columns[columns >= 0]]
        lower[at] = np.fmax(lower[at], least[columns >= 0] / unit)
        upper[at] = np.fmin(upper[at], most[columns >= 0] / unit)
    return lower, upper


def has_convex_costs(network: Network) -> bool:
    units = network.generators
    return all(
        curve.is_convex(lowest, highest)
        for curves, lower, upper in (
            (network.p_costs, units.p_min, units.p_max),
            (network.q_costs, units.q_min, units.q_max),
        )
        for curve, lowest, highest in zip(curves, lower, upper, strict=False)
    )
