"""Another program's case as a MATPOWER struct, for `loadcase`, and the way back after edits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.grid.columns import Bus
from meshbench.grid.elements import Elements
from meshbench.grid.tables import LACKS_VOLTAGE_LIMITS, CaseTables, tables_from_fields

_ORIGIN = "loaded from"  # no statement can name this field, so it travels with the struct
_KEY_COLUMNS = {"bus": 1, "gen": 1, "branch": 2}


class _Origin(str):
    """Text to the statements, which copy it unchanged."""

    tables: CaseTables


def fields_to_edit(tables: CaseTables) -> dict[str, Any]:
    origin = _Origin(tables.source)
    origin.tables = tables
    fields: dict[str, Any] = {"version": "2", "baseMVA": np.array([[tables.base_mva]])}
    fields |= {name: getattr(tables, name).copy() for name in _KEY_COLUMNS}
    if tables.gencost is not None:
        fields["gencost"] = tables.gencost.copy()
    if tables.branch_g.any():
        fields["branch_g"] = tables.branch_g[:, None].copy()
    if tables.branch_shunts is not None:
        fields["branch_shunts"] = tables.branch_shunts.copy()
    if len(tables.dcline):
        fields["dcline"] = tables.dcline.copy()
        fields["userfcn"] = {"status": {"dcline": np.ones((1, 1))}}
        # Without costs of its own, a pandapower network's DC lines have stand-ins.
        if tables.gencost is not None and len(tables.dclinecost):
            fields["dclinecost"] = tables.dclinecost.copy()
    return fields | {"rating_limit": tables.limit, _ORIGIN: origin}


def tables_as_edited(fields: dict[str, Any], source: str) -> CaseTables:
    """They keep the first file's warnings, and its names for as long as the rows are the same."""
    tables = tables_from_fields(fields, source)
    if not isinstance(origin := fields.get(_ORIGIN), _Origin):
        return tables
    first = origin.tables
    # Whether voltage limits are still missing is judged anew.
    kept = [each for each in first.warnings if not each.endswith(LACKS_VOLTAGE_LIMITS)]
    elements = first.elements and _elements_as_edited(first.elements, first, tables, kept)
    warnings = tuple(dict.fromkeys([*kept, *tables.warnings]))
    tables = replace(tables, warnings=warnings, elements=elements)
    if all(np.array_equal(_keys(tables, name), _keys(first, name)) for name in _KEY_COLUMNS):
        tables = replace(
            tables,
            own_names=first.own_names,
            given_names=first.given_names,
            coordinates=first.coordinates,
            own_row_names={
                key: name for key, name in first.own_row_names.items() if key[0] != "gencost"
            },
            own_columns=first.own_columns,
        )
    return tables.with_voltage_limits_in_force()


def _keys(tables: CaseTables, name: str) -> np.ndarray:
    return getattr(tables, name)[:, : _KEY_COLUMNS[name]]


def _regions_as_edited(
    elements: Elements, first: CaseTables, tables: CaseTables, warnings: list[str]
) -> dict[int, Mapping[int, float]]:
    """A column of areas or zones that the file changes is the user's own from now on."""
    regions: dict[int, Mapping[int, float]] = {}
    for column, own in elements.regions.items():
        before, after = (
            dict(each.bus[:, [Bus.BUS_I, column]].tolist()) for each in (first, tables)
        )
        if all(before.get(bus, region) == region for bus, region in after.items()):
            added = {
                int(bus): after[bus] for bus in after if bus not in before and bus.is_integer()
            }
            regions[column] = {**own, **added}
        elif own:
            warnings.append(
                f"{Bus(column).name} is edited, so a scenario goes by that column alone, in which "
                "a bus has 1 unless it is set"
            )
    return regions


def _elements_as_edited(
    elements: Elements, first: CaseTables, tables: CaseTables, warnings: list[str]
) -> Elements | None:
    """What is known by row holds if rows are only added at the end."""

    def has_moved(name: str) -> bool:
        before = _keys(first, name)
        return not np.array_equal(_keys(tables, name)[: len(before)], before)

    if has_moved("bus") and not np.isin(_keys(tables, "bus"), _keys(first, "bus")).all():
        warnings.append(
            "the buses have other numbers, so a scenario takes each bus's net demand for a load, "
            "and each row for an element"
        )
        return None
    elements = replace(elements, regions=_regions_as_edited(elements, first, tables, warnings))
    if elements.circuits and has_moved("branch"):
        warnings.append("rows of `branch` have moved, so parallel circuits now fail together")
        elements = replace(elements, circuits={})
    if has_moved("gen"):
        if elements.voltage_limits:
            warnings.append(
                "rows of `gen` have moved, so the voltage that a generator held or limited stays "
                "so without it"
            )
        return replace(
            elements, voltage_limits={}, equivalents=frozenset(), dispatchable_loads=frozenset()
        )
    # A limit that the file sets is the bus's own from now on.
    before, after = ({row[Bus.BUS_I]: row for row in each.bus} for each in (first, tables))
    unchanged = {
        (bus, column): limits
        for (bus, column), limits in elements.voltage_limits.items()
        if bus in after and after[bus][Bus[column]] == before[bus][Bus[column]]
    }
    return replace(elements, voltage_limits=unchanged)
