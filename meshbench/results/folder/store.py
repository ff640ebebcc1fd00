"""The stored runs of a results folder. Each is on disk as soon as it ends.

A kill must leave a folder that can be read and resumed. So a run leaves `runs.csv` before
`run.json` forgets it, and enters only once `run.json` and the solutions have all that it needs.
"""

import math
import os
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.common.columns import Run
from meshbench.common.files import read_bytes, unwritable, write_atomically
from meshbench.errors import InputError, brief_list
from meshbench.results.folder.command import Request
from meshbench.results.folder.manifest import empty_manifest, invocation_of, write_manifest
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.folder.prices import PRICES, encode_prices, with_price_errors
from meshbench.results.folder.runs_file import RUNS, encode_runs, read_manifest
from meshbench.results.folder.solutions import SOLUTIONS, keep_only, whole_solutions, widen

_SYNC_SECONDS = 1.0


class Store:
    def __init__(self, files: OwnFiles) -> None:
        self.files, self.folder, self.notify = files, files.folder, files.notify
        self.runs: dict[tuple, Run] = {}  # by identity
        self.with_solution: set[str] = set()  # the keys of the runs that have one
        self.manifest = read_manifest(self.folder)
        self._synced: dict[str, float] = {}

    def refuse_to_delete(self, inputs: list[Path]) -> None:
        """Raise if clearing the folder would delete what a command has read."""
        doomed = {(self.folder / name).resolve() for name in self.files.inputs()}
        for name in self.files.present(*SOLUTIONS.values()):
            path = (self.folder / name).resolve()
            doomed |= {path, *path.parents[:2]}  # `--answers` also finds a table from its folders
        for each in inputs:
            if each.resolve() in doomed:
                raise InputError(
                    f"{each}: --overwrite would delete this input; choose another --out"
                )

    def clear(self, overwrite: bool) -> None:
        if overwrite:
            self._keep_edited(self._edited_solutions())
        elif archive := self.files.set_aside():
            self.notify(f"the earlier results are kept in {archive}")
        self.files.remove(PRICES, *SOLUTIONS.values(), *self.files.inputs())
        self._save_runs([])
        self.manifest = empty_manifest()

    def go_on_from(self, kept: list[Run], stored: list[Run], changed: list[str]) -> None:
        """Keep some of the stored runs. `changed` names what the others rest on."""
        edited = self._edited_solutions()
        if len(kept) < len(stored):
            self.notify(
                f"{len(stored) - len(kept)} of {len(stored)} stored runs are not reused (changed: "
                f"{brief_list(changed)}); they are kept in {self.files.set_aside()}"
            )
        else:
            self._keep_edited(edited if self._is_as_written(stored) else [RUNS, *edited])
        # The report is about to be outdated. If one table of the solutions is edited, all go.
        self.files.remove(*(SOLUTIONS.values() if edited else ()))
        self._save_runs(kept)
        self.with_solution = whole_solutions(self.folder, kept)
        for name in self.files.present(*SOLUTIONS.values()):
            keep_only(self.folder / name, self.with_solution)
        self._forget_all_but(kept)

    def _forget_all_but(self, runs: list[Run]) -> None:
        """An invocation is part of the study on those grids on which it still has runs."""
        manifest, grids = self.manifest, dict[str, set[str]]()
        for run in runs:
            grids.setdefault(invocation_of(run), set()).add(run.base_case)
        records, local = manifest["invocations"], manifest["local"]
        manifest["invocations"] = {n: records.get(n, {}) for n in sorted(grids, key=int)}
        manifest["local"] = {number: local[number] for number in grids if number in local}
        for number, record in manifest["invocations"].items():
            for request in filter(None, [record.get("request"), local.get(number)]):
                own = request["grids"].items()
                request["grids"] = {name: flags for name, flags in own if name in grids[number]}
        cases = manifest["cases"]
        manifest["cases"] = {run.case: cases[run.case] for run in runs if run.case in cases}

    def add_invocation(self, record: Mapping[str, Any], request: Request | None) -> int:
        """Record an invocation, and give its number. `request` has whole paths."""
        number = 1 + max(map(int, self.manifest["invocations"]), default=0)
        self.manifest["invocations"][str(number)] = record
        if request:
            self.manifest["local"][str(number)] = request
        return number

    def save_manifest(self, counted: Collection[str] = ()) -> None:
        write_manifest(self.folder, self.manifest, counted or self.manifest["invocations"])

    def add(
        self, run: Run, prices: np.ndarray | None, solution: Mapping[str, tuple[str, str]]
    ) -> None:
        """A stored run with the same key stays in the file, above its successor, until the end."""
        if prices is not None:
            self._append(PRICES, encode_prices(run.run_key, prices))
        if solution and run.run_key not in self.with_solution:
            for name in sorted(solution, key=lambda name: name == SOLUTIONS["buses"]):
                header, lines = solution[name]
                if not self.files.present(name):
                    self.manifest["headers"][name] = header
                    self.save_manifest()
                    (self.folder / name).parent.mkdir(exist_ok=True)
                    write_atomically(self.folder / name, header)
                elif header != self.manifest["headers"][name]:
                    widen(self.folder / name, header)
                    self.manifest["headers"][name] = header
                    self.save_manifest()
                self._append(name, lines)
            self.with_solution.add(run.run_key)
        self._append(RUNS, encode_runs([run], header=False))
        self.runs[run.identity] = run

    def finish(self, keys: Collection[str] = ()) -> None:
        """Put the points and runs in the keys' order, after others, and add the price errors."""
        order = {key: position for position, key in enumerate(keys)}
        runs = sorted(self.runs.values(), key=lambda run: order.get(run.run_key, -1))
        # A point's runs stay together, as `arrays` gives the points in this file's order.
        places: dict[str, int] = {}
        for run in runs:
            if run.run_key in order:
                places.setdefault(run.case, len(places))
        runs.sort(key=lambda run: places.get(run.case, -1))
        self.save_manifest(set(map(invocation_of, runs)))
        self._save_runs(with_price_errors(runs, self.folder / PRICES))

    def _save_runs(self, runs: list[Run]) -> None:
        self.runs = {run.identity: run for run in runs}
        write_atomically(self.folder / RUNS, encode_runs(runs, header=True))

    def _is_as_written(self, runs: list[Run]) -> bool:
        """A killed command may also have left half a row, or rows that have a successor."""
        ours = encode_runs(runs, header=True).encode(errors="replace").split(b"\n")[:-1]
        found = read_bytes(self.folder / RUNS).split(b"\n")
        return found[0] == ours[0] and set(ours) <= set(found)

    def _edited_solutions(self) -> list[str]:
        edited = []
        for name in self.files.present(*SOLUTIONS.values()):
            with (self.folder / name).open("rb") as file:
                if file.readline() != self.manifest["headers"].get(name, "").encode():
                    edited.append(name)
        return edited

    def _keep_edited(self, names: list[str]) -> None:
        if names:
            archive = self.files.copy_to_earlier(self.files.present(RUNS, *SOLUTIONS.values()))
            self.notify(
                f"{brief_list(names)}: edited by hand, or from an older release. meshbench writes "
                f"only its own columns, so that version is kept in {archive}"
            )

    def _append(self, name: str, text: str) -> None:
        path, size = self.folder / name, None
        try:
            with path.open("ab") as file:
                size = file.tell()
                file.write(text.encode(errors="replace"))
                file.flush()
                # What is flushed outlives this process. Only a power cut needs the slower step.
                if time.monotonic() > self._synced.get(name, -math.inf) + _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    self._synced[name] = time.monotonic()
        except OSError as error:
            with suppress(OSError, TypeError):
                os.truncate(path, size)  # type: ignore[arg-type]
            raise InputError(
                f"{unwritable(path, error)}. The {len(self.runs)} runs stored so far are whole; "
                "--resume goes on from them."
            ) from None
