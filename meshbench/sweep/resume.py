"""`--resume`: which stored runs still hold, and which this command would do better."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from meshbench.catalog.sources import CaseSource, known_cases
from meshbench.datasets.find import find_dataset
from meshbench.errors import InputError, brief_list
from meshbench.folder.runs_file import MANIFEST, read_runs
from meshbench.folder.store import Store
from meshbench.sweep.plan import Plan, first_stage, run_keys
from meshbench.sweep.points import Grid, points_of
from meshbench.sweep.task import Task
from meshbench.terms.columns import Run
from meshbench.terms.settings import Status

# The parts of `run.json` that have an entry for each value of a column.
_BY_COLUMN = {
    "cases": "case", "case_files": "base_case", "limits": "base_case",
    "plugins": "format", "plugin_texts": "format", "plugin_files": "format",
}  # fmt: skip


def resume(store: Store, manifest: dict[str, Any], inputs: "Inputs") -> None:
    """Runs that the command does not name stay too, if nothing behind them has changed.

    What `run.json` says of those is added to `manifest`.
    """
    (stored, warnings), earlier = read_runs(store.folder), store.manifest
    for warning in warnings:
        store.notify(warning)
    known = {part: earlier.get(part, {}) | manifest[part] for part in (*_BY_COLUMN, "versions")}
    for name in set(manifest["formats"]) - set(manifest["plugins"]):
        known["plugins"].pop(name, None)  # a plugin's format that had a built-in one's name
    answers = earlier.get("answers", {})
    known["answers"] = answers | {
        name: answers.get(name, {}) | digests for name, digests in manifest["answers"].items()
    }
    run_key, penalties = run_keys(manifest | known), {0, *manifest["penalties"]}
    runs = [run for run in stored if run.run_key == run_key(run) and run.penalty in penalties]
    outdated = inputs.outdated(runs, earlier)
    runs = [run for run in runs if not outdated & {run.case, run.format}]
    if inputs.plan.sweep.extends and len(runs) < len(stored):
        points = sorted(outdated & {run.case for run in stored})
        _refuse_another_study(store.folder, earlier, manifest, points)
    known["answer_files"] = inputs.answer_files(earlier, manifest)
    for name in set(manifest["formats"]) - set(manifest["answers"]):  # now a plugin's name
        known["answers"].pop(name, None)
        known["answer_files"].pop(name, None)
    answered = {
        name: {point for file in files for point in file["points"]}
        for name, files in known["answer_files"].items()
    }
    runs = [run for run in runs if run.case in answered.get(first_stage(run.format), [run.case])]
    kept_keys = {run.run_key for run in runs}
    lost = {first_stage(run.format) for run in stored if run.run_key not in kept_keys}
    outdated |= lost & answered.keys()
    store.go_on_from(runs, stored, _changes(earlier, manifest, outdated))

    for part, column in _BY_COLUMN.items():
        kept = {getattr(run, column) for run in runs}
        manifest[part] |= {name: value for name, value in known[part].items() if name in kept}
    for part in ("answers", "answer_files"):
        kept = {first_stage(run.format) for run in runs}
        manifest[part] |= {name: value for name, value in known[part].items() if name in kept}
    solvers = {run.format.partition("@")[2] for run in runs}
    manifest["versions"] |= {name: v for name, v in known["versions"].items() if name in solvers}
    manifest["formats"] = list(dict.fromkeys(manifest["formats"] + [run.format for run in runs]))


def _refuse_another_study(
    folder: Path, earlier: dict[str, Any], manifest: dict[str, Any], outdated_points: list[str]
) -> None:
    """Only a user's changed code or answers may set runs aside while a study is extended."""
    changed = _differing(earlier, manifest, "settings", "versions") or earlier.get("mixed")
    if changed := changed or _differing(earlier, manifest, "cases", "limits") + outdated_points:
        raise InputError(
            f"{folder}: its runs differ from this command's in {brief_list(changed)}, so they "
            "cannot be extended, and nothing was changed. For a study of its own, give "
            f"another --out to: {manifest['command']}"
        )


def _differing(earlier: dict[str, Any], manifest: dict[str, Any], *parts: str) -> list[str]:
    return [
        name
        for part in parts
        for name, value in manifest[part].items()
        if earlier.get(part, {}).get(name, value) != value
    ]


def _changes(earlier: dict[str, Any], manifest: dict[str, Any], outdated: set[str]) -> str:
    if not earlier:
        return f"there is no readable {MANIFEST}"
    changed = _differing(earlier, manifest, "settings", "versions", "cases", "limits", "plugins")
    if earlier.get("penalties") != manifest["penalties"]:
        changed.append("penalty")
    changed += sorted(outdated)
    return f"changed: {brief_list(changed)}" if changed else "their keys do not match"


def reconsider(store: Store, tasks: list[Task]) -> None:
    """Drop the stored runs that these tasks would do better, so that they run again."""
    by_key, causes = {task.run.run_key: task for task in tasks}, {}
    for run in store.runs:
        task = by_key.get(run.run_key)
        if task and (cause := _cause_to_run_again(run, task, run.run_key in store.with_solution)):
            causes[run.run_key] = cause
    for cause, count in Counter(causes.values()).items():
        store.notify(f"{count} runs {cause}")
    if causes:
        store.replace([run for run in store.runs if run.run_key not in causes])


def _cause_to_run_again(run: Run, task: Task, has_solution: bool) -> str:
    has_more_time = (task.timeout or math.inf) > run.timeout_s
    if run.status != Status.SOLVED:
        return (
            "that timed out are tried again"
            if run.status == Status.TIMEOUT and has_more_time
            else ""
        )
    if task.keep_solution and not has_solution:
        return "whose solutions were not kept are run again"
    if task.restore and not run.restored_status:
        return "whose dispatch was not restored are run again"
    if task.restore and run.restored_status == Status.TIMEOUT and has_more_time:
        return "whose restoration timed out are run again"
    return ""


@dataclass(frozen=True)
class Inputs:
    """The files behind a folder's runs."""

    plan: Plan
    folder: Path
    load: Callable[[CaseSource], Grid]

    def record(self) -> dict[str, Any]:
        """For `run.json`."""
        code = [path for plugin in self.plan.plugins for path in (plugin.path, *plugin.code)]
        points = list(self.plan.points)
        return {
            "case_files": {grid.network.name: self._case(grid) for grid in self.plan.grids},
            "plugin_files": {
                each.name: [
                    {"places": self._places(path), "digest": _digest(Path(path))}
                    for path in (*code, *each.files)
                ]
                for each in self.plan.formulations
                if each.defined_at
            },
            "answer_files": {
                name: [{"places": self._places(path), "digest": _digest(path), "points": points}]
                for name, given in self.plan.sweep.answers.items()
                for path in [Path(given).expanduser()]
            },
            "started_in": self._places(Path.cwd())[:1],
        }

    def answer_files(
        self, earlier: Mapping[str, Any], manifest: Mapping[str, Any]
    ) -> dict[str, list[dict[str, Any]]]:
        """This command's, and the unchanged earlier ones for the points that it does not answer."""
        found = {name: list(files) for name, files in manifest["answer_files"].items()}
        for name, files in earlier.get("answer_files", {}).items():
            own, read_again = found.setdefault(name, []), manifest["answers"].get(name, ())
            for file in files:
                points = [point for point in file["points"] if point not in read_again]
                if points and self._is_same(file):
                    own.append(file | {"points": points})
        return found

    def outdated(self, runs: Iterable[Run], earlier: Mapping[str, Any]) -> set[str]:
        """The points and formats that the plan lacks, and whose input is no longer as it was."""
        planned, by_grid = self.plan.manifest["cases"], dict[str, dict[str, Run]]()
        for run in runs:
            if run.case not in planned:
                by_grid.setdefault(run.base_case, {})[run.case] = run
        outdated = set()
        for name, points in by_grid.items():
            now = self._digests_now(name, list(points.values()), earlier)
            outdated |= {each for each in points if now.get(each) != earlier["cases"].get(each)}
        for name, files in earlier.get("plugin_files", {}).items():
            if name not in self.plan.manifest["plugins"] and not all(map(self._is_same, files)):
                outdated.add(name)
        return outdated

    def _digests_now(
        self, name: str, runs: list[Run], earlier: Mapping[str, Any]
    ) -> dict[str, str]:
        """Of the points that a grid has today, at the load levels of some stored runs."""
        request = self.plan.sweep.scenarios
        if request and isinstance(request.source, int):
            last = max(int(run.scenario.removeprefix("draw-")) for run in runs)
            request = replace(request, source=last)
        request = request and replace(request, only=())
        grid = next((each for each in self.plan.grids if each.network.name == name), None)
        places = earlier.get("case_files", {}).get(name)
        if not (grid or places or (request and isinstance(request.source, Path))):
            return earlier["cases"]  # a network from Python's memory, which no file can change
        with suppress(InputError):  # a file that is gone or unreadable has changed too
            if grid is None and (path := self._found(places or [])):
                grid = self.load(CaseSource(name, path))
            if grid and grid.file and request and request.dataset:
                # Only the samples of these runs are read, from the set that they came from.
                own = request.dataset if grid.file == request.dataset.path else None
                dataset = own or find_dataset(grid.file)
                names = [run.scenario for run in runs if dataset.place_of(run.scenario) is not None]
                request = replace(request, source=dataset, only=tuple(names) or ("1..1",))
            if grid:
                levels = [run.load_scale for run in runs]
                points = points_of(grid, levels, request, lambda note: None)
                return {point.name: point.digest for point in points}
        return {}

    def _case(self, grid: Grid) -> list[str]:
        name = grid.network.name
        if grid.file is None:
            return []
        return [name] if known_cases().get(name) == grid.file else self._places(grid.file)

    def _places(self, path: str | Path) -> list[str]:
        """From the results folder and from the working folder, since either may move."""
        try:
            return [os.path.relpath(path, start) for start in (self.folder, ".")]
        except ValueError:  # it is on another of Windows' drives
            return [str(Path(path).absolute())]

    def _found(self, places: list[str]) -> Path | None:
        if len(places) == 1 and places[0] in known_cases():
            return known_cases()[places[0]]
        starts = zip((self.folder, Path()), places, strict=False)
        paths = (Path(os.path.normpath(Path(start, place))) for start, place in starts)
        return next(filter(Path.exists, paths), None)

    def _is_same(self, file: Mapping[str, Any]) -> bool:
        path = self._found(file["places"])
        return path is not None and _digest(path) == file["digest"]


def _digest(path: Path) -> str:
    """Of a file, or of those in a folder of answers. Empty if it cannot be read."""
    try:
        if path.is_dir():
            files = sorted([*path.glob("*.*"), *path.glob("solutions/*.*")])
            listing = [(each.name, _digest(each)) for each in files if each.is_file()]
            return hashlib.sha256(repr(listing).encode()).hexdigest()[:20]
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    except OSError:
        return ""
