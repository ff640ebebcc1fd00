"""Which words of a command are paths."""

import os
import re
from collections.abc import Callable, Iterable

from meshbench.catalog.sources import known_cases

_TAKE_A_PATH = ("--plugin", "--answers", "--dataset", "--out")
_TAKE_A_NAME_OR_PATH = ("--case", "--suite", "--scenarios")

Rewrite = Callable[[str, str], str | None]  # from a flag and its path, the path to use instead


def with_paths(words: Iterable[str], rewrite: Rewrite) -> list[str]:
    """The words of a `run` command, with each path or glob as `rewrite(flag, path)` gives it.

    If that gives None, the flag is left out. Names, such as case9 or n-1, stay as they are.
    """
    rewritten, remaining = [], iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if flag not in (*_TAKE_A_PATH, *_TAKE_A_NAME_OR_PATH):
            rewritten.append(word)
        elif not equals and not (value := next(remaining, "")):
            rewritten.append(flag)  # the command itself will say that the value is missing
        elif (new := _rewritten(flag, value, rewrite)) is not None:
            rewritten += [flag, new]
    return rewritten


def _rewritten(flag: str, value: str, rewrite: Rewrite) -> str | None:
    if flag in _TAKE_A_NAME_OR_PATH and _is_name(flag, value):
        return value
    if flag == "--answers" and "=" in value:
        name, _, path = value.partition("=")
        new = rewrite(flag, path)
        return None if new is None else f"{name}={new}"
    return rewrite(flag, value)


def _is_name(flag: str, value: str) -> bool:
    """A case's name, a number of draws and n-1 win over a folder or file of that name."""
    if flag == "--case" and value in known_cases():
        return True
    if flag == "--scenarios" and (value.isdecimal() or value.lower() == "n-1"):
        return True
    return bool(re.fullmatch(r"[\w-]+", value)) and not os.path.lexists(value)
