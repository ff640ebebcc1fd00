"""The plot of a study whose scenarios follow each other in time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.common.columns import COST_ERROR, SCORE, Column
from meshbench.results.analysis.accuracy import MISS_PCT
from meshbench.results.analysis.curtailment import CURTAILMENT, optimal_curtailment
from meshbench.results.analysis.results import Results
from meshbench.results.folder.manifest import time_steps
from meshbench.results.report.plots.style import (
    WIDTHS,
    axis_title,
    legend_below,
    log_axis,
    new_figure,
    series_of,
    whole,
)

_LEAST_STEPS, _MOST_IN_A_COLUMN, _MOST_PLACES = 3, 100, 200
_USUAL_GROUPS = (1, 4, 24, 168, 672)  # steps that make an hour, a day or a week
_USUAL_TICKS = (1, 2, 3, 6, 12, 24, 48, 96)
_USED, _CURTAILED, _NO_SOLUTION = "#A6D3A0", "#F5C767", "#F3D9E4"

Entries = dict[str, Any]  # of the legend


def over_time(results: Results) -> Figure | None:
    """Power and errors over time.

    Demand is net of fixed generation. Of the available power, the optimum uses a part and curtails
    the rest. A miss is drawn as an error of 100%, and errors below the tolerance at the tolerance.
    Where a place stands for several steps, it has their mean power and their mean error.
    """
    steps = _steps(results)
    if steps is None:
        return None
    since_start = (steps.step - steps.step.min()).astype(int)
    count = since_start.max() + 1
    size = next((n for n in _USUAL_GROUPS if count <= n * _MOST_PLACES), _USUAL_GROUPS[-1])
    steps["place"] = since_start // size
    cells = results.compared[results.compared.case.isin(steps.index)]
    measures = [each for each in (CURTAILMENT, COST_ERROR, SCORE) if cells[each.name].notna().any()]
    width = WIDTHS["page"] if count > _MOST_IN_A_COLUMN else None
    figure, panels = new_figure(
        1.2 * len(measures) + 2.1, 1 + len(measures), width=width, sharex=True,
        height_ratios=[1.3] + [1] * len(measures),
    )  # fmt: skip
    entries = _powers(panels[0], steps)
    for axes, measure in zip(panels[1:], measures, strict=True):
        entries |= _formats(axes, results, measure, cells, steps)
    if len(unsolved := steps.place[~steps.index.isin(cells.case)].unique()):
        for axes in panels:
            entries["a step with no solution found"] = axes.broken_barh(
                [(place - 0.5, 1) for place in unsolved], (0, 1), color=_NO_SOLUTION, lw=0,
                zorder=0, transform=axes.get_xaxis_transform(),
            )  # fmt: skip
    _name_times(panels[-1], steps, most=int(1.3 * figure.get_figwidth()))
    panels[-1].set_xlabel(f"Means of {size} steps each" if size > 1 else "")
    figure.suptitle(whole(steps.level.iloc[0], 50), size="medium")
    figure.align_ylabels()
    legend_below(figure, [(mark, name) for name, mark in entries.items()], results.highlighted)
    return figure


def _steps(results: Results) -> pd.DataFrame | None:
    """The points of the first grid and load level that has a time series, in their order."""
    runs = results.runs.assign(step=results.runs.scenario.map(time_steps(dict(results.manifest))))
    for _, own in runs.dropna(subset="step").groupby("level", sort=False):
        steps = own.groupby("case")[["level", "scenario", "step", "demand_mw", "available_mw"]]
        if steps.ngroups >= _LEAST_STEPS:
            return steps.first().sort_values("step").assign(optimal=optimal_curtailment(results))
    return None


def _by_place(values: Any, places: pd.Series) -> Any:
    """The mean at each place. One that the study leaves out has none, which breaks a line."""
    return values.groupby(places).mean().reindex(range(places.max() + 1))


def _powers(axes: Any, steps: pd.DataFrame) -> Entries:
    parts = pd.DataFrame({"used": steps.available_mw - steps.optimal, "curtailed": steps.optimal})
    parts = _by_place(parts, steps.place)
    means = _by_place(steps[["demand_mw", "available_mw"]], steps.place)
    entries = {"demand": axes.plot(means.demand_mw, color="black", zorder=3)[0]}
    if means.available_mw.notna().any():
        (entries["available"],) = axes.plot(means.available_mw, color="#117733", linewidth=0.8)
    if parts.used.notna().any():
        areas = axes.stackplot(parts.index, parts.T, colors=[_USED, _CURTAILED], linewidth=0)
        entries |= dict(zip(["used at the optimum", "curtailed"], areas, strict=True))
    axes.set_ylabel("Power [MW]")
    axes.set_ylim(bottom=min(0, 1.05 * means.demand_mw.min()))
    return entries


def _formats(
    axes: Any, results: Results, measure: Column, cells: pd.DataFrame, steps: pd.DataFrame
) -> Entries:
    """A line for each format. A line for a family has the worst of its formats."""
    entries: Entries = {}
    if measure is CURTAILMENT:
        values = (cells.curtailed_mw - cells.case.map(steps.optimal)).round(6)
        if values.isna().all():
            values, title = cells.curtailed_mw, "Curtailed [MW]"
        else:
            title = "Curtailed, less the\noptimum's [MW]"
    else:
        values = results.sizes(measure).reindex(cells.index).replace(np.inf, MISS_PCT)
        values, title = (
            values.clip(lower=measure.tolerance),
            whole(axis_title(results, measure), 18),
        )
    by_format = cells.assign(value=values).pivot(index="case", columns="label", values="value")
    means = _by_place(by_format, steps.place)
    for series in series_of(results):
        own = means.reindex(columns=series.labels).to_numpy()
        worst = own[np.arange(len(own)), np.nan_to_num(abs(own), nan=-1).argmax(axis=1)]
        # A value between two gaps has no line, so it needs a marker.
        has_value = np.pad(~np.isnan(worst), 1)
        is_marked = ~has_value[:-2] & ~has_value[2:]
        is_marked[len(entries) % (every := math.ceil(len(own) / 12)) :: every] = True
        (entries[series.name],) = axes.plot(means.index, worst, markevery=is_marked, **series.style)
    axes.set_ylabel(title)
    if measure is not CURTAILMENT:
        axes.set_ylim(measure.tolerance / 2, 3 * max(axes.dataLim.y1, measure.tolerance))
        log_axis(axes, most_ticks=8)
    elif np.ptp(axes.get_ylim()) < 2 * measure.tolerance:  # rounding must not fill the axis
        axes.set_ylim(-measure.tolerance, measure.tolerance)
    return entries


def _name_times(axes: Any, steps: pd.DataFrame, most: int) -> None:
    names = steps.groupby("place").scenario.first()
    count = names.index[-1] + 1
    apart = next((n for n in _USUAL_TICKS if count <= n * most), math.ceil(count / most))
    names = names[names.index % apart == 0]
    names = names.str.replace(r"(\d:\d\d):00\b", r"\1", regex=True)
    if names.str.endswith(" 00:00").all():
        names = names.str.removesuffix(" 00:00")
    axes.set_xticks(names.index, [whole(name, 11) for name in names])
    axes.set_xlim(-0.5, count - 0.5)
