"""The command `solve`: one solution in full."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.catalog.sources import find_case
from meshbench.cli import options
from meshbench.cli.one_run import one_run
from meshbench.settings import Settings, Status
from meshbench.traits import Kind

if TYPE_CHECKING:
    from meshbench.single_run.solution import Solution
    from meshbench.sweep.plan import Task
    from meshbench.sweep.pool import LocalPool


@click.command()
@options.one_run_options
@options.restore_option
@options.verbose_option
@click.option("--certify", is_flag=True, help="Prove how far from the global optimum it can be.")
@click.option("--save", type=options.PATH, metavar="FILE.m", help="Write a solved MATPOWER case.")
@click.option(
    "--plot", type=options.PATH, metavar="FILE",
    help="Plot prices, voltages, loadings and dispatch (.png, .pdf or .svg).",
)  # fmt: skip
def solve(
    case: str,
    as_json: bool,
    restore: bool,
    verbose: bool,
    certify: bool,
    save: Path | None,
    plot: Path | None,
    **flags: Any,
) -> int:
    """Solve one case in one format, and show the solution.

    \b
    Examples:
      meshbench solve --case case14 --format exact-1
      meshbench solve --case case118 --format approx-3 --plot solution.png
      meshbench solve --case my_grid.m --format refined --json --save solved.m
      meshbench solve --case case30 --limit mva --certify
    """
    source = find_case(case)
    options.check_output(save, source.path, (".m",))
    options.check_output(plot, source.path, (".png", ".pdf", ".svg"))
    with one_run(source, **flags) as (pool, task):
        solution = pool.solve(replace(task, restore=restore))
        if certify:
            solution = _certified(solution, pool, task)
        if as_json:
            click.echo(json.dumps(solution.to_dict(), indent=2))
        else:
            from meshbench.report.solution_text import solution_text

            click.echo(solution_text(solution, options.terminal_width(), verbose))
        if solution.status != Status.SOLVED:
            from meshbench.diagnosis.diagnose import whose_fault
            from meshbench.folder.runs_file import one_run_command

            if save or plot:
                options.notify(f"no file is written, as the run is {solution.status}")
            is_doubtful = (
                solution.status == Status.INFEASIBLE and task.formulation.kind == Kind.APPROXIMATION
            )
            if is_doubtful and _exact(solution, pool, task).status == Status.SOLVED:
                options.notify(f"exact-1 solves it. {whose_fault(task.formulation, solution)}")
            line = one_run_command("explain", task.row)
            options.notify(f"to find out why, run: {line}")
            return 1
        if save:
            with options.writing(save):
                solution.save(save)
        if plot:
            from meshbench.report.solution_plot import write_solution_plot

            is_exact = solution.verified and task.formulation.kind == Kind.EXACT
            exact = None if is_exact else _exact(solution, pool, task)
            if exact and exact.status != Status.SOLVED:
                options.notify(f"the plot has no exact solution, as exact-1 is {exact.status}")
                exact = None
            with options.writing(plot):
                write_solution_plot(plot, solution, exact)
    return 0


def _exact(solution: "Solution", pool: "LocalPool", task: "Task") -> "Solution":
    from meshbench.formulations.selection import find_formulation

    return pool.solve(
        replace(task, formulation=find_formulation("exact-1"), settings=Settings(solution.limit))
    )


def _certified(solution: "Solution", pool: "LocalPool", task: "Task") -> "Solution":
    from meshbench.single_run.certify import certify

    def run(relaxation: Any, settings: Settings, seconds: float | None) -> "Solution":
        own = {"formulation": relaxation, "settings": settings, "plugins": (), "timeout": seconds}
        return pool.solve(replace(task, **own))

    return certify(solution, run, task.timeout and task.timeout - solution.total_s)
