"""Means over grids that weigh each grid equally, with their uncertainty.

The grids of a sweep are fixed, and a format's advantage may differ from one to the next. So only
the variation within a grid counts as noise: that between its repetitions, or between its scenarios.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtr, stdtrit

FALSE_CLAIM_RATE = 0.05

_MISS = 1e300  # stands for infinity where values are interpolated
_TINY = 1e-100  # avoids 0 / 0 where no value varies


@dataclass(frozen=True)
class Estimate:
    mean: float
    error: float  # the standard error; infinite if the observations cannot show one
    freedom: float  # its degrees of freedom
    count: int  # of independent observations

    def reach(self, alpha: float) -> float:
        """How far the true mean may lie to one side. It lies further with the chance `alpha`."""
        if not math.isfinite(self.error):
            return math.inf
        return float(-stdtrit(self.freedom, alpha) * self.error)

    def has_enough_samples(self, alpha: float) -> bool:
        """Whatever their spread, n samples all fall on one side with a chance of 2⁻ⁿ."""
        return 0.5**self.count <= alpha


class Design:
    """Which observations are independent, and which belong together.

    A *stratum* is a grid at one load level. A *sample* is one set of random numbers, such as a draw
    or a row order. Strata that have the same samples, as the levels of a grid do, form a *block*.
    They may err together, so only different samples count as independent.
    """

    def __init__(self, observations: pd.DataFrame) -> None:
        """Each row is an observation, with the columns `base_case`, `level` and `sample`."""
        stratum_of, levels = pd.factorize(observations.level)
        self._grid = np.zeros(len(levels), dtype=int)
        self._grid[stratum_of] = pd.factorize(observations.base_case)[0]

        # The observations of one stratum in one sample, such as a draw's repetitions, are a cell.
        sample_of, samples = pd.factorize(observations["sample"])
        cells, self._cell_of = np.unique([stratum_of, sample_of], axis=1, return_inverse=True)
        self._stratum, self._sample = cells
        # The blocks are the components of a graph that joins each stratum to its samples.
        nodes = len(levels) + len(samples)
        links = np.ones(len(self._sample)), (self._stratum, len(levels) + self._sample)
        blocks = connected_components(coo_array(links, shape=(nodes, nodes)), directed=False)[1]
        self._block = blocks[: len(levels)]

    def estimate(self, values: np.ndarray) -> Estimate:
        """Estimate the mean over grids from a value for each observation. NaN is left out."""
        is_known = ~np.isnan(values)
        if not is_known.any():
            return Estimate(math.nan, math.inf, 0.0, 0)
        cells, cell_of = np.unique(self._cell_of.ravel()[is_known], return_inverse=True)
        values = np.bincount(cell_of, values[is_known]) / np.bincount(cell_of)
        strata, stratum = np.unique(self._stratum[cells], return_inverse=True)
        sample = np.unique(self._sample[cells], return_inverse=True)[1]
        # All grids weigh the same, and so do the strata of one grid.
        grid = self._grid[strata]
        weights = 1 / (np.bincount(grid)[grid] * len(set(grid.tolist())))
        return _weighted_mean(values, stratum, sample, weights, self._block[strata])


def _weighted_mean(
    x: np.ndarray, stratum: np.ndarray, sample: np.ndarray, w: np.ndarray, block: np.ndarray
) -> Estimate:
    """Estimate Σ w[h] · mean[h] over the strata h, with its standard error.

    Each cell has a value `x`, a `stratum` and a `sample`. Each stratum has a weight `w`, a `block`,
    and n[h] cells with the variance s²[h]. The estimate's variance is a sum of independent parts:
    one for each block, and one for all strata that have a single sample.
    """
    n = np.bincount(stratum)
    means = np.bincount(stratum, x) / n
    mean, count = float(w @ means), int(sample.max()) + 1
    has_several = n > 1
    stratum_freedom = np.maximum(n - 1, 1)  # ν[h] = n[h] − 1, but never a zero to divide by
    residuals = x - means[stratum]
    variances = np.bincount(stratum, residuals**2) / stratum_freedom

    # Sample j has the influence u[j] = Σ w[h] · (x[h, j] − mean[h]) / √(n[h] · ν[h]), summed over
    # its strata. A block's part is Σ u[j]². For one stratum, that is the usual w² · s² / n.
    influence = np.bincount(sample, residuals * (w / np.sqrt(n * stratum_freedom))[stratum])
    block_of_sample = np.zeros(count, dtype=int)
    block_of_sample[sample] = block[stratum]
    is_measured = np.bincount(block, has_several) > 0
    parts = np.bincount(block_of_sample, influence**2)[is_measured]

    # A block has the degrees of freedom of those strata that its error mostly comes from. With the
    # standard errors e[h] = w[h] · √(s²[h] / n[h]), they are Σ e[h] / Σ (e[h] / ν[h]).
    errors = w * np.sqrt(variances / n) + _TINY * has_several
    sums = np.bincount(block, errors)[is_measured]
    freedoms = sums / np.bincount(block, errors / stratum_freedom)[is_measured]

    covariance = 0.0
    if not has_several.all():
        # A stratum with a single sample shows no noise. Let v[j] = Σ w[h] over such strata of
        # sample j. Their part is σ² · Σ v[j]², where σ² is the variance among those samples'
        # means, which is at least that of the noise, or else the largest s²[h].
        single_weights = np.where(has_several, 0, w)[stratum]
        v = np.bincount(sample, single_weights)
        single_means = np.bincount(sample, single_weights * x)[v > 0] / v[v > 0]
        if len(single_means) > 1:
            variance, freedom = single_means.var(ddof=1), len(single_means) - 1
        elif has_several.any():
            noisiest = np.where(has_several, variances, -1).argmax()
            variance, freedom = variances[noisiest], stratum_freedom[noisiest]
        else:
            return Estimate(mean, math.inf, 0.0, count)
        parts, freedoms = np.append(parts, variance * (v @ v)), np.append(freedoms, freedom)
        # At worst, such a sample errs in step with itself in its other strata: 2σ · Σ v[j] |u[j]|.
        covariance = 2 * math.sqrt(variance) * float(v @ abs(influence))

    # Welch and Satterthwaite give the sum (Σ part)² / Σ (part² / ν) degrees of freedom.
    total = parts.sum()
    freedom = total**2 / (parts**2 / freedoms).sum() if total > _TINY else freedoms.sum()
    return Estimate(mean, math.sqrt(total + covariance), float(freedom), count)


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
    return values.groupby([cells.label, cells.base_case]).mean().groupby("label").mean()


def medians_over_grids(cells: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Each label's median, in which every grid weighs the same."""
    grids, numbers = cells.base_case.to_numpy(), values.to_numpy(float)
    medians = {
        label: _quantiles(grids[rows], numbers[rows], [0.5])[0]
        for label, rows in cells.groupby("label").indices.items()
    }
    return pd.Series(medians, dtype=float)


def quantiles_over_grids(
    cells: pd.DataFrame, values: pd.Series, shares: Sequence[float]
) -> np.ndarray:
    """The quantiles of one format's values. With one value a grid, 0.5 gives the plain median."""
    return _quantiles(cells.base_case.to_numpy(), values.to_numpy(float), shares)


def _quantiles(grids: np.ndarray, numbers: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    order = np.argsort(numbers, kind="stable")[: np.count_nonzero(~np.isnan(numbers))]
    if not len(order):
        return np.full(len(shares), math.nan)
    grid = pd.factorize(grids[order])[0]
    weights = 1 / np.bincount(grid)[grid]  # so that those of each grid add up to 1
    places = (np.cumsum(weights) - weights / 2) / weights.sum()
    found = np.interp(np.round(shares, 12), places.round(12), np.minimum(numbers[order], _MISS))
    return np.where(found > math.sqrt(_MISS), math.inf, found)


def quantile_interval(cells: pd.DataFrame, values: pd.Series, share: float) -> np.ndarray:
    """Two of the values that have a quantile between them with 95% confidence, whatever their
    distribution. An end is NaN if the samples are too few to have one."""
    grids, numbers = cells.base_case.to_numpy(), values.to_numpy(float)
    if not (is_known := ~np.isnan(numbers)).any():
        return np.full(2, math.nan)
    # Unequal weights are worth fewer samples than there are.
    grid, sample = (pd.factorize(each[is_known])[0] for each in (grids, cells["sample"].to_numpy()))
    weights = np.bincount(sample, 1 / np.bincount(grid)[grid])
    count = int(weights.sum() ** 2 / (weights**2).sum() + 1e-9)
    at_most = bdtr(np.arange(count + 1), count, share)  # the chance of so many below the quantile
    ranks = np.array(
        [np.sum(at_most < FALSE_CLAIM_RATE / 2), np.sum(at_most < 1 - FALSE_CLAIM_RATE / 2) + 1]
    )
    ends = _quantiles(grids, numbers, ((ranks - 0.5) / count).tolist())
    return np.where((ranks >= 1) & (ranks <= count), ends, math.nan)
