"""The wall and CPU time of a run."""

import os
from time import perf_counter, process_time
from typing import Any


class Clock:
    def __init__(self) -> None:
        self._cpu, self._wall = _cpu_seconds(), perf_counter()

    def read(self) -> dict[str, Any]:
        """As fields of an `Answer`."""
        return {"total_s": perf_counter() - self._wall, "cpu_s": _cpu_seconds() - self._cpu}


def _cpu_seconds() -> float:
    """An outside solver may run as a child process."""
    spent = os.times()
    return process_time() + spent.children_user + spent.children_system
