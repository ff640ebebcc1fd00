"""From runs to cells. A cell is one format on one point, with one value for each figure."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
import pandas as pd

from meshbench.common.columns import DERIVED, FIGURES, POWER_FLOW, RESTORING, STORED, Run
from meshbench.common.costs import percent_above
from meshbench.common.settings import Status
from meshbench.common.traits import FAMILIES, OWN, Kind
from meshbench.errors import brief_list
from meshbench.grid.verify.check import MISMATCH_TOLERANCE_MVA, TOLERANCE
from meshbench.results.analysis import points
from meshbench.results.analysis.speeds import ways_to_build

_TIMED = [*(each.name for each in FIGURES if each.unit == "s"), "iterations"]
# What a run that is not solved may still have.
_WHATEVER_THE_STATUS = ("lower_bound", "peak_memory_mb")
_OF_A_SOLUTION = [each.name for each in FIGURES if each.name not in _WHATEVER_THE_STATUS]
_TRAITS = ["format", "family", "penalty", "kind", "convex", "figures", "series", "source"]
_FAMILY_ORDER = [name for family in FAMILIES for name in (family, f"{OWN}-{family}")]
# The derived columns as Python's users get them. As in `runs.csv`, a percentage ends in `_pct`.
WORKED_OUT = {f"{name}_pct" if each.unit == "%" else name: each for name, each in DERIVED.items()}


def runs_frame(runs: Sequence[Run], whole_numbers: object = "Int64") -> pd.DataFrame:
    """The runs as a DataFrame with the columns of `runs.csv`."""
    types = {str: object, float: float, int: whole_numbers}
    frame = pd.DataFrame(map(attrgetter(*STORED), runs), columns=list(STORED))
    # The copy joins the columns into a few blocks. Beyond 100 of those, pandas warns.
    return frame.astype({name: types[column.type] for name, column in STORED.items()}).copy()


def with_worked_out(stored: Sequence[Run]) -> pd.DataFrame:
    """The columns of `runs.csv`, and what each run amounts to beside the others on its point."""
    runs = judged(stored)
    solutions = runs.copy()
    solutions.loc[~runs.solved, _OF_A_SOLUTION] = np.nan
    found = _against_the_optimum(solutions, runs)
    figures = {name: found[column.name] for name, column in WORKED_OUT.items()}
    return runs_frame(stored).assign(
        ac_feasible=found.verified, point_class=found.point_class, **figures
    )


def judged(stored: Sequence[Run]) -> pd.DataFrame:
    """The runs, with their load levels and labels, and whether they are solved and verified."""
    runs = runs_frame(stored, float)
    runs["convex"] = runs.convex == 1
    # A `level` is a grid at one load level, such as case9@1.1: a point's name less its scenario.
    runs["level"] = [run.case.removesuffix(run.scenario and f"#{run.scenario}") for run in stored]
    varies = runs.groupby("format").penalty.transform("nunique") > 1
    runs["label"] = runs.format.mask(varies, runs.format + runs.penalty.map(" (ξ={:.10g})".format))
    # The paper's families count as one series for each solver, and any other format as its own.
    solver = runs.format.str.extract("(@.*)", expand=False).fillna("")
    runs["series"] = (runs.family + solver).where(runs.family.isin(FAMILIES), runs.format)
    # A time that another tool states is set apart here, so that no figure or claim rests on it.
    runs["stated_s"] = runs.total_s.where(runs.self_reported == 1)
    runs.loc[runs.self_reported == 1, [each.name for each in FIGURES if each.unit == "s"]] = np.nan
    # A reference solves another problem if it cannot apply its point's kind of limit, or the
    # paper's conventions.
    is_reference = runs.kind == Kind.REFERENCE
    chosen = runs.limit.mask(is_reference).groupby(runs.case).transform("first")
    has_another_limit = chosen.notna() & (runs.limit != chosen)
    runs["is_another_problem"] = has_another_limit | (is_reference & (runs.as_published == 1))
    runs.loc[runs.is_another_problem, ["price_error_mean", "price_error_max"]] = np.nan
    runs["solved"] = runs.status == Status.SOLVED
    is_balanced = runs.mismatch_mva < MISMATCH_TOLERANCE_MVA
    runs["verified"] = runs.solved & is_balanced & (runs.violation.fillna(0) <= TOLERANCE)
    runs["built"] = ways_to_build(runs)
    return runs


def labels_of(runs: pd.DataFrame) -> pd.DataFrame:
    """Each label's traits, in the order of the tables."""
    labels = runs.groupby("label")[_TRAITS].first()
    return labels.loc[sorted(labels.index, key=lambda label: _place(labels.loc[label]))]


def flaws_of(cells: pd.DataFrame) -> pd.DataFrame:
    """For each label, whether it is an invalid relaxation, on which points that shows, and how."""
    # A flaw that names a constraint says the most.
    flawed = cells[cells.flaw != ""].sort_values("cut_off", key=lambda x: x == "", kind="stable")
    found = flawed.groupby("label").agg(
        flaw=("flaw", "first"), flawed_on=("case", lambda cases: brief_list(list(cases), 1))
    )
    found = found.astype(object).reindex(cells.label.unique(), fill_value="")
    return found.assign(is_invalid=found.flaw != "")


def cells_of(runs: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """A cell is solved only if all its repetitions are, and only then does it hold figures.

    Its times and iterations are medians, and its bound is the best. All else is from the first
    repetition that fails the AC check, or from the very first if none does.
    """
    keys = ["case", "label"]
    worst_first = runs.sort_values(["solved", "verified", "repetition"])
    cells = worst_first.drop_duplicates(keys).set_index(keys)
    repetitions, costs = runs.groupby(keys), runs[runs.solved].groupby(keys).objective
    cells[_TIMED] = repetitions[_TIMED].median()
    is_always_restored = repetitions.feasible_s.count() == repetitions.size()
    cells["feasible_s"] = cells.feasible_s.where(is_always_restored)
    cells["lower_bound"] = repetitions.lower_bound.max()
    cells["ac_tests"] = repetitions.ac_tests.max()
    cells["cut_off"] = runs[runs.cut_off != ""].groupby(keys).cut_off.first()
    cells["cut_off"] = cells.cut_off.fillna("")
    cells["cost_spread"] = (costs.max() - costs.min()) / costs.max().abs().clip(lower=1)
    cells.loc[~cells.solved, _OF_A_SOLUTION] = np.nan
    return _against_the_optimum(in_order(cells.reset_index(), labels), runs)


def _against_the_optimum(cells: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Add what follows from all runs of a point. Only solved cells may hold a solution."""
    cells["point_class"] = cells.case.map(points.classes(runs))
    cells["exact_cost"] = cells.case.map(points.optima(runs))
    best_exact = cells.case.map(points.exact_optima(runs))
    cells["lowered_pct"] = percent_above(best_exact, cells.exact_cost)
    optimum = cells.exact_cost.mask(cells.is_another_problem)
    cells["cost_error"] = percent_above(cells.objective, optimum)
    cells["regret"] = percent_above(cells.restored_cost, optimum)
    cells["score"] = cells.regret + cells.restored_shift_pct
    return points.with_certified_gaps(cells)


def over_scenarios(cells: pd.DataFrame, compared: pd.DataFrame) -> pd.DataFrame:
    """One cell for each load level. It has a figure only if all the compared scenarios have one.

    `misses` counts those that are not solved, and is NaN for a level with none to compare. The
    columns named after the further steps count the scenarios on which each of those failed.
    """
    shown = pd.concat([compared, cells[~cells.level.isin(compared.level)]])
    keys, numeric = ["level", "label"], shown.select_dtypes(float).columns.drop("penalty")
    largest = [*(each.name for each in FIGURES if each.is_largest), "cost_spread"]
    merged = shown.sort_values("solved", kind="stable").drop_duplicates(keys).set_index(keys)
    merged[numeric] = shown.groupby(keys)[numeric].median()
    merged[largest] = shown.groupby(keys)[largest].max()
    merged = merged.copy()  # as in `runs_frame`
    for name, has_failed in (
        ("misses", ~compared.solved),
        (RESTORING, compared.solved & compared.restored_cost.isna()),
        (POWER_FLOW, compared.pf_converged == 0),
    ):
        merged[name] = has_failed.groupby([compared.level, compared.label]).sum()
        merged.loc[merged[name] > 0, [each.name for each in FIGURES if each.step == name]] = np.nan
    merged.loc[merged.misses != 0, _OF_A_SOLUTION] = np.nan
    merged[["lower_bound", "certified_gap"]] = np.nan  # a median of bounds bounds nothing
    merged = merged.reset_index()
    return in_order(merged.assign(case=merged.level), pd.Index(cells.label.unique()))


def in_order(rows: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    return rows.iloc[labels.get_indexer(rows.label).argsort(kind="stable")].reset_index(drop=True)


def _place(traits: pd.Series) -> tuple[int, int, bool, str, float, str]:
    family = [*_FAMILY_ORDER, traits.family].index(traits.family)
    name, _, solver = traits.format.partition("@")
    padded = name.rjust(len(traits.family) + 3)  # so that exact-2 comes before exact-10
    return family, list(Kind).index(traits.kind), not traits.convex, solver, traits.penalty, padded
