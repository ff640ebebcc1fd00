"""What `solve` and `explain` share: one case and one format, with a worker to run them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshbench.catalog.sources import CaseSource
from meshbench.cli import options
from meshbench.settings import Settings

if TYPE_CHECKING:
    from meshbench.bench.plan import Sweep, Task
    from meshbench.bench.workers import LocalPool


@contextmanager
def one_run(
    source: CaseSource, name: str, plugins: tuple[Path, ...], timeout: float | None, **flags: Any
) -> Iterator[tuple["LocalPool", "Sweep", "Task"]]:
    from meshbench.bench.imports import import_solvers
    from meshbench.bench.workers import LocalPool

    settings = Settings.take(flags)
    with LocalPool(1) as pool:
        import_solvers()  # beside the worker's own imports
        from meshbench.bench.plan import Task, make_sweep
        from meshbench.runner.selection import the_only_one

        sweep = make_sweep(name, settings, plugins, pool, timeout=timeout)
        format = the_only_one(sweep.formats, name)
        network = pool.load(source, flags["dc_lines"])
        options.warn_about(network)
        task = Task(network, format, format.obeyed(settings), sweep.plugins, timeout)
        pool.vet([task])
        yield pool, sweep, task
