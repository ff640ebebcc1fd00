"""Few and small changes of limits that make a case solve."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.build import edited
from meshbench.grid.columns import Bus, Gen
from meshbench.grid.network import Network
from meshbench.inputs.matpower.export import NOT_QUITE_ZERO_MW
from meshbench.opf.diagnosis.limits import KINDS, Limit, limit_reaching
from meshbench.opf.diagnosis.loosened import (
    SANE_VOLTAGES,
    Arrays,
    Loosened,
    can_export,
    is_hopeless,
    least_shedding,
    loosen,
    scales,
    unlimited,
)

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


@dataclass(frozen=True)
class Excess:
    shares: dict[Place, float]  # how far some limits must give way, as shares of their scales
    model: Skeleton  # with a solution that needs no more

    @classmethod
    def of(cls, loosened: Loosened) -> "Excess":
        return cls(_places(loosened.given), loosened.model)

    def size(self) -> tuple[int, float]:
        return len(self.shares), sum(self.shares.values())


def smallest_excess(network: Network, settings: Callable[[], Settings]) -> Excess | None:
    """The fewest and smallest changes of limits that give a solution, or None if none is found.

    The least sum of changes tends to spread over several limits. So each further solve makes the
    largest changes cheap, and then single limits are tried, among those that cost the most.
    """
    ones = {name: np.ones(len(scale)) for name, scale in scales(network).items()}
    without_limits = unlimited(network)
    if is_hopeless(without_limits, settings()) or not (first := loosen(network, settings(), ones)):
        shedding = least_shedding(without_limits, settings())
        if shedding and shedding.active.any():
            raise CannotCarry(shedding.active.sum())
        return None
    best = latest = Excess.of(first)
    if len(network.buses) <= LARGE:
        rounds, suspects = 3, list(_suspects(first))[:8]
    else:
        rounds, suspects = (1 if len(best.shares) > 2 else 0), []
    for _ in range(rounds):
        if len(best.shares) <= 1:
            return best
        largest = max(latest.shares.values())
        favoured = {at: _CHEAP / (_CHEAP + share / largest) for at, share in latest.shares.items()}
        if not (found := loosen(network, settings(), _with(ones, favoured))):
            break
        previous, latest = latest, Excess.of(found)
        best = min(best, latest, key=Excess.size)
        if latest.shares.keys() == previous.shares.keys():
            break
    for place in suspects:
        if len(best.shares) <= 1:
            break
        if found := loosen(network, settings(), _with(ones, {place: _CHEAP})):
            best = min(best, Excess.of(found), key=Excess.size)
    return best


def _places(shares: Arrays) -> dict[Place, float]:
    return {
        (name, at): float(own[at])
        for name, own in shares.items()
        for at in np.flatnonzero(own > _GIVEN).tolist()
    }


def _with(weights: Arrays, others: dict[Place, float]) -> Arrays:
    weights = {name: own.copy() for name, own in weights.items()}
    for (name, at), weight in others.items():
        weights[name][at] = weight
    return weights


def _suspects(loosened: Loosened) -> Iterator[Place]:
    """The limits that gave way the most, and then those that came nearest to doing so."""
    gave, pressed = _places(loosened.given), _places(loosened.duals)
    near = sorted(pressed.keys() - gave.keys(), key=lambda place: (-pressed[place], place))
    yield from sorted(gave, key=lambda place: -gave[place])[:4]
    yield from near


def changes_for(network: Network, excess: dict[Place, float], margin: float) -> list[Change]:
    """New limits in round numbers, with `margin` times 1% of their scale or more to spare."""
    scale, changes = scales(network), []
    for (name, at), share in sorted(excess.items(), key=lambda pair: -pair[1]):
        kind = KINDS[name]
        present = getattr(getattr(network, kind.part), name)[at]
        size = min(scale[name][at], present) if name == "rating" else scale[name][at]
        needed = present + kind.outwards * share * scale[name][at]
        is_export = name == "p_min" and needed < 0 and can_export(network)[at]
        if is_export:  # the range of an external grid says nothing of the surplus
            size = -needed
        # A voltage limit that is far off, as in kV, says nothing of the margin that is needed.
        moved = min(share, 1.0) if kind.unit == "p.u." else share
        spare = kind.outwards * margin * (0.01 * size + 0.03 * moved * scale[name][at])
        limit, least = limit_reaching(network, name, at, needed)
        _, most = limit_reaching(network, name, at, needed + spare)
        to = _rounded(least, most)
        changes.append(Change(limit, to if is_export else _keeping_its_role(network, limit, to)))
    return changes


def _rounded(least: float, most: float) -> float:
    """A round number just beyond `most`."""
    digits = -math.floor(math.log10(abs(most - least)))
    outwards = math.ceil if most > least else math.floor
    return round(outwards(most * 10.0**digits) / 10.0**digits, digits)


def _keeping_its_role(network: Network, limit: Limit, to: float) -> float:
    """A voltage stays sane. Across zero, a generator would become a load, or the reverse."""
    if limit.kind.column is Bus.VMIN:
        return max(to, SANE_VOLTAGES[0])
    if limit.kind.column is Bus.VMAX:
        return min(to, SANE_VOLTAGES[1])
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
