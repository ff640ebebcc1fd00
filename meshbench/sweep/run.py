"""The one path of a sweep, from the command and from Python: plan, run, store and report."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from meshbench.catalog.pglib import published_baseline
from meshbench.catalog.sources import CaseSource
from meshbench.errors import InputError
from meshbench.folder.destination import default_folder
from meshbench.folder.runs_file import RUNS, read_runs
from meshbench.sweep.command import case_flags, command_line
from meshbench.sweep.imports import import_plots, import_solvers
from meshbench.sweep.pool import LocalPool
from meshbench.sweep.request import Sweep
from meshbench.system.files import unwritable
from meshbench.terms.columns import Run

if TYPE_CHECKING:
    from meshbench.analysis.results import Results
    from meshbench.folder.ownership import OwnFiles
    from meshbench.folder.store import Store
    from meshbench.network.data import Network
    from meshbench.sweep.plan import Plan
    from meshbench.sweep.points import Grid
    from meshbench.sweep.repetition import Progress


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
    suite = sweep.gathered()
    if not suite.cases and not sweep.networks:
        raise InputError("no case is given")
    with LocalPool(sweep.jobs, listener.notify) as local, ExitStack() as resources:
        # These slow imports go on beside the first worker's own.
        import_solvers()
        from meshbench.network.build import with_limit
        from meshbench.sweep.cluster import ClusterPool
        from meshbench.sweep.plan import Plan
        from meshbench.sweep.points import Grid

        plan = Plan(sweep, *local.load_plugins(sweep.plugins, sweep.timeout))
        sweep.check_size(least_runs := plan.least_runs(len(suite.cases) + len(sweep.networks)))
        run_all = local.run_all
        if sweep.scheduler:
            run_all = resources.enter_context(ClusterPool(sweep.scheduler, listener.notify)).run_all
        else:
            local.staff(least_runs)
        for grid in [load_grid(case, sweep, local) for case in suite.cases]:
            listener.loaded(grid.network)
            plan.add(grid, listener.notify)
        for network in sweep.networks:
            taken = {grid.network.name for grid in plan.grids}
            limited = with_limit(network, sweep.limit, sweep.as_published)
            plan.add(Grid(_renamed(limited, taken)), listener.notify)
        plan.read_answers(listener.notify, local.call)
        if sweep.plugins:
            local.vet(plan.tasks([1]))
        if not sweep.scheduler:
            local.warm_up(plan.variants(plan.grids[0].network.limit))  # beside these imports
        import_plots()
        from meshbench.analysis.results import summarise
        from meshbench.folder.ownership import OwnFiles
        from meshbench.folder.store import Store
        from meshbench.report.write import GENERATED, write_reports
        from meshbench.sweep.repetition import Repetitions

        reuses = sweep.resume or sweep.overwrite
        folder = sweep.out or default_folder(sweep.name or suite.name, reuses)
        files = OwnFiles(folder, GENERATED, listener.notify)
        files.check_all_names()  # a refused folder is left without so much as a lock
        resources.enter_context(files.locked())
        store = Store(files, listener.notify)
        command = "" if sweep.networks else command_line(sweep)
        sitting = _begin(store, plan, local, command)
        repetitions = Repetitions(plan, store, run_all, listener.progress, sitting)

        def finish() -> Finished:
            local.close()
            store.finish([task.run.run_key for task in repetitions.tasks])
            runs = read_runs(folder)[0]  # so that reports have no other source than `runs.csv`
            results = summarise(runs, store.manifest) if sweep.report and runs else None
            if results:
                write_reports(files, results)
                listener.reported(folder, results)
            return Finished(files, runs, results)

        try:
            repetitions.run(lambda: summarise(read_runs(folder)[0]).speeds.is_narrow())
        except KeyboardInterrupt:
            local.close()
            total = len(repetitions.tasks)
            done = total - len(repetitions.lacking(repetitions.tasks))
            listener.notify(f"{done} of {total} runs are stored; --resume goes on from them")
            finish()
            raise
        yield finish()


def export_sweep(sweep: Sweep, folder: Path, listener: Listener) -> int:
    """Write the points as files for another tool. Gives their number."""
    from meshbench.answers.export import check_empty, export
    from meshbench.sweep.plan import Plan

    suite, plan = sweep.gathered(), Plan(sweep)
    check_empty(folder)
    with LocalPool(1) as pool:
        for grid in [load_grid(case, sweep, pool) for case in suite.cases]:
            listener.loaded(grid.network)
            plan.add(grid, listener.notify)
    for note in export([point.question for point in plan.points.values()], folder):
        listener.notify(note)
    return len(plan.points)


def load_grid(case: CaseSource, sweep: Sweep, pool: LocalPool) -> "Grid":
    from meshbench.network.build import with_limit
    from meshbench.sweep.points import Grid

    if sweep.dataset:  # `--resume` also asks for the sets of earlier commands
        from meshbench.datasets.find import find_dataset

        dataset = sweep.dataset if case == sweep.dataset.case else find_dataset(case.path)
        network = dataset.network(sweep.objective)
    else:
        network = pool.load(case, sweep.dc_lines, sweep.objective)
    network = with_limit(network, sweep.limit or case.limit, sweep.as_published)
    return Grid(network, published_baseline(case), case_flags(sweep, case), case.path)


def _begin(store: "Store", plan: "Plan", pool: LocalPool, command: str) -> int:
    """Leave in the folder only runs that belong with the new ones."""
    from meshbench.sweep.resume import Inputs, resume

    inputs = Inputs(plan, store.folder, lambda case: load_grid(case, plan.sweep, pool))
    manifest = deepcopy(plan.manifest) | inputs.record() | {"command": command}
    try:
        if plan.sweep.resume and store.files.present(RUNS):
            resume(store, manifest, inputs)
        else:
            store.clear(plan.sweep.overwrite)
    except OSError as error:
        raise unwritable(store.folder, error) from None
    sitting = store.begin(manifest)
    store.files.write({plugin.kept_as: plugin.source for plugin in plan.plugins})
    return sitting


def _renamed(network: "Network", taken: set[str]) -> "Network":
    """pandapower networks often have no name, or all the same."""
    names = (network.name, *(f"{network.name}-{n}" for n in range(2, len(taken) + 2)))
    return replace(network, name=next(name for name in names if name not in taken))
