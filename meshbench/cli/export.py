"""The command `export`."""

from pathlib import Path
from typing import Any

import click

from meshbench.cli import options
from meshbench.sweep.request import Sweep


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
    from meshbench.folder.command import command_line
    from meshbench.sweep.run import Listener, export_sweep

    if not options.names_a_grid(flags):
        raise click.UsageError("give --case or --suite, for example --case case118")
    sweep = Sweep(formats="exact-1", **options.with_scenarios(flags))
    count = export_sweep(sweep, out, Listener(options.notify, options.warn_about))
    scoring = command_line(sweep.as_request() | {"answers": {"mine": "solved"}})
    click.echo(
        f"{out} has {count} {'case' if count == 1 else 'cases'}, and their list in points.csv.\n"
        "Save each solution under its case's name in a folder such as `solved`. Then score them\n"
        f"with:\n  {scoring}"
    )
