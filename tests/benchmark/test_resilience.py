"""Sweeps that are killed, interrupted, resumed or starved, with real processes."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
from support import PLAIN, ROOT, cli, is_gone, start_cli, stored_runs, wait_until

import meshbench
from meshbench.benchmark.pool import LocalPool

pytestmark = pytest.mark.real_processes

# `stall` says which process runs it, and then sleeps in native code for as long as `hold` exists.
PLUGIN = """
import ctypes, os, pathlib
from meshbench import derive_format

folder = pathlib.Path({folder!r})

def stall(model):
    (folder / "pid.tmp").write_text(str(os.getpid()))
    (folder / "pid.tmp").replace(folder / "pid")
    while (folder / "hold").exists():
        ctypes.PyDLL(None).sleep(2)

FORMATS = [
    derive_format("stall", "exact-1", extend=stall),
    derive_format("crash", "exact-1", extend=lambda model: ctypes.string_at(0)),
    derive_format("fault", "exact-1", extend=lambda model: 1 / 0),
]
"""


@pytest.fixture
def sweep(tmp_path):
    """Two runs, one that stalls, and two more."""
    (tmp_path / "plugin.py").write_text(PLUGIN.format(folder=str(tmp_path)))
    (tmp_path / "hold").touch()
    yield [
        "run", "--case", PLAIN, "--format", "exact-1,approx-1,stall,soc,dc",
        "--plugin", tmp_path / "plugin.py", "--out", tmp_path / "out",
    ]  # fmt: skip
    (tmp_path / "hold").unlink(missing_ok=True)


def stalled_process(folder):
    wait_until((folder / "pid").exists)
    return psutil.Process(int((folder / "pid").read_text()))


def statuses(folder):
    return {run["format"]: run["status"] for run in stored_runs(folder)}


@pytest.mark.slow
def test_kill_9_then_a_half_written_row_then_resume(tmp_path, sweep):
    out, command = tmp_path / "out", start_cli(*sweep)
    stalled_process(tmp_path)
    before = wait_until(lambda: len(runs := stored_runs(out)) == 2 and runs)
    assert "another meshbench command" in cli(*sweep, "--overwrite", expect=2).stderr
    family = psutil.Process(command.pid).children(recursive=True)
    command.kill()
    wait_until(lambda: all(map(is_gone, family)))
    command.communicate()

    (tmp_path / "hold").unlink()
    whole = (out / "runs.csv").read_text()
    (out / "runs.csv").write_text(whole + whole.splitlines()[-1].replace("approx-1", "soc")[:-3])
    assert "half-written" in cli(*sweep, "--resume").stderr
    after = stored_runs(out)
    assert [run["format"] for run in after] == ["exact-1", "approx-1", "stall", "soc", "dc"]
    assert [run["total_s"] for run in after[:2]] == [run["total_s"] for run in before]
    assert float(after[1]["price_error_max"]) > 0


@pytest.mark.slow
def test_a_killed_or_crashed_worker_costs_one_row(tmp_path, sweep):
    command = start_cli(*sweep, "--format", "crash,fault")
    stalled_process(tmp_path).kill()
    command.communicate(timeout=300)
    assert command.returncode == 1
    failed = dict.fromkeys(["stall", "crash", "fault"], "error")
    assert (
        statuses(tmp_path / "out")
        == dict.fromkeys(["exact-1", "approx-1", "soc", "dc"], "solved") | failed
    )


@pytest.mark.slow
def test_a_timeout_stops_native_code(tmp_path, sweep):
    cli(*sweep, "--timeout", 3, expect=1)
    found = statuses(tmp_path / "out")
    assert found.pop("stall") == "timeout"
    assert list(found.values()) == ["solved"] * 4
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_reports(tmp_path, sweep):
    command = start_cli(*sweep, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    stalled_process(tmp_path)
    wait_until(lambda: len(stored_runs(tmp_path / "out")) == 2)
    family = psutil.Process(command.pid).children(recursive=True)
    os.killpg(command.pid, signal.SIGINT)
    _, errors = command.communicate(timeout=120)
    assert command.returncode == 130
    assert "2 of 5 runs are stored" in errors
    assert "Traceback" not in errors
    assert (tmp_path / "out" / "report.html").exists()
    wait_until(lambda: all(map(is_gone, family)))


@pytest.mark.slow
def test_a_full_disk_leaves_whole_rows(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))  # room for run.json

    command = "run", "--case", PLAIN, "--format", "exact,approx", "--out", tmp_path
    no_caches = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = cli(*command, expect=2, preexec_fn=limit_file_size, env=no_caches)
    assert "runs.csv: cannot be written" in done.stderr
    stored = stored_runs(tmp_path)
    assert stored
    assert all(len(run["run_key"]) == 17 for run in stored)
    assert f"{len(stored)} of 24 runs are reused" in cli(*command, "--resume").stderr


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, in a folder of their own."""
    port, elsewhere = free_port(), tmp_path / "elsewhere"
    elsewhere.mkdir()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)]] + [["worker", address, "--nthreads", "1"]] * 2
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *command, *local], cwd=elsewhere, **quiet)
        for command in commands
    ]
    from distributed import Client

    try:
        with Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_serial_objectives_though_a_worker_is_killed(tmp_path, sweep, cluster):
    address, workers = cluster
    sweep += ["--format", "scaled-3,penalized", "--plugin", ROOT / "docs/examples/scaled_angle.py"]
    command = start_cli(*sweep, "--scheduler", address)
    ancestors = {parent.pid for parent in stalled_process(tmp_path).parents()}
    (victim,) = [worker for worker in workers if worker.pid in ancestors]
    os.killpg(victim.pid, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    _, errors = command.communicate(timeout=300)
    assert command.returncode == 0, errors

    cli(*sweep, "--out", tmp_path / "serial")
    remote, serial = (
        [(run["format"], run["objective"]) for run in stored_runs(tmp_path / name)]
        for name in ("out", "serial")
    )
    assert len(remote) == 18
    assert remote == serial


@pytest.mark.slow
def test_a_study_is_killed_and_then_resumed_on_a_cluster(tmp_path, cluster):
    study = ["run", "--case", PLAIN, "--format", "exact-1,dc", "--scenarios", 150, "--outages"]
    study += ["--demand", "0.5:0.7", "--out", tmp_path / "out"]
    command = start_cli(*study)
    wait_until(lambda: len(stored_runs(tmp_path / "out")) > 20)
    command.kill()
    command.communicate()
    before = stored_runs(tmp_path / "out")[:-1]  # the last may be half-written
    cli(*study, "--resume", "--scheduler", cluster[0])
    after = {(run["case"], run["format"]): run for run in stored_runs(tmp_path / "out")}
    assert len(before) < len(after) == 300
    assert all(after[run["case"], run["format"]]["total_s"] == run["total_s"] for run in before)
    last = meshbench.scenarios(PLAIN, 150, outages=True, demand=(0.5, 0.7))[-1]
    cost = float(after[last.name, "exact-1"]["objective"])
    assert cost == pytest.approx(meshbench.solve(last).objective, rel=1e-9)


@pytest.mark.slow
def test_an_address_where_nothing_listens(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    done = cli("run", "--case", PLAIN, "--scheduler", address, cwd=tmp_path, expect=2)
    assert f"no Dask scheduler answers at {address}" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_resume_with_more_time_keeps_the_solved_runs_and_retries_the_timeouts(tmp_path, sweep):
    cli(*sweep, "--timeout", 2, expect=1)
    before = stored_runs(tmp_path / "out")
    (tmp_path / "hold").unlink()
    assert "4 of 5 runs are reused" in cli(*sweep, "--resume").stderr
    after = stored_runs(tmp_path / "out")
    are_kept = [a["total_s"] == b["total_s"] for a, b in zip(after, before, strict=True)]
    assert are_kept == [True, True, False, True, True]
    assert not (tmp_path / "out" / "earlier").exists()


@pytest.mark.slow
def test_no_more_workers_than_runs_and_no_endless_sweep(tmp_path, sweep):
    command = start_cli(*sweep[:4], "stall", *sweep[5:], "--jobs", 4096)
    stalled_process(tmp_path)
    children = psutil.Process(command.pid).children()
    assert sum("LokyProcess" in " ".join(child.cmdline()) for child in children) == 1
    (tmp_path / "hold").unlink()
    command.communicate(timeout=120)
    assert "limit is 150,000" in cli(*sweep, "--repeat", 100_000, expect=2).stderr


@pytest.mark.slow
def test_a_worker_that_has_grown_is_not_swapped_for_a_cold_one():
    def grow():
        sys.ballast = b"x" * 400 * 2**20
        time.sleep(1.1)  # loky looks at a worker's size once a second
        return os.getpid()

    with LocalPool(1) as pool:
        assert len({pool.call(grow) for _ in range(3)}) == 1
