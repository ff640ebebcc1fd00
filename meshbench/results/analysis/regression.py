"""The regression check: what got worse, got better or only changed between two folders."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshbench.common.columns import (
    COST,
    FIGURES,
    HIGHER,
    MISMATCH,
    OBJECTIVE,
    POWER_FLOW,
    PRICE,
    RESTORING,
    SHIFT,
    STORED,
    TIME,
    Column,
)
from meshbench.common.settings import Status
from meshbench.errors import InputError, suggestion
from meshbench.results.analysis.estimates import mean_over_grids
from meshbench.results.analysis.pairs import CELL, ONLY_NEW, ONLY_OLD, Pairs
from meshbench.results.analysis.points import FEASIBLE, INFEASIBLE, UNKNOWN
from meshbench.results.analysis.speeds import Speeds

WORSE, CHANGED, BETTER, SAME, NOT_COMPARED = "worse", "changed", "better", "same", "not compared"
EXIT_STATUS = {WORSE: 1, CHANGED: 1, BETTER: 0, SAME: 0, NOT_COMPARED: 2}

MEAN, WORST, TYPICAL = "mean", "worst", "typical"
# These count the points on which a format lacks a figure, is not solved, is shown to be an invalid
# relaxation, or was not run.
LACKING, MISSED, INVALID, NOT_RUN = COUNTS = "lacking", "missed", "invalid", "not run"

_NEAR_THE_LIMIT = 0.5  # a run that took this share of its time limit may time out by chance

# Of all times, only those that meshbench measures around a whole run make claims about speed.
_TIMES = (TIME.name, "feasible_s")
_TIME_TOLERANCE_PCT = 10.0

# The objective can change, but be neither better nor worse.
_KNOWN = {OBJECTIVE.name: OBJECTIVE} | {
    each.name: each for each in FIGURES if each.better and (each.unit != "s" or each.name in _TIMES)
}
_WORDS = {name: [name] for name in _KNOWN} | {
    "default": [name for name, each in _KNOWN.items() if each.is_checked and each.unit != "s"],
    "shift": [SHIFT.name],
    "mismatch": [MISMATCH.name],
    "violations": [name for name in _KNOWN if name.startswith(("violation", "own_", "pf_"))],
    "prices": [name for name, each in _KNOWN.items() if each.unit == PRICE],
    "bound": ["lower_bound"],
    "time": [TIME.name],
}


def chosen_figures(figures: Iterable[str], tolerances: Iterable[str]) -> dict[Column, float]:
    """Each chosen figure's tolerance, from the flags. That of a cost or time is in percent."""
    names = [name for word in ",".join(figures).split(",") for name in _names("--figures", word)]
    chosen = {_KNOWN[name]: _usual_tolerance(_KNOWN[name]) for name in names}
    for text in (part for each in tolerances for part in each.split(",")):
        word, _, number = text.partition("=")
        if not re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*", number):
            raise InputError(f"--tolerance {text}: name a figure and an amount, as in regret=0.01")
        if not (judged := set(_names("--tolerance", word)) & set(names)):
            raise InputError(f"--tolerance {word}: that figure is not judged; add it to --figures")
        chosen |= {_KNOWN[name]: float(number) for name in judged}
    return chosen


def _usual_tolerance(column: Column) -> float:
    if column.unit == "s":
        return _TIME_TOLERANCE_PCT
    return 100 * column.tolerance if column.unit == COST else column.tolerance


def _names(flag: str, word: str) -> list[str]:
    if names := _WORDS.get(word.strip().lower().replace("-", "_").replace(" ", "_")):
        return names
    near = suggestion(word, _WORDS) or f" Choose from {', '.join(_WORDS)}."
    raise InputError(f"{flag}: {word!r} is no figure that can be compared.{near}")


class TimeChange(NamedTuple):
    old: float  # the typical times
    new: float
    direction: int  # 1 if it is shown to be slower, and -1 if faster
    doubt: str = ""  # why no change could be shown


def _time_change(
    runs: pd.DataFrame, label: str, column: Column, tolerance_pct: float, claims: int
) -> TimeChange:
    """Whether a format's time changed. `runs` are the pairs of all formats.

    The machine may have been slower for one whole folder, and no number of repetitions shows that.
    So a change must pass the report's test twice: as measured, and divided by the *drift* of the
    other formats in the same rounds. A change that all formats share is never shown.
    """
    old, new = (runs[f"{column.name}_{side}"].clip(lower=1e-6) for side in ("old", "new"))
    runs = runs.assign(old=old, new=new, log_ratio=np.log(new / old)).dropna(subset="log_ratio")
    own, others = runs[runs.label == label], runs[runs.label != label]
    if own.empty:
        return TimeChange(np.nan, np.nan, 0, "it is missing or self-reported")
    a_round = ["case", "repetition", "sitting_old", "sitting_new"]
    drifts = others.groupby(a_round, dropna=False).log_ratio.median().rename("drift")
    controlled = own.merge(drifts.reset_index(), on=a_round)

    measured = _speeds(own, own.new, claims)
    times = measured.typical_time("old"), measured.typical_time("new")
    shared_by = own[["sharing_old", "sharing_new"]].fillna(1).max()
    if (own.cpu_old != own.cpu_new).any() or shared_by.nunique() > 1:
        return TimeChange(*times, 0, "the folders differ in their CPU or in --jobs")
    if controlled.empty:
        return TimeChange(*times, 0, "no second format shows how fast the machine was")
    relative = _speeds(controlled, controlled.new / np.exp(controlled.drift), claims)
    first, second = (_direction(each, 1 + tolerance_pct / 100) for each in (measured, relative))
    if first and first != second:
        return TimeChange(*times, 0, "all formats' times moved, so the machine may be the cause")
    if not measured.ratio("new", "old").low:
        return TimeChange(*times, 0, "there are too few runs; use --repeat 10 for both folders")
    return TimeChange(*times, first)


def _speeds(pairs: pd.DataFrame, new_times: pd.Series, claims: int) -> Speeds:
    """OLD and NEW as two formats of one invocation."""
    runs = pairs.rename(columns=lambda name: name.removesuffix("_new"))
    runs = runs.assign(sitting=1, cpu="")
    sides = [
        runs.assign(label="old", total_s=pairs.old),
        runs.assign(label="new", total_s=new_times),
    ]
    return Speeds(pd.concat(sides, ignore_index=True), ["old", "new"], ways_to_choose=claims)


def _direction(speeds: Speeds, factor: float) -> int:
    ratio = speeds.ratio("new", "old")
    return int(ratio.low > factor) - int(ratio.high < 1 / factor) if speeds.faster else 0


@dataclass(frozen=True, eq=False)
class Change:
    label: str
    column: Column | None  # None for points that are missed, show it to be invalid, or are not run
    statistic: str
    old: float
    new: float
    is_worse: bool
    points: int  # on which it rests
    run: pd.Series | None = None  # NEW's, on the point that moved furthest that way

    @property
    def severity(self) -> tuple[bool, int, float]:
        """Figures have different units, so a change counts as a share of the old value."""
        if self.column is None or self.statistic in COUNTS:
            return self.is_worse, COUNTS.index(self.statistic), abs(self.new - self.old)
        scale = max(abs(self.old), self.column.tolerance, 1e-12)
        return self.is_worse, -1, abs(self.new - self.old) / scale


@dataclass(frozen=True)
class RegressionCheck:
    """The changes between the paired runs of two folders, and the verdict on them."""

    pairs: Pairs
    figures: Mapping[Column, float]  # with their tolerances
    fails_on_change: bool

    @property
    def verdict(self) -> str:
        if self.worse:
            return WORSE
        # A format that both folders ran must not pass for want of any run to judge.
        unlike = self.pairs.left_out[~self.pairs.left_out.cause.isin([ONLY_OLD, ONLY_NEW])]
        if self.pairs.cells.empty or not unlike.label.isin(self.judged.label).all():
            return NOT_COMPARED
        if self.fails_on_change and self.differs:
            return CHANGED
        return BETTER if self.changes else SAME

    @property
    def differs(self) -> bool:
        """A run that NEW adds is no change, but one of OLD's that is not compared is."""
        loses_runs = (self.pairs.left_out.cause != ONLY_NEW).any()
        return bool(self.changes or len(self.changed_runs) or loses_runs)

    @cached_property
    def changed_runs(self) -> pd.DataFrame:
        """The cells with another status or objective in some pair, with the `old` and `new` one."""
        runs = self.pairs.runs[self.pairs.runs.label.isin(self.pairs.chosen)]
        # Below 1 $/h the tolerance is absolute, as a solver's is.
        size = runs.objective_old.abs().clip(lower=1)
        moved_pct = 100 * (runs.objective_new - runs.objective_old).abs() / size
        has_moved = moved_pct > self.figures.get(OBJECTIVE, np.inf)
        runs = runs[has_moved | (runs.status_old != runs.status_new)].drop_duplicates(CELL)
        old = runs.objective_old.where(runs.solved_old, runs.status_old)
        new = runs.objective_new.where(runs.solved_new, runs.status_new)
        return runs[CELL].assign(old=old, new=new)

    @cached_property
    def changes(self) -> list[Change]:
        """What got worse or better. The worst comes first."""
        found = [
            Change(label, None, NOT_RUN, 0, len(cells), True, len(cells))
            for label, cells in self.pairs.dropped.groupby("label", sort=False)
        ]
        columns = [each for each in self.figures if each.better and each.unit != "s"]
        columns = [each for each in columns if each not in self.unrecorded]
        for label, cells in self.judged.groupby("label", sort=False):
            found += self._misses(cells)
            found += _flaws(cells)
            solved = cells[cells.solved_old & cells.solved_new]
            for column in columns:
                if column.name == "lower_bound" and label in self.invalid.index:
                    continue  # it has none that counts
                if not solved[f"{column.name}_old"].equals(solved[f"{column.name}_new"]):
                    found += self._lacking(column, solved)
                    found += self._moves(label, column, solved)
        for (label, column), time in self.times.items():
            if time.direction:
                points = int((self.judged.label == label).sum())
                is_slower = time.direction > 0
                found.append(Change(label, column, TYPICAL, time.old, time.new, is_slower, points))
        found = [each for each in found if each.is_worse or each.label not in self.invalid.index]
        return sorted(found, key=lambda change: change.severity, reverse=True)

    @property
    def worse(self) -> list[Change]:
        return [change for change in self.changes if change.is_worse]

    @cached_property
    def invalid(self) -> pd.DataFrame:
        """For each relaxation that is invalid in NEW, a cell that shows it. None gets better."""
        return self.judged[self.judged.flaw_new != ""].groupby("label", sort=False).first()

    @cached_property
    def judged(self) -> pd.DataFrame:
        """An answer to a point that has no solution is neither good nor bad."""
        return self.pairs.cells[self.pairs.cells.point_class_new != INFEASIBLE]

    @cached_property
    def times(self) -> dict[tuple[str, Column], TimeChange]:
        columns = [column for column in self.figures if column.unit == "s"]
        labels, runs = self.judged.label.unique(), self.pairs.runs
        runs = runs[runs.case.isin(self.judged.case)]
        claims = len(labels) * len(columns)
        return {
            (label, column): _time_change(runs, label, column, self.figures[column], claims)
            for label in labels
            for column in columns
        }

    @cached_property
    def chance_timeouts(self) -> pd.Series:
        """For each judged cell, whether a time limit may have ended it on a slower machine."""
        cells = self.judged
        was_near = cells.total_s_old > _NEAR_THE_LIMIT * cells.timeout_s_new
        return cells.missed & (cells.status_new == Status.TIMEOUT) & was_near

    @cached_property
    def must_be_solved(self) -> pd.Series:
        """As in a report: the feasible points, or all if no run could show any to be."""
        is_any_feasible = (self.pairs.runs.point_class_new == FEASIBLE).any()
        return self.judged.point_class_new == (FEASIBLE if is_any_feasible else UNKNOWN)

    @cached_property
    def unrecorded(self) -> list[Column]:
        """The figures for which a folder has no column."""
        absent = STORED.keys() - (set(self.pairs.old.columns) & set(self.pairs.new.columns))
        return [column for column in self.figures if column.name in absent]

    def _misses(self, cells: pd.DataFrame) -> Iterator[Change]:
        cells = cells[(self.must_be_solved & ~self.chance_timeouts)[cells.index]]
        before = (cells.mended | (~cells.solved_old & ~cells.missed)).sum()
        yield from _counted(None, cells, before, cells.missed, cells.mended, MISSED)

    def _lacking(self, column: Column, cells: pd.DataFrame) -> Iterator[Change]:
        """Failing must not pay: a lost figure would otherwise only drop out of the mean."""
        cells = cells[self.must_be_solved[cells.index]] if column.step else cells
        old, new = (_fails_to_give(column, cells, side) for side in ("old", "new"))
        lost = new & cells[f"{column.name}_old"].notna()
        gained = old & cells[f"{column.name}_new"].notna()
        yield from _counted(column, cells, old.sum(), lost, gained, LACKING)

    def _moves(self, label: str, column: Column, cells: pd.DataFrame) -> Iterator[Change]:
        cells = cells.dropna(subset=[f"{column.name}_old", f"{column.name}_new"])
        if cells.empty:
            return
        old, new = cells[f"{column.name}_old"], cells[f"{column.name}_new"]
        # A figure that is not unique varies with the row order. What OLD gave too is no change.
        seen = self.pairs.old_range(column.name, cells)
        beyond = new.mask(new.between(seen["min"], seen["max"]), old)
        sign = -1 if column.better == HIGHER else 1
        old, new, beyond = (sign * column.size(each) for each in (old, new, beyond))
        grids = pd.DataFrame({"label": label, "base_case": cells.base_case_new})
        for statistic, of in (
            (WORST, np.max),
            (MEAN, lambda values: mean_over_grids(grids, values).iloc[0]),
        ):
            harm = of(beyond) - of(old)
            if abs(harm) > self.figures[column]:
                harms = (beyond - old).fillna(0) * np.sign(harm)
                is_new_worst = statistic == WORST and harm > 0
                run = _new_run(cells, (beyond if is_new_worst else harms).idxmax())
                values = float(sign * of(old)), float(sign * of(new))
                yield Change(label, column, statistic, *values, harm > 0, len(cells), run)


def _flaws(cells: pd.DataFrame) -> Iterator[Change]:
    """A constraint's fault is new or mended only if the other folder tested for it too."""
    old, new = cells.flaw_old != "", cells.flaw_new != ""
    lost = new & (cells.ac_tests_old.notna() | (cells.cut_off_new == "")) & (not old.any())
    gained = old & (cells.ac_tests_new.notna() | (cells.cut_off_old == "")) & (not new.any())
    yield from _counted(None, cells, old.sum(), lost, gained, INVALID)


def _fails_to_give(column: Column, cells: pd.DataFrame, side: str) -> pd.Series:
    """The format lacks the figure, and not because nobody asked for it or a time limit struck."""
    lacks = cells[f"{column.name}_{side}"].isna()
    if column.step == RESTORING:
        return lacks & ~cells[f"restored_status_{side}"].isin(["", Status.TIMEOUT])
    if column.step == POWER_FLOW:
        return lacks & (cells[f"pf_converged_{side}"] == 0)
    if column.unit == PRICE:
        return lacks & cells[f"has_optimal_prices_{side}"]
    return lacks


def _counted(
    column: Column | None,
    cells: pd.DataFrame,
    before: int,
    lost: pd.Series,
    gained: pd.Series,
    statistic: str,
) -> Iterator[Change]:
    """A gain on one point does not make up for a loss on another, so each is a change."""
    for moved, step in ((lost, 1), (gained, -1)):
        if moved.any():
            counts = int(before), int(before + step * moved.sum())
            run = _new_run(cells, moved.idxmax())
            yield Change(run.label, column, statistic, *counts, step > 0, len(cells), run)


def _new_run(cells: pd.DataFrame, index: int) -> pd.Series:
    return cells.loc[index].rename(lambda name: name.removesuffix("_new"))
