"""Where PGLearn's scripts put a set's arrays: in one file of each kind, or in the sampler's pieces.

`exp/sampler.jl` writes the pieces, and `slurm/merge.jl` joins them and may then split the set.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.common.files import PackedFile, stored_in
from meshbench.errors import InputError, brief_list
from meshbench.inputs.datasets.base import check_shape, reading

# Each kind of arrays is at the top of its file, or in a group of this name.
INPUT, PRIMAL, META = "data", "primal", "meta"
STATUS = "termination_status"
PIECES = "res_h5"
_JOINED = {INPUT: "input.h5", PRIMAL: "ACOPF/primal.h5", META: "ACOPF/meta.h5"}
_PIECE = re.compile(r"(.*)_input_(s(-?\d{1,15})-s(-?\d{1,15})\.h5)(?:\.gz|\.bz2)?", re.ASCII)


def find_file(folder: Path, name: str) -> Path | None:
    """The file with this name, or else a compressed form, which is slower to read."""
    return next(filter(os.path.isfile, (folder / (name + s) for s in ("", ".gz", ".bz2"))), None)


def has_samples(folder: Path) -> bool:
    return bool(find_file(folder, _JOINED[INPUT])) or os.path.isdir(folder / PIECES)  # noqa: PTH112


@dataclass
class Batch:
    """Files whose arrays have a row for each of the same samples."""

    files: dict[str, PackedFile]  # by kind
    length: int = -1
    skipped: int = 0  # its first rows, if an earlier batch has these samples too

    @classmethod
    def of(cls, folder: Path, names: dict[str, str], *rows: int) -> "Batch":
        paths = {kind: find_file(folder, name) for kind, name in names.items()}
        packed = {path: PackedFile(path) for path in paths.values() if path}
        return cls({kind: packed[path] for kind, path in paths.items() if path}, *rows)

    def count_rows(self) -> int:
        with self._opened(INPUT) as arrays:
            return len(self._array(arrays, INPUT, "pd", (-1, -1)))

    def rows(self, kind: str, rows: Sequence[int], widths: dict[str, Any]) -> dict[str, np.ndarray]:
        """Read these rows of each array in `widths`. A width of None means one value a sample."""
        stretches = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
        found = {}
        with self._opened(kind) as arrays:
            for key, width in widths.items():
                shape = (self.length,) if width is None else (self.length, width)
                array = self._array(arrays, kind, key, shape)
                found[key] = np.concatenate([array[each[0] : each[-1] + 1] for each in stretches])
        return found

    @contextmanager
    def _opened(self, kind: str) -> Iterator[Any]:
        import h5py

        packed = self.files[kind]
        with reading(packed.path), h5py.File(packed.unpacked, "r") as file:
            group = stored_in(file, kind)
            yield group if isinstance(group, h5py.Group) else file

    def _array(self, arrays: Any, kind: str, key: str, shape: tuple[int, ...]) -> Any:
        array, path = stored_in(arrays, key), self.files[kind].path
        types, what = ("OS", "text") if key == STATUS else ("biuf", "numbers")
        if getattr(array, "shape", None) is None or array.dtype.kind not in types:
            raise InputError(f"{path}: it has no array of {what} called `{key}` stored in it")
        check_shape(array.shape, shape, f"{path}: `{key}`")
        return array


def batches_in(folder: Path) -> list[Batch]:
    joined = Batch.of(folder, _JOINED)
    if INPUT not in joined.files:
        return _pieces_in(folder / PIECES)
    joined.length = joined.count_rows()
    return [joined]


def _pieces_in(folder: Path) -> list[Batch]:
    """A piece's name has its range of seeds. As in a joined set, they ascend and none repeats."""
    with reading(folder):
        files = filter(os.path.isfile, folder.iterdir())
        matches = [match for file in files if (match := _PIECE.fullmatch(file.name))]
    if len(cases := sorted({match[1] for match in matches})) > 1:
        raise InputError(f"{folder}: it has pieces of several grids: {brief_list(cases)}")
    batches, reached = [], None
    for first, last, end in sorted({(int(each[3]), int(each[4]), each[2]) for each in matches}):
        skipped = 0 if reached is None else max(reached + 1 - first, 0)
        if first + skipped <= last:
            solutions = f"{cases[0]}_ACOPF_{end}"
            names = {INPUT: f"{cases[0]}_input_{end}", PRIMAL: solutions, META: solutions}
            batches.append(Batch.of(folder, names, last + 1 - first, skipped))
            reached = last
    if not batches:
        raise InputError(f"{folder}: it has no piece of PGLearn, such as CASE_input_s1-s16.h5")
    return batches
