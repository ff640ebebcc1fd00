"""A set or a split of PGLearn: a grid in JSON, and HDF5 arrays with a row for each sample."""

import os
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np

from meshbench.common.files import PackedFile
from meshbench.common.input_limits import PGLEARN_GRID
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
    in_mva,
    reading,
)
from meshbench.inputs.datasets.pglearn_files import (
    INPUT,
    META,
    PRIMAL,
    STATUS,
    Batch,
    batches_in,
    find_file,
)

_CASE = "case.json"
_STATUSES = {
    **dict.fromkeys(("OPTIMAL", "LOCALLY_SOLVED", "ALMOST_LOCALLY_SOLVED"), Status.SOLVED),
    **dict.fromkeys(("INFEASIBLE", "LOCALLY_INFEASIBLE"), Status.INFEASIBLE),
}
_DIGITS = 13  # a ratio that is worked out from admittances is exact to these


class PGLearn(Dataset):
    layout = "PGLearn"

    def _name(self, whole_path: Path) -> str:
        is_split = not find_file(self.path, _CASE)
        return f"{whole_path.parent.name}-{whole_path.name}" if is_split else whole_path.name

    def count(self) -> int:
        return self._starts[-1]

    def name_at(self, place: int) -> str:
        return f"sample-{place + 1}"

    def place_of(self, name: str) -> int | None:
        match = re.fullmatch(r"sample-([1-9][0-9]{0,11})", name)
        return int(match[1]) - 1 if match and int(match[1]) <= self.count() else None

    def tables(self) -> CaseTables:
        return self._grid[0]

    def read(self, places: Sequence[int]) -> list[Sample]:
        samples = []
        for index, own in groupby(places, lambda place: bisect_right(self._starts, place) - 1):
            samples += self._read_batch(self._batches[index], self._starts[index], list(own))
        return samples

    def _read_batch(self, batch: Batch, start: int, places: list[int]) -> list[Sample]:
        (tables, load_bus), samples = self._grid, []
        rows = [place - start + batch.skipped for place in places]
        widths = {"pd": len(load_bus), "qd": len(load_bus)}
        widths |= {"branch_status": len(tables.branch), "gen_status": len(tables.gen)}
        given = batch.rows(INPUT, rows, widths)
        for row, (place, label) in enumerate(zip(places, self._labels(batch, rows), strict=True)):
            name = self.name_at(place)
            for key, values in given.items():
                if not np.isfinite(values[row]).all():
                    raise InputError(
                        f"{batch.files[INPUT].path}, {name}: `{key}` has a value that is not finite"
                    )
            demand = at_buses(load_bus, given["pd"][row], given["qd"][row], len(tables.bus))
            in_service = {table: given[f"{table}_status"][row] != 0 for table in ("branch", "gen")}
            samples.append(Sample(name, in_mva(demand, tables.base_mva), in_service, label))
        return samples

    def _labels(self, batch: Batch, rows: list[int]) -> list[Label]:
        if not {PRIMAL, META} <= batch.files.keys():
            return [NO_LABEL] * len(rows)
        tables, labels = self.tables(), []
        buses, generators = len(tables.bus), len(tables.gen)
        widths = {"vm": buses, "va": buses, "pg": generators, "qg": generators}
        primal = batch.rows(PRIMAL, rows, widths)
        keys = STATUS, "primal_objective_value", "build_time", "solve_time"
        words, costs, building, solving = batch.rows(META, rows, dict.fromkeys(keys)).values()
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
    def _batches(self) -> list[Batch]:
        return batches_in(self.path)

    @cached_property
    def _starts(self) -> list[int]:
        """The place of each batch's first sample, and then the number of all samples."""
        return [0, *accumulate(each.length - each.skipped for each in self._batches)]

    @cached_property
    def _grid(self) -> tuple[CaseTables, np.ndarray]:
        """The grid's tables, and the bus of each load."""
        folders = self.path, Path(os.path.normpath(self.path / "..")), self.path.resolve().parent
        path = next(filter(None, (find_file(folder, _CASE) for folder in folders)), None)
        if path is None:
            raise InputError(
                f"{self.path}: the grid, {_CASE} or {_CASE}.gz, is neither in this folder nor in "
                "the one above. PGLearn's slurm/make_ref.jl writes it"
            )
        with reading(path), PackedFile(path).open() as file:
            data = Fields.read(file, PGLEARN_GRID, str(path)).get("data")
        case = Fields(data, f"{path}, under `data`")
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
