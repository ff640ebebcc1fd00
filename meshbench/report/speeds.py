"""Which formats the runs show to be faster than which.

Two formats are compared on the rounds that they share: one case, in one row order, in one command.
Wilcoxon's signed-rank test is applied to the logarithms of their time ratios, so a slow spell hits
both alike, and an outlier counts as one round. The level is divided among all pairs, both
directions, and every look that the sweep could have stopped at.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np
import pandas as pd

FALSE_CLAIM_RATE = 0.05
FAILURE_FACTOR = 10
NARROW = 0.1  # the width of an interval of log ratios, so about ±5%

# The first repetition takes the formats in a fixed order, whose effect must not pass for speed.
_ORDER_EFFECT, _LEAST_MARGIN = 0.2, 0.01
_EXACT_UP_TO = 100  # rounds; beyond that the normal approximation, which errs on the safe side


@dataclass(frozen=True)
class Ratio:
    """Of two formats' times: Hodges and Lehmann's estimate, and its interval."""

    estimate: float
    low: float
    high: float


def charged_times(runs: pd.DataFrame) -> pd.Series:
    """A failure counts as much slower than any success on its case. NaN if there is none."""
    solved = runs.total_s.where(runs.solved)
    slowest = solved.groupby(runs.case).transform("max")
    return solved.fillna(np.fmax(runs.timeout_s, FAILURE_FACTOR * slowest)).where(slowest.notna())


class Speeds:
    def __init__(self, runs: pd.DataFrame, labels: list[str]) -> None:
        self.labels = labels
        keys = runs[["case", "repetition", "sitting", "cpu"]].fillna(0)
        rounds = keys.groupby(list(keys)).ngroup().to_numpy()
        self._logs = {label: np.full(rounds.max() + 1, np.nan) for label in labels}
        self._failed = {label: np.zeros(rounds.max() + 1, dtype=bool) for label in labels}
        logs = np.log(charged_times(runs).clip(lower=1e-6)).to_numpy(float)
        for label, at in runs.groupby("label").indices.items():
            self._logs[label][rounds[at]] = logs[at]
            self._failed[label][rounds[at]] = ~runs.solved.to_numpy()[at]
        self.pairs = math.comb(len(labels), 2)
        looks = max(runs.looks.fillna(1).max(), 1)
        self._level = FALSE_CLAIM_RATE / (2 * max(self.pairs, 1) * looks)
        self._margin = max(_ORDER_EFFECT / runs.repetition.nunique(), _LEAST_MARGIN)

    @cached_property
    def faster(self) -> list[tuple[str, str]]:
        """Winners and losers."""
        return [
            pair
            for first, second in combinations(self.labels, 2)
            for pair in ((first, second), (second, first))
            if self._is_faster(*pair)
        ]

    def ratio(self, label: str, to: str) -> Ratio:
        """The interval is unbounded where the rounds are too few."""
        if label == to:
            return Ratio(1.0, 1.0, 1.0)
        differences = self._differences(label, to)
        if not len(differences):
            return Ratio(math.nan, 0.0, math.inf)
        averages, beyond = math.comb(len(differences) + 1, 2), self._critical(differences)
        middle = sum(_average(differences, (averages + odd) // 2) for odd in (1, 2)) / 2
        if beyond < 0:
            return Ratio(math.exp(middle), 0.0, math.inf)
        low, high = _average(differences, beyond + 1), _average(differences, averages - beyond)
        return Ratio(*np.exp([middle, low - self._margin, high + self._margin]).tolist())

    def is_narrow(self) -> bool:
        """Whether more runs would say little: each interval is short, or short beside its ratio."""
        ratios = (self.ratio(*pair) for pair in combinations(self.labels, 2))
        return all(
            math.isnan(each.estimate)
            or (each.low > 0 and math.log(each.high / each.low) <= _allowed_width(each))
            for each in ratios
        )

    def _differences(self, first: str, second: str) -> np.ndarray:
        """Sorted. A round in which both failed says nothing."""
        differences = self._logs[first] - self._logs[second]
        both_failed = self._failed[first] & self._failed[second]
        return np.sort(differences[~np.isnan(differences) & ~both_failed])

    def _critical(self, differences: np.ndarray) -> int:
        return _critical_rank_sum(len(differences), self._level)

    def _is_faster(self, first: str, second: str) -> bool:
        differences = self._differences(first, second)
        # Ranks forgive a few failures, however dear. The mean does not.
        if differences.sum() >= 0:
            return False
        return _averages_from(differences, -self._margin) <= self._critical(differences)


def _allowed_width(ratio: Ratio) -> float:
    return max(NARROW, abs(math.log(ratio.estimate)) / 2)


def _averages_from(ordered: np.ndarray, level: float) -> int:
    """How many averages of two values reach a level. It is the signed-rank sum about that level."""
    partners = np.maximum(np.searchsorted(ordered, 2 * level - ordered), np.arange(len(ordered)))
    return int((len(ordered) - partners).sum())


def _average(ordered: np.ndarray, place: int) -> float:
    """The one at a place, from 1, among all averages of two values, without listing them."""
    low, high, reaching = ordered[0], ordered[-1], math.comb(len(ordered) + 1, 2) - place + 1
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if _averages_from(ordered, middle) >= reaching else (low, middle)
    return float(low + high) / 2


@cache
def _critical_rank_sum(count: int, level: float) -> int:
    """The largest sum of positive ranks that is significant, or -1 if none is."""
    if 0.5**count > level:
        return -1
    from scipy.stats import wilcoxon

    def p_value(rank_sum: int) -> float:
        ranks = -np.arange(1.0, count + 1)
        for rank in range(count, 0, -1):
            if rank <= rank_sum:
                ranks[rank - 1], rank_sum = rank, rank_sum - rank
        method = "exact" if count <= _EXACT_UP_TO else "approx"
        return wilcoxon(ranks, alternative="less", method=method).pvalue

    sums = range(math.comb(count + 1, 2) // 2)
    return bisect_left(sums, True, key=lambda rank_sum: p_value(rank_sum) > level) - 1
