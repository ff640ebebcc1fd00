"""Write a folder's tables, plots and documents from its runs."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from meshbench.files import unwritable, write_atomically
from meshbench.report.documents import html_report, latex_report
from meshbench.report.plots import PLOTS, draw
from meshbench.report.results import Results
from meshbench.report.table import as_csv, as_latex, as_markdown
from meshbench.report.tables import all_tables

_DIALECTS = {"csv": as_csv, "tex": as_latex, "md": as_markdown}


def write_reports(folder: Path, results: Results, map_plots: Callable[..., Iterable] = map) -> None:
    """`map_plots` may draw in other processes. Files that no run supports any more are removed."""
    drawn = map_plots(partial(draw, results), PLOTS)
    tables = all_tables(results)
    contents: dict[str, str | bytes | None] = {
        f"tables/{table.name}.{suffix}": dialect(table) if table.rows else None
        for table in tables
        for suffix, dialect in _DIALECTS.items()
    }
    plots = dict(zip(PLOTS, drawn, strict=True))
    for name, plot in plots.items():
        contents |= {f"plots/{name}.{kind}": getattr(plot, kind, None) for kind in ("png", "pdf")}
    shown = [table for table in tables if table.rows], list(filter(None, plots.values()))
    contents["report.html"] = html_report(results, *shown)
    contents["report.tex"] = latex_report(results, *shown)
    for name, content in contents.items():
        path = folder / name
        try:
            path.parent.mkdir(exist_ok=True)
            if content is None:
                path.unlink(missing_ok=True)
            else:
                write_atomically(path, content)
        except OSError as error:
            raise unwritable(path, error) from None
