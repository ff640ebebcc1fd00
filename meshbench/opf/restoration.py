"""The outcome of restoring a dispatch. A command keeps these before it imports any model."""

import math
import threading
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from meshbench.common.settings import Status
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint

LARGE_SHIFT_PCT = 5.0  # above this, another start may well find a nearer dispatch
_SAME = 1e-6  # of all demand, and of the cost; a restoration is no more accurate than this
_SAME_VOLTAGE = 1e-4
_MOST_ROUNDS = 16  # runs come round by round, so those further back are not asked for again

# The formats of a round share restorations. Rounds do not, as each is a sample of the time.
Round = tuple[object, ...]


class Prospect(Enum):
    """What is known of whether a point has any AC solution."""

    IN_DOUBT = auto()  # nothing yet, and many points of its kind have none
    OPEN = auto()
    DIM = auto()  # a search found none, but that is no proof
    HOPELESS = auto()  # it is proved to have none


@dataclass(frozen=True, eq=False)
class Restoration:
    status: str  # as a run's, or empty if there was no attempt
    message: str = ""
    cost: float = math.nan
    pg: np.ndarray | None = None  # the restored dispatch, which passes the AC check
    shift_pct: float = math.nan
    seconds: float = math.nan
    prospect: Prospect = Prospect.OPEN
    point: OperatingPoint | None = None  # the whole AC solution at `pg`

    @classmethod
    def of_verified(cls, cost: float) -> "Restoration":
        return cls(Status.SOLVED, cost=cost, shift_pct=0.0, seconds=0.0)

    def measured_from(self, network: Network, pg: np.ndarray) -> "Restoration":
        """Add the shift, which is how much generation had to move, in percent of all demand."""
        if self.pg is None:
            return self
        return replace(self, shift_pct=100 * abs(self.pg - pg).sum() / total_demand(network, pg))

    def columns(self, total_s: float) -> dict[str, Any]:
        """Give its columns of `runs.csv`, for a run that took `total_s` itself."""
        return {
            "feasible_s": total_s + self.seconds if self.status == Status.SOLVED else math.nan,
            "restored_cost": self.cost,
            "restored_shift_pct": float(self.shift_pct),
            "restored_status": str(self.status),
            "restored_message": self.message,
        }


NOT_TRIED = Restoration("")
HOPELESS = Restoration(Status.INFEASIBLE, "the case has no AC solution", prospect=Prospect.HOPELESS)


def total_demand(network: Network, pg: np.ndarray) -> float:
    """Sum the demand, with dispatchable loads. If there is none, the power moved stands in."""
    demand, dispatchable = network.buses.demand_p, np.maximum(-pg[network.own_generators], 0).sum()
    net, consumed = demand.sum() + dispatchable, np.maximum(demand, 0).sum() + dispatchable
    # Negative loads, such as rooftop panels, can cancel all demand.
    total = net if net > consumed / 2 else consumed
    return float(total or abs(pg).sum() or 1.0)


@dataclass
class Known:
    """What the formats of one round have shown so far."""

    prospect: Prospect
    restored: list[tuple[OperatingPoint, Restoration]] = field(default_factory=list)

    def find(self, network: Network, point: OperatingPoint) -> Restoration | None:
        """Find a restoration of the same dispatch. Its whole time counts for each format."""
        if self.prospect is Prospect.HOPELESS:
            return HOPELESS
        for other, restoration in self.restored:
            # A far or failed restoration may be its start's doing.
            is_near = restoration.shift_pct <= LARGE_SHIFT_PCT
            is_alike = is_near or np.allclose(point.voltage, other.voltage, 0, _SAME_VOLTAGE, True)
            if is_alike and _is_same(network, point.pg, other.pg):
                return restoration.measured_from(network, point.pg)
        return None

    def add(self, point: OperatingPoint, restoration: Restoration) -> None:
        self.restored.append((point, restoration))
        self.prospect = restoration.prospect


class Restorations:
    """Remembers the latest rounds, as many formats give the same dispatch. Threads may share it."""

    def __init__(self) -> None:
        self._by_round: dict[Round, Known] = {}
        self._lock = threading.Lock()

    def of(self, key: Round, at_first: Prospect) -> Known:
        with self._lock:
            known = self._by_round.setdefault(key, Known(at_first))
            if len(self._by_round) > _MOST_ROUNDS:
                del self._by_round[next(iter(self._by_round))]
            return known


def _is_same(network: Network, pg: np.ndarray, other: np.ndarray) -> bool:
    if abs(pg - other).sum() > _SAME * total_demand(network, pg):
        return False
    cost = network.cost(pg, None)
    return abs(cost - network.cost(other, None)) <= _SAME * abs(cost)
