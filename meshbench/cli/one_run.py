"""What `solve` and `explain` share: one case and one format, with a worker to run them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshbench.catalog.sources import CaseSource
from meshbench.cli import options
from meshbench.settings import Settings

if TYPE_CHECKING:
    from meshbench.sweep.plan import Sweep, Task
    from meshbench.sweep.pool import LocalPool


@contextmanager
def one_run(
    source: CaseSource, name: str, plugins: tuple[Path, ...], timeout: float | None, **flags: Any
) -> Iterator[tuple["LocalPool", "Sweep", "Task"]]:
    from meshbench.sweep.imports import import_solvers
    from meshbench.sweep.pool import LocalPool

    settings = Settings.take(flags)
    with LocalPool(1) as pool:
        import_solvers()  # beside the worker's own imports
        from meshbench.formulations.selection import the_only_one
        from meshbench.sweep.plan import Task, make_sweep

        sweep = make_sweep(name, settings, plugins, pool, timeout=timeout)
        formulation = the_only_one(sweep.formulations, name)
        network = pool.load(source, flags["dc_lines"])
        options.warn_about(network)
        task = Task(network, formulation, formulation.obeyed(settings), sweep.plugins, timeout)
        pool.vet([task])
        yield pool, sweep, task
