"""What a scenario needs to know of a pandapower network's elements."""

from collections import defaultdict
from typing import Any

import numpy as np

from meshbench.casefiles.pandapower.costs import Element
from meshbench.casefiles.pandapower.rows import as_number
from meshbench.casefiles.pandapower.voltages import Limits
from meshbench.network.columns import Bus
from meshbench.network.elements import Elements, Load

_LOADS = ("load", "motor")
_OTHER_DEMANDS = ("sgen", "storage", "ward", "xward")


def elements_of(
    net: Any,
    bus_numbers: np.ndarray,
    generator_rows: dict[Element, int],
    branch_rows: dict[int, Element],
    limits: Limits,
) -> Elements:
    """`bus_numbers` has those of the rows of the bus table."""
    numbers, position = bus_numbers.astype(int).tolist(), net._pd2ppc_lookups["bus"]
    live = net.bus.index[net.bus.in_service.astype(bool)].tolist()
    part_of = {bus: numbers[position[bus]] for bus in live if 0 <= position[bus] < len(numbers)}
    loads, fixed = [], defaultdict[int, complex](complex)
    for name in (*_LOADS, *_OTHER_DEMANDS):
        table = net[name]
        rows = zip(table.index, table.bus, table.in_service, _demands(net, name), strict=True)
        for index, bus, is_on, power in rows:
            is_dispatched = name != "xward" and (name, index) in generator_rows
            if not is_on or is_dispatched or bus not in part_of:
                continue
            if name in _LOADS:
                loads.append(Load(bus, power))
            else:
                fixed[bus] += power
    parallel = {name: net[name].parallel.to_dict() for name in ("line", "trafo")}
    return Elements(
        loads=tuple(loads),
        fixed_demand=dict(fixed),
        joined_to={bus: number for bus, number in part_of.items() if bus != number},
        inner_buses=frozenset(numbers) - part_of.keys(),
        circuits={
            row: parallel[name][index]
            for row, (name, index) in branch_rows.items()
            if name in parallel and parallel[name][index] > 1
        },
        voltage_limits={
            (numbers[row], side.name): tuple(listed)
            for (row, side), listed in limits.items()
            if len(listed) > 1
        },
        equivalents=frozenset(row for (name, _), row in generator_rows.items() if name == "xward"),
        dispatchable_loads=frozenset(
            row for (name, _), row in generator_rows.items() if name == "load"
        ),
        regions={Bus.BUS_AREA: _regions(net, "area"), Bus.ZONE: _regions(net, "zone")},
    )


def _regions(net: Any, column: str) -> dict[int, float]:
    """`to_ppc` puts all buses in area 1 and zone 1. A blank or a name is no number."""
    numbers = {int(bus): as_number(cell) for bus, cell in net.bus.get(column, {}).items()}
    return {bus: number for bus, number in numbers.items() if np.isfinite(number)}


def _demands(net: Any, name: str) -> list[complex]:
    """What each row of a table takes at any voltage, in MW and Mvar."""
    table = net[name]
    if table.empty:
        return []
    if name.endswith("ward"):
        return (table.ps_mw + 1j * table.qs_mvar).tolist()
    if name == "motor":
        active = table.pn_mech_mw * table.loading_percent / table.efficiency_percent
        power = active * (1 + 1j * np.tan(np.arccos(table.cos_phi)))
    else:
        power = (table.p_mw + 1j * table.q_mvar) * (-1 if name == "sgen" else 1)
    return (power * table.scaling).tolist()
