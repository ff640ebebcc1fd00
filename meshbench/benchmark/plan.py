"""A sweep's runs, and the record of everything that decides their results."""

import hashlib
import math
import os
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import groupby, product
from pathlib import Path
from typing import Any

from meshbench.benchmark import machine
from meshbench.benchmark.answers.question import Reading
from meshbench.benchmark.answers.read import (
    NO_ANSWER,
    Given,
    answering,
    answers_format,
    read_answers,
)
from meshbench.benchmark.points import Grid, Point, points_of
from meshbench.benchmark.request import AUTO, LOOKS, Sweep
from meshbench.benchmark.task import Task
from meshbench.common.columns import Run
from meshbench.common.settings import LIMITS, Settings
from meshbench.errors import InputError
from meshbench.formats.base import Formulation
from meshbench.formats.plugins.files import Plugin
from meshbench.formats.references.stored import NEEDS_A_SET
from meshbench.formats.registry import OF_A_DATASET
from meshbench.formats.selection import known_words, select_formulations
from meshbench.grid.fingerprint import fingerprint
from meshbench.opf.run import check_runnable
from meshbench.results.folder import manifest
from meshbench.results.folder.command import (
    Request,
    command_line,
    point_flags,
    published,
    published_settings,
    published_text,
)
from meshbench.results.folder.manifest import digest_of, first_stage, format_name
from meshbench.results.folder.runs_file import KEY_LENGTH
from meshbench.solvers.backends import outside
from meshbench.solvers.backends.options import BUILT_IN

_LONGEST_COMMAND = 400  # for it to stand in every row


class Plan:
    """It starts with the formats, so that a wrong name is refused before any case is loaded."""

    def __init__(
        self, sweep: Sweep, plugins: tuple[Plugin, ...] = (), own: Sequence[Formulation] = ()
    ) -> None:
        self.sweep, self.plugins = sweep, plugins
        answered = list(map(answers_format, sweep.answers))
        for name in sorted(known_words(own) & sweep.answers.keys()):
            raise InputError(f"--answers {name}: that name is taken; use one such as my-{name}")
        words = [*sweep.formats.split(","), *sweep.answers]
        if "all" in (word.strip().lower() for word in words) and sweep.is_as_its_set_was_solved:
            words.append(OF_A_DATASET.name)
        self.formulations = select_formulations(words, [*own, *answered])
        if any(OF_A_DATASET in each.stages for each in self.formulations) and not sweep.has_samples:
            raise InputError(NEEDS_A_SET)
        check_runnable(self.formulations, sweep.settings)
        self.with_penalties = [
            (each, penalty)
            for each in self.formulations
            for penalty in (dict.fromkeys(sweep.penalties) if "penalty" in each.takes else [0.0])
        ]
        self.formats_and_penalties = {(each.name, xi) for each, xi in self.with_penalties}
        self.grids: list[Grid] = []
        self.points: dict[str, Point] = {}
        self.answers: dict[str, dict[str, Given]] = {}  # by format, and then by point

    def variants(self, limit: str) -> list[tuple[Formulation, Settings]]:
        """Each format at each of its penalties, as it runs on a case with this kind of limit."""
        return [
            (each, each.obeyed(replace(self.sweep.settings, limit=limit, penalty=penalty)))
            for each, penalty in self.with_penalties
        ]

    def least_runs(self) -> int:
        """Of one repetition, as far as is known before the cases are loaded. Raises at too many."""
        sweep = self.sweep
        levels = (len(sweep.gathered.cases) + len(sweep.networks)) * len(set(sweep.load_scales))
        scenarios = sweep.scenarios.least_count() if sweep.scenarios else 1
        sweep.check_size(runs := levels * scenarios * len(self.with_penalties))
        return runs

    def add(self, grid: Grid, notify: Callable[[str], None] = lambda text: None) -> None:
        self.grids.append(grid)
        for point in points_of(grid, self.sweep.load_scales, self.sweep.scenarios, notify):
            if self.points.setdefault(point.name, point) is not point:
                raise InputError(f"two cases are both called {point.name!r}")
        self.sweep.check_size(len(self.points) * len(self.with_penalties))

    def _answered(self, formulation: Formulation, point: Point) -> tuple[Formulation, ...]:
        if (name := first_stage(formulation.name)) not in self.answers:
            return ()
        return (answering(name, self.answers[name].get(point.name, NO_ANSWER)),)

    def columns(self, point: Point, request: Request) -> Run:
        flags = point_flags(request, point.grid.network.name, point.load_scale, point.scenario.name)
        return replace(point.columns(), case_flags=flags)

    def tasks(self, repetitions: Sequence[int]) -> list[Task]:
        """In the order of `runs.csv`. Repetitions go round the formats, so slow spells hit all."""
        sweep, command, tasks = self.sweep, command_line(self.published), []
        by_limit = {
            limit: [(each, settings, each.traits) for each, settings in self.variants(limit)]
            for limit in LIMITS
        }
        for point in self.points.values():
            variants = by_limit[point.network.limit]
            of_point = replace(
                self.columns(point, self.published),
                **point.stored_columns(),
                as_published=sweep.as_published,
                timeout_s=sweep.timeout or math.nan,
                looks=len(LOOKS) + 1 if sweep.repeat == AUTO else 1,  # the budget's end is one
                command=command if len(command) <= _LONGEST_COMMAND else "",
            )
            for repetition, (formulation, settings, traits) in product(repetitions, variants):
                run = replace(
                    of_point,
                    format=formulation.name,
                    repetition=repetition,
                    seed=self._seed(repetition),
                    penalty=settings.penalty,
                    limit=settings.limit,
                    **traits,
                )
                run = replace(run, run_key=self.key(run))
                # Only a user's format needs the plugins, whose data can be large.
                plugins = self.plugins if formulation.defined_at else ()
                details = sweep.timeout, run, sweep.keep_solutions, sweep.restore, point.scenario
                answered = self._answered(formulation, point)
                task = Task(point.network, formulation, settings, plugins, *details, answered)
                tasks.append(task)
        return tasks

    def _seed(self, repetition: int) -> int | None:
        """That of the row order."""
        return None if repetition == 1 else self.sweep.seed * 10**6 + repetition

    def key(self, run: Run) -> str:
        """That of one point's data, one format's code or answer, the settings and the versions.

        Empty if the plan lacks the run's point or format.
        """
        point, code = self.points.get(run.case), self.digests.get(format_name(run.format))
        if not (point and code):
            return ""
        if answers := self.answers.get(first_stage(run.format)):
            code = answers.get(run.case, NO_ANSWER).digest
        versions, settings = self.record["versions"], self.record["settings"]
        solver = versions.get(run.format.partition("@")[2] or settings["solver"])
        data = self.cases[run.case], point.network.limit, self._seed(run.repetition)
        digest = digest_of([run.identity, data, code, solver, self._of_all_keys])
        return f"k{digest}"[:KEY_LENGTH]  # a letter makes it text in a spreadsheet too

    # The rest is known once all grids are added.

    @cached_property
    def _of_all_keys(self) -> str:
        names = "as_published", "solver", "solver_options"
        return digest_of([[self.request.get(name) for name in names], machine.versions()])

    @cached_property
    def request(self) -> Request:
        grids = {grid.network.name: dict(grid.flags) for grid in self.grids}
        return self.sweep.as_request() | {"grids": grids}

    @cached_property
    def published(self) -> Request:
        return published(self.request)

    @cached_property
    def cases(self) -> dict[str, str]:
        return {name: point.digest for name, point in self.points.items()}

    @cached_property
    def digests(self) -> dict[str, Any]:
        """What this command means by each name that it uses."""
        sweep = self.sweep
        digests = {format_name(each.name): manifest.BUILT_IN for each in self.formulations}
        for plugin in self.plugins:
            digests |= {
                format_name(each.name): _own_digest(each, plugin) for each in plugin.formats
            }
        for name, path in sweep.answers.items():
            digests[format_name(name)] = _files_digest(Path(path).expanduser())
        for grid in self.grids:
            name, settings = grid.network.name, {"limit": grid.network.limit}
            digests[manifest.grid_name(name)] = fingerprint(grid.network)
            digests |= manifest.settings_digests(self.record["settings"] | settings, name)
            if sweep.dataset:  # which is too large to read whole
                content = [sweep.dataset.count(), sweep.dataset.read([0])[0].digest()]
                digests[manifest.source_name(self.published, name)] = digest_of(content)
        if sweep.scenarios and isinstance(file := sweep.scenarios.source, Path):
            content = [_files_digest(file), sweep.scenarios.profile]
            digests[manifest.source_name(self.published, "")] = digest_of(content)
        return digests

    @cached_property
    def record(self) -> dict[str, Any]:
        """Of this invocation, for `run.json`."""
        sweep = self.sweep
        solvers = {each.obeyed(sweep.settings).solver or "ipopt" for each in self.formulations}
        names = sorted(solvers - BUILT_IN.keys())
        others = {published_text(name): outside.version(name) for name in names}
        chosen = {"solver": sweep.solver, "solver_options": self.request.get("solver_options", {})}
        return {
            "request": self.published,
            "settings": {
                "objective": sweep.objective,
                "as_published": sweep.as_published,
                **published_settings(chosen),
                "seed": sweep.seed,
                "scenarios": sweep.scenarios and sweep.scenarios.record(),
                "threads": 1,
                "start": "flat voltages, angles that follow the shifts, generation near mid-range",
                "default_solver_options": {
                    name: {"tuned": dict(solver.TUNED_OPTIONS), "retry": dict(solver.SAFE_OPTIONS)}
                    for name, solver in BUILT_IN.items()
                },
            },
            "plugins": [plugin.kept_as for plugin in self.plugins if not plugin.digest],
            "cpu": machine.cpu_name(),
            "cores": os.cpu_count(),
            "versions": machine.versions() | others,
        }


def add_answers(
    plans: Sequence[Plan], notify: Callable[[str], None], apart: Callable[..., Any]
) -> None:
    """The plans of one command share its answers, and each file is read once for all of them."""
    for name, path in plans[0].sweep.answers.items():
        questions = {at: point.question for plan in plans for at, point in plan.points.items()}
        reading = Reading(name, Path(path).expanduser(), list(questions.values()), notify, apart)
        answers = read_answers(reading)
        for plan in plans:
            plan.answers[name] = answers


def in_running_order(tasks: Iterable[Task]) -> list[list[Task]]:
    """The formats run in a random order, except in the first round of a plain case.

    A worker is replaced before a plugin sees a point twice. So that this is rare, the runs come in
    passes over the points, and each pass shows a point to the plugins only once.
    """
    passes: dict[int, list[Task]] = defaultdict(list)
    shown: Counter[str] = Counter()
    for (case, seed), group in groupby(tasks, lambda task: (task.run.case, task.run.seed)):
        one_round, number = list(group), shown[case]
        if seed is not None or one_round[0].run.scenario:
            random.Random(f"{seed} {case}").shuffle(one_round)
        for task in one_round:
            if task.formulation.defined_at:
                number = shown[case]
                shown[case] += 1
            passes[number].append(task)
    return [passes[number] for number in sorted(passes)]


def _own_digest(formulation: Formulation, plugin: Plugin) -> str:
    """Of its plugin's text and modules, and of the data that this format names."""
    data = {file.path: file.digest for file in plugin.data}
    code, own_data = ([data[path] for path in each] for each in (plugin.code, formulation.files))
    return digest_of([[plugin.digest or plugin.source], code, own_data])


def _files_digest(path: Path) -> str:
    """Of a file, or of those in a folder of answers. Empty if it cannot be read."""
    if path.is_dir():
        files = sorted([*path.glob("*.*"), *path.glob("solutions/*.*")])
        listing = [(each.name, _files_digest(each)) for each in files if each.is_file()]
        return hashlib.sha256(repr(listing).encode()).hexdigest()[:20]
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""
