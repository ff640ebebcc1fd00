"""One step of `refined`: a convex model that agrees with the exact one at the present values."""

import math

import numpy as np

from meshbench.branchflow.equations import eq_1c_cos
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import BranchView, Expression, Relation, as_number

_REPLACED = ("eq_2e", "eq_4a", "eq_1k_tangent", "eq_1m_tangent", "objective", "over", "under")


def add_tangent_model(
    skeleton: Skeleton, gap_weights: np.ndarray, pull: float, slack_weight: float | None
) -> None:
    """Turn a model of format 3 into the next step's, about the values that its variables hold."""
    model, branches = skeleton.model, skeleton.branches
    for name in _REPLACED:
        model.del_component(name)
    if model.component("eq_1c_cos") is None:
        skeleton.add_equation("eq_1c_cos", eq_1c_cos, branches, as_number)
    objective = skeleton.cost + sum(pull * (n.V - n.V.value) ** 2 for n in skeleton.buses)
    weighted = zip(gap_weights.tolist(), branches, strict=True)
    objective += sum(weight * _loss_above_tangent(b) for weight, b in weighted)

    slacks: list[Expression] = [0.0] * len(branches)
    if slack_weight:
        zero, unbounded = np.zeros(len(branches)), np.full(len(branches), np.inf)
        over, under = (
            skeleton.add_variable(
                name, model.branches, zero, zero, unbounded, unit=skeleton.sizes.power
            )
            for name in ("over", "under")
        )
        slacks = [more - less for more, less in zip(over, under, strict=True)]
        objective += slack_weight * sum(over + under)
    rows = {b.index: _tangent_of_1k(b, slack) for b, slack in zip(branches, slacks, strict=True)}
    skeleton.add_rows("eq_1k_tangent", rows, 1.0)
    negative = [b for b in branches if b.R < 0]
    for b in negative:
        b.po.unfix()
    skeleton.add_equation("eq_1m_tangent", _tangent_of_1m, negative, lambda b: b.po_unit)
    skeleton.minimise(objective)


def _present_voltages(b: BranchView) -> tuple[float, float]:
    """Vs and Vr, kept away from zero."""
    return max(b.sending.V.value / b.tap**2, 1e-4), max(b.receiving.V.value, 1e-4)


def _tangent_of_1k(b: BranchView, slack: Expression) -> Relation:
    """√(Vs·Vr)·sin θ = X·p − R·q, to first order. The slack is a power."""
    sending, receiving = _present_voltages(b)
    theta = b.sending.theta.value - b.receiving.theta.value - b.shift
    product = math.sqrt(sending * receiving)
    half = product * math.sin(theta) / 2
    tangent = (
        half / sending * b.Vs
        + half / receiving * b.Vr
        + product * math.cos(theta) * (b.theta - theta)
    )
    return tangent == b.X * b.p - b.R * b.q + math.hypot(b.R, b.X) * slack


def _tangent_of_ell(b: BranchView) -> Expression:
    sending = _present_voltages(b)[0]
    p, q = b.p.value / sending, b.q.value / sending
    return 2 * p * b.p + 2 * q * b.q - (p * p + q * q) * b.Vs


def _tangent_of_1m(b: BranchView) -> Relation:
    """Where R < 0. The tangent is below ℓ, so this creates no more power than the true loss."""
    return b.po == b.R * _tangent_of_ell(b)


def _loss_above_tangent(b: BranchView) -> Expression:
    """The relaxed loss less the tangent of the true one: at least the gap, as ℓ is convex."""
    resistance = max(b.R, 0)
    size = math.hypot(resistance, b.X)
    if not size or (b.R < 0 and b.qo.fixed):
        return 0
    return resistance / size * b.po + b.X / size * b.qo - size * _tangent_of_ell(b)
