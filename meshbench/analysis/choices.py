"""Which formats serve best for each of a user's needs, on the points that were run."""

import numpy as np
import pandas as pd

from meshbench.analysis.accuracy import inexact
from meshbench.analysis.costs import SAME_COST_PCT, gap_pct, percent_above
from meshbench.analysis.estimates import medians_over_grids
from meshbench.analysis.results import Results
from meshbench.terms.traits import Kind


def for_a_dispatch(results: Results) -> list[str]:
    """Those that pass the AC check most often, then cost the least, then are not shown slower."""
    ranking = results.ranking.loc[results.speeds.labels]
    ranking = ranking[(ranking.verified > 0) & (ranking.verified == ranking.verified.max())]
    excess = excess_cost(results).reindex(ranking.index).fillna(0)
    ranking = ranking[excess <= excess.min() + SAME_COST_PCT]
    if (ranking.kind != Kind.REFERENCE).any():  # a reference is there to check the others
        ranking = ranking[ranking.kind != Kind.REFERENCE]
    return results.speeds.not_slower(ranking.index.tolist())


def excess_cost(results: Results) -> pd.Series:
    """By label: the most that a verified solution costs above the cheapest known, in percent."""
    cells = results.of_all_formats.compared
    cells = cells[cells.verified]
    cheapest = np.fmin(cells.exact_cost, cells.groupby("case").objective.transform("min"))
    return percent_above(cells.objective, cheapest).groupby(cells.label).max()


def sooner_feasible(results: Results, than: list[str]) -> list[str]:
    """The inexact formats that are shown to beat all of some others, with restoring counted."""
    if not than or not results.has_feasible_times:
        return []
    faster = set(results.feasible_speeds.faster)
    return [one for one in inexact(results) if all((one, other) in faster for other in than)]


def for_a_bound(results: Results) -> pd.DataFrame:
    """Of the formats that bound the most points, those whose bound is most often the tightest.

    By label: the number of points, and the median and the largest gap to the optimum in percent.
    For the median, as everywhere, the grids weigh the same and a missing bound is the worst.
    """
    cells = results.shared
    gaps = gap_pct(cells.exact_cost, cells.lower_bound)
    is_missed = cells.lower_bound.isna() & cells.exact_cost.notna()
    medians = medians_over_grids(cells, gaps.mask(is_missed, np.inf))
    best = cells.groupby("case").lower_bound.transform("max")
    is_tightest = best - cells.lower_bound <= SAME_COST_PCT / 100 * best.abs()
    bounded = cells.assign(is_tightest=is_tightest, gap=gaps).dropna(subset="lower_bound")
    found = bounded.groupby("label", sort=False).agg(
        points=("case", "size"), tightest=("is_tightest", "sum"), worst=("gap", "max")
    )
    found["median"] = medians.reindex(found.index)
    for count in ("points", "tightest"):
        found = found[found[count] == found[count].max()]
    return found
