"""How many workers there are, and what becomes of a run whose worker hangs or dies."""

import os
import time
from concurrent.futures import BrokenExecutor, CancelledError

import pytest
from support import load

from meshbench import InputError
from meshbench.benchmark import cluster, machine, pool
from meshbench.benchmark.task import Task
from meshbench.benchmark.workers import Worker
from meshbench.common.columns import Run
from meshbench.common.settings import Settings
from meshbench.formats.selection import find_formulation


def task(case="case9", format="dc", **options):
    run = Run(case=case, format=format, repetition=1)
    return Task(load(case), find_formulation(format), Settings("mva"), (), 7, run, **options)


@pytest.mark.real_processes
def test_a_process_is_reused_until_it_hangs_or_dies():
    worker = Worker()
    first = worker.call(os.getpid)
    assert worker.call(os.getpid) == first != os.getpid()
    assert worker.call(os.getenv, "OPENBLAS_NUM_THREADS") == "1"
    scratch = worker.call(os.getenv, "MESHBENCH_SCRATCH")
    assert os.path.isdir(scratch)  # noqa: PTH112
    with pytest.raises(TimeoutError):
        worker.call(time.sleep, 60, timeout=0.01)
    assert not os.path.lexists(scratch)
    with pytest.raises(BrokenExecutor):
        worker.call(os._exit, 1)
    worker.close()
    with pytest.raises(CancelledError):
        worker.call(os.getpid)


@pytest.mark.parametrize(
    ("step", "error", "statuses", "message"),
    [
        ("measure", TimeoutError, ("timeout", ""), "stopped after 7 s"),
        ("measure", BrokenExecutor, ("error", ""), "crashed or was killed"),
        ("restored", TimeoutError, ("solved", "timeout"), "stopped after 7 s"),
        ("restored", BrokenExecutor, ("solved", "error"), "crashed or was killed"),
        ("restored", ZeroDivisionError, ("solved", "error"), "ZeroDivisionError"),
    ],
)
def test_a_failure_of_the_process_is_a_row(monkeypatch, step, error, statuses, message):
    worker, call = Worker(), Worker.call

    def failing(function, *arguments, timeout):
        if function.__name__ == step:
            assert timeout == 7
            raise error
        return call(worker, function, *arguments)

    monkeypatch.setattr(worker, "call", failing)
    run = worker.run(task(restore=True)).run
    assert (run.status, run.restored_status) == statuses
    assert message in (run.restored_message or run.message)
    assert (run.buses, run.branches, run.demand_mw) == (9, 9, pytest.approx(315))


def test_a_verified_run_needs_no_restoration_and_no_power_flow():
    for restore in (False, True):
        run = Worker().run(task(format="exact-1", restore=restore)).run
        assert (run.feasible_s, run.pf_converged) == (run.total_s, None)
        assert bool(run.restored_status) == restore


@pytest.mark.parametrize(("memory_mb", "size"), [(10**6, 3), (801, 2), (800, 1), (1, 1)])
def test_no_more_workers_than_fit_in_memory(monkeypatch, memory_mb, size):
    monkeypatch.setattr(pool, "available_memory_mb", lambda: memory_mb)
    notes = []
    with pool.LocalPool(4096, notes.append) as workers:
        outcomes = list(
            workers.run_all([task(case, "merit") for case in ("case5", "case9", "case5")])
        )
        assert workers.staff(4096, branches=10**9) == 1
    assert [each.run.sharing for each in outcomes] == [size] * 3
    assert notes == ([] if size == 3 else [f"there is memory for {size} workers only"])


def test_a_cluster_runs_each_task_once_and_must_have_our_versions(monkeypatch):
    from distributed import LocalCluster

    tasks = [task(case, "merit") for case in ("case5", "case9", "case14")]
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as dask:
        with cluster.ClusterPool(dask.scheduler_address, pytest.fail) as workers:
            runs = [each.run for each in workers.run_all(tasks)]
        assert [(run.buses, run.status, run.sharing) for run in runs] == [
            (buses, "solved", 1) for buses in (5, 9, 14)
        ]
        older = machine.versions() | {"numpy": "0.1"}
        monkeypatch.setattr(cluster, "_introduce", lambda: ("another", older))
        with pytest.raises(InputError, match=r"has numpy 0\.1, not "):
            cluster.ClusterPool(dask.scheduler_address, print)
