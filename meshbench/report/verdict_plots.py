"""Plots of the ranking, and of what a format's speed costs in accuracy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.report.format_plots import GAP_FLOOR
from meshbench.report.point_labels import label_points
from meshbench.report.results import Results
from meshbench.report.style import (
    MARKERS,
    colour_of,
    legend_below,
    log_axis,
    new_figure,
    shortened,
)
from meshbench.report.verdict import SAME_ERROR_PCT
from meshbench.traits import FAMILIES


def ranking(results: Results) -> Figure | None:
    """Time ratios with joint 95% intervals. A grey bar joins formats that are not told apart."""
    rows = results.ranking[results.ranking.index.isin(results.plotted.index)]
    rows = rows[(rows.solved > 0) & rows.ratio.notna()]
    if len(rows) < 2:
        return None
    letters = sorted({letter for own in rows.groups for letter in own}, key=lambda n: (n[1:], n))
    height, widths = min(0.125 * len(rows) + 0.9, 6.2), [60, len(letters) + 2]
    figure, (axes, side) = new_figure(height, columns=2, sharey=True, width_ratios=widths)
    ends = pd.concat([rows.ratio, rows.low[rows.low > 0], rows.high[rows.high < np.inf]])
    left, right = ends.min() / 1.08, ends.max() * 1.08
    for place, row in enumerate(rows.itertuples()):
        dashes = "-" if row.low > 0 else ":"
        span = max(row.low, left), min(row.high, right)
        axes.plot(
            span, [place] * 2, dashes, color=colour_of(row), linewidth=1.4 if row.low else 0.6
        )
        axes.plot(row.ratio, place, "o", color=colour_of(row))
    for column, letter in enumerate(letters):
        places = np.flatnonzero([letter in own for own in rows.groups])
        side.plot([column] * 2, [places[0] - 0.3, places[-1] + 0.3], color="#777777", linewidth=2.2)
    names = [
        shortened(str(row.Index), 28) + f" ({row.solved} of {row.tried})" * (row.solved < row.tried)
        for row in rows.itertuples()
    ]
    axes.set_yticks(range(len(rows)), names)
    unit = shortened(results.ranking.is_unit.idxmax())
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"Time, as a multiple of that of {unit}")
    if not results.speeds.faster:
        axes.set_title("These runs cannot rank the formats")
    log_axis(axes, "x")
    side.set_xlim(-1, len(letters))
    side.set_axis_off()
    return figure


def accuracy_vs_time(results: Results) -> Figure | None:
    """Accuracy against time. Cost errors below 1e-4% are ties, and are drawn there."""
    rows = results.ranking.loc[results.plotted.index]
    rows = rows[(rows.solved > 0) & (rows.mean_time > 0)]
    if len(rows) < 2:
        return None
    quantities = [("mismatch_mva", "Median AC mismatch [MVA]", GAP_FLOOR)]
    if rows.cost_error.notna().any():
        quantities.insert(0, ("cost_error", "Mean magnitude of cost error [%]", SAME_ERROR_PCT))
    figure, panels = new_figure(2.7 * len(quantities) + 0.4, rows=len(quantities), sharex=True)
    names = [
        name.split("@")[0].split("-")[-1] if family in FAMILIES else shortened(name, 16)
        for name, family in zip(rows.format, rows.family, strict=True)
    ]
    points = [rows.assign(x=rows.mean_time, y=rows[column].clip(lower=floor), text=names)
              for column, _, floor in quantities]  # fmt: skip
    entries: list[tuple[Any, str]] = []
    for axes, shown, (_, title, _) in zip(panels, points, quantities, strict=True):
        entries = []
        for index, (name, own) in enumerate(shown.groupby("series", sort=False)):
            style = {"color": colour_of(own.iloc[0]), "markersize": 5, "alpha": 0.75, "mew": 0}
            line = axes.plot(own.x, own.y, MARKERS[index % len(MARKERS)], **style)[0]
            entries += [(line, str(name))] * (own.family.iloc[0] in FAMILIES)
        axes.set_ylabel(title)
        axes.margins(0.08, 0.2)
        log_axis(axes, "x")
        log_axis(axes)
    panels[-1].set_xlabel("Time, geometric mean [s]")
    legend_below(figure, entries)
    label_points(figure, zip(panels, points, strict=True))
    return figure
