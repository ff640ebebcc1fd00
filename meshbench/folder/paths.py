"""Which words of a command are paths, and how much of a path may be published."""

import ntpath
import os
import re
from collections.abc import Callable, Iterable
from pathlib import PureWindowsPath

from meshbench.catalog.sources import SUFFIXES, known_cases
from meshbench.catalog.suites import bundled_suites

_TAKE_A_PATH = ("--plugin", "--answers", "--dataset", "--out")
_TAKE_A_NAME_OR_PATH = ("--case", "--suite", "--scenarios")
PATH_FLAGS = (*_TAKE_A_PATH, *_TAKE_A_NAME_OR_PATH)

WITH_PATHS = ("message", "restored_message", "case_notes", "solver")  # columns that may hold any
_OF_FILES = (*SUFFIXES, ".py", ".csv", ".tsv", ".txt", ".npz", ".npy", ".h5", ".hdf5", ".gz")
_PATH_IN_TEXT = re.compile(
    r"""(?<![\w.)\]$%/\\])(?:[A-Za-z]:|~\w*|\.\.)?[/\\]+  # from a root, a home or the folder above
    (?:(?!\s)(?:[^/\\'":]|\b'\b)+(?<!\s)[/\\]+)+  # folders, whose names may hold spaces
    [^\s/\\'":,;)]*""",
    re.VERBOSE,
)

Rewrite = Callable[[str, str], str | None]  # from a flag and its path, the path to use instead


def with_paths(words: Iterable[str], rewrite: Rewrite) -> list[str]:
    """The words of a `run` command, with each path or glob as `rewrite(flag, path)` gives it.

    If that gives None, the flag is left out. Names, such as case9 or n-1, stay as they are.
    """
    rewritten, remaining = [], iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if flag not in PATH_FLAGS:
            rewritten.append(word)
        elif not equals and not (value := next(remaining, "")):
            rewritten.append(flag)  # the command itself will say that the value is missing
        elif (new := _rewritten(flag, value, rewrite)) is not None:
            rewritten += [flag, new]
    return rewritten


def _rewritten(flag: str, value: str, rewrite: Rewrite) -> str | None:
    if is_name(flag, value):
        return value
    if flag == "--answers" and "=" in value:
        name, _, path = value.partition("=")
        new = rewrite(flag, path)
        return None if new is None else f"{name}={new}"
    return rewrite(flag, value)


def is_name(flag: str, value: str) -> bool:
    """A case's or a suite's name, a number of draws and n-1 win over a folder of that name."""
    if flag == "--case" and value in known_cases():
        return True
    if flag == "--suite" and value in bundled_suites():
        return not os.path.isfile(value)  # noqa: PTH113
    if flag == "--scenarios" and (value.isdecimal() or value.lower() == "n-1"):
        return True
    is_a_word = flag in _TAKE_A_NAME_OR_PATH and re.fullmatch(r"[\w-]+", value)
    return bool(is_a_word) and not os.path.lexists(value)


def published_path(path: str) -> str:
    """Of a path that may lead out of the working folder, only a file's own name is left."""
    parsed = PureWindowsPath(ntpath.normpath(path))  # which knows both kinds of slash
    if not parsed.anchor and not str(parsed).startswith(("..", "~")):
        return path
    return parsed.name if parsed.suffix.lower() in _OF_FILES else "PATH"


def published_text(text: str) -> str:
    """A message, with each path in it cut down."""
    return _PATH_IN_TEXT.sub(lambda found: published_path(found[0]), text)
