"""What convex models share: pairs of buses with their angle limits, and cuts on currents."""

from functools import cached_property

import numpy as np
from pyomo.core import cos

from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.grid.angles import QUARTER_TURN
from meshbench.grid.network import Branches
from meshbench.solvers.builders.blueprint import Expression, Group, Relation, View

_SMALL_SHIFT = np.radians(2)


class PairView(View):
    """Two buses that branches join. Parallel branches share one angle difference and product.

    A pair runs as its first branch in the file does, and has the tightest limits of them all.
    """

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
    pairs = Group((branches.row[first] + 1).tolist(), PairView, limits, links=links, element="pair")
    model.groups["pairs"], model.branches.links["pair"] = pairs, (pairs, pair)
    data |= {"direction": direction, "is_first": first[pair] == np.arange(len(pair))}
    return pairs


def _is_small(shift: np.ndarray, branches: Branches) -> np.ndarray:
    """Compare a shift with the angle limits. PowerModels measures δ from 0 whatever the shift."""
    room = np.minimum(-branches.angle_min, branches.angle_max)
    return abs(shift) <= np.minimum(_SMALL_SHIFT, room / 10)


def cosine_cap(pair: PairView) -> Relation:
    """cosine ≤ the parabola through the top of cos δ and its values at the widest angle"""
    return (1 - cos(pair.theta_widest)) / pair.theta_widest**2 * pair.theta**2 <= 1 - pair.cosine


def within_limits(pair: PairView) -> Relation:
    """δ within ±90° and the case's angle limits"""
    return pair.theta_min, pair.theta, pair.theta_max


def sending_current(b: BranchView) -> Expression:
    """Give the squared current behind the transformer, which is linear in these variables."""
    return _in_series(b) + (b.G**2 + b.B**2) * b.Vs + 2 * (b.G * b.p - b.B * b.q)


def receiving_current(b: BranchView) -> Expression:
    return _in_series(b) + (b.G**2 + b.B**2) * b.Vr - 2 * (b.G * (b.p - b.po) - b.B * (b.q - b.qo))


def add_current_cuts(model: Skeleton, limit: str) -> None:
    """Add what a rating in MVA implies for the current at each end: I² = S²/V ≤ rating²/V.

    Without this, a relaxation can pass any current through a branch that is at its rating.
    """
    if limit != "mva":  # the other kinds limit the current themselves
        return
    buses, branches = model.network.buses, model.network.branches
    has_range = (buses.v_min > 0) & (buses.v_max < np.inf)
    chosen = (branches.rating < np.inf) & has_range[branches.from_bus] & has_range[branches.to_bus]
    scale = np.maximum(model.sizes.flow, branches.rating) ** 2
    model.add_rows("current_cuts", model.branches, _current_cuts, chosen, scale)


def prices_of_current_cuts(solved: Readout) -> np.ndarray:
    """What more rating would save through the cuts, for each end of each branch."""
    buses, branches = solved.network.buses, solved.network.branches
    ends = np.stack([branches.from_bus, branches.to_bus])
    duals = solved.branch_duals("current_cuts", 2)
    with np.errstate(all="ignore"):  # where there is no cut
        chord = _chord_of_inverse(solved.values("V"), buses.v_min, buses.v_max)[ends]
        slopes = 2 * branches.rating * chord
    slopes[0] *= branches.tap**2
    return -duals * np.where(duals == 0, 0, slopes)


def _current_cuts(b: BranchView) -> dict[int, Relation]:
    """each terminal's squared current ≤ rating² times the chord of 1/V"""
    return {
        0: sending_current(b) <= b.sending_rating**2 * _above_inverse(b.sending),
        1: receiving_current(b) <= b.rating**2 * _above_inverse(b.receiving),
    }


def _in_series(b: BranchView) -> Expression:
    return (b.R * b.po + b.X * b.qo) / b.Z**2


def _above_inverse(n: BusView) -> Expression:
    return _chord_of_inverse(n.V, n.v_min, n.v_max)


def _chord_of_inverse(squared: Expression, v_min: Expression, v_max: Expression) -> Expression:
    """Give the chord of 1/V between a bus's limits."""
    return (v_min**2 + v_max**2 - squared) / (v_min * v_max) ** 2
