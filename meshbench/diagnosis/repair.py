"""Few and small changes of limits that make a case solve."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.casefiles.export import NOT_QUITE_ZERO_MW
from meshbench.diagnosis.elastic import (
    Arrays,
    is_hopeless,
    least_shedding,
    loosen,
    scales,
    unlimited,
)
from meshbench.diagnosis.limits import KINDS, Limit, limit_reaching
from meshbench.network.build import edited
from meshbench.network.columns import Gen
from meshbench.network.data import Network
from meshbench.settings import Settings

LARGE = 1000  # buses, above which fewer repairs are tried

_GIVEN = 1e-5  # of a limit's scale
_CHEAP = 1e-3

Place = tuple[str, int]  # a limit's kind, and its position in the network


@dataclass(frozen=True)
class Change:
    limit: Limit
    to: float

    def __str__(self) -> str:
        return f"{self.limit.element}: {self.limit.text(self.limit.value, self.to)}"

    def to_dict(self) -> dict[str, Any]:
        return self.limit.to_dict() | {"from": self.limit.value, "to": self.to}


class CannotCarry(Exception):
    """Even without its limits the grid must shed demand. The argument is how much, per unit."""


def smallest_excess(
    network: Network, settings: Callable[[], Settings]
) -> dict[Place, float] | None:
    """How far some limits must give way, as shares of their scales. None if none were found.

    The least sum of changes tends to spread over several limits. So each further solve makes the
    largest changes cheap, and then single limits are tried, among those that cost the most.
    """
    ones = {name: np.ones(len(scale)) for name, scale in scales(network).items()}
    without_limits = unlimited(network)
    if is_hopeless(without_limits, settings()) or not (first := loosen(network, settings(), ones)):
        shed = least_shedding(without_limits, settings())
        if shed is not None and shed.any():
            raise CannotCarry(shed.sum())
        return None
    best = latest = _places(first[0])
    is_large = len(network.buses) > LARGE
    for _ in range(3 if not is_large else int(len(best) > 2)):
        if len(best) <= 1:
            return best
        largest = max(latest.values())
        favoured = {place: _CHEAP / (_CHEAP + share / largest) for place, share in latest.items()}
        if not (found := loosen(network, settings(), _with(ones, favoured))):
            break
        previous, latest = latest, _places(found[0])
        best = min(best, latest, key=_size)
        if latest.keys() == previous.keys():
            break
    for place in list(_suspects(*first))[: 0 if is_large else 8]:
        if len(best) > 1 and (found := loosen(network, settings(), _with(ones, {place: _CHEAP}))):
            best = min(best, _places(found[0]), key=_size)
    return best


def _places(shares: Arrays) -> dict[Place, float]:
    return {
        (name, at): float(own[at])
        for name, own in shares.items()
        for at in np.flatnonzero(own > _GIVEN).tolist()
    }


def _size(excess: dict[Place, float]) -> tuple[int, float]:
    return len(excess), sum(excess.values())


def _with(weights: Arrays, others: dict[Place, float]) -> Arrays:
    weights = {name: own.copy() for name, own in weights.items()}
    for (name, at), weight in others.items():
        weights[name][at] = weight
    return weights


def _suspects(given: Arrays, duals: Arrays) -> Iterator[Place]:
    """Those that gave way the most, and those that came nearest to doing so."""
    gave, pressed = _places(given), _places(duals)
    near = sorted(pressed.keys() - gave.keys(), key=lambda place: (-pressed[place], place))
    yield from sorted(gave, key=lambda place: -gave[place])[:4]
    yield from near


def changes_for(network: Network, excess: dict[Place, float], margin: float) -> list[Change]:
    """Round numbers, beyond what is needed by `margin` times 1% of a limit's scale or more."""
    scale, changes = scales(network), []
    for (name, at), share in sorted(excess.items(), key=lambda pair: -pair[1]):
        kind = KINDS[name]
        present = getattr(getattr(network, kind.part), name)[at]
        size = min(scale[name][at], present) if name == "rating" else scale[name][at]
        needed = present + kind.outwards * share * scale[name][at]
        spare = kind.outwards * margin * (0.01 * size + 0.03 * share * scale[name][at])
        (limit, least), (_, most) = (
            limit_reaching(network, name, at, v) for v in (needed, needed + spare)
        )
        changes.append(Change(limit, _keeping_its_role(network, limit, _rounded(least, most))))
    return changes


def _rounded(least: float, most: float) -> float:
    """A round number just beyond `most`."""
    digits = -math.floor(math.log10(abs(most - least)))
    outwards = math.ceil if most > least else math.floor
    return round(outwards(most * 10.0**digits) / 10.0**digits, digits)


def _keeping_its_role(network: Network, limit: Limit, to: float) -> float:
    """Across zero, a generator would become a load, or a load get a fixed power factor."""
    if limit.kind.column is Gen.PMIN:
        return max(to, 0.0)
    if limit.kind.column is Gen.PMAX and limit.value < 0 <= to:
        return NOT_QUITE_ZERO_MW
    return to or (1e-3 * limit.kind.outwards if limit.kind.unit == "degrees" else 0.0)


def repaired(network: Network, changes: list[Change]) -> Network:
    names = {change.limit.kind.table for change in changes}
    tables = {name: getattr(network.tables, name).copy() for name in names}
    for change in changes:
        tables[change.limit.kind.table][change.limit.row, change.limit.kind.column] = change.to
    return edited(network, **tables)
