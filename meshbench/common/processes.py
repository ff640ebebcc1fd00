"""A process's memory, and waiting for work that goes on in another thread or process."""

import gc
import math
import re
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

WAKE_SECONDS = 0.2


def available_memory_mb() -> float:
    """The memory that is free, and no more than a container's or a batch job's limit."""
    import psutil

    available = psutil.virtual_memory().available
    with suppress(OSError):
        group = Path("/proc/self/cgroup").read_text().rpartition(":")[2].strip()
        own = Path("/sys/fs/cgroup" + group)
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                available = min(available, int((folder / "memory.max").read_text()))
    return available / 2**20


def reset_peak_memory() -> None:
    """This works only on Linux. Elsewhere the peak is that of the process's whole life."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory_mb() -> float:
    with suppress(OSError, StopIteration):
        status = Path("/proc/self/status").read_text()
        return int(next(re.finditer(r"VmHWM:\s*(\d+)", status))[1]) / 1024
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    bytes_each = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_each / 2**20


@contextmanager
def collector_paused() -> Iterator[None]:
    """A model is millions of small objects, which the collector would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def result_of(future: Future[Result], timeout: float | None = None) -> Result:
    """Wait in short steps, because Windows does not see Ctrl-C until a wait ends."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while not future.done():
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        wait([future], min(left, WAKE_SECONDS))
    return future.result()
