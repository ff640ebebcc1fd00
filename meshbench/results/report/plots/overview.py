"""Plots of the formats' errors and times: against each other, and over many points."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from meshbench.common.columns import (
    COST_ERROR,
    FEASIBLE_TIME,
    MISMATCH,
    REGRET,
    SCORE,
    SHIFT,
    TIME,
    Column,
)
from meshbench.results.analysis.accuracy import typical_error
from meshbench.results.analysis.choices import beaten_by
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


def accuracy_vs_time(results: Results) -> Figure | None:
    """Accuracy against time. Lower and further left is better.

    Cost error is a format's own cost against the optimum. Regret is what the nearest AC-feasible
    dispatch costs above the optimum, and shift is the generation that moves to reach it. Those
    errors are means over the points, in which a miss counts as 100%. Any mismatch is a median.
    Errors below the tolerance are drawn at the tolerance.
    """
    rows = results.ranking.loc[results.plotted.index].assign(feasible=results.feasible_times)
    rows = rows[(rows.solved > 0) & (rows.time > 0)]
    wanted = COST_ERROR, SCORE if results.has(SCORE) else MISMATCH
    errors = pd.DataFrame({each: typical_error(results, each)[rows.index] for each in wanted})
    errors = errors.replace(np.inf, np.nan).dropna(how="all").dropna(how="all", axis="columns")
    if len(rows := rows.loc[errors.index]) < 2:
        return None

    figure, panels = panels_in_a_line(len(errors.columns), "")
    all_series = [each for each in series_of(results) if rows.index.isin(each.labels).any()]
    entries: dict[str, Any] = {}
    for axes, column in zip(panels, errors, strict=True):
        values = errors[column].clip(lower=column.tolerance)
        is_restored = column is SCORE and results.has_feasible_times
        times = rows.feasible if is_restored else rows.time
        for series in all_series:
            own = rows.index.intersection(series.labels)
            style = {"markersize": 4.5} | series.style | {"linestyle": ""}
            (entries[series.name],) = axes.plot(times[own], values[own], **style)
        # The trade-off is judged by the time to feasible, if the runs have one.
        if results.feasible_speeds.faster and is_restored == results.has_feasible_times:
            best = rows.index[beaten_by(results)[rows.index] == ""]
            ring = {"color": "black", "mfc": "none", "mew": 0.4, "markersize": 8.5}
            (entries["not shown to be beaten"],) = axes.plot(times[best], values[best], "o", **ring)
        axes.set(ylabel=axis_title(results, column), ylim=(values.min() / 1.8, values.max() * 3))
        axes.set_xlabel((FEASIBLE_TIME if is_restored else TIME).heading(results.units))
        log_axis(axes, most_ticks=6)
    # A short axis would blow up differences that are only luck.
    panels[0].set_xlim(rows.time.min() / 1.5, 1.5 * rows[["time", "feasible"]].max(axis=None))
    return _finished(figure, entries, results)


def profile(results: Results) -> Figure | None:
    """Performance profile, after Dolan and Moré.

    A line gives the share of the feasible points that a format solves within so many times the
    time of the fastest format on that point. A miss never arrives, so its line ends below 100%.
    For the time to feasible, a dispatch that is not restored is a miss too.
    """
    labels = results.plotted.index[results.plotted.index.isin(results.speeds.labels)]
    counts = results.compared.case[results.compared.label.isin(labels)].value_counts(sort=False)
    points = counts.index[counts == len(labels)]  # as not being run is no miss
    timed = results.runs[results.runs.label.isin(labels) & results.runs.case.isin(points)]
    if len(labels) < 2 or len(points) < 2 or not timed.solved.any():
        return None
    if timed.groupby("case").sitting.nunique().max() > 1:  # then a point's times do not compare
        return None
    ratios = {}
    for column in [TIME, FEASIBLE_TIME] if results.has_feasible_times else [TIME]:
        times = results.grid(column.name, labels)[points].clip(lower=column.tolerance)
        ratios[column.title] = times / times.min()
    end = 1.3 * np.nanmax(list(ratios.values()))
    figure, panels = panels_in_a_line(len(ratios), "")
    entries = {}
    for axes, (title, of_labels) in zip(panels, ratios.items(), strict=True):
        for series in series_of(results):
            for label in labels.intersection(series.labels):
                steps = np.sort(of_labels.loc[label].dropna())
                shares = 100 * np.append(np.arange(len(steps) + 1), len(steps)) / len(points)
                marked = list(range(len(steps), 0, -1 - len(steps) // 6))
                (entries[series.name],) = axes.step(
                    [1, *steps, end], shares, where="post", markevery=marked, **series.style
                )
        axes.set(xlabel=f"{title}, as a multiple of the fastest", ylabel="Points solved [%]")
        axes.set(xlim=(0.95, end), ylim=(-4, 104))
    return _finished(figure, entries, results)


def _finished(figure: Figure, entries: dict[str, Any], results: Results) -> Figure:
    for axes in figure.axes:
        axes.tick_params(labelbottom=True)
    log_axis(figure.axes[0], "x", most_ticks=5)
    if results.speeds.pairs and not results.speeds.faster:
        figure.suptitle("No difference in time is shown to be more than luck", size="medium")
    legend_below(figure, [(mark, name) for name, mark in entries.items()], results.highlighted)
    return figure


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
    """Draw the spread of each format's cells, and give the entries of a legend."""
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
