"""The errors and the warning that meshbench addresses to its user, and parts of their wording."""

import difflib
import inspect
import traceback
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class TooLarge(InputError):
    """A formulation would not fit in memory on a case. Its run fails before it starts."""


class CaseWarning(UserWarning):
    """A case loaded, but something in it was left out or filled in."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the known names nearest to a word, or nothing if none is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=3, cutoff=0.7)
    return f" Did you mean {' or '.join(by_lower[name] for name in near)}?" if near else ""


def brief_list(items: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def in_a_sentence(items: Sequence[str]) -> str:
    """Join the items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def one_line(error: BaseException) -> str:
    cause = f"sys.exit({error.code!r}) was called" if isinstance(error, SystemExit) else error
    return " ".join(f"{type(error).__name__}: {cause}".split())[:300]


class Place(NamedTuple):
    """A line of a user's code."""

    file: str
    line: int
    path: str = ""  # where the file is on this machine

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def callers_place() -> Place:
    """The line that called the function which calls this one."""
    frame, line = next(islice(traceback.walk_stack(inspect.currentframe()), 2, None))
    file = frame.f_code.co_filename
    return Place(file, line, str(frame.f_globals.get("__file__") or file))


def place_of(error: BaseException, otherwise: Place) -> Place:
    """The last line that an error passed in the file of `otherwise`, if it passed any."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == otherwise.file and frame.lineno]
    return Place(otherwise.file, lines[-1]) if lines else otherwise
