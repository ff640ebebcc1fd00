"""The commands that read results folders: `report` and `compare`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from meshbench.cli.options import PATH, notify, terminal_width
from meshbench.errors import InputError

if TYPE_CHECKING:
    from meshbench.report.results import Results


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
def report(folder: Path) -> None:
    """Rebuild a folder's tables and plots from its runs.csv.

    \b
    Example:
      meshbench report results/case118
    """
    from meshbench.folder.ownership import OwnFiles
    from meshbench.report.terminal import summary
    from meshbench.report.write import GENERATED, write_reports

    results = _stored_results(folder)
    write_reports(OwnFiles(folder, GENERATED, notify), results)
    click.echo(summary(results, folder, terminal_width()))


@click.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option(
    "--tolerance", type=click.FloatRange(0), default=1e-5, show_default=True, metavar="X",
    help="The relative change of an objective that counts as a difference.",
)  # fmt: skip
@click.option(
    "--max-time-ratio", type=click.FloatRange(0, min_open=True), metavar="X",
    help="Also fail if a format takes more than X times as long in NEW.",
)  # fmt: skip
@click.option("--markdown", is_flag=True, help="Print Markdown instead of text.")
def compare(
    old: Path, new: Path, tolerance: float, max_time_ratio: float | None, markdown: bool
) -> int:
    """List what changed between two results folders.

    Exits with 1 if a status or an objective changed, or if NEW lacks a run that OLD has.

    \b
    Example:
      meshbench compare results/paper results/paper-2 --markdown
    """
    from meshbench.report.compare import compare as compare_results
    from meshbench.report.table import as_markdown, as_text

    before, after = _stored_results(old), _stored_results(new)
    comparison = compare_results(before, after, tolerance, max_time_ratio)
    for table in comparison.tables:
        click.echo(as_markdown(table) if markdown else as_text(table, terminal_width()))
    click.echo("\n".join(f"- {line}" if markdown else line for line in comparison.lines))
    return int(comparison.differs)


def _stored_results(folder: Path) -> "Results":
    from meshbench.folder.runs_file import RUNS, read_runs
    from meshbench.report.results import summarise

    rows, warnings = read_runs(folder)
    for warning in warnings:
        notify(warning)
    if not rows:
        raise InputError(f"{folder / RUNS}: holds no runs")
    return summarise(rows)
