"""The verdict's sentences on accuracy."""

import math
from collections.abc import Callable

import pandas as pd

from meshbench.analysis.accuracy import inexact, more_accurate, most_accurate
from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.report.text.notes import points_noun, short_names
from meshbench.terms.columns import COST_ERROR, REGRET, RESTORING, SCORE, SHIFT, Column
from meshbench.terms.traits import Kind

_MOST_NAMED = 3


def convex(results: Results) -> list[str]:
    return results.labels_where(results.labels.convex & (results.labels.kind != Kind.EXACT))


def best_dispatch(results: Results) -> str:
    return _least(results, SCORE, inexact(results), "inexact formats")


def best_estimate(results: Results) -> str:
    ranking, rivals = results.ranking, convex(results)
    if not results.cells.solved[results.cells.label.isin(rivals)].any():
        return "None solved." if rivals else "No convex format was run."
    if not results.has(COST_ERROR):
        return "Not known, as there is no exact solution to compare with."
    text = _least(results, COST_ERROR, rivals, "inexact convex formats")
    for label, count in ranking.verified[ranking.convex & (ranking.kind == Kind.EXACT)].items():
        text += (
            f" {label}, by convex solves alone, is AC-feasible on {count} {points_noun(results)}."
        )
    return text


def _least(results: Results, column: Column, rivals: list[str], group: str) -> str:
    noun, medians = column.title.lower().replace("+", "plus"), results.median(column)
    if not (best := most_accurate(results, column, rivals)):
        is_none_left = rivals and not results.contenders(rivals)
        return f"None of the {group} beats a merit order." if is_none_left else ""
    if results.has_scenarios:
        best = medians[best].sort_values().index.tolist()
        named = [
            f"{label} ({size_of_error(results, column, [label])})" for label in best[:_MOST_NAMED]
        ]
        named += best[_MOST_NAMED:]
        text = f"By {noun}, none is shown to beat {brief_list(named, _MOST_NAMED)}."
        behind = [
            loser for winner, loser in more_accurate(results, column, rivals) if winner == best[0]
        ]
    else:
        behind = [label for label in results.contenders(rivals) if label not in best]
        if _answers(results, column)[results.contenders(rivals)].nunique() > 1:
            group += " that answer most often"
        if len(results.contenders(rivals)) < len(rivals):
            group = group.replace("formats", "formats above the merit order's level")
        text = (
            f"Of the {group}, the least {noun} is that of {short_names(best)}: "
            f"{size_of_error(results, column, best)}."
        )
    if not len(others := medians[behind].replace(math.inf, math.nan).dropna()):
        return text
    lead = others.min() - medians[best].min()
    more = f"{abs(lead):.2g} percentage points {'more' if lead > 0 else 'less'}"
    at = " at the median" if len(results.cases) > 1 else ""
    start = (
        f"The nearest that {best[0]} is shown to beat is" if results.has_scenarios else "Next is"
    )
    return f"{text} {start} {others.idxmin()}, with {more}{at}."


def size_of_error(results: Results, column: Column, labels: list[str]) -> str:
    """Regret is never given without its shift."""

    def figures(of: Callable[[Column], pd.Series]) -> str:
        if column is not SCORE:
            return _span(of(column)[labels], column)
        regret, shift = (_span(of(each)[labels], each) for each in (REGRET, SHIFT))
        return f"regret {regret} with shift {shift}"

    if (tried := results.ranking.tried[labels].max()) == 1:
        return figures(results.median)
    answers = _answers(results, column)[labels].min()
    worst = f"{figures(results.worst)} at worst" if answers == tried else "a miss at worst"
    where = f"on {answers} of {tried} {points_noun(results)}"
    return f"{figures(results.median)} at the median, and {worst}, {where}"


def _answers(results: Results, column: Column) -> pd.Series:
    return results.ranking["restored" if column.step == RESTORING else "solved"]


def _span(values: pd.Series, column: Column) -> str:
    """Formats that tie may still differ in the digits that are shown."""
    ends = (percent(value, column) for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def percent(value: float, column: Column) -> str:
    if value == math.inf:
        return "unknown, for its misses,"
    if abs(value) < column.tolerance:
        return f"below {column.tolerance:g}%"
    return f"{value:.2g}%" if abs(value) < 10 else f"{value:.0f}%"
