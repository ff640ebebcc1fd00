"""Which formats no other beats, on accuracy and time together."""

import math

import numpy as np
import pandas as pd

from meshbench.analysis.accuracy import TIE, typical_error
from meshbench.analysis.results import Results
from meshbench.terms.columns import COST_ERROR, MISMATCH, PRICE_ERROR, SCORE, Column


def criteria(results: Results) -> list[Column]:
    """The mismatch depends on a format's own angles, so it serves only if nothing was restored."""
    return [SCORE if results.has_restorations else MISMATCH, COST_ERROR, PRICE_ERROR]


def beaten_by(results: Results) -> pd.Series:
    """For each format that solved a case, the best-ranked one that beats it, or nothing."""
    ranking, speeds = results.ranking[results.ranking.solved > 0], results.feasible_speeds
    ranking = ranking[ranking.index.isin(speeds.labels)]  # the others have no time to weigh
    errors = [
        typical_error(results, each)[ranking.index].fillna(math.inf).clip(lower=each.tolerance)
        for each in criteria(results)
    ]
    error, faster = dict(zip(ranking.index, np.transpose(errors), strict=True)), set(speeds.faster)
    # A dispatch that cannot be restored is of no more use than none.
    rate = (ranking.restored_rate if results.has_restorations else ranking.rate).to_dict()

    def beats(one: str, other: str) -> bool:
        if one == other or rate[one] < rate[other] or (error[one] > TIE * error[other]).any():
            return False
        if (one, other) in faster:
            return True
        is_better = rate[one] > rate[other] or (TIE * error[one] < error[other]).any()
        return is_better and (other, one) not in faster and speeds.is_as_fast(one, other)

    labels = ranking.index.tolist()
    winners = [next((one for one in labels if beats(one, other)), "") for other in labels]
    return pd.Series(winners, labels, dtype=object)
