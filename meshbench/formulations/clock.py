"""The wall and CPU time of a run."""

import os
from time import perf_counter, process_time
from typing import NamedTuple


class Times(NamedTuple):
    total_s: float
    cpu_s: float


class Clock:
    """It starts when it is made."""

    def __init__(self) -> None:
        self._cpu, self._wall = _cpu_seconds(), perf_counter()

    def read(self) -> Times:
        return Times(perf_counter() - self._wall, _cpu_seconds() - self._cpu)


def _cpu_seconds() -> float:
    """An outside solver may run as a child process."""
    spent = os.times()
    return process_time() + spent.children_user + spent.children_system
