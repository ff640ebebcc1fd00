"""A branch or a bus as an equation sees it: its data and variables, in the paper's terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from meshbench.network.data import Network

Expression = Any  # a Pyomo variable or expression
Relation = Any
Equation = Callable[[Any], Relation]  # of a bus or a branch; None where it does not apply

QUARTER_TURN = math.pi / 2


@dataclass(slots=True)
class BusView:
    index: int  # the bus number
    G: float
    B: float
    demand_p: float
    demand_q: float
    v_min: float
    v_max: float
    unit: float  # the size of its powers
    theta: Expression
    v: Expression  # the voltage's magnitude; None in convex formats
    V: Expression  # its square
    pg: list[Expression] = field(default_factory=list)
    qg: list[Expression] = field(default_factory=list)
    leaving: list["BranchView"] = field(default_factory=list)
    arriving: list["BranchView"] = field(default_factory=list)


class BranchView:
    """The sending end lies behind the branch's ideal transformer."""

    __slots__ = (
        "B",
        "G",
        "R",
        "Vr",
        "Vs",
        "X",
        "_ell",
        "angle_max",
        "angle_min",
        "index",
        "p",
        "po",
        "po_unit",
        "power",
        "q",
        "qo",
        "qo_unit",
        "rating",
        "receiving",
        "sending",
        "shift",
        "tap",
        "theta",
        "unit",
    )  # fmt: skip

    index: int  # the row of the branch table, counted from 1
    sending: BusView
    receiving: BusView
    R: float
    X: float
    G: float  # at each end
    B: float
    tap: float
    shift: float
    rating: float
    angle_min: float
    angle_max: float
    unit: float  # the size of its flows
    power: float  # the grid's unit
    po_unit: float
    qo_unit: float
    p: Expression  # into the series impedance
    q: Expression
    po: Expression  # lost in the series impedance
    qo: Expression

    def connect(self, sending: BusView, receiving: BusView) -> None:
        self.sending, self.receiving = sending, receiving
        sending.leaving.append(self)
        receiving.arriving.append(self)
        self.Vs = sending.V if self.tap == 1 or sending.V is None else sending.V / self.tap**2
        self.Vr = receiving.V
        self.theta = sending.theta - receiving.theta - self.shift
        self._ell = None

    @property
    def vs(self) -> Expression:
        return self.sending.v / self.tap

    @property
    def vr(self) -> Expression:
        return self.receiving.v

    @property
    def Vs_pi(self) -> Expression:
        """The squared voltage that drives the current and the sending shunt of the Π-section."""
        return self.Vs

    @property
    def ell(self) -> Expression:
        """ℓ, the squared current in the series impedance."""
        if self._ell is None:
            self._ell = (self.p**2 + self.q**2) / self.Vs_pi
        return self._ell

    @property
    def sending_rating(self) -> float:
        """The rating as a current behind the transformer."""
        return self.rating * self.tap

    @property
    def theta_bounds(self) -> tuple[float, float]:
        return (
            max(self.angle_min - self.shift, -QUARTER_TURN),
            min(self.angle_max - self.shift, QUARTER_TURN),
        )

    def sending_power(self) -> tuple[Expression, Expression]:
        """What enters the branch at the sending terminal."""
        return _plus(self.p, self.G, self.Vs_pi), _plus(self.q, -self.B, self.Vs_pi)

    def receiving_power(self) -> tuple[Expression, Expression]:
        """What leaves the branch at the receiving terminal."""
        return _plus(self.p - self.po, -self.G, self.Vr), _plus(self.q - self.qo, self.B, self.Vr)


def balance(n: BusView, supply: Expression, demand: float) -> Relation:
    """With demand on the right, the row's dual is the bus's price."""
    # A bus with nothing attached would give Pyomo a bare True or False.
    return (0 * n.theta if isinstance(supply, int) else supply) == demand


def angle_limit(b: BranchView) -> Relation:
    """The case's own limit, without the paper's ±90°."""
    if b.angle_min == -math.inf and b.angle_max == math.inf:
        return None
    return (b.angle_min - b.shift, b.theta, b.angle_max - b.shift)


def as_power(element: BusView | BranchView) -> float:
    """The unit of a row that balances or limits a power."""
    return element.unit


def as_number(element: Any) -> float:
    """The unit of a row in voltages or angles."""
    return 1.0


def _plus(power: Expression, admittance: float, squared_voltage: Expression) -> Expression:
    return power + admittance * squared_voltage if admittance else power


def dc_line_rows(network: Network, pg: Any) -> dict[int, Relation]:
    """PT = PF − (LOSS0 + LOSS1·PF), by row of `dcline`. `pg` is indexed by generator row."""
    lines, rows = network.dc_lines, (network.generators.row + 1).tolist()
    data = (lines.row, lines.from_end, lines.to_end, lines.fixed_loss, lines.loss_share)
    return {
        row + 1: pg[rows[end]] + (1 - share) * pg[rows[start]] == -fixed
        for row, start, end, fixed, share in zip(*(column.tolist() for column in data), strict=True)
    }
