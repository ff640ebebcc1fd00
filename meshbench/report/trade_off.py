"""Which formats no other beats, on accuracy and time together."""

import math

import numpy as np
import pandas as pd

from meshbench.report.results import Results
from meshbench.report.speeds import NARROW
from meshbench.report.table import Table, fixed, or_mark, scientific
from meshbench.verify.check import MISMATCH_TOLERANCE_MVA

SAME_ERROR_PCT = 1e-4  # the solvers' costs are good to about 1e-6
# Each measure's title, and the value below which all are equally good.
MEASURES = {
    "cost_error": ("Cost error [%]", SAME_ERROR_PCT),
    "mismatch_mva": ("AC mismatch [MVA]", MISMATCH_TOLERANCE_MVA),
    "price_error": ("Price error [$/MWh]", 1e-3),
}

_TIE = 1.01


def beaten_by(results: Results) -> pd.Series:
    """For each format that solved a case, the best-ranked one that beats it, or nothing."""
    ranking, speeds = results.ranking[results.ranking.solved > 0], results.speeds
    floors = [floor for _, floor in MEASURES.values()]
    errors = np.maximum(ranking[list(MEASURES)].fillna(math.inf).to_numpy(float), floors)
    error, rate, faster = (
        dict(zip(ranking.index, errors, strict=True)),
        ranking.rate,
        set(speeds.faster),
    )

    def beats(one: str, other: str) -> bool:
        if one == other or rate[one] < rate[other] or (error[one] > _TIE * error[other]).any():
            return False
        if (one, other) in faster:
            return True
        is_better = rate[one] > rate[other] or (_TIE * error[one] < error[other]).any()
        is_as_fast = (other, one) not in faster and speeds.ratio(one, other).high <= 1 + NARROW
        return bool(is_better and is_as_fast)

    labels = ranking.index.tolist()
    winners = [next((one for one in labels if beats(one, other)), "") for other in labels]
    return pd.Series(winners, labels, dtype=object)


def trade_off_table(results: Results) -> Table:
    winners = beaten_by(results)
    rows = [
        [
            str(label),
            f"{row.solved} of {row.tried}",
            or_mark(fixed(4), row.cost_error),
            or_mark(scientific, row.mismatch_mva),
            or_mark(fixed(3), row.price_error),
            or_mark(fixed(4), row.mean_time),
            winners[label] or "none",
        ]
        for label, row in results.ranking.loc[results.labels.index].iterrows()
        if label in winners.index and len(winners) > 1
    ]
    header = [
        "Format",
        "Solved",
        *(title for title, _ in MEASURES.values()),
        "Time [s]",
        "Beaten by",
    ]
    notes = [
        "Over the cases, the errors are mean magnitudes, mismatch is the median, and time the "
        "geometric mean. A format beats another if it is better in something and worse in nothing.",
        f"Errors within 1% of each other tie, and so do all below {SAME_ERROR_PCT:g}%, 0.001 MVA "
        f"and 0.001 $/MWh. Times tie where the runs show one to be at most {NARROW:.0%} longer, "
        "and do not show it to be slower.",
    ]
    bold = (lambda cell: cell == "none"), ""
    return Table("accuracy_vs_time", "Accuracy against time", header, rows, notes, bold=bold)
