"""Plots over many points of a grid: how the errors are spread, and how they grow with demand."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.report.estimates import mean_over_grids, quantile_over_grids
from meshbench.report.measures import COST_ERROR, REGRET, SHIFT, TIME, Measure
from meshbench.report.results import Results
from meshbench.report.style import (
    CASE_COLOURS,
    MARKERS,
    colour_of,
    legend_below,
    log_axis,
    new_figure,
    shortened,
)

_LEAST_POINTS = 10  # for quartiles to mean anything
_BINS = 8
_MOST_LINES = 14


def distributions(results: Results) -> Figure | None:
    """The median, the middle half, the 95th percentile and the worst over the feasible points."""
    cells = results.compared[results.compared.label.isin(results.plotted.index)]
    measures = _with_values(cells, [COST_ERROR, REGRET, SHIFT, TIME])
    if not measures or (cells.case.nunique() < _LEAST_POINTS and not results.has_scenarios):
        return None
    by_label = list(cells.groupby("label", sort=False))
    height = min(0.19 * len(by_label) + 1.1, 6.2)
    figure, panels = new_figure(height, columns=len(measures), sharey=True)
    for axes, measure in zip(panels, measures, strict=True):
        for place, (_, own) in enumerate(by_label):
            marks = _spread(axes, place, own, measure)
        axes.set_xlabel(measure.title)
        axes.grid(axis="y", visible=False)
        log_axis(axes, "x", most_ticks=4)
    solved = mean_over_grids(cells, cells.solved)
    names = [shortened(str(label), 24) for label, _ in by_label]
    for place, (label, _) in enumerate(by_label):
        if solved[label] < 1:
            names[place] += f" ({np.floor(100 * solved[label]):.0f}% solved)"
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    legend_below(figure, marks)
    return figure


def error_vs_demand(results: Results) -> Figure | None:
    """Errors against total demand, as medians over the feasible scenarios of similar demand."""
    cells = results.compared
    demand = 100 * cells.demand_mw / cells.base_demand_mw.where(cells.base_demand_mw > 0)
    if not results.has_scenarios or not demand.max() - demand.min() > 1e-6:
        return None
    middles = demand.groupby(pd.cut(demand, _BINS), observed=True).transform("mean")
    return _against(results, middles, "Total demand [% of the case's]")


def load_levels(results: Results) -> Figure | None:
    """Errors against the load level, as medians over the feasible points at each level."""
    if results.cells.load_scale.nunique() < 2:
        return None
    return _against(results, results.compared.load_scale, "Load level")


def _with_values(cells: pd.DataFrame, measures: list[Measure]) -> list[Measure]:
    return [each for each in measures if each.of(cells).notna().any()]


def _spread(axes: Any, place: int, cells: pd.DataFrame, measure: Measure) -> list[tuple[Any, str]]:
    """Gives the entries of a legend."""
    values, colour = measure.of(cells).clip(lower=measure.floor), colour_of(cells.iloc[0])
    low, median, high, most = (
        quantile_over_grids(cells, values, share) for share in (0.25, 0.5, 0.75, 0.95)
    )
    axes.plot([values.min(), values.max()], [place] * 2, color=colour, linewidth=0.7)
    black = {"color": "black", "markersize": 3.5, "mew": 0.8}
    return [
        (
            axes.plot([low, high], [place] * 2, color=colour, linewidth=6, solid_capstyle="butt")[
                0
            ],
            "middle half",
        ),
        (axes.plot(median, place, "o", **black)[0], "median"),
        (axes.plot(most, place, "|", **black | {"markersize": 6})[0], "95th percentile"),
        (axes.plot(values.max(), place, "x", **black)[0], "worst"),
    ]


def _against(results: Results, across: pd.Series, title: str) -> Figure | None:
    """A line for each format. Where they are many, one for each of the paper's families."""
    cells = results.compared[results.compared.label.isin(results.plotted.index)]
    measures = _with_values(cells, [COST_ERROR, REGRET, SHIFT]) or _with_values(cells, [TIME])
    if not measures:
        return None
    figure, panels = new_figure(3.1, columns=len(measures), sharex=True)
    lines = cells.groupby("label" if cells.label.nunique() <= _MOST_LINES else "series", sort=False)
    entries = []
    for index, (name, own) in enumerate(lines):
        colour = CASE_COLOURS[index % len(CASE_COLOURS)]
        style = MARKERS[index % 7] + ("-" if index < len(CASE_COLOURS) else "--")
        for axes, measure in zip(panels, measures, strict=True):
            medians = measure.of(own).clip(lower=measure.floor).groupby(across).median()
            (line,) = axes.plot(medians, style, color=colour, linewidth=0.9)
        entries.append((line, str(name)))
    for axes, measure in zip(panels, measures, strict=True):
        axes.set(xlabel=title, ylabel=measure.title)
        axes.set_ylim(measure.floor / 2, 3 * max(axes.dataLim.y1, measure.floor))
        log_axis(axes)
    legend_below(figure, entries)
    return figure
