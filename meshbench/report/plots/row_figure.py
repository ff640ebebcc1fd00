"""A figure with one row for each format, which leaves room for whole names at any width."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from meshbench.analysis.results import Results
from meshbench.report.plots.style import WIDTHS, figure_width, is_narrow, new_figure, whole

ROW, _AXIS = 0.125, 0.45  # inches
TALLEST = 7.6  # without a legend and a caption, on a page of IEEEtran
_NAMES = 1.0


class RowFigure:
    """The format at place 0 is at the top.

    In one column of a paper the panels go in pairs. If that is too tall, they take both columns.
    """

    def __init__(self, results: Results, labels: Sequence[str], titles: Sequence[str]) -> None:
        missed = results.compared.label[~results.compared.solved].value_counts()
        names = [f"{each} (missed {missed[each]})" if each in missed else each for each in labels]
        texts = [whole(name, 22 if is_narrow() else 34) for name in names]
        lines = max(1 + text.count("\n") for text in texts)
        rows_height = max(ROW * lines, min(1.2 * ROW, 5.5 / len(names))) * len(names)
        height = min(max(rows_height, 0.6), TALLEST) + _AXIS
        bands = 2 if is_narrow() and len(titles) > 2 and 2 * height <= TALLEST else 1
        columns = math.ceil(len(titles) / bands)
        width = WIDTHS["page"] if columns > 2 else figure_width()
        self.figure: Figure
        self.figure, panels = new_figure(bands * height, bands, columns, width)
        for spare in panels[len(titles) :]:
            spare.remove()
        self.panels = panels[: len(titles)]
        self.places = np.arange(len(names))
        panel_width = (width - _NAMES) / columns
        self.most_ticks = int(np.clip(panel_width / 0.38, 2, 8))
        for index, (axes, title) in enumerate(zip(self.panels, titles, strict=True)):
            axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=whole(title, int(panel_width * 17)))
            axes.set_yticks(self.places, texts)
            axes.tick_params("y", length=0, labelleft=index % columns == 0)
        for place, label in enumerate(labels):
            if label in results.highlighted:
                for axes in self.panels:
                    axes.axhspan(place - 0.5, place + 0.5, color="#FFE9A8", linewidth=0, zorder=0)
