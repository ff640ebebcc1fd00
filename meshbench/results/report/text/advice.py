"""What was compared, which format is the most accurate, and which to use for what."""

import math

import pandas as pd

from meshbench.common.columns import COST_ERROR, Column
from meshbench.common.costs import SAME_COST_PCT, gap_pct
from meshbench.common.numbers import short_gap
from meshbench.errors import brief_list
from meshbench.results.analysis import accuracy, choices
from meshbench.results.analysis.results import Results, remembered
from meshbench.results.report.text.families import short_names
from meshbench.results.report.text.notes import points_noun, shared_points

_FAR_OFF_PCT = 1.0


def what_was_compared(results: Results) -> str:
    cases, count = results.by_grid.cases, len(results.labels)
    subject = brief_list(cases, 1) if len(cases) == 1 else f"{len(cases)} cases"
    if results.has_scenarios:
        subject = f"{len(results.cases)} scenarios of {subject}"
    if count == 1:
        return f"This run has one format, or way to solve the OPF, on {subject}."
    return f"This run compares {count} formats, or ways to solve the OPF, on {subject}."


@remembered
def advice(results: Results) -> list[str]:
    """A sentence for each need that some format meets. One format alone leaves no choice."""
    if len(results.labels) < 2:
        return []
    if not results.is_comparable:
        return [
            "No point was run with all of the formats, so none can be named the best. "
            "Choose one case with report --case, or add the missing runs with --resume."
        ]
    feasible = choices.for_a_dispatch(results)
    sentences = [_dispatch(results, feasible), _estimate(results, feasible)]
    sentences += [_bound(results), _claimed_bound(results)]
    if invalid := results.labels_where(results.labels.is_invalid):
        sentences.append(f"Do not use {_any_of(invalid)}, which cuts off AC solutions.")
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
    rivals = accuracy.inexact_and_convex(results)
    if not (best := accuracy.leaders(results, COST_ERROR, rivals)):
        return ""
    error = _error_of(results, COST_ERROR, best)
    worst = results.worst(COST_ERROR)[best].max()
    if results.shared.case.nunique() > 1 and math.isfinite(worst):
        error += f", and {_percent(worst, COST_ERROR)} at worst"
    need = f"For a convex estimate of the {results.units.noun}"
    text = f"{need}, use {_any_of(best)}: {'its' if len(best) == 1 else 'their'} error is {error}."
    text = " ".join([text, *_doubt(results, COST_ERROR, best, rivals)])
    times = results.ranking.time
    if exact := [label for label in feasible if not results.labels.convex[label]]:
        quickest = times[exact].idxmin()
        if all((quickest, label) in results.speeds.faster for label in best):
            text += f" But {quickest} gives the exact value, and is faster."
        elif all(results.speeds.ratio(label, quickest).estimate >= 1 for label in best):
            text += f" It saved no time over {quickest} in these runs."
        elif worst > _FAR_OFF_PCT:
            text += f" If that is too far off, take the {results.units.noun} from {quickest}."
    return text


def _bound(results: Results) -> str:
    if (gaps := choices.for_a_bound(results)).empty:
        return ""
    return f"For a lower bound, use {_any_of(list(gaps.index))}{_how_far_below(results, gaps)}"


def _claimed_bound(results: Results) -> str:
    """A user's relaxation is worth a word if no proved bound is as tight."""
    proved, gaps = choices.for_a_bound(results), choices.for_a_bound(results, claimed=True)
    if gaps.empty or gaps.min() >= proved.min() - SAME_COST_PCT:
        return ""
    label = gaps.idxmin()
    text = f"{label} claims {'a tighter one' if len(proved) else 'a lower bound'}"
    text += f"{_how_far_below(results, gaps[[label]])} That holds only if the relaxation is valid"
    tests = results.cells.ac_tests[results.cells.label == label].sum()
    tested = {0: "no AC solution", 1: "only one AC solution"}.get(tests, f"{tests:g} AC solutions")
    return f"{text}, and it was tested on {tested}. Before you rely on it, run meshbench audit."


def _how_far_below(results: Results, gaps: pd.Series) -> str:
    """The end of a sentence on some formats' bounds."""
    cells = results.shared
    own = cells[cells.label.isin(gaps.index)]
    if missed := own.case[own.lower_bound.isna()].nunique():
        return f", though it gave none on {missed} of the {points_noun(results)}."
    if own.exact_cost.isna().any():
        return "."
    average = " on average" if cells.case.nunique() > 1 else ""
    if count := own.case[gap_pct(own.exact_cost, own.lower_bound) > accuracy.MISS_PCT].nunique():
        average += _counted_as_misses(count, "is further off")
    whose = "its" if len(gaps) == 1 else "their"
    return f": {whose} bound is below the optimum by {short_gap(gaps.max())}%{average}."


def _any_of(labels: list[str]) -> str:
    return f"any of {short_names(labels)}" if len(labels) > 1 else labels[0]


def least_error(results: Results, column: Column, rivals: list[str]) -> str:
    if not (best := accuracy.leaders(results, column, rivals)):
        return ""
    noun = column.title.lower().replace("+", "plus")
    verb = "has" if len(best) == 1 else "have"
    sentences = [
        f"{short_names(best)} {verb} the least {noun}: {_error_of(results, column, best)}."
    ]
    behind = accuracy.mean_error(results, column)[rivals].drop(best).dropna()
    if len(behind):
        second = behind.idxmin()
        figure = _percent(behind[second], column) + _misses(results, column, [second])
        sentences.append(f"Next is {second}, with {figure}.")
    return " ".join(sentences + _doubt(results, column, best, rivals))


def _doubt(results: Results, column: Column, best: list[str], rivals: list[str]) -> list[str]:
    if not (near := accuracy.not_shown_worse(results, column, best, rivals)):
        return []
    return [f"More scenarios are needed to confirm its lead over {short_names(near)}."]


def _error_of(results: Results, column: Column, labels: list[str]) -> str:
    """The mean error of some formats, as in "0.2% on average over the cases"."""
    means = accuracy.mean_error(results, column)[labels]
    text = " to ".join(dict.fromkeys(_percent(end, column) for end in (means.min(), means.max())))
    if results.shared.case.nunique() > 1:
        text += f" on average over {shared_points(results)}"
    return text + _misses(results, column, labels)


def _misses(results: Results, column: Column, labels: list[str]) -> str:
    is_missed = results.sizes(column) > accuracy.MISS_PCT
    if not (count := is_missed.groupby(results.shared.label).sum()[labels].max()):
        return ""
    return _counted_as_misses(count, "failed or did worse")


def _counted_as_misses(count: int, cause: str) -> str:
    points = "one point" if count == 1 else f"{count} points"
    return f", counting {accuracy.MISS_PCT:g}% for {points} where it {cause}"


def _percent(value: float, column: Column) -> str:
    if abs(value) < column.tolerance:
        return f"below {column.tolerance:g}%"
    return f"{value:.2g}%" if abs(value) < 10 else f"{value:.0f}%"
