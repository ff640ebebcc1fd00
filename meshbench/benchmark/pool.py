"""The workers on this machine, and the work that they share."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Self

from meshbench.benchmark.imports import import_solvers
from meshbench.benchmark.workers import MB_PER_BRANCH, Worker
from meshbench.common.processes import WAKE_SECONDS, available_memory_mb, result_of
from meshbench.common.settings import COST, Settings
from meshbench.common.traits import OWN
from meshbench.errors import InputError
from meshbench.inputs.catalog import CaseSource
from meshbench.opf.restoration import Restorations

if TYPE_CHECKING:
    from meshbench.benchmark.task import Outcome, Task
    from meshbench.formats.base import Formulation
    from meshbench.formats.plugins.files import Plugin
    from meshbench.grid.network import Network
    from meshbench.opf.solution import Solution


_WORKER_MB = 400


class LocalPool:
    def __init__(self, jobs: int, notify: Callable[[str], None] = lambda text: None) -> None:
        if jobs < 1:
            raise InputError("jobs must be 1 or more")
        self._jobs, self._memory, self._notify = jobs, available_memory_mb(), notify
        self._workers: list[Worker] = []
        self._restorations = Restorations()
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        self._threads = ThreadPoolExecutor(jobs)
        self._earlier_threads = set(threading.enumerate())
        self.staff(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()
        # loky's feeder threads free their locks as they end. If Python exits first, it warns.
        for thread in set(threading.enumerate()) - self._earlier_threads:
            if thread.name == "QueueFeederThread":
                thread.join(1)

    def staff(self, wanted: int, branches: int = 0) -> int:
        """Have as many workers as are wanted, allowed, and fit in memory with such a case.

        New ones import their libraries while the caller imports its own.
        """
        fitting = int(self._memory // (_WORKER_MB + MB_PER_BRANCH * branches))
        size = max(min(wanted, self._jobs, fitting), 1)
        while len(self._workers) > size:
            self._workers.remove(surplus := self._next_idle())
            surplus.close()
        while len(self._workers) < size:
            self._workers.append(worker := Worker(self._restorations))
            self._threads.submit(self._enlist, worker)
        return size

    def _enlist(self, worker: Worker) -> None:
        try:
            worker.call(import_solvers)
        finally:
            self._idle.put(worker)

    def load(self, source: CaseSource, dc_lines: bool, objective: str = COST) -> "Network":
        """Any file that could crash its reader is read in a worker."""
        from meshbench.inputs.load import load_network

        try:
            return load_network(source, dc_lines, objective, self.call)
        except BrokenExecutor:
            raise InputError(f"{source.path}: damaged; the process reading it crashed") from None

    def call(
        self, function: Callable[..., Any], *arguments: Any, timeout: float | None = None
    ) -> Any:
        return result_of(self._submit(partial(Worker.call, timeout=timeout), function, *arguments))

    def load_plugins(
        self, files: Iterable["str | os.PathLike[str] | Formulation"], timeout: float | None
    ) -> tuple[tuple["Plugin", ...], list["Formulation"]]:
        """Give them and their formats. One that hangs or crashes stops only a worker."""
        from meshbench.formats.base import Formulation
        from meshbench.formats.plugins.files import completed, read_plugin
        from meshbench.formats.plugins.objects import plugin_of

        plugins: list[Plugin] = []
        for file in files:
            plugin = plugin_of(file) if isinstance(file, Formulation) else read_plugin(Path(file))
            try:
                plugins.append(self.call(completed, plugins, plugin, timeout=timeout))
            except TimeoutError:
                raise InputError(
                    f"{plugin.file}: loading it took longer than the timeout of {timeout:g} s"
                ) from None
            except BrokenExecutor:
                raise InputError(f"{plugin.file}: loading it ended the Python process") from None
        return tuple(plugins), [each for plugin in plugins for each in plugin.formats]

    def vet(self, tasks: list["Task"]) -> None:
        """Build each model that a user has defined once, on the smallest case."""
        by_size = sorted(tasks, key=lambda task: -len(task.network.buses))
        for task in {task.formulation.name: task for task in by_size}.values():
            if task.formulation.family == OWN:
                result_of(self._submit(Worker.vet, task))

    def solve(self, task: "Task") -> "Solution":
        return result_of(self._submit(Worker.solve, task))

    def warm_up(self, variants: Sequence[tuple["Formulation", Settings]]) -> None:
        """This does not wait. A worker that is left out warms up before its first run instead."""
        for _ in self._workers:
            self._submit(Worker.warm_up_all, variants)

    def run_all(self, tasks: list["Task"]) -> Iterator["Outcome"]:
        """Give each task's outcome as soon as it ends."""
        needed = min(self._jobs, len(tasks))
        size = self.staff(needed, max(len(task.network.branches) for task in tasks))
        if size < needed:
            self._notify(f"there is memory for {size} workers only")
            self._jobs = size
        if size > 1:  # largest first, or the sweep ends with workers waiting for one
            tasks = sorted(tasks, key=lambda task: -len(task.network.branches))
        waiting, running = iter(tasks), set[Future["Outcome"]]()
        while True:  # one ahead for each worker, so that a long sweep's runs do not pile up
            for task in islice(waiting, 2 * size - len(running)):
                running.add(self._submit(Worker.run, task))
            if not running:
                return
            ended, running = wait(running, WAKE_SECONDS, FIRST_COMPLETED)
            yield from (future.result().with_columns(sharing=size) for future in ended)

    def _next_idle(self) -> Worker:
        while True:
            with suppress(Empty):
                return self._idle.get(timeout=WAKE_SECONDS)

    def _submit(self, method: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call a method of the next idle worker, in a thread."""

        def work() -> Any:
            worker = self._next_idle()
            try:
                return method(worker, *arguments)
            finally:
                self._idle.put(worker)

        return self._threads.submit(work)
