"""Stored runs, reduced to one figure for each case and format."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from meshbench.folder.runs_file import COLUMNS, Row, is_yardstick
from meshbench.network.angles import WIDEST_COVERED_DEG
from meshbench.report.ranking import rank_formats
from meshbench.report.speeds import Speeds
from meshbench.settings import DEFAULT_PENALTY, Status
from meshbench.traits import FAMILIES, OWN, Kind
from meshbench.verify.check import MISMATCH_TOLERANCE_MVA, TOLERANCE

_SAME_COST = 1e-5
_TIMES = ["build_s", "solve_s", "total_s"]
_TRAITS = ["format", "family", "penalty", "kind", "convex", "figures", "yardstick", "series"]
_FAMILY_ORDER = [name for family in FAMILIES for name in (family, f"{OWN}-{family}")]


def has(rows: pd.DataFrame, *figures: str) -> pd.Series:
    """Which rows are of a formulation with any of these figures."""
    return rows.figures.map(lambda own: not set(figures).isdisjoint(own.split())).astype(bool)


def solves_ac(rows: pd.DataFrame) -> pd.Series:
    """Which rows are of a formulation that takes the AC problem as it is."""
    return rows.kind.isin([Kind.EXACT, Kind.REFERENCE]) & ~rows.convex


def runs_frame(rows: Sequence[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=list(COLUMNS))
    kinds = {str: object, float: float, int: "Int64"}
    return frame.astype({name: kinds[kind] for name, kind in COLUMNS.items()})


@dataclass(frozen=True)
class Results:
    """`cells` has one row for each case and label. A label is a format, with ξ if that varies.

    A cell is solved only if all its repetitions are, and only then does it hold figures. Its
    times and iterations are medians, and all else is from the first.
    """

    runs: pd.DataFrame
    cells: pd.DataFrame
    cases: list[str]
    labels: pd.DataFrame  # each label's traits, in the order of the tables

    def labels_where(self, chosen: pd.Series) -> list[str]:
        return self.labels.index[chosen].tolist()

    def grid(self, column: str, labels: Sequence[str] | None = None) -> pd.DataFrame:
        """Labels down, cases across."""
        grid = self.cells.pivot(index="label", columns="case", values=column)
        return grid.reindex(
            index=self.labels.index if labels is None else labels, columns=self.cases
        )

    @cached_property
    def has_restorations(self) -> bool:
        return bool((self.cells.restored_status != "").any())

    @cached_property
    def penalties(self) -> list[float]:
        return sorted(set(self.labels.penalty[self.labels.family == "penalized"]))

    @cached_property
    def plotted(self) -> pd.DataFrame:
        """One label for each format: of several penalties, the nearest to the paper's."""
        distance = (self.labels.penalty - DEFAULT_PENALTY).abs()
        nearest = distance.groupby(self.labels.format, sort=False).idxmin()
        return self.labels.loc[nearest]

    @cached_property
    def best_bounds(self) -> pd.DataFrame:
        """The cell that has each case's highest lower bound."""
        bounded = self.cells.dropna(subset="lower_bound")
        best = bounded.loc[bounded.groupby("case").lower_bound.idxmax()].set_index("case")
        return best.loc[[case for case in self.cases if case in best.index]]

    @cached_property
    def speeds(self) -> Speeds:
        return Speeds(self.runs, self.labels.index.tolist())

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return rank_formats(self.cells, self.labels, self.speeds)


def summarise(rows: Sequence[Row]) -> Results:
    runs = runs_frame(rows)
    runs = runs.astype({name: float for name, kind in COLUMNS.items() if kind is int})
    runs["penalty"] = runs.penalty.fillna(0)
    runs["convex"], runs["yardstick"] = runs.convex == 1, list(map(is_yardstick, rows))
    runs["base_case"] = runs.base_case.where(runs.base_case != "", runs.case)
    varies = runs.groupby("format").penalty.transform("nunique") > 1
    runs["label"] = runs.format.where(
        ~varies, runs.format + runs.penalty.map(" (ξ={:.10g})".format)
    )
    # The paper's families count as one series for each solver, and any other format as its own.
    solver = runs.format.str.extract("(@.*)", expand=False).fillna("")
    runs["series"] = (runs.family + solver).where(runs.family.isin(FAMILIES), runs.format)
    runs["solved"] = runs.status == Status.SOLVED

    keys = ["case", "label"]
    cells = runs.sort_values(["solved", "repetition"]).drop_duplicates(keys).set_index(keys)
    repetitions = runs.groupby(keys)
    cells[[*_TIMES, "iterations"]] = repetitions[[*_TIMES, "iterations"]].median()
    cells["fastest_s"], cells["slowest_s"] = repetitions.total_s.min(), repetitions.total_s.max()
    cells["lower_bound"] = repetitions.lower_bound.max()  # a proof, whatever the status
    costs = runs[runs.solved].groupby(keys).objective
    cells["cost_spread"] = (costs.max() - costs.min()) / costs.max().abs().clip(lower=1)
    cells = cells.reset_index()
    figures = [*_TIMES, "fastest_s", "slowest_s", "objective", "gap_p", "gap_q", "mismatch_mva"]
    figures += ["price_error_mean", "price_error_max", "restored_cost", "restored_shift_pct"]
    cells.loc[~cells.solved, figures] = np.nan
    cells["verified"] = (cells.mismatch_mva < MISMATCH_TOLERANCE_MVA) & (
        cells.violation.fillna(0) <= TOLERANCE
    )

    labels = cells.groupby("label")[_TRAITS].first()
    labels = labels.loc[sorted(labels.index, key=lambda label: _order(labels.loc[label]))]
    cells["rank"] = cells.label.map({label: rank for rank, label in enumerate(labels.index)})
    cells = cells.sort_values("rank", kind="stable", ignore_index=True)
    cells["exact_cost"] = cells.case.map(_exact_costs(cells))
    scale = cells.exact_cost.abs().where(cells.exact_cost != 0)
    cells["cost_error"] = 100 * (cells.objective - cells.exact_cost) / scale
    cells["regret"] = 100 * (cells.restored_cost - cells.exact_cost) / scale
    _add_certified_gaps(cells)
    return Results(runs, cells, runs.case.unique().tolist(), labels)


def _add_certified_gaps(cells: pd.DataFrame) -> None:
    """A bound above a verified cost is dropped, as `refuted`, or lowered if only by rounding."""
    # As published, a reference has another kind of limit than the relaxations.
    comparable = cells.verified & ~((cells.kind == Kind.REFERENCE) & (cells.as_published == 1))
    cells["beyond_bounds"] = comparable & (cells.widest_angle_deg > WIDEST_COVERED_DEG)
    covered = comparable & ~cells.beyond_bounds

    def cheapest(chosen: pd.Series) -> pd.Series:
        return cells.objective.where(chosen).groupby(cells.case).transform("min")

    def is_above(cost: pd.Series) -> pd.Series:
        return cells.lower_bound > cost + _SAME_COST * cost.abs().clip(lower=1)

    cells["refuted"] = is_above(cheapest(comparable))
    cells["no_relaxation"] = is_above(cheapest(covered & solves_ac(cells)))
    cells["lower_bound"] = cells.lower_bound.mask(cells.refuted).clip(upper=cheapest(comparable))
    bound = cells.lower_bound.groupby(cells.case).transform("max")
    gap = 100 * (cells.objective - bound) / cells.objective.abs().where(cells.objective != 0)
    cells["certified_gap"] = gap.where(covered)


def _exact_costs(cells: pd.DataFrame) -> pd.Series:
    """The lowest verified exact cost. As published none may be verified, and the first stands."""
    exact = cells[cells.solved & cells.yardstick]
    lowest = exact[exact.verified & (exact.as_published != 1)].groupby("case").objective.min()
    return lowest.combine_first(exact.groupby("case").objective.first())


def _order(row: pd.Series) -> tuple[int, int, bool, str, float, str]:
    family = [*_FAMILY_ORDER, row.family].index(row.family)
    name, _, solver = row.format.partition("@")
    padded = name.rjust(len(row.family) + 3)  # so that exact-2 comes before exact-10
    return family, list(Kind).index(row.kind), not row.convex, solver, row.penalty, padded
