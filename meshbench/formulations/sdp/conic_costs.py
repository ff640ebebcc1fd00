"""Costs of any degree for `sdp`, whose solver takes convex quadratic ones only.

Such a generator's power becomes its lowest value plus many short pieces, each with a quadratic
cost of its own. A convex curve is met at the ends of each piece, and is nowhere below them. A
curve that is not convex is replaced by its convex hull.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial as Curve

from meshbench.blueprint.model import Group
from meshbench.modelling.readout import Readout
from meshbench.modelling.skeleton import Skeleton
from meshbench.network.costs import CostCurve, Piecewise, Polynomial
from meshbench.network.data import Network

_REACH = 10  # times all demand. Beyond it, one straight piece serves for a limit of 99999 MW
_FIRST_PIECE = 1e-4  # of the range
_GROWTH = 1.05  # from one piece to the next, so that each is short beside the power there


class _Pieces(NamedTuple):
    """Each adds a power t between `lower` and `upper`, and costs slope·t + square·t²."""

    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray
    square: np.ndarray


def without_other_costs(network: Network) -> Network:
    """With only the costs that the solver takes as they are."""

    def kept(curves: tuple[CostCurve, ...]) -> tuple[CostCurve, ...]:
        return tuple(curve if _is_conic(curve) else Polynomial(()) for curve in curves)

    return replace(network, p_costs=kept(network.p_costs), q_costs=kept(network.q_costs))


def add_other_costs(model: Skeleton, network: Network) -> None:
    reach = _REACH * (abs(network.buses.demand_p).sum() + abs(network.buses.demand_q).sum()) or 1.0
    for power, curves in (("pg", network.p_costs), ("qg", network.q_costs)):
        others = {
            at: curve
            for at, curve in enumerate(curves)
            if isinstance(curve, Polynomial) and not _is_conic(curve)
        }
        if others:
            _add_in_pieces(model, power, others, reach)


def remarks(solved: Readout) -> list[str]:
    if solved.network.has_convex_costs():
        return []
    return ["it minimises the convex hull of each cost, so its dispatch may be far from cheapest"]


def _is_conic(curve: CostCurve) -> bool:
    if isinstance(curve, Piecewise):
        return True
    return not any(curve.coefficients[3:]) and curve.is_convex(-np.inf, np.inf)


def _add_in_pieces(
    model: Skeleton, power: str, curves: dict[int, Polynomial], reach: float
) -> None:
    generators, limits = model.groups["generators"], model.variables[power]
    firsts, of_generators = [], []
    for at, curve in curves.items():
        points = _breakpoints(limits.lower[at], limits.upper[at], reach)
        firsts.append((points[0], curve(points[0])))
        of_generators.append(_pieces(curve, points, limits.lower[at], limits.upper[at]))
    joined = _Pieces(*map(np.concatenate, zip(*of_generators, strict=True)))
    owner = np.repeat(np.arange(len(curves)), [len(each.slope) for each in of_generators])

    pieces = Group(range(len(owner)), data={"slope": joined.slope, "square": joined.square})
    name, size = f"{power}_piece", np.minimum(joined.upper - joined.lower, model.sizes.power)
    model.add_variables(name, pieces, 0, joined.lower, joined.upper, size)
    first, first_cost = np.array(firsts).T
    owners = Group(
        [generators.keys[at] for at in curves],
        data={"first": first, "first_cost": first_cost},
        links={"generator": (generators, np.array(list(curves)))},
        members={"pieces": (pieces, owner)},
    )
    model.add_rows(
        f"{power}_pieces",
        owners,
        lambda g: getattr(g.generator, power) - sum(getattr(t, name) for t in g.pieces) == g.first,
        scale=model.sizes.power,
    )
    model.add_cost(owners, lambda g: g.first_cost)
    model.add_cost(pieces, lambda t: t.slope * getattr(t, name) + t.square * getattr(t, name) ** 2)


def _breakpoints(lowest: float, highest: float, reach: float) -> np.ndarray:
    """They are closest together at the power nearest to zero."""
    middle = np.clip(0, lowest, highest)
    lowest, highest = max(lowest, middle - reach), min(highest, middle + reach)
    count = int(np.log(1 / _FIRST_PIECE) / np.log(_GROWTH))
    shares = np.geomspace(_FIRST_PIECE, 1, count)
    below, above = middle + shares * (lowest - middle), middle + shares * (highest - middle)
    return np.unique(np.concatenate([below, [middle], above]))


def _pieces(cost: Polynomial, points: np.ndarray, lowest: float, highest: float) -> _Pieces:
    curve = Curve(cost.coefficients)
    is_convex = len(points) == 1 or cost.is_convex(points[0], points[-1])
    if not is_convex:
        points = _on_lower_hull(points, curve(points))
    length = np.diff(points)
    chord = np.diff(curve(points)) / length
    # A parabola through a piece's ends lies below the curve if it bends at least as much.
    square = _most(curve.deriv(2), points) / 2 if is_convex else np.zeros(len(length))
    rows = np.column_stack(
        [np.zeros(len(length)), length, chord - square * length, square]
    ).tolist()
    first_slope, last_slope = curve.deriv()(points[[0, -1]]) if is_convex else chord[[0, -1]]
    if points[0] - lowest > 1e-9:
        rows.append([lowest - points[0], 0, first_slope, 0])
    if highest - points[-1] > 1e-9:
        rows.append([0, highest - points[-1], last_slope, 0])
    return _Pieces(*np.reshape(rows, (-1, 4)).T)


def _most(curve: Curve, points: np.ndarray) -> np.ndarray:
    """A polynomial's largest value between each two neighbouring points."""
    left, right = points[:-1], points[1:]
    turns = [np.clip(root.real, left, right) for root in curve.trim().deriv().roots()]
    return np.max([curve(place) for place in (left, right, *turns)], axis=0)


def _on_lower_hull(powers: np.ndarray, costs: np.ndarray) -> np.ndarray:
    hull = [0]
    while (at := hull[-1]) < len(powers) - 1:
        slopes = (costs[at + 1 :] - costs[at]) / (powers[at + 1 :] - powers[at])
        hull.append(at + 1 + int(slopes.argmin()))
    return powers[hull]
