"""The command `explain`."""

import json
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.cli import options
from meshbench.cli.one_run import find_source, one_run

if TYPE_CHECKING:
    from meshbench.diagnosis.explanation import Explanation
    from meshbench.sweep.task import Task

_GRACE_S = 10  # the solvers stop by themselves at the timeout, and keep what was found by then


@click.command()
@options.one_run_options
@click.option("--save", type=options.PATH, metavar="FILE.m", help="Write the repaired case.")
def explain(case: str | None, as_json: bool, save: Path | None, **flags: Any) -> int:
    """Say why a case does not solve, or what its limits cost.

    Exits with 1 if the case does not solve.

    \b
    Examples:
      meshbench explain --case case30
      meshbench explain --case case30 --load-scale 1.3
      meshbench explain --case my_grid.m --save repaired.m
    """
    source = find_source(case, flags["dataset"])
    options.check_output(save, source.path, (".m",))
    with one_run(source, **flags) as (pool, task):
        from meshbench.diagnosis.explanation import Explanation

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
    from meshbench.diagnosis.diagnose import diagnose

    return diagnose(task.network, task.with_code(), task.settings, task.timeout)
