"""Which of a network's elements lies behind each row and each limit of the case tables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Branch, Bus
from meshbench.grid.elements import Elements, Load, VoltageLimit
from meshbench.grid.tables import LACKS_VOLTAGE_LIMITS, NO_VOLTAGE_LIMIT
from meshbench.inputs.pandapower.columns import as_number
from meshbench.inputs.pandapower.costs import SOURCES, Curve, Element, placed_curves

# The voltage limits of a pandapower network's buses, and the elements that each comes from.

# By row of the bus table, and VMIN or VMAX. The last one holds.
Limits = dict[tuple[int, Bus], list[VoltageLimit]]

GEN_COLUMNS = ["min_vm_pu", "max_vm_pu"]
_ROOM = 1e-10  # what pandapower leaves round a gen's set point
# Each with its column, its default, and the sign of the direction in which it gets tighter.
_SIDES = (Bus.VMIN, "min_vm_pu", 0.0, 1), (Bus.VMAX, "max_vm_pu", NO_VOLTAGE_LIMIT, -1)


def voltage_limits(net: Any, buses: int, generator_rows: dict[Element, int]) -> Limits:
    """As in `runopp`, a later gen's limit replaces an earlier one's, and a set point both.

    But buses that a switch joins share their tightest limits, which a gen cannot widen.
    """
    limits: Limits = {}
    position = net._pd2ppc_lookups["bus"]

    def cells(element: str, column: str) -> Iterator[tuple[int, VoltageLimit]]:
        table = net[element]
        values = table.reindex(columns=[column])[column].to_numpy(float).tolist()
        places = position[table.index if element == "bus" else table.bus].tolist()
        for index, place, value in zip(table.index.tolist(), places, values, strict=True):
            row = generator_rows.get((element, index))
            if 0 <= place < buses and (element == "bus" or row is not None):
                yield place, VoltageLimit(value, row, (f"{element} {index}", column))

    is_free = net.gen.reindex(columns=["controllable"], fill_value=True).controllable.astype(bool)
    fixed = {generator_rows.get(("gen", index)) for index in net.gen.index[~is_free]}
    held = net.ext_grid.index[net.ext_grid.holds_voltage]
    holding = {generator_rows.get(("ext_grid", index)) for index in held}
    for side, column, default, sign in _SIDES:
        own: dict[int, VoltageLimit] = {}
        for place, limit in cells("bus", column):
            if np.isnan(limit.value):
                limit = VoltageLimit(default, None, None)
            if place not in own or sign * limit.value >= sign * own[place].value:
                own[place] = limit
        limits |= {(place, side): [limit] for place, limit in own.items()}
        for place, limit in cells("gen", column):
            if sign * limit.value >= sign * own[place].value:
                limits[place, side].append(limit)
        for place, limit in cells("gen", "vm_pu"):
            if limit.generator in fixed:
                limit = limit._replace(value=limit.value - sign * _ROOM)
                if sign * limit.value < sign * own[place].value:
                    limit = own[place]._replace(generator=limit.generator)
                limits[place, side].append(limit)
        for place, limit in cells("ext_grid", "vm_pu"):
            if limit.generator in holding:
                limits[place, side].append(limit)
    return limits


def set_voltage_limits(net: Any, bus: np.ndarray, limits: Limits, source: str) -> list[str]:
    """Write them to the `bus` table. Gives the warnings."""
    for (row, side), listed in limits.items():
        bus[row, side] = listed[-1].value
    position = net._pd2ppc_lookups["bus"]
    if len(net.xward):
        places = position[net._pd2ppc_lookups["aux"]["xward"]]
        is_kept = (places >= 0) & (places < len(bus))
        bus[places[is_kept], Bus.VMAX : Bus.VMIN + 1] = net.xward[["vm_pu"]].to_numpy()[is_kept]
    for row in np.flatnonzero(bus[:, Bus.VMIN] > bus[:, Bus.VMAX]).tolist():
        if (row, Bus.VMIN) not in limits:
            continue  # one of pandapower's auxiliary buses, which copies the limits of another
        low, high = limits[row, Bus.VMIN][-1], limits[row, Bus.VMAX][-1]
        element, column = low.name or ("its bus", "min_vm_pu")
        ceiling = "pandapower's default for max_vm_pu"
        if high.name:
            ceiling = f"{high.name[1]} of {high.name[0]}"
        raise InputError(
            f"{source}, {element}: {column} is {low.value:.9g}, but {ceiling} is "
            f"{high.value:.9g}, and both limit the same voltage"
        )
    live = net.bus.index[net.bus.in_service.astype(bool)]
    live = live[position[live] < len(bus)]
    lowest, highest = bus[position[live]][:, [Bus.VMIN, Bus.VMAX]].T
    unlimited = live[(lowest <= 0) | (highest >= NO_VOLTAGE_LIMIT)].tolist()
    return [f"bus {brief_list(unlimited)} {LACKS_VOLTAGE_LIMITS}"] if unlimited else []


# What a scenario needs to know of a pandapower network's elements.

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


# What a pandapower network calls each limit and each row of the tables that are made from it.

Names = dict[tuple[str, int, str], tuple[str, str, float]]


def own_names(
    net: Any,
    branch: np.ndarray,
    limits: Limits,
    generator_rows: dict[Element, int],
    branch_rows: dict[int, Element],
) -> Names:
    voltages: Names = {
        ("bus", row, side.name): (*name, 1.0)
        for (row, side), listed in limits.items()
        if (name := listed[-1].name)
    }
    ratings = _ratings(net, branch, branch_rows)
    return voltages | _generators(net, generator_rows) | ratings | _dc_lines(net)


def row_names(
    net: Any,
    generators: int,
    bus_numbers: np.ndarray,
    generator_rows: dict[Element, int],
    branch_rows: dict[int, Element],
    curves: list[Curve],
) -> dict[tuple[str, int], str]:
    """By table and row, the element or the cost that the row was made from."""
    names = {("bus", row): f"bus {number:.0f}" for row, number in enumerate(bus_numbers)}
    for (element, index), row in generator_rows.items():
        names["gen", row] = f"{element} {index}"
    for row, curve in placed_curves(curves, generator_rows, generators).items():
        names["gencost", row] = curve.origin
    for row, index in enumerate(net.dcline.index):
        names["dcline", row] = f"dcline {index}"
    for row, (element, index) in branch_rows.items():
        names["branch", row] = f"{element} {index}"
    return names


def _generators(net: Any, rows: dict[tuple[str, int], int]) -> Names:
    names: Names = {}
    for (element, index), row in rows.items():
        sign = SOURCES.get(element, 1)
        is_fixed = element == "gen" and not net.gen.loc[index].get("controllable", True)
        for side, other in (("min", "max"), ("max", "min")):
            for power, unit in (("p", "mw"), ("q", "mvar")):
                column = f"{side if sign > 0 else other}_{power}_{unit}"
                column = "p_mw" if is_fixed and power == "p" else column
                names["gen", row, f"{power}{side}".upper()] = f"{element} {index}", column, sign
    return names


def _ratings(net: Any, branch: np.ndarray, rows: dict[int, Element]) -> Names:
    names: Names = {}
    for row, (element, index) in rows.items():
        column = "sn_mva" if element == "impedance" else "max_loading_percent"
        if (rating := branch[row, Branch.RATE_A]) > 0 and column in net[element]:
            value = net[element].at[index, column]
            names["branch", row, "RATE_A"] = f"{element} {index}", column, value / rating
    return names


def _dc_lines(net: Any) -> Names:
    names: Names = {}
    for row, index in enumerate(net.dcline.index):
        forward = net.dcline.p_mw[index] > 0
        power = ("PMAX", 1.0) if forward else ("PMIN", -1.0)
        names["dcline", row, power[0]] = f"dcline {index}", "max_p_mw", power[1]
        for side in ("min", "max"):
            for end in ("from", "to"):
                key = "dcline", row, f"Q{side}{end[0]}".upper()
                names[key] = f"dcline {index}", f"{side}_q_{end}_mvar", 1.0
    return names
