"""Which of a network's elements lies behind each limit and each row of the case tables.

A scenario needs this to switch an element off, and a message to name it in the user's own terms.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Branch, Bus
from meshbench.grid.elements import Elements, Load, Role, Unit, VoltageLimit
from meshbench.grid.tables import LACKS_VOLTAGE_LIMITS, NO_VOLTAGE_LIMIT
from meshbench.inputs.pandapower.conversion import REACTIVE_LIMITS, SOURCES, Conversion
from meshbench.inputs.pandapower.coordinates import bus_coordinates
from meshbench.inputs.pandapower.schema import as_number

# By row of the bus table, and VMIN or VMAX. The last one holds.
_Limits = dict[tuple[int, Bus], list[VoltageLimit]]
_Names = dict[tuple[str, int, str], tuple[str, str, float]]  # as in `CaseTables.own_names`

_ROOM = 1e-10  # what pandapower leaves round a gen's set point
# Each with its column, its default, and the sign of the direction in which it gets tighter.
_SIDES = (Bus.VMIN, "min_vm_pu", 0.0, 1), (Bus.VMAX, "max_vm_pu", NO_VOLTAGE_LIMIT, -1)
_LOADS = ("load", "motor")
_OTHER_DEMANDS = ("sgen", "storage", "ward", "xward")


def voltage_limits(case: Conversion) -> _Limits:
    """As in `runopp`, a later gen's limit replaces an earlier one's, and a set point both.

    But buses that a switch joins share their tightest limits, which a gen cannot widen.
    """
    net, limits = case.net, _Limits()

    def cells(element: str, table: Any, column: str) -> Iterator[tuple[int, VoltageLimit]]:
        values = table.reindex(columns=[column])[column].to_numpy(float).tolist()
        buses = table.index if element == "bus" else table.bus
        for index, bus, value in zip(table.index.tolist(), buses.tolist(), values, strict=True):
            row = case.generator_rows.get((element, index))
            if bus in case.bus_rows and (element == "bus" or row is not None):
                yield case.bus_rows[bus], VoltageLimit(value, row, (f"{element} {index}", column))

    for side, column, default, sign in _SIDES:
        own: dict[int, VoltageLimit] = {}
        for place, limit in cells("bus", net.bus, column):
            if np.isnan(limit.value):
                limit = VoltageLimit(default, None, None)
            if place not in own or sign * limit.value >= sign * own[place].value:
                own[place] = limit
        limits |= {(place, side): [limit] for place, limit in own.items()}
        for place, limit in cells("gen", net.gen, column):
            if sign * limit.value >= sign * own[place].value:
                limits[place, side].append(limit)
        for place, limit in cells("gen", net.gen[~net.gen.controllable], "vm_pu"):
            limit = limit._replace(value=limit.value - sign * _ROOM)
            if sign * limit.value < sign * own[place].value:
                limit = own[place]._replace(generator=limit.generator)
            limits[place, side].append(limit)
        for place, limit in cells("ext_grid", net.ext_grid[~net.ext_grid.controllable], "vm_pu"):
            limits[place, side].append(limit)
    return limits


def set_voltage_limits(case: Conversion, limits: _Limits) -> list[str]:
    """Write them to the bus table. Gives the warnings."""
    bus = case.bus
    for (row, side), listed in limits.items():
        bus[row, side] = listed[-1].value
    for index, row in case.inner_rows("xward").items():
        bus[row, [Bus.VMIN, Bus.VMAX]] = case.net.xward.vm_pu[index]
    for row in sorted(set(case.bus_rows.values())):
        low, high = limits[row, Bus.VMIN][-1], limits[row, Bus.VMAX][-1]
        if low.value > high.value:
            element, column = low.name or ("its bus", "min_vm_pu")
            ceiling = "pandapower's default for max_vm_pu"
            if high.name:
                ceiling = f"{high.name[1]} of {high.name[0]}"
            raise InputError(
                f"{case.source}, {element}: {column} is {low.value:.9g}, but {ceiling} is "
                f"{high.value:.9g}, and both limit the same voltage"
            )
    is_open = (bus[:, Bus.VMIN] <= 0) | (bus[:, Bus.VMAX] >= NO_VOLTAGE_LIMIT)
    unlimited = [index for index, row in case.bus_rows.items() if is_open[row]]
    return [f"bus {brief_list(unlimited)} {LACKS_VOLTAGE_LIMITS}"] if unlimited else []


def elements_of(case: Conversion, limits: _Limits) -> Elements:
    net, numbers, generator_rows = case.net, case.bus_numbers, case.generator_rows
    loads, fixed = [], defaultdict[int, complex](complex)
    for name in (*_LOADS, *_OTHER_DEMANDS):
        table = net[name]
        rows = zip(table.index, table.bus, table.in_service, _demands(net, name), strict=True)
        for index, bus, is_on, power in rows:
            is_dispatched = name != "xward" and (name, index) in generator_rows
            if not is_on or is_dispatched or bus not in case.bus_rows:
                continue
            if name in _LOADS:
                loads.append(Load(bus, power, name=f"{name} {index}"))
            else:
                fixed[bus] += power
    parallel = {name: net[name].parallel.to_dict() for name in ("line", "trafo")}
    return Elements(
        loads=tuple(loads),
        fixed_demand=dict(fixed),
        joined_to={bus: numbers[row] for bus, row in case.bus_rows.items() if bus != numbers[row]},
        inner_buses=frozenset(numbers) - case.bus_rows.keys(),
        circuits={
            row: parallel[name][index]
            for row, (name, index) in case.branch_elements.items()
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
        units=dict(_units(case)),
    )


def _units(case: Conversion) -> Iterator[tuple[str, Unit]]:
    for name in ("load", "sgen", "gen", "storage"):
        table = case.net[name]
        powers = [0j] * len(table) if name == "gen" else _demands(case.net, name)
        for each, power in zip(table.itertuples(), powers, strict=True):
            unit = Unit(Role.OFF, each.bus)
            if (row := case.generator_rows.get((name, each.Index))) is not None:
                role = Role.MOVABLE if each.controllable else Role.HELD
                unit = Unit(Role.SHEDDABLE if name == "load" else role, each.bus, row)
            elif name != "gen" and each.in_service and each.bus in case.bus_rows:
                role = Role.LOAD if name == "load" else Role.FIXED
                unit = Unit(role, each.bus, None, power, each.scaling)
            yield f"{name} {each.Index}", unit


def _regions(net: Any, column: str) -> dict[int, float]:
    """`to_ppc` puts all buses in area 1 and zone 1. A blank or a name is no number."""
    numbers = {int(bus): as_number(cell) for bus, cell in net.bus.get(column, {}).items()}
    return {bus: number for bus, number in numbers.items() if np.isfinite(number)}


def _demands(net: Any, name: str) -> list[complex]:
    """Give what each row of a table takes at any voltage, in MW and Mvar."""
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


def row_names(case: Conversion) -> dict[tuple[str, int], str]:
    """Give the element that each row was made from, by table and row."""
    names = {("bus", row): f"bus {number}" for row, number in enumerate(case.bus_numbers)}
    for (element, index), row in case.generator_rows.items():
        names["gen", row] = f"{element} {index}"
    for row, index in enumerate(case.net.dcline.index):
        names["dcline", row] = f"dcline {index}"
    for row, (element, index) in case.branch_elements.items():
        names["branch", row] = f"{element} {index}"
    return names


def given_names(case: Conversion) -> dict[tuple[str, int], str]:
    """Give what the column `name` has for each generator and branch, by table and row."""
    rows = {("gen", row): element for element, row in case.generator_rows.items()}
    rows |= {("branch", row): element for row, element in case.branch_elements.items()}
    names = {
        (table, index): " ".join(str(name).split())
        for table in {table for table, _ in rows.values()}
        if "name" in case.net[table]
        for index, name in case.net[table]["name"].dropna().items()
    }
    return {row: names[element] for row, element in rows.items() if names.get(element)}


def coordinates(case: Conversion) -> dict[int, tuple[float, float]]:
    """Buses that a switch joins are drawn at the one whose number they share, if it has a place."""
    points = bus_coordinates(case.net.bus, case.net.get("bus_geodata")).sort_index(ascending=False)
    return {case.bus_rows[bus]: (x, y) for bus, x, y in points.itertuples() if bus in case.bus_rows}


def limit_names(case: Conversion, limits: _Limits) -> _Names:
    """Give the element and the column that each limit was made from."""
    net, names = case.net, _Names()
    for (row, voltage), listed in limits.items():
        if name := listed[-1].name:
            names["bus", row, voltage.name] = *name, 1.0
    for (element, index), row in case.generator_rows.items():
        sign = SOURCES.get(element, 1)
        is_fixed = element == "gen" and not net.gen.controllable[index]
        for side, other in (("min", "max"), ("max", "min")):
            for power, unit in (("p", "mw"), ("q", "mvar")):
                column = f"{side if sign > 0 else other}_{power}_{unit}"
                column = "p_mw" if is_fixed and power == "p" else column
                names["gen", row, f"{power}{side}".upper()] = f"{element} {index}", column, sign
    for row, (element, index) in case.branch_elements.items():
        column = "sn_mva" if element == "impedance" else "max_loading_percent"
        if (rating := case.branch[row, Branch.RATE_A]) > 0 and column in net[element]:
            value = net[element].at[index, column]
            names["branch", row, "RATE_A"] = f"{element} {index}", column, value / rating
    for row, (index, mw) in enumerate(net.dcline.p_mw.items()):
        limit, sign = ("PMAX", 1) if mw > 0 else ("PMIN", -1)
        names["dcline", row, limit] = f"dcline {index}", "max_p_mw", sign
        for reactive, column in REACTIVE_LIMITS.items():
            names["dcline", row, reactive.name] = f"dcline {index}", column, 1.0
    return names
