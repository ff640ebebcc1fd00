"""A figure with one row for each format, which leaves room for whole names at any width."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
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

    def __init__(
        self,
        results: Results,
        labels: Sequence[str],
        titles: Sequence[str],
        remarks: Mapping[str, str] | None = None,
        row_scale: float = 1.0,
    ) -> None:
        names = [f"{label} {(remarks or {}).get(label, '')}".strip() for label in labels]
        highlighted = [label in results.highlighted for label in labels]
        texts = [whole(name, 22 if is_narrow() else 34) for name in names]
        lines = max(1 + text.count("\n") for text in texts)
        rows_height = max(ROW * lines, min(ROW * row_scale, 0.2, 5.5 / len(names))) * len(names)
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
            axes.set(yticks=[], ylim=(len(names) - 0.5, -0.5))
            axes.set_xlabel(whole(title, int(panel_width * 17)))
            _shade(axes, self.places[::2], "#F4F4F4")
            _shade(axes, np.flatnonzero(highlighted), "#FFE9A8")
            if index % columns == 0:
                _name_rows(axes, texts, highlighted, 0.04 / panel_width)


def _shade(axes: Any, places: np.ndarray, colour: str) -> None:
    stripes = [[(0, y - 0.5), (1, y - 0.5), (1, y + 0.5), (0, y + 0.5)] for y in places]
    across = axes.get_yaxis_transform()
    shade = PolyCollection(stripes, facecolors=colour, linewidths=0, transform=across, zorder=0)
    axes.add_collection(shade, autolim=False)


def _name_rows(axes: Any, texts: list[str], highlighted: Sequence[bool], gap: float) -> None:
    """Plain texts are several times quicker to draw than ticks."""
    for place, (text, is_bold) in enumerate(zip(texts, highlighted, strict=True)):
        axes.text(
            -gap, place, text, transform=axes.get_yaxis_transform(), ha="right", va="center",
            weight="bold" if is_bold else "normal", linespacing=1.0,
        )  # fmt: skip
