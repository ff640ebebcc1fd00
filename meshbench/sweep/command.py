"""The command line that would start a sweep."""

import os
from collections.abc import Iterable

from meshbench.catalog.sources import CaseSource, known_cases
from meshbench.folder.runs_file import Row
from meshbench.settings import DEFAULT_PENALTY, Settings, Status
from meshbench.sweep.plan import Sweep
from meshbench.terminal import shell_line

_LONGEST = 400  # it stands in every row


def command_line(
    sweep: Sweep,
    cases: Iterable[str | os.PathLike[str]],
    suite: str | os.PathLike[str] | None,
    formats: str,
    dc_lines: bool,
) -> str:
    """Without its repetitions and its folder. Empty if it is too long to be of use."""
    words = ["meshbench", "run", *(["--suite", os.fspath(suite)] if suite else [])]
    words += [word for case in cases for word in ("--case", os.fspath(case))]
    words += ["--format", formats, *model_flags(sweep.settings, dc_lines)]
    words += [word for plugin in sweep.plugins for word in ("--plugin", plugin.file)]
    if not sweep.restore:
        words.append("--no-restore")
    for flag, values, usual in (
        ("--penalty", sweep.penalties, DEFAULT_PENALTY),
        ("--load-scale", sweep.load_scales, 1.0),
        ("--timeout", [sweep.timeout or 0.0], 0.0),
    ):
        if list(values) != [usual]:
            words += [flag, ",".join(f"{value:.12g}" for value in values)]
    line = shell_line(words)
    return line if len(line) <= _LONGEST else ""


def model_flags(settings: Settings, dc_lines: bool) -> list[str]:
    words = []
    if settings.limit != Settings.limit:
        words += ["--limit", settings.limit]
    if dc_lines:
        words.append("--dc-lines")
    if settings.as_published:
        words.append("--as-published")
    if settings.solver:
        words += ["--solver", settings.solver]
    for key, value in settings.solver_options.items():
        words += ["--solver-option", f"{key}={value}"]
    return words


def explain_line(
    sweep: Sweep, source: CaseSource, name: str, dc_lines: bool, load_scale: float = 1.0
) -> str:
    """The command that says why a run failed."""
    is_known = known_cases().get(source.name) == source.path
    words = ["meshbench", "explain", "--case", source.name if is_known else str(source.path)]
    if load_scale != 1:
        words += ["--load-scale", f"{load_scale:.12g}"]
    if name != "exact-1":
        words += ["--format", name]
    words += model_flags(sweep.settings, dc_lines)
    return shell_line(words + [word for each in sweep.plugins for word in ("--plugin", each.file)])


def explain_lines(
    sweep: Sweep, cases: Iterable[CaseSource], rows: Iterable[Row], dc_lines: bool
) -> list[str]:
    """For the first run that failed on each case."""
    sources, lines = {case.name: case for case in cases}, {}
    for row in rows:
        source = sources.get(row["base_case"])
        if source and row["status"] != Status.SOLVED and row["case"] not in lines:
            line = explain_line(sweep, source, row["format"], dc_lines, row["load_scale"])
            lines[row["case"]] = line
    return list(lines.values())
