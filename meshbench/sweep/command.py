"""The command line that would start a sweep."""

import os
from collections.abc import Iterable
from pathlib import Path

from meshbench.catalog.sources import CaseSource, known_cases
from meshbench.sweep.request import Sweep
from meshbench.system.terminal import shell_line
from meshbench.terms.settings import COST, DEFAULT_PENALTY


def command_line(sweep: Sweep) -> str:
    """Without its folder and its cluster."""
    words = ["meshbench", "run", *(["--suite", os.fspath(sweep.suite)] if sweep.suite else [])]
    words += _each("--case", sweep.cases)
    words += ["--format", sweep.formats, *_model_flags(sweep, sweep.limit)]
    words += _each("--plugin", sweep.plugins)
    words += _each("--answers", (f"{name}={os.fspath(at)}" for name, at in sweep.answers.items()))
    if request := sweep.scenarios:
        if request.dataset:
            words += ["--dataset", str(request.dataset.path)]
        elif not isinstance(request.source, Path):
            words += ["--scenarios", str(request.source)]
        words += request.flags()
        words += _each("--scenario", request.only)
    if not sweep.restore:
        words.append("--no-restore")
    if sweep.keep_solutions:
        words.append("--keep-solutions")
    for flag, values, usual in (
        ("--penalty", sweep.penalties, DEFAULT_PENALTY),
        ("--load-scale", sweep.load_scales, 1.0),
        ("--timeout", [sweep.timeout or 0.0], 0.0),
        ("--seed", [sweep.seed], 0),
        ("--jobs", [sweep.jobs], 1),
    ):
        if list(values) != [usual] and flag not in words:
            words += [flag, ",".join(f"{value:.12g}" for value in values)]
    if sweep.repeat != 1:
        words += ["--repeat", str(sweep.repeat)]
    if sweep.budget:
        words += ["--budget", f"{sweep.budget:.12g}"]
    return shell_line(words)


def _model_flags(sweep: Sweep, limit: str | None) -> list[str]:
    settings, words = sweep.settings, []
    if sweep.objective != COST:
        words += ["--objective", sweep.objective]
    if limit:
        words += ["--limit", limit]
    if sweep.dc_lines:
        words.append("--dc-lines")
    if settings.as_published:
        words.append("--as-published")
    if settings.solver:
        words += ["--solver", settings.solver]
    for key, value in settings.solver_options.items():
        words += ["--solver-option", f"{key}={value}"]
    return words


def case_flags(sweep: Sweep, source: CaseSource) -> tuple[str, ...]:
    """The words with which `solve` and `explain` take a case as a sweep has it."""
    is_known = known_cases().get(source.name) == source.path
    words = ["--dataset" if sweep.dataset else "--case"]
    words.append(source.name if is_known else str(source.path))
    words += _model_flags(sweep, sweep.limit or source.limit)
    return (*words, *_each("--plugin", sweep.plugins))


def _each(flag: str, values: Iterable[str | os.PathLike[str]]) -> list[str]:
    return [word for value in values for word in (flag, os.fspath(value))]
