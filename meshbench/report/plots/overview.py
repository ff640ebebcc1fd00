"""Plots of the ranking, and of what a format's speed costs in accuracy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.analysis.accuracy import typical_error
from meshbench.analysis.results import Results
from meshbench.analysis.trade_off import beaten_by, criteria
from meshbench.report.plots.row_figure import RowFigure
from meshbench.report.plots.series import (
    axis_title,
    colours_of,
    remarks_on_misses,
    series_of,
    warn_if_unranked,
)
from meshbench.report.plots.style import legend_below, log_axis, panels_in_a_line
from meshbench.terms.columns import COST_ERROR, FEASIBLE_TIME, REGRET, RESTORING, SHIFT, TIME

_UNBEATEN = "not shown to be beaten"


def ranking(results: Results) -> Figure | None:
    """Time ratios with joint 95% intervals."""
    # Within a rank the order is that of the tables, since the runs support no other.
    rows = results.ranking.loc[results.plotted.index].sort_values("rank", kind="stable")
    rows = rows[(rows.solved > 0) & rows.ratio.notna()]
    if len(rows) < 2 or not results.speeds.faster:
        return None
    title = f"Time, as a multiple of that of {results.ranking.is_fastest.idxmax()}"
    figure = RowFigure(results, rows.index, [title], remarks_on_misses(results))
    (axes,), colours = figure.panels, colours_of(results, rows.index)
    ends = pd.concat([rows.ratio, rows.low[rows.low > 0], rows.high[rows.high < np.inf]])
    left, right = ends.min() / 1.08, ends.max() * 1.08
    axes.hlines(figure.places, rows.low.clip(lower=left), rows.high.clip(upper=right), colours)
    axes.scatter(rows.ratio, figure.places, 10, colours)
    for last_of_rank in np.flatnonzero(np.diff(rows["rank"])):
        axes.axhline(last_of_rank + 0.5, color="black", linewidth=0.4)
    axes.set_xlim(left, right)
    log_axis(axes, "x", figure.most_ticks)
    return figure.figure


def accuracy_vs_time(results: Results) -> Figure | None:
    """Accuracy against time. Lower and further left is better.

    Cost error is a format's own cost against the optimum, as a mean over the points. Any regret
    and shift are medians: what the nearest AC-feasible dispatch costs above the optimum, and the
    generation that moves to reach it. Less than 0.0001% of cost or 0.001% of demand is drawn at
    that level, and a figure that depends on a miss has no mark.
    """
    rows = results.ranking.loc[results.plotted.index].assign(feasible=results.feasible_times)
    rows = rows[(rows.solved > 0) & (rows.time > 0)]
    wanted = [each.column for each in criteria(results)]
    if results.has_restorations:
        wanted = [COST_ERROR, REGRET, SHIFT]
    errors = {
        each: typical_error(results, each)[rows.index].clip(lower=each.tolerance) for each in wanted
    }
    finite = {each: values.where(values < np.inf) for each, values in errors.items()}
    measures = {each: values for each, values in finite.items() if values.notna().any()}
    if len(rows) < 2 or not measures:
        return None

    figure, panels = panels_in_a_line(len(measures), "")
    is_ranked = bool(results.feasible_speeds.faster)
    unbeaten = rows.index[beaten_by(results)[rows.index] == ""] if is_ranked else []
    all_series = [each for each in series_of(results) if rows.index.isin(each.labels).any()]
    entries: dict[str, Any] = {}
    for axes, (column, values) in zip(panels, measures.items(), strict=True):
        is_restored = column.step == RESTORING and results.has_feasible_times
        times = rows.feasible if is_restored else rows.time
        for series in all_series:
            own = rows.index.intersection(series.labels)
            style = {"markersize": 4.5} | series.style | {"linestyle": ""}
            (entries[series.name],) = axes.plot(times[own], values[own], **style)
        # The trade-off is judged by the time to feasible, if the runs have one.
        if is_ranked and is_restored == results.has_feasible_times:
            ring = {"color": "black", "mfc": "none", "mew": 0.4, "markersize": 8.5}
            (entries[_UNBEATEN],) = axes.plot(times[unbeaten], values[unbeaten], "o", **ring)
        axes.set(ylabel=axis_title(results, column), ylim=(values.min() / 1.8, values.max() * 3))
        axes.set_xlabel((FEASIBLE_TIME if is_restored else TIME).heading(results.units))
        axes.tick_params(labelbottom=True)
        log_axis(axes, most_ticks=6)
    # A short axis would blow up differences that are only luck.
    least, most = rows.time.min(), rows[["time", "feasible"]].max(axis=None)
    panels[0].set_xlim(least / 1.5, most * 1.5)
    log_axis(panels[0], "x", most_ticks=4)
    warn_if_unranked(figure, results)
    legend_below(figure, [(mark, name) for name, mark in entries.items()], results.highlighted)
    return figure
