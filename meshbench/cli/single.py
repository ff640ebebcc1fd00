"""The commands for one case: `solve`, `explain` and `check`."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.benchmark.imports import import_solvers
from meshbench.benchmark.request import Sweep, with_scenarios
from meshbench.cli import completion, options
from meshbench.common.numbers import short_gap
from meshbench.common.settings import LIMITS, Settings, Status, check_tightening, check_timeout
from meshbench.common.terminal import shell_line
from meshbench.common.traits import Kind
from meshbench.errors import InputError
from meshbench.inputs.catalog import find_case

if TYPE_CHECKING:
    from meshbench.benchmark.pool import LocalPool
    from meshbench.benchmark.task import Task
    from meshbench.opf.diagnosis.explanation import Explanation
    from meshbench.opf.solution import Solution
    from meshbench.opf.tightening import Tightening

_GRACE_S = 10  # the solvers stop by themselves at the timeout, and keep what was found by then


@contextmanager
def _one_run(
    flags: dict[str, Any], *case_files: Path | None, plot: Path | None = None
) -> Iterator[tuple["LocalPool", "Task"]]:
    """Give the one run that `one_run_options` ask for, and a worker, if the outputs are fine."""
    from meshbench.benchmark.pool import LocalPool

    case, name, save_case = flags.pop("case"), flags.pop("name"), flags.pop("save_case")
    if (case is None) == (flags["dataset"] is None):
        raise click.UsageError("give either --case or --dataset, for example --case case118")
    flags |= {"penalties": [flags.pop("penalty")], "load_scales": [flags.pop("load_scale")]}
    sources = [] if case is None else [find_case(case)]
    sweep = Sweep(formats=name, sources=sources, **with_scenarios(flags))
    for path in (*case_files, save_case):
        options.check_output(path, sweep.gathered.cases[0].path, (".m",))
    options.check_output(plot, sweep.gathered.cases[0].path, (".png", ".pdf", ".svg"))
    if sweep.dataset and sweep.scenarios and (count := sweep.scenarios.least_count()) > 1:
        raise _too_many(count, sweep.dataset.name_at(0))  # before they are all read
    with LocalPool(1) as pool:
        import_solvers()  # beside the worker's own imports
        from meshbench.benchmark.plan import Plan
        from meshbench.formats.selection import the_only_one
        from meshbench.inputs.matpower.export import matpower_tables, write_case

        plan = Plan(sweep, *pool.load_plugins(sweep.plugins, sweep.timeout))
        the_only_one(plan.formulations, name)
        plan.add_cases(pool, options.notify, loaded=lambda network: None)
        point, *others = plan.points.values()
        if others:
            raise _too_many(len(others) + 1, point.scenario.name)
        ((formulation, settings),) = plan.variants(point.network.limit)
        run = replace(
            point.columns(plan.request), format=formulation.name, penalty=settings.penalty
        )
        task = plan.task(point, formulation, settings, run).made()
        options.warn_about(network := task.network)
        for table, row, _ in point.scenario.outages(point.network):
            options.notify(f"{network.name}: {point.network.tables.row_name(table, row)} is out")
        if save_case:
            title = f"{network.name}, written by meshbench."
            tables = matpower_tables(network, network.tables)
            with options.writing(save_case):
                notes = write_case(save_case, network, tables, title)
            for note in notes:
                options.notify(f"{save_case}: {note}")
        pool.vet([task])
        yield pool, task


def _too_many(count: int, first: str) -> InputError:
    example = shell_line(["--scenario", first])
    return InputError(f"that is {count} scenarios; choose one, as in {example}")


@click.command()
@options.one_run_options
@options.restore_option
@options.verbose_option
@click.option("--certify", is_flag=True, help="Prove how far from the global optimum it can be.")
@click.option(
    "--tighten", type=float, metavar="SECONDS",
    help="Certify, and then spend up to this long on a better bound, on top of --timeout. Ctrl-C "
    "gives the bound so far.",
)  # fmt: skip
@click.option(
    "--jobs", type=click.IntRange(1), default=1, metavar="N", help="Tighten on so many cores."
)
@click.option(
    "--save-cheaper", type=options.PATH, metavar="FILE.m",
    help="If tightening finds a cheaper solution, write it as a solved MATPOWER case.",
)  # fmt: skip
@click.option(
    "--save", type=options.PATH, metavar="FILE.m",
    help="Write a solved MATPOWER case, with voltages, dispatch, flows and prices. It never "
    "replaces the case itself.",
)  # fmt: skip
@click.option(
    "--plot", type=options.PATH, metavar="FILE",
    help="Draw the grid with what binds, and plot prices, voltages, loadings and dispatch (.png, "
    ".pdf or .svg). An inexact solution stands beside that of exact-1.",
)  # fmt: skip
def solve(
    as_json: bool,
    verbose: bool,
    certify: bool,
    tighten: float | None,
    jobs: int,
    save_cheaper: Path | None,
    save: Path | None,
    plot: Path | None,
    **flags: Any,
) -> int:
    """Solve one case in one format, and show the solution.

    Exits with 1 if the format does not solve, or if no AC-feasible dispatch is found near its own.

    \b
    Examples:
      meshbench solve --case case14 --format exact-1
      meshbench solve --case case118 --format approx-3 --plot solution.png
      meshbench solve --case my_grid.m --format refined --json --save solved.m
      meshbench solve --case case30 --certify
      meshbench solve --case pglib_opf_case24_ieee_rts__sad --tighten 60 --jobs 2
    """
    check_tightening(tighten, jobs)
    if save_cheaper and not tighten:
        raise InputError("--save-cheaper needs --tighten SECONDS, which looks for that solution")
    if save_cheaper and save and save_cheaper.resolve() == save.resolve():
        raise InputError(f"{save}: --save and --save-cheaper need a file each")
    with _one_run(flags, save_cheaper, save, plot=plot) as (pool, task):
        solution = pool.solve(task)
        task = replace(task, restore=False)  # for the further solves
        if certify or tighten:
            solution = _certified(solution, pool, task, tighten, jobs)
        if as_json:
            click.echo(json.dumps(solution.to_dict(), indent=2))
        else:
            from meshbench.results.report.terminal.solution import solution_text

            click.echo(solution_text(solution, options.terminal_width(), verbose))
        if not solution.is_usable:
            _advise(solution, pool, task, wants_files=bool(save or plot or save_cheaper))
            return 1
        if save:
            with options.writing(save):
                solution.save(save)
        _offer_cheaper(solution, save_cheaper)
        if plot:
            from meshbench.results.report.plots.solution import write_solution_plot

            is_exact = solution.verified and task.formulation.kind == Kind.EXACT
            exact = None if is_exact else _exact(solution, pool, task)
            if exact and exact.status != Status.SOLVED:
                options.notify(f"the plot has no exact solution, as exact-1 is {exact.status}")
                exact = None
            with options.writing(plot):
                write_solution_plot(plot, solution, exact)
    return 130 if solution.was_interrupted else 0


def _advise(solution: "Solution", pool: "LocalPool", task: "Task", wants_files: bool) -> None:
    """Say what follows from a solution that cannot be used."""
    from meshbench.opf.diagnosis.diagnose import whose_fault
    from meshbench.results.report.text.commands import one_run_command

    if wants_files and solution.status == Status.SOLVED:
        options.notify("no file is written, as no AC-feasible dispatch was found")
    elif wants_files:
        options.notify(f"no file is written, as the run is {solution.status}")
    is_approximate = task.formulation.kind == Kind.APPROXIMATION
    is_doubtful = is_approximate and solution.status == Status.INFEASIBLE
    if is_doubtful and _exact(solution, pool, task).status == Status.SOLVED:
        options.notify(f"exact-1 solves it. {whose_fault(task.formulation, solution)}")
    options.notify(f"to find out why, run: {one_run_command('explain', task.run)}")


def _offer_cheaper(solution: "Solution", path: Path | None) -> None:
    if solution.cheaper and path:
        with options.writing(path):
            solution.cheaper.save(path)
        options.notify(f"the cheaper solution is in {path}")
    elif solution.cheaper:
        options.notify(
            '--save-cheaper FILE.m writes the cheaper solution; --json has it as "cheaper"'
        )
    elif path:
        options.notify(f"{path} is not written, as no cheaper solution was found")


def _exact(solution: "Solution", pool: "LocalPool", task: "Task") -> "Solution":
    from meshbench.formats.selection import find_formulation

    exact = find_formulation("exact-1")
    return pool.solve(replace(task, formulation=exact, settings=Settings(solution.limit)))


def _certified(
    solution: "Solution", pool: "LocalPool", task: "Task", tighten: float | None, jobs: int
) -> "Solution":
    from meshbench.opf.certify import certify
    from meshbench.opf.tightening import Budget

    def run(relaxation: Any, settings: Settings, seconds: float | None) -> "Solution":
        relaxed = replace(task, formulation=relaxation, settings=settings, plugins=())
        return pool.solve(replace(relaxed, timeout=seconds))

    budget = Budget(tighten, jobs, _progress_printer()) if tighten else None
    return certify(solution, run, task.timeout and task.timeout - solution.total_s, budget)


def _progress_printer() -> Callable[["Tightening"], None]:
    next_at = 0.0

    def show(state: "Tightening") -> None:
        nonlocal next_at
        if not state.solves:
            click.echo("Narrowing limits. Ctrl-C gives the bound so far.", err=True)
        if state.seconds >= next_at:
            next_at = 1.2 * state.seconds + 1  # so that an hour takes some 40 lines
            bound = state.best.units.bound(state.bound)
            line = f"gap {short_gap(state.gap_pct)}%, bound {bound}, {state.solves} solves"
            click.echo(f"{state.seconds:6.0f} s: {line}", err=True)

    return show


@click.command()
@options.one_run_options
@click.option("--save", type=options.PATH, metavar="FILE.m", help="Write the repaired case.")
def explain(as_json: bool, save: Path | None, **flags: Any) -> int:
    """Say why a case does not solve, or what its limits cost.

    Exits with 1 if the case does not solve.

    \b
    Examples:
      meshbench explain --case case30
      meshbench explain --case case30 --load-scale 1.3
      meshbench explain --case my_grid.m --save repaired.m
    """
    with _one_run(flags, save) as (pool, task):
        from meshbench.opf.diagnosis.explanation import Explanation

        try:
            answer = pool.call(_diagnose, task, timeout=task.timeout and task.timeout + _GRACE_S)
        except (TimeoutError, BrokenExecutor) as error:
            cause = "the time ran out" if isinstance(error, TimeoutError) else "the process crashed"
            summary = f"Nothing is known of {task.network.name}, as {cause}."
            answer = Explanation(task.network.name, task.settings.limit, summary=summary)
    click.echo(json.dumps(answer.to_dict(), indent=2) if as_json else str(answer))
    if save and answer.changes:
        with options.writing(save):
            answer.save(save)
    elif save:
        cause = "the case needs no repair" if answer.feasible else "no repair was found"
        options.notify(f"{save} is not written, as {cause}")
    return int(not answer.feasible)


def _diagnose(task: "Task") -> "Explanation":
    from meshbench.opf.diagnosis.diagnose import diagnose

    return diagnose(task.network, task.with_code(), task.settings, task.timeout)


@click.command()
@click.argument("file", shell_complete=completion.cases)
@click.option(
    "--limit", type=click.Choice(LIMITS, case_sensitive=False),
    help="What a rating limits [default: what it limits in the program that wrote the file].",
)  # fmt: skip
@click.option(
    "--tolerance", type=float, metavar="MVA",
    help="Accept a power mismatch of this size at each bus [default: 0.001, or less on a small "
    "grid]. PSS/E stops at 0.1.",
)  # fmt: skip
@options.objective_option
@options.dc_lines_option
@options.restore_option
@click.option("--timeout", type=float, metavar="SECONDS", help="Stop each solve after this long.")
@options.json_option
def check(
    file: str,
    limit: str | None,
    tolerance: float | None,
    objective: str,
    dc_lines: bool,
    restore: bool,
    timeout: float | None,
    as_json: bool,
) -> int:
    """Judge the solution that another program has saved.

    FILE is a solved MATPOWER case, or a pandapower network with results. Exits with 1 if its
    solution is not AC-feasible.

    \b
    Examples:
      meshbench check solved.m
      meshbench check network.json --json
    """
    from meshbench.benchmark.pool import LocalPool

    check_timeout(timeout)
    source = find_case(file)
    with LocalPool(1) as pool:
        from meshbench.grid.build import with_limit
        from meshbench.opf.review import review

        network = with_limit(pool.load(source, dc_lines, objective), limit)
        try:
            found = pool.call(review, network, restore, timeout, tolerance)
        except BrokenExecutor:
            raise InputError(f"{source.path}: the process that checked it crashed") from None
    options.warn_about(replace(network, warnings=tuple(found.case_notes)))
    click.echo(json.dumps(found.to_dict(), indent=2) if as_json else str(found))
    return 0 if found.feasible else 1
