"""Scenarios from one of MATPOWER's change tables.

Each row is: label, probability, table, row, column, kind of change, value. The rows with one label
are one scenario.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshbench.common.files import decode, read_bytes
from meshbench.errors import InputError
from meshbench.grid.columns import Bus
from meshbench.grid.loads import bus_regions
from meshbench.grid.network import Network
from meshbench.inputs.matpower.matlab.builtins import CHANGES, LOADS, TABLES
from meshbench.inputs.scenarios.changes import COLUMNS, OF_COSTS, TARGETS, Change, Changes
from meshbench.inputs.scenarios.outages import Switching

_WIDTH = 7


def read_change_table(path: Path) -> np.ndarray:
    """Read the matrix, and refuse any kind of change that `apply_changes` refuses."""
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
        if not _is_known(target, column, change):
            raise InputError(
                f"{path}, row {row + 1}: {_kind_in_words(target, column, change)} is not one that "
                "MATPOWER's apply_changes makes"
            )
    return table.astype(float)


def _is_known(target: float, column: float, change: float) -> bool:
    if target not in TARGETS or change not in CHANGES.values():
        return False
    table = TARGETS[target][0]
    if table == "load":
        return abs(column) in LOADS.values()
    if table == "gencost" and column in OF_COSTS:
        return change != CHANGES["CT_REP"]
    if table == "gencost":
        return column >= 1 and column == int(column)
    return column - 1 in COLUMNS[table]


def scenarios_of(
    table: np.ndarray, network: Network, path: Path, notify: Callable[[str], None]
) -> list[Changes]:
    is_by_area = np.isin(table[:, 2], [code for code, (_, by_area) in TARGETS.items() if by_area])
    areas = _column_of_areas(set(table[is_by_area, 3].tolist()), network, path, notify)
    by_label, checked = defaultdict[float, list[Change]](list), set()
    for number, (label, _, target, row, column, kind, value) in enumerate(table.tolist(), start=1):
        name, by_area = TARGETS[target]
        change = Change(name, areas if by_area else None, row, int(column), int(kind), value)
        if (place := change[:4]) not in checked and (lack := change.lack(network.tables)):
            raise InputError(f"{path}, row {number}: {network.name} {lack}")
        checked.add(place)
        by_label[label].append(change)
    return [
        Changes(f"label-{label:.15g}", switchings=_switchings(own, network), changes=tuple(own))
        for label, own in by_label.items()
    ]


def try_out(scenarios: Iterable[Changes], table: np.ndarray, network: Network, path: Path) -> None:
    """Refuse a label that gives no valid case, before anything runs."""
    tried = set()
    for scenario in scenarios:
        changes = scenario.changes
        # Outages, and loads that were scaled before, need no trial. A year has thousands.
        loads = tuple(each[:5] for each in changes if each.table == "load" and each.value)
        is_plain = all(each.table == "load" or each.is_an_outage for each in changes)
        if is_plain and (not loads or loads in tried):
            continue
        tried.add(loads)
        try:
            scenario.applied_to(network)
        except InputError as error:
            # The last row at which the label stops being valid is the one to name.
            rows = [
                at for at, label in enumerate(table[:, 0]) if f"label-{label:.15g}" == scenario.name
            ]
            valid = (n for n in reversed(range(len(rows))) if _is_valid(scenario, n, network))
            cause = str(error).removeprefix(network.tables.source).lstrip(",: ")
            raise InputError(
                f"{path}, row {rows[next(valid, 0)] + 1}: on {network.name}, {cause}"
            ) from None


def _is_valid(scenario: Changes, count: int, network: Network) -> bool:
    changes = scenario.changes[:count]
    try:
        replace(scenario, switchings=_switchings(changes, network), changes=changes).applied_to(
            network
        )
    except InputError:
        return False
    return True


def _switchings(changes: Iterable[Change], network: Network) -> tuple[Switching, ...]:
    """The status that each row is left with, if a change names it."""
    statuses: dict[tuple[str, int], float] = {}
    for change in changes:
        if change.is_of_status:
            before = getattr(network.tables, change.table)[:, change.column - 1]
            for row in change.rows(network.tables).tolist():
                key = change.table, row
                statuses[key] = float(change.new(statuses.get(key, before[row])))
    return tuple(Switching(*key, status) for key, status in statuses.items())


def _column_of_areas(
    areas: set[float], network: Network, path: Path, notify: Callable[[str], None]
) -> int:
    def has_all(column: int) -> bool:
        return areas <= set(bus_regions(network.tables, column).values())

    if has_all(Bus.BUS_AREA) or not has_all(Bus.ZONE):
        return int(Bus.BUS_AREA)
    notify(f"{path.name} names areas that {network.name} has as zones, so its zones are used")
    return int(Bus.ZONE)


def _kind_in_words(target: float, column: float, change: float) -> str:
    def named(codes: dict[str, int], code: float, noun: str) -> str:
        return next((name for name, own in codes.items() if own == code), f"{noun} {code:g}")

    table, codes = TARGETS.get(target, ("", False))[0], {}
    if table in COLUMNS:
        codes = {each.name: each + 1 for each in type(COLUMNS[table][0])}
    codes = LOADS if table == "load" else codes
    words = named(TABLES, target, "table"), named(codes, column, "column")
    return f"the change {', '.join(words)}, {named(CHANGES, change, 'kind')}"
