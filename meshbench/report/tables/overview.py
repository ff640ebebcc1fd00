"""Tables with one row for each format: how reliable, how accurate, and how fast."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from meshbench.analysis.accuracy import MISS_PCT, typical_error
from meshbench.analysis.estimates import FALSE_CLAIM_RATE
from meshbench.analysis.results import Results
from meshbench.analysis.speeds import FAILURE_FACTOR, NARROW
from meshbench.analysis.trade_off import beaten_by
from meshbench.report.table import Number, Table, texts
from meshbench.report.text import notes as words
from meshbench.terms.columns import (
    COST_ERROR,
    FEASIBLE_TIME,
    MISMATCH,
    PRICE_ERROR,
    REGRET,
    SCORE,
    SHIFT,
    TIME,
)
from meshbench.terms.numbers import fixed

Columns = dict[str, Iterable[str]]

UNRANKED = "These runs cannot rank the formats by time."


def time_columns(results: Results, labels: Any) -> Columns:
    columns: Columns = {"Time [s]": texts(TIME.style, results.ranking.time[labels])}
    if results.has_feasible_times:
        times = results.feasible_times[labels]
        columns[FEASIBLE_TIME.heading(results.units)] = texts(TIME.style, times)
    return columns


def ranking_table(results: Results) -> Table:
    ranking = results.ranking

    def ratios(name: str) -> list[str]:
        is_known = (ranking.solved > 0) & ranking[name].between(0, math.inf, "neither")
        return texts(fixed(2), ranking[name].where(is_known))

    columns: Columns = {
        "Format": ranking.index,
        "Rank": texts(fixed(0), ranking["rank"].astype(float)),
        "Solved": solved_counts(ranking),
        "Time [s]": texts(TIME.style, ranking.time),
        "Cost error [%]": texts(COST_ERROR.style, results.mean(COST_ERROR)[ranking.index]),
        "Mismatch [MVA]": texts(MISMATCH.style, results.median(MISMATCH)[ranking.index]),
        "Time ratio": ratios("ratio"),
        "From": ratios("low"),
        "To": ratios("high"),
    }
    notes = [
        *([] if results.speeds.faster else [UNRANKED]),
        *words.stated_times(results),
        "Only the feasible points count, and all grids weigh the same. A format ranks above "
        "another only if it solves more of them or is shown to be faster.",
        "Time is the typical time: the geometric mean on each grid, and then over the grids. A "
        f"failure counts as {FAILURE_FACTOR} times the point's slowest success, or the timeout if "
        "that is longer.",
        f"Ratios are to {ranking.is_fastest.idxmax()}, on the same points and row orders, and all "
        f"intervals hold together with {1 - FALSE_CLAIM_RATE:.0%} confidence.",
        f"Cost error is the mean magnitude over {words.common_points(results, COST_ERROR)}. "
        f"Mismatch is the median. {words.MISS_IS_WORST}",
    ]
    return Table.of("Formats by success rate, then time", columns, notes)


def trade_off_table(results: Results) -> Table:
    winners, units = beaten_by(results), results.units
    labels = results.labels_where(results.labels.index.isin(winners.index) & (len(winners) > 1))
    columns: Columns = {"Format": labels, "Solved": solved_counts(results.ranking.loc[labels])}
    of_dispatch = [REGRET, SHIFT, SCORE] if results.has_restorations else []
    for each in (*of_dispatch, COST_ERROR, PRICE_ERROR, MISMATCH):
        columns[each.heading(units)] = texts(each.style, typical_error(results, each)[labels])
        if each in of_dispatch:
            worst = results.worst(each)[labels]
            columns[each.heading(units, f"Worst {each.title.lower()}")] = texts(each.style, worst)
    columns |= time_columns(results, labels)
    columns["Beaten by"] = [winners[label] or "none" for label in labels]
    notes = [
        f"Over {words.shared_points(results)}, with the grids weighed equally. Cost and price "
        f"errors are mean magnitudes over {words.common_points(results, COST_ERROR)}, and times "
        "are typical ones. The other figures are medians, unless they are the worst. "
        + words.MISS_IS_WORST,
        "A format beats another if it is better in something and worse in nothing. Errors within "
        f"1% of each other tie, and so do all below {REGRET.tolerance:g}% of cost, "
        f"{SHIFT.tolerance:g}% of demand, 0.001 MVA and 0.001 {units.price}. Times tie where the "
        f"runs show one to be at most {NARROW:.0%} longer, and do not show it to be slower.",
    ]
    if results.has_restorations:
        counted = (
            f"Regret + shift is a mean in which a miss counts as {MISS_PCT:g}%. Regret and shift "
            "count only as this mean, and the mismatch does not count."
        )
        notes = [words.REGRET_AND_SHIFT, *notes, counted]
    if results.has_feasible_times:
        notes.append(f"{words.FEASIBLE_TIME} That is the time that counts.")
    notes += words.older_release(results)
    return Table.of("Accuracy against time", columns, notes, bold=(lambda cell: cell == "none", ""))


def solved_counts(ranking: pd.DataFrame) -> list[str]:
    return [Number(f"{row.solved} of {row.tried}", row.solved) for row in ranking.itertuples()]
