"""What was compared, and which format to use for what."""

import math

from meshbench.analysis import choices
from meshbench.analysis.accuracy import most_accurate
from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.report.text.accuracy import convex, size_of_error
from meshbench.report.text.notes import points_noun, short_names
from meshbench.terms.columns import COST_ERROR, SCORE
from meshbench.terms.numbers import short_gap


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
    text = f"For a dispatch that passes the AC check, use {short_names(best)}"
    if passed < tried:
        text += f", though that works on only {passed} of {tried} {points_noun(results)}"
    text += "."
    if (excess := choices.excess_cost(results)[best].max()) > choices.SAME_COST_PCT:
        text += f" It costs up to {excess:.2g}% more than the optimum."
    if sooner := choices.sooner_feasible(results, best):
        text += (
            f" Restoring that of {short_names(sooner)} is shown to be quicker, for "
            f"{size_of_error(results, SCORE, sooner)}."
        )
    return text


def _estimate(results: Results, feasible: list[str]) -> str:
    if not (best := most_accurate(results, COST_ERROR, convex(results))):
        return ""
    noun, size = results.units.noun, size_of_error(results, COST_ERROR, best)
    text = f"For a convex estimate of the {noun}, use {short_names(best)}: off by {size}."
    times = results.ranking.time
    if exact := [label for label in feasible if not results.labels.convex[label]]:
        quickest = times[exact].idxmin()
        if times[best].min() >= times[quickest]:
            text += f" But that saved no time here over {quickest}."
    return text


def _bound(results: Results) -> str:
    if (best := choices.for_a_bound(results)).empty:
        return ""
    text = f"For a lower bound, use {short_names(list(best.index))}"
    if math.isnan(median := best["median"].max()):
        return f"{text}."
    text += f": within {short_gap(median)}% of the optimum"
    if (tried := results.compared.case.nunique()) > 1:
        text += (
            f" at the median, and {short_gap(best.worst.max())}% at worst, on "
            f"{best.points.min()} of {tried} {points_noun(results)}"
        )
    return f"{text}."
