"""Means over grids that weigh each grid equally, with their uncertainty.

The grids of a sweep are fixed, and a format's advantage may differ from one to the next. So only
the variation within a grid counts as noise: that between its repetitions, or between its scenarios.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

FALSE_CLAIM_RATE = 0.05


@dataclass(frozen=True)
class Estimate:
    mean: float
    error: float  # the standard error; infinite if the observations cannot show one
    freedom: float  # its degrees of freedom
    count: int  # of independent observations

    def reach(self, level: float) -> float:
        """How far the true mean may lie to one side. It is further with a chance of `level`."""
        if not math.isfinite(self.error):
            return math.inf
        return float(-stdtrit(self.freedom, level) * self.error)


_UNKNOWN = Estimate(math.nan, math.inf, 0.0, 0)


class Design:
    """Which observations are independent, and which belong together.

    A *stratum* is a grid at one load level. Its independent *samples* are its scenarios, or else
    its repetitions.
    """

    def __init__(self, observations: pd.DataFrame) -> None:
        """With the columns `base_case`, `level` and `sample`, and one row for each observation."""
        self._sample = observations.groupby(["level", "sample"]).ngroup().to_numpy()
        of_samples = observations.groupby(self._sample).first()
        self._stratum = pd.factorize(of_samples.level)[0]
        self._grid, grids = pd.factorize(of_samples.base_case.groupby(self._stratum).first())
        self.grids: list[str] = grids.tolist()
        self.grid_of = self._grid[self._stratum][self._sample]  # each observation's
        self.stratum_of = self._stratum[self._sample]

    def estimate(self, values: np.ndarray, least_variance: float = 0.0) -> Estimate:
        """Of the mean over grids. A value that is NaN is left out."""
        is_known = ~np.isnan(values)
        if not is_known.any():
            return _UNKNOWN
        repeats = np.bincount(self._sample[is_known], minlength=len(self._stratum))
        sums = np.bincount(self._sample[is_known], values[is_known], len(self._stratum))
        samples = sums[repeats > 0] / repeats[repeats > 0]
        strata, stratum = np.unique(self._stratum[repeats > 0], return_inverse=True)
        sizes = np.bincount(stratum)
        means = np.bincount(stratum, samples) / sizes
        squares = np.bincount(stratum, (samples - means[stratum]) ** 2)
        grid = self._grid[strata]
        weights = 1 / (np.bincount(grid)[grid] * len(set(grid.tolist())))

        # Each part of the mean's variance, with its degrees of freedom.
        several = sizes > 1
        variances = np.maximum(
            squares[several] / (sizes[several] - 1), least_variance / sizes[several]
        )
        parts, freedoms = weights[several] ** 2 * variances / sizes[several], sizes[several] - 1.0
        if len(single := means[~several]):
            # One sample shows no noise. The spread among such strata is at least as large.
            if len(single) > 1:
                variance, freedom = (
                    max(single.var(ddof=1), least_variance / len(single)),
                    len(single) - 1.0,
                )
            elif several.any():
                variance, freedom = variances.max(), freedoms[variances.argmax()]
            else:
                return Estimate(float(single[0]), math.inf, 0.0, 1)
            parts = np.append(parts, variance * (weights[~several] ** 2).sum())
            freedoms = np.append(freedoms, freedom)
        total = parts.sum()
        # Welch and Satterthwaite's degrees of freedom.
        freedom = total**2 / (parts**2 / freedoms).sum() if total > 1e-100 else freedoms.sum()
        return Estimate(float(weights @ means), math.sqrt(total), float(freedom), len(samples))


def can_show(estimate: Estimate, level: float) -> bool:
    """With so few samples, all could fall on one side by chance, whatever their spread suggests."""
    return 0.5**estimate.count <= level


def mean_over_grids(cells: pd.DataFrame, values: pd.Series) -> pd.Series:
    """By label."""
    return values.groupby([cells.label, cells.base_case]).mean().groupby(level=0).mean()


def quantiles_over_grids(
    cells: pd.DataFrame, values: pd.Series, shares: Sequence[float]
) -> np.ndarray:
    """Of one format's cells. With one cell for each grid, a share of 0.5 gives the plain median."""
    numbers = values.to_numpy(float)
    order = np.argsort(numbers, kind="stable")[: np.count_nonzero(~np.isnan(numbers))]
    if not len(order):
        return np.full(len(shares), math.nan)
    grid = pd.factorize(cells.base_case.to_numpy()[order])[0]
    weights = 1 / np.bincount(grid)[grid]  # so that those of each grid add up to 1
    places = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp(shares, places, numbers[order])
