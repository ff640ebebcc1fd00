"""Which formats serve best for each of a user's needs, and which no other format beats."""

import math

import numpy as np
import pandas as pd

from meshbench.common.columns import COST_ERROR, MISMATCH, PRICE_ERROR, SCORE
from meshbench.common.costs import SAME_COST_PCT, gap_pct, percent_above
from meshbench.common.traits import Kind
from meshbench.results.analysis.accuracy import MISS_PCT, TIE, typical_error
from meshbench.results.analysis.estimates import mean_over_grids
from meshbench.results.analysis.points import only_claims
from meshbench.results.analysis.results import Results, remembered


def for_a_dispatch(results: Results) -> list[str]:
    """The formats that pass the AC check most often, then cost least, then are no slower."""
    ranking = results.ranking.loc[results.speeds.labels]
    passed = results.shared.groupby("label").verified.sum().reindex(ranking.index)
    ranking = ranking[(passed > 0) & (passed == passed.max())]
    excess = excess_cost(results).reindex(ranking.index).fillna(0)
    ranking = ranking[excess <= excess.min() + SAME_COST_PCT]
    if (ranking.kind != Kind.REFERENCE).any():  # a reference is there to check the others
        ranking = ranking[ranking.kind != Kind.REFERENCE]
    return results.speeds.not_slower(ranking.index.tolist())


def excess_cost(results: Results) -> pd.Series:
    """The most that each label's verified solutions cost above the cheapest known, in percent."""
    cells = results.of_all_formats.compared
    cells = cells[cells.verified]
    cheapest = np.fmin(cells.exact_cost, cells.groupby("case").objective.transform("min"))
    return percent_above(cells.objective, cheapest).groupby(cells.label).max()


def for_a_bound(results: Results, claimed: bool = False) -> pd.Series:
    """The least mean gap in percent, for each format that has it. A missing bound is a miss.

    The formats that prove their bounds compete, or else those that only claim them.
    """
    cells = results.shared
    # Where the optimum is not known, the best bound stands in for it.
    reference = cells.exact_cost.fillna(cells.groupby("case").lower_bound.transform("max"))
    gaps = gap_pct(reference, cells.lower_bound).fillna(MISS_PCT).clip(0, MISS_PCT)
    means = mean_over_grids(cells, gaps.where(reference.notna()))
    means = means[cells.label[cells.lower_bound.notna() & (only_claims(cells) == claimed)].unique()]
    return means[means <= means.min() + SAME_COST_PCT]


@remembered
def beaten_by(results: Results) -> pd.Series:
    """For each format that solved a case, the best-ranked one that beats it, or nothing."""
    ranking, speeds = results.ranking[results.ranking.solved > 0], results.feasible_speeds
    invalid = ranking.index[ranking.is_invalid].tolist()
    ranking = ranking[ranking.index.isin(speeds.labels)]  # the others have no time to weigh
    # The mismatch depends on a format's own angles, so it serves only if nothing was restored.
    criteria = SCORE if results.has_restorations else MISMATCH, COST_ERROR, PRICE_ERROR
    errors = [
        typical_error(results, each)[ranking.index].fillna(math.inf).clip(lower=each.tolerance)
        for each in criteria
    ]
    error, faster = dict(zip(ranking.index, np.transpose(errors), strict=True)), set(speeds.faster)
    # A dispatch that cannot be restored is of no more use than none.
    rate = (ranking.restored_rate if results.has_restorations else ranking.rate).to_dict()

    def beats(one: str, other: str) -> bool:
        if one == other or not results.is_comparable:
            return False
        if rate[one] < rate[other] or (error[one] > TIE * error[other]).any():
            return False
        if (one, other) in faster:
            return True
        is_better = rate[one] > rate[other] or (TIE * error[one] < error[other]).any()
        return is_better and (other, one) not in faster and speeds.is_as_fast(one, other)

    labels = ranking.index.tolist()
    winners = [next((one for one in labels if beats(one, other)), "") for other in labels]
    return pd.Series(winners + ["it is invalid"] * len(invalid), labels + invalid, dtype=object)
