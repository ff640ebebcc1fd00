"""Remember the dispatches that have been restored, as many formats give the same one."""

import threading
from dataclasses import replace

import numpy as np

from meshbench.network.data import Network
from meshbench.single_run.restoration import Restoration, total_demand

_SAME = 1e-6  # of all demand, and of the cost; a restoration is no more accurate than this
_MOST_CASES = 16  # runs come case by case, so those further back are not asked for again


class Restorations:
    """The threads that drive the workers share one."""

    def __init__(self) -> None:
        self._by_case: dict[tuple[str, str], list[tuple[np.ndarray, Restoration]]] = {}
        self._lock = threading.Lock()

    def find(self, network: Network, limit: str, pg: np.ndarray) -> Restoration | None:
        with self._lock:
            known = list(self._by_case.get((network.digest, limit), ()))
        for other, restoration in known:
            if restoration.is_hopeless or _is_same(network, pg, other):
                return replace(restoration.measured_from(network, pg), seconds=0.0)
        return None

    def add(self, network: Network, limit: str, pg: np.ndarray, restoration: Restoration) -> None:
        with self._lock:
            self._by_case.setdefault((network.digest, limit), []).append((pg, restoration))
            if len(self._by_case) > _MOST_CASES:
                del self._by_case[next(iter(self._by_case))]


def _is_same(network: Network, pg: np.ndarray, other: np.ndarray) -> bool:
    if abs(pg - other).sum() > _SAME * total_demand(network, pg):
        return False
    cost = network.cost(pg, None)
    return abs(cost - network.cost(other, None)) <= _SAME * abs(cost)
