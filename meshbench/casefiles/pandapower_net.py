"""pandapower networks as case tables, with the meaning that pandapower's own OPF gives them."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.casefiles.export import NOT_QUITE_ZERO_MW
from meshbench.casefiles.pandapower_costs import SOURCES, cost_table
from meshbench.casefiles.pandapower_dc_lines import dc_line_tables
from meshbench.casefiles.pandapower_names import own_names
from meshbench.errors import InputError, brief_list, one_line
from meshbench.network.columns import Branch, Bus, Gen
from meshbench.network.tables import NO_VOLTAGE_LIMIT, CaseTables, tables_from_fields

# Any other table with rows in service is an element that the case tables would lose.
_CONVERTED = frozenset({
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "load",
    "motor", "storage", "shunt", "ward", "xward", "dcline",
})  # fmt: skip
_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def tables_from_json(text: str, source: str) -> CaseTables:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: not readable as JSON ({one_line(error)})") from None
    if not isinstance(document, dict) or (
        document.get("_class") != "pandapowerNet" and "bus" not in document  # the older layouts
    ):
        raise InputError(f"{source}: not a network as pandapower's to_json saves it")
    with _pandapower_at_work(source):
        import pandapower

        net = pandapower.from_json_string(text, convert=True)
    return tables_from_net(net, source)


def tables_from_net(net: Any, source: str) -> CaseTables:
    with _pandapower_at_work(source):
        from pandapower.converter.pypower import to_ppc

        notes = _check_elements(net, source)
        net = copy.deepcopy(net)
        costs = _prepare(net)
        _clip_fixed_sgens(net, notes)
        case = to_ppc(net, init="flat", mode="opf", voltage_depend_loads=False)
        bus, gen, branch = (case[name].real.copy() for name in ("bus", "gen", "branch"))
        conductance = _conductances(net, case, source)
        _tighten_voltage_limits(net, bus)
        notes += _unlimited_voltages(net, bus)
        # A controllable load's P and Q are independent here, unlike in MATPOWER.
        gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
        branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
        of_units = tuple(table[table.et != "dcline"] for table in costs)
        rows = _generator_rows(net, case)
        names = own_names(net, case, bus, rows)
        gencost = cost_table(of_units, rows, len(gen), source, notes)
        dcline, dclinecost = dc_line_tables(net, costs, len(bus), source, notes)

        ids = _bus_numbers(net, len(bus), notes)
        for table, columns in ((bus, [0]), (gen, [0]), (branch, [0, 1]), (dcline, [0, 1])):
            table[:, columns] = ids[table[:, columns].astype(int)]
    fields = {"version": "2", "baseMVA": np.array(float(net.sn_mva)), "branch_g": conductance}
    fields |= {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    fields |= {"dcline": dcline, "dclinecost": dclinecost}
    tables = tables_from_fields(fields, source)
    return replace(tables, dc_lines_count=True, warnings=tuple(notes), own_names=names)


@contextmanager
def _pandapower_at_work(source: str) -> Iterator[None]:
    """Keep pandapower's log quiet, and turn whatever it raises into one message."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source}: pandapower cannot convert it ({one_line(error)})") from None
    finally:
        logger.setLevel(level)


def _check_elements(net: Any, source: str) -> list[str]:
    """Refuse what would be lost. Gives the warnings for what is only simplified."""

    def refuse(name: str, rows: Any, cause: str) -> None:
        if len(rows):
            raise InputError(f"{source}, {name} {brief_list(rows.index.tolist())}: {cause}")

    active = {
        name: table[table.in_service.astype(bool)]
        for name, table in net.items()
        if "in_service" in getattr(table, "columns", ()) and not name.startswith(("_", "res_"))
    }
    for name in sorted(active.keys() - _CONVERTED - {"controller", "protection"}):
        refuse(name, active[name], f"meshbench does not model {name} elements")
    shares = active["load"].filter(regex="^const_[zi]").fillna(0)
    for name in ("gen", "sgen"):
        curved = active[name].filter(items=["reactive_capability_curve"]).eq(True).any(axis=1)
        refuse(name, curved[curved], "tabulated reactive capability curves are not modelled")
    if not len(active["ext_grid"]) and not active["gen"].slack.any():
        raise InputError(f"{source}: there is no ext_grid or slack gen in service")
    simplified = {
        "storage": "is taken as a load; its state of charge is not modelled",
        "controller": "is not run; taps and set points stay as they are",
    }
    notes = [f"`{name}` {fate}" for name, fate in simplified.items() if len(active.get(name, ()))]
    if dependent := shares.index[shares.any(axis=1)].tolist():
        notes.append(
            f"load {brief_list(dependent)} is voltage-dependent, but is taken as constant power, "
            "as in runopp"
        )
    return notes


def _clip_fixed_sgens(net: Any, notes: list[str]) -> None:
    """`runopp` does, and `to_ppc` does not."""
    sgen = net.sgen
    fixed = sgen.in_service.astype(bool) & ~sgen.filter(items=["controllable"]).eq(True).any(axis=1)
    for column in ("p_mw", "q_mvar"):
        limits = (sgen[f"{side}_{column}"].astype(float) for side in ("min", "max"))
        clipped = sgen[column].clip(*limits)
        if moved := sgen.index[fixed & (abs(clipped - sgen[column]) > 0)].tolist():
            notes.append(
                f"sgen {brief_list(moved)}: {column} is outside min_{column} and max_{column}, "
                "and is clipped to them, as in runopp"
            )
        sgen[column] = clipped


def _unlimited_voltages(net: Any, bus: np.ndarray) -> list[str]:
    """Of the network's own buses. Auxiliary ones are tied to those."""
    live = net.bus.index[net.bus.in_service.astype(bool)]
    live = live[net._pd2ppc_lookups["bus"][live] < len(bus)]
    lowest, highest = bus[net._pd2ppc_lookups["bus"][live]][:, [Bus.VMIN, Bus.VMAX]].T
    numbers = live[(lowest <= 0) | (highest >= NO_VOLTAGE_LIMIT)].tolist()
    return [
        f"bus {brief_list(numbers)} lacks voltage limits (min_vm_pu, max_vm_pu), so as in runopp "
        "the voltage may be anywhere from 0 to 2 p.u., and the cost may be far too low"
    ] * bool(numbers)


def _prepare(net: Any) -> tuple[Any, Any]:
    """Make the copy acceptable to `to_ppc`, and take its costs out, which that would distort."""
    for name in SOURCES:
        for column in set(_POWER_LIMITS) - set(net[name].columns):
            net[name][column] = np.nan
    # `to_ppc` confuses index and position when it holds an external grid's voltage.
    controllable = net.ext_grid.filter(items=["controllable"]).eq(True).any(axis=1)
    net.ext_grid["holds_voltage"] = ~controllable
    net.ext_grid["controllable"] = True
    net.ext_grid = net.ext_grid[net.ext_grid.in_service.astype(bool)]
    costs = net.poly_cost, net.pwl_cost
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    return costs


def _conductances(net: Any, case: dict[str, Any], source: str) -> np.ndarray:
    in_service, none = case["internal"]["branch_is"], np.zeros(len(case["branch"]))
    asymmetric = np.zeros(len(in_service), dtype=bool)
    for part in "rxgb":
        asymmetric[in_service] |= abs(case.get(f"branch_{part}_asym", none)) > 1e-12
    for name, (first, last) in net._pd2ppc_lookups["branch"].items():
        rows = np.flatnonzero(asymmetric[first:last])
        if len(rows):
            raise InputError(
                f"{source}, {name} {net[name].index[rows[0] % len(net[name])]}: it differs "
                "between its two ends, and the Π-model here is symmetric"
            )
    return case.get("branch_g", none).real


def _tighten_voltage_limits(net: Any, bus: np.ndarray) -> None:
    """Buses joined by a switch share their limits, and some elements hold their voltage."""
    position = net._pd2ppc_lookups["bus"]
    live = net.bus[position[net.bus.index] < len(bus)]
    for column, name, tighter in (
        (Bus.VMIN, "min_vm_pu", np.fmax),
        (Bus.VMAX, "max_vm_pu", np.fmin),
    ):
        if name in live:
            free = bus[position[live.index], Bus.VMIN] < bus[position[live.index], Bus.VMAX]
            tighter.at(bus[:, column], position[live.index][free], live[name].to_numpy(float)[free])
    grids = net.ext_grid[net.ext_grid.holds_voltage]
    held = list(zip(position[grids.bus], grids.vm_pu, strict=True))
    if len(net.xward):
        held += zip(position[net._pd2ppc_lookups["aux"]["xward"]], net.xward.vm_pu, strict=True)
    for place, magnitude in held:
        if 0 <= place < len(bus):
            bus[place, [Bus.VMIN, Bus.VMAX]] = magnitude


def _bus_numbers(net: Any, count: int, notes: list[str]) -> np.ndarray:
    """pandapower's bus indices. Joined buses take the lowest, and auxiliary ones come last."""
    live = net.bus.index[net.bus.in_service.astype(bool)].to_numpy()
    position = net._pd2ppc_lookups["bus"][live]
    supplied = (position >= 0) & (position < count)
    if not supplied.all():
        numbers = brief_list(live[~supplied].tolist())
        notes.append(f"bus {numbers} has no path to a slack, and is left out as in pandapower")
    ids = np.full(count, np.inf)
    np.minimum.at(ids, position[supplied], live[supplied])
    auxiliary = np.isinf(ids)
    ids[auxiliary] = net.bus.index.max() + 1 + np.arange(auxiliary.sum())
    return ids


def _generator_rows(net: Any, case: dict[str, Any]) -> dict[tuple[str, int], int]:
    """The row of the gen table for each element that the OPF may dispatch."""
    kept = case["internal"]["gen_is"]
    position = np.cumsum(kept) - 1
    rows = {}
    for group, (first, _) in net._gen_order.items():
        name = group.removesuffix("_controllable")
        for row, index in enumerate(net[name].index[net._is_elements[group]], start=first):
            if kept[row]:
                rows[name, int(index)] = int(position[row])
    return rows
