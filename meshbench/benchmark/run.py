"""The one path of a sweep, from the command and from Python: plan it, run it and store it.

The slow imports stand where they can go on beside a worker's own start.
"""

import re
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from meshbench.benchmark.imports import import_plots, import_solvers
from meshbench.benchmark.request import Sweep
from meshbench.common.files import unwritable
from meshbench.errors import InputError

if TYPE_CHECKING:
    from meshbench.benchmark.repetition import Progress
    from meshbench.grid.network import Network
    from meshbench.results.folder.ownership import OwnFiles

Result = TypeVar("Result")


@dataclass(frozen=True)
class Listener:
    """How a sweep speaks to its user."""

    notify: Callable[[str], None]
    loaded: Callable[["Network"], None]
    progress: "Progress" = lambda total, done: nullcontext(lambda run: None)


def run_sweep(sweep: Sweep, listener: Listener, report: Callable[["OwnFiles"], Result]) -> Result:
    """Gives what `report` makes of the folder, which is still locked. Ctrl-C leads there too."""
    from meshbench.benchmark.pool import LocalPool

    if not (sweep.gathered.cases or sweep.networks or sweep.extends):
        raise InputError("no case is given")
    notify = listener.notify
    with LocalPool(sweep.jobs, notify) as local, ExitStack() as resources:
        import_solvers()
        from meshbench.benchmark.cluster import ClusterPool
        from meshbench.benchmark.extend import extensions
        from meshbench.benchmark.plan import Plan, add_answers

        plugins, plugin_formats = local.load_plugins(sweep.plugins, sweep.timeout)
        names = [each.name for each in plugin_formats]
        sweeps = extensions(sweep, names, notify) if sweep.extends else [sweep]
        plans = [Plan(each, plugins, plugin_formats) for each in sweeps]
        least_runs = max(plan.least_runs() for plan in plans)
        run_all = local.run_all
        if sweep.scheduler:
            run_all = resources.enter_context(ClusterPool(sweep.scheduler, notify)).run_all
        else:
            local.staff(least_runs)
        for plan in plans:
            plan.add_cases(local, notify, listener.loaded)
        add_answers(plans, notify, local.call)
        if plugins:
            local.vet([task for plan in plans for task in plan.tasks([1])])
        if not sweep.scheduler:
            local.warm_up(plans[-1].variants(plans[-1].grids[0].network.limit))
        import_plots()
        from meshbench.benchmark.repetition import Repetitions
        from meshbench.results.folder.ownership import OwnFiles
        from meshbench.results.folder.store import Store
        from meshbench.results.report.write import GENERATED

        files = OwnFiles(sweep.out or _default_folder(sweep), GENERATED, notify)
        resources.enter_context(files.locked(for_runs=True))
        store = Store(files)
        repetitions = Repetitions(store, run_all, listener.progress)
        invocations = repetitions.begin(sweep, plans)
        try:
            for number, plan in reversed(invocations.items()):  # a later one may cover an earlier
                repetitions.run(plan, number)
        except KeyboardInterrupt:
            local.close()
            total = len(repetitions.keys)
            done = total - len(repetitions.lacking)
            notify(f"{done} of {total} runs are stored; --resume goes on from them")
            store.finish(repetitions.keys)
            if store.runs:
                report(files)
            raise
        local.close()
        store.finish(repetitions.keys)
        return report(files)


def export_sweep(sweep: Sweep, folder: Path, listener: Listener) -> int:
    """Write the points as files for another tool. Gives their number."""
    from meshbench.benchmark.answers.export import check_empty, export
    from meshbench.benchmark.plan import Plan
    from meshbench.benchmark.pool import LocalPool

    plan = Plan(sweep)
    check_empty(folder)
    with LocalPool(1) as pool:
        plan.add_cases(pool, listener.notify, listener.loaded)
    for note in export([point.to_answer for point in plan.points.values()], folder):
        listener.notify(note)
    return len(plan.points)


def _default_folder(sweep: Sweep) -> Path:
    """`results/NAME`, then `results/NAME-2` and so on: the latest to reuse, or else a new one."""
    stem = re.sub(r"[^\w.+@-]", "_", sweep.name or sweep.gathered.name).lstrip(".-")[:80] or "run"
    latest = None
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        if (sweep.resume or sweep.overwrite) and latest and not folder.exists():
            return latest
        try:
            folder.mkdir(parents=True)  # fails for all but one of two commands that race
            return folder
        except OSError as error:
            if not folder.exists():
                raise unwritable(folder, error) from None
        latest = folder
    raise AssertionError
