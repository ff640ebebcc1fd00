"""Remember the dispatches that have been restored, as many formats give the same one."""

import threading

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.single_run.restoration import LARGE_SHIFT_PCT, Restoration, total_demand

_SAME = 1e-6  # of all demand, and of the cost; a restoration is no more accurate than this
_SAME_VOLTAGE = 1e-4
_MOST_ROUNDS = 16  # runs come round by round, so those further back are not asked for again

# The formats of a round share restorations. Rounds do not, as each is a sample of the time.
Round = tuple[object, ...]


class Restorations:
    """The threads that drive the workers share one."""

    def __init__(self) -> None:
        self._by_round: dict[Round, list[tuple[OperatingPoint, Restoration]]] = {}
        self._lock = threading.Lock()

    def find(self, key: Round, network: Network, point: OperatingPoint) -> Restoration | None:
        """With its whole time, which counts for each format."""
        with self._lock:
            known = list(self._by_round.get(key, ()))
        for other, restoration in known:
            if restoration.is_hopeless:
                return restoration
            # A far or failed restoration may be its start's doing.
            is_near = restoration.shift_pct <= LARGE_SHIFT_PCT
            is_alike = is_near or np.allclose(point.voltage, other.voltage, 0, _SAME_VOLTAGE, True)
            if is_alike and _is_same(network, point.pg, other.pg):
                return restoration.measured_from(network, point.pg)
        return None

    def add(self, key: Round, point: OperatingPoint, restoration: Restoration) -> None:
        with self._lock:
            self._by_round.setdefault(key, []).append((point, restoration))
            if len(self._by_round) > _MOST_ROUNDS:
                del self._by_round[next(iter(self._by_round))]


def _is_same(network: Network, pg: np.ndarray, other: np.ndarray) -> bool:
    if abs(pg - other).sum() > _SAME * total_demand(network, pg):
        return False
    cost = network.cost(pg, None)
    return abs(cost - network.cost(other, None)) <= _SAME * abs(cost)
