"""Answers as arrays with a row for each point, in a .npz or an HDF5 file."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.common.files import PackedFile, stored_in
from meshbench.common.input_limits import MAX_ARRAY_BYTES
from meshbench.errors import InputError, brief_list, one_line
from meshbench.grid.verify.outside import RawAnswer
from meshbench.inputs.matpower.equivalent import split_rows

SUFFIXES = (".npz", ".h5", ".hdf5", ".h5.gz", ".h5.bz2")
_TIME, _CASE, _TRANSPOSED = "time_s", "case", "transposed"
_MATRICES = ("pg", "qg", "vm", "va")
_NAMES = (*_MATRICES, _TIME, _TRANSPOSED)
_CLEARLY = 5  # times as far from the demand, for a way of reading an array to be ruled out


def read_arrays(reading: Reading) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    path, points = reading.path, reading.points
    grid = points[0].grid
    sizes = {(len(each.grid.tables.gen), len(each.grid.tables.bus)) for each in points}
    if len(sizes) > 1:
        raise InputError(f"{path}: arrays answer one grid; for several, give a CSV file")
    generators = len(grid.tables.gen), grid.generators.row[grid.own_generators]
    buses = len(grid.tables.bus), grid.buses.row
    layouts = {"pg": generators, "qg": generators, "vm": buses, "va": buses}
    widths = {name: [size, len(rows)] for name, (size, rows) in layouts.items()}
    for name in ("vm", "va"):  # an exported case may have more buses, after the grid's own
        widths[name].append(len(grid.tables.bus) + len(split_rows(grid)))

    names = [point.name for point in points]
    found, *other_way = reading.in_worker(_read, path, names, _rows_by_length(reading), widths)
    if other_way:
        _refuse_a_guess(reading, found["pg"], other_way[0]["pg"])
    seconds = found.pop(_TIME, np.full(len(points), np.nan))
    for number, point in enumerate(points):
        values: dict[str, Any] = {}
        for name, array in found.items():
            size, in_service = layouts[name]
            values[name] = np.full(size, np.nan)
            values[name][slice(None) if array.shape[1] >= size else in_service] = array[
                number, :size
            ]
        yield point, RawAnswer(str(path), seconds=float(seconds[number]), **values)


def _refuse_a_guess(reading: Reading, pg: np.ndarray, transposed: np.ndarray) -> None:
    """The shapes fit both ways. The rows count as points only if they alone meet the demand."""
    demand = [each.network().buses.demand_p.sum() for each in reading.points]
    with np.errstate(all="ignore"):  # a diverged answer overflows
        by_row, by_column = (
            np.median(abs(np.nansum(each, axis=1) - demand)) for each in (pg, transposed)
        )
    if not (by_column > _CLEARLY * by_row or np.array_equal(pg, transposed, equal_nan=True)):
        raise InputError(
            f"{reading.path}: the orientation of `pg` is in doubt. Its shape fits both ways, and "
            "its rows do not clearly meet the points' demands. Julia and MATLAB store a matrix "
            "transposed. If one of them wrote it with a row for each point, add a dataset "
            f"`{_TRANSPOSED}` = 1 to the file. If h5py shows a row for each point, add "
            f"`{_TRANSPOSED}` = 0."
        )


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
    widths: dict[str, list[int]],
) -> list[dict[str, np.ndarray]]:
    """Give each array's rows that answer the points, for each way that the file can be read."""
    try:
        with ExitStack() as stack:
            if path.suffix.lower() == ".npz":
                widest = max(map(max, widths.values()))
                file = _open_npz(path, stack, 8 * min(rows_by_length) * widest)
            else:
                packed = PackedFile(path)  # its unpacked copy lasts as long as it does
                file = _open_hdf5(packed, stack)
            if "pg" not in file:
                present = brief_list(list(file)) or "nothing"
                raise InputError(f"{path}: it has no array `pg`, but {present}")
            rows_by_length = _named_rows(path, file, points) or rows_by_length
            arrays = {name: file[name] for name in _NAMES if name in file}
            ways, refusals = [], []
            for is_transposed in _orientations(path, arrays):
                try:
                    ways.append(_chosen_rows(path, arrays, is_transposed, rows_by_length, widths))
                except InputError as refusal:
                    refusals.append(refusal)
            if not ways:  # the way in which `pg` fits has more to say
                raise min(refusals, key=lambda each: "`pg`" in str(each))
            return ways
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise InputError(f"{path}: not a readable file of arrays ({one_line(error)})") from None


def _orientations(path: Path, arrays: dict[str, Any]) -> list[bool]:
    """Whether the matrices may be transposed. HDF5 does not record it, while .npz does."""
    for name, array in arrays.items():
        if array.dtype.kind not in ("biuf" if name == _TRANSPOSED else "iuf"):
            raise InputError(f"{path}: `{name}` is not an array of real numbers")
    if (stated := arrays.get(_TRANSPOSED)) is None:
        return [False] if path.suffix.lower() == ".npz" else [False, True]
    if stated.size != 1 or stated[()].item() not in (0, 1):
        raise InputError(f"{path}: `{_TRANSPOSED}` must be one number, 0 or 1")
    return [bool(stated[()].item())]


def _chosen_rows(
    path: Path,
    arrays: dict[str, Any],
    is_transposed: bool,
    rows_by_length: dict[int, list[int]],
    widths: dict[str, list[int]],
) -> dict[str, np.ndarray]:
    def check_shape(name: str, shapes: list[tuple[int, ...]], what: str) -> None:
        if (shape := arrays[name].shape) not in shapes:
            needed = " or ".join(map(str, dict.fromkeys(shapes)))
            raise InputError(f"{path}: `{name}` has the shape {shape}, but needs {needed}: {what}")

    lengths, found, step = list(rows_by_length), {}, -1 if is_transposed else 1
    of_point, of_element = ("row", "column")[::step]
    for name in (each for each in _MATRICES if each in arrays):
        shapes = [(length, width)[::step] for length in lengths for width in widths[name]]
        element = "generator" if name in ("pg", "qg") else "bus"
        check_shape(
            name, shapes, f"a {of_point} for each point and a {of_element} for each {element}"
        )
        array = arrays[name]
        lengths = [array.shape[is_transposed]]  # the others must be as long as `pg`
        rows = rows_by_length[lengths[0]]
        if is_transposed:  # h5py takes a list of columns only in rising order
            columns, order = np.unique(rows, return_inverse=True)
            found[name] = np.array(array[:, columns], float).T[order]
        else:
            found[name] = np.array([array[row] for row in rows], float)
    if (times := arrays.get(_TIME)) is not None:
        count = lengths[0]
        if times.size == 1:  # of the whole batch; MATLAB has no array without a shape
            found[_TIME] = np.full(len(rows), times[()].item() / count)
        else:
            shapes = [(count,), (count, 1), (1, count), ()]
            check_shape(_TIME, shapes, "a time for each point, or one for all together")
            found[_TIME] = np.ravel(times[()])[rows].astype(float)
    return found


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
        if name in (*_NAMES, _CASE) and size > chosen_bytes + MAX_ARRAY_BYTES:
            raise InputError(
                f"{path}: `{name}` takes {size / 2**20:.0f} MiB, far more than the chosen points "
                "need. Save only their rows, or use an HDF5 file, which is read row by row."
            )
    return stack.enter_context(np.load(path, allow_pickle=False))
