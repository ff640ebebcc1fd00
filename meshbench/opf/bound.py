"""What a relaxation's run proves: a lower bound on the cost, or that there is no solution."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from meshbench.common.settings import Settings
from meshbench.common.traits import ASSUMES_QUARTER_TURN
from meshbench.formats.base import Answer
from meshbench.formats.selection import QUICKEST_RELAXATION
from meshbench.grid.angles import QUARTER_TURN, largest_loop_shift
from meshbench.grid.costs import Polynomial
from meshbench.grid.network import Network
from meshbench.grid.verify.check import capacity_shortfall
from meshbench.solvers.backends import clarabel
from meshbench.solvers.problem.certificate import safe_bound
from meshbench.solvers.problem.cones import NotConic
from meshbench.solvers.problem.conic_program import Proof
from meshbench.solvers.problem.matrices import Problem

# Ipopt's tolerances can put a verified cost up to 1e-7 of itself below the true optimum.
ALLOWANCE = 2e-7
_ABOVE_THE_COST, _BELOW_THE_COST = 1e-6, 1e-4  # a model may state a curve by segments below it
_STALLED = 5e-5


class NoBound(Exception):
    """The message says why."""


def lower_bound(network: Network, answer: Answer, cost: float | None) -> float:
    """`cost` is that of the run's dispatch. Even a run without one may have duals that prove."""
    if not network.has_convex_costs():
        raise NoBound("a cost is not convex")
    if assumes_quarter_turn(answer) and (total := largest_loop_shift(network)) >= QUARTER_TURN:
        raise NoBound(
            f"the shifts round a loop add up to {math.degrees(total):.3g}°, so the angles may "
            "close that loop in two directions, and the model covers only one"
        )
    result, scaled = answer.result, answer.readout and answer.readout.built.scaled
    if not scaled or scaled.is_integer.any():
        raise NoBound("the model is not known to be convex")
    proofs = result.proofs
    most = math.inf
    if cost is not None and result.x is not None:
        excess = (scaled.problem.evaluate(result.x)[0][-1] - cost) / max(abs(cost), 1)
        # A semidefinite solve stalls early, and then a cost in pieces is not yet at its least.
        allowed = _STALLED if scaled.problem.semidefinite else _ABOVE_THE_COST
        if not -_BELOW_THE_COST <= excess <= allowed:
            raise NoBound("the objective is not the generation cost")
        if excess > _ABOVE_THE_COST:
            most = cost
        if result.solver != "clarabel":
            proofs += _dual_solution(scaled.problem, result.x)
    bounds = (safe_bound(*proof, scaled.box) for proof in proofs)
    if (best := max(filter(math.isfinite, bounds), default=None)) is None:
        raise NoBound("the dual solution cannot be made safe for variables without bounds")
    return min(best, most) - ALLOWANCE * abs(best)


def assumes_quarter_turn(answer: Answer) -> bool:
    """Say whether the relaxation leaves out AC solutions with more than 90° across a branch."""
    return bool(answer.readout and answer.readout.attribute(ASSUMES_QUARTER_TURN))


def _dual_solution(problem: Problem, x: np.ndarray) -> tuple[Proof, ...]:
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
        return clarabel.solve(tangent, {}, safe=True).proofs
    except NotConic:
        raise NoBound("the model is not known to be convex") from None


def with_even_costs(network: Network) -> Network:
    """Give all generators one price, to ask only if there is a solution. Clarabel needs a cost."""
    return replace(network, p_costs=(Polynomial((0, 1)),) * len(network.generators), q_costs=())


def has_no_solution(network: Network, settings: Settings) -> bool:
    """True only if that is proved, at any angles."""
    if capacity_shortfall(network):
        return True
    answer = QUICKEST_RELAXATION.run(with_even_costs(network), replace(settings, polish=False))
    return answer.result.proved_infeasible and not assumes_quarter_turn(answer)
