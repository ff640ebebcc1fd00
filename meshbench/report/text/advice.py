"""What was compared, and which format to use for what."""

import math

from meshbench.analysis import choices
from meshbench.analysis.accuracy import inexact_and_convex, leaders
from meshbench.analysis.costs import SAME_COST_PCT
from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.report.text.accuracy import doubt, error_of, percent
from meshbench.report.text.notes import points_noun, short_names
from meshbench.terms.columns import COST_ERROR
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
    text = f"For a dispatch that passes the AC check, use {_any_of(best)}"
    if passed < tried:
        text += f", though that works on only {passed} of {tried} {points_noun(results)}"
    text += "."
    if (excess := choices.excess_cost(results)[best].max()) > SAME_COST_PCT:
        text += f" It costs up to {excess:.2g}% more than the cheapest one known."
    return text


def _estimate(results: Results, feasible: list[str]) -> str:
    rivals = inexact_and_convex(results)
    if not (best := leaders(results, COST_ERROR, rivals)):
        return ""
    error = error_of(results, COST_ERROR, best)
    worst = results.worst(COST_ERROR)[best].max()
    if results.shared.case.nunique() > 1 and math.isfinite(worst):
        error += f", and {percent(worst, COST_ERROR)} at worst"
    need = f"For a convex estimate of the {results.units.noun}"
    text = f"{need}, use {_any_of(best)}: its error is {error}."
    text = " ".join([text, *doubt(results, COST_ERROR, best, rivals)])
    times = results.ranking.time
    if exact := [label for label in feasible if not results.labels.convex[label]]:
        quickest = times[exact].idxmin()
        if all((quickest, label) in results.speeds.faster for label in best):
            text += f" But {quickest} gives the exact value, and is faster."
        elif times[best].min() >= times[quickest]:
            text += f" It saved no time over {quickest} in these runs."
    return text


def _bound(results: Results) -> str:
    if (gaps := choices.for_a_bound(results)).empty:
        return ""
    text, cells = f"For a lower bound, use {_any_of(list(gaps.index))}", results.shared
    own = cells[cells.label.isin(gaps.index)]
    if missed := own.case[own.lower_bound.isna()].nunique():
        return f"{text}, though it gave none on {missed} of the {points_noun(results)}."
    if own.exact_cost.isna().any():
        return f"{text}."
    average = " on average" if cells.case.nunique() > 1 else ""
    return f"{text}: its bound is below the optimum by {short_gap(gaps.max())}%{average}."


def _any_of(labels: list[str]) -> str:
    return f"any of {short_names(labels)}" if len(labels) > 1 else labels[0]
