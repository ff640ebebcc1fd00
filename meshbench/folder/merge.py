"""Join results folders. One name must mean one thing in all of them."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from meshbench.errors import InputError
from meshbench.folder.merged_manifest import merged_manifest, settings_by_sitting
from meshbench.folder.ownership import OwnFiles
from meshbench.folder.prices import PRICES, copy_prices
from meshbench.folder.runs_file import MANIFEST, read_manifest, read_runs
from meshbench.folder.solutions import SOLUTIONS, join_tables, keys_in
from meshbench.folder.store import Store
from meshbench.system.files import read_bytes, unwritable, write_atomically
from meshbench.terms.columns import Run
from meshbench.terms.settings import Status
from meshbench.terms.traits import Kind

Fact = tuple[str, str, Any]  # a name, an aspect of what it names, and the value

_DATA = "grid or demand, as with another seed or case file"
_CODE, _ANSWER = "code or data files", "answer"


@dataclass
class _Source:
    folder: Path
    runs: list[Run]
    manifest: dict[str, Any]
    with_solution: set[str]
    kept: list[Run] = field(default_factory=list)


class Merger:
    """It reads and checks all folders when it is made, so that a refusal writes nothing."""

    def __init__(self, folders: Sequence[Path], out: Path, notify: Callable[[str], None]) -> None:
        self._notify = notify
        for folder in folders:
            if out.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{out}: merging leaves {folder} as it is; choose another --out")
        distinct = {folder.resolve(): folder for folder in folders}
        self._sources = [self._read(folder) for folder in distinct.values()]
        _refuse_conflicts(self._sources)
        self._choose_runs()

    def write(self, files: OwnFiles) -> None:
        store, out, runs, numbered = Store(files, self._notify), files.folder, list[Run](), []
        last = 0
        for source in self._sources:
            # Only the runs of one sitting are timed against each other, so no two share a number.
            sittings = sorted({run.sitting or 0 for run in source.kept})
            numbers = {old: new for new, old in enumerate(sittings, start=last + 1)}
            runs += [replace(run, sitting=numbers[run.sitting or 0]) for run in source.kept]
            numbered.append((source.folder, source.manifest, numbers))
            last += len(numbers)
        manifest = merged_manifest(numbered, runs, out)
        keys = {each.folder: {run.run_key for run in each.kept} for each in self._sources}
        try:
            store.clear(overwrite=False)
            store.replace(runs)
            copy_prices({folder / PRICES: own for folder, own in keys.items()}, out / PRICES)
            for name in SOLUTIONS.values():
                tables = {folder / name: own for folder, own in keys.items()}
                if header := join_tables(tables, out / name):
                    manifest["headers"][name] = header
        except OSError as error:
            raise unwritable(Path(error.filename or out), error) from None
        write_atomically(out / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        for source in self._sources:
            plugins = OwnFiles(source.folder, (), self._notify).inputs()
            files.write({name: read_bytes(source.folder / name) for name in plugins})
        store.finish([run.run_key for run in runs])

    def _read(self, folder: Path) -> _Source:
        runs, warnings = read_runs(folder)
        for warning in warnings:
            self._notify(warning)
        if not runs:
            raise InputError(f"{folder}: it holds no runs")
        keys = [keys_in(folder / name) for name in SOLUTIONS.values()]
        return _Source(folder, runs, read_manifest(folder), set().union(*keys))

    def _choose_runs(self) -> None:
        """Of a run that several folders have, the first counts, unless a later one has more."""
        chosen, differing = dict[Any, tuple[_Source, Run]](), 0
        for source in self._sources:
            for run in source.runs:
                owner, first = chosen.setdefault(run.identity, (source, run))
                if first is not run:
                    differing += not _is_the_same_result(first, run)
                    if _has_more(source, run, owner, first):
                        chosen[run.identity] = source, run
        for source, run in chosen.values():
            source.kept.append(run)
        if repeated := sum(len(each.runs) for each in self._sources) - len(chosen):
            others = f"; {differing} of them had another status or cost" if differing else ""
            self._notify(f"{repeated} runs repeat one of another folder, and are left out{others}")


def _is_the_same_result(one: Run, other: Run) -> bool:
    is_as_dear = math.isclose(one.objective, other.objective, rel_tol=1e-5)
    return one.status == other.status and (one.status != Status.SOLVED or is_as_dear)


def _has_more(source: _Source, run: Run, owner: _Source, first: Run) -> bool:
    """As under `--resume`. A failure is not replaced, or merging would hide it."""
    if first.status == Status.TIMEOUT:
        return not run.timeout_s <= first.timeout_s
    if not first.status == run.status == Status.SOLVED:
        return False
    return (bool(run.restored_status), run.run_key in source.with_solution) > (
        bool(first.restored_status), first.run_key in owner.with_solution,
    )  # fmt: skip


def _refuse_conflicts(sources: list[_Source]) -> None:
    # Folders before version 4 have only a digest of each point's inputs.
    by_inputs = {run.case for each in sources for run in each.runs if not run.point_digest}
    known: dict[tuple[str, str], tuple[Any, _Source]] = {}
    for source in sources:
        for name, aspect, value in _facts(source, by_inputs):
            first, owner = known.setdefault((name, aspect), (value, source))
            if owner is source:
                continue
            both = f"{name}: {owner.folder} and {source.folder}"
            if aspect == _DATA and not (first and value):
                raise InputError(f"{both} both have it, and one does not record its data")
            if first != value:
                values = "" if aspect in (_DATA, _CODE, _ANSWER) else f" ({first} and {value})"
                raise InputError(f"{both} differ in its {aspect}{values}, so nothing was merged")


def _facts(source: _Source, by_inputs: set[str]) -> Iterator[Fact]:
    manifest, settings = source.manifest, settings_by_sitting(source.manifest)
    for run in source.runs:
        point, format = f"the point {run.case}", f"the format {run.format}"
        own, inputs = settings(run.sitting), manifest.get("cases", {}).get(run.case)
        yield "the study", "objective", run.minimises
        yield point, _DATA, inputs if run.case in by_inputs else run.point_digest
        if limit := manifest.get("limits", {}).get(run.base_case) or own.get("limit"):
            yield point, "limit", limit
        elif run.kind != Kind.REFERENCE:  # a reference may take another kind
            yield point, "limit", run.limit
        yield point, "as_published", bool(run.as_published)
        for name in ("solver", "solver_options"):
            if name in own:
                yield point, name, own[name] or "the default"
        yield format, "origin", "--answers" if run.self_reported else run.family
        if code := manifest.get("plugins", {}).get(run.format):
            yield format, _CODE, code
        if answer := manifest.get("answers", {}).get(run.format, {}).get(run.case):
            yield f"{format} on {point}", _ANSWER, answer
