"""The command `report`, and how any command reads and prints a results folder."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli.options import PATH, notify, terminal_width, verbose_option
from meshbench.errors import InputError

if TYPE_CHECKING:
    from meshbench.analysis.results import Results


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--format", "formats", multiple=True, metavar="SPEC",
    help="Only these formats or groups, in this order. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--case", "cases", multiple=True, metavar="NAME",
    help="Only these cases, in this order. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--label", "labels", multiple=True, metavar="NAME=TEXT",
    help="Show a format or a case under another name. May be repeated.",
)  # fmt: skip
@click.option(
    "--highlight", "highlights", multiple=True, metavar="NAME", help="Mark a format as your own."
)
@click.option(
    "--columns", multiple=True, metavar="NAMES",
    help="Only these columns of the summary, in this order, so that it fits one column of a paper. "
    "They are solved, feasible, cost, cost_error, regret, shift, score:mean, time, "
    "time_to_feasible and kind, or another error or time of runs.csv, such as mismatch_mva or "
    "solve_s. Over many points, regret gives both its median and its worst, and regret:median or "
    "regret:worst gives one. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--table", "tables", multiple=True, metavar="COLUMN",
    help="Also write tables/COLUMN.csv and .tex, for any figure of runs.csv, such as iterations. "
    "Later reports keep the table up to date. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--width", type=click.Choice(["column", "page"]), default="column", show_default=True,
    help="Size the figures for one column of an IEEE paper where they fit, or all for both.",
)  # fmt: skip
@click.option("--out", type=PATH, metavar="DIR", help="Write here, and leave DIR as it is.")
@verbose_option
def report(
    folder: Path,
    tables: tuple[str, ...],
    width: str,
    out: Path | None,
    verbose: bool,
    **chosen: Any,
) -> None:
    """Make a folder's tables and plots again from its runs.csv, or a version for a paper.

    \b
    Examples:
      meshbench report results/case118 --table iterations
      meshbench report results/paper --format exact-1,qc,approx-3 --case case30,case118 \\
        --label approx-3=Proposed --highlight approx-3 --out paper
    """
    from meshbench.sweep.imports import import_plots

    import_plots()
    from meshbench.folder.ownership import OwnFiles
    from meshbench.folder.runs_file import RUNS
    from meshbench.report.choice import Choice
    from meshbench.report.tables import named_table
    from meshbench.report.tables.summary import summary_table
    from meshbench.report.write import GENERATED, write_reports

    out = out or folder
    requested = [name.strip().lower() for text in tables for name in text.split(",")]
    is_in_place = (out / RUNS).exists() and folder.exists() and out.samefile(folder)
    files = OwnFiles(out, GENERATED, notify)
    with ExitStack() as lock:
        if is_in_place:  # then no sweep may add runs between the reading and the writing
            lock.enter_context(files.locked())
        results = Choice(**chosen).applied_to(stored_results(folder))
        # These refuse a wrong name before any folder is made.
        if results.summary_columns:
            summary_table(results)
        for name in requested:
            named_table(results, name)
        if not is_in_place:
            if (out / RUNS).exists():
                raise InputError(f"{out}: it has other runs; choose a folder of its own")
            lock.enter_context(files.locked())
        write_reports(files, results, width, requested)
    if any(chosen.values()) and is_in_place:
        notify("the folder now has this version; `report` without flags brings back the whole")
    print_results(verbose, out, results)


def print_results(verbose: bool, folder: Path, results: "Results") -> None:
    from meshbench.report.terminal.answer import at_a_glance, in_full

    click.echo((in_full if verbose else at_a_glance)(results, folder, terminal_width()))


def stored_results(folder: Path) -> "Results":
    from meshbench.report.loaded import LoadedResults

    return LoadedResults(folder, notify).analysis
