"""Plots with a row for each format, and a mark for each case."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from meshbench.analysis.formats import has, is_yardstick
from meshbench.analysis.results import Results
from meshbench.report.plots.row_figure import RowFigure
from meshbench.report.plots.series import colours_of, warn_if_unranked
from meshbench.report.plots.style import MARKERS, legend_below, log_axis
from meshbench.terms.traits import GAPS, METHOD, PENALIZED_GAPS, Kind
from meshbench.verify.check import MISMATCH_TOLERANCE_MVA

GAP_FLOOR = 1e-12


def loss_gaps(results: Results) -> Figure | None:
    """Largest loss gaps, without and with the penalty.

    A loss gap is the loss that a format gives a branch beyond what its flow causes. Gaps below
    1e-12 are drawn at 1e-12.
    """
    labels = _labels_with(results, "gap_q")
    labels = labels[has(labels, GAPS, PENALIZED_GAPS)]
    if labels.empty:
        return None
    rows = _rows(results, labels, "Active loss gap [p.u.]", "Reactive loss gap [p.u.]")
    widest = max(1, results.cells.gap_q.max(), results.cells.gap_p.max())
    for axes, column in zip(rows.panels, ("gap_p", "gap_q"), strict=True):
        entries = _by_case(axes, results, labels, results.grid(column).clip(lower=GAP_FLOOR))
        axes.set_xlim(GAP_FLOOR / 8, 8 * widest)
        log_axis(axes, "x", rows.most_ticks)
    legend_below(rows.figure, entries)
    return rows.figure


def cost_error(results: Results) -> Figure | None:
    """Each format's own cost against the optimum."""
    labels = _labels_with(results, "cost_error")
    labels = labels[~is_yardstick(labels) & (labels.kind != Kind.REFERENCE)]
    if labels.empty:
        return None
    rows = _rows(results, labels, "Cost against the optimum [%]")
    (axes,), errors = rows.panels, results.grid("cost_error", labels.index)
    if errors.abs().max(axis=None) > 0.05:  # else one outlier flattens all the others
        axes.set_xscale("symlog", linthresh=0.01, linscale=1.0)
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.minorticks_off()
    else:
        axes.locator_params(axis="x", nbins=rows.most_ticks - 2)
    entries = _by_case(axes, results, labels, errors)
    axes.axvline(0, color="black", linewidth=0.6, zorder=1)
    legend_below(rows.figure, entries)
    return rows.figure


def ac_mismatch(results: Results) -> Figure | None:
    """Largest power mismatch at a bus, at each format's own or fitted voltages."""
    labels = _labels_with(results, "mismatch_mva")
    if labels.empty:
        return None
    rows = _rows(results, labels, "Largest AC mismatch [MVA]")
    (axes,) = rows.panels
    entries = _by_case(axes, results, labels, results.grid("mismatch_mva").clip(lower=GAP_FLOOR))
    line = axes.axvline(MISMATCH_TOLERANCE_MVA, color="black", linewidth=0.8, linestyle="--")
    log_axis(axes, "x", rows.most_ticks)
    legend_below(rows.figure, [*entries, (line, "tolerance")])
    return rows.figure


def time(results: Results) -> Figure | None:
    """Time to build and to solve, over the cases that all formats with a bar have solved."""
    labels = _labels_with(results, "total_s")
    solved = results.grid("total_s", labels.index).notna()
    while len(solved) and not solved.all().any():
        solved = solved.drop(solved.sum(axis=1).idxmin())
    if solved.empty:
        return None
    cases = solved.columns[solved.all()]
    times = {
        column: results.grid(column, solved.index)[cases].reindex(labels.index)
        for column in ("build_s", "total_s", "fastest_s", "slowest_s")
    }
    total, fastest, slowest = (
        np.exp(np.log(times[column].clip(lower=1e-6)).mean(axis=1))
        for column in ("total_s", "fastest_s", "slowest_s")
    )
    build = total * (times["build_s"] / times["total_s"]).mean(axis=1).fillna(0)

    over = f"on {cases[0]}" if len(cases) == 1 else f"as the geometric mean of {len(cases)} cases"
    rows = RowFigure(results, labels.index, [f"Time {over} [s]"], _misses(results))
    (axes,), places = rows.panels, rows.places
    colours = np.array(colours_of(results, labels.index))
    is_whole = (labels.family == METHOD).to_numpy()
    # Thick lines are one object to draw, where bars are one for each format.
    bar = {"linewidth": 6, "capstyle": "butt"}
    axes.hlines(places, 0, total.where(is_whole, build), "#CCCCCC", **bar)
    axes.hlines(places[~is_whole], build[~is_whole], total[~is_whole], colours[~is_whole], **bar)
    entries: list[tuple[Any, str]] = [
        (Patch(color="#CCCCCC"), "build, or a method's whole call" if is_whole.any() else "build"),
        (Patch(color="#555555"), "solve"),
    ]
    if (slowest > fastest).any():
        spread = axes.hlines(places, fastest, slowest, "black", linewidth=0.6)
        entries.append((spread, "fastest to slowest"))
    axes.set_xlim(0, 1.05 * slowest.max())
    _cut_off_outliers(axes, places, total, slowest)
    axes.locator_params(axis="x", nbins=rows.most_ticks - 1)
    warn_if_unranked(axes, results)
    legend_below(rows.figure, entries)
    return rows.figure


def _cut_off_outliers(axes: Any, places: np.ndarray, total: pd.Series, slowest: pd.Series) -> None:
    """A bar far beyond the usual would flatten the others. It ends at the edge, with its value."""
    is_far = total > 3 * total.quantile(0.5, interpolation="lower")
    if not is_far.any() or is_far.mean() > 1 / 3:
        return
    edge = 1.25 * min(slowest[~is_far].max(), 2 * total[~is_far].max())
    axes.set_xlim(0, edge)
    for place, seconds in zip(places[total > edge], total[total > edge], strict=True):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.2}
        axes.text(0.98 * edge, place, f" {seconds:.3g} s → ", ha="right", va="center", bbox=box)


def _labels_with(results: Results, column: str) -> pd.DataFrame:
    labels = results.plotted
    return labels[labels.index.isin(results.labels_with(column))]


def _misses(results: Results) -> dict[str, str]:
    """A remark for each format that lacks a mark for that reason."""
    cells = results.by_point.compared
    missed = cells.label[~cells.solved].value_counts()
    return {str(label): f"(missed {count})" for label, count in missed.items()}


def _rows(results: Results, labels: pd.DataFrame, *titles: str) -> RowFigure:
    """A row is taller if it has marks of several cases."""
    row_scale = 1 + (len(results.cases) - 1) / 4
    return RowFigure(results, labels.index, titles, _misses(results), row_scale)


def _by_case(
    axes: Any, results: Results, labels: pd.DataFrame, grid: pd.DataFrame
) -> list[tuple[Any, str]]:
    """A marker for each case, or their quartiles and range where the cases are too many."""
    grid, places, count = grid.loc[labels.index], np.arange(len(labels)), grid.shape[1]
    colours = colours_of(results, labels.index)
    if count > len(MARKERS):
        quartiles = grid.astype(float).quantile([0, 0.25, 0.5, 0.75, 1], axis=1)
        least, low, median, high, most = quartiles.to_numpy()
        axes.hlines(places, least, most, colours, linewidth=0.7)
        axes.hlines(places, low, high, colours, linewidth=6, capstyle="butt")
        (dots,) = axes.plot(median, places, "o", color="black", markersize=3)
        return [
            (dots, "median of the solved cases"),
            (Patch(color="#777777"), "middle half"),
        ]
    entries = []
    for index, case in enumerate(grid.columns):
        offset = 0.7 * ((index + 0.5) / count - 0.5)
        size, marker = 4.5 if count < 4 else 3.5, MARKERS[index]
        values = grid[case].to_numpy(float)
        axes.scatter(values, places + offset, size**2, colours, marker=marker, linewidths=0)
        key = Line2D([], [], linestyle="", marker=marker, markersize=size, color="#555555", mew=0)
        entries.append((key, case))
    return entries
