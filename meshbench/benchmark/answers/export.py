"""Each point as an unsolved MATPOWER case, under a name by which its answer is found again."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshbench.benchmark.answers.reading import PointToAnswer
from meshbench.common.csv_files import csv_text, guard
from meshbench.common.files import unwritable, write_atomically
from meshbench.errors import InputError
from meshbench.grid.build import edited
from meshbench.grid.columns import PQ, Bus
from meshbench.grid.fingerprint import fingerprint
from meshbench.grid.network import Network
from meshbench.inputs.matpower.equivalent import equivalent, what_differs
from meshbench.inputs.matpower.export import matpower_tables, write_case

INDEX = "points.csv"
_LONGEST_NAME = 63  # of a function in MATLAB


def export(points: Sequence[PointToAnswer], folder: Path) -> list[str]:
    """Write the cases and their index, and give what the user must know of them."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / INDEX).touch(exist_ok=False)  # fails for all but one of two commands that race
    except FileExistsError:
        raise InputError(f"{folder}: the folder is not empty; choose a new one") from None
    except OSError as error:
        raise unwritable(folder, error) from None
    index, notes = [["file", "case", "scenario", "point_digest"]], dict[str, None]()
    for point, stem in zip(points, file_stems(points), strict=True):
        network, grid = point.network(), point.grid.name
        exported = as_exported(_with_supplied_references(equivalent(network)))
        tables = matpower_tables(exported, exported.tables)
        description, changes = f"{point.name}, written by meshbench.", what_differs(network)
        written = write_case(folder / f"{stem}.m", exported, tables, description, changes)
        notes |= dict.fromkeys(f"{grid}: {note}" for note in written)
        index.append([f"{stem}.m", guard(grid), guard(point.scenario.name), fingerprint(network)])
    write_atomically(folder / INDEX, csv_text(index))
    return list(notes)


def _with_supplied_references(network: Network) -> Network:
    """pandapower needs a generator at the reference, and an island's only one may be any bus."""
    buses = network.buses
    is_alone = np.bincount(buses.island, buses.is_reference)[buses.island] == 1
    is_idle = (
        buses.is_reference & is_alone & ~np.isin(np.arange(len(buses)), network.generators.bus)
    )
    if not is_idle.any():
        return network
    bus = network.tables.bus.copy()
    bus[buses.row[is_idle], Bus.BUS_TYPE] = PQ  # then the largest generator's bus becomes it
    return edited(network, bus=bus)


def check_empty(folder: Path) -> None:
    """Files of an earlier export would pass for this one's, and may have been solved in place."""
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: the folder is not empty; choose a new one")
    except OSError as error:
        raise unwritable(folder, error) from None


def as_exported(network: Network) -> Network:
    """The network with the costs that are minimised, and without DC lines that do not count."""
    tables = network.tables.with_costs_to_minimise()
    if not len(network.dc_lines):
        tables = replace(tables, dcline=np.zeros((0, 1)), dclinecost=np.zeros((0, 1)))
    return replace(network, tables=tables)


def exported_bus_numbers(network: Network) -> np.ndarray:
    """The bus numbers in an exported case. MATPOWER has no bus 0, so then all move up by 1."""
    numbers = network.tables.bus[:, Bus.BUS_I].astype(int)
    return numbers + (numbers.min() == 0)


def file_stems(points: Sequence[PointToAnswer]) -> list[str]:
    """Names of MATLAB functions, such as case57_draw_3, which differ even on Windows."""
    plain = [plain_stem(each.name) for each in points]
    counts = Counter(stem.lower() for stem in plain)
    return [
        stem if counts[stem.lower()] == 1 and len(stem) <= _LONGEST_NAME else marked_stem(each.name)
        for each, stem in zip(points, plain, strict=True)
    ]


def plain_stem(name: str) -> str:
    stem = re.sub(r"\W", "_", name, flags=re.ASCII)
    return stem if stem[0].isalpha() else f"case_{stem}"


def marked_stem(name: str) -> str:
    mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{plain_stem(name)[: _LONGEST_NAME - 9]}_{mark}"
