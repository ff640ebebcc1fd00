"""All that is known from a folder's runs. Tables, plots and text only show it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from meshbench.common.columns import COLUMNS, COST, RESTORING, Column, Run
from meshbench.common.numbers import MONEY, Units, units_of
from meshbench.common.settings import DEFAULT_PENALTY, LOSSES, Status
from meshbench.results.analysis.cells import cells_of, flaws_of, judged, labels_of, over_scenarios
from meshbench.results.analysis.estimates import mean_over_grids, medians_over_grids
from meshbench.results.analysis.points import (
    FEASIBLE,
    INFEASIBLE,
    UNKNOWN,
    is_penalized,
    only_claims,
)
from meshbench.results.analysis.speeds import Speeds, rank_formats

_OF_A_POINT = [
    "base_case",
    "level",
    "scenario",
    "sample",
    "point_class",
    "exact_cost",
    "lowered_pct",
    "left_out",
]


Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Many tables and sentences ask for the same figures. Each gets a copy of its own."""

    @wraps(function)
    def look_up(results: "Results", *details: Hashable) -> Any:
        if (key := (function, *details)) not in results.known:
            results.known[key] = function(results, *details)
        return copy(results.known[key])

    return cast(Function, look_up)


@dataclass(frozen=True, eq=False)
class Results:
    """A point, which the columns call a `case`, is a grid at one load level and in one scenario.

    A label is a format, with ξ if that varies. `cells` has one row for each point and label.
    """

    runs: pd.DataFrame
    cells: pd.DataFrame
    cases: list[str]
    labels: pd.DataFrame  # each label's traits, in the order of the tables
    units: Units = MONEY
    manifest: Mapping[str, Any] = field(default_factory=dict)  # the folder's `run.json`
    highlighted: tuple[str, ...] = ()  # labels
    summary_columns: tuple[str, ...] = ()  # those that a paper wants; by default the usual ones
    chosen_from: "Results | None" = None  # if these are only some of the formats
    ways_to_choose: int = 1  # a claim about some of the grids is one of several that could be made
    scenarios_of: "Results | None" = None  # if these sum up its scenarios
    known: dict[tuple, Any] = field(default_factory=dict, init=False)

    @property
    def of_all_formats(self) -> "Results":
        """All formats on the same cases. What is known of a case does not depend on those shown."""
        return self.chosen_from or self

    @cached_property
    def has_scenarios(self) -> bool:
        return bool((self.runs.scenario != "").any())

    @cached_property
    def by_grid(self) -> "Results":
        """These results with each load level's scenarios summed up as one case."""
        if not self.has_scenarios:
            return self
        return replace(
            self,
            cells=over_scenarios(self.cells, self.compared),
            cases=self.runs.level.unique().tolist(),
            chosen_from=self.chosen_from and self.chosen_from.by_grid,
            scenarios_of=self,
        )

    @property
    def by_point(self) -> "Results":
        """The way back from `by_grid`."""
        return self.scenarios_of or self

    @cached_property
    def points(self) -> pd.DataFrame:
        return self.cells.groupby("case")[_OF_A_POINT].first().loc[self.cases]

    @cached_property
    def compared(self) -> pd.DataFrame:
        """The cells on which formats are compared: those of the points known to be feasible.

        If no run could show any point to be, all count that are not proved infeasible.
        """
        classes = self.cells.point_class
        return self.cells[classes == (FEASIBLE if (classes == FEASIBLE).any() else UNKNOWN)]

    @cached_property
    def shared(self) -> pd.DataFrame:
        """The compared cells of the points on which all formats were run, if there are any."""
        whole = self.of_all_formats
        counts = whole.compared.case.value_counts()
        complete = counts.index[counts == whole.compared.label.nunique()]
        return self.compared[self.compared.case.isin(complete) | complete.empty]

    @cached_property
    def is_comparable(self) -> bool:
        """Whether all formats were run on some point. If not, none may be named the best."""
        cells = self.of_all_formats.compared
        return cells.empty or cells.case.value_counts().max() == cells.label.nunique()

    @remembered
    def sizes(self, column: Column) -> pd.Series:
        """A figure's size in each shared cell. A miss is infinite, so it counts as the worst."""
        cells, whole = self.shared, self.of_all_formats.shared
        is_missed = ~cells.solved
        if column.step == RESTORING:
            is_missed |= ~cells.restored_status.isin(["", Status.SOLVED])
        # A format may have no such figure by its nature, and a point none for lack of an optimum.
        is_missed &= cells.case.isin(whole.case[whole[column.name].notna()])
        is_missed &= cells.label.isin(self.labels_with(column.name))
        return column.size(cells[column.name]).mask(is_missed, np.inf)

    @remembered
    def common(self, column: Column) -> pd.Series:
        """Which shared cells are of points that no format missed, unless it missed them all."""
        whole = self.of_all_formats
        cells, sizes = whole.shared, whole.sizes(column)
        answers = cells.label.isin(cells.label[np.isfinite(sizes)])
        return ~self.shared.case.isin(cells.case[np.isinf(sizes) & answers])

    @remembered
    def median(self, column: Column) -> pd.Series:
        """Each label's median size, in which all grids weigh the same."""
        return medians_over_grids(self.shared, self.sizes(column)).reindex(self.labels.index)

    @remembered
    def mean(self, column: Column) -> pd.Series:
        """Each label's mean size. A miss has none to add, so means rest on the common points."""
        sizes = self.sizes(column).where(self.common(column))
        return mean_over_grids(self.shared, sizes).reindex(self.labels.index)

    @remembered
    def worst(self, column: Column) -> pd.Series:
        return self.sizes(column).groupby(self.shared.label).max().reindex(self.labels.index)

    def has(self, column: Column) -> bool:
        return bool(self.by_point.cells[column.name].notna().any())

    def labels_where(self, chosen: Any) -> list[str]:
        return self.labels.index[chosen].tolist()

    def labels_with(self, column: str, among: Any = True) -> list[str]:
        """The labels with a figure at some point. Failing must not hide a format, so also those
        that never solved, if they are `among` the labels that could have the figure."""
        cells = self.by_point.cells
        has_one = self.labels.index.isin(cells.label[cells[column].notna()])
        never_solved = ~self.labels.index.isin(cells.label[cells.solved])
        return self.labels_where(has_one | (never_solved & among)) if has_one.any() else []

    def grid(self, column: str, labels: Sequence[str]) -> pd.DataFrame:
        """A figure as a table, with the labels down and the cases across."""
        values = self.cells.pivot(index="label", columns="case", values=column)
        return values.reindex(index=labels, columns=self.cases)

    @cached_property
    def has_restorations(self) -> bool:
        return bool((self.runs.restored_status != "").any())

    @cached_property
    def failed_runs(self) -> pd.DataFrame:
        """The runs that did not solve, but for those on a scenario that is proved infeasible."""
        points = self.points
        excused = points.index[(points.point_class == INFEASIBLE) & (points.scenario != "")]
        return self.runs[~self.runs.solved & ~self.runs.case.isin(excused)]

    @cached_property
    def false_answers(self) -> pd.Series:
        """How many points that are proved infeasible each format solves. The most come first."""
        cells = self.cells
        return cells.label[cells.solved & (cells.point_class == INFEASIBLE)].value_counts()

    @cached_property
    def penalties(self) -> list[float]:
        return sorted(set(self.labels.penalty[is_penalized(self.labels)]))

    @cached_property
    def plotted(self) -> pd.DataFrame:
        """One label for each format: of several penalties, the nearest to the paper's."""
        distance = (self.labels.penalty - DEFAULT_PENALTY).abs()
        nearest = distance.groupby(self.labels.format, sort=False).idxmin()
        return self.labels[self.labels.index.isin([*nearest, *self.highlighted])]

    @cached_property
    def best_bounds(self) -> pd.DataFrame:
        """The cell that has each case's highest proved lower bound."""
        cells = self.of_all_formats.cells
        return self._highest_bounds(cells[~only_claims(cells)])

    @cached_property
    def best_claims(self) -> pd.DataFrame:
        """The same for the bounds that users' relaxations claim."""
        return self._highest_bounds(self.cells[only_claims(self.cells)])

    def _highest_bounds(self, cells: pd.DataFrame) -> pd.DataFrame:
        bounded = cells.dropna(subset="lower_bound")
        best = bounded.loc[bounded.groupby("case").lower_bound.idxmax()].set_index("case")
        return best.loc[[case for case in self.cases if case in best.index]]

    @cached_property
    def speeds(self) -> Speeds:
        if self.scenarios_of:
            return self.scenarios_of.speeds
        return self._speeds(self.of_all_formats.runs)

    @cached_property
    def has_feasible_times(self) -> bool:
        return self.has_restorations and bool(self.of_all_formats.runs.feasible_s.notna().any())

    @cached_property
    def feasible_speeds(self) -> Speeds:
        """The claims about the time to feasible. A dispatch that is not restored is a failure."""
        if not self.has_feasible_times:
            return self.speeds
        runs = self.of_all_formats.runs
        runs = runs[~runs.solved | (runs.restored_status != "")]
        # Restoring is the same work for all formats, so all of it counts on either clock.
        solving = runs.solve_s + runs.feasible_s - runs.total_s
        return self._speeds(
            runs.assign(total_s=runs.feasible_s, solve_s=solving, solved=runs.feasible_s.notna())
        )

    @cached_property
    def feasible_times(self) -> pd.Series:
        """Each label's typical time to feasible."""
        ranking, runs = self.ranking, self.runs[self.runs.case.isin(self.compared.case)]
        if not self.has_feasible_times:
            return ranking.time
        times = pd.Series(map(self.feasible_speeds.typical_time, ranking.index), ranking.index)
        # The two summaries cut off different stray runs, which must not pass for restoring.
        adds_time = ranking.index.isin(runs.label[runs.feasible_s != runs.total_s])
        times = times.clip(lower=ranking.time).where(adds_time, ranking.time)
        return times.where(ranking.restored > 0)

    def _speeds(self, runs: pd.DataFrame) -> Speeds:
        everyone = self.of_all_formats.labels.index.tolist()
        shown = self.labels_where(~self.labels.is_invalid)
        compared = runs[runs.case.isin(self.compared.case)]
        return Speeds(compared, everyone, shown, self.ways_to_choose)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return rank_formats(self.compared, self.labels, self.speeds)


def summarise(stored: Sequence[Run], manifest: Mapping[str, Any] | None = None) -> Results:
    runs = judged(stored)
    labels = labels_of(runs)
    cells = cells_of(runs, labels.index)
    labels = labels.join(flaws_of(cells))
    sizes = cells.exact_cost if cells.exact_cost.notna().any() else cells.objective
    units = units_of((runs.minimises == LOSSES).any(), sizes.max())
    cells[[name for name, column in COLUMNS.items() if column.unit == COST]] *= units.factor
    return Results(runs, cells, runs.case.unique().tolist(), labels, units, manifest or {})
