"""Carry out a sweep: run and store whatever its folder does not yet hold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from meshbench.bench.cluster import ClusterPool
from meshbench.bench.destination import Destination
from meshbench.bench.plan import Case, Sweep, Task, plan
from meshbench.bench.runs_file import Row, read_runs
from meshbench.bench.store import Store, open_store
from meshbench.bench.workers import LocalPool
from meshbench.network.pglib import published_baseline
from meshbench.network.sources import CaseSource

Notify = Callable[[str], None]
Pool = LocalPool | ClusterPool


def load_cases(sources: Sequence[CaseSource], pool: LocalPool) -> Iterator[Case]:
    return zip(pool.load(sources), map(published_baseline, sources), strict=True)


def open_pool(
    scheduler: str | None, local: LocalPool, resources: ExitStack, notify: Notify
) -> Pool:
    return resources.enter_context(ClusterPool(scheduler, notify)) if scheduler else local


@dataclass(frozen=True)
class Campaign:
    tasks: list[Task]
    store: Store

    @classmethod
    @contextmanager
    def open(
        cls, sweep: Sweep, cases: Sequence[Case], destination: Destination, notify: Notify
    ) -> Iterator["Campaign"]:
        """The folder is locked within the block."""
        tasks, manifest = plan(sweep, cases)
        with open_store(destination.folder(), notify) as store:
            store.begin(manifest, destination.resume, destination.overwrite)
            yield cls(tasks, store)

    @property
    def folder(self) -> Path:
        return self.store.folder

    @property
    def rows(self) -> list[Row]:
        """Read back from disk, so that reports have no other source than `runs.csv`."""
        return read_runs(self.folder)[0]

    @property
    def pending(self) -> list[Task]:
        done = {row["run_key"] for row in self.store.rows}
        return [task for task in self.tasks if task.row["run_key"] not in done]

    def run(self, pool: Pool, on_row: Callable[[Row], None] = lambda row: None) -> None:
        keys = [task.row["run_key"] for task in self.tasks]
        try:
            for row in pool.run_all(self.pending):
                self.store.add(row)
                on_row(row)
        except KeyboardInterrupt:
            self.store.finish(keys)
            raise
        self.store.finish(keys)
