"""Which formats the runs show to be faster than which, and the ranking that follows.

A claim is about a format's *typical time*: its geometric mean on each grid, and then over the
grids. Two formats are compared on the rounds that they share. A round is one point, in one row
order, in one invocation, so a slow spell of the machine hits both alike.

A user's model is built row by row, which is slower than the built-in formats' way and says nothing
of its equations. So between the two kinds, only the time in the solver counts.
"""

import math
import warnings
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
import pandas as pd

from meshbench.common.traits import METHOD, Kind
from meshbench.results.analysis.estimates import FALSE_CLAIM_RATE, Design, mean_over_grids

FAILURE_FACTOR = 10
NARROW = 0.1  # the width of an interval of log ratios, so about ±5%
_STRAY = 0.3  # how far a run's log time counts from the expected, unless the point is noisier

_WIDEST_REACH = math.log(1000)  # an interval beyond this factor says nothing
# A first round takes the formats in a fixed order, whose effect must not pass for speed.
_ORDER_EFFECT, _LEAST_MARGIN = 0.2, 0.01

# How a format's model is built. A method or another program is one call, and only that is timed.
BY_EQUATION, BY_ROW, IN_ITS_CALL = "by equation", "by row", "in its call"
WHOLE, SOLVER = "total_s", "solve_s"  # the clocks
# A solve is short, so the building just before it sways it, through the caches and the scheduler.
_BUILD_EFFECT = 1.1


@dataclass(frozen=True)
class Ratio:
    """The ratio of two formats' typical times, with its interval."""

    estimate: float
    low: float
    high: float


def ways_to_build(runs: pd.DataFrame) -> pd.Series:
    """How each run's format is built. A run that failed early does not tell, but the others do."""
    is_one_call = (runs.kind == Kind.REFERENCE) | (runs.family == METHOD)
    is_one_call |= runs.solved & runs.solve_s.isna()
    found = [each.groupby(runs.label).transform("any") for each in (is_one_call, runs.by_row == 1)]
    return pd.Series(np.select(found, [IN_ITS_CALL, BY_ROW], BY_EQUATION), runs.index)


def charged_times(runs: pd.DataFrame, clock: str = WHOLE) -> pd.Series:
    """Each run's time. A failure is far slower than its point's successes, and NaN without any."""
    slowest = runs.total_s.where(runs.solved).groupby(runs.case).transform("max")
    of_a_failure = np.fmax(runs.timeout_s, FAILURE_FACTOR * slowest)
    return runs[clock].where(runs.solved, of_a_failure).where(slowest.notna())


class Speeds:
    def __init__(
        self,
        runs: pd.DataFrame,
        labels: list[str],
        shown: list[str] | None = None,
        ways_to_choose: int = 1,
    ) -> None:
        """Claims are made of the `shown` labels, and corrected for the pairs of all of them.

        Another tool's answers were not timed here, so they are left out.
        """
        untimed = set(runs.label[runs.self_reported == 1])
        self.labels = [x for x in (labels if shown is None else shown) if x not in untimed]
        self._built = runs.groupby("label").built.first().to_dict()
        runs, labels = runs[runs.self_reported != 1], [x for x in labels if x not in untimed]
        self.pairs = math.comb(len(self.labels), 2)
        self._comparisons = max(math.comb(len(labels), 2), 1) * ways_to_choose
        self._ratios: dict[tuple[str, str, str, str], Ratio] = {}
        keys = runs[["case", "repetition", "sitting", "cpu"]].fillna(0)
        round_of = keys.groupby(list(keys)).ngroup().to_numpy()
        of_a_round = ["case", "base_case", "level", "scenario", "sample", "repetition"]
        rounds = runs.groupby(round_of)[of_a_round].first()
        is_scenario = rounds.scenario != ""
        row_order = rounds.repetition.astype(str).mask(is_scenario, "")
        self._has_spread = len(rounds) > 1  # one round shows no difference, so none is looked for
        self._design = Design(rounds.assign(sample=rounds["sample"] + "#" + row_order))

        places = pd.Index(labels).get_indexer(runs.label), round_of
        has_a_cause = np.zeros((len(labels), len(rounds)), dtype=bool)
        has_a_cause[places] = ~runs.solved | (runs.retries > 0)
        point_of = pd.factorize(rounds.case)[0]
        self._logs, self._typical = {}, {}  # by clock, and then by label
        for clock in (WHOLE, SOLVER) if BY_ROW in self._built.values() else (WHOLE,):
            logs = np.full(has_a_cause.shape, np.nan)
            logs[places] = np.log(charged_times(runs, clock).clip(lower=1e-6))
            typical = np.where(has_a_cause, logs, _without_strays(logs, point_of))
            self._logs[clock] = dict(zip(labels, logs, strict=True))
            self._typical[clock] = dict(zip(labels, typical, strict=True))

        # Bonferroni: the chance of a false claim is shared by both sides of all pairs' intervals,
        # at each stopping check of `--repeat auto`.
        stopping_checks = max(runs.looks.fillna(1).max(), 1) if len(runs) else 1
        self._alpha = FALSE_CLAIM_RATE / (2 * self._comparisons * stopping_checks)
        in_fixed_order = ((rounds.repetition == 1) & ~is_scenario).sum() / max(len(rounds), 1)
        self._margin = max(_ORDER_EFFECT * in_fixed_order, _LEAST_MARGIN)

    def typical_time(self, label: str, clock: str = WHOLE) -> float:
        if label not in self._typical[clock]:
            return math.nan
        return math.exp(self._design.estimate(self._typical[clock][label]).mean)

    def built(self, way: str) -> list[str]:
        return [label for label in self.labels if self._built.get(label) == way]

    def clock(self, label: str, other: str) -> str:
        """The time by which two formats are compared."""
        ways = {self._built.get(label), self._built.get(other)}
        return SOLVER if ways == {BY_EQUATION, BY_ROW} else WHOLE

    def _clocks(self, winner: str, loser: str) -> tuple[str, str]:
        """The time of each, in a claim that the first is faster.

        A call has no solver's time, but must not win by a model's slow building. So it wins only
        if it is over before that model's solver is.
        """
        if (self._built.get(winner), self._built.get(loser)) == (IN_ITS_CALL, BY_ROW):
            return WHOLE, SOLVER
        return self.clock(winner, loser), self.clock(winner, loser)

    @cached_property
    def faster(self) -> list[tuple[str, str]]:
        """The pairs of a winner and a loser that the runs tell apart."""
        found = []
        for first, second in combinations(self.labels, 2) if self._has_spread else ():
            ratio = self.ratio(first, second)
            pair = (first, second) if ratio.high < 1 else (second, first)
            if (ratio.high < 1 or ratio.low > 1) and self._holds_with_all_strays(*pair):
                found.append(pair)
        return found

    def not_slower(self, labels: list[str]) -> list[str]:
        """Those of some formats that are not shown to be slower than another of them."""
        losers = {loser for winner, loser in self.faster if winner in labels}
        # Pairs that share different rounds may beat each other in a circle.
        return [label for label in labels if label not in losers] or labels

    def ratio(self, label: str, to: str) -> Ratio:
        """A label's time over another's. The interval is unbounded if the rounds are too few."""
        if label not in self._typical[WHOLE] or to not in self._typical[WHOLE]:
            return Ratio(math.nan, 0.0, math.inf)
        if label == to:
            return Ratio(1.0, 1.0, 1.0)
        # Each end is one claim: that `to` is at least so much faster, and that `label` is.
        low = self._ratio(label, to, *self._clocks(to, label)[::-1]).low
        high = self._ratio(label, to, *self._clocks(label, to)).high
        estimate = self._on_one_clock(label, to).estimate
        if self.clock(label, to) == SOLVER:
            low, high = low / _BUILD_EFFECT, high * _BUILD_EFFECT
        return Ratio(estimate, min(low, estimate), max(high, estimate))

    def _on_one_clock(self, label: str, to: str) -> Ratio:
        return self._ratio(label, to, self.clock(label, to), self.clock(label, to))

    def _ratio(self, label: str, to: str, clock: str, its_clock: str) -> Ratio:
        if (key := (label, to, clock, its_clock)) not in self._ratios:
            logs = self._typical[clock][label] - self._typical[its_clock][to]
            ratio = self._ratios[key] = self._estimate_ratio(logs)
            low = 1 / ratio.high
            high = 1 / ratio.low if ratio.low else math.inf
            self._ratios[to, label, its_clock, clock] = Ratio(1 / ratio.estimate, low, high)
        return self._ratios[key]

    def _estimate_ratio(self, logs: np.ndarray) -> Ratio:
        estimate = self._design.estimate(logs)
        reach = estimate.reach(self._alpha) + self._margin
        if not (estimate.has_enough_samples(self._alpha) and reach < _WIDEST_REACH):
            return Ratio(math.exp(estimate.mean), 0.0, math.inf)
        return Ratio(*np.exp(estimate.mean + np.array([0, -reach, reach])).tolist())

    def is_as_fast(self, label: str, other: str) -> bool:
        """Whether it is shown to be no more than a little slower."""
        return self._has_spread and self.ratio(label, other).high <= 1 + NARROW

    def is_narrow(self) -> bool:
        """Whether more runs would say little: each interval is short, or short beside its ratio."""
        ratios = (self._on_one_clock(*pair) for pair in combinations(self.labels, 2))
        return all(
            math.isnan(each.estimate)
            or (each.low > 0 and math.log(each.high / each.low) <= _allowed_width(each))
            for each in ratios
        )

    def _holds_with_all_strays(self, winner: str, loser: str) -> bool:
        """A format's slow runs may be its own, and no accident of the machine."""
        clock, its_clock = self._clocks(winner, loser)
        estimate = self._design.estimate(self._logs[clock][winner] - self._logs[its_clock][loser])
        # A second hurdle, so its alpha need not shrink with the pairs as far as the first's.
        return estimate.mean + estimate.reach(max(0.02 / self._comparisons, 0.005)) < 0


def _allowed_width(ratio: Ratio) -> float:
    return max(NARROW, abs(math.log(ratio.estimate)) / 2)


def _without_strays(logs: np.ndarray, point_of: np.ndarray) -> np.ndarray:
    """Each log time is held near what its format and its round lead one to expect.

    Otherwise one run that the machine has stalled would outweigh dozens of others. Only the same
    point's repetitions say what to expect, as another scenario may truly be far harder.
    """
    cleaned = logs.copy()
    for point in np.flatnonzero(np.bincount(point_of) >= 3):
        own = logs[:, point_of == point]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a format may have no time here
            of_round = np.nanmedian(own - np.nanmedian(own, axis=1, keepdims=True), axis=0)
            expected = of_round + np.nanmedian(own - of_round, axis=1, keepdims=True)
            # For normal noise, 1.48 median distances are one standard deviation.
            deviation = 1.48 * np.nanmedian(abs(own - expected))
        most = np.fmax(_STRAY, 3 * deviation)
        cleaned[:, point_of == point] = np.clip(own, expected - most, expected + most)
    return cleaned


def rank_formats(cells: pd.DataFrame, labels: pd.DataFrame, speeds: Speeds) -> pd.DataFrame:
    """The formats by the share of points that they solve, and then by typical time.

    `cells` has the points on which formats are compared. All grids weigh the same.
    """

    def count(values: pd.Series) -> pd.Series:
        return values.groupby(cells.label).sum().reindex(labels.index, fill_value=0).astype(int)

    ranking = labels.assign(
        solved=count(cells.solved),
        tried=count(cells.case.notna()),
        verified=count(cells.verified),
        restored=count(cells.restored_cost.notna()),
        rate=mean_over_grids(cells, cells.solved).round(12),
        restored_rate=mean_over_grids(cells, cells.restored_cost.notna()).round(12),
        time=[speeds.typical_time(label) for label in labels.index],
    ).fillna({"rate": 0.0, "restored_rate": 0.0})
    best = ranking.sort_values(["rate", "time"], ascending=[False, True]).index
    first = next(iter(_winners_first(best[best.isin(speeds.labels)], ranking, speeds)), best[0])
    ratios = [astuple(speeds.ratio(label, first)) for label in ranking.index]
    ranking[["ratio", "low", "high"]] = ratios
    ranking.loc[ranking.is_invalid, ["ratio", "low", "high"]] = math.nan
    ranking["clock"] = [speeds.clock(label, first) for label in ranking.index]
    ranking["is_fastest"] = ranking.index == first
    keys = ["is_invalid", "rate", "ratio"]
    ranking = ranking.sort_values(keys, ascending=[True, False, True], kind="stable")
    ranking = ranking.loc[_winners_first(ranking.index, ranking, speeds)]
    ranking["time"] = ranking.time.where(ranking.solved > 0)
    # A rank rests on time, so another tool's answers have none. Nor has an invalid relaxation.
    faster, timed = set(speeds.faster), ranking[ranking.index.isin(speeds.labels)]
    ranks = dict(zip(timed.index, _ranks(timed, faster), strict=True))
    return ranking.assign(rank=pd.Series(map(ranks.get, ranking.index), ranking.index, object))


def _winners_first(order: pd.Index, ranking: pd.DataFrame, speeds: Speeds) -> list[str]:
    """Keep the order, but put no format above one that solves as much and is shown to be faster.

    Times alone could, as not all pairs are compared by the same clock.
    """
    rate, faster, left, placed = ranking.rate.to_dict(), set(speeds.faster), list(order), []
    while left:
        peers = [label for label in left if rate[label] == rate[left[0]]]
        unbeaten = (b for b in peers if not any((a, b) in faster for a in peers))
        placed.append(next(unbeaten, left[0]))
        left.remove(placed[-1])
    return placed


def _ranks(ranking: pd.DataFrame, faster: set[tuple[str, str]]) -> list[int]:
    """A new rank begins only where all formats above are better than all from there on."""
    order, rate, ranks = ranking.index.tolist(), ranking.rate.to_dict(), list[int]()
    for place in range(len(order)):
        pairs = product(order[:place], order[place:])
        is_clear = all(rate[a] > rate[b] or (a, b) in faster for a, b in pairs)
        ranks.append(place + 1 if is_clear else ranks[-1])
    return ranks
