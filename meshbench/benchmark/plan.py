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
from meshbench.benchmark.answers.read import (
    NO_ANSWER,
    CheckedAnswer,
    answering,
    answers_format,
    read_answers,
)
from meshbench.benchmark.answers.reading import Reading
from meshbench.benchmark.points import Grid, Point, points_of
from meshbench.benchmark.pool import LocalPool
from meshbench.benchmark.request import AUTO, STOPPING_CHECKS, Sweep, within_the_working_folder
from meshbench.benchmark.task import Task
from meshbench.common.columns import Run
from meshbench.common.settings import LIMITS, Settings
from meshbench.errors import InputError
from meshbench.formats.base import Formulation
from meshbench.formats.plugins.files import Plugin
from meshbench.formats.references.stored import NEEDS_A_SET
from meshbench.formats.selection import OF_A_DATASET, known_words, select_formulations
from meshbench.grid.build import with_limit
from meshbench.grid.fingerprint import fingerprint
from meshbench.grid.network import Network
from meshbench.inputs.catalog import CaseSource, known_cases, published_baseline
from meshbench.inputs.scenarios.sources import Source
from meshbench.opf.run import check_runnable
from meshbench.results.folder import command, manifest
from meshbench.results.folder.manifest import digest_of, first_stage, format_name
from meshbench.results.folder.runs_file import KEY_LENGTH
from meshbench.solvers.backends import outside
from meshbench.solvers.backends.options import BUILT_IN

_LONGEST_COMMAND = 400  # for it to stand in every row


class Plan:
    """It starts with the formats, so that a wrong name is refused before any case is loaded."""

    def __init__(
        self, sweep: Sweep, plugins: tuple[Plugin, ...] = (), formats: Sequence[Formulation] = ()
    ) -> None:
        """`formats` are those of the plugins."""
        self.sweep, self.plugins = sweep, plugins
        answered = list(map(answers_format, sweep.answers))
        for name in sorted(known_words(formats) & sweep.answers.keys()):
            raise InputError(f"--answers {name}: that name is taken; use one such as my-{name}")
        words = [*sweep.formats.split(","), *sweep.answers]
        if "all" in (word.strip().lower() for word in words) and sweep.is_as_its_set_was_solved:
            words.append(OF_A_DATASET.name)
        self.formulations = select_formulations(words, [*formats, *answered])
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
        self.answers: dict[str, dict[str, CheckedAnswer]] = {}  # by format, and then by point

    def variants(self, limit: str) -> list[tuple[Formulation, Settings]]:
        """Each format at each of its penalties, as it runs on a case with this kind of limit."""
        return [
            (each, each.obeyed(replace(self.sweep.settings, limit=limit, penalty=penalty)))
            for each, penalty in self.with_penalties
        ]

    def least_runs(self) -> int:
        """Count one repetition's runs before the cases are loaded, and refuse too many."""
        sweep = self.sweep
        cases = (len(sweep.gathered.cases) + len(sweep.networks)) * len(set(sweep.load_scales))
        scenarios = sweep.scenarios.least_count() if sweep.scenarios else 1
        sweep.check_size(runs := cases * scenarios * len(self.with_penalties))
        return runs

    def add_cases(
        self, pool: LocalPool, notify: Callable[[str], None], loaded: Callable[[Network], None]
    ) -> None:
        """Load the sweep's cases, and add their points."""
        for grid in [self._load(case, pool) for case in self.sweep.gathered.cases]:
            loaded(grid.network)
            self.add(grid, notify)
        for network in self.sweep.networks:
            # pandapower networks often have no name, or all the same.
            names = [network.name, *(f"{network.name}-{n}" for n in range(2, len(self.grids) + 2))]
            taken = {grid.network.name for grid in self.grids}
            limited = with_limit(network, self.sweep.limit, self.sweep.as_published)
            self.add(Grid(replace(limited, name=next(n for n in names if n not in taken))), notify)

    def _load(self, case: CaseSource, pool: LocalPool) -> Grid:
        sweep, is_known = self.sweep, known_cases().get(case.name) == case.path
        word = case.name if is_known else within_the_working_folder(str(case.path))
        flags: command.Request = {"limit": case.limit} if case.limit else {}
        if sweep.dataset:
            network, flags["dataset"] = sweep.dataset.network(sweep.objective), word
        else:
            network, flags["cases"] = pool.load(case, sweep.dc_lines, sweep.objective), [word]
        network = with_limit(network, sweep.limit or case.limit, sweep.as_published)
        return Grid(network, published_baseline(case), flags)

    def add(self, grid: Grid, notify: Callable[[str], None] = lambda text: None) -> None:
        self.grids.append(grid)
        for point in points_of(grid, self.sweep.load_scales, self.sweep.scenarios, notify):
            if self.points.setdefault(point.name, point) is not point:
                raise InputError(f"two cases are both called {point.name!r}")
        self.sweep.check_size(len(self.points) * len(self.with_penalties))

    def tasks(self, repetitions: Sequence[int]) -> list[Task]:
        """List the runs in the order of `runs.csv`.

        Repetitions go round the formats, so that a machine's slow spell hits them all.
        """
        sweep, line, tasks = self.sweep, command.command_line(self.published), []
        by_limit = {
            limit: [(each, settings, each.traits) for each, settings in self.variants(limit)]
            for limit in LIMITS
        }
        # The budget's end is one more place where the repetitions may stop.
        stopping_checks = len(STOPPING_CHECKS) + 1 if sweep.repeat == AUTO else 1
        for point in self.points.values():
            variants = by_limit[point.network.limit]
            of_point = replace(
                point.columns(self.published),
                as_published=sweep.as_published,
                timeout_s=sweep.timeout or math.nan,
                looks=stopping_checks,
                command=line if len(line) <= _LONGEST_COMMAND else "",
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
                tasks.append(self.task(point, formulation, settings, run))
        return tasks

    def task(self, point: Point, formulation: Formulation, settings: Settings, run: Run) -> Task:
        name = first_stage(formulation.name)
        answer = self.answers[name].get(point.name, NO_ANSWER) if name in self.answers else None
        return Task(
            network=point.network,
            scenario=point.scenario,
            formulation=formulation,
            settings=settings,
            plugins=self.plugins if formulation.defined_at else (),  # their data can be large
            answered=() if answer is None else (answering(name, answer),),
            timeout=self.sweep.timeout,
            keep_solution=self.sweep.keep_solutions,
            restore=self.sweep.restore,
            run=run,
        )

    def _seed(self, repetition: int) -> int | None:
        """The seed of a repetition's row order. The first keeps the file's."""
        return None if repetition == 1 else self.sweep.seed * 10**6 + repetition

    def key(self, run: Run) -> str:
        """A digest of a run's point, its format's code or answer, the settings and the versions.

        It is empty if the plan lacks the run's point or format.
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
    def request(self) -> command.Request:
        has_flags = not self.sweep.has_frames
        grids = {grid.network.name: dict(grid.flags) if has_flags else {} for grid in self.grids}
        return self.sweep.as_request() | {"grids": grids}

    @cached_property
    def published(self) -> command.Request:
        return command.published(self.request)

    @cached_property
    def cases(self) -> dict[str, str]:
        return {name: point.digest for name, point in self.points.items()}

    @cached_property
    def digests(self) -> dict[str, Any]:
        """What this command means by each name that it uses."""
        sweep = self.sweep
        digests = {format_name(each.name): manifest.BUILT_IN for each in self.formulations}
        for plugin in self.plugins:
            for each in plugin.formats:
                digests[format_name(each.name)] = _code_digest(each, plugin)
        for name, path in sweep.answers.items():
            digests[format_name(name)] = _files_digest(Path(path).expanduser())
        for grid in self.grids:
            name, settings = grid.network.name, {"limit": grid.network.limit}
            digests[manifest.grid_name(name)] = fingerprint(grid.network)
            digests |= manifest.settings_digests(self.record["settings"] | settings, name)
            if sweep.dataset:  # which is too large to read whole
                content = [sweep.dataset.count(), sweep.dataset.read([0])[0].digest()]
                digests[manifest.source_name(self.published, name)] = digest_of(content)
        if (scenarios := sweep.scenarios) and scenarios.files:
            content = [*map(_source_digest, scenarios.files), scenarios.profile]
            if scenarios.is_drawn:
                content += [scenarios.record(), sweep.seed]
            digests[manifest.source_name(self.published, "")] = digest_of(content)
        return digests

    @cached_property
    def record(self) -> dict[str, Any]:
        """What `run.json` says of this invocation."""
        sweep = self.sweep
        solvers = {each.obeyed(sweep.settings).solver or "ipopt" for each in self.formulations}
        names = sorted(solvers - BUILT_IN.keys())
        others = {command.published_text(name): outside.version(name) for name in names}
        steps = {
            each.scenario.name: each.place for each in self.points.values() if each.found.is_in_time
        }
        return {
            "request": self.published,
            **({"time_steps": steps} if steps else {}),
            "settings": {
                "objective": sweep.objective,
                "as_published": sweep.as_published,
                "solver": self.published.get("solver"),
                "solver_options": self.published.get("solver_options", {}),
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
    plans: Sequence[Plan], notify: Callable[[str], None], in_worker: Callable[..., Any]
) -> None:
    """The plans of one command share its answers, and each file is read once for all of them."""
    for name, path in plans[0].sweep.answers.items():
        points = {at: point.to_answer for plan in plans for at, point in plan.points.items()}
        reading = Reading(name, Path(path).expanduser(), list(points.values()), notify, in_worker)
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


def _code_digest(formulation: Formulation, plugin: Plugin) -> str:
    """Digest the plugin's text and modules, and the data that this format names."""
    data = {file.path: file.digest for file in plugin.data}
    code, own_data = ([data[path] for path in each] for each in (plugin.code, formulation.files))
    return digest_of([[plugin.digest or plugin.source], code, own_data])


def _source_digest(source: Source) -> str:
    return _files_digest(source.path) if source.frame is None else digest_of(source.frame_as_csv())


def _files_digest(path: Path) -> str:
    """Digest a file, or those in a folder of answers. Give nothing if it cannot be read."""
    if path.is_dir():
        files = sorted([*path.glob("*.*"), *path.glob("solutions/*.*")])
        return digest_of([(each.name, _files_digest(each)) for each in files if each.is_file()])
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    return ""
