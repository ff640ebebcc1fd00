"""The commands that run many formats: `run` and `reproduce`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli import options
from meshbench.cli.options import notify
from meshbench.errors import InputError
from meshbench.settings import DEFAULT_PENALTY, Settings, SolverOptions, Status

if TYPE_CHECKING:
    from meshbench.bench.destination import Destination
    from meshbench.bench.runs_file import Row
    from meshbench.network.sources import CaseSource
    from meshbench.report.results import Results


@click.command()
@click.option(
    "--case", "cases", multiple=True, metavar="NAME|PATH",
    help="A case's name, or a file, folder or glob. May be repeated.",
)  # fmt: skip
@click.option("--suite", metavar="NAME|FILE", help="A list of cases, such as paper or pglib.")
@click.option(
    "--format", "specs", multiple=True, default=["all"], metavar="SPEC",
    help="Comma-separated formats (exact-7), families (approx), numbers (3), or all: the default.",
)  # fmt: skip
@click.option(
    "--penalty", "penalties", default=str(DEFAULT_PENALTY), show_default=True, metavar="XI,...",
    callback=options.parse_numbers, help="The penalty on reactive loss, in $/h per Mvar.",
)  # fmt: skip
@click.option(
    "--load-scale", "load_scales", default="1", metavar="X,...", callback=options.parse_numbers,
    help="Run each case at these multiples of its demand.",
)  # fmt: skip
@options.model_options
@click.option(
    "--repeat", type=click.IntRange(1), default=1, metavar="N", help="Time each run N times."
)
@click.option("--timeout", type=float, metavar="SECONDS", help="Stop a run that takes longer.")
@options.folder_options
@click.option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster.")
def run(
    cases: tuple[str, ...],
    suite: str | None,
    specs: tuple[str, ...],
    limit: str | None,
    as_published: bool,
    solver: str | None,
    solver_options: SolverOptions,
    out: Path | None,
    resume: bool,
    overwrite: bool,
    jobs: int,
    scheduler: str | None,
    **sweep: Any,
) -> int:
    """Solve formats on cases, and write tables and plots.

    \b
    Examples:
      meshbench run --case case118 --format all
      meshbench run --suite paper --format exact,pypower --limit mva --repeat 3
      meshbench run --case 'grids/*.m' --format 3,refined,soc --timeout 60 --jobs 4
      meshbench run --case case57 --format exact-1,penalized-3 --penalty 0.01,0.1,1
    """
    from meshbench.bench.destination import Destination
    from meshbench.network.suites import gather_cases

    if not cases and not suite:
        raise click.UsageError("give --case or --suite, for example --case case118")
    if scheduler and jobs > 1:
        raise InputError("--jobs and --scheduler exclude each other")
    chosen = gather_cases(cases, suite)
    settings = Settings(
        limit or chosen.limit or "ampacity", DEFAULT_PENALTY, as_published, solver, solver_options
    )
    destination = Destination(out, chosen.name, resume, overwrite)
    with _sweep(
        chosen.cases, ",".join(specs), settings, destination, jobs, scheduler, **sweep
    ) as done:
        folder, results = done
        _print_summary(folder, results)
    return int(not results.runs.solved.all())


@click.command()
@options.folder_options
def reproduce(out: Path | None, resume: bool, overwrite: bool, jobs: int) -> int:
    """Set the paper's Tables V-XII beside ours, cell by cell.

    Runs the paper's nine cases as published, on Ipopt. Exits with 1 if a cell of Table V or VII
    differs for no known reason.
    """
    from meshbench.bench.destination import Destination
    from meshbench.network.suites import bundled_suites, load_suite

    settings = Settings(as_published=True, solver="ipopt")
    destination = Destination(out, "reproduce", resume, overwrite)
    with _sweep(
        load_suite(bundled_suites()["paper"]).cases, "all", settings, destination, jobs
    ) as done:
        from meshbench.files import write_atomically
        from meshbench.report import reproduction
        from meshbench.report.table import as_csv, as_markdown, as_text

        folder, results = done
        cells = reproduction.reproduce(results)
        tables = [*reproduction.side_by_side(cells), reproduction.tally(cells)]
        write_atomically(
            folder / "reproduction.md", "\n".join(map(as_markdown, tables[-1:] + tables[:-1]))
        )
        write_atomically(folder / "reproduction.csv", as_csv(reproduction.listing(cells)))
    for table in tables:
        click.echo(as_text(table, options.terminal_width()))
    click.echo(f"Every cell is in {folder / 'reproduction.md'} and reproduction.csv.")
    return int(not reproduction.is_reproduced(cells))


@contextmanager
def _sweep(
    sources: list["CaseSource"],
    spec: str,
    settings: Settings,
    destination: "Destination",
    jobs: int,
    scheduler: str | None = None,
    plugins: tuple[Path, ...] = (),
    **details: Any,
) -> Iterator[tuple[Path, "Results"]]:
    """Run and report. The folder stays locked within the block."""
    from meshbench.bench.workers import LocalPool

    with ExitStack() as resources:
        local = resources.enter_context(LocalPool(jobs))
        local.preload()
        from meshbench.bench.campaign import Campaign, load_cases, open_pool
        from meshbench.bench.plan import make_sweep

        sweep = make_sweep(spec, settings, plugins, **details)
        pool = open_pool(scheduler, local, resources, notify)
        loading = load_cases(sources, local)
        from meshbench.report.results import summarise
        from meshbench.report.write import write_reports

        cases = list(loading)
        for network, _ in cases:
            options.warn_about(network)
        campaign = resources.enter_context(Campaign.open(sweep, cases, destination, notify))
        total, pending = len(campaign.tasks), len(campaign.pending)
        if pending < total:
            notify(f"{total - pending} of {total} runs are reused")
        try:
            with _progress(total, total - pending) as advance:
                campaign.run(pool, advance)
        except KeyboardInterrupt:
            local.close()
            left = len(campaign.pending)
            notify(f"{total - left} of {total} runs are stored; --resume goes on from them")
            if left < total:
                results = summarise(campaign.rows)
                write_reports(campaign.folder, results)
                _print_summary(campaign.folder, results)
            raise
        results = summarise(campaign.rows)
        write_reports(campaign.folder, results, local.map)
        yield campaign.folder, results


@contextmanager
def _progress(total: int, done: int) -> Iterator[Callable[["Row"], None]]:
    """A bar on a terminal. In a log, a line for each tenth."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), description
    is_terminal = sys.stderr.isatty()
    console = Console(stderr=True, quiet=not is_terminal)
    with Progress(*columns, console=console, transient=True, refresh_per_second=2) as bar:
        task, failures = bar.add_task("starting", total=total, completed=done), 0

        def advance(row: "Row") -> None:
            nonlocal done, failures
            done, failures = done + 1, failures + (row["status"] != Status.SOLVED)
            text = f"{row['case']} {row['format']}" + (
                f", {failures} not solved" if failures else ""
            )
            bar.update(task, completed=done, description=text)
            if not is_terminal and 10 * done // total > 10 * (done - 1) // total:
                click.echo(f"{done}/{total} {text}", err=True)

        yield advance


def _print_summary(folder: Path, results: "Results") -> None:
    from meshbench.report.terminal import summary

    click.echo(summary(results, folder, options.terminal_width()))
