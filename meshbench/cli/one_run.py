"""What `solve` and `explain` share: one case and one format, with a worker to run them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from meshbench.catalog.sources import CaseSource, find_case
from meshbench.cli import options
from meshbench.errors import InputError
from meshbench.sweep.request import Sweep
from meshbench.system.terminal import shell_line

if TYPE_CHECKING:
    from meshbench.network.data import Network
    from meshbench.sweep.pool import LocalPool
    from meshbench.sweep.task import Task


def find_source(case: str | None, dataset: str | None) -> CaseSource:
    if dataset is None and case is not None:
        return find_case(case)
    if dataset is None or case is not None:
        raise click.UsageError("give either --case or --dataset, for example --case case118")
    from meshbench.datasets.find import find_dataset

    return find_dataset(dataset).case


@contextmanager
def one_run(
    source: CaseSource,
    name: str,
    penalty: float,
    load_scale: float,
    save_case: Path | None,
    **flags: Any,
) -> Iterator[tuple["LocalPool", "Task"]]:
    """The other flags are those of a sweep."""
    from meshbench.sweep.imports import import_solvers
    from meshbench.sweep.pool import LocalPool
    from meshbench.sweep.run import load_grid

    options.check_output(save_case, source.path, (".m",))
    sweep = Sweep(
        formats=name, penalties=[penalty], load_scales=[load_scale], **options.with_scenarios(flags)
    )
    if sweep.dataset and sweep.scenarios and (count := sweep.scenarios.least_count()) > 1:
        raise _too_many(count, sweep.dataset.name_at(0))  # before they are all read
    with LocalPool(1) as pool:
        import_solvers()  # beside the worker's own imports
        from meshbench.formulations.selection import the_only_one
        from meshbench.sweep.plan import Plan
        from meshbench.sweep.task import Task

        plan = Plan(sweep, *pool.load_plugins(sweep.plugins, sweep.timeout))
        the_only_one(plan.formulations, name)
        plan.add(load_grid(source, sweep, pool), options.notify)
        point, *others = plan.points.values()
        if others:
            raise _too_many(len(others) + 1, point.scenario.name)
        ((formulation, settings),) = plan.variants(point.network.limit)
        run = replace(
            plan.columns(point, plan.request), format=formulation.name, penalty=settings.penalty
        )
        task = Task(point.network, formulation, settings, plan.plugins, sweep.timeout, run)
        task = replace(task, scenario=point.scenario).made()
        options.warn_about(task.network)
        if save_case:
            _save(task.network, save_case)
        pool.vet([task])
        yield pool, task


def _too_many(count: int, first: str) -> InputError:
    example = shell_line(["--scenario", first])
    return InputError(f"that is {count} scenarios; choose one, as in {example}")


def _save(network: "Network", path: Path) -> None:
    from meshbench.casefiles.matpower.export import matpower_tables, write_case

    with options.writing(path):
        tables = matpower_tables(network, network.tables)
        notes = write_case(path, network, tables, f"{network.name}, written by meshbench.")
    for note in notes:
        options.notify(f"{path}: {note}")
