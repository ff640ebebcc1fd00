"""Read the operating point and the prices out of a solved model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.solvers.problem.result import SolverResult
from meshbench.solvers.translation.built import BuiltModel
from meshbench.terms.settings import Settings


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
