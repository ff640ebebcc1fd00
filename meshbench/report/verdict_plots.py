"""Plots of the ranking, and of what a format's speed costs in accuracy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.report.measures import COST_ERROR, REGRET, SHIFT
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
from meshbench.report.trade_off import beaten_by, deciding_measures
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
    names = [shortened(str(label), 28) for label in rows.index]
    for place, row in enumerate(rows.itertuples()):
        if row.solved < row.tried:
            names[place] += f" ({row.solved} of {row.tried})"
    axes.set_yticks(range(len(rows)), names)
    fastest = shortened(results.ranking.is_fastest.idxmax())
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"Time, as a multiple of that of {fastest}")
    if not results.speeds.faster:
        axes.set_title("These runs cannot rank the formats")
    log_axis(axes, "x")
    side.set_xlim(-1, len(letters))
    side.set_axis_off()
    return figure


def accuracy_vs_time(results: Results) -> Figure | None:
    """Accuracy against time. Regret and shift are medians, and errors at a panel's foot tie."""
    rows = results.ranking.loc[results.plotted.index]
    rows = rows[(rows.solved > 0) & (rows.time > 0)]
    wanted = [REGRET, SHIFT, COST_ERROR] if results.has_restorations else deciding_measures(results)
    measures = [each for each in wanted if rows[each.column].notna().any()]
    if len(rows) < 2 or not measures:
        return None
    figure, panels = new_figure(1.9 * len(measures) + 0.7, rows=len(measures), sharex=True)
    rows = rows.assign(x=rows.time, unbeaten=beaten_by(results) == "")
    entries: list[tuple[Any, str]] = []
    labelled = []
    for axes, (column, title, floor, *_) in zip(panels, measures, strict=True):
        shown, entries = rows.assign(y=rows[column].clip(lower=floor)), []
        for index, (name, own) in enumerate(shown.groupby("series", sort=False)):
            is_family = own.family.iloc[0] in FAMILIES
            style = {"color": colour_of(own.iloc[0]), "markersize": 4.5, "alpha": 0.8, "mew": 0}
            line = axes.plot(own.x, own.y, MARKERS[index % 6] if is_family else "o", **style)[0]
            if is_family:
                entries.append((line, str(name)))
        if results.speeds.faster:
            best = shown[shown.unbeaten]
            ring = axes.plot(best.x, best.y, "o", mfc="none", mec="black", mew=0.4, markersize=7.5)
            entries.append((ring[0], "no other format beats it"))
        axes.set_ylabel(title)
        log_axis(axes, "x")
        axes.set_ylim(shown.y.min() / 4, shown.y.max() * 6)
        log_axis(axes)
        labelled.append((axes, _clusters(shown.dropna(subset="y"))))
    panels[-1].set_xlabel("Typical time [s]")
    legend_below(figure, entries)
    label_points(figure, labelled)
    return figure


def _clusters(rows: pd.DataFrame) -> pd.DataFrame:
    """One name for the formats of a family that lie close together, such as 1–3, 7."""
    named = []
    for _, own in rows.sort_values("y").groupby("series", sort=False):
        if own.family.iloc[0] not in FAMILIES:
            named.append(own.assign(text=[shortened(name, 16) for name in own.format]))
            continue
        own = own.assign(height=(np.log(own.y).diff() > 0.25).cumsum()).sort_values(["height", "x"])
        stretch = (np.log(own.x).diff() > 0.2).cumsum()
        for _, level in own.groupby([own.height, stretch]):
            numbers = sorted(int(name.split("@")[0].split("-")[-1]) for name in level.format)
            runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
            text = ",".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
            named.append(level.iloc[[len(level) // 2]].assign(text=text))
    return pd.concat(named)
