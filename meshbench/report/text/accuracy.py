"""The verdict's sentences on accuracy."""

from meshbench.analysis import accuracy
from meshbench.analysis.results import Results
from meshbench.report.text.notes import shared_points, short_names
from meshbench.terms.columns import Column


def least_error(results: Results, column: Column, rivals: list[str]) -> str:
    if not (best := accuracy.leaders(results, column, rivals)):
        return ""
    noun = column.title.lower().replace("+", "plus")
    verb = "has" if len(best) == 1 else "have"
    sentences = [f"{short_names(best)} {verb} the least {noun}: {error_of(results, column, best)}."]
    behind = accuracy.mean_error(results, column)[rivals].drop(best).dropna()
    if len(behind):
        second = behind.idxmin()
        figure = percent(behind[second], column) + _misses(results, column, [second])
        sentences.append(f"Next is {second}, with {figure}.")
    return " ".join(sentences + doubt(results, column, best, rivals))


def doubt(results: Results, column: Column, best: list[str], rivals: list[str]) -> list[str]:
    if not (near := accuracy.not_shown_worse(results, column, best, rivals)):
        return []
    return [f"More scenarios are needed to confirm its lead over {short_names(near)}."]


def error_of(results: Results, column: Column, labels: list[str]) -> str:
    """The mean error of some formats, as in "0.2% on average over the cases"."""
    means = accuracy.mean_error(results, column)[labels]
    text = " to ".join(dict.fromkeys(percent(end, column) for end in (means.min(), means.max())))
    if results.shared.case.nunique() > 1:
        text += f" on average over {shared_points(results)}"
    return text + _misses(results, column, labels)


def _misses(results: Results, column: Column, labels: list[str]) -> str:
    is_missed = results.sizes(column) > accuracy.MISS_PCT
    if not (count := is_missed.groupby(results.shared.label).sum()[labels].max()):
        return ""
    points = "one point" if count == 1 else f"{count} points"
    return f", counting {accuracy.MISS_PCT:g}% for {points} where it failed or did worse"


def percent(value: float, column: Column) -> str:
    if abs(value) < column.tolerance:
        return f"below {column.tolerance:g}%"
    return f"{value:.2g}%" if abs(value) < 10 else f"{value:.0f}%"
