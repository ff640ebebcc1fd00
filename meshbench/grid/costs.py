"""Cost curves in $/h, as functions of per-unit power."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from meshbench.grid.columns import PIECEWISE, POLYNOMIAL, Cost

FREE = (POLYNOMIAL, 0.0, 0.0, 2.0, 0.0, 0.0)  # the `gencost` row of an element without a cost


@dataclass(frozen=True)
class Polynomial:
    coefficients: tuple[float, ...]  # the constant first

    def __call__(self, power: float) -> float:
        """`power` may be a Pyomo variable. Zero terms are left out, as Clarabel needs."""
        terms = enumerate(self.coefficients)
        return sum(factor * (power**degree if degree else 1) for degree, factor in terms if factor)

    def is_convex(self, lowest: float, highest: float) -> bool:
        if not any(self.coefficients[3:]):
            return sum(self.coefficients[2:3]) >= 0
        curvature = polynomial.polyder(self.coefficients, 2)
        turns = polynomial.polyroots(polynomial.polytrim(polynomial.polyder(curvature))).real
        points = np.clip([lowest, highest, *turns], max(lowest, -1e9), min(highest, 1e9))
        return bool((polynomial.polyval(points, curvature) >= 0).all())


@dataclass(frozen=True)
class Piecewise:
    """The largest of some straight lines, which is how MATPOWER reads a list of points."""

    segments: tuple[tuple[float, float], ...]  # slope, intercept

    def __call__(self, power: float) -> float:
        return max(slope * power + intercept for slope, intercept in self.segments)

    def is_convex(self, lowest: float, highest: float) -> bool:
        return True


CostCurve = Polynomial | Piecewise


def cost_table(rows: Sequence[Sequence[float] | None]) -> np.ndarray:
    """Pad `gencost` rows to one width. None is free, but if all are None, the table is empty."""
    if all(row is None for row in rows):
        return np.zeros((0, 0))
    filled = [FREE if row is None else row for row in rows]
    width = max(map(len, filled))
    return np.array([[*row, *[0.0] * (width - len(row))] for row in filled])


def cost_curve(row: np.ndarray, base_mva: float) -> CostCurve:
    """The curve of a valid `gencost` row."""
    if row[Cost.MODEL] == PIECEWISE:
        power, cost = cost_points(row)
        if len(power) == 1:
            return Polynomial((float(cost[0]),))
        slopes = np.diff(cost) / np.diff(power)
        intercepts = cost[:-1] - slopes * power[:-1]
        segments = tuple(zip((slopes * base_mva).tolist(), intercepts.tolist(), strict=True))
        return Piecewise(segments) if len(segments) > 1 else Polynomial(segments[0][::-1])
    coefficients = row[Cost.COST : Cost.COST + int(row[Cost.NCOST])][::-1]
    return Polynomial(tuple((coefficients * base_mva ** np.arange(len(coefficients))).tolist()))


def cost_points(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The powers and costs of a piecewise linear `gencost` row. A repeated point counts once."""
    points = row[Cost.COST : Cost.COST + 2 * int(row[Cost.NCOST])].reshape(-1, 2)
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    return points[:, 0], points[:, 1]


def stretched(row: np.ndarray, factor: float) -> np.ndarray:
    """The `gencost` row of `factor` such units together, which is factor·f(P / factor)."""
    row = row.copy()
    if row[Cost.MODEL] == PIECEWISE:
        row[Cost.COST :] *= factor
    else:
        terms = row[Cost.COST : Cost.COST + int(row[Cost.NCOST])]
        terms *= float(factor) ** (1 - np.arange(len(terms))[::-1])
    return row
