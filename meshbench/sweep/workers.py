"""Worker processes that are reused from run to run, and replaced when one hangs or dies."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Self, TypeVar

from loky import ProcessPoolExecutor

from meshbench.catalog.sources import CaseSource
from meshbench.errors import InputError
from meshbench.folder.runs_file import Row
from meshbench.memory import available_memory_mb
from meshbench.settings import ONE_THREAD, Status
from meshbench.sweep import machine
from meshbench.sweep.imports import import_solvers
from meshbench.traits import OWN

if TYPE_CHECKING:
    from meshbench.formulations.base import Formulation
    from meshbench.formulations.own.plugins import Plugin
    from meshbench.network.data import Network
    from meshbench.single_run.solution import Solution
    from meshbench.sweep.plan import Task

Result = TypeVar("Result")

_WARM_UP_SECONDS = 300
_WAKE_SECONDS = 0.2
_WORKER_MB, _MB_PER_BRANCH = 400, 0.03
_BLOATED_MB = 800
_PR_SET_PDEATHSIG = 1


class Worker:
    """One process. Each has an executor of its own, so that killing it spares the others."""

    def __init__(self, idle_seconds: float | None = None) -> None:
        self._idle_seconds = idle_seconds
        self._executor: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def call(
        self, function: Callable[..., Any], *arguments: Any, timeout: float | None = None
    ) -> Any:
        with self._lock:
            if self._closed:
                raise CancelledError
            if self._executor is None:
                self._executor = ProcessPoolExecutor(
                    max_workers=1,
                    timeout=self._idle_seconds,
                    initializer=_enter_worker,
                    initargs=(os.getpid(),),
                    env=ONE_THREAD | {"PYTHONFAULTHANDLER": ""},  # a crash is a row, not a dump
                )
            executor = self._executor
        # loky replaces a process that has ended for being idle. `measure` warms the new one.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        try:
            return _result(executor.submit(function, *arguments), timeout)
        except (TimeoutError, BrokenExecutor):
            self._kill()
            raise

    def solve(self, task: "Task") -> "Solution":
        from meshbench.sweep.measure import solve

        return self._guarded(task, solve, lambda solution: solution)

    def run(self, task: "Task") -> Row:
        from meshbench.sweep.measure import measure, row_of

        row = self._guarded(task, measure, partial(row_of, task))
        if row.get("peak_memory_mb", 0) > _BLOATED_MB + _MB_PER_BRANCH * len(task.network.branches):
            self._kill()  # it holds what an earlier run left; the next gets a new and warmed one
        return row | {"machine": machine.machine_id(), "cpu": machine.cpu_name()}

    def _guarded(
        self, task: "Task", work: Callable[["Task"], Result], of_failure: Callable[[Any], Result]
    ) -> Result:
        from meshbench.sweep.measure import failure, warm_up

        try:
            try:
                self.call(warm_up, task.formulation, task.settings, timeout=_WARM_UP_SECONDS)
            except BrokenExecutor:  # it died between two runs, which need cost neither
                self.call(warm_up, task.formulation, task.settings, timeout=_WARM_UP_SECONDS)
            return self.call(work, task, timeout=task.timeout)
        except TimeoutError:
            message = f"stopped after {task.timeout or _WARM_UP_SECONDS:g} s"
            return of_failure(failure(task, Status.TIMEOUT, message))
        except BrokenExecutor:
            message = "the worker process crashed or was killed, perhaps for lack of memory"
            return of_failure(failure(task, Status.ERROR, message))

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _kill(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
        if executor:
            executor.shutdown(kill_workers=True)


class LocalPool:
    """Workers on this machine."""

    def __init__(self, jobs: int, notify: Callable[[str], None] = lambda text: None) -> None:
        if jobs < 1:
            raise InputError("jobs must be 1 or more")
        self._jobs, self._memory, self._notify = jobs, available_memory_mb(), notify
        self._workers: list[Worker] = []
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

    @property
    def size(self) -> int:
        return len(self._workers)

    def staff(self, wanted: int, branches: int = 0) -> int:
        """Have as many workers as are wanted, allowed, and fit in memory with such a case.

        New ones import their libraries while the caller imports its own.
        """
        fitting = int(self._memory // (_WORKER_MB + _MB_PER_BRANCH * branches))
        size = max(min(wanted, self._jobs, fitting), 1)
        while len(self._workers) > size:
            self._workers.remove(surplus := self._next_idle())
            surplus.close()
        while len(self._workers) < size:
            self._workers.append(worker := Worker())
            self._threads.submit(self._enlist, worker)
        return size

    def _enlist(self, worker: Worker) -> None:
        try:
            worker.call(import_solvers)
        finally:
            self._idle.put(worker)

    def load(self, source: CaseSource, dc_lines: bool) -> "Network":
        """Any file that could crash its reader is read in a worker."""
        from meshbench.casefiles.load import load_network

        try:
            return load_network(source, dc_lines, self.call)
        except BrokenExecutor:
            raise InputError(f"{source.path}: damaged; the process reading it crashed") from None

    def call(
        self, function: Callable[..., Any], *arguments: Any, timeout: float | None = None
    ) -> Any:
        method = partial(Worker.call, timeout=timeout)
        return _result(self._threads.submit(self._on_idle_worker, method, function, *arguments))

    def describe(self, plugins: Sequence["Plugin"], timeout: float | None) -> list["Formulation"]:
        """The plugins' formats. A plugin that hangs or crashes as it loads stops only a worker."""
        from meshbench.formulations.own.plugins import described_formulations

        formats = []
        for count, plugin in enumerate(plugins, start=1):
            try:
                formats = self.call(described_formulations, plugins[:count], timeout=timeout)
            except TimeoutError:
                raise InputError(
                    f"{plugin.file}: loading it took longer than the timeout of {timeout:g} s"
                ) from None
            except BrokenExecutor:
                raise InputError(f"{plugin.file}: loading it ended the Python process") from None
        return formats

    def vet(self, tasks: list["Task"]) -> None:
        """Build each model that a user has defined once, on the smallest case."""
        from meshbench.sweep.measure import vet

        by_size = sorted(tasks, key=lambda task: -len(task.network.buses))
        for task in {task.formulation.name: task for task in by_size}.values():
            if task.formulation.family == OWN:
                with suppress(TimeoutError, BrokenExecutor):
                    self.call(vet, task, timeout=task.timeout)

    def solve(self, task: "Task") -> "Solution":
        return _result(self._threads.submit(self._on_idle_worker, Worker.solve, task))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        futures = [
            self._threads.submit(self._on_idle_worker, Worker.call, function, item)
            for item in items
        ]
        return map(_result, futures)

    def run_all(self, tasks: list["Task"]) -> Iterator[Row]:
        """Each task's row, as soon as it ends."""
        needed = min(self._jobs, len(tasks))
        if self.staff(needed, max(len(task.network.branches) for task in tasks)) < needed:
            self._notify(f"there is memory for {self.size} workers only")
            self._jobs = self.size
        sharing = {"sharing": min(len(self._workers), len(tasks))}
        if len(self._workers) > 1:  # largest first, or the sweep ends with workers waiting for one
            tasks = sorted(tasks, key=lambda task: -len(task.network.branches))
        waiting, running = iter(tasks), set[Future[Row]]()
        while True:  # one ahead for each worker, so that a long sweep's runs do not pile up
            for task in islice(waiting, 2 * self.size - len(running)):
                running.add(self._threads.submit(self._on_idle_worker, Worker.run, task))
            if not running:
                return
            ended, running = wait(running, _WAKE_SECONDS, FIRST_COMPLETED)
            yield from (future.result() | sharing for future in ended)

    def _next_idle(self) -> Worker:
        while True:
            with suppress(Empty):
                return self._idle.get(timeout=_WAKE_SECONDS)

    def _on_idle_worker(self, method: Callable[..., Any], *arguments: Any) -> Any:
        worker = self._next_idle()
        try:
            return method(worker, *arguments)
        finally:
            self._idle.put(worker)


def _result(future: Future[Result], timeout: float | None = None) -> Result:
    """On Windows, Ctrl-C is not seen until a wait ends. So each is short."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while not future.done():
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        wait([future], min(left, _WAKE_SECONDS))
    return future.result()


def _enter_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its workers
    # loky would replace a process that has grown, between its warm-up and its run.
    vars(import_module("loky.process_executor"))["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    os.dup2(2, 1)  # a solver's log must not mix with the results
    if sys.platform != "win32":
        # No process is forked here. But Pyomo makes a lock when imported, and under any other
        # method Python reports that lock as leaked once the worker is killed.
        multiprocessing.set_start_method("fork", force=True)
    if sys.platform == "linux":  # reaches even native code that never lets a thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    import psutil

    while psutil.pid_exists(parent):
        time.sleep(1)
    os._exit(1)
