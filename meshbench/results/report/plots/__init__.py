"""The plots of a results folder. Each appears only where the runs give it something to show."""

from dataclasses import dataclass

from meshbench.results.analysis.results import Results
from meshbench.results.report.plots import gaps, overview, series
from meshbench.results.report.plots.style import plot_style, render
from meshbench.results.report.text import notes

# A function's name is that of its files, and its docstring is the caption.
_FUNCTIONS = (
    overview.accuracy_vs_time, gaps.loss_gaps, overview.profile, overview.distributions,
    overview.error_vs_demand, series.over_time, gaps.penalty_sweep,
)  # fmt: skip
PLOTS = {function.__name__: function for function in _FUNCTIONS}
GAP_PLOT = gaps.loss_gaps.__name__
FIRST_PLOT = overview.accuracy_vs_time.__name__
# What these runs may add to a caption.
_NOTES = {
    FIRST_PLOT: (notes.fair_race, notes.invalid_relaxations),
    overview.profile.__name__: (notes.fair_race,),
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    inches: float  # its width
    png: bytes
    pdf: bytes

    @property
    def title(self) -> str:
        return self.caption.partition(". ")[0].removesuffix(".")


def draw(results: Results, width: str, name: str) -> Plot | None:
    with plot_style(width):
        if not (figure := PLOTS[name](results)):
            return None
        png, pdf = render(figure, "png"), render(figure, "pdf")
    remarks = [sentence for note in _NOTES.get(name, ()) for sentence in note(results)]
    caption = " ".join([*(PLOTS[name].__doc__ or name).split(), *remarks])
    return Plot(name, caption, figure.get_figwidth(), png, pdf)
