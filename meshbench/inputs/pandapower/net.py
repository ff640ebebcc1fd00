"""pandapower networks as case tables, with the meaning that pandapower's own OPF gives them."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list, one_line
from meshbench.grid.columns import Branch, Gen
from meshbench.grid.tables import CaseTables, tables_from_fields
from meshbench.inputs.assembly import ADMITTANCE_IS_A_SHUNT
from meshbench.inputs.matpower.export import NOT_QUITE_ZERO_MW
from meshbench.inputs.pandapower.columns import NUMBERS, POWER_LIMITS
from meshbench.inputs.pandapower.costs import SOURCES, Element, cost_curves, cost_table
from meshbench.inputs.pandapower.dc_lines import (
    dc_line_costs,
    dc_line_rows,
    dc_line_table,
    loss_refunds,
)
from meshbench.inputs.pandapower.elements import (
    GEN_COLUMNS,
    elements_of,
    own_names,
    row_names,
    set_voltage_limits,
    voltage_limits,
)
from meshbench.inputs.pandapower.files import net_from_document, net_from_workbook
from meshbench.inputs.pandapower.results import stored_point

_ALPHA = 0.004  # pandapower's rise of resistance per kelvin, if no line states its own


def tables_from_document(document: dict[str, Any], source: str) -> CaseTables:
    with _pandapower_at_work(source):
        net = net_from_document(document, source)
    return tables_from_net(net, source)


def tables_from_workbook(content: bytes, source: str) -> CaseTables:
    with _pandapower_at_work(source):
        net = net_from_workbook(content, source)
    return tables_from_net(net, source)


def tables_from_net(given: Any, source: str) -> CaseTables:
    with _pandapower_at_work(source):
        # Imported here because it imports pandapower, which other cases need not wait for.
        from meshbench.inputs.pandapower.checks import check_and_clean

        net = copy.deepcopy(given)
        notes = check_and_clean(net, source)
        notes += _simplifications(net)
        costs = _prepare(net)
        _clip_fixed_sgens(net, notes)
        _warm_lines(net, notes)
        case = _converted(net)
        bus, gen, branch = (case[name].real.copy() for name in ("bus", "gen", "branch"))
        conductance = _conductances(net, case, source)
        generator_rows, branch_rows = _generator_rows(net, case), _branch_rows(net, case)
        limits = voltage_limits(net, len(bus), generator_rows)
        notes += set_voltage_limits(net, bus, limits, source)
        # A controllable load's P and Q are independent here, unlike in MATPOWER.
        gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
        branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
        dcline = dc_line_table(net, len(bus), source)
        line_rows = dc_line_rows(net, dcline)
        limit_names = own_names(net, branch, limits, generator_rows, branch_rows)

        curves = cost_curves(net, costs, {*generator_rows, *line_rows}, source, notes)
        # As in runopp, one cost row of any kind makes the elements without a cost free.
        if any(len(table) for table in costs):
            gencost = cost_table(curves, generator_rows, len(gen))
            dclinecost = dc_line_costs(curves, line_rows, len(dcline), source)
            if not curves:
                notes.append(
                    "no dispatched element has a cost other than 0, so every feasible "
                    "operating point is optimal, at a cost of 0"
                )
        else:
            gencost, dclinecost = np.zeros((0, 0)), loss_refunds(dcline)
            if line_rows:
                notes.append("as in runopp, the losses of DC lines do not count as generation")

        point = stored_point(given, net, case, generator_rows)
        ids = _bus_numbers(net, len(bus), notes)
        names = row_names(net, len(gen), ids, generator_rows, branch_rows, curves)
        elements = elements_of(net, ids, generator_rows, branch_rows, limits)
        for table, columns in ((bus, [0]), (gen, [0]), (branch, [0, 1]), (dcline, [0, 1])):
            table[:, columns] = ids[table[:, columns].astype(int)]
    fields = {"version": "2", "baseMVA": np.array(float(net.sn_mva)), "branch_g": conductance}
    fields |= {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    fields |= {"dcline": dcline, "dclinecost": dclinecost}
    return replace(
        tables_from_fields(fields, source),
        dc_lines_count=True,
        limit="current",
        stored_point=point,
        warnings=tuple(notes),
        own_names=limit_names,
        own_row_names=names,
        elements=elements,
    )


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


def _simplifications(net: Any) -> list[str]:
    """The warnings for what is modelled only in part."""
    active = {
        name: net[name][net[name].in_service.astype(bool)]
        for name in ("load", "storage", "controller")
    }
    shares = active["load"].filter(regex="^const_[zi]").fillna(0)
    simplified = {
        "storage": "is taken as a load; its state of charge is not modelled",
        "controller": "is not run; taps and set points stay as they are",
    }
    notes = [f"`{name}` {fate}" for name, fate in simplified.items() if len(active[name])]
    if dependent := shares.index[shares.any(axis=1)].tolist():
        notes.append(
            f"load {brief_list(dependent)} is voltage-dependent, but is taken as constant power, "
            "as in runopp"
        )
    for name in ("ward", "xward"):
        wards = net[name][net[name].in_service.astype(bool)]
        if lossy := wards.index[wards.pz_mw != 0].tolist():
            notes.append(f"{name} {brief_list(lossy)}, pz_mw: {ADMITTANCE_IS_A_SHUNT}")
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


def _warm_lines(net: Any, notes: list[str]) -> None:
    """A resistance is given for 20 °C, and pandapower corrects it only if asked to."""
    line = net.line
    above = line.get("temperature_degree_celsius", np.full(len(line), 20.0)) - 20
    if not (warm := line.index[line.in_service.astype(bool) & (abs(above) > 0)].tolist()):
        return
    if net.user_pf_options.get("consider_line_temperature"):
        line["r_ohm_per_km"] *= 1 + np.nan_to_num(line.get("alpha", _ALPHA) * above)
    else:
        notes.append(
            f"line {brief_list(warm)}: as in runopp, temperature_degree_celsius has no effect, "
            "because the network's user_pf_options do not set consider_line_temperature"
        )


def _prepare(net: Any) -> tuple[Any, Any]:
    """Make the copy acceptable to `to_ppc`, and take its costs out, which that would distort."""
    for name in SOURCES:
        for column in set(POWER_LIMITS) - set(net[name].columns):
            net[name][column] = np.nan
    for column in NUMBERS["dcline"].keys() - set(net.dcline.columns):
        net.dcline[column] = np.nan
    # `to_ppc` confuses index and position when it holds an external grid's voltage.
    controllable = net.ext_grid.filter(items=["controllable"]).eq(True).any(axis=1)
    net.ext_grid["holds_voltage"] = ~controllable
    net.ext_grid["controllable"] = True
    net.ext_grid = net.ext_grid[net.ext_grid.in_service.astype(bool)]
    costs = net.poly_cost, net.pwl_cost
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    return costs


def _converted(net: Any) -> dict[str, Any]:
    """Without the gens' voltage limits, of which `to_ppc` can give one to the wrong bus."""
    from pandapower.converter.pypower import to_ppc

    gen, net.gen = net.gen, net.gen.drop(columns=GEN_COLUMNS, errors="ignore")
    case = to_ppc(net, init="flat", mode="opf", voltage_depend_loads=False)
    net.gen = gen
    return case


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


def _generator_rows(net: Any, case: dict[str, Any]) -> dict[Element, int]:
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


def _branch_rows(net: Any, case: dict[str, Any]) -> dict[int, Element]:
    """The element that each row of the branch table is made from."""
    kept = case["internal"]["branch_is"]
    position = np.cumsum(kept) - 1
    rows = {}
    for name, (first, last) in net._pd2ppc_lookups["branch"].items():
        # Only a switch with an impedance is a branch, and a trafo3w is three.
        table = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
        indices = table.index.tolist()
        for at in np.flatnonzero(kept[first:last]).tolist():
            rows[int(position[first + at])] = name, indices[at % len(indices)]
    return rows
