"""A request is the flags of one `meshbench run`, as data. Only this module prints one.

Its keys are those of `FLAGS`, and a flag at its default is left out. Two more keys are not printed:
`grids` has the flags that give each grid alone, and `from_python` marks what no command can give.
This module also knows which flags take paths, and how much of a path may be published.
"""

import glob
import ntpath
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from meshbench.common.terminal import shell_line
from meshbench.inputs.catalog import known_cases
from meshbench.inputs.readers import SUFFIXES
from meshbench.inputs.scenarios.sources import split_prefix
from meshbench.inputs.suites import bundled_suites

Request = dict[str, Any]

FLAGS = {
    "suite": "--suite", "cases": "--case", "dataset": "--dataset", "formats": "--format",
    "objective": "--objective", "limit": "--limit", "dc_lines": "--dc-lines",
    "as_published": "--as-published", "solver": "--solver", "solver_options": "--solver-option",
    "plugins": "--plugin", "answers": "--answers", "scenarios": "--scenarios",
    "profile": "--profile", "demand": "--demand", "noise": "--noise", "outages": "--outages",
    "seed": "--seed", "only": "--scenario", "restore": "--no-restore",
    "keep_solutions": "--keep-solutions", "penalties": "--penalty", "load_scales": "--load-scale",
    "timeout": "--timeout", "jobs": "--jobs", "repeat": "--repeat", "budget": "--budget",
}  # fmt: skip
# These say how thoroughly the runs are made, and not which problems they solve.
EFFORT = ("restore", "keep_solutions", "timeout", "jobs", "repeat", "budget")
_OF_THE_MODEL = ("objective", "limit", "dc_lines", "as_published", "solver", "solver_options")
_TAKE_A_NAME_OR_PATH = ("--case", "--suite", "--scenarios")
_PATH_FLAGS = ("--plugin", "--answers", "--dataset", "--out", *_TAKE_A_NAME_OR_PATH)

WITH_PATHS = ("message", "restored_message", "case_notes", "solver")  # columns that may hold any
_OF_FILES = (*SUFFIXES, ".py", ".csv", ".tsv", ".txt", ".npz", ".npy", ".h5", ".hdf5", ".gz")
_PATH_IN_TEXT = re.compile(
    r"""(?<![\w.)\]$%/\\])(?:[A-Za-z]:|~\w*|\.\.)?[/\\]+  # from a root, a home or the folder above
    (?:(?!\s)(?:[^/\\'":]|\b'\b)+(?<!\s)[/\\]+)+  # folders, whose names may hold spaces
    [^\s/\\'":,;)]*""",
    re.VERBOSE,
)


def command_line(request: Request) -> str:
    """Print a request without `--out`. The line is empty if no command would do the same."""
    if not request or request.get("from_python"):
        return ""
    return f"meshbench run {_flags(request)}"


def point_flags(request: Request, grid: str, load_scale: float, scenario: str) -> str:
    """Print the flags that give `solve` and `explain` one point, if its grid has a file."""
    if not (of_the_grid := request.get("grids", {}).get(grid)):
        return ""
    names, source = [*_OF_THE_MODEL, "plugins"], request.get("scenarios", "n-1")
    if isinstance(source, int) or request.keys() & {"demand", "noise", "outages"}:
        names += ["demand", "noise", "outages", "seed"]
    # The name of a draw or an outage says which kind it is.
    if not isinstance(source, int) and source != "n-1":
        names += ["scenarios", "profile"]
    flags = of_the_grid | {name: request[name] for name in names if name in request}
    if load_scale != 1:
        flags["load_scales"] = [load_scale]
    if scenario:
        flags["only"] = [scenario]
    return _flags(flags)


def _flags(request: Request) -> str:
    words = []
    for name, flag in FLAGS.items():
        match request.get(name):
            case None:
                pass
            case bool():
                words.append(flag)
            case dict(pairs):
                words += [word for key in pairs for word in (flag, f"{key}={pairs[key]}")]
            case [str(), *_] as texts:
                words += [word for text in texts for word in (flag, text)]
            case list(numbers):
                words += [flag, ",".join(f"{number:.12g}" for number in numbers)]
            case value:
                words += [flag, value if isinstance(value, str) else f"{value:.12g}"]
    return shell_line(words)


def without(request: Request, *names: str) -> Request:
    return {name: value for name, value in request.items() if name not in names}


def with_paths(words: Iterable[str], rewrite: Callable[[str, str], str | None]) -> list[str]:
    """The words of a `run` command, with each path or glob as `rewrite(flag, path)` gives it.

    If that gives None, the flag is left out. Names, such as case9 or n-1, stay as they are.
    """
    rewritten, remaining = [], iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if flag not in _PATH_FLAGS:
            rewritten.append(word)
        elif not equals and not (value := next(remaining, "")):
            rewritten.append(flag)  # the command itself will say that the value is missing
        else:
            prefix, path = _split(flag, value)
            if flag == "--answers" and "=" in value:
                path = value.partition("=")[2]
                prefix = value.removesuffix(path)
            if (new := path if _is_name(flag, path) else rewrite(flag, path)) is not None:
                rewritten += [flag, prefix + new]
    return rewritten


def _split(flag: str, value: str) -> tuple[str, str]:
    return split_prefix(value) if flag == "--scenarios" else ("", value)


def _is_name(flag: str, value: str) -> bool:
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
    """Cut down each path in a message."""
    return _PATH_IN_TEXT.sub(lambda found: published_path(found[0]), text)


def with_other_paths(request: Request, rewrite: Callable[[str], str]) -> Request:
    def rewritten(flag: str, value: Any) -> Any:
        if isinstance(value, list):
            return [rewritten(flag, each) for each in value]
        if isinstance(value, dict):
            return {name: rewritten(flag, each) for name, each in value.items()}
        prefix, path = _split(flag, str(value))
        return value if _is_name(flag, path) else prefix + rewrite(path)

    new = {
        name: rewritten(FLAGS[name], value) if FLAGS.get(name) in _PATH_FLAGS else value
        for name, value in request.items()
    }
    if grids := request.get("grids"):
        new["grids"] = {name: with_other_paths(each, rewrite) for name, each in grids.items()}
    return new


def published(request: Request) -> Request:
    """Cut a request down, so that it names no folder outside the working one."""
    cut = with_other_paths(request, published_path)
    return cut | published_settings(cut)


def published_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A solver may be given as a program's path, and its options may name files."""

    def cut(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cut(each) for key, each in value.items()}
        return published_text(value) if isinstance(value, str) else value

    return {name: cut(value) for name, value in settings.items() if name.startswith("solver")}


def from_here(request: Request, starts: Iterable[Path]) -> Request:
    """Make paths that were relative to one of the folders `starts` relative to the working one."""
    folders = [start.resolve() for start in starts]

    def moved(path: str) -> str:
        for start in folders:
            matches = glob.iglob(path, root_dir=start)  # noqa: PTH207 - Path's refuses some
            if not Path(path).is_absolute() and (os.path.lexists(start / path) or any(matches)):
                return relative(start / path, Path.cwd())
        return path

    return with_other_paths(request, moved)


def relative(path: Path, start: Path) -> str:
    with suppress(ValueError):  # it is on another of Windows' drives
        return os.path.relpath(path, start)
    return str(path)
