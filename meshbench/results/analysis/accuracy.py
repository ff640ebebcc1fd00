"""The formats' errors and violations, on the points that are known to have a solution.

One rule judges every error: the least mean wins, a miss counts as 100%, and grids weigh the same.
"""

from collections.abc import Iterable
from itertools import permutations

import numpy as np
import pandas as pd

from meshbench.common.columns import (
    COLUMNS,
    COST_ERROR,
    OBJECTIVE,
    PRICE_ERROR,
    SCORE,
    SHIFT,
    Column,
)
from meshbench.common.traits import Kind
from meshbench.results.analysis.estimates import FALSE_CLAIM_RATE, chance_of_lead, mean_over_grids
from meshbench.results.analysis.results import Results, remembered

JUDGED = {"cost_error": COST_ERROR, "regret": SCORE, "shift_pct": SHIFT}  # as in verdict.json
TIE = 1.01  # errors within this factor are equally good
MISS_PCT = 100.0  # the shift of a dispatch that generates nothing, and the error of a cost of 0
VIOLATED = [name.removeprefix("own_") for name in COLUMNS if name.startswith("own_")]

Pair = tuple[str, str]  # a winner and a loser


def inexact(results: Results) -> list[str]:
    """The rivals in accuracy. An invalid relaxation is none."""
    is_inexact = results.labels.kind.isin([Kind.APPROXIMATION, Kind.RELAXATION])
    return results.labels_where(is_inexact & ~results.labels.is_invalid)


def inexact_and_convex(results: Results) -> list[str]:
    return [label for label in inexact(results) if results.labels.convex[label]]


@remembered
def errors(results: Results, column: Column) -> pd.Series:
    """The error of each shared cell, capped at a miss's, or else failing would pay: where the
    optimum is almost free, any dispatch has a regret of thousands of percent."""
    return results.sizes(column).clip(0, MISS_PCT)


@remembered
def mean_error(results: Results, column: Column) -> pd.Series:
    """Each label's mean error. It is NaN for a format that has no such figure on any point."""
    means = mean_over_grids(results.shared, errors(results, column))
    has_a_figure = np.isfinite(results.sizes(column)).groupby(results.shared.label).any()
    return means[has_a_figure].reindex(results.labels.index)


def leaders(results: Results, column: Column, labels: list[str]) -> list[str]:
    """Those of some formats that have the least mean error on these points."""
    if not results.is_comparable:
        return []
    means = mean_error(results, column)[labels]
    least = means.min()
    return means.index[means <= max(TIE * least, least + column.tolerance)].tolist()


def most_accurate(results: Results, column: Column, labels: list[str]) -> list[str]:
    """The leaders, and then the formats that other scenarios could well have put first.

    Such a format is not shown to be worse than the leader, and its mean error is no larger than
    the leader's error on its worst scenario. Without scenarios that leaves the leaders alone.
    """
    if not (best := leaders(results, column, labels)):
        return []
    cells, means = results.shared, mean_error(results, column)[labels]
    worst = errors(results, column).groupby([cells.label, cells.level]).transform("max")
    reach = mean_over_grids(cells, worst)[best[0]]
    near = means[means <= reach].sort_values(kind="stable").index.tolist()
    return best + not_shown_worse(results, column, best, near)


def not_shown_worse(
    results: Results, column: Column, best: list[str], labels: list[str]
) -> list[str]:
    """The formats that trail the leaders `best`, but perhaps only by the luck of the scenarios."""
    if not results.has_scenarios:
        return []
    behind = mean_error(results, column)[labels].dropna().index.difference(best, sort=False)
    shown = _shown_closer(results, column, [(best[0], label) for label in behind])
    return [label for label in behind if (best[0], label) not in shown]


def more_accurate(results: Results, column: Column, labels: list[str]) -> list[Pair]:
    """The pairs whose order is shown to hold for all scenarios of the kind that were drawn."""
    if not results.has_scenarios:
        return []
    with_a_figure = mean_error(results, column)[labels].dropna().index
    return _shown_closer(results, column, permutations(with_a_figure, 2))


def _shown_closer(results: Results, column: Column, pairs: Iterable[Pair]) -> list[Pair]:
    # Every claim that the report could make takes a share of the chance of a false one.
    rivals = len(inexact(results.of_all_formats))
    claims = len(JUDGED) * max(rivals * (rivals - 1), 1) * results.ways_to_choose
    sizes = errors(results, column).clip(lower=column.tolerance)
    cells = results.shared[["case", "label"]].assign(error=sizes)
    table = cells.pivot(index="case", columns="label", values="error")
    points = results.points.loc[table.index]
    grids, samples = pd.factorize(points.base_case)[0], pd.factorize(points["sample"])[0]

    def is_closer(winner: str, loser: str) -> bool:
        leads = table[loser].to_numpy() - TIE * table[winner].to_numpy()
        known = ~np.isnan(leads)
        weights = 1 / np.bincount(grids[known])[grids[known]]
        # Points that share their random numbers may err together, so they count as one sample.
        by_sample = np.bincount(samples[known], weights * leads[known])
        return chance_of_lead(by_sample) <= FALSE_CLAIM_RATE / claims

    return [pair for pair in pairs if is_closer(*pair)]


def typical_error(results: Results, column: Column) -> pd.Series:
    """The one figure that stands for a format's errors in a table or plot of trade-offs."""
    if column in (SCORE, COST_ERROR):
        return mean_error(results, column)
    return results.mean(column) if column is PRICE_ERROR else results.median(column)


def violations(results: Results, after_flow: bool) -> pd.DataFrame:
    """Each label's mean and worst violation, and its share of violated points, by figure and kind.

    A point counts with its largest. The mean rests on the points that no format missed. A miss
    counts as violated, and is marked in `has_miss`. A power flow that diverges is the worst.
    """
    cells = results.shared
    sizes, flows = (
        cells[[f"{place}_{kind}" for kind in VIOLATED]].set_axis(VIOLATED, axis="columns")
        for place in ("own", "pf")
    )
    if after_flow:  # a verified solution is its own power flow
        sizes = sizes.where(cells.verified & cells.pf_converged.isna(), flows)
        sizes = sizes.mask(cells.pf_converged == 0, np.inf)
    is_missed = sizes.notna().groupby(cells.label).transform("any").mask(cells.solved, False)
    is_violated = (is_missed | (sizes > 0)).astype(float).where(is_missed | sizes.notna())
    common = sizes.where(results.common(OBJECTIVE))
    diverged = (common == np.inf).groupby(cells.label).any()
    figures = {
        "mean": mean_over_grids(cells, common.replace(np.inf, np.nan)).mask(diverged, np.inf),
        "worst": sizes.groupby(cells.label).max(),
        "share": mean_over_grids(cells, is_violated),
        "has_miss": is_missed.groupby(cells.label).any(),
    }
    return pd.concat(figures, axis="columns").reindex(results.labels.index)
