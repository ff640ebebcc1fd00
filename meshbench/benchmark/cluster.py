"""Runs on an existing Dask cluster.

Each thread of a Dask worker drives a worker process of its own, so timeouts, crashes and thread
counts behave as they do locally. A task carries its network and plugins with it.
"""

import logging
import multiprocessing
import threading
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Self

from meshbench.benchmark import machine
from meshbench.benchmark.task import Outcome, Task
from meshbench.benchmark.workers import Worker
from meshbench.common.settings import Status
from meshbench.errors import InputError, one_line
from meshbench.opf.restoration import Restorations

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 120  # after which a process left by a killed client ends by itself

# On a Dask worker: the processes of each sweep, by thread.
_processes: dict[str, dict[int, Worker]] = {}
_restorations: dict[str, Restorations] = {}


class ClusterPool:
    def __init__(self, address: str, notify: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install it with `pip install 'dask[distributed]'`, "
                "which is meshbench's extra `cluster`."
            ) from None
        for name in ("distributed", "distributed.client"):  # they log tracebacks
            logging.getLogger(name).setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", "Sending large graph")
        self._address, self._notify, self._sweep = address, notify, uuid.uuid4().hex
        self._machines: dict[str, str] = {}  # of the workers that have been checked
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({one_line(error)})"
            ) from None
        try:
            self._threads_by_machine()
        except BaseException:
            self._client.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(Exception):  # the cluster may be gone
            self._client.run(_close_processes, self._sweep, on_error="ignore", callback_timeout=5)
        with suppress(Exception):
            self._client.close(timeout=5)

    def run_all(self, tasks: list[Task]) -> Iterator[Outcome]:
        """Submit no more than there are threads, so that a sweep's networks never pile up."""
        finished = threading.Event()
        waiting, running, told = deque(tasks), dict[Any, Task](), False
        while waiting or running:
            threads = self._threads_by_machine()
            if not threads and not told:
                self._notify(f"waiting for workers to join {self._address}")
            told = not threads
            while waiting and len(running) < max(threads.total(), 1):
                task = waiting.popleft()
                running[self._submit(task, finished)] = task
            finished.wait(1)
            finished.clear()
            for future in [future for future in running if future.done()]:
                outcome = self._outcome(future, running.pop(future))
                yield outcome.with_columns(
                    sharing=min(threads[outcome.run.machine] or 1, len(tasks))
                )

    def _submit(self, task: Task, finished: threading.Event) -> Any:
        try:
            future = self._client.submit(_run, self._sweep, task, pure=False)
        except Exception as error:
            raise self._lost(error) from None
        future.add_done_callback(lambda _: finished.set())
        return future

    def _outcome(self, future: Any, task: Task) -> Outcome:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            message = "each Dask worker that took this run died"
            return Outcome(task.run).with_columns(status=Status.ERROR, message=message)
        except Exception as error:
            raise self._lost(error) from None

    def _threads_by_machine(self) -> Counter[str]:
        """Also refuses any new worker whose versions differ from those that `run.json` records."""
        try:
            threads = self._client.nthreads(callback_timeout=3 * _CONNECT_SECONDS)
            new = [address for address in threads if address not in self._machines]
            answers = self._client.run(_introduce, workers=new, on_error="return") if new else {}
        except Exception as error:
            raise self._lost(error) from None
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # it has just died
                continue
            if isinstance(answer, Exception):
                raise InputError(f"Dask worker {address} cannot run meshbench ({one_line(answer)})")
            for name, ours in machine.versions().items():
                if (theirs := answer[1].get(name)) != ours:
                    raise InputError(f"Dask worker {address} has {name} {theirs}, not {ours}")
            self._machines[address] = answer[0]
        counts = Counter[str]()
        for address in threads.keys() & self._machines.keys():
            counts[self._machines[address]] += threads[address]
        return counts

    def _lost(self, error: Exception) -> InputError:
        return InputError(
            f"the Dask cluster at {self._address} failed ({one_line(error)}). "
            "Finished runs are stored; --resume goes on from them."
        )


def _introduce() -> tuple[str, dict[str, str]]:
    return machine.machine_id(), machine.versions()


def _run(sweep: str, task: Task) -> Outcome:
    # Dask starts its workers as daemons, which Python forbids to have children. Ours cannot be
    # orphaned, as they end with their parent.
    multiprocessing.current_process().daemon = False
    processes = _processes.setdefault(sweep, {})
    worker = Worker(_restorations.setdefault(sweep, Restorations()), _IDLE_SECONDS)
    return processes.setdefault(threading.get_ident(), worker).run(task)


def _close_processes(sweep: str) -> None:
    _restorations.pop(sweep, None)
    for worker in _processes.pop(sweep, {}).values():
        worker.close()
