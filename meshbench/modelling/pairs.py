"""Pairs of buses that branches join. Parallel branches share one angle difference and product."""

from functools import cached_property

import numpy as np
from pyomo.core import cos

from meshbench.blueprint.model import Expression, Group, Relation, View
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import BusView
from meshbench.network.angles import QUARTER_TURN
from meshbench.network.data import Branches

_SMALL_SHIFT = np.radians(2)


class PairView(View):
    """It runs as its first branch in the file does, and has the tightest limits of all."""

    sending: BusView
    receiving: BusView
    centre: float  # the angle that δ is measured from: 0, or the first branch's shift
    theta_min: float
    theta_max: float
    theta_widest: float

    @cached_property
    def theta(self) -> Expression:
        """δ"""
        return self.sending.theta - self.receiving.theta - self.centre

    @property
    def cosine_range(self) -> tuple[float, float]:
        return cos(self.theta_widest), cos(self.theta_nearest)


def add_pairs(model: Skeleton, centred: bool = False) -> Group:
    """Each branch gains its `pair`, its `direction` in that, 1 or −1, and whether it `is_first`.

    An approximation holds near δ = 0. `centred` measures δ from any shift that is not small, and
    then parallel branches form one pair only if they have the same shift.
    """
    branches, data = model.network.branches, model.branches.data
    start, end, shift = branches.from_bus, branches.to_bus, data["shift"]
    in_file_order = np.argsort(branches.row)
    ends = np.minimum(start, end) * len(model.buses) + np.maximum(start, end)
    own_centre = np.where(_is_small(shift, branches) | (not centred), 0.0, shift)
    if own_centre.any():
        keys = np.column_stack([ends, np.where(start < end, own_centre, -own_centre) + 0.0])
        ends = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    first = np.sort(in_file_order[np.unique(ends[in_file_order], return_index=True)[1]])
    by_ends = np.argsort(ends[first])
    pair = by_ends[np.searchsorted(ends[first], ends, sorter=by_ends)]
    direction = np.where(start == start[first[pair]], 1.0, -1.0)

    def tightest(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        window = np.sort(direction * np.stack([lower, upper]), axis=0)
        lowest, highest = np.full(len(first), -np.inf), np.full(len(first), np.inf)
        np.maximum.at(lowest, pair, window[0])
        np.minimum.at(highest, pair, window[1])
        return lowest, highest

    lowest, highest = tightest(data["theta_min"] + shift, data["theta_max"] + shift)
    cases_lowest, cases_highest = tightest(branches.angle_min, branches.angle_max)
    is_narrowed = (lowest > cases_lowest + 1e-12) | (highest < cases_highest - 1e-12)
    is_beyond = np.maximum(-lowest, highest) > QUARTER_TURN + 1e-12
    centre = np.where(is_beyond, shift[first], own_centre[first])
    lowest, highest = lowest - centre, highest - centre
    limits = {
        "centre": centre,
        "theta_min": lowest,
        "theta_max": highest,
        "theta_widest": np.maximum(np.maximum(-lowest, highest), 1e-6),
        "theta_nearest": np.clip(0, lowest, highest),
        "is_limited": np.bincount(pair, model.has_angle_limit, len(first)) > 0,
        "is_narrowed": is_narrowed,  # by the ±90°, beyond the case's own limits
    }
    links = {
        "sending": (model.buses, start[first]),
        "receiving": (model.buses, end[first]),
        "first": (model.branches, first),
    }
    pairs = Group((branches.row[first] + 1).tolist(), PairView, limits, links=links)
    model.groups["pairs"], model.branches.links["pair"] = pairs, (pairs, pair)
    data |= {"direction": direction, "is_first": first[pair] == np.arange(len(pair))}
    return pairs


def _is_small(shift: np.ndarray, branches: Branches) -> np.ndarray:
    """Beside the branch's angle limits. PowerModels measures δ from 0 whatever the shift."""
    room = np.minimum(-branches.angle_min, branches.angle_max)
    return abs(shift) <= np.minimum(_SMALL_SHIFT, room / 10)


def cosine_cap(pair: PairView) -> Relation:
    """The parabola through the cosine's top and its values at the widest angle."""
    return (1 - cos(pair.theta_widest)) / pair.theta_widest**2 * pair.theta**2 <= 1 - pair.cosine


def within_limits(pair: PairView) -> Relation:
    return pair.theta_min, pair.theta, pair.theta_max
