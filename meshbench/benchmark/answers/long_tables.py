"""Answers as CSV tables with a line for each point and element, as in our own `solutions/`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.common.csv_files import find_table, number_in
from meshbench.common.files import read_text
from meshbench.common.input_limits import CSV
from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Bus
from meshbench.grid.network import Network
from meshbench.grid.verify.outside import RawAnswer

GENERATORS = "generators.csv"
_NO_NUMBER = ("", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf")


@dataclass(frozen=True)
class _Layout:
    element: str  # in words
    table: str  # of the case
    key: str  # the column that names an element
    values: tuple[str, ...]  # the first is needed

    def places(self, network: Network) -> dict[float, int]:
        """The row of the case's table for each key."""
        table = getattr(network.tables, self.table)
        keys = table[:, Bus.BUS_I].tolist() if self.table == "bus" else range(1, len(table) + 1)
        return {key: row for row, key in enumerate(keys)}

    def in_service(self, network: Network) -> np.ndarray:
        if self.table == "gen":
            return network.generators.row[network.own_generators]
        return (network.buses if self.table == "bus" else network.dc_lines).row


_GENERATORS = _Layout("generator", "gen", "row", ("p_mw", "q_mvar", "time_s"))
_BUSES = _Layout("bus", "bus", "id", ("vm", "va_deg", "demand_mw"))
_DC_LINES = _Layout(
    "DC line", "dcline", "row", ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
)

Values = dict[str, np.ndarray]  # by point, with a row for each element and a column for each value


def read_file(reading: Reading) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    return _joined(reading, reading.path, _read(reading, reading.path, _GENERATORS), {}, {})


def read_folder(reading: Reading, folder: Path) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    generators, buses, lines = (
        _read(reading, folder / name, layout) if (folder / name).exists() else {}
        for name, layout in (
            (GENERATORS, _GENERATORS), ("buses.csv", _BUSES), ("dc_lines.csv", _DC_LINES),
        )
    )  # fmt: skip
    return _joined(reading, folder, generators, buses, lines)


def _joined(
    reading: Reading, path: Path, generators: Values, buses: Values, lines: Values
) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    for point in reading.points:
        if (name := point.name) not in generators:
            continue
        base, (p_mw, q_mvar, times) = point.grid.base_mva, generators[name].T
        if len(seconds := np.unique(times[~np.isnan(times)])) > 1:
            raise InputError(
                f"{path}: {name} has several values of time_s; give its time on one line, or the "
                "same on all"
            )
        vm, va_deg, demand_mw = buses[name].T if name in buses else (None, None, None)
        raw = RawAnswer(
            str(path),
            pg=p_mw / base,
            qg=q_mvar / base,
            vm=vm,
            va=None if va_deg is None else np.radians(va_deg),
            dc_lines=lines[name] / base if name in lines else None,
            demand=None if demand_mw is None else demand_mw / base,
            seconds=float(seconds[0]) if len(seconds) else math.nan,
        )
        yield point, raw


def _read(reading: Reading, path: Path, layout: _Layout) -> Values:
    points = {each.name: each for each in reading.points}
    grids = {each.grid.name: each.grid for each in reading.points}
    places = {name: layout.places(grid) for name, grid in grids.items()}
    values: Values = {}
    lines, others = dict[str, np.ndarray](), dict[str, None]()
    for line, grid, name, (key, *numbers) in _records(reading, path, layout):
        if name not in points:
            if grid not in grids:
                others[grid] = None
            elif name not in others:
                reading.refuse_unknown(f"{path}, line {line}", name)
                others[name] = None
            continue
        grid = points[name].grid.name
        if (row := places[grid].get(key)) is None:
            hint = f"; its rows are 1 to {len(places[grid])}" if layout.key == "row" else ""
            raise InputError(f"{path}, line {line}: {grid} has no {layout.element} {key:g}{hint}")
        if name not in values:
            values[name] = np.full((len(places[grid]), len(numbers)), np.nan)
            lines[name] = np.zeros(len(places[grid]), int)
        if first := lines[name][row]:
            raise InputError(
                f"{path}, line {line}: {layout.element} {key:g} of {name} is also on line {first}"
            )
        values[name][row], lines[name][row] = numbers, line
    if unknown := [name for name in others if name.rpartition("#")[0] not in grids]:
        reading.notify(f"{path}: this sweep has no case {brief_list(unknown, 3)}")
    for name, given in lines.items():
        if not given.all():
            _refuse_gaps(path, layout, points[name].network(), given)
    return values


def _refuse_gaps(path: Path, layout: _Layout, network: Network, lines: np.ndarray) -> None:
    keys = list(layout.places(network))
    if absent := [f"{keys[row]:.15g}" for row in layout.in_service(network) if not lines[row]]:
        raise InputError(
            f"{path}: {network.name} has no line for {layout.element} {brief_list(absent)}, "
            "which is in service"
        )


def _records(
    reading: Reading, path: Path, layout: _Layout
) -> Iterator[tuple[int, str, str, list[float]]]:
    """Each line's number, grid and point, and then its key and values."""
    grids = list(dict.fromkeys(each.grid.name for each in reading.points))
    needed = [layout.key, layout.values[0], *(["case"] if len(grids) > 1 else [])]
    has_scenarios = any(each.scenario.name for each in reading.points)
    numeric = [layout.key, *layout.values]

    def header_of(cells: list[str]) -> list[str]:
        header = [cell.lower() for cell in cells]
        wanted = needed + (["scenario"] if has_scenarios and "case" not in header else [])
        if missing := [name for name in wanted if name not in header]:
            raise ValueError(f"the header has no column {', '.join(missing)}")
        if twice := [name for name in (*numeric, "case", "scenario") if header.count(name) > 1]:
            raise ValueError(f"the header has the column {twice[0]} twice")
        return header

    table = find_table(read_text(path, CSV), path, header_of)
    header = table.header
    at = {name: header.index(name) for name in numeric if name in header}
    mark = table.decimal_mark(list(at.values()), [at.get("vm"), at.get("time_s")], reading.notify)
    format = _chosen_format(reading, path, header, table.rows())
    for line, cells in table.rows():
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, but the header has {len(header)}"
            )
        record = {name: cell.removeprefix("'") for name, cell in zip(header, cells, strict=False)}
        if record.get("format", "") != format or record.get("repetition", "1") != "1":
            continue
        numbers = []
        for name in numeric:
            text = record.get(name, "")
            is_blank = text.lower() in _NO_NUMBER and name != layout.key
            if (number := math.nan if is_blank else number_in(text, mark)) is None:
                raise InputError(f"{path}, line {line}: {name} is {text!r}, which is not a number")
            numbers.append(number)
        # `case` is a grid, or as in our own tables the whole name of a point.
        case, scenario = record.get("case", grids[0]), record.get("scenario", "")
        grid = case.removesuffix(f"#{scenario}")
        name = f"{grid}#{scenario}" if scenario else grid
        yield line, grid if grid in grids else grid.partition("#")[0], name, numbers


def _chosen_format(
    reading: Reading, path: Path, header: list[str], rows: Iterator[tuple[int, list[str]]]
) -> str:
    if "format" not in header:
        return ""
    at = header.index("format")
    formats = list(dict.fromkeys(cells[at] for _, cells in rows if at < len(cells)))
    if len(formats) > 1 and reading.format not in formats:
        raise InputError(
            f"{path}: it has the formats {brief_list(formats)}, and none is {reading.format}; "
            "keep the lines of one"
        )
    return formats[0] if len(formats) == 1 else reading.format
