"""A sweep's runs, and the record of everything that decides their results."""

import hashlib
import json
import math
import os
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, product
from pathlib import Path
from typing import Any

from meshbench.answers.method import NO_ANSWER, Given, answering, answers_format
from meshbench.answers.question import Reading
from meshbench.answers.read import read_answers
from meshbench.errors import InputError
from meshbench.folder.runs_file import FORMAT_VERSION, KEY_LENGTH
from meshbench.formulations.base import Formulation
from meshbench.formulations.own.plugins import Plugin
from meshbench.formulations.references.stored import NEEDS_A_SET
from meshbench.formulations.registry import OF_A_DATASET
from meshbench.formulations.selection import known_words, select_formulations
from meshbench.single_run.run import check_runnable
from meshbench.solvers.backends import outside
from meshbench.solvers.backends.options import BUILT_IN
from meshbench.sweep import machine
from meshbench.sweep.points import Grid, Point, points_of
from meshbench.sweep.request import AUTO, DEFAULT_BUDGET_S, LOOKS, Sweep
from meshbench.sweep.task import Task
from meshbench.terms.columns import Run
from meshbench.terms.settings import LIMITS, Settings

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
        self.grids: list[Grid] = []
        self.points: dict[str, Point] = {}
        self.answers: dict[str, dict[str, Given]] = {}  # by format, and then by point

    def variants(self, limit: str) -> list[tuple[Formulation, Settings]]:
        """Each format at each of its penalties, as it runs on a case with this kind of limit."""
        return [
            (each, each.obeyed(replace(self.sweep.settings, limit=limit, penalty=penalty)))
            for each, penalty in self.with_penalties
        ]

    def least_runs(self, cases: int) -> int:
        """Of one repetition, as far as that is known before the cases are loaded."""
        scenarios = self.sweep.scenarios.least_count() if self.sweep.scenarios else 1
        return cases * len(set(self.sweep.load_scales)) * scenarios * len(self.with_penalties)

    def add(self, grid: Grid, notify: Callable[[str], None] = lambda text: None) -> None:
        self.grids.append(grid)
        for point in points_of(grid, self.sweep.load_scales, self.sweep.scenarios, notify):
            if self.points.setdefault(point.name, point) is not point:
                raise InputError(f"two cases are both called {point.name!r}")
        self.sweep.check_size(len(self.points) * len(self.with_penalties))

    def read_answers(self, notify: Callable[[str], None], apart: Callable[..., Any]) -> None:
        """Once all grids are added."""
        questions = [point.question for point in self.points.values()] if self.sweep.answers else []
        for name, path in self.sweep.answers.items():
            reading = Reading(name, Path(path).expanduser(), questions, notify, apart)
            self.answers[name] = read_answers(reading)

    def _answered(self, formulation: Formulation, point: Point) -> tuple[Formulation, ...]:
        if (name := first_stage(formulation.name)) not in self.answers:
            return ()
        return (answering(name, self.answers[name].get(point.name, NO_ANSWER)),)

    def tasks(self, repetitions: Sequence[int], command: str = "") -> list[Task]:
        """In the order of `runs.csv`. Repetitions go round the formats, so slow spells hit all."""
        sweep, run_key, tasks = self.sweep, run_keys(self.manifest), []
        by_limit = {
            limit: [(each, settings, each.traits) for each, settings in self.variants(limit)]
            for limit in LIMITS
        }
        for point in self.points.values():
            variants = by_limit[point.network.limit]
            of_point = replace(
                point.columns(),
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
                    seed=None if repetition == 1 else sweep.seed * 10**6 + repetition,
                    penalty=settings.penalty,
                    limit=settings.limit,
                    **traits,
                )
                run = replace(run, run_key=run_key(run))
                # Only a user's format needs the plugins, whose data can be large.
                plugins = self.plugins if formulation.defined_at else ()
                details = sweep.timeout, run, sweep.keep_solutions, sweep.restore, point.scenario
                answered = self._answered(formulation, point)
                task = Task(point.network, formulation, settings, plugins, *details, answered)
                tasks.append(task)
        return tasks

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """For `run.json`, once all grids are added."""
        sweep, settings = self.sweep, self.sweep.settings
        solvers = {each.obeyed(settings).solver or "ipopt" for each in self.formulations}
        others = sorted(solvers - BUILT_IN.keys())
        own = [formulation for formulation in self.formulations if formulation.defined_at]
        return {
            "format_version": FORMAT_VERSION,
            "settings": {
                "objective": sweep.objective,
                "as_published": settings.as_published,
                "solver": settings.solver,
                "solver_options": dict(settings.solver_options),
                "seed": sweep.seed,
                "scenarios": sweep.scenarios and sweep.scenarios.record(),
                "threads": 1,
                "start": "flat voltages, angles that follow the shifts, generation near mid-range",
                "default_solver_options": {
                    name: {"tuned": dict(solver.TUNED_OPTIONS), "retry": dict(solver.SAFE_OPTIONS)}
                    for name, solver in BUILT_IN.items()
                },
            },
            "formats": [each.name for each in self.formulations],
            "penalties": list(sweep.penalties),
            "load_scales": list(sweep.load_scales),
            "repeat": sweep.repeat if sweep.repeat == AUTO else int(sweep.repeat),
            "budget_s": sweep.budget or DEFAULT_BUDGET_S if sweep.repeat == AUTO else None,
            "timeout_s": sweep.timeout,
            "cases": {name: point.digest for name, point in self.points.items()},
            "limits": {grid.network.name: grid.network.limit for grid in self.grids},
            "plugins": {each.name: _own_digest(each, self.plugins) for each in own},
            "plugin_texts": {
                each.name: [plugin.kept_as for plugin in self.plugins] for each in own
            },
            "repository": machine.repository(),
            "answers": {
                name: {point: given.get(point, NO_ANSWER).digest for point in self.points}
                for name, given in self.answers.items()
            },
            "cpu": machine.cpu_name(),
            "cores": os.cpu_count(),
            "versions": machine.versions() | {name: outside.version(name) for name in others},
        }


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


def run_keys(manifest: Mapping[str, Any]) -> Callable[[Run], str]:
    """A row's key is equal only for the same case content, format, settings and versions."""
    versions = manifest["versions"]
    shared = _digest([manifest["settings"], [versions.get(name) for name in machine.versions()]])

    def key(run: Run) -> str:
        answer = manifest["answers"].get(first_stage(run.format), {}).get(run.case)
        own = manifest["cases"].get(run.case), manifest["plugins"].get(run.format), answer
        solver = versions.get(run.format.partition("@")[2] or manifest["settings"]["solver"])
        digest = _digest([run.identity, manifest["limits"].get(run.base_case), own, solver, shared])
        return f"k{digest}"[:KEY_LENGTH]  # a letter makes it text in a spreadsheet too

    return key


def first_stage(format: str) -> str:
    """Answers may also start an exact format, as in ridge+exact-1."""
    return format.partition("+")[0]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def _own_digest(formulation: Formulation, plugins: Sequence[Plugin]) -> str:
    """Of all plugins' texts and modules, and of the data that this format names."""
    data = {file.path: file.digest for plugin in plugins for file in plugin.data}
    sources = [plugin.source for plugin in plugins]
    code = [data[path] for plugin in plugins for path in plugin.code]
    return _digest([sources, code, [data[path] for path in formulation.files]])
