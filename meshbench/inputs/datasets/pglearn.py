"""A split of PGLearn: a grid in JSON, and HDF5 arrays with a row for each sample."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.common.files import MAX_FILE_BYTES, PackedFile, stored_in
from meshbench.common.settings import Status
from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Gen
from meshbench.grid.tables import CaseTables
from meshbench.inputs.datasets.base import (
    NO_LABEL,
    Dataset,
    Fields,
    GridArrays,
    Label,
    Sample,
    at_buses,
    check_shape,
    in_mva,
    reading,
)

INPUT, _CASE = "input.h5", "case.json"
_PRIMAL, _META = "ACOPF/primal.h5", "ACOPF/meta.h5"
_STATUSES = {
    **dict.fromkeys(("OPTIMAL", "LOCALLY_SOLVED", "ALMOST_LOCALLY_SOLVED"), Status.SOLVED),
    **dict.fromkeys(("INFEASIBLE", "LOCALLY_INFEASIBLE"), Status.INFEASIBLE),
}
_TEXT = "termination_status"
_MAX_CASE_BYTES = 4 * MAX_FILE_BYTES  # the grid's file has solutions too
_DIGITS = 13  # a ratio that is worked out from admittances is exact to these


def find_file(folder: Path, name: str) -> Path | None:
    """The file with this name, or else its compressed form, which is slower to read."""
    return next(filter(os.path.isfile, (folder / name, folder / f"{name}.gz")), None)


class PGLearn(Dataset):
    layout = "PGLearn"

    def _name(self, whole_path: Path) -> str:
        return f"{whole_path.parent.name}-{whole_path.name}"

    def count(self) -> int:
        return self._count

    def name_at(self, place: int) -> str:
        return f"sample-{place + 1}"

    def place_of(self, name: str) -> int | None:
        match = re.fullmatch(r"sample-([1-9][0-9]{0,11})", name)
        return int(match[1]) - 1 if match and int(match[1]) <= self._count else None

    def tables(self) -> CaseTables:
        return self._grid[0]

    def read(self, places: Sequence[int]) -> list[Sample]:
        (tables, load_bus), samples = self._grid, []
        widths = {"pd": len(load_bus), "qd": len(load_bus)}
        widths |= {"branch_status": len(tables.branch), "gen_status": len(tables.gen)}
        given = self._rows(INPUT, places, widths)
        for row, (place, label) in enumerate(zip(places, self._labels(places), strict=True)):
            name = self.name_at(place)
            for key, values in given.items():
                if not np.isfinite(values[row]).all():
                    raise InputError(
                        f"{self._files[INPUT].path}, {name}: `{key}` has a value that is not finite"
                    )
            demand = at_buses(load_bus, given["pd"][row], given["qd"][row], len(tables.bus))
            in_service = {table: given[f"{table}_status"][row] != 0 for table in ("branch", "gen")}
            samples.append(Sample(name, in_mva(demand, tables.base_mva), in_service, label))
        return samples

    def _labels(self, places: Sequence[int]) -> list[Label]:
        if not {_PRIMAL, _META} <= self._files.keys():
            return [NO_LABEL] * len(places)
        tables, labels = self.tables(), []
        buses, generators = len(tables.bus), len(tables.gen)
        widths = {"vm": buses, "va": buses, "pg": generators, "qg": generators}
        primal = self._rows(_PRIMAL, places, widths)
        keys = _TEXT, "primal_objective_value", "build_time", "solve_time"
        words, costs, building, solving = self._rows(_META, places, dict.fromkeys(keys)).values()
        for row, word in enumerate(words):
            word = word.decode(errors="replace")
            status = str(_STATUSES.get(word, word))
            facts = {
                "status": status,
                "cost": float(costs[row]) if status == Status.SOLVED else np.nan,
                "seconds": float(building[row] + solving[row]),
                "is_single": primal["vm"].dtype.itemsize == 4,
            }
            vm, va, pg, qg = (values[row] for values in primal.values())
            labels.append(Label.of(vm, va, pg, qg, tables.base_mva, **facts))
        return labels

    @cached_property
    def _files(self) -> dict[str, PackedFile]:
        paths = {name: find_file(self.path, name) for name in (INPUT, _PRIMAL, _META)}
        return {name: PackedFile(path) for name, path in paths.items() if path}

    @cached_property
    def _count(self) -> int:
        with self._opened(INPUT) as arrays:
            return len(self._array(arrays, INPUT, "pd", (-1, -1)))

    @contextmanager
    def _opened(self, name: str) -> Iterator[Any]:
        import h5py

        packed = self._files[name]
        with reading(packed.path), h5py.File(packed.unpacked, "r") as arrays:
            yield arrays

    def _array(self, arrays: Any, name: str, key: str, shape: tuple[int, ...]) -> Any:
        array, path = stored_in(arrays, key), self._files[name].path
        kinds, what = ("OS", "text") if key == _TEXT else ("biuf", "numbers")
        if getattr(array, "shape", None) is None or array.dtype.kind not in kinds:
            raise InputError(f"{path}: it has no array of {what} called `{key}` stored in it")
        check_shape(array.shape, shape, f"{path}: `{key}`")
        return array

    def _rows(
        self, name: str, places: Sequence[int], widths: dict[str, Any]
    ) -> dict[str, np.ndarray]:
        """Read these rows of each array in `widths`. A width of None means one value a sample."""
        stretches = np.split(np.array(places), np.flatnonzero(np.diff(places) != 1) + 1)
        rows = {}
        with self._opened(name) as arrays:
            for key, width in widths.items():
                shape = (self._count,) if width is None else (self._count, width)
                array = self._array(arrays, name, key, shape)
                rows[key] = np.concatenate([array[each[0] : each[-1] + 1] for each in stretches])
        return rows

    @cached_property
    def _grid(self) -> tuple[CaseTables, np.ndarray]:
        """The grid's tables, and the bus of each load."""
        above = Path(os.path.normpath(self.path / ".."))
        path = find_file(above, _CASE) or find_file(self.path.resolve().parent, _CASE)
        if path is None:
            raise InputError(f"{self.path}: the folder above it lacks the grid, {_CASE}.gz")
        packed = PackedFile(path)
        with reading(path):
            if packed.unpacked.stat().st_size > _MAX_CASE_BYTES:
                raise InputError(f"{path}: it holds more than {_MAX_CASE_BYTES // 2**20} MiB")
            document = json.loads(packed.unpacked.read_bytes())
        case = Fields(Fields(document, str(path)).get("data"), f"{path}, under `data`")
        load_bus = _owners(case, "bus_loads", len(case.numbers("pd", -1)))
        tables = _grid_arrays(case, load_bus).tables(str(self.path))
        tables.branch[:, Branch.BR_STATUS] = case.numbers("branch_status", len(tables.branch))
        tables.gen[:, Gen.GEN_STATUS] = case.numbers("gen_status", len(tables.gen))
        warnings = list(tables.warnings)
        if case.numbers("c2", len(tables.gen)).any():
            warnings.append(
                "its quadratic costs are left out, as they are from PGLearn's own AC solutions"
            )
        return replace(tables, warnings=tuple(warnings)), load_bus


def _grid_arrays(case: Fields, load_bus: np.ndarray) -> GridArrays:
    buses, generators, branches = (len(case.numbers(key, -1)) for key in ("vmin", "pgmin", "g"))

    def rows(length: int, *keys: str) -> np.ndarray:
        return np.array([case.numbers(key, length) for key in keys])

    series, ff, ft, tf, tt = (
        [1, 1j] @ rows(branches, f"g{part}", f"b{part}") for part in ("", "ff", "ft", "tf", "tt")
    )
    with np.errstate(all="ignore"):
        ratio = np.conj(-series / ft)
        is_branch = np.isclose(tf * ratio, -series, rtol=1e-6, atol=0) & (series != 0)
    if not is_branch.all():
        raise InputError(
            f"{case.source}: the admittances of branch {is_branch.argmin() + 1} are not those of "
            "a line or a transformer"
        )
    pd, qd = rows(len(load_bus), "pd", "qd")
    return GridArrays(
        base_mva=case.number("base_mva"),
        base_kv=case.numbers("vnom", buses),
        is_reference=np.arange(1, buses + 1) == case.number("ref_bus"),
        v_limits=rows(buses, "vmin", "vmax"),
        demand=at_buses(load_bus, pd, qd, buses),
        shunt=[1, 1j] @ rows(buses, "gs", "bs"),
        gen_bus=_owners(case, "bus_gens", generators),
        p_limits=rows(generators, "pgmin", "pgmax"),
        q_limits=rows(generators, "qgmin", "qgmax"),
        costs=np.vstack([np.zeros(generators), rows(generators, "c1", "c0")]),
        ends=np.array(
            [case.indices(key, branches, range(1, buses + 1)) for key in ("bus_fr", "bus_to")]
        ),
        impedance=1 / series,
        end_shunts=np.array([ff * abs(ratio) ** 2 - series, tt - series]),
        tap=abs(ratio).round(_DIGITS),
        shift=np.angle(ratio).round(_DIGITS),
        rating=case.numbers("smax", branches),
        angle_limits=rows(branches, "dvamin", "dvamax"),
    )


def _owners(case: Fields, key: str, count: int) -> np.ndarray:
    """The bus of each element, from a list of the elements at each bus."""
    lists, buses = case.get(key), len(case.numbers("vmin", -1))
    try:
        pairs = sorted((element, bus) for bus, own in enumerate(lists) for element in own)
        if len(lists) == buses and [element for element, _ in pairs] == [*range(1, count + 1)]:
            return np.array([bus for _, bus in pairs], int)
    except TypeError:
        pass
    raise InputError(
        f"{case.source}: `{key}` needs a list for each of the {buses} buses, which between them "
        f"hold each number from 1 to {count} once"
    )
