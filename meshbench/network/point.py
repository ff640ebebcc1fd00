"""An operating point of a network, per unit, in the order of the network's elements."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    vm: np.ndarray
    va: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    price: np.ndarray  # $/MWh; NaN where the solver gives no duals
    reactive: bool = True  # whether qg was optimised, and so counts in the cost
    # A relaxed model's own flows, which its voltages do not imply. Power enters at both ends.
    terminal_powers: tuple[np.ndarray, np.ndarray] | None = None
    # Each branch's loss gaps, (4b) and (4c), in models that have loss variables.
    gap_p: np.ndarray | None = None
    gap_q: np.ndarray | None = None
    free_power: float = 0.0  # what the relaxed losses of negative resistances create

    @property
    def voltage(self) -> np.ndarray:
        return self.vm * np.exp(1j * self.va)

    @property
    def has_angles(self) -> bool:
        """A user's model may have none, and then implies no flows and no mismatch."""
        return not np.isnan(self.va).all()
