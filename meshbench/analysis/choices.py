"""Which formats serve best for each of a user's needs, on the points that were run."""

import numpy as np
import pandas as pd

from meshbench.analysis.accuracy import MISS_PCT
from meshbench.analysis.costs import SAME_COST_PCT, gap_pct, percent_above
from meshbench.analysis.estimates import mean_over_grids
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


def for_a_bound(results: Results) -> pd.Series:
    """The least mean gap in percent, for each format that has it. A missing bound is a miss."""
    cells = results.shared
    # Where the optimum is not known, the best bound stands in for it.
    reference = cells.exact_cost.fillna(cells.groupby("case").lower_bound.transform("max"))
    gaps = gap_pct(reference, cells.lower_bound).fillna(MISS_PCT).clip(0, MISS_PCT)
    means = mean_over_grids(cells, gaps.where(reference.notna()))
    means = means[cells.label[cells.lower_bound.notna()].unique()]
    return means[means <= means.min() + SAME_COST_PCT]
