"""What the rows of scenario files mean on a grid: demands, fixed outputs and available power."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Bus, Gen
from meshbench.grid.elements import Role
from meshbench.grid.loads import Loads, bus_regions, bus_rows
from meshbench.grid.network import Network
from meshbench.grid.tables import NO_POWER_LIMIT_MW, CaseTables
from meshbench.inputs.scenarios.scenario import RegionDemand, Scenario
from meshbench.inputs.scenarios.table_file import Notify, TableFile
from meshbench.inputs.scenarios.titles import Power
from meshbench.inputs.scenarios.units import set_unit, unit_of

_COLUMN_OF = {"area": Bus.BUS_AREA, "zone": Bus.ZONE}
_MOST_TIMES = 100  # a larger power is in kW, and would pass for a huge curtailment
_STANDSTILL = 1e-4  # of a unit's size. SimBench's wind goes down to -1e-5.


@dataclass(frozen=True, kw_only=True)
class Row(Scenario):
    """One row of the files. Its `scale` and `noise` are those of a draw, and come last."""

    digest: str  # stands for the columns and their values
    factor: float  # on all demand that no column gives
    columns: tuple[Power, ...] = field(repr=False, compare=False)
    values: np.ndarray = field(repr=False, compare=False)  # a view, as a year has many rows
    level: float = 1.0

    def at_level(self, factor: float) -> "Row":
        return self if factor == 1 else replace(self, level=factor)

    def change_loads(self, loads: Loads) -> None:
        regions, at_buses = [], (dict[int, float](), dict[int, float]())
        of_units = defaultdict[Power, list[Any]](lambda: [None, None])
        for column, power in zip(self.columns, self.values.tolist(), strict=True):
            kind, number, is_reactive = column
            if kind == "bus":
                at_buses[is_reactive][number] = power
            elif kind in _COLUMN_OF:
                regions.append(RegionDemand(_COLUMN_OF[kind], number, power))
            else:
                of_units[Power(kind, number)][is_reactive] = power
        demands = Scenario(self.name, self.factor, None, tuple(regions), *at_buses)
        demands.at_level(self.level).change_loads(loads)
        for column, (mw, mvar) in of_units.items():
            set_unit(loads, column, mw, mvar, self.level)
        super().change_loads(loads)


@dataclass(frozen=True)
class Rows(Sequence[Scenario]):
    """The scenarios of some rows. Each is made when it is asked for."""

    files: "Files"
    columns: tuple[Power, ...]
    rows: np.ndarray
    drawn: Callable[[Row, int], Scenario]  # adds any draw, by the row's place in the files

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, rows=self.rows[index])
        files, row = self.files, int(self.rows[index])
        values, factor = files.powers[row], float(files.factors[row])
        digest = hashlib.sha256(files.titles + values.tobytes()).hexdigest()[:20]
        name = files.naming.names[row]
        return self.drawn(
            Row(name, digest=digest, factor=factor, columns=self.columns, values=values), row
        )


class Files:
    """Scenario files side by side. Their rows must agree."""

    def __init__(self, files: Sequence[TableFile]) -> None:
        self.files = files
        self.naming = max(files, key=lambda each: bool(each.naming.template))  # gives the names
        self.scaling, *others = [each for each in files if each.header.factor is not None] or [
            files[0]
        ]
        for other in others:
            raise InputError(f"{self.scaling.path} and {other.path} both give a scale")
        numbered = next((each for each in files if each.index is not None), files[0])
        for file in files:
            _check_rows(file, self.naming, numbered)
        self.factors = self.scaling.factors
        self.powers = np.hstack([each.powers for each in files]) if files[1:] else files[0].powers
        self.titles = repr([list(each.header.powers) for each in files]).encode()

    def without_gaps(self, rows: np.ndarray, notify: Notify) -> np.ndarray:
        """Leave out the rows in which a profile has no value."""
        file = self.scaling
        if (is_gap := np.isnan(self.factors[rows])).any():
            gaps = f"{file.path}, line {brief_list(file.lines[rows[is_gap]].tolist())}"
            if is_gap.all():
                raise InputError(f"{gaps}: the profile has no value")
            notify(f"{gaps}: left out, as the profile has no value")
        return rows[~is_gap]

    def columns_on(self, network: Network, rows: np.ndarray, notify: Notify) -> tuple[Power, ...]:
        """The grid must have what each column names, and no two may give the same power."""
        columns, given = list[Power](), dict[Power, str]()
        for file in self.files:
            place = f"{file.path}, line {file.header_line}"
            own = [_on_grid(each, network) for each in file.header.powers]
            for column, at in zip(own, file.header.powers.values(), strict=True):
                title = f"{place}, column {file.header.titles[at]!r}"
                if given.setdefault(column, title) is not title:
                    raise InputError(f"{title}: {column.owner} is also in {given[column]}")
            _check_units(file, own, rows, network, notify)
            columns += own
            _check_demands(columns, own, place, network, notify)
        for row in rows[self.factors[rows] <= 0][:1]:
            raise InputError(
                f"{self.scaling.path}, line {self.scaling.lines[row]}: the scale is "
                f"{self.factors[row]:g}, but must be above 0"
            )
        return tuple(columns)


def _check_rows(file: TableFile, named: TableFile, numbered: TableFile) -> None:
    if len(file.names) != len(named.names):
        raise InputError(
            f"{file.path} has {len(file.names):,} rows, but {named.path} has "
            f"{len(named.names):,}; files that are given together must have the same rows"
        )
    pairs = [(named, file.names, named.names)] if file.naming.template else []
    if file.index is not None and numbered.index is not None:
        pairs.append((numbered, file.index, numbered.index))
    for other, own, theirs in pairs:
        for row in np.flatnonzero(own != theirs)[:1]:
            ours, its = (f"{each[row]}".removesuffix(".0") for each in (own, theirs))
            raise InputError(
                f"{file.path}, line {file.lines[row]}: this row is {ours!r}, but that of "
                f"{other.path} is {its!r}; files that are given together must have the same rows"
            )


def _on_grid(column: Power, network: Network) -> Power:
    """A MATPOWER case has a load for each bus. `load 7` is clear if row 7 is also bus 7."""
    tables, number = network.tables, column.number
    is_clear = column.kind == "load" and not tables.elements and 1 <= number <= len(tables.bus)
    if is_clear and tables.bus[number - 1, Bus.BUS_I] == number:
        return column._replace(kind="bus")
    return column


def _check_units(
    file: TableFile, columns: list[Power], rows: np.ndarray, network: Network, notify: Notify
) -> None:
    tables, idle = network.tables, dict[str, None]()
    titles = [file.header.titles[at] for at in file.header.powers.values()]
    for column, title, values in zip(columns, titles, file.powers.T, strict=True):
        if column.kind in ("bus", *_COLUMN_OF):
            continue
        place = f"{file.path}, line {file.header_line}, column {title!r}"
        try:
            unit = unit_of(tables, column)
        except LookupError as cause:
            raise InputError(f"{place}: {network.name} {cause}") from None
        if unit.role == Role.OFF or (
            unit.row is not None and unit.row not in network.generators.row
        ):
            idle[column.owner] = None
        elif unit.scaling != 1 and title.removesuffix(".0").isdecimal():
            raise InputError(
                f"{place}: {column.owner} has a `scaling` of {unit.scaling:g}, which pandapower "
                "applies to a profile, but has already applied to a result. Set it to 1, or give "
                f"the power itself under the title `{column.owner}`"
            )
        if column.kind == "storage" or column.is_reactive or unit.role in (Role.LOAD, Role.OFF):
            continue
        if column.kind == "load" and unit.role == Role.FIXED:
            continue
        size = max(abs(unit.power.real), _size(tables, unit.row))
        plausible = _MOST_TIMES * max(size, abs(tables.bus[:, Bus.PD]).sum())
        for row in rows[values[rows] > (plausible or np.inf)][:1]:
            raise InputError(
                f"{file.path}, line {file.lines[row]}: column {title!r} has {values[row]:g} MW, "
                f"over {_MOST_TIMES} times both the size of {column.owner} and all demand. If it "
                "is in kW, divide it by 1000. If it is meant, raise the unit's size in the case"
            )
        size = max(size, values.max())
        for row in rows[values[rows] < -_STANDSTILL * size][:1]:
            raise InputError(
                f"{file.path}, line {file.lines[row]}: column {title!r} has {values[row]:g}, but "
                f"the power of {column.owner} must be 0 or more"
            )
    if idle:
        notify(
            f"{file.path}: {brief_list([*idle])} is not in service in {network.name}, and stays so"
        )


def _size(tables: CaseTables, row: int | None) -> float:
    most = 0 if row is None else tables.gen[row, Gen.PMAX]
    return most if most < NO_POWER_LIMIT_MW else 0


def _check_demands(
    columns: list[Power], new: list[Power], place: str, network: Network, notify: Notify
) -> None:
    """`columns` are those of all files so far, and `new` those of the last."""
    tables = network.tables
    loads, row_of = Loads(tables), bus_rows(tables)
    if unknown := [bus for kind, bus, _ in new if kind == "bus" and bus not in row_of]:
        raise InputError(f"{place}: {network.name} has no bus {brief_list(unknown)}")
    regions = {kind: bus_regions(tables, column) for kind, column in _COLUMN_OF.items()}
    given = Counter[tuple[int, bool]]()  # how many columns give each bus's P, and its Q
    of_loads = set()
    for column in columns:
        kind, number, is_reactive = column
        if kind == "bus":
            given[number, is_reactive] += 1
        elif kind == "load" and (unit := unit_of(tables, column)).role != Role.OFF:
            of_loads.add((unit.bus, is_reactive))
        elif kind in _COLUMN_OF:
            if is_reactive:
                raise InputError(f"{place}: only buses and elements take a reactive power")
            if not sum(loads.totals(loads.in_region(_COLUMN_OF[kind], number))):
                raise InputError(f"{place}: {network.name} {_lack_of(kind, number, regions)}")
            members = [bus for bus, region in regions[kind].items() if region == number]
            given.update((bus, False) for bus in members)
            # As in a file whose writer filled the column with 1.
            if len(members) == len(row_of) and column in new:
                notify(
                    f"{place}: every bus of {network.name} is in {kind} {number}, so that column "
                    "gives the demand of the whole grid"
                )
    given.update(of_loads)
    for (number, _), count in given.items():
        if count > 1:
            raise InputError(f"{place}: two columns give the demand of bus {number}")


def _lack_of(kind: str, number: int, regions: dict[str, dict[int, float]]) -> str:
    lack = f"has no {kind} {number} with any demand to scale"
    if not regions[kind]:
        lack = f"gives its buses no {kind} numbers"
    article, other = ("a", "zone") if kind == "area" else ("an", "area")
    if number in regions[other].values():
        lack += f", but it has {article} `{other} {number}`"
    return lack
