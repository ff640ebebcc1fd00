"""The largest violation of each kind, as far as a point has the quantities to judge it by."""

import math

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.verify import ac
from meshbench.verify.check import TOLERANCE, Excess, excesses, largest, power_mismatch


def checkable(network: Network, point: OperatingPoint, limit: str) -> list[Excess]:
    """A limit is judged only if the point has all that it takes, such as voltages for a flow."""
    with np.errstate(all="ignore"):
        found = excesses(network, point, limit)
    has = {"p.u.": point.has_magnitudes, "MW": True, "Mvar": point.reactive}
    has["degrees"] = point.has_angles
    has_flows = {"branches": point.has_voltages, "buses": point.has_voltages}
    return [each for each in found if has.get(each.unit, has_flows.get(each.part, point.reactive))]


def violations(network: Network, point: OperatingPoint, limit: str) -> dict[str, float]:
    """In the units that end their names. What the AC check tolerates counts as none."""
    found, base = checkable(network, point, limit), network.base_mva

    def worst(part: str, units: tuple[str, ...], factor: np.ndarray | float) -> float:
        own = [each for each in found if each.part == part and each.unit in units]
        beyond = (np.where(each.share <= TOLERANCE, 0, each.amount * factor) for each in own)
        return max(map(largest, beyond), default=math.nan)

    with np.errstate(all="ignore"):
        generation = ac.at_buses(network, point.pg + 1j * point.qg)
        mismatch = base * (generation - ac.needed_generation(network, point.voltage))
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
