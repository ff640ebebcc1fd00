"""The paper's equations, one function each, under the paper's numbers.

An equation takes a bus or a branch and gives a Pyomo relation, or None where it does not apply.
A timed run calls it once, on a view that stands for all the elements that it treats alike.
"""

from pyomo.core import cos, sin

from meshbench.formats.parts.views import BranchView, BusView
from meshbench.solvers.builders.blueprint import Expression, Relation


def eq_1h(n: BusView) -> Relation:
    """generation − G·V − Σ_out (p + G·Vs) + Σ_in (p − po − G·Vr) = demand"""
    out = sum(b.p + b.G * b.Vs_pi for b in n.leaving)
    arrived = sum(b.p - b.po - b.G * b.Vr for b in n.arriving)
    return sum(n.pg) - n.G * n.V - out + arrived == n.demand_p


def eq_1i(n: BusView) -> Relation:
    """generation + B·V − Σ_out (q − B·Vs) + Σ_in (q − qo + B·Vr) = demand"""
    out = sum(b.q - b.B * b.Vs_pi for b in n.leaving)
    arrived = sum(b.q - b.qo + b.B * b.Vr for b in n.arriving)
    return sum(n.qg) + n.B * n.V - out + arrived == n.demand_q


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
    return b.po * (b.X / b.Z) == b.qo * (b.R / b.Z)  # or a short line's is below any tolerance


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
    """(3g) at the receiving terminal"""
    return b.ell <= receiving_ampacity(b)


# Dividing by R or X scales the ampacity rows, and flips them where the loss is negative.


def eq_3j(b: BranchView) -> Relation:
    """po ≤ R·K, with K of (3h)"""
    return b.po / b.R <= sending_ampacity(b)


def eq_3k(b: BranchView) -> Relation:
    """qo ≤ X·K, with K of (3i)"""
    return b.qo / b.X <= sending_ampacity(b)


def eq_3j_receiving(b: BranchView) -> Relation:
    """(3j) at the receiving terminal"""
    return b.po / b.R <= receiving_ampacity(b)


def eq_3k_receiving(b: BranchView) -> Relation:
    """(3k) at the receiving terminal"""
    return b.qo / b.X <= receiving_ampacity(b)


def eq_mva_sending(b: BranchView) -> Relation:
    """|S| ≤ rating at the sending terminal"""
    p, q = b.sending_power()
    return (p**2 + q**2) / b.rating <= b.rating  # so that the row is of the size of a power


def eq_mva_receiving(b: BranchView) -> Relation:
    """|S| ≤ rating at the receiving terminal"""
    p, q = b.receiving_power()
    return (p**2 + q**2) / b.rating <= b.rating


def eq_1c(b: BranchView) -> Relation:
    """θ within ±90° and the case's angle limits"""
    return (b.theta_min, b.theta, b.theta_max)


def eq_1c_cos(b: BranchView) -> Relation:
    """Vs − R·p − X·q ≥ the least vs·vr·cos θ, whose sign (1j) and (1k) leave open"""
    least = b.sending.v_min / b.tap * b.receiving.v_min * cos(b.theta_widest)
    return b.Vs + (-b.R * b.p - b.X * b.q) >= least


def eq_4a(b: BranchView) -> Relation:
    """θ² ≤ Vs·Vr·sin²θmax"""
    return b.theta**2 <= sin(b.theta_widest) ** 2 * (b.Vs * b.Vr)


def eq_5a(b: BranchView) -> Expression:
    """ξ multiplies the sum of qo, each with the sign of its X"""
    return b.qo if b.X >= 0 else -b.qo
