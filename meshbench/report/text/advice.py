"""What was compared, and which format to use for what."""

import math

from meshbench.analysis import choices
from meshbench.analysis.accuracy import TIE, most_accurate
from meshbench.analysis.costs import SAME_COST_PCT
from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.report.text.accuracy import convex, percent, size_of_error
from meshbench.report.text.notes import points_noun, short_names
from meshbench.terms.columns import COLUMNS, COST_ERROR, SCORE
from meshbench.terms.numbers import Style, short_gap


def what_was_compared(results: Results) -> str:
    cases, count = results.by_grid.cases, len(results.labels)
    subject = brief_list(cases, 1) if len(cases) == 1 else f"{len(cases)} cases"
    if results.has_scenarios:
        subject = f"{len(results.cases)} scenarios of {subject}"
    if count == 1:
        return f"This run has one format, or way to solve the OPF, on {subject}."
    return f"This run compares {count} formats, or ways to solve the OPF, on {subject}."


def advice(results: Results) -> list[str]:
    """A sentence for each need that some format meets. One format alone leaves no choice."""
    if len(results.labels) < 2:
        return []
    feasible = choices.for_a_dispatch(results)
    sentences = _dispatch(results, feasible), _estimate(results, feasible), _bound(results)
    return list(filter(None, sentences))


def _dispatch(results: Results, best: list[str]) -> str:
    if not best:
        return ""
    passed, tried = results.ranking.verified[best[0]], results.compared.case.nunique()
    text = f"For a dispatch that passes the AC check, use {_any_of(best)}"
    if passed < tried:
        text += f", though that works on only {passed} of {tried} {points_noun(results)}"
    text += "."
    if (excess := choices.excess_cost(results)[best].max()) > SAME_COST_PCT:
        text += f" It costs up to {excess:.2g}% more than the cheapest one known."
    if sooner := choices.sooner_feasible(results, best):
        text += (
            f" Restoring that of {short_names(sooner)} is shown to be quicker, for "
            f"{size_of_error(results, SCORE, sooner)}."
        )
    return text


def _estimate(results: Results, feasible: list[str]) -> str:
    if not (unbeaten := most_accurate(results, COST_ERROR, convex(results))):
        return ""
    best, median = unbeaten, results.median(COST_ERROR)
    if results.has_scenarios:  # a few draws beat nobody, not even a format that is far off
        nearest = TIE * max(median[unbeaten].min(), COST_ERROR.tolerance)
        best = [label for label in unbeaten if median[label] <= nearest]
    cells = results.shared[results.shared.label.isin(best)]
    answered = cells.groupby("label").solved.sum().min()
    errors = median[best].max(), cells.cost_error.abs().max()
    text = (
        f"For a convex estimate of the {results.units.noun}, use {_any_of(best)}: "
        f"its error is {_spread(results, *errors, answered, _error)}."
    )
    if others := [label for label in unbeaten if label not in best]:
        text += f" These scenarios do not show it to beat {short_names(others)}."
    times = results.ranking.time
    if exact := [label for label in feasible if not results.labels.convex[label]]:
        quickest = times[exact].idxmin()
        if all((quickest, label) in results.speeds.faster for label in best):
            text += f" But {quickest} is shown to be faster."
        elif times[best].min() >= times[quickest]:
            text += f" These runs do not show it to be faster than {quickest}."
    return text


def _bound(results: Results) -> str:
    if not results.has(COLUMNS["lower_bound"]) or (best := choices.for_a_bound(results)).empty:
        return ""
    text = f"For a lower bound, use {_any_of(list(best.index))}"
    if math.isnan(median := best["median"].max()):
        return f"{text}."
    gaps = median, best.worst.max()
    return f"{text}: its gap, rounded up, is {_spread(results, *gaps, best.points.min(), _gap)}."


def _any_of(labels: list[str]) -> str:
    return f"any of {short_names(labels)}" if len(labels) > 1 else labels[0]


def _spread(results: Results, median: float, worst: float, answered: int, style: Style) -> str:
    if (tried := results.shared.case.nunique()) == 1:
        return style(worst)
    text = f"{style(worst)} at worst"
    if math.isfinite(median):
        text = f"{style(median)} at the median and {text}"
    if answered < tried:
        text += f", but it has none on {tried - answered} of {tried} {points_noun(results)}"
    return text


def _error(value: float) -> str:
    return percent(value, COST_ERROR)


def _gap(value: float) -> str:
    return f"{short_gap(value)}%"
