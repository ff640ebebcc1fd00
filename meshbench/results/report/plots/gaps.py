"""Plots of the loss gaps: on one case, as a heat map over several, and against the penalty."""

import math

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from meshbench.common.columns import COLUMNS
from meshbench.common.traits import GAPS, OWN, PENALIZED_GAPS
from meshbench.results.analysis.points import has, is_penalized
from meshbench.results.analysis.results import Results
from meshbench.results.report.plots.style import (
    CASE_COLOURS,
    ROW,
    TALLEST,
    WIDTHS,
    RowFigure,
    colours_of,
    figure_width,
    legend_below,
    line_style,
    log_axis,
    new_figure,
    panels_in_a_line,
    whole,
)

_FLOOR = 1e-12
_TITLES = {"gap_p": "Active loss gap [p.u.]", "gap_q": "Reactive loss gap [p.u.]"}
_CLOSED, _NO_GAP = "#E4EDF4", "#777777"
_LETTER, _LONGEST_NAME = 0.055, 34  # in inches, and in letters


def loss_gaps(results: Results) -> Figure | None:
    """Largest loss gaps, without and with the penalty.

    A loss gap is the loss that a format gives a branch beyond what its flow causes. Gaps below
    1e-12 are drawn at 1e-12. Over scenarios, a grid has the largest gap of the feasible ones, and
    no value where the format missed any.
    """
    is_listed = has(results.labels, GAPS, PENALIZED_GAPS)
    may_have = (is_listed | (results.labels.family == OWN))[results.plotted.index]
    labels = results.plotted.index[may_have]
    labels = labels[labels.isin(results.labels_with("gap_q", is_listed))]
    if labels.empty:
        return None
    gaps = [results.by_grid.grid(name, labels).clip(lower=_FLOOR) for name in _TITLES]
    widest = float(np.nanmax([1, *np.ravel(gaps)]))
    if len(results.by_grid.cases) > 1:
        return _heat_map(results, gaps, widest)
    rows = RowFigure(results, labels, list(_TITLES.values()))
    for axes, values in zip(rows.panels, gaps, strict=True):
        axes.scatter(values.iloc[:, 0], rows.places, 20, colours_of(results, labels), linewidths=0)
        axes.set_xlim(_FLOOR / 8, 8 * widest)
        log_axis(axes, "x", rows.most_ticks)
    rows.figure.suptitle(whole(results.by_grid.cases[0], 50), size="medium")
    return rows.figure


def _heat_map(results: Results, gaps: list[pd.DataFrame], widest: float) -> Figure:
    """Of the cases and the formats, the more numerous go down, where there is more room."""
    if gaps[0].shape[1] > gaps[0].shape[0]:
        gaps = [each.T for each in gaps]
    down, across = gaps[0].index, gaps[0].columns
    left, below = (_LETTER * min(max(map(len, names)), _LONGEST_NAME) for names in (down, across))
    fits = left + 2 * ROW * len(across) + 0.3 <= figure_width()
    width = figure_width() if fits else WIDTHS["page"]
    height = min(1.2 * ROW * len(down), TALLEST - below - 0.4)
    figure, panels = new_figure(height + below + 0.9, columns=2, width=width, sharey=True)

    closed = COLUMNS["gap_p"].tolerance
    colours = matplotlib.colormaps["YlOrRd"].with_extremes(under=_CLOSED, bad=_NO_GAP)
    scale = LogNorm(closed, widest)
    for axes, values, title in zip(panels, gaps, _TITLES.values(), strict=True):
        cells = axes.pcolormesh(values, cmap=colours, norm=scale, edgecolors="white", lw=0.3)
        axes.set(title=title.removesuffix(" loss gap [p.u.]"), ylim=(len(down), 0))
        axes.set_xticks(*_ticks(across, (width - left - 0.3) / 2), rotation=90)
        axes.set_yticks(*_ticks(down, height))
        axes.tick_params(length=0, left=False, bottom=False)
        axes.spines[:].set_visible(False)
        axes.grid(visible=False)
        for name in (*axes.get_xticklabels(), *axes.get_yticklabels()):
            if name.get_text().replace("\n", " ") in results.highlighted:
                name.set_weight("bold")
    bar = figure.colorbar(cells, ax=panels, location="top", fraction=0.1 / height, aspect=25)
    bar.set_label("Largest loss gap [p.u.]")
    log_axis(bar.ax, "x", most_ticks=4)
    entries = [(Patch(color=_CLOSED), f"closed: below {closed:g}")]
    if np.isnan(gaps).any():
        entries.append((Patch(color=_NO_GAP), "no value"))
    legend_below(figure, entries)
    return figure


def _ticks(names: pd.Index, inches: float) -> tuple[np.ndarray, list[str]]:
    """Where the names would run into each other, only every so many are written."""
    texts = [whole(name, _LONGEST_NAME) for name in names]
    line = 0.85 * ROW * max(1 + text.count("\n") for text in texts)
    step = math.ceil(line * len(texts) / inches)
    return np.arange(0.5, len(texts), step), texts[::step]


def penalty_sweep(results: Results) -> Figure | None:
    """Gaps and cost against the penalty, as medians over formats.

    Over scenarios, a grid has its largest gaps and its median cost.
    """
    cells = results.by_grid.cells
    cells = cells[cells.solved & is_penalized(cells)].sort_values("penalty")
    penalties, count = cells.penalty.unique(), cells.case.nunique()
    if len(penalties) < 2:
        return None
    cost, against = cells.cost_error, "optimum"
    if cost.isna().all():  # there is no exact solution
        first = cells.groupby(["case", "format"]).objective.transform("first")
        cost, against = 100 * (cells.objective / first - 1), "smallest ξ"
    shown = cells[list(_TITLES)].clip(lower=_FLOOR).rename(columns=_TITLES)
    shown[f"Cost vs {against} [%]"] = cost
    names = cells.case if count <= len(CASE_COLOURS) else [f"median of {count} cases"] * len(cells)

    figure, panels = panels_in_a_line(3, f"ξ [{results.units.penalty}]")
    entries = []
    for index, (name, rows) in enumerate(shown.groupby(np.array(names))):
        medians = rows.groupby(cells.penalty).median()
        for axes, title in zip(panels, shown, strict=True):
            (line,) = axes.plot(medians[title], **line_style(index, CASE_COLOURS[index]))
            axes.set_ylabel(title)
        entries.append((line, str(name)))
    for axes in panels[:2]:
        axes.set_ylim(_FLOOR / 4, 4 * max(cells.gap_q.max(), 1))
        log_axis(axes, most_ticks=6)
    for axes in panels:
        axes.set_xscale("symlog", linthresh=penalties[penalties > 0].min(), linscale=0.8)
        axes.autoscale(axis="x")
        axes.set_xticks(penalties, [f"{xi:g}" for xi in penalties], rotation=90)
        axes.minorticks_off()
    legend_below(figure, entries)
    return figure
