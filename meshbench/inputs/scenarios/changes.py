"""What the rows of a change table do to a case, as in MATPOWER's `apply_changes`."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from meshbench.errors import InputError
from meshbench.grid.columns import ISOLATED, PIECEWISE, Branch, Bus, Cost, Gen
from meshbench.grid.loads import Group, Loads, bus_regions, bus_rows
from meshbench.grid.tables import CaseTables
from meshbench.inputs.matpower.matlab.builtins import ALL_CODES, CHANGES, LOADS, TABLES
from meshbench.inputs.scenarios.outages import switched
from meshbench.inputs.scenarios.scenario import Scenario

_NAMES = {"BUS": "bus", "GEN": "gen", "BRCH": "branch", "LOAD": "load", "GENCOST": "gencost"}
# By its code: the table that a change is made to, and whether its row is an area's number.
TARGETS: dict[float, tuple[str, bool]] = {
    code: (_NAMES[name.removeprefix("CT_T").removeprefix("AREA")], "AREA" in name)
    for name, code in TABLES.items()
}
COLUMNS: dict[str, list[IntEnum]] = {  # that may be changed
    "bus": [Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VMAX, Bus.VMIN],
    "gen": [Gen.QMAX, Gen.QMIN, *map(Gen, range(Gen.GEN_STATUS, Gen.APF + 1))],
    "branch": [*map(Branch, range(Branch.BR_R, Branch.ANGMAX + 1))],
}
_COST_ITSELF, _ = OF_COSTS = ALL_CODES["CT_MODCOST_F"], ALL_CODES["CT_MODCOST_X"]
_REPLACE, _MULTIPLY, _ADD = (CHANGES[name] for name in ("CT_REP", "CT_REL", "CT_ADD"))
_STATUSES = ("gen", Gen.GEN_STATUS + 1), ("branch", Branch.BR_STATUS + 1)
_LOAD_WORDS = {code: name.split("_")[2:] for name, code in LOADS.items()}  # such as FIX and PQ


class Change(NamedTuple):
    table: str
    areas: int | None  # the column of the bus table, if `row` is the number of an area
    row: float  # from 1, and 0 for all
    column: int  # from 1, or a code
    kind: int
    value: float

    @property
    def is_of_status(self) -> bool:
        return (self.table, self.column) in _STATUSES

    @property
    def is_an_outage(self) -> bool:
        is_one_row = self.areas is None and self.row > 0
        return self.is_of_status and is_one_row and self.kind == _REPLACE and self.value in (0, 1)

    def new(self, old: Any) -> Any:
        if self.kind == _REPLACE:
            return self.value
        return old * self.value if self.kind == _MULTIPLY else old + self.value

    def lack(self, tables: CaseTables) -> str:
        """Say what the case lacks for this change, if anything."""
        if (table := self._table(tables)) is None:
            return "has no costs"
        if self.table == "gencost" and self.column > table.shape[1]:
            return f"has no gencost column {self.column}"
        if self.areas is not None:
            is_known = self.row in bus_regions(tables, self.areas).values()
            return "" if is_known else f"has no area {self.row:g}"
        is_known = self.row.is_integer() and 0 <= self.row <= len(table)
        return "" if is_known else f"has no {self.table.replace('load', 'bus')} row {self.row:g}"

    def rows(self, tables: CaseTables) -> np.ndarray:
        """A branch is in an area if either end is."""
        if self.areas is None:
            return (
                np.array([int(self.row) - 1]) if self.row else np.arange(len(self._table(tables)))
            )
        buses = [bus for bus, area in bus_regions(tables, self.areas).items() if area == self.row]
        table = tables.gen if self.table == "gencost" else self._table(tables)
        ends = table[:, : 2 if self.table == "branch" else 1]
        return np.flatnonzero(np.isin(ends, buses).any(axis=1))

    def _table(self, tables: CaseTables) -> Any:
        return getattr(tables, "bus" if self.table == "load" else self.table)


@dataclass(frozen=True, kw_only=True)
class Changes(Scenario):
    """The changes of one label, in their order. Its `switchings` are what they do to statuses."""

    changes: tuple[Change, ...]

    def at_level(self, factor: float) -> "Changes":
        def scaled(change: Change) -> Change:
            is_demand = change.table == "bus" and change.column - 1 in (Bus.PD, Bus.QD)
            is_power = change.kind != _MULTIPLY and (is_demand or change.table == "load")
            return change._replace(value=change.value * factor) if is_power else change

        return self if factor == 1 else replace(self, changes=tuple(map(scaled, self.changes)))

    def changed(self, tables: CaseTables) -> CaseTables:
        statuses = tables.gen[:, Gen.GEN_STATUS]
        tables = switched(tables, self.switchings)
        tables = replace(tables, gencost=None if tables.gencost is None else tables.gencost.copy())
        # A dispatchable load is scaled only if it is in service at that point of the order.
        tables.gen[:, Gen.GEN_STATUS] = statuses
        taps, lines = tables.branch[:, Branch.TAP], np.zeros(len(tables.branch), dtype=bool)
        lines[[row for row in tables.without_tap if row < len(lines)]] = True
        taps[lines & (taps == 1)] = 0  # so a factor on all taps leaves the lines alone
        for change in self.changes:
            if change.table == "load":
                tables = _with_loads_changed(tables, change)
            elif change.table == "gencost" and change.column in OF_COSTS:
                for row in change.rows(tables):
                    _modify_cost(tables.costs[row], change)
            elif not (change.table == "branch" and change.is_of_status):
                table, cells = (
                    getattr(tables, change.table),
                    (change.rows(tables), change.column - 1),
                )
                table[cells] = change.new(table[cells])
        taps[taps == 0] = 1
        return tables


def _with_loads_changed(tables: CaseTables, change: Change) -> CaseTables:
    """A new total is of all the loads there, even if only one kind is scaled to reach it."""
    loads, rows = Loads(tables), set(change.rows(tables).tolist())
    if change.areas is None:
        group = loads.at_buses([bus for bus, row in bus_rows(tables).items() if row in rows])
    else:
        group = loads.in_region(change.areas, change.row)
    which, powers = _LOAD_WORDS[abs(change.column)]
    chosen = Group(group.fixed & (which != "DIS"), group.sheddable & (which != "FIX"))
    factor = change.value
    if change.kind != _MULTIPLY:
        total = change.value
        if change.kind == _ADD:  # MATPOWER adds to what is served: PG of a dispatchable load
            is_on = tables.bus[loads.row, Bus.BUS_TYPE] != ISOLATED
            total += loads.power[group.fixed & is_on, 0].sum()
            total -= tables.gen[group.sheddable, Gen.PG].sum()
        scaled = sum(loads.totals(chosen))
        wanted = total - (sum(loads.totals(group)) - scaled)
        if wanted and not scaled:
            raise InputError(f"there is no demand that could be scaled to {total:g} MW")
        factor = wanted / scaled if scaled else 1
    if factor < 0 and chosen.sheddable.any():
        raise InputError("a dispatchable load would have to be negative")
    loads.scale_group(chosen, factor, reactive=powers == "PQ", costs=change.column < 0)
    return loads.tables()


def _modify_cost(row: np.ndarray, change: Change) -> None:
    """Scale or shift a cost curve along either axis, as `modcost` does."""
    count, is_of_cost = int(row[Cost.NCOST]), change.column == _COST_ITSELF
    if row[Cost.MODEL] == PIECEWISE:
        points = row[Cost.COST + is_of_cost : Cost.COST + 2 * count : 2]
        points[:] = change.new(points)
        return
    terms = row[Cost.COST : Cost.COST + count][::-1]  # the constant first
    if is_of_cost and change.kind == _MULTIPLY:
        terms *= change.value
    elif is_of_cost:
        terms[:1] += change.value
    elif change.kind == _MULTIPLY and not change.value:
        raise InputError("a cost's powers cannot be multiplied by 0")
    elif count:
        power = [0, 1 / change.value] if change.kind == _MULTIPLY else [-change.value, 1]
        moved = Polynomial(terms)(Polynomial(power)).coef
        terms[:] = np.pad(moved, (0, count - len(moved)))
