"""What the limits cost, in MATPOWER's units and under the names of a solution's columns."""

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.sizes import sizes_of

_NOISE = 1e-6  # of the dearest nodal price: what a solver's barrier leaves on a slack limit


def price_scale(network: Network, point: OperatingPoint) -> float:
    """The dearest nodal price. To a solver that minimises losses, each MW costs about 1."""
    return float(np.nan_to_num(abs(point.price)).max()) + network.minimises_losses


def priced_limits(network: Network, point: OperatingPoint) -> dict[str, dict[str, np.ndarray]]:
    """By table. $/h for one more MW, Mvar, MVA, p.u. or degree of room, or NaN if not known."""
    base, lines = network.base_mva, network.dc_lines
    noise = _NOISE * price_scale(network, point) * base

    def price(name: str, shape: int | tuple[int, int], per: float, size: float = 1.0) -> np.ndarray:
        values = point.limit_prices.get(name, np.full(shape, np.nan))
        return np.where(values < noise * size, 0.0, values) * per

    buses, branches, count = map(len, (network.buses, network.branches, network.generators))
    power = sizes_of(network).power
    at_buses = {"reactive_price": point.limit_prices.get("demand_q", np.full(buses, np.nan))}
    at_buses |= {f"{name}_price": price(name, buses, 1, 10 * power) for name in ("v_min", "v_max")}
    generators = {
        name: price(name, count, 1 / base) for name in ("p_min", "p_max", "q_min", "q_max")
    }
    ends = price("rating", (2, branches), 1 / base)
    at_branches = {"rating_price": ends.sum(axis=0), "from_end": ends[0], "to_end": ends[1]}
    for name in ("angle_min", "angle_max"):
        at_branches[f"{name}_price"] = price(name, branches, np.pi / 180, 10 * power)

    # A DC line's limit holds both of its ends. A negative one is stated for what arrives.
    start, end, kept = lines.from_end, lines.to_end, 1 - lines.loss_share
    sent = {"p_min": -network.generators.p_max[start], "p_max": -network.generators.p_min[start]}
    at_lines = {
        f"{own}_price": (generators[other][start] + kept * generators[own][end])
        / np.where(sent[own] < 0, kept, 1)
        for own, other in (("p_min", "p_max"), ("p_max", "p_min"))
    }
    for side, at in (("from", start), ("to", end)):
        at_lines |= {f"{name}_{side}_price": generators[name][at] for name in ("q_min", "q_max")}
    return {
        "buses": at_buses,
        "generators": {
            f"{name}_price": values[network.own_generators] for name, values in generators.items()
        },
        "branches": at_branches,
        "dc_lines": at_lines,
    }
