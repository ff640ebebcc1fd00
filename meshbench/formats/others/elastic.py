"""`elastic`: the paper's approximate format 3, changed so that it cuts off no AC solution.

(2e) gives way to the tangent of (1k) at a rough power flow, with a slack at a high price. (1c) and
(4a) give way to the exact angle limits, and the current cuts keep open loss gaps small.

Any AC solution within ±90° across each branch meets all rows. The balances, (2d), (1o) and the
limits are exact. (2h) only relaxes an exact equation, as do the rows that replace (1o) where R < 0.
Within ±90°, an angle limit means the same in the flows as in the angles. A terminal's current obeys
I² = S²/V ≤ rating²/V, and the cut replaces 1/V by its chord, which lies above it. The slack takes
up the tangent's error. At a tenth of its price, it would be cheaper than relieving congested lines.
"""

from dataclasses import replace

import numpy as np
from pyomo.core import cos, sin

from meshbench.common.settings import Settings
from meshbench.common.traits import GAPS, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.paper import builder
from meshbench.formats.paper.equations import eq_1o
from meshbench.formats.paper.formulations import SOURCE
from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.parts.pairs import add_current_cuts, prices_of_current_cuts
from meshbench.formats.parts.readout import Readout, burnt_power, remark_on_power
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, product_of_flows, wedge
from meshbench.grid.angles import fit_angles
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Relation

SLACKS = ("over", "under")
_LEAST_VOLTAGE = 1e-4  # squared
# A slack is small and expensive. At the size of a flow, its cost would dwarf all others.
_SLACK_SIZE = 0.01
SLACK_PRICE = 100.0  # times the average slope of the costs
_HARD_ROWS = Recipe(("2b", "2c", "2d", "2h", "1o", "3j"), convex=True)
_WIDEST_ROUGH_ANGLE = 0.7  # radians; beyond it the tangent is too flat to steer a flow
_HIGH_IN_ITS_RANGE = 0.9  # an optimum raises voltages, as that lowers the losses
_USUAL_VOLTAGES = 0.9, 1.1


def build(network: Network, settings: Settings) -> Skeleton:
    model = builder.build(network, _HARD_ROWS, settings)
    add_current_cuts(model, settings.limit)
    may_bind = model.has_angle_limit & ~_rating_holds_the_angle(model)
    model.add_rows("angle_limit", model.branches, _angle_limits, may_bind)
    add_tangent(model)
    touch_at(model, _rough_voltages(network) ** 2, _rough_angles(model))
    price = SLACK_PRICE * _average_slope(model)
    model.add_cost(model.branches, lambda b: price * (b.over + b.under))
    _let_negative_resistances_give(model, price)
    return model


def add_tangent(model: Skeleton) -> None:
    """Add (1k) to first order, in place of (2e), which is its tangent at no load.

    `touch_at` says where the tangent touches, and its slacks still need a cost.
    """
    model.add_rows("eq_1k_tangent", model.branches, _tangent_of_1k)
    for name in SLACKS:
        model.add_variables(name, model.branches, lower=0, scale=_SLACK_SIZE * model.sizes.power)


def touch_at(model: Skeleton, squared_voltage: np.ndarray, across: np.ndarray) -> None:
    """The voltages are those of the buses, and the angles are those across the branches."""
    branches = model.network.branches
    sending, receiving = squared_voltage[branches.from_bus], squared_voltage[branches.to_bus]
    model.branches.data |= {
        "Vs0": np.maximum(sending / branches.tap**2, _LEAST_VOLTAGE),
        "Vr0": np.maximum(receiving, _LEAST_VOLTAGE),
        "theta0": across,
    }


def _tangent_of_1k(b: BranchView) -> Relation:
    """√(Vs·Vr)·sin θ = X·p − R·q to first order, with the power over − under as a slack"""
    product = (b.Vs0 * b.Vr0) ** 0.5
    tangent = product * sin(b.theta0) / 2 * (b.Vs / b.Vs0 + b.Vr / b.Vr0)
    tangent += product * cos(b.theta0) * (b.theta - b.theta0)
    return tangent == b.X * b.p - b.R * b.q + b.Z * (b.over - b.under)


def _angle_limits(b: BranchView) -> dict[int, Relation]:
    """wr + j·wi within the case's angle limits, where the rating does not hold it there"""
    return wedge(b, product_of_flows(b))


def _rating_holds_the_angle(model: Skeleton) -> np.ndarray:
    """|sin θ| is at most Z·|S|/Vs, which on most rated branches is far below the angle limits."""
    branches, data = model.network.branches, model.branches.data
    least = np.minimum(model.network.buses.v_min[branches.from_bus] / branches.tap, 1) ** 2
    with np.errstate(divide="ignore"):
        through_terminal = branches.rating * np.maximum(branches.tap, 1) / least
    reach = data["Z"] * (through_terminal + np.hypot(branches.g, branches.b))
    return reach <= np.sin(np.minimum(-data["theta_min"], data["theta_max"]))


def _let_negative_resistances_give(model: Skeleton, price: float) -> None:
    """The paper's formats drop a negative loss. Here it is one more slack, as it may be needed."""
    branches, po, qo = model.network.branches, model.variables["po"], model.variables["qo"]
    is_negative = branches.r < 0
    is_tied = is_negative & qo.fixed & (branches.x != 0)
    po.fixed, qo.fixed = po.fixed & ~is_negative, qo.fixed & ~is_tied
    po.upper[is_negative] = 0
    model.add_rows("negative_loss_tie", model.branches, eq_1o, is_tied, model.sizes.qo)
    has_cone = is_negative & ~is_tied & (branches.x != 0)
    model.add_rows("negative_loss", model.branches, _within_qo, has_cone, model.sizes.po)
    model.add_cost(model.branches, lambda b: -price * b.po, is_negative)


def _within_qo(b: BranchView) -> Relation:
    """po ≥ qo·R/X where R < 0, so that po creates no more than (1o) allows"""
    return b.po >= b.R / b.X * b.qo


def _rough_voltages(network: Network) -> np.ndarray:
    buses = network.buses
    lowest, highest = (np.clip(usual, buses.v_min, buses.v_max) for usual in _USUAL_VOLTAGES)
    return lowest + _HIGH_IN_ITS_RANGE * (highest - lowest)


def _rough_angles(model: Skeleton) -> np.ndarray:
    """Give the branches' angles in a DC flow that loads an island's generators equally."""
    network, data = model.network, model.branches.data
    buses, branches, at = network.buses, network.branches, network.generators.bus
    lowest, highest = _usable_range(model, network.generators.p_min, network.generators.p_max)
    demand = buses.demand_p + buses.shunt_g
    least, room = (np.bincount(at, each, len(buses)) for each in (lowest, highest - lowest))
    needed, available = (np.bincount(buses.island, each) for each in (demand - least, room))
    loading = np.clip(needed / np.where(available > 0, available, np.inf), 0, 1)
    injection = least + loading[buses.island] * room - demand
    angle = fit_angles(network, model.start.shift, injection)
    across = angle[branches.from_bus] - angle[branches.to_bus] - model.start.shift
    widest = np.minimum(data["Z"] * branches.rating, _WIDEST_ROUGH_ANGLE)
    return np.clip(np.clip(across, -widest, widest), data["theta_min"], data["theta_max"])


def _usable_range(
    model: Skeleton, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Generators' limits, but none farther out than all the demand, as some are infinite."""
    buses = model.network.buses
    reach = np.hypot(buses.demand_p, buses.demand_q).sum() or model.sizes.power
    return np.clip(-reach, lower, upper), np.clip(reach, lower, upper)


def _average_slope(model: Skeleton) -> float:
    """Give the slope of the costs in $/h per unit, so it scales with them and with the base.

    Each cost weighs as much as it changes over its range. Otherwise many free generators would
    make the slack cheaper than the one expensive generator that can relieve a line.
    """
    network, generators = model.network, model.network.generators
    p_range = _usable_range(model, generators.p_min, generators.p_max)
    q_range = _usable_range(model, generators.q_min, generators.q_max)
    slopes, rises = [], []
    for curves, (lowest, highest) in ((network.p_costs, p_range), (network.q_costs, q_range)):
        for curve, low, high in zip(curves, lowest.tolist(), highest.tolist(), strict=False):
            middle = curve((low + high) / 2)  # a cost may fall and rise again
            if rise := abs(middle - curve(low)) + abs(curve(high) - middle):
                slopes.append(rise / (high - low))
                rises.append(rise)
    if not rises:  # where nothing has a cost, any price will do
        return network.base_mva
    return float(np.average(slopes, weights=rises))


def _slack(solved: Readout) -> np.ndarray:
    """Give each branch's slack, with any power that its negative resistance creates."""
    created = np.where(solved.network.branches.r < 0, -solved.values("po"), 0)
    return np.maximum(sum(map(solved.values, SLACKS)) + created, 0)


def read(solved: Readout) -> OperatingPoint:
    return replace(builder.read(solved), slack=float(_slack(solved).sum()))


def prices(solved: Readout) -> LimitPrices:
    """Voltage limits also shape the cuts and the tangent, so no one dual is their price."""
    branches, flow = solved.network.branches, solved.values("p") + 1j * solved.values("q")
    sending = solved.values("V")[branches.from_bus] / branches.tap**2
    length = abs(sending - (branches.r - 1j * branches.x) * flow)
    of_wedge = solved.branch_duals("angle_limit", 2).sum(axis=0) * length
    known = solved.generator_prices("eq_2c") | solved.angle_prices(of_wedge)
    return known | {"rating": builder.rating_prices(solved) + prices_of_current_cuts(solved)}


def remarks(solved: Readout) -> list[str]:
    network, slack = solved.network, _slack(solved)
    branches, squared = network.branches, solved.values("V")
    flow = solved.values("p") ** 2 + solved.values("q") ** 2
    true_loss = branches.r * flow * branches.tap**2 / squared[branches.from_bus]
    burnt = np.where(branches.r > 0, solved.values("po") - true_loss, 0)
    words = (
        "its flows need a slack of {total}, most in branch {row}, so the grid may have no AC "
        "solution; its prices include the slack's, which the objective leaves out"
    )
    return remark_on_power(network, slack, words) + burnt_power(network, burnt)


FORMULATION = Formulation(
    "elastic",
    "meshbench's change to approx-3 that cuts off no AC solution",
    SOURCE,
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=prices,
    remarks=remarks,
    figures=(GAPS,),
)
