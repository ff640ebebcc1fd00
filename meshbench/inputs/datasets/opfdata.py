"""OPFData's examples. Each is a whole solved case, from which a failed element is absent."""

import io
import json
import os
import re
import tarfile
from array import array
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meshbench.common.files import PackedFile, read_bytes
from meshbench.common.input_limits import JSON, check_bytes
from meshbench.common.settings import Status
from meshbench.errors import InputError
from meshbench.grid.columns import REFERENCE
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

_NAME = r"example_(0|[1-9][0-9]{0,11})"
_FILE = re.compile(rf"(?:.*/)?{_NAME}\.json", re.DOTALL)
# The grid is put together from so many. Half of the N−1 examples have all branches, and half all
# generators, so the chance that none of these does is below 1e-9.
_FOR_THE_GRID = 32
NO_PARQUET = (
    "meshbench does not read Parquet. For PGLearn, download the set's HDF5 files instead: "
    "case.json.gz, and a split's input.h5.gz and folder ACOPF"
)

_Rows = list[tuple[float, ...]]


class _ExampleFiles:
    """The files example_N.json at any depth of a folder or an archive, in the order of N.

    Only three numbers are held for each. An archive's own paths are never used as paths.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._folders = path, list[str]()
        self._archive = None if path.is_dir() else PackedFile(path)
        found = array("q")
        with reading(path):
            for entry in self._in_archive(self._archive) if self._archive else self._in_folder():
                found.extend(entry)
        entries = np.frombuffer(found, np.int64).reshape(-1, 3)
        entries.view("i8,i8,i8").sort(axis=0)
        self.numbers, self._starts, self._sizes = entries.T
        if not len(entries):
            if any(path.rglob("*.parquet")):
                raise InputError(f"{path}: {NO_PARQUET}")
            raise InputError(
                f"{path}: this is no data set. It has neither PGLearn's input.h5.gz nor OPFData's "
                "example_N.json"
            )
        if len(twice := self.numbers[1:][self.numbers[1:] == self.numbers[:-1]]):
            raise InputError(
                f"{path}: it has example_{twice[0]}.json twice, so it holds more than one set"
            )

    def fields(self, place: int) -> Fields:
        name = f"example_{self.numbers[place]}.json"
        start, size = self._starts[place], self._sizes[place]
        if self._archive is None:
            path = Path(self._folders[start], name)
            with reading(path):
                return Fields(json.loads(read_bytes(path)), str(path))
        source = f"{self._path}, {name}"
        check_bytes(size, JSON, source)
        with reading(source), self._archive.unpacked.open("rb") as file:
            file.seek(start)
            return Fields.read(io.BytesIO(file.read(size)), JSON, source)

    def _in_folder(self) -> Iterator[tuple[int, int, int]]:
        """Each example's number, and that of its folder."""
        self._folders.append(str(self._path))
        for index, folder in enumerate(self._folders):  # the list grows on the way
            with os.scandir(folder) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False):
                        self._folders.append(entry.path)
                    elif match := _FILE.fullmatch(entry.name):
                        yield int(match[1]), index, 0

    def _in_archive(self, archive: PackedFile) -> Iterator[tuple[int, int, int]]:
        """Each example's number, and the start and the length of its bytes."""
        try:
            with tarfile.open(archive.unpacked, "r:") as tar:
                while member := tar.next():
                    tar.members.clear()  # type: ignore[attr-defined]  # it would keep them all
                    if member.isfile() and (match := _FILE.fullmatch(member.name)):
                        yield int(match[1]), member.offset_data, member.size
                    elif member.name.removesuffix(".gz").endswith("/input.h5"):
                        raise InputError(f"{self._path}: it holds a set of PGLearn; unpack it")
        except tarfile.TarError as error:
            raise InputError(
                f"{self._path}: it is no whole .tar.gz ({error}). A data set is a split of "
                "PGLearn, or a folder or .tar.gz of OPFData's examples"
            ) from None


class _Example(NamedTuple):
    base_mva: float
    buses: np.ndarray  # base kV, 1 for a reference, vmin, vmax, gs, bs
    demand: np.ndarray
    # A generator has its bus, four limits and three costs. Each branch has a transformer's columns,
    # after its two buses.
    elements: dict[str, _Rows]


class OPFData(Dataset):
    layout = "OPFData"

    def _name(self, whole_path: Path) -> str:
        return re.sub(r"\.(tar\.gz|tgz|tar)$", "", whole_path.name, flags=re.IGNORECASE)

    def count(self) -> int:
        return len(self._files.numbers)

    def name_at(self, place: int) -> str:
        return f"example_{self._files.numbers[place]}"

    def place_of(self, name: str) -> int | None:
        if not (match := re.fullmatch(_NAME, name)):
            return None
        place = int(np.searchsorted(self._files.numbers, int(match[1])))
        return place if place < self.count() and self.name_at(place) == name else None

    def tables(self) -> CaseTables:
        whole = self._whole
        generators = np.reshape(whole.elements["generator"], (-1, 8)).T
        branches = np.reshape(whole.elements["ac_line"] + whole.elements["transformer"], (-1, 13)).T
        angle_min, angle_max, r, x, rating, _, _, tap, shift, b_from, b_to = branches[2:]
        base_kv, is_reference, v_min, v_max, gs, bs = whole.buses.T
        return GridArrays(
            base_mva=whole.base_mva,
            base_kv=base_kv,
            is_reference=is_reference == 1,
            v_limits=np.array([v_min, v_max]),
            demand=whole.demand,
            shunt=gs + 1j * bs,
            gen_bus=generators[0].astype(int),
            p_limits=generators[1:3],
            q_limits=generators[3:5],
            costs=generators[5:],
            ends=branches[:2],
            impedance=r + 1j * x,
            end_shunts=1j * np.array([b_from, b_to]),
            tap=np.where(tap == 0, 1, tap),
            shift=shift,
            rating=rating,
            angle_limits=np.array([angle_min, angle_max]),
        ).tables(str(self.path))

    def read(self, places: Sequence[int]) -> list[Sample]:
        return [self._sample(place) for place in places]

    @cached_property
    def _files(self) -> _ExampleFiles:
        return _ExampleFiles(self.path)

    @cached_property
    def _whole(self) -> _Example:
        """The grid with all elements and the first example's demand, whichever are chosen."""
        places = range(min(self.count(), _FOR_THE_GRID))
        first, *others = (_example(self._files.fields(place)) for place in places)
        elements = {}
        for kind in first.elements:
            tables = (each.elements[kind] for each in (first, *others))
            longest, *shorter = sorted(tables, key=len, reverse=True)
            # Each lacks one element at most, so two that differ have all between them.
            other = next((each for each in shorter if _kept(each, longest) is None), longest)
            united = _united(longest, other)
            is_outage = len(united) == len(longest) + 1 and all(
                len(each) == len(longest) for each in shorter
            )
            elements[kind] = united if is_outage else longest
        return first._replace(elements=elements)

    def _sample(self, place: int) -> Sample:
        fields = self._files.fields(place)
        whole, example = self._whole, _example(fields)

        def another_grid(kind: str) -> InputError:
            return InputError(
                f"{fields.source}: its {kind} data are not those of the set's first examples, "
                "and a set must be of one grid"
            )

        if example.base_mva != whole.base_mva or not np.array_equal(example.buses, whole.buses):
            raise another_grid("bus")
        kept = {}
        for kind, rows in example.elements.items():
            if (mask := _kept(rows, whole.elements[kind])) is None:
                raise another_grid(kind)
            kept[kind] = mask
        branches = np.concatenate([kept["ac_line"], kept["transformer"]])
        return Sample(
            self.name_at(place),
            in_mva(example.demand, whole.base_mva),
            {"branch": branches, "gen": kept["generator"]},
            _label(fields, example, kept["generator"]),
        )


def _example(fields: Fields) -> _Example:
    base_kv, bus_type, v_min, v_max = fields.numbers("grid.nodes.bus", -1, 4).T
    buses = range(len(base_kv))

    def nodes(kind: str, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The bus of each element of this kind, and the columns of their table."""
        rows, link = fields.numbers(f"grid.nodes.{kind}", -1, width), f"grid.edges.{kind}_link"
        senders = fields.indices(f"{link}.senders", len(rows), range(len(rows)))
        if len(set(senders)) < len(rows):
            raise InputError(f"{fields.source}: `{link}.senders` names a {kind} twice")
        return fields.indices(f"{link}.receivers", len(rows), buses)[senders.argsort()], rows.T

    def edges(kind: str, width: int) -> np.ndarray:
        rows = fields.numbers(f"grid.edges.{kind}.features", -1, width)
        keys = f"grid.edges.{kind}.senders", f"grid.edges.{kind}.receivers"
        return np.column_stack([*(fields.indices(key, len(rows), buses) for key in keys), rows])

    load_bus, (pd, qd) = nodes("load", 2)
    shunt_bus, (bs, gs) = nodes("shunt", 2)
    gen_bus, gen = nodes("generator", 11)
    shunt, lines = at_buses(shunt_bus, gs, bs, len(buses)), edges("ac_line", 9)
    no_ratio = np.tile([1, 0], (len(lines), 1))
    tables = {
        "generator": np.column_stack([gen_bus, *gen[[2, 3, 5, 6, 8, 9, 10]]]),
        "ac_line": np.hstack([lines[:, :4], lines[:, 6:], no_ratio, lines[:, 4:6]]),
        "transformer": edges("transformer", 11),
    }
    return _Example(
        fields.number("grid.context"),
        np.column_stack([base_kv, bus_type == REFERENCE, v_min, v_max, shunt.real, shunt.imag]),
        at_buses(load_bus, pd, qd, len(buses)),
        {kind: list(map(tuple, table.tolist())) for kind, table in tables.items()},
    )


def _label(fields: Fields, example: _Example, has_generator: np.ndarray) -> Label:
    if fields.get("solution") is None:
        return NO_LABEL
    va, vm = fields.numbers("solution.nodes.bus", len(example.buses), 2).T
    power = np.zeros((len(has_generator), 2))
    power[has_generator] = fields.numbers("solution.nodes.generator", has_generator.sum(), 2)
    facts = {"status": str(Status.SOLVED), "cost": fields.number("metadata.objective")}
    return Label.of(vm, va, power[:, 0], power[:, 1], example.base_mva, **facts)


def _kept(rows: _Rows, whole: _Rows) -> np.ndarray | None:
    """Which rows of the whole table are in `rows`, or None if `rows` has any other."""
    mask, found = np.zeros(len(whole), bool), 0
    for index, row in enumerate(whole):
        if found < len(rows) and rows[found] == row:
            mask[index] = True
            found += 1
    return mask if found == len(rows) else None


def _united(first: _Rows, second: _Rows) -> _Rows:
    rows = []
    for change, a, b, c, d in SequenceMatcher(None, first, second, autojunk=False).get_opcodes():
        rows += first[a:b] if change == "equal" else second[c:d] + first[a:b]
    return rows
