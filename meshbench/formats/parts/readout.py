"""Read a solved model: its operating point, what its limits cost, and any unreal losses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.grid.angles import QUARTER_TURN, unwrapped_shifts
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.problem.result import BuiltModel, SolverResult

NOTICEABLE = 1e-4  # a power that is worth a remark, as a share of all demand


@dataclass(frozen=True)
class Readout:
    built: BuiltModel
    network: Network
    settings: Settings
    result: SolverResult

    def has(self, name: str) -> bool:
        return self.built.has(name)

    def values(self, name: str) -> np.ndarray:
        return self.built.values(name)

    def attribute(self, name: str) -> Any:
        return self.built.attribute(name)

    def duals(self, name: str, keys: np.ndarray, parts: int = 1, absent: float = 0.0) -> np.ndarray:
        """Give the cost's slope in some rows' bounds, by part and element, or NaN if unknown."""
        duals, scaled = self.result.row_duals, self.built.scaled
        if duals is None or scaled is None:
            return np.full((parts, len(keys)), np.nan)
        # A row that does not exist is at -1, which picks the appended value.
        return np.append(duals / scaled.row_scales, absent)[self.built.rows(name, keys, parts)]

    def branch_duals(self, name: str, parts: int = 1) -> np.ndarray:
        return self.duals(name, self.network.branches.row + 1, parts)

    def bound_duals(self, name: str) -> np.ndarray:
        """Give duals that are positive at a lower bound, negative at an upper, and NaN if fixed."""
        duals, scaled = self.result.bound_duals, self.built.scaled
        if duals is None or scaled is None:
            return np.full(len(self.values(name)), np.nan)
        return np.append(duals / scaled.variable_scales, np.nan)[self.built.columns(name)]

    def prices(self, balance: str = "balance_p") -> np.ndarray:
        """Give the buses' prices in $/MWh, or in $/Mvarh for a reactive balance."""
        return self.duals(balance, self.network.buses.id, absent=np.nan)[0] / self.network.base_mva

    def generator_prices(self, balance_q: str = "balance_q") -> LimitPrices:
        """Price the generators' limits, and with them the buses' reactive demand."""
        prices = two_sided("p", self.bound_duals("pg"))
        if self.has("qg"):
            prices |= two_sided("q", self.bound_duals("qg")) | {"demand_q": self.prices(balance_q)}
        return prices

    def voltage_prices(self) -> LimitPrices:
        if self.has("v"):
            return two_sided("v", self.bound_duals("v"))
        return two_sided("v", 2 * np.sqrt(abs(self.values("V"))) * self.bound_duals("V"))

    def angle_prices(self, duals: np.ndarray) -> LimitPrices:
        """Price the case's angle limits, but not the ±90° that the same rows hold."""
        branches, shift = self.network.branches, unwrapped_shifts(self.network)
        return {
            "angle_min": np.maximum(duals, 0) * (branches.angle_min - shift > -QUARTER_TURN),
            "angle_max": np.maximum(-duals, 0) * (branches.angle_max - shift < QUARTER_TURN),
        }

    def point(self) -> OperatingPoint:
        point = OperatingPoint.of(
            self.network,
            pg=self.values("pg"),
            qg=self.values("qg") if self.has("qg") else None,
            vm=self.values("v") if self.has("v") else None,
            va=self.values("theta"),
            price=self.prices(),
            of_a_model=True,
        )
        has_magnitudes = any(map(self.has, ("v", "V", "e")))
        return replace(
            point, has_magnitudes=has_magnitudes, is_dc=point.is_dc and not has_magnitudes
        )


def two_sided(name: str, duals: np.ndarray) -> LimitPrices:
    """Split the duals of a range by their sign, into the prices of its two limits."""
    return {f"{name}_min": np.maximum(duals, 0), f"{name}_max": np.maximum(-duals, 0)}


def burnt_power(network: Network, excess_loss: np.ndarray) -> list[str]:
    """A loss that is stated as an inequality can exceed its formula."""
    return remark_on_power(
        network,
        excess_loss,
        "its branches burn {total} beyond their losses, most in branch {row}; if wasting power "
        "pays there, as at a negative price or a voltage limit, its cost may be far too low",
    )


def created_power(network: Network, loss: np.ndarray) -> list[str]:
    """A linearised loss can fall below zero."""
    is_passive = (network.branches.r >= 0) & (network.branches.g >= 0)
    return remark_on_power(
        network,
        np.where(is_passive, -loss, 0),
        "its linearised losses are negative, and create {total}, most in branch {row}",
    )


def remark_on_power(network: Network, powers: np.ndarray, words: str) -> list[str]:
    """If the branches' powers add up to a noticeable amount."""
    total = np.maximum(powers, 0).sum()
    if not total > max(NOTICEABLE * abs(network.buses.demand_p).sum(), 1e-6 / network.base_mva):
        return []
    row = network.branches.row[powers.argmax()] + 1
    return [words.format(total=f"{total * network.base_mva:.4g} MW", row=row)]
