"""The command `solve`: one solution in full."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli import options
from meshbench.errors import InputError
from meshbench.settings import DEFAULT_PENALTY, Settings, Status

if TYPE_CHECKING:
    from meshbench.runner.solution import Solution


@click.command()
@click.option("--case", required=True, metavar="NAME|PATH", help="A case's name or file.")
@click.option("--format", "name", default="exact-1", show_default=True, help="One format.")
@click.option(
    "--penalty", type=float, default=DEFAULT_PENALTY, show_default=True, metavar="XI",
    help="The penalty on reactive loss, in $/h per Mvar.",
)  # fmt: skip
@options.model_options
@click.option("--timeout", type=float, metavar="SECONDS", help="Stop a run that takes longer.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--save", type=options.PATH, metavar="FILE.m", help="Write a solved MATPOWER case.")
@click.option(
    "--plot", type=options.PATH, metavar="FILE",
    help="Plot the branches' gaps, and the voltages beside the exact ones (.png, .pdf or .svg).",
)  # fmt: skip
def solve(
    case: str,
    name: str,
    plugins: tuple[Path, ...],
    timeout: float | None,
    as_json: bool,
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
    """
    from meshbench.bench.imports import import_solvers
    from meshbench.bench.workers import LocalPool
    from meshbench.catalog.sources import find_case

    source = find_case(case)
    _check_output(save, source.path, (".m",))
    _check_output(plot, source.path, (".png", ".pdf", ".svg"))
    settings = Settings.take(flags)
    with LocalPool(1) as pool:
        import_solvers()
        from meshbench.bench.plan import Task, make_sweep
        from meshbench.runner.plugins import plugin_formats
        from meshbench.runner.selection import find_format

        sweep = make_sweep(name, settings, plugins, timeout=timeout)
        format = find_format(name, plugin_formats(sweep.plugins))
        network = pool.load(source, flags["dc_lines"])
        options.warn_about(network)
        task = Task(network, format.name, format.obeyed(settings), sweep.plugins, timeout)
        pool.vet([task])
        solution = pool.solve(task)
        click.echo(json.dumps(solution.to_dict(), indent=2) if as_json else _as_text(solution))
        if solution.status != Status.SOLVED:
            if save or plot:
                options.notify(f"no file is written, as the run is {solution.status}")
            return 1
        if save:
            with options.writing(save):
                solution.save(save)
        if plot:
            from meshbench.report.solution_plot import write_solution_plot

            exact = None
            if solution.format != "exact-1":
                exact = pool.solve(Task(network, "exact-1", Settings(solution.limit), (), timeout))
                if exact.status != Status.SOLVED:
                    options.notify(f"the plot has no exact voltages, as exact-1 is {exact.status}")
                    exact = None
            with options.writing(plot):
                write_solution_plot(plot, solution, exact)
    return 0


def _check_output(path: Path | None, case_file: Path, suffixes: tuple[str, ...]) -> None:
    from meshbench.files import check_writable

    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    check_writable(path)
    if path.exists() and path.samefile(case_file):
        raise InputError(f"{path}: this is the case itself; choose another name")


def _as_text(solution: "Solution") -> str:
    from tabulate import tabulate

    result = solution.to_dict()
    facts = {
        "status": solution.status,
        "message": solution.message,
        "objective": result["objective"] is not None and f"{solution.objective:.4f} $/h",
        "limit": solution.limit,
        "solver": solution.solver + (f", {n} iterations" if (n := solution.iterations) else ""),
        "time": result["total_s"] and f"{solution.total_s:.3f} s, {solution.build_s:.3f} to build",
        "AC mismatch": result["mismatch_mva"] is not None and f"{solution.mismatch_mva:.2e} MVA",
        "loss gaps": result["gap_p"] is not None
        and f"{solution.gap_p:.2e} p.u. active, {solution.gap_q:.2e} p.u. reactive",
    }
    parts = [f"{solution.case}, {solution.format}"]
    parts += [f"  {name:<13}{text}" for name, text in facts.items() if text]
    styles = {"vm": ".4f", "va_deg": "z.3f", "price": "z.3f", "gap_p": ".1e", "gap_q": ".1e"}
    for name in ("buses", "generators", "branches", "dc_lines"):
        if solution.status == Status.SOLVED and (rows := result[name]):
            formats = [styles.get(column, "z.2f") for column in rows[0]]
            parts += [
                "",
                name.capitalize().replace("Dc_", "DC "),
                tabulate(rows, "keys", floatfmt=formats),
            ]
    return "\n".join(parts)
