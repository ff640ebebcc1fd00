"""Plots with the formats along the horizontal axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from meshbench.report.results import Results, has
from meshbench.report.style import (
    CASE_COLOURS,
    MARKERS,
    colour_of,
    legend_below,
    log_axis,
    new_figure,
    shortened,
)
from meshbench.traits import FAMILIES, GAPS, METHOD, PENALIZED_GAPS, Kind
from meshbench.verify.check import MISMATCH_TOLERANCE_MVA

GAP_FLOOR = 1e-12


def loss_gaps(results: Results) -> Figure | None:
    """Largest loss gaps, without and with the penalty. Gaps below 1e-12 are drawn at 1e-12."""
    labels = _labels_with(results, "gap_q")
    labels = labels[has(labels, GAPS, PENALIZED_GAPS)]
    if labels.empty:
        return None
    figure, panels = new_figure(4.4, rows=2, sharex=True)
    for axes, column, kind in zip(panels, ("gap_p", "gap_q"), ("Active", "Reactive"), strict=True):
        entries = _by_case(axes, results, labels, results.grid(column).clip(lower=GAP_FLOOR))
        axes.set_ylabel(f"{kind} loss gap [p.u.]")
        axes.set_ylim(
            GAP_FLOOR / 4, 4 * max(results.cells.gap_q.max(), results.cells.gap_p.max(), 1)
        )
        log_axis(axes)
    _format_axis(panels[-1], labels)
    legend_below(figure, entries)
    return figure


def cost_error(results: Results) -> Figure | None:
    """Generation cost against the exact optimum."""
    labels = _labels_with(results, "cost_error")
    labels = labels[~labels.yardstick & (labels.kind != Kind.REFERENCE)]
    if labels.empty:
        return None
    figure, (axes,) = new_figure(3.2)
    errors = results.grid("cost_error", labels.index)
    if errors.abs().max(axis=None) > 0.05:  # else one outlier flattens all the others
        axes.set_yscale("symlog", linthresh=0.001, linscale=0.6)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    entries = _by_case(axes, results, labels, errors)
    axes.axhline(0, color="black", linewidth=0.6, zorder=1)
    axes.set_ylabel("Cost against the exact optimum [%]")
    _format_axis(axes, labels)
    legend_below(figure, entries)
    return figure


def ac_mismatch(results: Results) -> Figure | None:
    """Largest power mismatch at a bus, at each format's own or fitted voltages."""
    labels = _labels_with(results, "mismatch_mva")
    if labels.empty:
        return None
    figure, (axes,) = new_figure(3.2)
    entries = _by_case(axes, results, labels, results.grid("mismatch_mva").clip(lower=GAP_FLOOR))
    line = axes.axhline(MISMATCH_TOLERANCE_MVA, color="black", linewidth=0.8, linestyle="--")
    axes.set_ylabel("Largest AC mismatch [MVA]")
    log_axis(axes)
    _format_axis(axes, labels)
    legend_below(figure, [*entries, (line, "tolerance")])
    return figure


def time(results: Results) -> Figure | None:
    """Time to build and to solve, over the cases that all formats shown have solved."""
    labels = _labels_with(results, "total_s")
    solved = results.grid("total_s", labels.index).notna()
    while len(labels) and not solved.all().any():
        labels = labels.drop(solved.sum(axis=1).idxmin())
        solved = solved.loc[labels.index]
    if labels.empty:
        return None
    cases = solved.columns[solved.all()]
    times = {
        column: results.grid(column, labels.index)[cases]
        for column in ("build_s", "total_s", "fastest_s", "slowest_s")
    }
    total, fastest, slowest = (
        np.exp(np.log(times[column].clip(lower=1e-6)).mean(axis=1))
        for column in ("total_s", "fastest_s", "slowest_s")
    )
    build = total * (times["build_s"] / times["total_s"]).mean(axis=1).fillna(0)

    figure, (axes,) = new_figure(3.0)
    places, colours = _places(labels), list(map(colour_of, labels.itertuples()))
    axes.bar(places, build, color=colours, alpha=0.35)
    is_whole = (labels.family == METHOD).to_numpy()
    hatches = ["////" if whole else "" for whole in is_whole]
    axes.bar(places, total - build, bottom=build, color=colours, hatch=hatches)
    entries: list[tuple[Any, str]] = [
        (Patch(color="#555555", alpha=0.35), "build"),
        (Patch(color="#555555"), "solve"),
    ]
    if is_whole.any():
        entries.append((Patch(facecolor="#999999", hatch="////"), "a method's whole call"))
    if (slowest > fastest).any():
        spread = [(total - fastest).clip(lower=0), (slowest - total).clip(lower=0)]
        bars = axes.errorbar(places, total, spread, fmt="none", ecolor="#CC3311", capsize=1.5)
        entries.append((bars, "fastest to slowest repetition"))
    _cut_off_outliers(axes, places, total, slowest)
    over = (
        f"on {shortened(cases[0])}"
        if len(cases) == 1
        else f"geometric mean over {len(cases)} cases"
    )
    axes.set_title(f"Time, {over}")
    axes.set_ylabel("Time [s]")
    axes.grid(axis="x", visible=False)
    _format_axis(axes, labels)
    legend_below(figure, entries)
    return figure


def _cut_off_outliers(axes: Any, places: np.ndarray, total: pd.Series, slowest: pd.Series) -> None:
    """A bar far above the usual would flatten the others, so it ends at the top, with its value."""
    is_far = total > 3 * total.quantile(0.5, interpolation="lower")
    if not is_far.any() or is_far.mean() > 1 / 3:
        return
    top = 1.25 * min(slowest[~is_far].max(), 2 * total[~is_far].max())
    axes.set_ylim(0, top)
    for place, seconds in zip(places[total > top], total[total > top], strict=True):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(place, 0.97 * top, f"{seconds:.3g} s →", rotation=90, ha="center", va="top",
                  size=7, bbox=box)  # fmt: skip


def _labels_with(results: Results, column: str) -> pd.DataFrame:
    labels = results.plotted
    return labels[results.grid(column, labels.index).notna().any(axis=1)]


def _groups(labels: pd.DataFrame) -> pd.Series:
    return labels.series.where(labels.family.isin(FAMILIES), "")


def _places(labels: pd.DataFrame) -> np.ndarray:
    groups = _groups(labels)
    return np.arange(len(labels)) + 0.8 * (groups != groups.shift()).cumsum().to_numpy()


def _format_axis(axes: Any, labels: pd.DataFrame) -> None:
    """The paper's formats by number, under their family's name, and the others by name."""
    places, groups = _places(labels), _groups(labels)
    ticks = [
        name.split("@")[0].split("-")[-1] if group else shortened(name, 16)
        for name, group in zip(labels.format, groups, strict=True)
    ]
    axes.set_xticks(places, ticks)
    for text, group in zip(axes.get_xticklabels(), groups, strict=True):
        text.set_rotation(0 if group or len(labels) < 12 else 90)
    for family in groups[groups != ""].unique():
        xi = labels.penalty[groups == family].iloc[0]
        axes.annotate(
            f"{family} (ξ = {xi:g})" if family.startswith("penalized") else family,
            (places[groups == family].mean(), 0),
            (0, -18),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="center",
            va="top",
        )
    axes.set_xlim(places[0] - 0.8, places[-1] + 0.8)


def _by_case(
    axes: Any, results: Results, labels: pd.DataFrame, grid: pd.DataFrame
) -> list[tuple[Any, str]]:
    """A marker for each case, or a box for each format where the cases are too many."""
    places, grid = _places(labels), grid.loc[labels.index]
    axes.grid(axis="x", visible=False)
    for place in places[::2]:
        axes.axvspan(place - 0.5, place + 0.5, color="#F4F4F4", linewidth=0, zorder=0)
    count = len(results.cases)
    if count > len(CASE_COLOURS):
        boxes = axes.boxplot(
            [row.dropna() for _, row in grid.iterrows()],
            positions=places,
            widths=0.6,
            whis=(0, 100),
            patch_artist=True,
            manage_ticks=False,
            medianprops={"color": "white"},
        )["boxes"]
        for box, traits in zip(boxes, labels.itertuples(), strict=True):
            box.set(facecolor=colour_of(traits), edgecolor=colour_of(traits))
        return [(Patch(color="#555555"), f"quartiles and range of {count} cases")]
    entries = []
    for index, case in enumerate(results.cases):
        offset = 0.75 * ((index + 0.5) / count - 0.5)
        style = {"color": CASE_COLOURS[index], "markersize": 5 if count < 4 else 3.2, "mew": 0}
        entries.append((axes.plot(places + offset, grid[case], MARKERS[index], **style)[0], case))
    return entries
