"""Join results folders. As within one folder, one name must mean one thing in all of them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from meshbench.common.columns import Run
from meshbench.common.files import read_bytes, unwritable
from meshbench.common.settings import Status
from meshbench.errors import InputError
from meshbench.results.folder.manifest import (
    MANIFEST,
    NOT_RECORDED,
    Manifest,
    invocation_of,
    rests_on,
)
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.folder.prices import PRICES, copy_prices
from meshbench.results.folder.runs_file import read_manifest, read_runs
from meshbench.results.folder.solutions import SOLUTIONS, join_tables, whole_solutions
from meshbench.results.folder.store import Store


@dataclass
class _Source:
    folder: Path
    runs: list[Run]
    manifest: Manifest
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
        self._digests = _common_meanings(self._sources)
        self._choose_runs()

    def write(self, files: OwnFiles) -> None:
        store, out = Store(files), files.folder
        store.clear(overwrite=False)
        store.manifest["digests"] = self._digests
        for source in self._sources:
            # Only the runs of one invocation are timed against each other, so each gets a number.
            numbers = {
                old: store.add_invocation(
                    source.manifest["invocations"].get(old, {}), source.manifest["local"].get(old)
                )
                for old in sorted(set(map(invocation_of, source.kept)), key=int)
            }
            for run in source.kept:
                store.runs[run.identity] = replace(run, sitting=numbers[invocation_of(run)])
            store.manifest["cases"] = source.manifest["cases"] | store.manifest["cases"]
            plugins = OwnFiles(source.folder, (), self._notify).inputs()
            files.write({name: read_bytes(source.folder / name) for name in plugins})
        keys = {each.folder: {run.run_key for run in each.kept} for each in self._sources}
        try:
            copy_prices({folder / PRICES: own for folder, own in keys.items()}, out / PRICES)
            for name in SOLUTIONS.values():
                tables = {folder / name: own for folder, own in keys.items()}
                if header := join_tables(tables, out / name):
                    store.manifest["headers"][name] = header
        except OSError as error:
            raise unwritable(Path(error.filename or out), error) from None
        store.finish()

    def _read(self, folder: Path) -> _Source:
        (runs, warnings), manifest = read_runs(folder), read_manifest(folder)
        if not runs:
            raise InputError(f"{folder}: it holds no runs")
        if "format_version" not in manifest:
            warnings.append(
                f"{folder}: it has no readable {MANIFEST}, so the solver options, seed and "
                "versions behind its runs can be neither checked nor reported"
            )
        for warning in warnings:
            self._notify(warning)
        return _Source(folder, runs, manifest, whole_solutions(folder, runs))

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
    costs_the_same = math.isclose(one.objective, other.objective, rel_tol=1e-5)
    return one.status == other.status and (one.status != Status.SOLVED or costs_the_same)


def _has_more(source: _Source, run: Run, owner: _Source, first: Run) -> bool:
    """Whether `run` would replace `first` under `--resume`. No failure is hidden by merging."""
    if run.cut_off or first.cut_off:  # it shows that a relaxation is invalid
        return not first.cut_off
    if first.status == Status.TIMEOUT:
        return not run.timeout_s <= first.timeout_s
    if not first.status == run.status == Status.SOLVED:
        return False
    return (bool(run.restored_status), run.run_key in source.with_solution) > (
        bool(first.restored_status), first.run_key in owner.with_solution,
    )  # fmt: skip


def _common_meanings(sources: list[_Source]) -> dict[str, Any]:
    """Give the `digests` of the merged folder, and refuse a name that means two things."""
    # Where a run does not record its point's data, the digests of the point's inputs must do.
    by_inputs = {run.case for each in sources for run in each.runs if not run.point_digest}
    known: dict[str, tuple[Any, _Source]] = {}
    for source in sources:
        digests, inputs = source.manifest["digests"], source.manifest["cases"]
        meanings: dict[str, Any] = {}
        for run in source.runs:
            names = rests_on(run, source.manifest)
            meanings |= {name: digests[name] for name in names if name in digests}
            data = inputs.get(run.case, NOT_RECORDED) if run.case in by_inputs else run.point_digest
            meanings[f"{run.case} (point)"] = data
        for name, meaning in meanings.items():
            first, owner = known.setdefault(name, (meaning, source))
            both = f"{owner.folder} and {source.folder}"
            if owner is not source and NOT_RECORDED in (first, meaning):
                raise InputError(f"{both} both have {name}, and one does not record what it is")
            if first != meaning:
                is_a_digest = re.fullmatch(r"(\w+:)?\w?[0-9a-f]{12,}", str(first))
                values = "" if is_a_digest else f": {first} and {meaning}"
                raise InputError(f"{both} differ in {name}{values}. Nothing was merged.")
    return {name: meaning for name, (meaning, _) in known.items() if not name.endswith("(point)")}
