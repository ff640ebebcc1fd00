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
from meshbench.inputs.pandapower import elements
from meshbench.inputs.pandapower.conversion import Conversion, dc_line_table, prepare
from meshbench.inputs.pandapower.costs import cost_tables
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
        prepare(net)
        _clip_fixed_sgens(net, notes)
        _warm_lines(net, notes)
        case = Conversion(net, source)
        limits = elements.voltage_limits(case)
        notes += elements.set_voltage_limits(case, limits)
        gen, branch, dcline = case.gen, case.branch, dc_line_table(case)
        # A controllable load's P and Q are independent here, unlike in MATPOWER.
        gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
        branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A], posinf=0)
        costs, cost_names = cost_tables(case, dcline, notes)
        if unsupplied := [bus for bus in case.live_buses if bus not in case.bus_rows]:
            numbers = brief_list(unsupplied)
            notes.append(f"bus {numbers} has no path to a slack, and is left out as in pandapower")
        fields = {"version": "2", "baseMVA": np.array(net.sn_mva), "branch_g": case.branch_g}
        fields |= {"bus": case.bus, "gen": gen, "branch": branch, "dcline": dcline, **costs}
        return replace(
            tables_from_fields(fields, source),
            dc_lines_count=True,
            limit="current",
            stored_point=stored_point(given, case),
            warnings=tuple(notes),
            own_names=elements.limit_names(case, limits),
            own_row_names=elements.row_names(case) | cost_names,
            elements=elements.elements_of(case, limits),
            given_names=elements.given_names(case),
            coordinates=elements.coordinates(case),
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
    """Give the warnings for what is modelled only in part."""
    notes = []
    if net.storage.in_service.any():
        notes.append("`storage` is taken as a load; its state of charge is not modelled")
    if net.controller.in_service.astype(bool).any():
        notes.append("`controller` is not run; taps and set points stay as they are")
    shares = net.load[net.load.in_service].filter(regex="^const_[zi]").fillna(0)
    if dependent := shares.index[shares.any(axis=1)].tolist():
        notes.append(
            f"load {brief_list(dependent)} is voltage-dependent, but is taken as constant power, "
            "as in runopp"
        )
    for name in ("ward", "xward"):
        wards = net[name][net[name].in_service]
        if lossy := wards.index[wards.pz_mw != 0].tolist():
            notes.append(f"{name} {brief_list(lossy)}, pz_mw: {ADMITTANCE_IS_A_SHUNT}")
    return notes


def _clip_fixed_sgens(net: Any, notes: list[str]) -> None:
    """`runopp` clips them to their limits, but `to_ppc` does not."""
    sgen = net.sgen
    fixed = sgen.in_service & ~sgen.controllable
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
    if not (warm := line.index[line.in_service & (abs(above) > 0)].tolist()):
        return
    if net.user_pf_options.get("consider_line_temperature"):
        line["r_ohm_per_km"] *= 1 + np.nan_to_num(line.get("alpha", _ALPHA) * above)
    else:
        notes.append(
            f"line {brief_list(warm)}: as in runopp, temperature_degree_celsius has no effect, "
            "because the network's user_pf_options do not set consider_line_temperature"
        )
