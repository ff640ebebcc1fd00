"""The command line: arguments and messages only. Each command imports what it needs when run."""

import gc
import os
import signal
import sys
import warnings

import click

from meshbench.cli import audit, folders, listings, single, sweeps
from meshbench.common.settings import ONE_THREAD
from meshbench.common.terminal import SPELL_OUT
from meshbench.errors import CaseWarning, InputError
from meshbench.version import __version__

# Importing makes many objects that stay. By default Python would scan them again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="meshbench")
def commands() -> None:
    """Benchmark optimal power flow formulations of the branch flow model for mesh networks.

    \b
    Examples:
      meshbench run --case case118 --format all
      meshbench run --suite paper --jobs 2
      meshbench solve --case my_grid.m --format approx-3
      meshbench explain --case my_grid.m
      meshbench check solved.m
      meshbench audit --plugin mine.py
      meshbench reproduce

    Results go to standard output, and progress and warnings to standard error.

    The exit status is 0 if all went well, and 130 after an interrupt. It is 1 if a run did not
    solve (unless its scenario is proved infeasible), a solution is not feasible, or a comparison or
    an audit fails. It is 2 for bad input, an output that cannot be written, or a lost cluster.
    """


for command in (
    sweeps.run, single.solve, single.explain, single.check, audit.audit, sweeps.export,
    folders.report, folders.merge, folders.compare, sweeps.reproduce, listings.cases,
    listings.formats,
):  # fmt: skip
    commands.add_command(command)


def main() -> None:
    os.environ.update(ONE_THREAD)  # before NumPy loads
    if not sys.warnoptions:  # a library's warning tells a user nothing
        os.environ["PYTHONWARNINGS"] = "ignore"  # for the workers
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", CaseWarning)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system sends it
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors=SPELL_OUT)  # type: ignore[union-attr]
    status = invoke(sys.argv[1:])
    gc.freeze()  # or Python would scan every object of every library as it exits
    sys.exit(status)


def invoke(arguments: list[str]) -> int:
    """Run one command, and give its exit status."""
    try:
        return commands.main(arguments, prog_name="meshbench", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        return 2
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return 130
