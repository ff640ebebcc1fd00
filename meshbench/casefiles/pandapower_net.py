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
from meshbench.errors import InputError, brief_list, one_line
from meshbench.network.columns import PIECEWISE, POLYNOMIAL, Branch, Bus, Cost, Gen
from meshbench.network.tables import CaseTables, tables_from_fields

# Any other table with rows in service is an element that the case tables would lose.
_CONVERTED = frozenset({
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "load",
    "motor", "storage", "shunt", "ward", "xward",
})  # fmt: skip
_POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # sign as generation
_POLYNOMIAL_COLUMNS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def tables_from_json(text: str, source: str) -> CaseTables:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: not readable as JSON ({one_line(error)})") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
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
        case = to_ppc(net, init="flat", mode="opf", voltage_depend_loads=False)
        bus, gen, branch = (case[name].real.copy() for name in ("bus", "gen", "branch"))
        conductance = _conductances(net, case, source)
        _tighten_voltage_limits(net, bus)
        # A controllable load's P and Q are independent here, unlike in MATPOWER.
        gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
        branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
        gencost = _gencost(costs, _generator_rows(net, case), len(gen), source, notes)

        ids = _bus_numbers(net, len(bus), notes)
        for table, columns in ((bus, [0]), (gen, [0]), (branch, [0, 1])):
            table[:, columns] = ids[table[:, columns].astype(int)]
    fields = {"version": "2", "baseMVA": np.array(float(net.sn_mva)), "branch_g": conductance}
    fields |= {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return replace(tables_from_fields(fields, source), warnings=tuple(notes))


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
    refuse("load", shares[shares.any(axis=1)], "voltage-dependent loads are not modelled")
    for name in ("gen", "sgen"):
        curved = active[name].filter(items=["reactive_capability_curve"]).eq(True).any(axis=1)
        refuse(name, curved[curved], "tabulated reactive capability curves are not modelled")
    if not len(active["ext_grid"]) and not active["gen"].slack.any():
        raise InputError(f"{source}: there is no ext_grid or slack gen in service")
    simplified = {
        "storage": "is taken as a load; its state of charge is not modelled",
        "controller": "is not run; taps and set points stay as they are",
    }
    return [f"`{name}` {fate}" for name, fate in simplified.items() if len(active.get(name, ()))]


def _prepare(net: Any) -> tuple[Any, Any]:
    """Make the copy acceptable to `to_ppc`, and take its costs out, which that would distort."""
    for name in _SOURCES:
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


def _gencost(
    costs: tuple[Any, Any],
    rows: dict[tuple[str, int], int],
    count: int,
    source: str,
    notes: list[str],
) -> np.ndarray:
    curves: dict[int, list[float]] = {}
    unused = set()
    for element, power, curve in _cost_rows(*costs, source):
        if element not in rows:
            unused.add("{} {}".format(*element))
            continue
        row = rows[element] + (count if power == "q" else 0)
        if curves.setdefault(row, curve) is not curve:
            raise InputError("{}, {} {}: it has two costs".format(source, *element))
    if unused:
        notes.append(f"{brief_list(sorted(unused))}: not dispatched, so its cost is left out")
    if not curves:
        return np.zeros((0, 0))
    width = max(map(len, curves.values()))
    gencost = np.zeros((count if max(curves) < count else 2 * count, width))
    gencost[:, [Cost.MODEL, Cost.NCOST]] = POLYNOMIAL, 2
    for row, curve in curves.items():
        gencost[row, : len(curve)] = curve
    return gencost


def _cost_rows(
    polynomials: Any, piecewise: Any, source: str
) -> Iterator[tuple[tuple[str, int], str, list[float]]]:
    """Each cost as a `gencost` row. A load's is given in its consumption, and is mirrored."""
    for _, cost in polynomials.iterrows():
        for power, columns in _POLYNOMIAL_COLUMNS.items():
            square, linear, constant = (float(cost[column]) for column in columns)
            if square or linear or constant:
                row = [POLYNOMIAL, 0, 0, 3, square, _SOURCES.get(cost.et, 1) * linear, constant]
                yield (cost.et, int(cost.element)), power, row
    for index, cost in piecewise.iterrows():
        lower, upper, slope = np.array(cost.points, dtype=float).T
        if (lower[1:] != upper[:-1]).any():
            raise InputError(f"{source}, pwl_cost {index}: its ranges do not follow each other")
        sign = _SOURCES.get(cost.et, 1)
        heights = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        points = np.column_stack([sign * np.append(lower[0], upper), heights])[::sign]
        row = [PIECEWISE, 0, 0, len(points), *points.ravel().tolist()]
        yield (cost.et, int(cost.element)), cost.power_type, row
