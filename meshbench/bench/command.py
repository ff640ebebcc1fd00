"""The command line that would start a sweep."""

import os
import shlex
from collections.abc import Iterable

from meshbench.bench.plan import Sweep
from meshbench.settings import DEFAULT_PENALTY, Settings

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
    for flag, values, usual in (
        ("--penalty", sweep.penalties, DEFAULT_PENALTY),
        ("--load-scale", sweep.load_scales, 1.0),
        ("--timeout", [sweep.timeout or 0.0], 0.0),
    ):
        if list(values) != [usual]:
            words += [flag, ",".join(f"{value:.12g}" for value in values)]
    line = shlex.join(words)
    return line if len(line) <= _LONGEST else ""


def model_flags(settings: Settings, dc_lines: bool) -> list[str]:
    words = ["--limit", settings.limit] * (settings.limit != Settings.limit)
    words += ["--dc-lines"] * dc_lines + ["--as-published"] * settings.as_published
    words += ["--solver", settings.solver] if settings.solver else []
    pairs = settings.solver_options.items()
    return words + [word for key, value in pairs for word in ("--solver-option", f"{key}={value}")]
