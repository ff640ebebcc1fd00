"""Read the operating point out of a solved model, however it was built."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.blueprint.by_equation import BuiltByEquation
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings
from meshbench.solvers.driver import Outcome


@dataclass(frozen=True)
class Readout:
    built: Any  # an ordinary Pyomo model, or a `BuiltByEquation`
    network: Network
    settings: Settings
    outcome: Outcome

    def has(self, name: str) -> bool:
        if isinstance(self.built, BuiltByEquation):
            return name in self.built.blueprint.variables
        return hasattr(self.built, name)

    def values(self, name: str) -> np.ndarray:
        if isinstance(self.built, BuiltByEquation):
            return self.built.blueprint.variables[name].value
        return np.array([entry.value for entry in self.built.component(name).values()], dtype=float)

    def attribute(self, name: str) -> Any:
        """What the blueprint left on its model, or None."""
        if isinstance(self.built, BuiltByEquation):
            return self.built.blueprint.attributes.get(name)
        return getattr(self.built, name, None)

    def columns(self, name: str) -> np.ndarray:
        """Where the solver's problem has each of some variables; -1 if it is fixed or unused."""
        if isinstance(self.built, BuiltByEquation):
            own, kept = self.built.blueprint.columns(name), self.built.columns
            return np.where(np.isin(own, kept), np.searchsorted(kept, own), -1)
        variables = getattr(self.outcome.translation, "variables", ())
        column = {id(variable): at for at, variable in enumerate(variables)}
        return np.array(
            [column.get(id(each), -1) for each in getattr(self.built, name).values()], int
        )

    def duals(self, name: str, keys: np.ndarray, parts: int = 1, absent: float = 0.0) -> np.ndarray:
        """The cost's change per unit of some rows' bounds, by part and element."""
        outcome, result = self.outcome, np.full((parts, len(keys)), absent)
        if outcome.row_duals is None:
            return result * np.nan
        if isinstance(self.built, BuiltByEquation):
            if name in self.built.elements:
                rows, element, part = self.built.elements[name]
                result[part, element] = outcome.row_duals[rows]
            return result
        position, seen = {key: at for at, key in enumerate(keys.tolist())}, Counter[int]()
        for index, row in dict(getattr(self.built, name, {}).items()).items():
            at = position.get(index[0] if isinstance(index, tuple) else index)
            if at is not None and seen[at] < parts:
                result[seen[at], at] = outcome.sense * outcome.duals.get(id(row), absent)
                seen[at] += 1
        return result

    def bound_duals(self, name: str) -> np.ndarray:
        """Above zero at a lower bound, and below at an upper one. NaN for a fixed variable."""
        duals = self.outcome.bound_duals
        return (
            np.append(duals, np.nan)[self.columns(name)]
            if duals is not None
            else self.values(name) * np.nan
        )

    def prices(self, balance: str = "balance_p") -> np.ndarray:
        """In $/MWh, or $/Mvarh."""
        return self.duals(balance, self.network.buses.id, absent=np.nan)[0] / self.network.base_mva

    def point(self) -> OperatingPoint:
        """Without voltages, a model stands for 1 p.u.; without `qg`, for no reactive power."""
        buses, pg, reactive = self.network.buses, self.values("pg"), self.has("qg")
        vm = np.clip(1.0, buses.v_min, buses.v_max)
        return OperatingPoint(
            vm=self.values("v") if self.has("v") else vm,
            va=self.values("theta"),
            pg=pg,
            qg=self.values("qg")
            if reactive
            else np.nan_to_num(self.network.generators.q_per_p) * pg,
            price=self.prices(),
            reactive=reactive,
        )
