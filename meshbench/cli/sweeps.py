"""The commands that take many points: `run`, `reproduce` and `export`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from meshbench.benchmark.request import Sweep, with_scenarios
from meshbench.benchmark.run import Listener, export_sweep, run_sweep
from meshbench.cli import completion, options
from meshbench.cli.folders import report_and_print, write_report
from meshbench.cli.options import notify
from meshbench.common.columns import Run
from meshbench.common.settings import DEFAULT_PENALTY, Status
from meshbench.errors import InputError
from meshbench.inputs.suites import bundled_suites
from meshbench.results.folder.command import command_line

if TYPE_CHECKING:
    from meshbench.results.folder.ownership import OwnFiles


@contextmanager
def _progress(total: int, done: int) -> Iterator[Callable[[Run], None]]:
    """A bar on a terminal. In a log, a line for each tenth."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), description
    is_terminal = sys.stderr.isatty()
    console = Console(stderr=True, quiet=not is_terminal)
    with Progress(*columns, console=console, transient=True, refresh_per_second=2) as bar:
        task, failures = bar.add_task("starting", total=total, completed=done), 0

        def advance(run: Run) -> None:
            nonlocal done, failures
            done += 1
            if run.status != Status.SOLVED:
                failures += 1
            text = f"{run.case} {run.format}" + (f", {failures} not solved" if failures else "")
            bar.update(task, completed=done, description=text)
            if not is_terminal and 10 * done // total > 10 * (done - 1) // total:
                click.echo(f"{done}/{total} {text}", err=True)

        yield advance


_LISTENER = Listener(notify, options.warn_about, _progress)


def _names_a_grid(flags: dict[str, Any]) -> bool:
    return bool(flags["cases"] or flags["suite"]) or flags["dataset"] is not None


@click.command()
@options.case_options
@click.option(
    "--format", "formats", multiple=True, default=["all"], metavar="SPEC",
    callback=lambda context, option, specs: ",".join(specs),
    shell_complete=completion.format_lists,
    help="Comma-separated formats (exact-7), groups (exact, approx, penalized, baselines), or "
    "numbers (3 is that format in all three families). The default, all, is the paper's 36, "
    "pypower and any plugin's. Add @SOLVER for a row of its own (approx-3@ipopt). "
    "approx-3+exact-1 starts the second from the first one's answer.",
)  # fmt: skip
@click.option(
    "--penalty", "penalties", default=str(DEFAULT_PENALTY), show_default=True, metavar="XI,...",
    type=options.parse_numbers,
    help="The penalty on reactive loss, in $/h per Mvar, or in MW per Mvar if losses are "
    "minimised. A list also plots the gaps and the cost against it.",
)  # fmt: skip
@options.load_scales_option
@options.scenario_options
@options.model_options
@click.option(
    "--answers", multiple=True, metavar="NAME=PATH", callback=options.parse_answers,
    help="Score another tool's results as the format NAME: a folder of solved cases, a CSV file "
    "or arrays. May be repeated.",
)  # fmt: skip
@click.option(
    "--repeat", default="1", metavar="N|auto", type=options.parse_repeat,
    help="Time each run N times, in different row orders; auto checks the results after 4, 8, "
    "16, 32, 64 and 128 rounds, and stops when each time ratio is known to about 5% or is clearly "
    "away from 1.",
)  # fmt: skip
@click.option(
    "--budget", type=float, metavar="SECONDS",
    help="With --repeat auto, start no further round unless it is expected to end within this "
    "time [default: 600].",
)  # fmt: skip
@click.option(
    "--timeout", type=float, metavar="SECONDS",
    help="Stop a run that takes longer. Its restoration gets as long again.",
)  # fmt: skip
@options.restore_option
@options.folder_options
@click.option(
    "--keep-solutions", is_flag=True, help="Store each run's buses, generators and branches."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster.")
@options.verbose_option
def run(verbose: bool, **flags: Any) -> int:
    """Solve formats on cases, and write tables and plots.

    \b
    Examples:
      meshbench run --case case118 --format all
      meshbench run --suite pglib --format exact,pypower --repeat auto
      meshbench run --case case300 --format approx-3,approx-3@ipopt --repeat 10
      meshbench run --case "grids/*.m" --format 3,refined --timeout 60 --jobs 4
      meshbench run --case case30 --format exact-1,approx-3,baselines --scenarios 50 --outages
      meshbench run --case case57 --format exact-1,penalized-3 --penalty 0.01,0.1,1
      meshbench run --case case57 --scenarios 50 --format exact-1 --answers mine=solved
      meshbench run --out study --resume --format qc
    """
    if flags["scheduler"] and flags["jobs"] > 1:
        raise InputError("--jobs and --scheduler exclude each other")
    if _names_a_grid(flags):
        sweep = Sweep(**with_scenarios(flags))
    elif flags["resume"] and flags["out"]:
        source_of = click.get_current_context().get_parameter_source
        given = {name: flags[name] for name in flags if source_of(name) != ParameterSource.DEFAULT}
        names = "out", "resume", "overwrite", "jobs", "scheduler", "plugins", "timeout"
        sweep = Sweep(**{name: flags[name] for name in names}, extends=given)
    else:
        raise click.UsageError(
            "give --case or --suite, for example --case case118, or --dataset, or extend a "
            "study with --out DIR --resume"
        )
    results = run_sweep(sweep, _LISTENER, partial(report_and_print, verbose))
    return int(len(results.failed_runs) > 0)


@click.command()
@options.folder_options
def reproduce(**flags: Any) -> int:
    """Set the paper's Tables V-XII beside ours, cell by cell.

    Runs the paper's nine cases as published, on Ipopt. Exits with 1 if a cell of Table V or VII
    differs for no known reason.
    """
    suite = bundled_suites()["paper"]
    sweep = Sweep(suite=suite, name="reproduce", as_published=True, solver="ipopt", **flags)
    return run_sweep(sweep, _LISTENER, _set_beside_the_paper)


def _set_beside_the_paper(files: "OwnFiles") -> int:
    from meshbench.results.analysis.reproduction import is_reproduced
    from meshbench.results.report.table import as_csv, as_text
    from meshbench.results.report.tables import reproduction

    results = write_report(files)
    files.write({"reproduction.csv": as_csv(reproduction.listing(results))})
    tally, *side_by_side = (make(results) for make in reproduction.TABLES.values())
    for table in (*side_by_side, tally):
        click.echo(as_text(table, options.terminal_width()))
    click.echo(f"These tables are in {files.folder / 'report.html'}, and in tables/ for LaTeX.")
    return int(not is_reproduced(results))


@click.command()
@options.case_options
@options.load_scales_option
@options.scenario_options
@options.objective_option
@options.dc_lines_option
@click.option("--out", required=True, type=options.PATH, metavar="DIR", help="A new folder.")
def export(out: Path, **flags: Any) -> None:
    """Write each point as an unsolved MATPOWER case, for another tool to solve.

    `run --answers` then scores that tool's results. An element that a scenario takes out keeps its
    row, with the status 0. If the grid has a bus 0, all bus numbers in the files are 1 higher.

    \b
    Example:
      meshbench export --case case57 --scenarios 50 --out points
    """
    if not _names_a_grid(flags):
        raise click.UsageError("give --case or --suite, for example --case case118")
    sweep = Sweep(formats="exact-1", **with_scenarios(flags))
    count = export_sweep(sweep, out, _LISTENER)
    scoring = command_line(sweep.as_request() | {"answers": {"mine": "solved"}})
    click.echo(
        f"{out} has {count} {'case' if count == 1 else 'cases'}, and their list in points.csv.\n"
        "Save each solution under its case's name in a folder such as `solved`. Then score them\n"
        f"with:\n  {scoring}"
    )
