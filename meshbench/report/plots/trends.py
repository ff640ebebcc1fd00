"""Plots across cases and penalties."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.analysis.formats import is_penalized
from meshbench.analysis.results import Results
from meshbench.report.plots.gaps import GAP_FLOOR
from meshbench.report.plots.series import series_of, warn_if_unranked
from meshbench.report.plots.style import (
    CASE_COLOURS,
    legend_below,
    line_style,
    log_axis,
    new_figure,
    panels_in_a_line,
)
from meshbench.terms.columns import FEASIBLE_TIME, TIME


def profile(results: Results) -> Figure | None:
    """Performance profile, after Dolan and Moré.

    A line gives the share of the feasible points that a format solves within so many times the
    time of the fastest format on that point. A miss never arrives, so its line ends below 100%.
    For the time to feasible, a dispatch that is not restored is a miss too.
    """
    labels = results.plotted.index[results.plotted.index.isin(results.speeds.labels)]
    points = results.shared.case.unique()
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
        axes.tick_params(labelbottom=True)
    log_axis(panels[0], "x", most_ticks=6)
    warn_if_unranked(figure, results)
    legend_below(figure, [(line, name) for name, line in entries.items()], results.highlighted)
    return figure


def time_vs_size(results: Results) -> Figure | None:
    """Time against the size of the network. Over scenarios, a grid has its median time."""
    results = results.by_grid
    cells = results.cells[results.cells.solved & results.cells.label.isin(results.plotted.index)]
    cells = cells[cells.total_s.notna()]
    if cells.buses.nunique() < 2:
        return None
    figure, (axes,) = new_figure(2.6)
    entries = []
    for series in series_of(results):
        if series.labels[0] not in results.speeds.labels:
            continue
        by_size = series.of(cells).groupby("buses")
        median = by_size.total_s.median()
        style = series.style | ({"linestyle": ""} if len(median) > 40 else {})
        entries.append((axes.plot(median, **style)[0], series.name))
        spread = by_size.fastest_s.min(), by_size.slowest_s.max()
        axes.vlines(median.index, *spread, color=style["color"], linewidth=0.6, alpha=0.5)
    axes.set(xlabel="Buses", ylabel="Time, median and range [s]")
    log_axis(axes, "x", most_ticks=6)
    log_axis(axes)
    warn_if_unranked(figure, results)
    legend_below(figure, entries, results.highlighted)
    return figure


def penalty_sweep(results: Results) -> Figure | None:
    """Gaps and cost against the penalty, as medians over formats.

    Over scenarios, a grid has its largest gaps and its median cost.
    """
    results = results.by_grid
    cells = results.cells[results.cells.solved & is_penalized(results.cells)]
    if cells.penalty.nunique() < 2:
        return None
    # Without an exact solution, the cost is set against that at the smallest penalty.
    first = cells.sort_values("penalty").groupby(["case", "format"]).objective.transform("first")
    has_exact = cells.cost_error.notna().any()
    cells = cells.assign(
        cost=cells.cost_error if has_exact else 100 * (cells.objective / first - 1)
    )
    against = "optimum" if has_exact else "smallest ξ"
    figure, panels = panels_in_a_line(3, f"ξ [{results.units.penalty}]")
    entries = _trends(panels, cells, f"Cost vs {against} [%]")
    penalties = sorted(cells.penalty.unique())
    for axes in panels:
        axes.set_xscale("symlog", linthresh=min(xi for xi in penalties if xi > 0), linscale=0.8)
        axes.autoscale(axis="x")
        axes.set_xticks(penalties, [f"{xi:g}" for xi in penalties], rotation=90)
        axes.minorticks_off()
    legend_below(figure, entries)
    return figure


def _trends(panels: Any, cells: pd.DataFrame, cost_title: str) -> list[tuple[Any, str]]:
    """Both gaps and the cost, as the median over formats: for each case, or over many."""
    count = cells["case"].nunique()
    names = (
        cells["case"] if count <= len(CASE_COLOURS) else [f"median of {count} cases"] * len(cells)
    )
    titles = {
        "gap_p": "Active loss gap [p.u.]",
        "gap_q": "Reactive loss gap [p.u.]",
        "cost": cost_title,
    }
    entries = []
    for index, (name, rows) in enumerate(cells.groupby(np.array(names))):
        medians = rows.groupby("penalty")[list(titles)].median()
        for axes, column in zip(panels, titles, strict=True):
            values = medians[column] if column == "cost" else medians[column].clip(lower=GAP_FLOOR)
            (line,) = axes.plot(values, **line_style(index, CASE_COLOURS[index]))
        entries.append((line, str(name)))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        axes.set_ylabel(title)
        if column != "cost":
            axes.set_ylim(GAP_FLOOR / 4, 4 * max(cells.gap_q.max(), 1))
            log_axis(axes, most_ticks=6)
    return entries
