"""Whether a solved relaxation bounds the exact cost from below."""

import math

from meshbench.modelling.formulation import Answer
from meshbench.network.data import Network
from meshbench.solvers.driver import has_conic_rows


def why_no_bound(network: Network, answer: Answer, cost: float) -> str | None:
    """A solver's optimum may be local, and certifies nothing, unless the model is convex."""
    if not _has_convex_costs(network):
        return "a cost is not convex"
    if not has_conic_rows(answer):
        return "the model is not known to be convex"
    assert answer.translation and answer.x is not None
    objective = answer.translation.problem.evaluate(answer.x)[0][-1]
    if not math.isclose(objective, cost, rel_tol=1e-6, abs_tol=1e-6):
        return "the objective is not the generation cost"
    return None


def _has_convex_costs(network: Network) -> bool:
    units = network.generators
    return all(
        curve.is_convex(lowest, highest)
        for curves, lower, upper in (
            (network.p_costs, units.p_min, units.p_max),
            (network.q_costs, units.q_min, units.q_max),
        )
        for curve, lowest, highest in zip(curves, lower, upper, strict=False)
    )
