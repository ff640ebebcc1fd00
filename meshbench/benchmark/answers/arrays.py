"""Answers as arrays with a row for each point, in a .npz or an HDF5 file."""

import gzip
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from meshbench.benchmark.answers.question import Question, Reading, Stated
from meshbench.common.files import stored_in
from meshbench.errors import InputError, brief_list, one_line

SUFFIXES = (".npz", ".h5", ".hdf5", ".h5.gz")
_TIME, _CASE = "time_s", "case"
_NAMES = ("pg", "qg", "vm", "va", _TIME, _CASE)


def read_arrays(reading: Reading) -> Iterator[tuple[Question, Stated]]:
    path, questions = reading.path, reading.questions
    level = questions[0].level
    sizes = {(len(each.level.tables.gen), len(each.level.tables.bus)) for each in questions}
    if len(sizes) > 1:
        raise InputError(f"{path}: arrays answer one grid; for several, give a CSV file")
    generators = len(level.tables.gen), level.generators.row[level.own_generators]
    buses = len(level.tables.bus), level.buses.row
    layouts = {"pg": generators, "qg": generators, "vm": buses, "va": buses}
    widths = {name: (size, len(rows)) for name, (size, rows) in layouts.items()}

    found = reading.apart(_read, path, _rows_by_length(reading), widths)
    for row_name, question in zip(found.pop(_CASE, ()), questions, strict=False):
        if row_name != question.name:
            raise InputError(
                f"{path}: its array `{_CASE}` has {row_name} in the row that would answer "
                f"{question.name}; give the flags of the points that it answers, in their order"
            )
    seconds = found.pop(_TIME, np.full(len(questions), math.nan))
    for number, question in enumerate(questions):
        values: dict[str, Any] = {}
        for name, array in found.items():
            size, in_service = layouts[name]
            values[name] = np.full(size, np.nan)
            values[name][slice(None) if array.shape[1] == size else in_service] = array[number]
        yield question, Stated(str(path), seconds=float(seconds[number]), **values)


def _rows_by_length(reading: Reading) -> dict[int, list[int]]:
    """A file has a row for each chosen point, or for each that `--scenario` chooses from."""
    starts, total = dict[str, int](), 0
    for each in reading.questions:
        if each.level.name not in starts:
            starts[each.level.name], total = total, total + each.places
    among_all = [starts[each.level.name] + each.place for each in reading.questions]
    return {len(among_all): list(range(len(among_all)))} | {total: among_all}


def _read(
    path: Path, rows_by_length: dict[int, list[int]], widths: dict[str, tuple[int, int]]
) -> dict[str, np.ndarray]:
    """Only the rows that are asked for, so that memory does not grow with the file."""
    try:
        with ExitStack() as stack:
            arrays = (_open_npz if path.suffix.lower() == ".npz" else _open_hdf5)(path, stack)
            names = arrays.pop(_CASE, None)
            length = _checked_length(path, arrays, list(rows_by_length), widths)
            rows, found = rows_by_length[length], {}
            for name, array in arrays.items():
                if array.shape:
                    found[name] = np.array([array[row] for row in rows], float)
                else:  # the time of the whole batch
                    found[name] = np.full(len(rows), float(array[()]) / length)
            if names is not None and names.dtype.kind == "U" and names.shape == (length,):
                found[_CASE] = np.array([names[row] for row in rows])
            return found
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise InputError(f"{path}: not a readable file of arrays ({one_line(error)})") from None


def _checked_length(
    path: Path, arrays: dict[str, Any], lengths: list[int], widths: dict[str, tuple[int, int]]
) -> int:
    length = int(arrays["pg"].shape[0]) if arrays["pg"].shape else 0
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path}: `{name}` is not an array of real numbers")
        counts = [length] if length in lengths else lengths
        if name == _TIME:
            shapes, what = [(length,), ()], "a time for each row, or one for all together"
        else:
            shapes = [(count, width) for count in counts for width in dict.fromkeys(widths[name])]
            element = "generator" if name in ("pg", "qg") else "bus"
            what = f"a row for each point and a column for each {element}"
        if array.shape not in shapes:
            raise InputError(
                f"{path}: `{name}` has the shape {array.shape}, but needs "
                f"{' or '.join(map(str, shapes))}: {what}"
            )
    return length


def _wanted(path: Path, names: list[str]) -> list[str]:
    if "pg" not in names:
        raise InputError(f"{path}: it has no array `pg`, but {brief_list(names) or 'nothing'}")
    return [name for name in _NAMES if name in names]


def _open_hdf5(path: Path, stack: ExitStack) -> dict[str, Any]:
    import h5py

    source: Path | IO[bytes] = path
    if path.suffix.lower() == ".gz":
        source = unpacked = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with gzip.open(path) as packed:
            shutil.copyfileobj(packed, unpacked)
    file = stack.enter_context(h5py.File(source, "r"))
    names = _wanted(path, [name for name in file if name != _CASE])
    for name in names:
        if not isinstance(stored_in(file, name), h5py.Dataset):
            raise InputError(f"{path}: `{name}` is not an array that is stored in this file")
    return {name: file[name] for name in names}


def _open_npz(path: Path, stack: ExitStack) -> dict[str, Any]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    names = _wanted(path, [name.removesuffix(".npy") for name in archive.namelist()])
    return {name: _Npy(stack.enter_context(archive.open(f"{name}.npy"))) for name in names}


class _Npy:
    """One array of a .npz file, read row by row. NumPy's own reader would load all of it."""

    def __init__(self, file: IO[bytes]) -> None:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        self.shape, self._by_column, self.dtype = read_header(file)
        self._file, self._start = file, file.tell()
        self._whole: np.ndarray | None = None

    def __getitem__(self, row: Any) -> Any:
        if self._by_column or not self.shape:
            if self._whole is None:
                self._whole = self._values(0, self.shape)
            return self._whole[row]
        return self._values(row, self.shape[1:])

    def _values(self, block: int, shape: tuple[int, ...]) -> np.ndarray:
        size = math.prod(shape) * self.dtype.itemsize
        self._file.seek(self._start + block * size)
        return np.frombuffer(self._file.read(size), self.dtype).reshape(shape, order="F")
