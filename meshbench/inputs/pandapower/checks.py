"""Refuse a pandapower network that has no meaning, in its own terms: element, index and column.

This comes before the conversion, which would fail without naming a place, or lose the place.
"""

from collections import defaultdict
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from meshbench.errors import InputError, brief_list
from meshbench.inputs.pandapower.columns import (
    BUS_COLUMNS,
    FLAGS,
    NUMBERS,
    POSITIVE,
    SWITCHED_TABLES,
    Mask,
    Rows,
    as_number,
    shown,
)
from meshbench.inputs.pandapower.files import has_status
from meshbench.inputs.pandapower.rules import check_rules

# Which rows of a pandapower network are part of its OPF: those connected to a slack.
#
# A slack is an external grid, or a generator whose `slack` is true.

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")


class Topology:
    """pandapower finds this out too, but only while it converts, which a bad value prevents."""

    def __init__(self, tables: dict[str, Rows]) -> None:
        self.tables = tables
        self.live_buses = tables["bus"].table.index[self.in_service("bus")].to_numpy()

    def in_service(self, name: str) -> np.ndarray:
        """As in pandapower, a blank is true if it is NaN and false if it is None."""
        return self.tables[name].table.in_service.to_numpy().astype(bool)

    def slack_buses(self) -> set[float]:
        grids, gens = self.tables["ext_grid"], self.tables["gen"]
        at_grids = grids["bus"][self.in_service("ext_grid")]
        at_gens = gens["bus"][self.in_service("gen") & gens.flag("slack")]
        return {*at_grids, *at_gens} & set(self.live_buses)

    def counted(self, name: str) -> np.ndarray:
        rows = self.tables[name]
        if name == "bus":
            # A line that hangs from a dead bus is still charged, at that bus's rated voltage.
            line_starts = self.tables["line"]["from_bus"][self.counted("line")]
            return np.isin(rows.table.index, [*self.supplied_buses, *line_starts])
        if name == "switch":
            return self.joins_buses() & np.isin(rows["bus"], self.supplied_buses)
        ends = self.connected_ends(name)
        supplied_ends = np.isin(ends, self.supplied_buses).sum(axis=1)
        return supplied_ends >= (2 if name == "dcline" else 1)

    def joins_buses(self) -> np.ndarray:
        """Of the switches, the closed ones between two buses in service."""
        switch = self.tables["switch"]
        live = np.isin(switch["bus"], self.live_buses) & np.isin(switch["element"], self.live_buses)
        return switch.is_one_of("et", "b") & switch.flag("closed") & live

    def connected_ends(self, name: str) -> np.ndarray:
        """Each element's buses in a row, with NaN where the element is cut off from its bus."""
        rows, switch = self.tables[name], self.tables["switch"]
        ends = np.column_stack([rows[column] for column in BUS_COLUMNS[name]])
        is_live = np.isin(ends, self.live_buses)
        if name in ("trafo", "impedance"):  # pandapower drops these whole if one bus is dead
            ends[~is_live.all(axis=1)] = np.nan
        ends[~is_live] = np.nan
        ends[~self.in_service(name)] = np.nan
        codes = [code for code, table in SWITCHED_TABLES.items() if table == name]
        is_open = switch.is_one_of("et", *codes) & ~switch.flag("closed")
        for element, bus in zip(switch["element"][is_open], switch["bus"][is_open], strict=True):
            ends[(rows.table.index == element)[:, None] & (ends == bus)] = np.nan
        return ends

    @cached_property
    def supplied_buses(self) -> list[float]:
        switch = self.tables["switch"]
        links = np.column_stack([switch["bus"], switch["element"]])[self.joins_buses()].tolist()
        for name in _BRANCHES:
            links += [ends[~np.isnan(ends)].tolist() for ends in self.connected_ends(name)]
        neighbours = defaultdict(set)
        for buses in links:
            for bus in buses:
                neighbours[bus].update(buses)
        supplied = self.slack_buses()
        pending = list(supplied)
        while pending:
            found = neighbours[pending.pop()] - supplied
            supplied |= found
            pending += found
        return list(supplied)


_NOT_ELECTRICAL = ("controller", "protection")
_PASSIVE = ("bus_dc", "line_dc")  # no power flows there without a converter, source or load
# pandapower's OPF takes a blank `in_service` in these tables, and fails on one in the others.
_BLANK_STATUS_ALLOWED = (
    "ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "dcline",
)  # fmt: skip


def check_and_clean(net: Any, source: str) -> list[str]:
    """Check a copy of the user's network, and make it safe to convert. Gives the warnings."""
    for name in ("sn_mva", "f_hz"):
        if not POSITIVE.allows(np.array(as_number(net[name]))):
            cause = f"{name} is {shown(net[name])}, but it must be {POSITIVE.description}"
            raise InputError(f"{source}: the network's {cause}")
        net[name] = float(net[name])
    tables = {name: _indexed_rows(net, name, source) for name in NUMBERS}
    topology = _check_connections(tables, source)
    notes = _check_other_tables(net, topology, source)
    for name, rows in tables.items():
        rows.counted = partial(topology.counted, name)
        for column in FLAGS.get(name, {}):
            rows.require_flag(column, may_be_blank=True)
        for column, kind in NUMBERS[name].items():
            rows.require(column, kind)
    with np.errstate(all="ignore"):  # rows that do not count may still hold anything
        check_rules(tables, net)
    notes += _zero_ratings(tables)
    for name, rows in tables.items():
        if len(rows.table):
            net[name] = _cleaned(rows, buses=tables["bus"].table.index)
    return notes


def _check_other_tables(net: Any, topology: Topology, source: str) -> list[str]:
    """Refuse the elements that would be lost. A table that pandapower does not know holds none."""
    notes = []
    for name, table in net.items():
        if name in NUMBERS or name in _NOT_ELECTRICAL or str(name).startswith(("_", "res_")):
            continue
        if not isinstance(table, pd.DataFrame) or table.empty:
            continue
        # A converter's table may have the name that an earlier version gave it.
        if not has_status(name) and table.filter(like="bus_dc").empty:
            if "in_service" in table:
                notes.append(
                    f"`{name}` is not one of pandapower's tables, and is left out as in runopp"
                )
        elif active := table.index[_carries_power(Rows(table, name, source), topology)].tolist():
            cause = f"meshbench does not model {name} elements, and these are in service"
            raise InputError(f"{source}, {name} {brief_list(active)}: {cause}")
        else:
            net[name] = table[:0]
    return notes


def _carries_power(rows: Rows, topology: Topology) -> np.ndarray:
    """A cell that is blank or has no meaning does not show that an element is off."""
    carries = (rows["in_service"] != 0) & (rows["scaling"] != 0) & (rows.name not in _PASSIVE)
    dead_buses = topology.tables["bus"].table.index.difference(topology.live_buses)
    for column in ("bus", "from_bus", "to_bus"):
        carries &= ~np.isin(rows[column], dead_buses)
    if powers := rows.table.filter(regex="^[pq]_([abc]|dc)_(mw|mvar)$").columns.tolist():
        carries &= np.any([rows[column] != 0 for column in powers], axis=0)
    return carries


def _indexed_rows(net: Any, name: str, source: str) -> Rows:
    table = net[name]
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{source}: `{name}` is not a table")
    rows = Rows(table, name, source)
    rows.refuse(table.index.duplicated(), "two rows have this index")
    if name == "bus":
        numbers = np.array([as_number(index) for index in table.index])
        is_whole = (numbers >= 0) & (numbers == np.floor(numbers))
        rows.refuse(~is_whole, "the index of a bus must be a whole number of 0 or more")
    return rows


def _check_connections(tables: dict[str, Rows], source: str) -> Topology:
    """Check what decides which rows count: statuses, buses, switches and slacks."""
    for name, rows in tables.items():
        status = "closed" if name == "switch" else "in_service"
        may_be_blank = name in _BLANK_STATUS_ALLOWED and status in rows.table
        rows.require_flag(status, may_be_blank)
    topology = Topology(tables)
    for name, columns in BUS_COLUMNS.items():
        rows = tables[name]
        rows.counted = partial(topology.in_service, name)
        for column in columns:
            _require_index(rows, column, tables["bus"])
    _check_switches(tables)
    tables["gen"].require_flag("slack", may_be_blank=True)
    if not topology.slack_buses():
        raise InputError(f"{source}: there is no ext_grid or slack gen in service")
    return topology


def _require_index(rows: Rows, column: str, target: Rows, where: Mask = True) -> None:
    unknown = ~np.isin(rows[column], target.table.index)
    rows.refuse(unknown & where, f"{{}}, but the network has no such {target.name}", column)


def _check_switches(tables: dict[str, Rows]) -> None:
    switch = tables["switch"]
    cause = f"{{}}, but it must be one of {', '.join(SWITCHED_TABLES)}"
    switch.refuse(~switch.is_one_of("et", *SWITCHED_TABLES), cause, "et")
    for code, name in SWITCHED_TABLES.items():
        # A switch changes the grid if it is closed between two buses, or open at a branch.
        acts = switch.is_one_of("et", code) & (switch.flag("closed") == (name == "bus"))
        if not acts.any():
            continue
        target = tables[name]
        _require_index(switch, "bus", tables["bus"], where=acts)
        _require_index(switch, "element", target, where=acts)
        if name != "bus":
            positions = target.table.index.get_indexer(switch["element"])
            ends = np.column_stack([target[column][positions] for column in BUS_COLUMNS[name]])
            is_at_an_end = (ends == switch["bus"][:, None]).any(axis=1)
            faulty = acts & target.flag("in_service")[positions] & ~is_at_an_end
            cause = f"{{}} and {{}}, but that {name} does not end at that bus"
            switch.refuse(faulty, cause, "bus", "element")


def _zero_ratings(tables: dict[str, Rows]) -> list[str]:
    notes = []
    for name, column in (
        ("line", "max_loading_percent"),
        ("line", "max_i_ka"),
        ("line", "df"),
        ("trafo", "max_loading_percent"),
        ("trafo3w", "max_loading_percent"),
    ):
        rows = tables[name]
        zero = rows.flag("in_service") & ~rows.is_blank("max_loading_percent") & (rows[column] == 0)
        if zero.any():
            indices = brief_list(rows.table.index[zero].tolist())
            notes.append(f"{name} {indices}: {column} is 0, which as in runopp means no rating")
    return notes


def _cleaned(rows: Rows, buses: pd.Index) -> pd.DataFrame:
    """The table with plain types, and with harmless values in the damaged rows that do not count.

    pandapower computes with all rows, so a blank in a load that is out of service would otherwise
    spread to the demand of other buses.
    """
    table = rows.table.copy()
    for column, kind in NUMBERS[rows.name].items():
        if column in table:
            table[column] = np.where(rows.damaged, kind.harmless, rows[column])
    for column, if_blank in FLAGS.get(rows.name, {}).items():
        if column in table:
            table[column] = rows.flag(column, if_blank) & ~rows.damaged
    status = "closed" if rows.name == "switch" else "in_service"
    table[status] = table[status].to_numpy().astype(bool)
    references = ("bus", "element") if rows.name == "switch" else BUS_COLUMNS.get(rows.name, ())
    for column in references:
        is_usable = (
            np.isfinite(rows[column]) if column == "element" else np.isin(rows[column], buses)
        )
        table[column] = np.where(is_usable, rows[column], buses[0]).astype(np.int64)
    return table
