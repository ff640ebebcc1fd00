"""Answers as a folder with one file for each point, under the name that `export` gave it.

Each is a solved MATPOWER case, or as JSON a result of PowerModels.jl or a pandapower network.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.benchmark.answers.export import (
    INDEX,
    exported_bus_numbers,
    file_stems,
    marked_stem,
    plain_stem,
)
from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.benchmark.answers.solved_case import read_solved_case
from meshbench.benchmark.answers.solved_net import read_solved_net
from meshbench.common.csv_files import find_table
from meshbench.common.files import read_text
from meshbench.errors import InputError, brief_list
from meshbench.grid.fingerprint import fingerprint
from meshbench.grid.network import Network
from meshbench.grid.verify.outside import RawAnswer
from meshbench.inputs.matpower.equivalent import equivalent
from meshbench.inputs.readers import parsed_json, tables_from_json

# As MathOptInterface names them, then as early PowerModels did, and as its power flow does.
_SUCCESSES = (
    "OPTIMAL", "LOCALLY_SOLVED", "ALMOST_OPTIMAL", "ALMOST_LOCALLY_SOLVED",
    "Optimal", "LocalOptimal", True,
)  # fmt: skip
# A result may lie beside the exported case, so of a point's files the first of these counts.
_SUFFIXES = (".json", ".mat", ".m")


def read_folder(reading: Reading) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    files, digests = _files(reading.path), _exported_digests(reading.path / INDEX)
    chosen = []
    for point, stem in zip(reading.points, file_stems(reading.points), strict=True):
        # A name is marked where it is like another, which this sweep may not have chosen.
        if path := files.pop(marked_stem(point.name), None) or files.pop(stem, None):
            chosen.append((point, path))
    _account_for(reading, list(files.values()))
    has_results = any(path.suffix.lower() != ".m" for _, path in chosen)
    for point, path in chosen:
        network = point.network()
        if digests and digests.get(path.stem, fingerprint(network)) != fingerprint(network):
            raise InputError(
                f"{reading.path / INDEX}: {path.stem} was exported with another grid or demand "
                f"than {point.name} has here. Give `run` the flags that `export` had."
            )
        if path.suffix.lower() == ".json":
            yield point, _read_json(reading, path, network)
        elif raw := read_solved_case(path, network, reading.in_worker):
            has_results = True
            yield point, raw
    if chosen and not has_results:
        raise InputError(
            f"{reading.path}: its cases are as they were exported, and hold no solution. In "
            "MATPOWER, save one with savecase(file, runopf(case))."
        )


def _files(folder: Path) -> dict[str, Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    return {
        path.stem: path
        for suffix in reversed(_SUFFIXES)
        for path in paths
        if path.suffix.lower() == suffix
    }


def _account_for(reading: Reading, unused: list[Path]) -> None:
    grids = tuple({f"{plain_stem(each.grid.name)}_" for each in reading.points})
    if like_points := [path for path in unused if path.stem.startswith(grids)]:
        reading.refuse_unknown(str(reading.path), like_points[0].name)
    if others := [path.name for path in unused if not path.stem.startswith(grids)]:
        reading.notify(f"{reading.path}: no point of this sweep is called {brief_list(others, 3)}")


def _exported_digests(index: Path) -> dict[str, str]:
    """A result of PowerModels does not say what it answers, but the export's index does."""

    def columns(cells: list[str]) -> tuple[int, int]:
        if not {"file", "point_digest"} <= set(cells):
            raise ValueError("the header lacks file or point_digest, which `export` wrote")
        return cells.index("file"), cells.index("point_digest")

    if not index.exists():
        return {}
    table = find_table(read_text(index), index, columns)
    file, digest = table.header
    whole = (cells for _, cells in table.rows() if len(cells) > max(file, digest))
    return {cells[file].removesuffix(".m"): cells[digest] for cells in whole}


def _read_json(reading: Reading, path: Path, network: Network) -> RawAnswer:
    document = parsed_json(text := read_text(path), str(path))
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        return read_solved_net(reading.in_worker(tables_from_json, text, str(path)), network)
    return _read_powermodels(document, path, network)


def _read_powermodels(result: Any, path: Path, network: Network) -> RawAnswer:
    if not isinstance(result, dict) or not isinstance(solution := result.get("solution"), dict):
        raise InputError(
            f"{path}: neither a network that pandapower's to_json has saved, nor a result of "
            "PowerModels, as it has no object `solution`"
        )
    if "nw" in solution:
        raise InputError(f"{path}: it holds several networks; save one result for each point")
    status = result.get("termination_status", result.get("status", _SUCCESSES[0]))
    if status not in _SUCCESSES and result.get("primal_status") != "FEASIBLE_POINT":
        return RawAnswer(str(path), failure=f"the tool ended with {str(status)[:40]}")

    def read(kind: str, keys: Any, in_service: np.ndarray, *names: str) -> np.ndarray:
        return _values(f"{path}, {kind}", solution.get(kind, {}), list(keys), in_service, names)

    tables, own = network.tables, network.generators.row[network.own_generators]
    is_per_unit = solution.get("per_unit", True)
    base = _number(str(path), solution, "baseMVA")
    if not math.isnan(base) and base != network.base_mva:
        raise InputError(f"{path}: baseMVA is {base:g}, but {network.base_mva:g} in {network.name}")
    unit = 1 if is_per_unit else network.base_mva
    pg, qg = read("gen", range(1, len(tables.gen) + 1), own, "pg", "qg") / unit
    has_buses = network.buses.row if solution.get("bus") else own[:0]
    numbers, names = exported_bus_numbers(equivalent(network)), ("vm", "va", "w", "phi", "vr", "vi")
    voltages: list[np.ndarray] = list(read("bus", numbers, has_buses, *names))
    vm, va, w, phi, vr, vi = voltages
    rows = range(1, len(tables.dcline) + 1)
    dc_lines = read("dcline", rows, network.dc_lines.row, "pf", "qf", "pt", "qt").T / unit
    # Relaxations and ACT give the voltage's square, LPAC its deviation, and ACR and IVR its parts.
    for other in (abs(w) ** 0.5, 1 + phi, np.hypot(vr, vi)):
        vm = np.where(np.isnan(vm), other, vm)
    angle = np.where(np.isnan(va), np.arctan2(vi, vr), va if is_per_unit else np.radians(va))
    seconds = _number(str(path), result, "solve_time")
    is_dc = bool(np.isnan(qg).all())  # those models report 1 p.u. at every bus
    return RawAnswer(str(path), pg, qg, vm, angle, dc_lines, seconds=seconds, may_be_dc=is_dc)


def _values(
    place: str, elements: Any, keys: list[int], in_service: np.ndarray, names: tuple[str, ...]
) -> np.ndarray:
    """A row for each name, and a column for each row of the case's table."""
    rows = {str(key): row for row, key in enumerate(keys)}
    if not isinstance(elements, dict) or not all(isinstance(x, dict) for x in elements.values()):
        raise InputError(f"{place}: it must be an object with an entry for each element")
    if unknown := [key[:20] for key in elements if key not in rows]:
        raise InputError(f"{place} {brief_list(unknown)}: the exported case has no such element")
    if absent := [keys[row] for row in in_service if str(keys[row]) not in elements]:
        raise InputError(f"{place} {brief_list(absent)}: it is in service, but has no result")
    values = np.full((len(names), len(keys)), np.nan)
    for key, fields in elements.items():
        values[:, rows[key]] = [_number(f"{place} {key}", fields, name) for name in names]
    return values


def _number(place: str, fields: dict[str, Any], name: str) -> float:
    """Julia writes NaN as null."""
    if (value := fields.get(name)) is None:
        return math.nan
    if not isinstance(value, int | float):
        raise InputError(f"{place}: {name} is {repr(value)[:40]}, but a number is needed")
    return math.inf if abs(value) > 1e300 else float(value)
