"""A branch or a bus as an equation sees it: its data and variables, in the paper's terms."""

import math
from functools import cached_property

from pyomo.core import cos, sin

from meshbench.solvers.builders.blueprint import Expression, Relation, View


class BusView(View):
    index: int  # the bus number
    G: float
    B: float
    demand_p: float
    demand_q: float
    v_min: float
    v_max: float
    theta: Expression
    v: Expression  # the voltage's magnitude, unless the model has V or e + jf in its place
    leaving: list["BranchView"]
    arriving: list["BranchView"]
    generators: list[View]

    @cached_property
    def V(self) -> Expression:
        """The squared voltage, unless that is a variable itself."""
        return self.v**2

    @property
    def pg(self) -> list[Expression]:
        return [generator.pg for generator in self.generators]

    @property
    def qg(self) -> list[Expression]:
        return [generator.qg for generator in self.generators]


class BranchView(View):
    """The sending end lies behind the branch's ideal transformer."""

    index: int  # the row of the branch table, counted from 1
    sending: BusView
    receiving: BusView
    R: float
    X: float
    Z: float  # the magnitude of R + jX
    G: float  # at each end
    B: float
    tap: float
    shift: float
    rating: float
    angle_min: float
    angle_max: float
    theta_min: float  # those limits less the shift, and within ±90°
    theta_max: float
    theta_widest: float
    p: Expression  # into the series impedance
    q: Expression
    po: Expression  # lost in the series impedance
    qo: Expression

    @cached_property
    def theta(self) -> Expression:
        return self.sending.theta - self.receiving.theta - self.shift

    @cached_property
    def product(self) -> tuple[Expression, Expression]:
        """The real and imaginary parts of vs·vr·exp(jθ)."""
        if not hasattr(self.sending, "v"):
            return product_of_flows(self)
        return self.vs * self.vr * cos(self.theta), self.vs * self.vr * sin(self.theta)

    @property
    def wr(self) -> Expression:
        return self.product[0]

    @property
    def wi(self) -> Expression:
        return self.product[1]

    @cached_property
    def vs(self) -> Expression:
        return self.sending.v / self.tap

    @property
    def vr(self) -> Expression:
        return self.receiving.v

    @cached_property
    def Vs(self) -> Expression:
        return self.vs**2 if hasattr(self.sending, "v") else self.sending.V / self.tap**2

    @property
    def Vr(self) -> Expression:
        return self.receiving.V

    @property
    def Vs_pi(self) -> Expression:
        """The squared voltage that drives the current and the sending shunt of the Π-section."""
        return self.Vs

    @cached_property
    def ell(self) -> Expression:
        """ℓ, the squared current in the series impedance."""
        return (self.p**2 + self.q**2) / self.Vs_pi

    @property
    def sending_rating(self) -> float:
        """The rating as a current behind the transformer."""
        return self.rating * self.tap

    def sending_power(self) -> tuple[Expression, Expression]:
        """Give what enters the branch at the sending terminal."""
        return _plus(self.p, self.G, self.Vs_pi), _plus(self.q, -self.B, self.Vs_pi)

    def receiving_power(self) -> tuple[Expression, Expression]:
        """Give what leaves the branch at the receiving terminal."""
        return _plus(self.p - self.po, -self.G, self.Vr), _plus(self.q - self.qo, self.B, self.Vr)


def angle_limit(b: BranchView) -> Relation:
    """θ within the case's own angle limits, without the paper's ±90°"""
    if b.angle_min == -math.inf and b.angle_max == math.inf:
        return None
    return (b.angle_min - b.shift, b.theta, b.angle_max - b.shift)


def rotated(number: tuple[Expression, Expression], angle: float) -> tuple[Expression, Expression]:
    """Give a complex number times exp(j·angle), both as their two parts."""
    real, imaginary = number
    return cos(angle) * real - sin(angle) * imaginary, sin(angle) * real + cos(angle) * imaginary


def product_of_flows(b: BranchView) -> tuple[Expression, Expression]:
    """`BranchView.product` as (1l) and (1k) give it, which is linear in a convex model."""
    return b.Vs - b.R * b.p - b.X * b.q, b.X * b.p - b.R * b.q


def wedge(b: BranchView, product: tuple[Expression, Expression]) -> dict[int, Relation]:
    """Give the angle limits, on the product of the two voltages."""
    return {0: rotated(product, -b.theta_min)[1] >= 0, 1: rotated(product, -b.theta_max)[1] <= 0}


def _plus(power: Expression, admittance: float, squared_voltage: Expression) -> Expression:
    return power + admittance * squared_voltage if admittance else power
