"""Which limits to narrow next, and when none is left that would move."""

import numpy as np

from meshbench.single_run.tightening.limits import LOWER, UPPER, Limits

_NOTABLE = 0.05  # a share of a limit's width. A solve that cannot gain so much is skipped
_NARROWEST = 1e-5


class Schedule:
    """The loosest first, but one that was just narrowed waits until others have moved."""

    def __init__(self, count: int) -> None:
        self._turns_since = np.full(count, np.inf)
        self._is_stuck = np.zeros(count, dtype=bool)  # it was tried, and nothing has moved since

    def next(self, limits: Limits, looseness: np.ndarray, count: int) -> list[int]:
        """Positions of limits. There are none once the narrowing has stalled."""
        is_open = (looseness > 0) & (limits.widths > _NARROWEST) & ~self._is_stuck
        readiness = np.minimum(self._turns_since / len(looseness), 1) ** 2
        order = np.argsort(-looseness * readiness, kind="stable")
        return order[is_open[order]][:count].tolist()

    def record(self, tried: list[int], before: Limits, after: Limits) -> None:
        self._turns_since[tried] = 0
        self._turns_since += len(tried)
        self._is_stuck[tried] = True
        if (after.widths < (1 - _NOTABLE) * before.widths).any():
            self._is_stuck[:] = False


class Reached:
    """The extremes of the points that one relaxation has given. No limit can move past them."""

    def __init__(self, limits: Limits, values: np.ndarray) -> None:
        self._limits, self._lowest, self._highest = limits, values.copy(), values.copy()

    def add(self, values: np.ndarray) -> None:
        np.minimum(self._lowest, values, out=self._lowest)
        np.maximum(self._highest, values, out=self._highest)

    def leaves_room(self, position: int, side: int) -> bool:
        if side == LOWER:
            room = self._lowest[position] - self._limits.sides[LOWER, position]
        else:
            room = self._limits.sides[UPPER, position] - self._highest[position]
        return bool(room > _NOTABLE * self._limits.widths[position])
