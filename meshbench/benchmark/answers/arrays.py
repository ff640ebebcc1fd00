"""Answers as arrays with a row for each point, in a .npz or an HDF5 file."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.common.files import PackedFile, stored_in
from meshbench.errors import InputError, brief_list, one_line
from meshbench.grid.verify.outside import RawAnswer

SUFFIXES = (".npz", ".h5", ".hdf5", ".h5.gz")
_TIME, _CASE = "time_s", "case"
_NAMES = ("pg", "qg", "vm", "va", _TIME)
_MOST_UNUSED_BYTES = 256 * 2**20  # of an array in a .npz file, which can only be loaded whole


def read_arrays(reading: Reading) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    path, points = reading.path, reading.points
    grid = points[0].grid
    sizes = {(len(each.grid.tables.gen), len(each.grid.tables.bus)) for each in points}
    if len(sizes) > 1:
        raise InputError(f"{path}: arrays answer one grid; for several, give a CSV file")
    generators = len(grid.tables.gen), grid.generators.row[grid.own_generators]
    buses = len(grid.tables.bus), grid.buses.row
    layouts = {"pg": generators, "qg": generators, "vm": buses, "va": buses}
    widths = {name: (size, len(rows)) for name, (size, rows) in layouts.items()}

    names = [point.name for point in points]
    found = reading.in_worker(_read, path, names, _rows_by_length(reading), widths)
    seconds = found.pop(_TIME, np.full(len(points), np.nan))
    for number, point in enumerate(points):
        values: dict[str, Any] = {}
        for name, array in found.items():
            size, in_service = layouts[name]
            values[name] = np.full(size, np.nan)
            values[name][slice(None) if array.shape[1] == size else in_service] = array[number]
        yield point, RawAnswer(str(path), seconds=float(seconds[number]), **values)


def _rows_by_length(reading: Reading) -> dict[int, list[int]]:
    """A file has a row for each chosen point, or for each that `--scenario` chooses from."""
    starts, total = dict[str, int](), 0
    for each in reading.points:
        if each.grid.name not in starts:
            starts[each.grid.name], total = total, total + each.places
    among_all = [starts[each.grid.name] + each.place for each in reading.points]
    return {len(among_all): list(range(len(among_all)))} | {total: among_all}


def _read(
    path: Path,
    points: list[str],
    rows_by_length: dict[int, list[int]],
    widths: dict[str, tuple[int, int]],
) -> dict[str, np.ndarray]:
    """Give the rows of each array that answer the points."""
    try:
        with ExitStack() as stack:
            if path.suffix.lower() == ".npz":
                widest = max(size for size, _ in widths.values())
                file = _open_npz(path, stack, 8 * min(rows_by_length) * widest)
            else:
                packed = PackedFile(path)  # its unpacked copy lasts as long as it does
                file = _open_hdf5(packed, stack)
            if "pg" not in file:
                present = brief_list(list(file)) or "nothing"
                raise InputError(f"{path}: it has no array `pg`, but {present}")
            rows_by_length = _named_rows(path, file, points) or rows_by_length
            lengths, found = list(rows_by_length), {}
            for name in (each for each in _NAMES if each in file):
                _check_shape(path, name, array := file[name], lengths, widths)
                if name == "pg":  # the others must be as long
                    lengths, rows = [len(array)], rows_by_length[len(array)]
                if array.shape:
                    found[name] = np.array([array[row] for row in rows], float)
                else:  # the time of the whole batch
                    found[name] = np.full(len(rows), float(array[()]) / lengths[0])
            return found
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise InputError(f"{path}: not a readable file of arrays ({one_line(error)})") from None


def _named_rows(path: Path, file: Mapping[str, Any], points: list[str]) -> dict[int, list[int]]:
    """If the file names its rows' points, those names decide, in whatever order they stand."""
    try:
        names = file[_CASE]
    except (KeyError, ValueError):  # there are no names, or they are pickled
        return {}
    if names.dtype.kind != "U" or names.ndim != 1:
        return {}
    rows = {name: row for row, name in enumerate(names.tolist())}
    if len(rows) < len(names):
        raise InputError(f"{path}: its array `{_CASE}` names a point twice")
    if lacking := [point for point in points if point not in rows]:
        raise InputError(
            f"{path}: its array `{_CASE}` has {brief_list(list(rows))}, but not "
            f"{brief_list(lacking)}; give the flags of the points that it answers"
        )
    return {len(names): [rows[point] for point in points]}


def _check_shape(
    path: Path, name: str, array: Any, lengths: list[int], widths: dict[str, tuple[int, int]]
) -> None:
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: `{name}` is not an array of real numbers")
    if name == _TIME:
        shapes, what = [(lengths[0],), ()], "a time for each row, or one for all together"
    else:
        shapes = [(length, width) for length in lengths for width in dict.fromkeys(widths[name])]
        element = "generator" if name in ("pg", "qg") else "bus"
        what = f"a row for each point and a column for each {element}"
    if array.shape not in shapes:
        raise InputError(
            f"{path}: `{name}` has the shape {array.shape}, but needs "
            f"{' or '.join(map(str, shapes))}: {what}"
        )


def _open_hdf5(packed: PackedFile, stack: ExitStack) -> Mapping[str, Any]:
    """Its arrays are read row by row, so memory does not grow with the file."""
    import h5py

    path, file = packed.path, stack.enter_context(h5py.File(packed.unpacked, "r"))
    for name in set(file) & set(_NAMES):
        if not isinstance(stored_in(file, name), h5py.Dataset):
            raise InputError(f"{path}: `{name}` is not an array that is stored in this file")
    return {name: file[name] if name in _NAMES else None for name in file if name != _CASE}


def _open_npz(path: Path, stack: ExitStack, chosen_bytes: int) -> Mapping[str, Any]:
    """A small archive can hold a huge array, so each size is checked before any is loaded."""
    for member in stack.enter_context(zipfile.ZipFile(path)).infolist():
        name, size = member.filename.removesuffix(".npy"), member.file_size
        if name in (*_NAMES, _CASE) and size > chosen_bytes + _MOST_UNUSED_BYTES:
            raise InputError(
                f"{path}: `{name}` takes {size / 2**20:.0f} MiB, far more than the chosen points "
                "need. Save only their rows, or use an HDF5 file, which is read row by row."
            )
    return stack.enter_context(np.load(path, allow_pickle=False))
