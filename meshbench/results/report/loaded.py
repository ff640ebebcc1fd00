"""What `meshbench.load_results` gives: a report's tables and plots as Python objects."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meshbench.common.columns import Run
from meshbench.errors import InputError, brief_list
from meshbench.results.analysis.cells import with_worked_out
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.arrays import kept_arrays
from meshbench.results.folder.manifest import Manifest
from meshbench.results.folder.runs_file import RUNS, read_folder
from meshbench.results.report.table import Number
from meshbench.results.report.tables import named_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def runs_to_show(folder: Path, notify: Callable[[str], None]) -> tuple[list[Run], Manifest]:
    runs, warnings, manifest = read_folder(folder)
    for warning in warnings:
        notify(warning)
    if not runs:
        raise InputError(f"{folder / RUNS}: holds no runs")
    return runs, manifest


class LoadedResults:
    """A results folder, as its `runs.csv` was when it was read."""

    def __init__(self, folder: Path, notify: Callable[[str], None]) -> None:
        self._folder = folder.absolute()
        self._stored, manifest = runs_to_show(folder, notify)
        self.analysis = summarise(self._stored, manifest)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """`runs.csv`, and the figures that are worked out from it."""
        return with_worked_out(self._stored)

    def table(self, name: str) -> pd.DataFrame:
        """A table of the report, or of any figure, with its numbers unrounded."""
        table = named_table(self.analysis, name)
        columns = {
            heading: [getattr(cell, "value", math.nan) for cell in cells]
            if any(isinstance(cell, Number) for cell in cells)
            else cells
            for heading, *cells in zip(table.header, *table.plain_rows, strict=True)
        }
        return pd.DataFrame(columns).set_index(list(table.header[: table.name_columns]))

    def plot(self, name: str, width: str = "column") -> "Figure":
        """A plot of the report, as wide as a "column" or a "page" of a paper."""
        from meshbench.results.report.plots import PLOTS
        from meshbench.results.report.plots.style import WIDTHS, plot_style

        if name not in PLOTS:
            raise InputError(f"there is no plot {name!r}. The plots are {', '.join(PLOTS)}.")
        if width not in WIDTHS:
            raise InputError(f"the width is {width!r}, but must be {' or '.join(WIDTHS)}")
        with plot_style(width):
            if not (figure := PLOTS[name](self.analysis)):
                raise InputError(f"these runs give the plot {name!r} nothing to show")
            figure.draw_without_rendering()  # which makes its ticks, while the style holds
        return figure

    def arrays(self, format: str, case: str | None = None) -> dict[str, np.ndarray]:
        """A format's kept solutions on one grid, with a row for each point."""
        runs = self.analysis.runs
        grids = runs.base_case.unique().tolist()
        if case not in grids and (case is not None or len(grids) > 1):
            raise InputError(f"arrays are of one grid: give `case` as one of {brief_list(grids)}")
        runs = runs[runs.base_case == (case or grids[0])]
        if format not in (labels := runs.label.unique().tolist()):
            raise InputError(f"the results have no format {format!r}, but {brief_list(labels, 12)}")
        return kept_arrays(self._folder, runs[runs.repetition == 1], format)
