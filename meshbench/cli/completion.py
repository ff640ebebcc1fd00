"""What the shell offers for a case, a suite or a format."""

import glob
import os
from collections.abc import Iterable
from typing import Any

from meshbench.inputs.catalog import known_cases
from meshbench.inputs.readers import SUFFIXES
from meshbench.inputs.suites import bundled_suites


def cases(context: Any, option: Any, typed: str) -> list[str]:
    return _starting(known_cases(), typed) + _paths(typed, SUFFIXES)


def suites(context: Any, option: Any, typed: str) -> list[str]:
    return _starting(bundled_suites(), typed) + (_paths(typed, ("",)) if typed else [])


def formats(context: Any, option: Any, typed: str) -> list[str]:
    """A plugin's are not offered, as its code must not run at the press of a key."""
    from meshbench.formats.selection import known_formulations

    return _starting(known_formulations(), typed)


def format_lists(context: Any, option: Any, typed: str) -> list[str]:
    from meshbench.formats.selection import known_words

    before, comma, last = typed.rpartition(",")
    return [before + comma + word for word in _starting(sorted(known_words()), last)]


def _starting(words: Iterable[str], typed: str) -> list[str]:
    return [word for word in words if word.lower().startswith(typed.lower())]


def _paths(typed: str, suffixes: tuple[str, ...]) -> list[str]:
    found = sorted(glob.glob(glob.escape(typed) + "*"))  # noqa: PTH207 - it keeps what was typed
    folders = {path for path in found if os.path.isdir(path)}  # noqa: PTH112
    return [
        path + os.sep if path in folders else path
        for path in found
        if path.isprintable() and (path in folders or path.lower().endswith(suffixes))
    ]
