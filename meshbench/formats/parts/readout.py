"""Read the operating point and the prices out of a solved model, and remark on unreal losses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.problem.result import BuiltModel, SolverResult

# Read the operating point and the prices out of a solved model.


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
        """How the cost changes with some rows' bounds, by part and element. NaN if not known."""
        duals, scaled = self.result.row_duals, self.built.scaled
        if duals is None or scaled is None:
            return np.full((parts, len(keys)), np.nan)
        # A row that does not exist is at -1, which picks the appended value.
        return np.append(duals / scaled.row_scales, absent)[self.built.rows(name, keys, parts)]

    def bound_duals(self, name: str) -> np.ndarray:
        """Above zero at a lower bound, and below at an upper one. NaN for a fixed variable."""
        duals, scaled = self.result.bound_duals, self.built.scaled
        if duals is None or scaled is None:
            return np.full(len(self.values(name)), np.nan)
        return np.append(duals / scaled.variable_scales, np.nan)[self.built.columns(name)]

    def prices(self, balance: str = "balance_p") -> np.ndarray:
        """In $/MWh, or $/Mvarh."""
        return self.duals(balance, self.network.buses.id, absent=np.nan)[0] / self.network.base_mva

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


# Remarks on a solution whose branches lose more, or less, than any real branch could.

NOTICEABLE = 1e-4  # of all demand


def burnt_power(network: Network, excess_loss: np.ndarray) -> list[str]:
    """A loss that is stated as an inequality can exceed its formula."""
    return remark_on_power(
        network,
        excess_loss,
        "its branches burn {total} beyond their losses, most in branch {row}; if wasting power "
        "pays there, as at a negative price, its cost may be far too low",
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
