"""What Windows needs: its code pages, its quotes, and waits that Ctrl-C can reach."""

import os
import threading

import pytest
from support import PLAIN, cli

import meshbench
from meshbench.benchmark.pool import LocalPool


@pytest.mark.slow
def test_no_symbol_is_lost_in_a_western_code_page():
    western = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    listed = cli("formats", **western).stdout
    assert "po >= R·l" in listed
    assert "?" not in listed
    assert b"32 -> 44.3" in str(meshbench.explain("case30", load_scale=1.3)).encode("cp1252")


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\grids\a.m", r"C:\grids\a.m"),
        (r"C:\my grids\a&b.m", r'"C:\my grids\a&b.m"'),
        ("exact-1,soc", "exact-1,soc"),
        ("my grids\\", '"my grids\\\\"'),
        ("%PATH%", "^%PATH^%"),
    ],
)
def test_a_command_for_cmd_exe(word, quoted):
    from meshbench.common.terminal import shell_line

    assert shell_line(["meshbench", word], windows=True) == f"meshbench {quoted}"


@pytest.mark.real_processes
def test_the_main_thread_never_waits_without_a_timeout(monkeypatch):
    """On Windows, only the end of a wait lets Python see Ctrl-C."""
    endless, usual_wait = [], threading.Condition.wait

    def watched(condition, timeout=None):
        is_main = threading.current_thread() is threading.main_thread()
        endless.append(is_main and timeout is None)
        return usual_wait(condition, timeout)

    monkeypatch.setattr("meshbench.benchmark.pool.import_solvers", os.getpid)  # to save time
    with LocalPool(1) as pool:
        monkeypatch.setattr(threading.Condition, "wait", watched)
        assert pool.call(os.path.exists, PLAIN)
        monkeypatch.undo()
    assert endless
    assert not any(endless)
