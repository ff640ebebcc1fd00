"""The commands that read results folders: `report`, `merge` and `compare`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.benchmark.imports import import_plots
from meshbench.cli.options import PATH, Texts, notify, terminal_width, verbose_option
from meshbench.errors import InputError
from meshbench.results.folder.runs_file import RUNS, stored_columns

if TYPE_CHECKING:
    from meshbench.results.analysis.results import Results
    from meshbench.results.folder.ownership import OwnFiles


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
    folder: Path, tables: Texts, width: str, out: Path | None, verbose: bool, **chosen: Any
) -> None:
    """Make a folder's tables and plots again from its runs.csv, or a version for a paper.

    \b
    Examples:
      meshbench report results/case118 --table iterations
      meshbench report results/paper --format exact-1,qc,approx-3 --case case30,case118 \\
        --label approx-3=Proposed --highlight approx-3 --out paper
    """
    import_plots()
    from meshbench.results.folder.ownership import OwnFiles
    from meshbench.results.report.choice import Choice
    from meshbench.results.report.tables import named_table
    from meshbench.results.report.tables.summary import summary_table
    from meshbench.results.report.write import GENERATED, write_reports

    out = out or folder
    requested = [name.strip().lower() for text in tables for name in text.split(",")]
    is_in_place = (out / RUNS).exists() and folder.exists() and out.samefile(folder)
    files = OwnFiles(out, GENERATED, notify)
    with ExitStack() as lock:
        if is_in_place:  # then no sweep may add runs between the reading and the writing
            lock.enter_context(files.locked())
        results = Choice(**chosen).applied_to(_stored_results(folder))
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
    from meshbench.results.report.terminal.sweep import at_a_glance, in_full

    click.echo((in_full if verbose else at_a_glance)(results, folder, terminal_width()))


def _stored_results(folder: Path) -> "Results":
    from meshbench.results.report.loaded import LoadedResults

    return LoadedResults(folder, notify).analysis


def write_report(files: "OwnFiles") -> "Results":
    """Report on a folder's runs as they are on disk, so that a report has no other source."""
    from meshbench.results.report.write import write_reports

    write_reports(files, results := _stored_results(files.folder))
    return results


def report_and_print(verbose: bool, files: "OwnFiles") -> "Results":
    print_results(verbose, files.folder, results := write_report(files))
    return results


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=PATH)
@click.option(
    "--out", required=True, type=PATH, metavar="DIR",
    help="The new results folder; earlier results in it move to DIR/earlier.",
)  # fmt: skip
@verbose_option
def merge(folders: tuple[Path, ...], out: Path, verbose: bool) -> None:
    """Join results folders into one study, and leave them as they are.

    \b
    Example:
      meshbench merge laptop cluster --out study
    """
    import_plots()
    from meshbench.results.folder.merge import Merger
    from meshbench.results.folder.ownership import OwnFiles
    from meshbench.results.report.write import GENERATED

    merger, files = Merger(folders, out, notify), OwnFiles(out, GENERATED, notify)
    with files.locked(for_runs=True):
        merger.write(files)
        report_and_print(verbose, files)


@click.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option(
    "--fail-on", type=click.Choice(["worse", "change"], case_sensitive=False), default="worse",
    show_default=True, help="Fail only if a format got worse, or on any change.",
)  # fmt: skip
@click.option(
    "--format", "formats", multiple=True, metavar="SPEC",
    help="Only these formats or groups. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--figures", multiple=True, default=["default"], metavar="NAME,...",
    help="What is compared besides the statuses: objective, cost_error, regret, shift, mismatch, "
    "violations, bound and prices, which are the default; time; or a column's name. default,time "
    "adds time to the default ones.",
)  # fmt: skip
@click.option(
    "--tolerance", "tolerances", multiple=True, metavar="FIGURE=X",
    help="How far a figure may move, in its unit: regret=0.01 allows 0.01 percentage points. For "
    "objective, bound and time it is in percent.",
)  # fmt: skip
@click.option("--markdown", is_flag=True, help="Print Markdown that fits a pull request's comment.")
@click.option(
    "--json", "as_json", is_flag=True,
    help="Print one JSON object. Its verdict is worse, changed, better, same or not compared, and "
    "its lists worse, better and changed have all changes.",
)  # fmt: skip
def compare(
    old: Path,
    new: Path,
    fail_on: str,
    formats: Texts,
    figures: Texts,
    tolerances: Texts,
    markdown: bool,
    as_json: bool,
) -> int:
    """Say what got worse, what got better and what changed between two results folders.

    The first words are the verdict, and give the exit status: 0 for "Better" or "Not worse", 1 for
    "Worse" or "Changed", and 2 for "Not compared". Only --fail-on change gives "Changed".

    \b
    Examples:
      meshbench compare old new --format mine --tolerance regret=0.01
      meshbench compare results/paper results/paper-2 --fail-on change --figures objective
    """
    from meshbench.results.analysis.pairs import Folder, Pairs
    from meshbench.results.analysis.regression import EXIT_STATUS, RegressionCheck, chosen_figures
    from meshbench.results.analysis.results import summarise
    from meshbench.results.report.choice import Choice
    from meshbench.results.report.loaded import runs_to_show
    from meshbench.results.report.terminal import comparison

    if markdown and as_json:
        raise InputError("--markdown and --json exclude each other")
    judged = chosen_figures(figures, tolerances)

    def read(path: Path) -> Folder:
        runs, manifest = runs_to_show(path, notify)
        return Folder(runs, stored_columns(path), manifest)

    before, after = read(old), read(new)
    if before.runs[0].minimises != after.runs[0].minimises:
        raise InputError("one folder's runs minimise the cost, and the other's the losses")
    labels = Choice(formats).applied_to(summarise([*before.runs, *after.runs])).labels.index
    check = RegressionCheck(
        Pairs(before, after, labels), judged, fails_on_change=fail_on == "change"
    )
    if as_json:
        click.echo(json.dumps(comparison.record(check), indent=2, allow_nan=False))
    else:
        click.echo(comparison.page(check) if markdown else comparison.text(check, terminal_width()))
    return EXIT_STATUS[check.verdict]
