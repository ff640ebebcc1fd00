"""Names beside the points of a plot, clear of the points and of each other."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from meshbench.report.style import colour_of

_SIZE = 6.0  # points
_MARKER = 3.9  # half the width of a ringed one
_ANGLES = np.radians([90, 270, 45, 135, 315, 225, 0, 180, 67, 113, 293, 247, 22, 158, 338, 202])
# Nearest first, as distances from a point to the edge of its name.
_REACH = np.repeat(4.0 + 5.0 * np.arange(10), len(_ANGLES))
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (10, 1))


def label_points(figure: Figure, panels: Iterable[tuple[Any, pd.DataFrame]]) -> None:
    """Each frame has `x`, `y`, `text` and a format's traits. Call this last: it sets the layout."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    scale = 72 / figure.dpi
    for axes, rows in panels:
        rows = rows.dropna(subset=["x", "y"])
        at = axes.transData.transform(rows[["x", "y"]].to_numpy(float)) * scale
        corner, opposite = axes.bbox.get_points() * scale
        drawn = np.vstack([line.get_xydata() for line in axes.lines])  # the nameless too
        centres = axes.transData.transform(drawn) * scale
        halves = np.full(centres.shape, _MARKER)
        for point, row in zip(at, rows.itertuples(), strict=True):
            half = np.array([0.31 * _SIZE * len(row.text) + 0.5, 0.55 * _SIZE])
            tries = point + _DIRECTIONS * (_REACH[:, None] + half)
            clashes = (abs(tries[:, None] - centres) < halves + half).all(axis=2).sum(axis=1)
            outside = ((tries - half < corner) | (tries + half > opposite)).any(axis=1)
            best = np.argmin(clashes + 100 * outside)
            centres, halves = np.vstack([centres, tries[best]]), np.vstack([halves, half])
            line = {"arrowstyle": "-", "linewidth": 0.3, "color": "#888888", "shrinkA": 0}
            axes.annotate(
                row.text, (row.x, row.y), tries[best] - point, textcoords="offset points",
                ha="center", va="center", size=_SIZE, color=colour_of(row),
                bbox={"pad": 0, "facecolor": "none", "edgecolor": "none"},
                arrowprops=line if best >= len(_ANGLES) else None,
            )  # fmt: skip
