"""Share a list of jobs with a copy of this process, which need not import or be sent anything."""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from signal import Signals
from typing import NoReturn, TypeVar

Result = TypeVar("Result")


@contextmanager
def shared(
    job: Callable[[str], Result], names: Sequence[str]
) -> Iterator[Callable[[], list[Result]]]:
    """The copy starts at once. Call what this gives to help with the rest, and get all results."""
    # A copy has only the thread that made it, and macOS's own libraries do not survive that.
    if sys.platform != "linux" or threading.active_count() > 1:
        yield lambda: list(map(job, names))
        return
    tickets, dispenser = os.pipe()  # one byte for each job, which only one process can read
    os.write(dispenser, bytes(range(len(names))))
    os.close(dispenser)

    def take_turns() -> dict[str, Result]:
        done = {}
        while ticket := os.read(tickets, 1):
            done[names[ticket[0]]] = job(names[ticket[0]])
        return done

    def results() -> list[Result]:
        done = take_turns()
        with suppress(EOFError, pickle.UnpicklingError):
            done |= pickle.load(answers)
        # What the copy failed at is done here, so that the error is seen.
        return [done[name] if name in done else job(name) for name in names]

    receiver, sender = os.pipe()
    if (child := os.fork()) == 0:
        os.close(receiver)
        _send_and_exit(take_turns, sender)
    os.close(sender)
    try:
        with os.fdopen(receiver, "rb") as answers:
            yield results
    finally:
        os.close(tickets)
        os.kill(child, Signals.SIGKILL)
        os.waitpid(child, 0)


def _send_and_exit(work: Callable[[], object], sender: int) -> NoReturn:
    try:
        with os.fdopen(sender, "wb") as file:
            file.write(pickle.dumps(work()))
    finally:
        os._exit(0)  # without the cleaning up that belongs to the original process
