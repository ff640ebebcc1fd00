"""`--resume`: in a folder one name means one thing, and a stored run is found by its key.

If a name's meaning changes, the runs that rest on it move to `earlier/`:
- a grid's data, kind of limit, conventions, solver or options: all on that grid;
- a file of scenarios: those on its changed rows; the flags of draws: those on the grid's draws;
- a plugin, its modules or data: those of its formats; a file of answers: those on changed answers;
- the objective: all; a version of meshbench or of a solver: those that the command makes again.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from meshbench.benchmark.plan import Plan
from meshbench.benchmark.points import points_of
from meshbench.benchmark.task import Task
from meshbench.common.columns import Run
from meshbench.common.settings import Status
from meshbench.errors import InputError, brief_list
from meshbench.grid.fingerprint import fingerprint
from meshbench.results.folder.command import command_line
from meshbench.results.folder.manifest import (
    Manifest,
    format_name,
    grid_name,
    rests_on,
    source_name,
)
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.folder.store import Store

_SOFTWARE = "the software, the seed or a file's text"


def resume(store: Store, plans: Sequence[Plan], extends: bool) -> None:
    """Set aside the runs that rest on what these plans redefine. All others stay."""
    stored, warnings = read_runs(store.folder)
    for warning in warnings:
        store.notify(warning)
    causes: dict[tuple, str] = {}
    for plan in plans:
        causes |= _outdated(stored, store.manifest, plan)
    changed = list(dict.fromkeys(causes.values()))
    of_formats = {_SOFTWARE, *(format_name(run.format) for run in stored)}
    if extends and (of_the_study := [name for name in changed if name not in of_formats]):
        raise InputError(
            f"{store.folder}: its runs differ from this command's in {brief_list(of_the_study)}, "
            "so they cannot be extended, and nothing was changed. For a study of its own, give "
            f"another --out to: {command_line(plans[-1].request)}"
        )
    store.go_on_from([run for run in stored if run.identity not in causes], stored, changed)


def _outdated(runs: list[Run], manifest: Manifest, plan: Plan) -> dict[tuple, str]:
    """For each run that cannot stay beside the plan's, by its identity, name what has changed."""
    old, is_same = manifest["digests"], _same_points(runs, manifest, plan)
    changed = {name for name, digest in plan.digests.items() if old.get(name, digest) != digest}
    # If the folder does not record a grid, one changed point speaks for all of that grid's.
    suspects = {grid_name(run.base_case) for run in runs if is_same.get(run.case) is False}
    changed |= suspects - old.keys()
    causes, planned = {}, {(each.name, penalty) for each, penalty in plan.with_penalties}
    for run in runs:
        key, names = plan.key(run), rests_on(run, manifest)
        if key and key == run.run_key:
            continue
        if run.scenario and is_same.get(run.case):
            names.pop()  # its source of scenarios may have changed, but not in this scenario
        if redefined := [name for name in names if name in changed]:
            causes[run.identity] = redefined[0]
        elif is_same.get(run.case) is False:
            causes[run.identity] = run.case
        elif key and (run.format, run.penalty) in planned:
            causes[run.identity] = _SOFTWARE
    return causes


def _same_points(runs: list[Run], manifest: Manifest, plan: Plan) -> dict[str, bool]:
    """Say of each stored point that this command's files give whether it is as it was."""
    points, scenarios = dict(plan.points), plan.sweep.scenarios
    source = source_name(plan.published, "")
    if scenarios and scenarios.files and manifest["digests"].get(source) != plan.digests[source]:
        # An edit may leave the file's other rows as they were, though the command names only some.
        for grid in plan.grids:
            scales = {run.load_scale for run in runs if run.base_case == grid.network.name}
            with suppress(InputError):
                every = points_of(grid, scales, replace(scenarios, only=()), lambda note: None)
                points |= {point.name: point for point in every}
    return {
        name: manifest["cases"].get(name) == points[name].digest
        or run.point_digest == fingerprint(points[name].to_answer.network())
        for name, run in {run.case: run for run in runs if run.case in points}.items()
    }


def cause_to_run_again(run: Run, task: Task, has_solution: bool) -> str:
    """Say how the task would do better than the stored run that has its key, if it would."""
    has_more_time = (task.timeout or math.inf) > run.timeout_s
    if run.status == Status.TIMEOUT and has_more_time:
        return "that timed out are tried again"
    if run.status != Status.SOLVED:
        return ""
    if task.keep_solution and not has_solution:
        return "whose solutions were not kept are run again"
    if task.restore and not run.restored_status:
        return "whose dispatch was not restored are run again"
    if task.restore and run.restored_status == Status.TIMEOUT and has_more_time:
        return "whose restoration timed out are run again"
    return ""
