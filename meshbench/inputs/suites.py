"""Suites: text files with one case a line, and perhaps the kind of limit that they are for."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from meshbench.common.files import bundled, read_text
from meshbench.common.input_limits import SUITE
from meshbench.common.settings import check_limit
from meshbench.errors import InputError, suggestion
from meshbench.inputs.catalog import CaseSource, distinct, find_cases

_LIMIT = re.compile(r"limit\s*[=:]\s*(.*)", re.IGNORECASE)
_COMMENT = re.compile(r"^#.*|\s#\s.*")


@dataclass(frozen=True)
class Suite:
    name: str
    cases: list[CaseSource]


def bundled_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("suites").glob("*.txt"))}


def load_suite(word: str | os.PathLike[str]) -> Suite:
    path = _suite_file(os.fspath(word))
    cases, limit = [], None
    for number, line in enumerate(read_text(path, SUITE).split("\n"), start=1):
        entry = _entry(line)
        try:
            if setting := _LIMIT.fullmatch(entry):
                limit = _limit(setting[1].lower(), limit)
            elif entry:
                cases += find_cases(_local_path(entry, path.parent), path.parent)
        except InputError as error:
            hint = "" if entry.isascii() else " (if its letters look wrong, save it as UTF-8)"
            raise InputError(f"{path}, line {number}: {error}{hint}") from None
    if not cases:
        raise InputError(f"{path}: the suite names no case")
    return Suite(path.stem, [replace(case, limit=limit) for case in cases])


def gather_cases(
    words: Iterable[str | os.PathLike[str]], suite: str | os.PathLike[str] | None
) -> Suite:
    """A suite and further cases together, each file once and under a name of its own."""
    listed = load_suite(suite) if suite else Suite("", [])
    cases = distinct([*listed.cases, *(case for word in words for case in find_cases(word))])
    names = [case.name for case in cases]
    name = "+".join(names) if len(names) <= 3 else f"{names[0]}+{len(names) - 1}-more"
    return Suite(listed.name or name, cases)


def _suite_file(word: str) -> Path:
    suites = bundled_suites()
    if os.path.isfile(word):  # noqa: PTH113 - Path's test raises for an overlong name
        return Path(word)
    if word.lower() in suites:
        return suites[word.lower()]
    raise InputError(
        f"unknown suite {word!r}.{suggestion(word, suites)} "
        f"Give a suite file, or one of {', '.join(suites)}."
    )


def _entry(line: str) -> str:
    """A line without its comment, or the quotes that Windows puts round a copied path."""
    line = line.strip()
    quoted = re.fullmatch(r'"(.*)"\s*(#.*)?', line)
    return quoted[1] if quoted else _COMMENT.sub("", line).strip()


def _limit(limit: str, earlier: str | None) -> str:
    check_limit(limit)
    if earlier not in (None, limit):
        raise InputError(f"the limit is already set to {earlier}")
    return limit


def _local_path(entry: str, folder: Path) -> str:
    """A path written on Windows also works elsewhere."""
    return entry if os.path.exists(folder / entry) else entry.replace("\\", "/")  # noqa: PTH110
