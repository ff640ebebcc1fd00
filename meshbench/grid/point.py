"""An operating point of a network and what its limits cost, in the order of its elements."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from meshbench.grid.network import Network
from meshbench.grid.sizes import sizes_of

_NOISE = 1e-6  # of the highest nodal price: what a solver's barrier leaves on a slack limit
# What one more unit of room would save, in $/h per p.u. or radian, by the limit's name in
# `Buses`, `Generators` or `Branches`. A rating has a row for each end. `demand_q` is in $/Mvarh.
LimitPrices = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Voltages and powers, per unit and in radians."""

    vm: np.ndarray
    va: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    price: np.ndarray  # $/MWh; NaN where the solver gives no duals
    reactive: bool = True  # whether qg was optimised, and so counts in the cost
    has_magnitudes: bool = True  # whether vm is the model's own
    is_dc: bool = False  # then 1 p.u. at every bus is part of the answer
    # A relaxed model's own flows, which its voltages do not imply. Power enters at both ends.
    terminal_powers: tuple[np.ndarray, np.ndarray] | None = None
    # Each branch's loss gaps, (4b) and (4c), in models that have loss variables.
    gap_p: np.ndarray | None = None
    gap_q: np.ndarray | None = None
    free_power: float = 0.0  # what the relaxed losses of negative resistances create
    slack: float = np.nan  # all the power by which soft rows gave way, if the model has any
    limit_prices: LimitPrices = field(default_factory=dict)  # only those that are known

    @classmethod
    def of(
        cls,
        network: Network,
        pg: np.ndarray,
        qg: np.ndarray | None = None,
        vm: np.ndarray | None = None,
        va: np.ndarray | None = None,
        price: np.ndarray | None = None,
        *,
        of_a_model: bool = False,
    ) -> Self:
        """A missing `vm` is filled with 1 p.u., and a missing `qg` with no reactive power.

        A model that has angles but no magnitudes is a DC model, whose flows rest on that 1 p.u.
        For any other answer it is only a placeholder, on which no figure may rest.
        """
        buses, unknown = network.buses, np.full(len(network.buses), np.nan)
        return cls(
            vm=np.clip(1.0, buses.v_min, buses.v_max) if vm is None else vm,
            va=unknown if va is None else va,
            pg=pg,
            qg=np.nan_to_num(network.generators.q_per_p) * pg if qg is None else qg,
            price=unknown if price is None else price,
            reactive=qg is not None,
            has_magnitudes=vm is not None,
            is_dc=of_a_model and vm is None and va is not None and not np.isnan(va).all(),
        )

    @property
    def voltage(self) -> np.ndarray:
        return self.vm * np.exp(1j * self.va)

    @property
    def has_angles(self) -> bool:
        return not np.isnan(self.va).all()

    @property
    def has_set_points(self) -> bool:
        """Whether it says which voltages the generators hold, as a power flow needs."""
        return self.has_magnitudes or self.is_dc

    @property
    def has_voltages(self) -> bool:
        """Only with magnitudes and angles does a point imply flows, and so a mismatch."""
        return self.has_set_points and self.has_angles


def price_scale(network: Network, point: OperatingPoint) -> float:
    """Give the highest nodal price. To a solver that minimises losses, each MW costs about 1."""
    return float(np.nan_to_num(abs(point.price)).max()) + network.minimises_losses


def priced_limits(network: Network, point: OperatingPoint) -> dict[str, dict[str, np.ndarray]]:
    """Give what the limits cost, by table and under the names of a solution's columns.

    A price is in $/h for one more MW, Mvar, MVA, p.u. or degree of room, or NaN if not known.
    """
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
