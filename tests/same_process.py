"""Commands and workers in the test's own process, which saves seconds of imports for each.

The solvers are real, and all that goes to a worker is still pickled. But nothing can be stopped or
crash alone here, so a test of that has the mark `real_processes`.
"""

import io
import sys
import tempfile
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import cloudpickle

from meshbench.benchmark import pool
from meshbench.benchmark.workers import Worker
from meshbench.cli import invoke
from meshbench.formats.plugins import files as plugin_files

_CALL_IN_A_PROCESS = Worker.call
_FIRST_PATH = sys.path.copy()


class _InThisThread(Executor):
    """While they solve, Pyomo and PYPOWER replace `sys.stdout` and `sys.stderr` for all threads.

    So a worker that warmed up in the background would hand the command a stream, and then close it.
    """

    def __init__(self, jobs):
        pass

    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def switch(on):
    Worker.call = _call_here if on else _CALL_IN_A_PROCESS
    pool.ThreadPoolExecutor = _InThisThread if on else ThreadPoolExecutor
    forget_plugins()


def is_off():
    return Worker.call is _CALL_IN_A_PROCESS


def _call_here(worker, function, *arguments, timeout=None):
    # A worker collects before each run. Here that would scan all that the tests have imported.
    with patch("gc.collect", lambda: 0):
        return _copied(function(*_copied(arguments)))


def _copied(value):
    return cloudpickle.loads(cloudpickle.dumps(value))


def forget_plugins():
    """As a new process would, with the modules that they imported from a test's folder."""
    plugin_files._run.cache_clear()  # noqa: SLF001
    added = [each for each in sys.path if each not in _FIRST_PATH]
    if added := tuple(each for each in added if each.startswith(tempfile.gettempdir())):
        sys.path[:] = [each for each in sys.path if each not in added]
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(added):
                del sys.modules[name]


def run_command(words, cwd):
    forget_plugins()
    out, errors = io.StringIO(), io.StringIO()
    with chdir(cwd), redirect_stdout(out), redirect_stderr(errors), warnings.catch_warnings():
        status = invoke(words)
    return CompletedProcess(words, status, out.getvalue(), errors.getvalue())
