"""The plots of a results folder. Each appears only where the runs give it something to show."""

from dataclasses import dataclass

from meshbench.analysis.results import Results
from meshbench.report.plots import by_format, distributions, overview, trends
from meshbench.report.plots.style import plot_style, png_and_pdf

# A function's name is that of its files, and its docstring is the caption.
_FUNCTIONS = (
    distributions.distributions, distributions.error_vs_demand, overview.ranking,
    by_format.loss_gaps, by_format.cost_error, by_format.ac_mismatch, by_format.time,
    trends.performance_profile, overview.accuracy_vs_time, trends.time_vs_size,
    trends.penalty_sweep, distributions.load_levels,
)  # fmt: skip
# These have a mark for each case, so a grid's scenarios count as one.
_BY_CASE = (
    by_format.loss_gaps, by_format.cost_error, by_format.ac_mismatch, by_format.time,
    trends.time_vs_size, trends.penalty_sweep,
)  # fmt: skip
PLOTS = {function.__name__: function for function in _FUNCTIONS}
GAP_PLOT = by_format.loss_gaps.__name__
FIRST_PLOT = overview.accuracy_vs_time.__name__


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    png: bytes
    pdf: bytes

    @property
    def title(self) -> str:
        return self.caption.partition(". ")[0].removesuffix(".")


def draw(results: Results, width: str, name: str) -> Plot | None:
    function, caption = PLOTS[name], " ".join((PLOTS[name].__doc__ or name).split())
    if function in _BY_CASE and results.has_scenarios:
        results = results.by_grid
        caption += (
            " Each grid has the largest gap or mismatch of its feasible scenarios, and the median "
            "of any other figure. It has no mark where the format missed any."
        )
    with plot_style(width):
        figure = function(results)
        return Plot(name, caption, *png_and_pdf(figure)) if figure else None
