"""Plots over many points of a grid: how the errors are spread, and how they grow with demand."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from meshbench.common.columns import COST_ERROR, FEASIBLE_TIME, REGRET, SHIFT, TIME, Column
from meshbench.results.analysis.estimates import quantiles_over_grids
from meshbench.results.analysis.results import Results
from meshbench.results.report.plots.style import (
    RowFigure,
    axis_title,
    colours_of,
    legend_below,
    log_axis,
    panels_in_a_line,
    series_of,
)

_LEAST_POINTS = 10  # for quartiles to mean anything
_BINS = 8


def distributions(results: Results) -> Figure | None:
    """Spread over the feasible points. A miss counts as the worst, and is beyond the right edge."""
    cells = results.shared[results.shared.label.isin(results.plotted.index)]
    time = FEASIBLE_TIME if results.has_feasible_times else TIME
    measures = _with_values(cells, [COST_ERROR, REGRET, SHIFT, time])
    if not measures or (cells.case.nunique() < _LEAST_POINTS and not results.has_scenarios):
        return None
    by_label = dict(list(cells.groupby("label", sort=False)))
    titles = [axis_title(results, each) for each in measures]
    rows = RowFigure(results, list(by_label), titles)
    for axes, measure in zip(rows.panels, measures, strict=True):
        sizes = results.sizes(measure).clip(lower=measure.tolerance)
        marks = _spreads(axes, list(by_label.values()), sizes, colours_of(results, by_label))
        log_axis(axes, "x", rows.most_ticks)
    legend_below(rows.figure, marks)
    return rows.figure


def error_vs_demand(results: Results) -> Figure | None:
    """Errors against total demand, as medians over the feasible points of similar demand."""
    cells = results.shared[results.shared.label.isin(results.plotted.index)]
    demand = 100 * cells.demand_mw / cells.base_demand_mw.where(cells.base_demand_mw > 0)
    measures = _with_values(cells, [COST_ERROR, REGRET, SHIFT]) or _with_values(cells, [TIME])
    if not measures or not demand.max() - demand.min() > 1e-6:
        return None
    if results.has_scenarios:  # else each load level has a place of its own
        demand = demand.groupby(pd.cut(demand, _BINS), observed=True).transform("mean")
    figure, panels = panels_in_a_line(len(measures), "Total demand [% of the case's]")
    entries = []
    for series in series_of(results):
        own = cells.index[cells.label.isin(series.labels)]
        for axes, measure in zip(panels, measures, strict=True):
            sizes = results.sizes(measure)[own].clip(lower=measure.tolerance)
            medians = sizes.groupby(demand.round(6)).median()
            (line,) = axes.plot(medians.where(medians < np.inf), **series.style)
        entries.append((line, series.name))
    for axes, measure in zip(panels, measures, strict=True):
        axes.set_ylabel(axis_title(results, measure))
        axes.set_ylim(measure.tolerance / 2, 3 * max(axes.dataLim.y1, measure.tolerance))
        log_axis(axes, most_ticks=6)
    legend_below(figure, entries, results.highlighted)
    return figure


def _with_values(cells: pd.DataFrame, measures: list[Column]) -> list[Column]:
    return [each for each in measures if cells[each.name].notna().any()]


def _spreads(
    axes: Any, formats: list[pd.DataFrame], sizes: pd.Series, colours: list[str]
) -> list[tuple[Any, str]]:
    """Of each format's cells. Gives the entries of a legend."""
    shares = [0, 0.25, 0.5, 0.75, 0.95, 1]
    quantiles = np.array(
        [quantiles_over_grids(each, sizes[each.index], shares) for each in formats]
    )
    finite = quantiles[np.isfinite(quantiles)]
    if np.isinf(quantiles).any() and len(finite):
        axes.set_xlim(finite.min() / 2, 4 * finite.max())
        quantiles = np.minimum(quantiles, 400 * finite.max())
    least, low, median, high, most, worst = np.transpose(quantiles)
    places = np.arange(len(formats))
    axes.hlines(places, least, worst, colours, linewidth=0.7)
    axes.hlines(places, low, high, colours, linewidth=6, capstyle="butt")
    black = {"color": "black", "markersize": 3.5, "mew": 0.8}
    return [
        (Patch(color="#777777"), "middle half"),
        (axes.plot(median, places, "o", **black)[0], "median"),
        (axes.plot(most, places, "|", **black | {"markersize": 6})[0], "95th percentile"),
        (axes.plot(worst, places, "x", **black)[0], "worst"),
    ]
