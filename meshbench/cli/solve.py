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
@click.option("--certify", is_flag=True, help="Prove how far from the global optimum it can be.")
@click.option("--save", type=options.PATH, metavar="FILE.m", help="Write a solved MATPOWER case.")
@click.option(
    "--plot", type=options.PATH, metavar="FILE",
    help="Plot the branches' gaps, and the voltages beside the exact ones (.png, .pdf or .svg).",
)  # fmt: skip
def solve(
    case: str,
    as_json: bool,
    restore: bool,
    certify: bool,
    save: Path | None,
    plot: Path | None,
    **flags: Any,
) -> int:
    """Solve one case in one format, and show the whole solution.

    \b
    Examples:
      meshbench solve --case case14 --format exact-1
      meshbench solve --case case118 --format approx-3 --plot gaps.png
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
        click.echo(json.dumps(solution.to_dict(), indent=2) if as_json else _as_text(solution))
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

            exact = None if solution.format == "exact-1" else _exact(solution, pool, task)
            if exact and exact.status != Status.SOLVED:
                options.notify(f"the plot has no exact voltages, as exact-1 is {exact.status}")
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


def _restored_in_words(solution: "Solution") -> str:
    if solution.verified or not solution.restored_status:
        return ""
    if solution.restored_status != Status.SOLVED:
        cause = f"{solution.restored_status}: {solution.restored_message}"
        return f"no AC-feasible dispatch was found ({cause})"
    return (
        f"{solution.restored_cost:.4f} $/h at the nearest AC-feasible dispatch, which moves "
        f"{solution.restored_shift_pct:.3g}% of demand"
    )


def _as_text(solution: "Solution") -> str:
    from tabulate import tabulate

    result = solution.to_dict()
    facts = {
        "status": solution.status,
        "message": solution.message,
        "objective": result["objective"] is not None and f"{solution.objective:.4f} $/h",
        "restored": _restored_in_words(solution),
        "limit": solution.limit,
        "solver": solution.solver + (f", {n} iterations" if (n := solution.iterations) else ""),
        "time": result["total_s"] and f"{solution.total_s:.3f} s, {solution.build_s:.3f} to build",
        "AC mismatch": result["mismatch_mva"] is not None and f"{solution.mismatch_mva:.2e} MVA",
        "lower bound": result["lower_bound"] is not None
        and f"{solution.lower_bound:.4f} $/h, for AC solutions within ±90° across each branch",
        "certificate": solution.certificate,
        "loss gaps": result["gap_p"] is not None
        and f"{solution.gap_p:.2e} p.u. active, {solution.gap_q:.2e} p.u. reactive",
    }
    parts = [f"{solution.case}, {solution.format}"]
    parts += [f"  {name:<13}{text}" for name, text in facts.items() if text]
    styles = {"vm": ".4f", "va_deg": "z.3f", "price": "z.3f", "gap_p": ".1e", "gap_q": ".1e"}
    for name in ("buses", "generators", "branches", "dc_lines"):
        if solution.status == Status.SOLVED and (rows := result[name]):
            unpriced = {k for k in rows[0] if k.endswith("_price") and not any(r[k] for r in rows)}
            rows = [{key: row[key] for key in row if key not in unpriced} for row in rows]
            formats = [styles.get(column, "z.2f") for column in rows[0]]
            parts += [
                "",
                name.capitalize().replace("Dc_", "DC "),
                tabulate(rows, "keys", floatfmt=formats),
            ]
    return "\n".join(parts)
