"""Which runs of two folders solve the same problem, and their figures against one optimum."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meshbench.common.columns import COST, FIGURES, Run
from meshbench.common.costs import gap_pct
from meshbench.results.analysis.cells import cells_of, judged

CELL = ["case", "label"]
# Why a cell is not compared. Otherwise the cause is the name of the setting that differs.
ONLY_OLD, ONLY_NEW, OTHER_DATA = "only in OLD", "only in NEW", "data"

_RUN = [*CELL, "repetition", "seed"]  # the seed gives the row order
_SIZES = ["buses", "branches", "demand_mw", "load_scale"]


class Folder(NamedTuple):
    runs: Sequence[Run]
    columns: Collection[str]  # those that its `runs.csv` has
    manifest: Mapping[str, Any]


@dataclass(frozen=True)
class Pairs:
    old: Folder
    new: Folder
    chosen: Collection[str]  # labels. The other formats still tell of the points

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Each run beside its twin in the other folder. Columns end in `_old` and `_new`."""
        return self._twins[~self._twins.case.isin(list(self._unlike))]

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The first pair of each chosen cell. A miss in any shared repetition takes its place."""
        runs = self.runs[self.runs.label.isin(self.chosen)]
        solved = runs.groupby(CELL)[["solved_old", "solved_new"]]
        # 2 if all repetitions are solved, 1 if some are, and 0 if none is.
        grade = solved.transform("all").astype(int) + solved.transform("any").astype(int)
        runs = runs.assign(
            missed=grade.solved_new < grade.solved_old, mended=grade.solved_new > grade.solved_old
        )
        shows_it = runs.solved_old & (runs.solved_new != runs.missed)
        order = shows_it.sort_values(ascending=False, kind="stable").index
        return runs.loc[order].drop_duplicates(CELL)

    def old_range(self, name: str, cells: pd.DataFrame) -> pd.DataFrame:
        """The `min` and `max` of a figure over all of OLD's repetitions, for each of the cells."""
        ranges = self._rows[~self._rows.is_new].groupby(CELL)[name].agg(["min", "max"])
        return cells[CELL].join(ranges, on=CELL)

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """The chosen cells that are not compared, each with its `cause`."""
        rows = self._rows[self._rows.label.isin(self.chosen)].drop_duplicates([*CELL, "is_new"])
        in_both = rows.duplicated(CELL, keep=False)
        cause = rows.is_new.map({True: ONLY_NEW, False: ONLY_OLD})
        # If the problem is the same, then no two repetitions have the same row order.
        rows = rows.assign(cause=cause.mask(in_both, rows.case.map(self._unlike).fillna("seed")))
        cells = pd.concat([self.cells[CELL], rows[[*CELL, "cause"]]])
        return cells.drop_duplicates(CELL).dropna(subset="cause")

    @cached_property
    def dropped(self) -> pd.DataFrame:
        """The cells of a format that NEW lacks altogether, or on a point that it has."""
        new, cells = self._rows[self._rows.is_new], self.left_out
        is_dropped = cells.case.isin(new.case) | ~cells.label.isin(new.label)
        return cells[is_dropped & (cells.cause == ONLY_OLD)]

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """The runs of both folders, judged as one, so they share each point's class and optimum."""
        runs = judged([*self.old.runs, *self.new.runs])
        runs["is_new"] = runs.index >= len(self.old.runs)
        # With a label of its own, each repetition is a cell, and so gets all derived figures.
        own = runs.groupby(["is_new", "label", "repetition"], sort=False).ngroup()
        cells = cells_of(runs.assign(shown=runs.label, label=own), pd.Index(own.unique()))
        is_priced = cells.price_error_max.notna().groupby([cells.is_new, cells.case])
        cells = cells.assign(label=cells.shown, has_optimal_prices=is_priced.transform("any"))
        return _with_costs_in_percent(cells)

    @cached_property
    def _twins(self) -> pd.DataFrame:
        old, new = self._rows[~self._rows.is_new], self._rows[self._rows.is_new]
        twins = old.merge(new, on=_RUN, suffixes=("_old", "_new"))
        twins["has_digests"] = (twins.point_digest_old != "") & (twins.point_digest_new != "")
        return twins.sort_values("repetition", kind="stable", ignore_index=True)

    @cached_property
    def _unlike(self) -> dict[str, str]:
        """The points that are another problem in each folder, and the cause."""
        twins = self._twins
        # Where a digest is empty, only the point's other columns can tell.
        looks_other = (twins.scenario_new != "") & (twins.outages_old != twins.outages_new)
        for name in _SIZES:
            old, new = twins[f"{name}_old"], twins[f"{name}_new"]
            looks_other |= (old - new).abs() > 1e-6 * old.abs()
        causes = {
            OTHER_DATA: _differs(twins, "point_digest") | (looks_other & ~twins.has_digests),
            "seed": twins.scenario_new.str.startswith("draw-") & self._setting_differs("seed"),
            "limit": _differs(twins, "limit"),
            "as_published": _differs(twins, "as_published"),
        }
        unlike = {case: cause for cause, where in causes.items() for case in twins.case[where]}
        # The column `solver` also follows a format's code, so only `run.json` says what was asked.
        for name in filter(self._setting_differs, ["solver_options", "solver"]):
            unlike |= dict.fromkeys(twins.case, name)
        return unlike

    def _setting_differs(self, name: str) -> bool:
        match self.old.manifest.get("settings"), self.new.manifest.get("settings"):
            case dict(old), dict(new) if name in old and name in new:
                return old[name] != new[name]
        return False


def _differs(twins: pd.DataFrame, name: str) -> pd.Series:
    """Whether a column differs between the twins. An empty cell differs from nothing."""
    old, new = twins[f"{name}_old"], twins[f"{name}_new"]
    return old.notna() & new.notna() & (old != "") & (new != "") & (old != new)


def _with_costs_in_percent(cells: pd.DataFrame) -> pd.DataFrame:
    """Each cost that has a better direction becomes its percentage above the point's reference.

    That is the optimum, or else the cheapest AC-feasible dispatch, or else the best bound.
    """
    dispatch_cost = cells.restored_cost.fillna(cells.objective.where(cells.verified))
    reference = cells.exact_cost.fillna(dispatch_cost.groupby(cells.case).transform("min"))
    reference = reference.fillna(cells.lower_bound.groupby(cells.case).transform("max"))
    reference = reference.mask(cells.is_another_problem)
    costs = [each.name for each in FIGURES if each.unit == COST and each.better]
    return cells.assign(
        cost_error=-gap_pct(reference, cells.objective).where(cells.exact_cost.notna()),
        regret=cells.regret.fillna(-gap_pct(reference, dispatch_cost)),
        **{name: -gap_pct(reference, cells[name]) for name in costs},
    ).replace({name: {np.inf: np.nan, -np.inf: np.nan} for name in costs})
