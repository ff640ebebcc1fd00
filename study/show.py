"""Write the tables of docs/study.md, the study's picture, and a CSV of all its figures."""

import math
import re
from collections.abc import Callable

import pandas as pd
from figures import FEEDERS, FOLDER, SETS, results_of, summary
from matplotlib.lines import Line2D

from meshbench.results.analysis.points import FEASIBLE, INFEASIBLE, UNKNOWN
from meshbench.results.report.plots.style import (
    MARKERS,
    colours_of,
    legend_below,
    log_axis,
    new_figure,
    plot_style,
    render,
)

PAGE = FOLDER.parents[1] / "docs" / "study.md"
DISPATCH = ["exact-1", "polar", "dc+exact-1", "elastic+exact-1", "elastic", "approx-3", "soc", "dc"]
ESTIMATE = ["elastic", "approx-1", "approx-3", "penalized-3", "sdp", "soc", "lpac", "dc-loss", "dc"]
RESTORED = ["elastic", "approx-3", "sdp", "soc", "dc-loss", "dc", "merit"]
BOUND = ["soc", "qc", "sdp"]
TIMED = ["elastic", "elastic@ipopt", "approx-3", "dc", *BOUND]
ON_FEEDERS = ["exact-1", "refined", "elastic", "soc", "lindistflow"]
_LEAST_PCT = 1e-4  # the solvers' precision


def number(value: float) -> str:
    if value == math.inf:
        return "missed"
    return "0" if abs(value) < _LEAST_PCT else f"{float(f'{value:.2g}'):g}"


def _with_misses(text: str, misses: float) -> str:
    return f"{text} ({misses:.0f})" if misses else text


def _error(name: str) -> Callable[[pd.Series], str]:
    return lambda row: _with_misses(
        f"{number(row[f'{name}_median'])}/{number(row[f'{name}_worst'])}", row[f"{name}_misses"]
    )


def _markdown(titles: list[str], rows: dict[str, list[str]]) -> str:
    lines = [titles, ["---"] * len(titles)]
    lines += [[name, *cells] for name, cells in rows.items()]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def _by_format(first: str, formats: list[str], cell: Callable[[pd.Series], str]) -> str:
    rows = dict(summary().iterrows())
    return _markdown(
        [first, *SETS],
        {
            f"`{format}`": [cell(rows[n, format]) if (n, format) in rows else "" for n in SETS]
            for format in formats
        },
    )


def _points() -> str:
    classes = [
        pd.concat([results_of(part).points.point_class for part in parts])
        for parts in SETS.values()
    ]
    names = {FEASIBLE: "Feasible", INFEASIBLE: "Proved infeasible", UNKNOWN: "Unknown"}
    counts = {name: [str((own == each).sum()) for own in classes] for each, name in names.items()}
    return _markdown(["Points", *SETS], counts)


def _time_to_feasible(row: pd.Series) -> str:
    return _with_misses(number(row.time_to_feasible), row.time_to_feasible_misses)


def _on_feeders() -> str:
    figures = {
        "cost error [%]": _error("cost_error"),
        "shift [%]": _error("shift"),
        "time to feasible": _time_to_feasible,
    }
    columns = [(name, figure) for name in FEEDERS for figure in figures]
    return _markdown(
        ["On feeders", *(f"{name}: {figure}" for name, figure in columns)],
        {
            f"`{format}`": [figures[each](summary().loc[name, format]) for name, each in columns]
            for format in ON_FEEDERS
        },
    )


def tables() -> list[str]:
    return [
        _points(),
        _by_format("Time to feasible", DISPATCH, _time_to_feasible),
        _by_format(
            "Mean regret + shift [%]", RESTORED, lambda row: number(row.regret_plus_shift_mean)
        ),
        _by_format("Shift [%]", ["elastic", "soc", "dc"], _error("shift")),
        _by_format("Cost error [%]", ESTIMATE, _error("cost_error")),
        _by_format("Time", TIMED, lambda row: number(row.time)),
        _by_format("Gap [%]", BOUND, _error("gap")),
        _on_feeders(),
    ]


def page() -> str:
    """The page as it is, with each table in the place of the one that has its first heading."""
    text = PAGE.read_text("utf-8")
    for table in tables():
        start = re.escape(table[: table.index("|", 1) + 1])
        old = re.search(rf"^{start}.*\n(\|.*\n)*", text, re.MULTILINE)
        assert old, f"{PAGE} has no place for {table}"
        text = text.replace(old[0], table)
    return text


def picture() -> bytes:
    panels = [
        ("For a feasible dispatch", DISPATCH, "time_to_feasible", "Time, over that of exact-1"),
        ("For an estimate of cost", ESTIMATE, "cost_error_median", "Median error [%]"),
        ("For a lower bound", BOUND, "gap_median", "Median gap [%]"),
    ]
    figure, all_axes = new_figure(2.7, columns=len(panels))
    for axes, (title, formats, value, across) in zip(all_axes, panels, strict=True):
        of_misses = value.removesuffix("_median") + "_misses"
        colours = colours_of(results_of("typical"), formats)
        for index, name in enumerate(SETS):
            rows = summary().loc[name].reindex(formats)
            fills = [
                "white" if misses else colour
                for colour, misses in zip(colours, rows[of_misses], strict=True)
            ]
            places = [place + 0.13 * (index - 2) for place in range(len(formats))]
            values = rows[value].clip(lower=_LEAST_PCT)
            marker = MARKERS[index]
            axes.scatter(values, places, 14, fills, marker=marker, edgecolors=colours, lw=0.7)
        axes.set(title=title, xlabel=across, ylim=(len(formats) - 0.5, -0.5))
        axes.set_yticks(range(len(formats)), formats)
        log_axis(axes, "x", most_ticks=4)
    keys = [
        (Line2D([], [], linestyle="", marker=marker, color="#555555"), name)
        for marker, name in zip(MARKERS, SETS, strict=False)
    ]
    hollow = Line2D([], [], linestyle="", marker="o", color="#555555", mfc="white")
    legend_below(figure, [*keys, (hollow, "Hollow: some points missed")])
    return render(figure, "png")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    summary().to_csv(FOLDER / "summary.csv", float_format="%.4g")
    with plot_style():
        (FOLDER / "answers.png").write_bytes(picture())
