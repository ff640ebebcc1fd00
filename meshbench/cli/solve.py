"""The command `solve`: one solution in full."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli import options
from meshbench.cli.one_run import find_source, one_run
from meshbench.errors import InputError
from meshbench.terms.numbers import short_gap
from meshbench.terms.settings import Settings, Status, check_tightening
from meshbench.terms.traits import Kind

if TYPE_CHECKING:
    from meshbench.single_run.solution import Solution
    from meshbench.single_run.tightening import Tightening
    from meshbench.sweep.pool import LocalPool
    from meshbench.sweep.task import Task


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
    help="Plot prices, voltages, loadings and dispatch (.png, .pdf or .svg). An inexact solution "
    "stands beside that of exact-1.",
)  # fmt: skip
def solve(
    case: str | None,
    as_json: bool,
    restore: bool,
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
    source = find_source(case, flags["dataset"])
    options.check_output(save_cheaper, source.path, (".m",))
    options.check_output(save, source.path, (".m",))
    options.check_output(plot, source.path, (".png", ".pdf", ".svg"))
    with one_run(source, **flags) as (pool, task):
        solution = pool.solve(replace(task, restore=restore))
        if certify or tighten:
            solution = _certified(solution, pool, task, tighten, jobs)
        if as_json:
            click.echo(json.dumps(solution.to_dict(), indent=2))
        else:
            from meshbench.report.terminal.solution import solution_text

            click.echo(solution_text(solution, options.terminal_width(), verbose))
        if not solution.is_usable:
            from meshbench.diagnosis.diagnose import whose_fault
            from meshbench.report.text.commands import one_run_command

            if save or plot or save_cheaper:
                is_solved = solution.status == Status.SOLVED
                cause = (
                    "no AC-feasible dispatch was found"
                    if is_solved
                    else f"the run is {solution.status}"
                )
                options.notify(f"no file is written, as {cause}")
            is_doubtful = (
                solution.status == Status.INFEASIBLE and task.formulation.kind == Kind.APPROXIMATION
            )
            if is_doubtful and _exact(solution, pool, task).status == Status.SOLVED:
                options.notify(f"exact-1 solves it. {whose_fault(task.formulation, solution)}")
            line = one_run_command("explain", task.run)
            options.notify(f"to find out why, run: {line}")
            return 1
        if save:
            with options.writing(save):
                solution.save(save)
        _offer_cheaper(solution, save_cheaper)
        if plot:
            from meshbench.report.plots.solution import write_solution_plot

            is_exact = solution.verified and task.formulation.kind == Kind.EXACT
            exact = None if is_exact else _exact(solution, pool, task)
            if exact and exact.status != Status.SOLVED:
                options.notify(f"the plot has no exact solution, as exact-1 is {exact.status}")
                exact = None
            with options.writing(plot):
                write_solution_plot(plot, solution, exact)
    return 130 if solution.was_interrupted else 0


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
    from meshbench.formulations.selection import find_formulation

    return pool.solve(
        replace(task, formulation=find_formulation("exact-1"), settings=Settings(solution.limit))
    )


def _certified(
    solution: "Solution", pool: "LocalPool", task: "Task", tighten: float | None, jobs: int
) -> "Solution":
    from meshbench.single_run.certify import certify
    from meshbench.single_run.tightening import Budget

    def run(relaxation: Any, settings: Settings, seconds: float | None) -> "Solution":
        own = {"formulation": relaxation, "settings": settings, "plugins": (), "timeout": seconds}
        return pool.solve(replace(task, **own))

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
