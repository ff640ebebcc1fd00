"""The limits that are narrowed, as one list: each bus's squared voltage, then each branch's angle.

A branch's angle is the one across its series impedance, so without its shift.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from meshbench.network.angles import QUARTER_TURN, nearest_turn, unwrapped_shifts
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint

LOWER, UPPER = 0, 1
_MARGIN = 1e-6  # for solutions that pass the AC check only within its tolerance


@dataclass(frozen=True, eq=False)
class Limits:
    case: Network
    sides: np.ndarray  # two rows: LOWER and UPPER

    @classmethod
    def of(cls, case: Network) -> Self:
        """The case's own, and the ±90° that every bound assumes."""
        voltages = np.stack([case.buses.v_min, case.buses.v_max]) ** 2
        angles = np.stack([case.branches.angle_min, case.branches.angle_max])
        angles = np.clip(angles - unwrapped_shifts(case), -QUARTER_TURN, QUARTER_TURN)
        return cls(case, np.hstack([voltages, angles]))

    @property
    def widths(self) -> np.ndarray:
        """An infinite one counts as a wide one."""
        return np.minimum(self.sides[UPPER] - self.sides[LOWER], np.pi)

    def branch_at(self, position: int) -> int | None:
        """None if the limit is a bus's."""
        buses = len(self.case.buses)
        return position - buses if position >= buses else None

    def values_at(self, point: OperatingPoint) -> np.ndarray:
        branches = self.case.branches
        angles = point.va[branches.from_bus] - point.va[branches.to_bus] - branches.shift
        return np.append(point.vm**2, nearest_turn(angles, 0.0))

    def narrowed_to(self, proved: np.ndarray) -> Self:
        """`proved` is shaped like `sides`, and infinite where nothing is proved."""
        lower = np.maximum(self.sides[LOWER], proved[LOWER] - _MARGIN)
        upper = np.minimum(self.sides[UPPER], proved[UPPER] + _MARGIN)
        return replace(self, sides=np.stack([lower, upper]))

    def network(self) -> Network:
        """The case with these limits in place of its own."""
        case, count = self.case, len(self.case.buses)
        v_min, v_max = np.sqrt(self.sides[:, :count])
        angle_min, angle_max = self.sides[:, count:] + unwrapped_shifts(case)
        return replace(
            case,
            buses=replace(case.buses, v_min=v_min, v_max=v_max),
            branches=replace(case.branches, angle_min=angle_min, angle_max=angle_max),
        )
