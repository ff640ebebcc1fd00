"""Means over grids that weigh each grid equally, with their uncertainty.

The grids of a sweep are fixed, and a format's advantage may differ from one to the next. So only
the variation within a grid counts as noise: that between its repetitions, or between its scenarios.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtr, stdtrit

FALSE_CLAIM_RATE = 0.05

_MISS = 1e300  # stands for infinity where values are interpolated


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

    A *stratum* is a grid at one load level. A *sample* is one set of random numbers, such as a draw
    or a row order. Strata that have the same samples, as the levels of a grid do, form a *block*.
    They may err together, so only different samples count as independent.
    """

    def __init__(self, observations: pd.DataFrame) -> None:
        """With the columns `base_case`, `level` and `sample`, and one row for each observation."""
        self.stratum_of, levels = pd.factorize(observations.level)
        self._grid = np.zeros(len(levels), dtype=int)
        self._grid[self.stratum_of] = pd.factorize(observations.base_case)[0]

        # The observations of one stratum in one sample, such as a draw's repetitions, are a cell.
        sample_of, samples = pd.factorize(observations["sample"])
        cells, self._cell_of = np.unique([self.stratum_of, sample_of], axis=1, return_inverse=True)
        self._stratum, self._sample = cells
        nodes = len(levels) + len(samples)
        links = np.ones(len(self._sample)), (self._stratum, len(levels) + self._sample)
        blocks = connected_components(coo_array(links, shape=(nodes, nodes)), directed=False)[1]
        self._block = blocks[: len(levels)]

    def estimate(self, values: np.ndarray) -> Estimate:
        """Of the mean over grids. A value that is NaN is left out."""
        is_known = ~np.isnan(values)
        if not is_known.any():
            return _UNKNOWN
        cells, cell_of = np.unique(self._cell_of.ravel()[is_known], return_inverse=True)
        values = np.bincount(cell_of, values[is_known]) / np.bincount(cell_of)
        strata, stratum = np.unique(self._stratum[cells], return_inverse=True)
        sample = np.unique(self._sample[cells], return_inverse=True)[1]
        sizes = np.bincount(stratum)
        means = np.bincount(stratum, values) / sizes
        weights = _weights(self._grid[strata])
        layout = _Layout(stratum, sample, self._block[strata], sizes, weights)
        error, freedom = _error(layout, values, means)
        return Estimate(float(weights @ means), error, freedom, int(sample.max()) + 1)


def _weights(grid: np.ndarray) -> np.ndarray:
    """Of each stratum, from its grid. All grids weigh the same, and so do the strata of one."""
    return 1 / (np.bincount(grid)[grid] * len(set(grid.tolist())))


class _Layout(NamedTuple):
    stratum: np.ndarray  # of each cell
    sample: np.ndarray  # of each cell
    block: np.ndarray  # of each stratum
    sizes: np.ndarray  # of each stratum, in cells
    weights: np.ndarray  # of each stratum, in the mean


def _error(layout: _Layout, values: np.ndarray, means: np.ndarray) -> tuple[float, float]:
    """The mean's standard error, and its degrees of freedom after Welch and Satterthwaite.

    The mean's variance is a sum of independent parts: one for each block, and one for all the
    strata that have a single sample.
    """
    stratum, sample, block, sizes, weights = layout
    several, stratum_freedom = sizes > 1, np.maximum(sizes - 1, 1)
    residuals = values - means[stratum]
    variances = np.bincount(stratum, residuals**2) / stratum_freedom

    # A sample moves the mean by Σ weight · residual / √(n(n − 1)), over the strata that have it.
    scale = weights / np.sqrt(sizes * stratum_freedom)
    influence = np.bincount(sample, residuals * scale[stratum])
    block_of_sample = np.zeros(len(influence), dtype=int)
    block_of_sample[sample] = block[stratum]
    parts = np.bincount(block_of_sample, influence**2)
    # A block has the degrees of freedom of those strata that its error mostly comes from.
    shares = weights * np.sqrt(variances / sizes) + 1e-100 * several
    is_measured = np.bincount(block, several) > 0
    parts, of_shares = parts[is_measured], np.bincount(block, shares)[is_measured]
    freedoms = of_shares / np.bincount(block, shares / stratum_freedom)[is_measured]

    covariance = 0.0
    if not several.all():
        # One sample shows no noise. The spread among such samples is at least as large.
        single_weights = np.where(several, 0, weights)[stratum]
        weight = np.bincount(sample, single_weights)
        singles = np.bincount(sample, single_weights * values)[weight > 0] / weight[weight > 0]
        if len(singles) > 1:
            variance, freedom = singles.var(ddof=1), len(singles) - 1
        elif several.any():
            noisiest = np.where(several, variances, -1).argmax()
            variance, freedom = variances[noisiest], stratum_freedom[noisiest]
        else:
            return math.inf, 0.0
        parts = np.append(parts, variance * (weight @ weight))
        freedoms = np.append(freedoms, freedom)
        # At worst, such a sample errs in step with itself in its other strata.
        covariance = 2 * math.sqrt(variance) * float(weight @ abs(influence))
    total = parts.sum()
    freedom = total**2 / (parts**2 / freedoms).sum() if total > 1e-100 else freedoms.sum()
    return math.sqrt(total + covariance), float(freedom)


def can_show(estimate: Estimate, level: float) -> bool:
    """With so few samples, all could fall on one side by chance, whatever their spread suggests."""
    return 0.5**estimate.count <= level


def chance_of_lead(leads: np.ndarray) -> float:
    """At most how often the samples' leads would add up to so much, if each sign were a coin toss.

    This is Chernoff's bound on the p-value of the sign-flip test: Π (1 + exp(−t · lead)) / 2, for
    any t > 0. Errors have long tails, and one very large lead would blind a t-test to the others.
    """
    if not leads.sum() > 0:
        return 1.0
    t = np.geomspace(1, 1e7, 70)[:, None] / np.linalg.norm(leads)
    return math.exp((np.logaddexp(0, -t * leads) - math.log(2)).sum(axis=1).min())


def mean_over_grids(cells: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Each label's mean on each grid, averaged over the grids."""
    return values.groupby([cells.label, cells.base_case]).mean().groupby(level=0).mean()


def medians_over_grids(cells: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Each label's median, in which every grid weighs the same."""
    grids = cells[["base_case"]]
    medians = {
        label: quantiles_over_grids(grids.iloc[rows], values.iloc[rows], [0.5])[0]
        for label, rows in cells.groupby("label").indices.items()
    }
    return pd.Series(medians, dtype=float)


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
    found = np.interp(np.round(shares, 12), places.round(12), np.minimum(numbers[order], _MISS))
    return np.where(found > math.sqrt(_MISS), math.inf, found)


def quantile_interval(cells: pd.DataFrame, values: pd.Series, share: float) -> np.ndarray:
    """Two of the values that have a quantile between them with 95% confidence, whatever their
    distribution. An end is NaN if the samples are too few to have one."""
    cells = cells[values.notna()]
    if cells.empty:
        return np.full(2, math.nan)
    # Unequal weights are worth fewer samples than there are.
    weights = (
        (1 / cells.groupby("base_case").base_case.transform("size")).groupby(cells["sample"]).sum()
    )
    count = int(weights.sum() ** 2 / (weights**2).sum() + 1e-9)
    at_most = bdtr(np.arange(count + 1), count, share)  # the chance of so many below the quantile
    ranks = np.array(
        [np.sum(at_most < FALSE_CLAIM_RATE / 2), np.sum(at_most < 1 - FALSE_CLAIM_RATE / 2) + 1]
    )
    ends = quantiles_over_grids(cells, values.dropna(), ((ranks - 0.5) / count).tolist())
    return np.where((ranks >= 1) & (ranks <= count), ends, math.nan)
