"""The plots of a results folder. Each appears only where the runs give it something to show."""

from dataclasses import dataclass

from meshbench.report import format_plots, sweep_plots
from meshbench.report.results import Results
from meshbench.report.style import plot_style, render

PLOTS = {
    "loss_gaps": (
        format_plots.loss_gaps,
        "Largest loss gaps, without and with the penalty. Gaps below 1e-12 are drawn at 1e-12.",
    ),
    "cost_error": (format_plots.cost_error, "Generation cost against the exact optimum."),
    "ac_mismatch": (
        format_plots.ac_mismatch,
        "Largest power mismatch at a bus, recomputed from each solution's complex voltages.",
    ),
    "time": (
        format_plots.time_split,
        "Time to build and to solve, over the cases that all formats shown have solved.",
    ),
    "performance_profile": (
        sweep_plots.performance_profile,
        "Dolan–Moré performance profile, with the best-ranked format of each family in bold.",
    ),
    "accuracy_vs_time": (
        sweep_plots.accuracy_against_time,
        "Accuracy against time, one marker a format. Smaller cost errors are drawn at 1e-6%.",
    ),
    "time_vs_size": (sweep_plots.time_against_size, "Time against the size of the network."),
    "penalty_sweep": (
        sweep_plots.penalty_sweep,
        "Gaps and cost against the penalty, as medians over formats.",
    ),
    "load_levels": (
        sweep_plots.load_levels,
        "Gaps and cost error against the load level, as medians over formats.",
    ),
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    png: bytes
    pdf: bytes


def draw(results: Results, name: str) -> Plot | None:
    function, caption = PLOTS[name]
    with plot_style():
        figure = function(results)
        return Plot(name, caption, *render(figure, "png", "pdf")) if figure else None
