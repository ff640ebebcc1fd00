"""Read the operating point out of a solved model, however it was built."""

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

    def prices(self, balance: str = "balance_p") -> np.ndarray:
        outcome, buses = self.outcome, self.network.buses
        if not isinstance(self.built, BuiltByEquation):
            rows = dict(getattr(self.built, balance, {}).items())
            duals = [outcome.duals.get(id(rows.get(bus)), np.nan) for bus in buses.id.tolist()]
            return outcome.sense * np.array(duals) / self.network.base_mva
        if balance not in self.built.elements or outcome.row_duals is None:
            return np.full(len(buses), np.nan)
        return self.built.by_element(balance, outcome.row_duals) / self.network.base_mva

    def point(self) -> OperatingPoint:
        """Without voltages, a model stands for 1 p.u.; without `qg`, for no reactive power."""
        buses, pg, reactive = self.network.buses, self.values("pg"), self.has("qg")
        flat = np.clip(1.0, buses.v_min, buses.v_max)
        return OperatingPoint(
            vm=self.values("v") if self.has("v") else flat,
            va=self.values("theta"),
            pg=pg,
            qg=self.values("qg")
            if reactive
            else np.nan_to_num(self.network.generators.q_per_p) * pg,
            price=self.prices(),
            reactive=reactive,
        )
