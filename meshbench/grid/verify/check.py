"""The independent check: the power mismatch and the limit violations of an operating point."""

import math
from dataclasses import dataclass

import numpy as np

from meshbench.errors import brief_list
from meshbench.grid.angles import nearest_turn
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.verify import ac

MISMATCH_TOLERANCE_MVA = 1e-3
TOLERANCE = 1e-5  # per unit for a voltage, radians for an angle, and of its size for a power
BALANCE = "the power balance"


@dataclass(frozen=True)
class Check:
    mismatch_mva: float
    violation: float  # the largest, in the terms of the tolerance
    violated: str  # which limit that is
    passed: bool

    def complaint(self) -> str:
        limit = f", and {self.violated} is off by {self.violation:.1e}"
        return (
            f"the AC check failed: the mismatch is {self.mismatch_mva:.1e} MVA"
            f"{'' if self.violation <= TOLERANCE else limit}"
        )


@dataclass(frozen=True)
class Excess:
    """How far each element is beyond one kind of limit, per unit. It is 0 or less if within."""

    name: str
    part: str  # of the network
    amount: np.ndarray
    size: np.ndarray | float  # the tolerance is a share of this
    unit: str  # in which people read it

    @property
    def share(self) -> np.ndarray:
        return self.amount / self.size


def check(
    network: Network, point: OperatingPoint, limit: str, tolerance_mva: float | None = None
) -> Check:
    with np.errstate(all="ignore"):
        mismatch = power_mismatch(network, point, tolerance_mva)
        violations = {each.name: largest(each.share) for each in excesses(network, point, limit)}
    violated = max(violations, key=violations.__getitem__)
    passed = max(largest(mismatch.share), violations[violated]) <= TOLERANCE
    return Check(
        largest(mismatch.amount) * network.base_mva, violations[violated], violated, passed
    )


def power_mismatch(
    network: Network, point: OperatingPoint, tolerance_mva: float | None = None
) -> Excess:
    """`tolerance_mva` replaces the usual tolerance, at every bus."""
    mismatch, sizes = abs(ac.mismatch(network, point)), sizes_of(network)
    most = min(sizes.power, MISMATCH_TOLERANCE_MVA / network.base_mva / TOLERANCE)
    size = np.minimum(most, 10 * sizes.balance)
    if tolerance_mva:
        size = np.full(len(size), tolerance_mva / network.base_mva / TOLERANCE)
    return Excess(BALANCE, "buses", mismatch, size, "MVA")


def dispatch_cost(network: Network, point: OperatingPoint) -> float:
    """The cost in $/h. A power that only rounding puts outside its limits counts at the limit.

    Otherwise an idle generator just below 0 would earn its price, however high that is.
    """
    generators, sizes = network.generators, sizes_of(network)

    def rounded(
        power: np.ndarray, lower: np.ndarray, upper: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        within = np.clip(power, lower, upper)
        return np.where(abs(power - within) <= TOLERANCE * size, within, power)

    pg = rounded(point.pg, generators.p_min, generators.p_max, sizes.pg)
    qg = rounded(point.qg, generators.q_min, generators.q_max, sizes.qg)
    return network.cost(pg, qg if point.reactive else None)


def largest(excess: np.ndarray) -> float:
    """The largest excess, which is never below 0, and is infinite if any is not a number."""
    return np.inf if np.isnan(excess).any() else float(excess.max(initial=0.0))


def outside(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.maximum(lower - value, value - upper)


def excesses(network: Network, point: OperatingPoint, limit: str) -> list[Excess]:
    buses, branches, generators = network.buses, network.branches, network.generators
    sizes, lines = sizes_of(network), network.dc_lines
    sent, delivered = -point.pg[lines.from_end], point.pg[lines.to_end]
    line_loss = abs(sent - delivered - lines.fixed_loss - lines.loss_share * sent)
    voltage = outside(point.vm, buses.v_min, buses.v_max)
    active = outside(point.pg, generators.p_min, generators.p_max)
    reactive = outside(point.qg, generators.q_min, generators.q_max)
    flow = ac.limited_flow(network, point.vm, ac.terminal_powers(network, point.voltage), limit)
    difference = point.va[branches.from_bus] - point.va[branches.to_bus]
    angle = outside(difference, branches.angle_min, branches.angle_max)
    reference = np.where(buses.is_reference, abs(nearest_turn(point.va - buses.angle, 0.0)), 0)
    is_tied = ~np.isnan(generators.q_per_p)
    power_factor = np.where(is_tied, abs(point.qg - generators.q_per_p * point.pg), 0)
    capability = np.zeros(len(generators))
    for side in network.capability_limits:
        at = side.generator
        beyond = side.p_weight * point.pg[at] + side.q_weight * point.qg[at] - side.bound
        capability[at] = np.maximum(capability[at], beyond)
    return [
        Excess("a DC line's loss", "dc_lines", line_loss, sizes.power, "MW"),
        Excess("a voltage limit", "buses", voltage, 1.0, "p.u."),
        Excess("an active power limit", "generators", active, sizes.pg, "MW"),
        Excess("a reactive power limit", "generators", reactive, sizes.qg, "Mvar"),
        Excess("a branch rating", "branches", flow - branches.rating, sizes.flow, "MVA"),
        Excess("an angle limit", "branches", angle, 1.0, "degrees"),
        Excess("a reference angle", "buses", reference, 1.0, "degrees"),
        Excess("a load's power factor", "generators", power_factor, sizes.power, "Mvar"),
        Excess("a capability curve", "generators", capability, sizes.power, "MVA"),
    ]


def checkable(network: Network, point: OperatingPoint, limit: str) -> list[Excess]:
    """A limit is judged only if the point has all that it takes, such as voltages for a flow."""
    with np.errstate(all="ignore"):
        found = excesses(network, point, limit)
    has = {"p.u.": point.has_magnitudes, "MW": True, "Mvar": point.reactive}
    has["degrees"] = point.has_angles
    has_flows = {"branches": point.has_voltages, "buses": point.has_voltages}
    return [each for each in found if has.get(each.unit, has_flows.get(each.part, point.reactive))]


def violations(network: Network, point: OperatingPoint, limit: str) -> dict[str, float]:
    """The largest violation of each kind, in the unit that ends its name.

    What the AC check tolerates counts as 0. It is NaN if the point lacks what it takes to judge it.
    """
    found, base = checkable(network, point, limit), network.base_mva

    def worst(part: str, units: tuple[str, ...], factor: np.ndarray | float) -> float:
        own = [each for each in found if each.part == part and each.unit in units]
        beyond = (np.where(each.share <= TOLERANCE, 0, each.amount * factor) for each in own)
        return max(map(largest, beyond), default=math.nan)

    with np.errstate(all="ignore"):
        mismatch = base * ac.mismatch(network, point)
        mismatch[power_mismatch(network, point).share <= TOLERANCE] = 0
        branch_pct = worst("branches", ("MVA",), 100 / network.branches.rating)
    has_balance = point.has_voltages
    return {
        "voltage_pu": worst("buses", ("p.u.",), 1.0),
        "active_mw": worst("generators", ("MW",), base),
        "reactive_mvar": worst("generators", ("Mvar", "MVA"), base),
        "branch_pct": branch_pct,
        "angle_deg": worst("branches", ("degrees",), math.degrees(1)),
        "balance_mw": largest(abs(mismatch.real)) if has_balance else math.nan,
        "balance_mvar": largest(abs(mismatch.imag)) if has_balance and point.reactive else math.nan,
    }


def capacity_shortfall(network: Network) -> str:
    """In words, the active demand that an island's generators provably cannot cover, if any."""
    buses, branches = network.buses, network.branches
    with np.errstate(invalid="ignore"):  # no shunt times no voltage limit
        shunt_draws = buses.shunt_g * np.stack([buses.v_min, buses.v_max]) ** 2
    least_shunt = np.where(buses.shunt_g == 0, 0, shunt_draws.min(axis=0))
    deficit = buses.demand_p + least_shunt - ac.at_buses(network, network.generators.p_max)
    by_island = np.bincount(buses.island, deficit) * network.base_mva
    # A negative resistance or conductance is a source, so there the sum proves nothing.
    by_island[buses.island[branches.from_bus[(branches.r < 0) | (branches.g < 0)]]] = 0
    island = by_island.argmax()
    if not by_island[island] > 1e-6:
        return ""
    shortfall = f"demand is {by_island[island]:.6g} MW above what"
    if len(by_island) == 1:
        return f"{shortfall} the generators can give"
    numbers = brief_list(buses.id[buses.island == island].tolist())
    return f"in the island of bus {numbers}, {shortfall} that island can generate"
