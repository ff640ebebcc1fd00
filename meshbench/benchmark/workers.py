"""A worker process, which is reused from run to run, and replaced when it hangs or dies."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

import psutil
from loky import ProcessPoolExecutor

from meshbench.benchmark import machine
from meshbench.common.processes import result_of
from meshbench.common.settings import ONE_THREAD, SCRATCH_VARIABLE, Settings, Status
from meshbench.errors import one_line
from meshbench.grid.point import OperatingPoint
from meshbench.opf.restoration import NOT_TRIED, Known, Prospect, Restoration, Restorations

if TYPE_CHECKING:
    from meshbench.benchmark.task import Outcome, Task
    from meshbench.formats.base import Formulation
    from meshbench.opf.solution import Solution

Result = TypeVar("Result")

_WARM_UP_SECONDS = 300
MB_PER_BRANCH = 0.03
_BLOATED_MB = 800
_PR_SET_PDEATHSIG = 1
_CRASHED = "the worker process crashed or was killed, perhaps for lack of memory"


class Worker:
    """One process. Each has an executor of its own, so that killing it spares the others."""

    def __init__(
        self, restorations: Restorations | None = None, idle_seconds: float | None = None
    ) -> None:
        self._restorations, self._idle_seconds = restorations or Restorations(), idle_seconds
        self._executor: Any = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._closed = False
        self._pid: int | None = None
        self._warm: set[tuple[str, str | None, str]] = set()  # formats, with solvers and limits
        self._shown: set[str] = set()  # the points that a plugin has seen in this process
        self._lock = threading.Lock()

    def call(
        self, function: Callable[..., Any], *arguments: Any, timeout: float | None = None
    ) -> Any:
        with self._lock:
            if self._closed:
                raise CancelledError
            if self._executor is None:
                self._scratch = tempfile.TemporaryDirectory(
                    prefix="meshbench-", ignore_cleanup_errors=True
                )
                # Without Python's fault handler, a crash is a row and not a dump.
                own_variables = {SCRATCH_VARIABLE: self._scratch.name, "PYTHONFAULTHANDLER": ""}
                self._executor = ProcessPoolExecutor(
                    max_workers=1,
                    timeout=self._idle_seconds,
                    initializer=_enter_worker,
                    initargs=(os.getpid(),),
                    env=ONE_THREAD | own_variables,
                )
            executor = self._executor
        # loky replaces a process that has ended for being idle. `measure` warms the new one.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        try:
            return result_of(executor.submit(function, *arguments), timeout)
        except (TimeoutError, BrokenExecutor):
            self._kill()
            raise

    def vet(self, task: "Task") -> None:
        from meshbench.benchmark.measure import vet

        self._show(task)
        with suppress(TimeoutError, BrokenExecutor):
            self.call(vet, task, timeout=task.timeout)

    def solve(self, task: "Task") -> "Solution":
        from meshbench.benchmark.measure import solve

        solution = self._guarded(task, solve, lambda solution: solution)
        if not task.restore:
            return replace(solution, restoration=NOT_TRIED)
        if solution.point is None or solution.verified:
            return solution
        return replace(solution, restoration=self.restore(task, solution.point))

    def run(self, task: "Task") -> "Outcome":
        from meshbench.benchmark.measure import measure, outcome_of

        if task.against:
            return self._test(task)
        if task.formulation.defined_at and task.run.case in self._shown:
            self._kill()  # a plugin may remember its answer, and only a new process surely forgets
        outcome = self._guarded(task, measure, partial(outcome_of, task))
        if outcome.ac_solution or outcome.run.proved_infeasible:
            self._known(task).prospect = Prospect.OPEN if outcome.ac_solution else Prospect.HOPELESS
        if outcome.point:
            found = self.restore(task, outcome.point)
            columns = found.columns(outcome.run.total_s)
            outcome = replace(outcome, point=None, ac_solution=found.point).with_columns(
                **columns, proved_infeasible=found.prospect is Prospect.HOPELESS
            )
        if outcome.run.peak_memory_mb > _BLOATED_MB + MB_PER_BRANCH * len(task.network.branches):
            self._kill()  # it holds what an earlier run left; the next gets a new and warmed one
        return outcome.with_columns(machine=machine.machine_id(), cpu=machine.cpu_name())

    def _test(self, task: "Task") -> "Outcome":
        """Each AC solution takes a build and a few solves, and so adds to the timeout."""
        from meshbench.benchmark.measure import outcome_of, tested

        task = replace(task, timeout=task.timeout and task.timeout * (1 + len(task.against)))
        return self._guarded(task, tested, partial(outcome_of, task))

    def restore(self, task: "Task", point: OperatingPoint) -> Restoration:
        """It has a timeout of its own, and whatever becomes of it leaves the run as it is."""
        from meshbench.benchmark.measure import restored

        known, limit = self._known(task), task.settings.limit
        network = task.made().in_its_order().network
        if shared := known.find(network, point):
            return shared
        try:
            self._warm_up(task.formulation, task.settings)
            arguments = network, point, limit, task.timeout, known.prospect
            found = self.call(restored, *arguments, timeout=task.timeout)
        except TimeoutError:
            found = Restoration(Status.TIMEOUT, _stopped(task))
        except BrokenExecutor:
            found = Restoration(Status.ERROR, _CRASHED)
        except CancelledError:
            raise
        except Exception as error:
            found = Restoration(Status.ERROR, one_line(error))
        known.add(point, found)
        return found

    def _known(self, task: "Task") -> Known:
        run = task.run
        key = task.network.digest, run.case, task.settings.limit, run.repetition, task.is_shuffled
        return self._restorations.of(key, Prospect.IN_DOUBT if run.scenario else Prospect.OPEN)

    def warm_up_all(self, variants: Sequence[tuple["Formulation", Settings]]) -> None:
        for formulation, settings in variants:
            self._warm_up(formulation, settings)

    def _warm_up(self, formulation: "Formulation", settings: Settings) -> None:
        from meshbench.benchmark.measure import warm_up

        if self._pid and not _is_alive(self._pid):
            self._kill()  # it died between two runs, which need cost neither
        if (key := (formulation.name, settings.solver, settings.limit)) not in self._warm:
            self._pid = self.call(warm_up, formulation, settings, timeout=_WARM_UP_SECONDS)
            self._warm.add(key)

    def _guarded(
        self, task: "Task", work: Callable[["Task"], Result], of_failure: Callable[[Any], Result]
    ) -> Result:
        from meshbench.benchmark.measure import failure

        try:
            self._warm_up(task.formulation, task.settings)
            self._show(task)
            return self.call(work, task, timeout=task.timeout)
        except TimeoutError:
            return of_failure(failure(task, Status.TIMEOUT, _stopped(task)))
        except BrokenExecutor:
            return of_failure(failure(task, Status.ERROR, _CRASHED))

    def _show(self, task: "Task") -> None:
        if task.formulation.defined_at:
            self._shown.add(task.run.case)

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _kill(self) -> None:
        with self._lock:
            executor, self._executor = self._executor, None
            scratch, self._scratch = self._scratch, None
            self._pid, self._warm, self._shown = None, set(), set()
        if executor:
            executor.shutdown(kill_workers=True)
        if scratch:
            scratch.cleanup()


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _stopped(task: "Task") -> str:
    return f"stopped after {task.timeout or _WARM_UP_SECONDS:g} s"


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
    while psutil.pid_exists(parent):
        time.sleep(1)
    os._exit(1)
