"""The paper's equations, one function each, under the paper's numbers.

An equation takes a bus or a branch and gives a Pyomo relation, or None where it does not apply.
"""

import math

from pyomo.environ import cos, sin

from meshbench.modelling.views import BranchView, BusView, Expression, Relation, balance


def eq_1h(n: BusView) -> Relation:
    """generation − G·V − Σ_out (p + G·Vs) + Σ_in (p − po − G·Vr) = demand"""
    inflow = sum(n.pg) - sum(b.p for b in n.leaving) + sum(b.p - b.po for b in n.arriving)
    shunts = [(n.G, n.V), *((b.G, b.Vs_pi) for b in n.leaving), *((b.G, b.Vr) for b in n.arriving)]
    return balance(n, inflow - _drawn(shunts), n.demand_p)


def eq_1i(n: BusView) -> Relation:
    """generation + B·V − Σ_out (q − B·Vs) + Σ_in (q − qo + B·Vr) = demand"""
    inflow = sum(n.qg) - sum(b.q for b in n.leaving) + sum(b.q - b.qo for b in n.arriving)
    shunts = [(n.B, n.V), *((b.B, b.Vs_pi) for b in n.leaving), *((b.B, b.Vr) for b in n.arriving)]
    return balance(n, inflow + _drawn(shunts), n.demand_q)


def eq_1j(b: BranchView) -> Relation:
    """Vs − Vr = 2R·p + 2X·q − R·po − X·qo"""
    return b.Vs - b.Vr == 2 * b.R * b.p + 2 * b.X * b.q - b.R * b.po - b.X * b.qo


def eq_1k(b: BranchView) -> Relation:
    """vs·vr·sin θ = X·p − R·q"""
    return b.vs * b.vr * sin(b.theta) == b.X * b.p - b.R * b.q


def eq_1l(b: BranchView) -> Relation:
    """Vs − vs·vr·cos θ = R·p + X·q"""
    return b.Vs - b.vs * b.vr * cos(b.theta) == b.R * b.p + b.X * b.q


def eq_1m(b: BranchView) -> Relation:
    """po = R·ℓ"""
    return b.po == b.R * b.ell


def eq_1n(b: BranchView) -> Relation:
    """qo = X·ℓ"""
    return b.qo == b.X * b.ell


def eq_1o(b: BranchView) -> Relation:
    """po·X = qo·R"""
    size = math.hypot(b.R, b.X)  # unscaled, the row of a short line is below any tolerance
    return b.po * (b.X / size) == b.qo * (b.R / size)


# With V as the variable, these three are linear as they stand.
eq_2b, eq_2c, eq_2d = eq_1h, eq_1i, eq_1j


def eq_2e(b: BranchView) -> Relation:
    """θ = X·p − R·q"""
    return b.theta == b.X * b.p - b.R * b.q


def eq_2f(b: BranchView) -> Relation:
    """(Vs − Vr)/2 = R·p + X·q"""
    return (b.Vs - b.Vr) / 2 == b.R * b.p + b.X * b.q


def eq_2g(b: BranchView) -> Relation:
    """po ≥ R·ℓ"""
    return b.po >= b.R * b.ell if b.R >= 0 else b.po <= b.R * b.ell  # convex either way


def eq_2h(b: BranchView) -> Relation:
    """qo ≥ X·ℓ"""
    return b.qo >= b.X * b.ell if b.X >= 0 else b.qo <= b.X * b.ell


def sending_ampacity(b: BranchView) -> Expression:
    """K of (3g) to (3i): the largest ℓ that keeps the sending terminal's current in its rating."""
    return b.sending_rating**2 - b.Vs_pi * (b.B**2 + b.G**2) + 2 * b.B * b.q - 2 * b.G * b.p


def receiving_ampacity(b: BranchView) -> Expression:
    """The mirror image of K, for the receiving terminal."""
    p, q = b.p - b.po, b.q - b.qo
    return b.rating**2 - b.Vr * (b.B**2 + b.G**2) - 2 * b.B * q + 2 * b.G * p


def eq_3g(b: BranchView) -> Relation:
    """ℓ ≤ K"""
    return b.ell <= sending_ampacity(b)


def eq_3g_receiving(b: BranchView) -> Relation:
    return b.ell <= receiving_ampacity(b)


# Dividing by R or X scales the ampacity rows, and flips them where the loss is negative.


def eq_3j(b: BranchView) -> Relation:
    """po ≤ R·K, with K of (3h)"""
    return b.po / b.R <= sending_ampacity(b)


def eq_3k(b: BranchView) -> Relation:
    """qo ≤ X·K, with K of (3i)"""
    return b.qo / b.X <= sending_ampacity(b)


def eq_3j_receiving(b: BranchView) -> Relation:
    return b.po / b.R <= receiving_ampacity(b)


def eq_3k_receiving(b: BranchView) -> Relation:
    return b.qo / b.X <= receiving_ampacity(b)


def mva_sending(b: BranchView) -> Relation:
    """|S| ≤ rating, divided through so that the row is of the size of a power"""
    p, q = b.sending_power()
    return (p**2 + q**2) / b.rating <= b.rating


def mva_receiving(b: BranchView) -> Relation:
    p, q = b.receiving_power()
    return (p**2 + q**2) / b.rating <= b.rating


def eq_1c(b: BranchView) -> Relation:
    """θ within ±90° and the case's angle limits"""
    lowest, highest = b.theta_bounds
    return (lowest, b.theta, highest)


def eq_1c_cos(b: BranchView) -> Relation:
    """Vs − R·p − X·q ≥ the least vs·vr·cos θ, whose sign (1j) and (1k) leave open"""
    least = b.sending.v_min / b.tap * b.receiving.v_min * math.cos(max(map(abs, b.theta_bounds)))
    return b.Vs + (-b.R * b.p - b.X * b.q) >= least


def eq_4a(b: BranchView) -> Relation:
    """θ² ≤ Vs·Vr·sin²θmax"""
    widest = max(map(abs, b.theta_bounds))
    return b.theta**2 <= math.sin(widest) ** 2 * (b.Vs * b.Vr)


def eq_5a(branches: list[BranchView]) -> Expression:
    """The sum that ξ multiplies: Σ qo, each with the sign of its X"""
    return sum(math.copysign(1, b.X) * b.qo for b in branches)


def _drawn(shunts: list[tuple[float, Expression]]) -> Expression:
    """Σ admittance·V, with one term for each distinct voltage."""
    totals: dict[int, tuple[float, Expression]] = {}
    for admittance, voltage in shunts:
        if admittance:
            totals[id(voltage)] = (totals.get(id(voltage), (0.0,))[0] + admittance, voltage)
    return sum(admittance * voltage for admittance, voltage in totals.values())
