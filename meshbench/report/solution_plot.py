"""`solve --plot`: which branches carry the gap, and the voltages beside the exact ones."""

from pathlib import Path
from typing import Any

import numpy as np

from meshbench.files import write_atomically
from meshbench.report.format_plots import GAP_FLOOR
from meshbench.report.style import log_axis, new_figure, plot_style, render, shortened
from meshbench.single_run.solution import Solution

_MOST_BRANCHES = 20
_MOST_BUS_LABELS = 30


def write_solution_plot(path: Path, solution: Solution, exact: Solution | None) -> None:
    has_gaps = len(solution.branches) > 0 and solution.branches.gap_q.notna().any()
    with plot_style():
        figure, panels = new_figure(5.2 if has_gaps else 2.8, rows=2 if has_gaps else 1)
        figure.suptitle(f"{shortened(solution.case, 60)}, {solution.format}")
        if has_gaps:
            _gaps(panels[0], solution)
        _voltages(panels[-1], solution, exact)
        write_atomically(path, *render(figure, path.suffix[1:].lower()))


def _gaps(axes: Any, solution: Solution) -> None:
    branches = solution.branches
    size = np.hypot(branches.gap_p, branches.gap_q)
    worst = branches.loc[size.nlargest(_MOST_BRANCHES).index]
    places = np.arange(len(worst))
    for offset, column, colour in ((-0.2, "gap_q", "#E69F00"), (0.2, "gap_p", "#0072B2")):
        name = "reactive" if column == "gap_q" else "active"
        axes.bar(
            places + offset, worst[column].clip(lower=GAP_FLOOR), 0.4, color=colour, label=name
        )
    names = [f"{row.from_bus}–{row.to_bus}" for row in worst.itertuples()]
    axes.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set(ylabel="Loss gap [p.u.]", ylim=(GAP_FLOOR, 10 * max(size.max(), 1)))
    axes.set_xlabel(f"The {len(worst)} branches with the largest gaps, of {len(branches)}")
    axes.grid(axis="x", visible=False)
    log_axis(axes)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


def _voltages(axes: Any, solution: Solution, exact: Solution | None) -> None:
    buses, limits = solution.buses, solution.network.buses
    places = np.arange(len(buses))
    size = 4 if len(buses) < 150 else 1.5
    for limit, label in ((limits.v_min, "limits"), (limits.v_max, None)):
        sensible = np.where(abs(limit - 1) < 0.5, limit, np.nan)
        axes.step(places, sensible, where="mid", color="#AAAAAA", linewidth=0.8, label=label)
    if exact is not None:
        axes.plot(
            places, exact.buses.vm, "o", color="#0072B2", mfc="none", ms=size, label=exact.format
        )
    axes.plot(places, buses.vm, "x", color="#D55E00", ms=size, label=solution.format)
    step = 1 + (len(buses) - 1) * len(str(buses.id.max())) // (2 * _MOST_BUS_LABELS)
    axes.set_xticks(places[::step], buses.id[::step].astype(str))
    axes.set(xlabel="Bus", ylabel="Voltage [p.u.]")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
