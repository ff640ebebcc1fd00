"""The one path of a sweep, from the command and from Python: plan, run, store and report."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from meshbench.benchmark import machine
from meshbench.benchmark.extend import extensions
from meshbench.benchmark.imports import import_plots, import_solvers
from meshbench.benchmark.pool import LocalPool
from meshbench.benchmark.request import Sweep, within_the_working_folder
from meshbench.common.columns import Run
from meshbench.common.files import unwritable
from meshbench.errors import InputError
from meshbench.inputs.catalog import CaseSource, known_cases, published_baseline
from meshbench.results.folder.runs_file import RUNS, read_manifest, read_runs

if TYPE_CHECKING:
    from meshbench.benchmark.plan import Plan
    from meshbench.benchmark.points import Grid
    from meshbench.benchmark.repetition import Progress
    from meshbench.grid.network import Network
    from meshbench.results.analysis.results import Results
    from meshbench.results.folder.ownership import OwnFiles
    from meshbench.results.folder.store import Store


@dataclass(frozen=True)
class Listener:
    """How a sweep speaks to its user."""

    notify: Callable[[str], None]
    loaded: Callable[["Network"], None]
    progress: "Progress" = lambda total, done: nullcontext(lambda run: None)
    reported: Callable[[Path, "Results"], None] = lambda folder, results: None


class Finished(NamedTuple):
    files: "OwnFiles"
    runs: list[Run]  # as they are on disk
    results: "Results | None"  # if a report was asked for


@contextmanager
def run_sweep(sweep: Sweep, listener: Listener) -> Iterator[Finished]:
    """The folder stays locked within the block."""
    if not (sweep.gathered.cases or sweep.networks or sweep.extends):
        raise InputError("no case is given")
    with LocalPool(sweep.jobs, listener.notify) as local, ExitStack() as resources:
        # These slow imports go on beside the first worker's own.
        import_solvers()
        from meshbench.benchmark.cluster import ClusterPool
        from meshbench.benchmark.plan import Plan, add_answers

        plugins, own = local.load_plugins(sweep.plugins, sweep.timeout)
        sweeps = [sweep]
        if sweep.extends:
            sweeps = extensions(sweep, [each.name for each in own], listener.notify)
        plans = [Plan(each, plugins, own) for each in sweeps]
        least_runs = max(plan.least_runs() for plan in plans)
        run_all = local.run_all
        if sweep.scheduler:
            run_all = resources.enter_context(ClusterPool(sweep.scheduler, listener.notify)).run_all
        else:
            local.staff(least_runs)
        for plan in plans:
            _add_grids(plan, local, listener)
        add_answers(plans, listener.notify, local.call)
        if plugins:
            local.vet([task for plan in plans for task in plan.tasks([1])])
        if not sweep.scheduler:  # beside these imports
            local.warm_up(plans[-1].variants(plans[-1].grids[0].network.limit))
        import_plots()
        from meshbench.benchmark.repetition import Repetitions
        from meshbench.results.analysis.results import summarise
        from meshbench.results.folder.ownership import OwnFiles
        from meshbench.results.folder.store import Store
        from meshbench.results.report.write import GENERATED, write_reports

        reuses = sweep.resume or sweep.overwrite
        folder = sweep.out or _default_folder(sweep.name or sweep.gathered.name, reuses)
        files = OwnFiles(folder, GENERATED, listener.notify)
        files.check_all_names()  # a refused folder is left without so much as a lock
        resources.enter_context(files.locked())
        store = Store(files, listener.notify)
        parts = [
            Repetitions(plan, store, run_all, listener.progress, sitting)
            for plan, sitting in zip(plans, _begin(store, sweep, plans), strict=True)
        ]

        def finish() -> Finished:
            local.close()
            store.finish([task.run.run_key for part in parts for task in part.tasks])
            runs = read_runs(folder)[0]  # so that reports have no other source than `runs.csv`
            results = summarise(runs, read_manifest(folder)) if sweep.report and runs else None
            if results:
                write_reports(files, results)
                listener.reported(folder, results)
            return Finished(files, runs, results)

        try:
            for part in reversed(parts):  # the latest often covers the points of the earlier ones
                part.run(lambda: summarise(read_runs(folder)[0]).speeds.is_narrow())
        except KeyboardInterrupt:
            local.close()
            total = sum(len(part.tasks) for part in parts)
            done = total - sum(len(part.lacking) for part in parts)
            listener.notify(f"{done} of {total} runs are stored; --resume goes on from them")
            finish()
            raise
        yield finish()


def export_sweep(sweep: Sweep, folder: Path, listener: Listener) -> int:
    """Write the points as files for another tool. Gives their number."""
    from meshbench.benchmark.answers.export import check_empty, export
    from meshbench.benchmark.plan import Plan

    plan = Plan(sweep)
    check_empty(folder)
    with LocalPool(1) as pool:
        _add_grids(plan, pool, listener)
    for note in export([point.question for point in plan.points.values()], folder):
        listener.notify(note)
    return len(plan.points)


def load_grid(case: CaseSource, sweep: Sweep, pool: LocalPool) -> "Grid":
    from meshbench.benchmark.points import Grid
    from meshbench.grid.build import with_limit

    is_known = known_cases().get(case.name) == case.path
    word = case.name if is_known else within_the_working_folder(str(case.path))
    flags: dict[str, Any] = {"dataset": word} if sweep.dataset else {"cases": [word]}
    if case.limit:
        flags["limit"] = case.limit
    if sweep.dataset:
        network = sweep.dataset.network(sweep.objective)
    else:
        network = pool.load(case, sweep.dc_lines, sweep.objective)
    network = with_limit(network, sweep.limit or case.limit, sweep.as_published)
    return Grid(network, published_baseline(case), flags)


def _add_grids(plan: "Plan", pool: LocalPool, listener: Listener) -> None:
    from meshbench.benchmark.points import Grid
    from meshbench.grid.build import with_limit

    sweep = plan.sweep
    for grid in [load_grid(case, sweep, pool) for case in sweep.gathered.cases]:
        listener.loaded(grid.network)
        plan.add(grid, listener.notify)
    for network in sweep.networks:
        taken = {grid.network.name for grid in plan.grids}
        limited = with_limit(network, sweep.limit, sweep.as_published)
        plan.add(Grid(_renamed(limited, taken)), listener.notify)


def _begin(store: "Store", sweep: Sweep, plans: list["Plan"]) -> list[int]:
    """Leave in the folder only runs that belong with the new ones. Gives each plan's number."""
    from meshbench.benchmark.resume import resume

    if sweep.overwrite:
        inputs = [*sweep.answers.values(), *(plugin.file for plugin in plans[0].plugins)]
        store.refuse_to_delete([Path(each).expanduser() for each in inputs])
    try:
        if sweep.resume and store.files.present(RUNS):
            resume(store, plans, bool(sweep.extends))
        else:
            store.clear(sweep.overwrite)
    except OSError as error:
        raise unwritable(store.folder, error) from None
    store.manifest["repository"] = machine.repository()
    for plan in plans:
        store.manifest["digests"] |= plan.digests
        store.manifest["cases"] |= plan.cases
    numbers = [store.add_invocation(plan.record, plan.request) for plan in plans]
    store.save_manifest()
    store.files.write({each.kept_as: each.source for each in plans[0].plugins if not each.digest})
    return numbers


def _renamed(network: "Network", taken: set[str]) -> "Network":
    """pandapower networks often have no name, or all the same."""
    names = (network.name, *(f"{network.name}-{n}" for n in range(2, len(taken) + 2)))
    return replace(network, name=next(name for name in names if name not in taken))


def _default_folder(name: str, reuse: bool) -> Path:
    """`results/NAME`, then `results/NAME-2` and so on: the latest to reuse, or else a new one."""
    stem = re.sub(r"[^\w.+@-]", "_", name).lstrip(".-")[:80] or "run"
    latest = None
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        if reuse and latest and not folder.exists():
            return latest
        try:
            folder.mkdir(parents=True)  # fails for all but one of two commands that race
            return folder
        except OSError as error:
            if not folder.exists():
                raise unwritable(folder, error) from None
        latest = folder
    raise AssertionError
