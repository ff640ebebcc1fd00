"""The lines of a plot: one for each format, or for each family if they are many."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from meshbench.analysis.results import Results
from meshbench.report.plots.style import HIGHLIGHT, colour_of, line_style
from meshbench.terms.columns import NEARER_ZERO, Column

_MOST_LINES = 14


class Series(NamedTuple):
    name: str
    labels: list[str]
    style: dict[str, Any]


def colours_of(results: Results, labels: Iterable[str]) -> list[str]:
    """A format has the same colour in every plot: that of its family or kind, or the highlight."""
    traits = dict(zip(results.labels.index, results.labels.itertuples(), strict=True))
    return [
        HIGHLIGHT if each in results.highlighted else colour_of(traits[each]) for each in labels
    ]


def series_of(results: Results) -> Iterator[Series]:
    labels = results.plotted
    names = labels.index.to_series()
    if len(labels) > _MOST_LINES:
        names = names.where(names.isin(results.highlighted), labels.series)
    for index, (name, members) in enumerate(labels.groupby(names, sort=False)):
        own = members.index.tolist()
        style = line_style(index, colours_of(results, own)[0])
        if name in results.highlighted:
            style |= {"markerfacecolor": HIGHLIGHT, "zorder": 4}
            style |= {"linewidth": 2.0, "markersize": 6, "markeredgecolor": "black"}
        yield Series(own[0] if len(own) == 1 else f"{name} ({len(own)} formats)", own, style)


def axis_title(results: Results, column: Column) -> str:
    """For a scale of sizes, which has lost any sign."""
    title = f"Size of {column.title.lower()}" if column.better == NEARER_ZERO else column.title
    return column.heading(results.units, title)
