"""The command `check`."""

import json
from concurrent.futures import BrokenExecutor
from dataclasses import replace

import click

from meshbench.catalog.sources import find_case
from meshbench.cli import completion, options
from meshbench.errors import InputError
from meshbench.terms.settings import LIMITS, check_timeout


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
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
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
    from meshbench.sweep.pool import LocalPool

    check_timeout(timeout)
    source = find_case(file)
    with LocalPool(1) as pool:
        from meshbench.diagnosis.review import review
        from meshbench.network.build import with_limit

        network = with_limit(pool.load(source, dc_lines, objective), limit)
        try:
            found = pool.call(review, network, restore, timeout, tolerance)
        except BrokenExecutor:
            raise InputError(f"{source.path}: the process that checked it crashed") from None
    options.warn_about(replace(network, warnings=tuple(found.case_notes)))
    click.echo(json.dumps(found.to_dict(), indent=2) if as_json else str(found))
    return 0 if found.feasible else 1
