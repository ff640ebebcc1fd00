"""The command `audit`."""

import json
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meshbench.benchmark.imports import import_solvers
from meshbench.cli import completion, options
from meshbench.common.settings import check_timeout
from meshbench.inputs.catalog import find_case

if TYPE_CHECKING:
    from meshbench.formats.plugins.files import Plugin
    from meshbench.grid.network import Network
    from meshbench.opf.audit.findings import Audit


@click.command()
@options.plugin_option
@click.option(
    "--format", "name", shell_complete=completion.formats,
    help="One format [default: the plugin's only one].",
)  # fmt: skip
@click.option(
    "--case", "cases", multiple=True, metavar="NAME|PATH", shell_complete=completion.cases,
    help="Also test it on this case. May be repeated.",
)  # fmt: skip
@options.dc_lines_option
@click.option("--timeout", type=float, metavar="SECONDS", help="Stop after this long.")
@options.json_option
def audit(
    plugins: tuple[Path, ...],
    name: str | None,
    cases: tuple[str, ...],
    dc_lines: bool,
    timeout: float | None,
    as_json: bool,
) -> int:
    """Test a format's equations, and say which is wrong, and on what grid.

    Exits with 1 if the format does not do what its kind claims.

    \b
    Examples:
      meshbench audit --plugin mine.py
      meshbench audit --plugin mine.py --format mine --case my_grid.m --json
    """
    from meshbench.benchmark.pool import LocalPool

    check_timeout(timeout)
    if not (name or plugins):
        raise click.UsageError("give --plugin FILE, or --format with a built-in format's name")
    sources = [find_case(case) for case in cases]
    with LocalPool(1) as pool:
        import_solvers()  # beside the worker's own imports
        from meshbench.formats.selection import find_formulation
        from meshbench.opf.audit.findings import Audit

        loaded, defined = pool.load_plugins(plugins, timeout)
        if not name and len(defined) != 1:
            names = ", ".join(each.name for each in defined)
            raise click.UsageError(f"choose one of {names} with --format")
        chosen = find_formulation(name or defined[0].name, defined)
        networks = [pool.load(source, dc_lines) for source in sources]
        for network in networks:
            options.warn_about(network)
        try:
            found = pool.call(_audit, chosen.name, loaded, networks, timeout=timeout)
        except (TimeoutError, BrokenExecutor) as error:
            cause = "the time ran out" if isinstance(error, TimeoutError) else "its process crashed"
            found = Audit(chosen.name, chosen.kind, notes=[f"the audit did not end, as {cause}."])
    click.echo(json.dumps(found.to_dict(), indent=2) if as_json else str(found))
    return int(not found.passed)


def _audit(name: str, plugins: tuple["Plugin", ...], cases: list["Network"]) -> "Audit":
    from meshbench.formats.plugins.files import plugin_formulations
    from meshbench.formats.selection import find_formulation
    from meshbench.opf.audit import run

    return run.audit(find_formulation(name, plugin_formulations(plugins)), cases)
