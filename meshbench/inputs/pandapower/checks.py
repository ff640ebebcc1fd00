"""Refuse a pandapower network that has no meaning, in its own terms: element, index and column.

This comes before the conversion, which would fail without naming a place, or lose the place.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from meshbench.errors import InputError, brief_list
from meshbench.inputs.pandapower import schema
from meshbench.inputs.pandapower.files import has_status
from meshbench.inputs.pandapower.rules import check_rules
from meshbench.inputs.pandapower.schema import BUS, SCHEMA, Mask, Rows, as_number, columns_of, shown

# A switch's `et` says which table its `element` is in.
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_NOT_ELECTRICAL = ("controller", "protection")
_PASSIVE = ("bus_dc", "line_dc")  # no power flows there without a converter, source or load
# pandapower's OPF fails on a blank status in these tables, and takes one in the others.
_NEED_A_STATUS = ("bus", "switch", "xward", *_BRANCHES)


class _Topology:
    """Finds the rows that count in an OPF, which are those connected to a slack.

    A slack is an external grid, or a generator whose `slack` is true. pandapower finds these rows
    too, but only while it converts, which a bad value prevents.
    """

    def __init__(self, tables: dict[str, Rows]) -> None:
        self.tables = tables
        self.live_buses = tables["bus"].table.index[tables["bus"].is_on()].to_numpy()

    def slack_buses(self) -> set[float]:
        grids, gens = self.tables["ext_grid"], self.tables["gen"]
        slacks = {*grids["bus"][grids.is_on()], *gens["bus"][gens.is_on() & gens.flag("slack")]}
        return slacks & set(self.live_buses)

    def counted(self, name: str) -> np.ndarray:
        rows = self.tables[name]
        if name == "bus":
            # A line that hangs from a dead bus is still charged, at that bus's rated voltage.
            line_starts = self.tables["line"]["from_bus"][self.counted("line")]
            return np.isin(rows.table.index, [*self.supplied_buses, *line_starts])
        if name == "switch":
            return self.joins_buses() & np.isin(rows["bus"], self.supplied_buses)
        supplied_ends = np.isin(self.connected_ends(name), self.supplied_buses).sum(axis=1)
        return supplied_ends >= (2 if name == "dcline" else 1)

    def joins_buses(self) -> np.ndarray:
        """Mark the switches that are closed between two buses in service."""
        switch = self.tables["switch"]
        live = np.isin(switch["bus"], self.live_buses) & np.isin(switch["element"], self.live_buses)
        return switch.is_one_of("et", "b") & switch.is_on() & live

    def connected_ends(self, name: str) -> np.ndarray:
        """Give each element's buses in a row, with NaN where it is cut off from the bus."""
        rows, switch = self.tables[name], self.tables["switch"]
        ends = np.column_stack([rows[column] for column in columns_of(name, BUS)])
        is_live = np.isin(ends, self.live_buses)
        if name in ("trafo", "impedance"):  # pandapower drops these whole if one bus is dead
            ends[~is_live.all(axis=1)] = np.nan
        ends[~is_live | ~rows.is_on()[:, None]] = np.nan
        codes = [code for code, table in _SWITCHED_TABLES.items() if table == name]
        is_open = switch.is_one_of("et", *codes) & ~switch.is_on()
        for element, bus in zip(switch["element"][is_open], switch["bus"][is_open], strict=True):
            ends[(rows.table.index == element)[:, None] & (ends == bus)] = np.nan
        return ends

    @cached_property
    def supplied_buses(self) -> list[float]:
        switch, islands = self.tables["switch"], DisjointSet(self.live_buses)
        links = np.column_stack([switch["bus"], switch["element"]])[self.joins_buses()].tolist()
        for name in _BRANCHES:
            links += [ends[~np.isnan(ends)].tolist() for ends in self.connected_ends(name)]
        for buses in links:
            for other in buses[1:]:
                islands.merge(buses[0], other)
        supplied = {islands[bus] for bus in self.slack_buses()}
        return [bus for bus in islands if islands[bus] in supplied]


def check_and_clean(net: Any, source: str) -> list[str]:
    """Check a copy of the user's network, and make it safe to convert. Gives the warnings."""
    for name in ("sn_mva", "f_hz"):
        if not schema.POSITIVE.allows(np.array(as_number(net[name]))):
            cause = f"{name} is {shown(net[name])}, but it must be {schema.POSITIVE.description}"
            raise InputError(f"{source}: the network's {cause}")
        net[name] = float(net[name])
    tables = {name: _indexed_rows(net, name, source) for name in SCHEMA}
    topology = _check_connections(tables, source)
    notes = _check_other_tables(net, topology, source)
    for name, rows in tables.items():
        rows.counted = partial(topology.counted, name)
        for column, kind in SCHEMA[name].items():
            rows.require(column, kind)
    with np.errstate(all="ignore"):  # rows that do not count may still hold anything
        check_rules(tables, net)
    notes += _zero_ratings(tables)
    for name, rows in tables.items():
        if len(rows.table):
            net[name] = _cleaned(rows, buses=tables["bus"].table.index)
        net[name][rows.status] = rows.is_on()
    return notes


def _check_other_tables(net: Any, topology: _Topology, source: str) -> list[str]:
    """Refuse the elements that would be lost. A table that pandapower does not know holds none."""
    notes = []
    for name, table in net.items():
        if name in SCHEMA or name in _NOT_ELECTRICAL or str(name).startswith(("_", "res_")):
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


def _carries_power(rows: Rows, topology: _Topology) -> np.ndarray:
    """A cell that is blank or has no meaning does not show that an element is off."""
    carries = (rows["in_service"] != 0) & (rows["scaling"] != 0) & (rows.name not in _PASSIVE)
    dead_buses = topology.tables["bus"].table.index.difference(topology.live_buses)
    for column in ("bus", "from_bus", "to_bus"):
        carries &= ~np.isin(rows[column], dead_buses)
    if "bus" in rows.table and rows.table.filter(like="bus_dc").empty:  # a converter may supply it
        carries &= ~np.isin(rows["bus"], [*{*topology.live_buses} - {*topology.supplied_buses}])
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


def _check_connections(tables: dict[str, Rows], source: str) -> _Topology:
    """Check what decides which rows count: statuses, buses, switches and slacks."""
    for name, rows in tables.items():
        may_be_blank = name not in _NEED_A_STATUS and rows.status in rows.table
        rows.require(rows.status, schema.FALSE_IF_BLANK if may_be_blank else schema.TRUE_OR_FALSE)
    for name, rows in tables.items():
        if name != "switch":
            rows.counted = rows.is_on
            for column in columns_of(name, BUS):
                _require_index(rows, column, tables["bus"])
    _check_switches(tables)
    tables["gen"].require("slack", schema.FALSE_IF_BLANK)
    topology = _Topology(tables)
    if not topology.slack_buses():
        raise InputError(f"{source}: there is no ext_grid or slack gen in service")
    return topology


def _require_index(rows: Rows, column: str, target: Rows, where: Mask = True) -> None:
    unknown = ~np.isin(rows[column], target.table.index)
    rows.refuse(unknown & where, f"{{}}, but the network has no such {target.name}", column)


def _check_switches(tables: dict[str, Rows]) -> None:
    switch = tables["switch"]
    cause = f"{{}}, but it must be one of {', '.join(_SWITCHED_TABLES)}"
    switch.refuse(~switch.is_one_of("et", *_SWITCHED_TABLES), cause, "et")
    for code, name in _SWITCHED_TABLES.items():
        # A switch changes the grid if it is closed between two buses, or open at a branch.
        acts = switch.is_one_of("et", code) & (switch.is_on() == (name == "bus"))
        if not acts.any():
            continue
        target = tables[name]
        _require_index(switch, "bus", tables["bus"], where=acts)
        _require_index(switch, "element", target, where=acts)
        if name != "bus":
            positions = target.table.index.get_indexer(switch["element"])
            ends = np.array([target[column][positions] for column in columns_of(name, BUS)])
            is_at_an_end = (ends == switch["bus"]).any(axis=0)
            faulty = acts & target.is_on()[positions] & ~is_at_an_end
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
        zero = rows.is_on() & ~rows.is_blank("max_loading_percent") & (rows[column] == 0)
        if zero.any():
            indices = brief_list(rows.table.index[zero].tolist())
            notes.append(f"{name} {indices}: {column} is 0, which as in runopp means no rating")
    return notes


def _cleaned(rows: Rows, buses: pd.Index) -> pd.DataFrame:
    """Give the table plain types, and harmless values in the damaged rows that do not count.

    pandapower computes with all rows, so a blank in a load that is out of service would otherwise
    spread to the demand of other buses.
    """
    table = rows.table.copy()
    for column, kind in SCHEMA[rows.name].items():
        if kind is BUS:
            is_known = np.isin(rows[column], buses)
            table[column] = np.where(is_known, rows[column], buses[0]).astype(int)
        elif column in table:
            values = rows.flag(column) if kind in schema.FLAGS else rows[column]
            table[column] = np.where(rows.damaged, kind.harmless, values)
    if rows.name == "switch":
        elements = rows["element"]
        table["element"] = np.where(np.isfinite(elements), elements, buses[0]).astype(int)
    return table
