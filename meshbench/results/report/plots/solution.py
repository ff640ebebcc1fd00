"""`solve --plot`: the grid, and below it the prices, voltages, loadings and dispatch."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.common.files import write_atomically
from meshbench.opf.solution import Solution
from meshbench.results.report.plots.grid import GRID_HEIGHT, TELLING_LOADING_PCT, draw_grid
from meshbench.results.report.plots.style import (
    figure_width,
    legend_below,
    log_axis,
    plot_style,
    render,
    whole,
)

_OWN, _EXACT, _LIMIT = "#D55E00", "#0072B2", "#888888"
_MOST_BRANCHES = 15
_MOST_GENERATORS = 60
_NOTICEABLE_GAP = 1e-6  # per unit; anything less is the solver's rounding
_LETTERS_ACROSS = 50


def write_solution_plot(path: Path, solution: Solution, exact: Solution | None) -> None:
    with plot_style():
        write_atomically(path, render(solution_figure(solution, exact), path.suffix[1:].lower()))


def solution_figure(solution: Solution, exact: Solution | None) -> Figure:
    branches = solution.branches
    gaps = branches[np.hypot(branches.gap_p, branches.gap_q) > _NOTICEABLE_GAP]
    rows = 3 if len(gaps) else 2
    heights = [GRID_HEIGHT, 2.1 * rows]
    figure = Figure((figure_width(), sum(heights)), layout="constrained")
    figure.suptitle(whole(f"{solution.case}, {solution.format}", 120))
    above, below = figure.subfigures(2, squeeze=False, height_ratios=heights).ravel()
    if exact and branches.p_from_mw.isna().all() and solution.buses.vm.isna().all():
        title = f"The exact solution, as {solution.format} gives no voltages or flows"
        draw_grid(above, exact, title)
    elif solution.point and not solution.point.has_magnitudes:
        draw_grid(above, solution, f"{solution.format} has no voltage magnitudes to draw")
    else:
        draw_grid(above, solution)
    panels = below.subplots(rows, 2).ravel()
    _prices(panels[0], solution, exact)
    entries = _voltages(panels[1], solution, exact)
    _loadings(panels[2], solution, exact)
    _dispatch(panels[3], solution, exact)
    for axes, column in zip(panels[4:], ("gap_p", "gap_q"), strict=False):
        _gaps(axes, gaps, column)
    legend_below(figure, entries)
    return figure


def _marks(
    axes: Any, solution: Solution, own: pd.Series, exact: pd.Series | None
) -> list[tuple[Any, str]]:
    places, size = np.arange(len(own)), 4 if len(own) < 150 else 1.5
    entries = [(axes.plot(places, own, "x", color=_OWN, ms=size, zorder=3)[0], solution.format)]
    if exact is not None:
        rings = axes.plot(places, exact, "o", color=_EXACT, mfc="none", ms=size, mew=0.7)
        entries.append((rings[0], "the exact solution"))
    return entries


def _say_if_missing(axes: Any, solution: Solution, values: pd.Series, what: str) -> None:
    if len(values) and values.isna().all():
        axes.set_title(whole(f"{solution.format} gives no {what}", 60))


def _prices(axes: Any, solution: Solution, exact: Solution | None) -> None:
    buses = solution.buses
    _marks(axes, solution, buses.price, exact.buses.price if exact else None)
    axes.set_ylabel(f"Price [{solution.units.price}]")
    _name_places(axes, "Bus", buses.id)
    _say_if_missing(axes, solution, buses.price, "prices")
    # Equal prices differ by rounding, which must not fill the axis.
    low, high = axes.get_ylim()
    if high - low < (least := 0.02 * max(abs(low), abs(high), 1e-3)):
        axes.set_ylim(low - least, high + least)


def _voltages(axes: Any, solution: Solution, exact: Solution | None) -> list[tuple[Any, str]]:
    buses, limits = solution.buses, solution.network.buses
    for limit in (limits.v_min, limits.v_max):
        sensible = np.where(abs(limit - 1) < 0.5, limit, np.nan)
        (line,) = axes.step(range(len(buses)), sensible, where="mid", color=_LIMIT, linewidth=0.9)
    entries = _marks(axes, solution, buses.vm, exact.buses.vm if exact else None)
    axes.set_ylabel("Voltage [p.u.]")
    _name_places(axes, "Bus", buses.id)
    _say_if_missing(axes, solution, buses.vm, "voltages")
    return [*entries, (line, "limits")]


def _loadings(axes: Any, solution: Solution, exact: Solution | None) -> None:
    """Where no rating comes near its flow, the flows themselves say more."""
    branches = solution.branches
    _say_if_missing(axes, solution, branches.p_from_mw, "flows")
    ranked = exact.branches if exact and branches.p_from_mw.isna().all() else branches
    is_rated = ranked.loading_pct.max() > TELLING_LOADING_PCT

    def load(table: pd.DataFrame) -> pd.Series:
        return table.loading_pct if is_rated else np.hypot(table.p_from_mw, table.q_from_mvar)

    top = load(ranked).dropna().nlargest(_MOST_BRANCHES).index
    _marks(axes, solution, load(branches)[top], load(exact.branches)[top] if exact else None)
    if is_rated:
        axes.axhline(100, color=_LIMIT, linewidth=0.9)
    axes.set_ylabel("Loading [% of rating]" if is_rated else "Flow [MVA]")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _name_branches(axes, branches.loc[top])
    axes.set_xlabel(f"The most loaded branches, of {len(branches)}")


def _dispatch(axes: Any, solution: Solution, exact: Solution | None) -> None:
    generators, network = solution.generators, solution.network
    shown = generators.p_mw.abs().nlargest(_MOST_GENERATORS).index.sort_values()
    power = generators.p_mw[shown]
    reach = 3 * max(power.abs().max(), 1e-6)  # a limit may be all but infinite
    low, high = (
        np.clip(limit[shown] * network.base_mva, -reach, reach)
        for limit in (network.generators.p_min, network.generators.p_max)
    )
    axes.vlines(
        range(len(shown)), low, high, "#CCCCCC", linewidth=min(130 / len(shown), 9), capstyle="butt"
    )
    _marks(axes, solution, power, exact.generators.p_mw[shown] if exact else None)
    axes.set(ylabel="Generation, and its range [MW]", xlim=(-0.7, len(shown) - 0.3))
    axes.set_ylim(top=min(axes.get_ylim()[1], 0.98 * reach))
    which = "Generator" if len(shown) == len(generators) else f"The {len(shown)} largest generators"
    if len(shown) <= _MOST_BRANCHES and network.tables.own_names:
        _name_each(axes, generators.element.tolist())
    else:
        _name_places(axes, f"{which}, by bus", generators.bus[shown])


def _gaps(axes: Any, branches: pd.DataFrame, column: str) -> None:
    widest = branches.loc[np.hypot(branches.gap_p, branches.gap_q).nlargest(_MOST_BRANCHES).index]
    axes.bar(range(len(widest)), widest[column].clip(lower=_NOTICEABLE_GAP), color=_OWN)
    if widest[column].max() <= _NOTICEABLE_GAP:
        axes.text(0.5, 0.5, "All are closed", ha="center", transform=axes.transAxes)
    axes.set_ylim(_NOTICEABLE_GAP, 10 * max(widest.gap_p.max(), widest.gap_q.max()))
    axes.set_ylabel(f"{'Active' if column == 'gap_p' else 'Reactive'} loss gap [p.u.]")
    log_axis(axes, most_ticks=6)
    _name_branches(axes, widest)
    axes.set_xlim(-0.7, _MOST_BRANCHES - 0.3)
    axes.set_xlabel(f"Branches with the widest gaps, of {len(branches)} with any")


def _name_places(axes: Any, title: str, numbers: pd.Series) -> None:
    step = 1 + (len(numbers) - 1) * (len(str(numbers.max())) + 2) // _LETTERS_ACROSS
    axes.set_xticks(range(0, len(numbers), step), numbers.iloc[::step].astype(str))
    axes.set_xlabel(title)


def _name_branches(axes: Any, branches: pd.DataFrame) -> None:
    _name_each(axes, [f"{row.from_bus}–{row.to_bus}" for row in branches.itertuples()])


def _name_each(axes: Any, names: list[str]) -> None:
    axes.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
    axes.grid(axis="x", visible=False)
