"""Read the operating point out of a solved model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings


@dataclass(frozen=True)
class Readout:
    model: Any
    network: Network
    settings: Settings
    duals: Mapping[int, float]  # by `id` of the constraint
    sense: int  # -1 if the model maximises the negative of a cost

    def values(self, name: str) -> np.ndarray:
        return np.array([entry.value for entry in self.model.component(name).values()], dtype=float)

    def prices(self, balance: str = "balance_p") -> np.ndarray:
        rows = dict(getattr(self.model, balance, {}).items())
        duals = [
            self.duals.get(id(rows.get(bus)), np.nan) for bus in self.network.buses.id.tolist()
        ]
        return self.sense * np.array(duals) / self.network.base_mva

    def point(self) -> OperatingPoint:
        """Without voltages, a model stands for 1 p.u.; without `qg`, for no reactive power."""
        buses, pg, reactive = self.network.buses, self.values("pg"), hasattr(self.model, "qg")
        flat = np.clip(1.0, buses.v_min, buses.v_max)
        return OperatingPoint(
            vm=self.values("v") if hasattr(self.model, "v") else flat,
            va=self.values("theta"),
            pg=pg,
            qg=self.values("qg")
            if reactive
            else np.nan_to_num(self.network.generators.q_per_p) * pg,
            price=self.prices(),
            reactive=reactive,
        )
