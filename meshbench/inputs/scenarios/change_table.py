"""Scenarios from one of MATPOWER's change tables, as its function `apply_changes` reads them.

Each row is: label, probability, table, row, column, kind of change, value. The rows with one label
are one scenario.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from meshbench.common.files import decode, read_bytes
from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.loads import Loads, bus_regions, bus_rows
from meshbench.grid.network import Network
from meshbench.inputs.matpower.matlab.builtins import CHANGES, LOADS, TABLES
from meshbench.inputs.scenarios.scenario import RegionDemand, Scenario, Switching

_WIDTH = 7
_TABLE, _ROW = 2, 3
_STATUS_OF = {
    (TABLES["CT_TBRCH"], Branch.BR_STATUS + 1): "branch",
    (TABLES["CT_TGEN"], Gen.GEN_STATUS + 1): "gen",
}
_AREA_LOAD = TABLES["CT_TAREALOAD"], LOADS["CT_LOAD_ALL_P"]


def read_change_table(path: Path) -> np.ndarray:
    """Read the matrix, and refuse any kind of change that MATPOWER's own tables do not have."""
    content = read_bytes(path)
    if path.suffix.lower() == ".mat":
        from meshbench.inputs.matpower.matfile import read_mat

        variables = read_mat(content, path)
        table = next(iter(variables.values())) if len(variables) == 1 else variables.get("chgtab")
    else:
        from meshbench.inputs.matpower.matlab import read_matlab_table

        table = read_matlab_table(decode(content, path), str(path))
    is_numeric = isinstance(table, np.ndarray) and table.dtype.kind in "iuf" and table.ndim == 2
    if table is None or not is_numeric or not len(table) or table.shape[1] != _WIDTH:
        raise InputError(f"{path}: it gives no change table, which is a matrix of {_WIDTH} columns")
    if not np.isfinite(table).all():
        raise InputError(
            f"{path}, row {np.isfinite(table).all(axis=1).argmin() + 1}: a value is not finite"
        )
    kinds, firsts = np.unique(table[:, [2, 4, 5]], axis=0, return_index=True)
    for (target, column, change), row in sorted(
        zip(kinds.tolist(), firsts, strict=True), key=lambda pair: pair[1]
    ):
        is_known = (target, column) in _STATUS_OF or (target, column) == _AREA_LOAD
        if not is_known or change != CHANGES["CT_REP"]:
            raise InputError(
                f"{path}, row {row + 1}: {_kind_in_words(target, column, change)} is not "
                "supported. A change may replace (CT_REP) a branch's BR_STATUS, a generator's "
                "GEN_STATUS, or an area's active load (CT_TAREALOAD with CT_LOAD_ALL_P)."
            )
    return table.astype(float)


def scenarios_of(
    table: np.ndarray, network: Network, path: Path, notify: Callable[[str], None]
) -> list[Scenario]:
    areas = np.unique(table[table[:, _TABLE] == _AREA_LOAD[0], _ROW])
    column = _column_of_areas(areas, network, path, notify)
    by_label: dict[float, tuple[list[RegionDemand], list[Switching]]] = {}
    for number, (label, _, target, row, what, _, value) in enumerate(table.tolist(), start=1):
        regions, switchings = by_label.setdefault(label, ([], []))
        if (target, what) == _AREA_LOAD:
            regions.append(RegionDemand(column, row, value))
            continue
        name = _STATUS_OF[target, what]
        count = len(getattr(network.tables, name))
        if not row.is_integer() or not 0 <= row <= count:
            raise InputError(f"{path}, row {number}: {network.name} has no {name} row {row:g}")
        if name == "branch" and value not in (0, 1):
            raise InputError(
                f"{path}, row {number}: a branch's status must be 0 or 1, not {value:g}"
            )
        rows = [int(row) - 1] if row else range(count)  # 0 stands for all rows
        switchings += [Switching(name, each, value) for each in rows]
    return [
        Scenario(f"label-{label:.15g}", regions=tuple(regions), switchings=tuple(switchings))
        for label, (regions, switchings) in by_label.items()
    ]


def _column_of_areas(
    areas: np.ndarray, network: Network, path: Path, notify: Callable[[str], None]
) -> int:
    def has_all(column: int) -> bool:
        return set(areas.tolist()) <= set(bus_regions(network.tables, column).values())

    column = Bus.BUS_AREA
    if not has_all(column) and has_all(Bus.ZONE):
        notify(f"{path.name} names areas that {network.name} has as zones, so its zones are used")
        column = Bus.ZONE
    generators = network.generators
    is_load = ((generators.p_min < 0) & (generators.p_max == 0))[network.own_generators]
    rows = set(network.buses.row[generators.bus[network.own_generators][is_load]].tolist())
    row_of, regions = bus_rows(network.tables), bus_regions(network.tables, column)
    with_loads = {region for bus, region in regions.items() if row_of[bus] in rows}
    loads = Loads(network.tables)
    for area in areas.tolist():
        if not loads.power[loads.in_region(column, area), 0].sum():
            raise InputError(
                f"{path}: {network.name} has no area {area:g} with any demand to scale"
            )
        if area in with_loads:
            raise InputError(
                f"{path}: area {area:g} of {network.name} has dispatchable loads, and scaling "
                "those is not supported"
            )
    return int(column)


def _kind_in_words(target: float, column: float, change: float) -> str:
    def named(codes: dict[str, int], code: float, noun: str) -> str:
        return next((name for name, own in codes.items() if own == code), f"{noun} {code:g}")

    table = named(TABLES, target, "table")
    columns = {
        "CT_TBUS": Bus, "CT_TAREABUS": Bus, "CT_TGEN": Gen, "CT_TAREAGEN": Gen,
        "CT_TBRCH": Branch, "CT_TAREABRCH": Branch,
    }.get(table)  # fmt: skip
    codes = {each.name: each + 1 for each in columns} if columns else {}
    if table in ("CT_TLOAD", "CT_TAREALOAD"):
        codes = LOADS
    return f"the change {table}, {named(codes, column, 'column')}, {named(CHANGES, change, 'kind')}"
