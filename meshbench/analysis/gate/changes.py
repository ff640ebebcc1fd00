"""What got worse, got better or only changed between two folders, and the verdict on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from meshbench.analysis.estimates import mean_over_grids
from meshbench.analysis.gate.figures import OBJECTIVE
from meshbench.analysis.gate.pairs import CELL, ONLY_NEW, ONLY_OLD, Pairs
from meshbench.analysis.gate.times import TimeChange, time_change
from meshbench.analysis.points import FEASIBLE, INFEASIBLE, UNKNOWN
from meshbench.terms.columns import HIGHER, POWER_FLOW, PRICE, RESTORING, STORED, Column
from meshbench.terms.settings import Status

WORSE, CHANGED, BETTER, SAME, NOT_COMPARED = "worse", "changed", "better", "same", "not compared"
EXIT_STATUS = {WORSE: 1, CHANGED: 1, BETTER: 0, SAME: 0, NOT_COMPARED: 2}

MEAN, WORST, TYPICAL = "mean", "worst", "typical"
# These count the points on which a format lacks a figure, is not solved, or was not run.
LACKING, MISSED, NOT_RUN = COUNTS = "lacking", "missed", "not run"

_NEAR_THE_LIMIT = 0.5  # a run that took this share of its time limit may time out by chance


@dataclass(frozen=True, eq=False)
class Change:
    label: str
    column: Column | None  # None for points that are missed or not run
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
class Gate:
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
            solved = cells[cells.solved_old & cells.solved_new]
            for column in columns:
                if not solved[f"{column.name}_old"].equals(solved[f"{column.name}_new"]):
                    found += self._lacking(column, solved)
                    found += self._moves(label, column, solved)
        for (label, column), time in self.times.items():
            if time.direction:
                points = int((self.judged.label == label).sum())
                is_slower = time.direction > 0
                found.append(Change(label, column, TYPICAL, time.old, time.new, is_slower, points))
        return sorted(found, key=lambda change: change.severity, reverse=True)

    @property
    def worse(self) -> list[Change]:
        return [change for change in self.changes if change.is_worse]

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
            (label, column): time_change(runs, label, column, self.figures[column], claims)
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
        yield from _counted(None, cells, before, cells.missed, cells.mended)

    def _lacking(self, column: Column, cells: pd.DataFrame) -> Iterator[Change]:
        """Failing must not pay: a lost figure would otherwise only drop out of the mean."""
        cells = cells[self.must_be_solved[cells.index]] if column.step else cells
        old, new = (_fails_to_give(column, cells, side) for side in ("old", "new"))
        lost = new & cells[f"{column.name}_old"].notna()
        gained = old & cells[f"{column.name}_new"].notna()
        yield from _counted(column, cells, old.sum(), lost, gained)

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
    column: Column | None, cells: pd.DataFrame, before: int, lost: pd.Series, gained: pd.Series
) -> Iterator[Change]:
    """A gain on one point does not make up for a loss on another, so each is a change."""
    statistic = LACKING if column else MISSED
    for moved, step in ((lost, 1), (gained, -1)):
        if moved.any():
            counts = int(before), int(before + step * moved.sum())
            run = _new_run(cells, moved.idxmax())
            yield Change(run.label, column, statistic, *counts, step > 0, len(cells), run)


def _new_run(cells: pd.DataFrame, index: int) -> pd.Series:
    return cells.loc[index].rename(lambda name: name.removesuffix("_new"))
