"""Rules that tie several columns of a pandapower element together."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.build_branch import wye_delta_vector, z_br_to_bus_vector

from meshbench.inputs.pandapower.schema import (
    CAPACITY,
    FINITE,
    HIGHEST_VOLTAGE,
    LOWER_LIMIT,
    NOT_ZERO,
    POSITIVE,
    UPPER_LIMIT,
    Mask,
    Rows,
)

_WINDINGS = ("hv", "mv", "lv")
_ROUNDING = 1e-12
# pandapower widens each power limit by 1e-10, so limits that cross by less still leave room.
_POWER_ROOM = 2e-10


def check_rules(tables: dict[str, Rows], net: Any) -> None:
    _check_limits(tables)
    for name in ("gen", "sgen"):
        cause = "{}, but tabulated reactive capability curves are not modelled"
        column = "reactive_capability_curve"
        tables[name].refuse(tables[name].flag(column), cause, column)
    _check_impedances(tables)
    _check_transformers(tables["trafo"])
    _check_three_winding_transformers(tables["trafo3w"])
    _check_tap_table(tables["trafo"], net, windings=("",))
    _check_tap_table(tables["trafo3w"], net, windings=("_hv", "_mv", "_lv"))
    _tabulated_steps(
        tables["shunt"], "step_dependency_table", "step", "shunt_characteristic_table", net
    )
    _check_dc_lines(tables["dcline"])


def _check_limits(tables: dict[str, Rows]) -> None:
    """Check each limit and set point in those rows where the OPF uses it."""
    bus, grid, gen, line = (tables[name] for name in ("bus", "ext_grid", "gen", "line"))
    # A source that is not controllable keeps its voltage, and a gen its active power too.
    grid.require("vm_pu", POSITIVE, where=~grid.flag("controllable"))
    is_free = gen.flag("controllable")
    gen.require("p_mw", FINITE, where=~is_free)
    gen.require("vm_pu", POSITIVE, where=~is_free)
    for rows, where in ((bus, bus.is_on()), (gen, is_free)):
        rows.require("max_vm_pu", HIGHEST_VOLTAGE, where)
        _require_ordered(rows, "vm_pu", where)
    _require_ordered(gen, "p_mw", where=is_free, room=_POWER_ROOM)
    _require_ordered(gen, "q_mvar", room=_POWER_ROOM)
    # An sgen that is not controllable is clipped to its limits. A load's or storage's are unused.
    for name in ("ext_grid", "sgen", "load", "storage"):
        limited = tables[name].flag("controllable") | (name in ("ext_grid", "sgen"))
        for power in ("p_mw", "q_mvar"):
            _require_ordered(tables[name], power, where=limited, room=_POWER_ROOM)
    for column in ("max_i_ka", "df"):
        line.require(column, CAPACITY, where=line["max_loading_percent"] > 0)


def _require_ordered(rows: Rows, quantity: str, where: Mask = True, room: float = 0) -> None:
    low, high = f"min_{quantity}", f"max_{quantity}"
    rows.require(low, LOWER_LIMIT, where)
    rows.require(high, UPPER_LIMIT, where)
    crossed = rows[low] > rows[high] + room
    rows.refuse(crossed & where, "{} and {}, so the lower limit is above the upper one", low, high)


def _check_impedances(tables: dict[str, Rows]) -> None:
    impedance = tables["impedance"]
    for pair in ("rft_pu rtf_pu", "xft_pu xtf_pu", "gf_pu gt_pu", "bf_pu bt_pu"):
        at_from, at_to = pair.split()
        differs = abs(impedance[at_from] - impedance[at_to]) > _ROUNDING
        cause = "{} and {}, but meshbench models only branches that are the same from both ends"
        impedance.refuse(differs, cause, at_from, at_to)
    for rows, resistance, reactance in (
        (tables["line"], "r_ohm_per_km", "x_ohm_per_km"),
        (impedance, "rft_pu", "xft_pu"),
        (tables["xward"], "r_ohm", "x_ohm"),
    ):
        shorted = (rows[resistance] == 0) & (rows[reactance] == 0)
        rows.refuse(shorted, "{} and {}, so it has zero impedance", resistance, reactance)


def _check_transformers(trafo: Rows) -> None:
    _check_short_circuit_voltage(trafo, "vk_percent", "vkr_percent")
    # Without a magnetising branch in the middle, it does not matter how the impedance is split.
    magnetised = (trafo["pfe_kw"] != 0) | (trafo["i0_percent"] != 0)
    ratios = "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"
    present = [column for column in ratios if column in trafo.table]
    uneven = np.zeros(len(trafo.table), dtype=bool)
    for column in present:
        uneven |= ~np.isclose(trafo[column], 0.5, rtol=0, atol=_ROUNDING)
    cause = " and ".join("{}" for _ in present) + (
        ", but meshbench models only a ratio of 0.5, which puts half of the transformer's "
        "impedance on each side"
    )
    trafo.refuse(magnetised & uneven, cause, *present)
    for tap in ("tap", "tap2"):
        _check_tap_changer(trafo, tap, sides=("hv", "lv"))


def _check_three_winding_transformers(trafo: Rows) -> None:
    for winding in _WINDINGS:
        _check_short_circuit_voltage(trafo, f"vk_{winding}_percent", f"vkr_{winding}_percent")
    # pandapower models it as a star of three transformers, and none may have zero reactance.
    columns = [f"vk_{winding}_percent" for winding in _WINDINGS]
    power = np.array([trafo[f"sn_{winding}_mva"] for winding in _WINDINGS])
    whole = z_br_to_bus_vector(np.array([trafo[column] for column in columns]), power)
    resistive = np.array([trafo[f"vkr_{winding}_percent"] for winding in _WINDINGS])
    reactive = np.sqrt(whole**2 - z_br_to_bus_vector(resistive, power) ** 2)
    shorted = (wye_delta_vector(reactive, power) == 0).any(axis=0)
    cause = "{}, {} and {}, which leaves one winding with zero impedance"
    trafo.refuse(shorted & ~trafo.flag("tap_dependency_table"), cause, *columns)
    _check_tap_changer(trafo, "tap", sides=_WINDINGS)


def _check_short_circuit_voltage(trafo: Rows, whole: str, resistive: str) -> None:
    cause = "{} and {}, but the resistive part of a short-circuit voltage cannot exceed the whole"
    trafo.refuse(abs(trafo[resistive]) > abs(trafo[whole]), cause, resistive, whole)


def _check_tap_changer(trafo: Rows, tap: str, sides: tuple[str, ...]) -> None:
    """`tap` starts the names of the tap changer's columns."""
    position, neutral, side, kind = (
        f"{tap}_{part}" for part in ("pos", "neutral", "side", "changer_type")
    )
    percent, degree = f"{tap}_step_percent", f"{tap}_step_degree"
    steps = trafo[position] - trafo[neutral]
    # pandapower passes over a word that it does not know, and the tap would stay at neutral.
    for column, words in ((side, sides), (kind, ("Ratio", "Symmetrical", "Ideal", "Tabular"))):
        is_known = trafo.is_blank(column) | trafo.is_one_of(column, *words, "", "nan", "None")
        cause = f"{{}}, but it must be one of {', '.join(words)}"
        trafo.refuse(~is_known & (abs(steps) > 0), cause, column)

    acts = trafo.is_one_of(side, *sides) & ~trafo.flag(f"{tap}_dependency_table")
    change = steps * trafo[percent] / 100
    in_phase = change * np.cos(np.radians(np.nan_to_num(trafo[degree])))
    trafo.refuse(
        acts & trafo.is_one_of(kind, "Ratio", "Symmetrical") & (in_phase <= -1),
        "{}, {} and {}, which takes the winding's voltage to 0 or below",
        position, neutral, percent,
    )  # fmt: skip

    is_ideal = acts & trafo.is_one_of(kind, "Ideal")
    in_degrees, in_percent = abs(trafo[degree]) > 0, abs(trafo[percent]) > 0
    for column in (position, neutral):
        trafo.require(column, FINITE, where=is_ideal)
    trafo.refuse(
        is_ideal & np.where(in_degrees, in_percent, trafo.is_blank(percent)),
        "{} and {}, but an ideal phase shifter needs its step in exactly one of them",
        degree, percent,
    )  # fmt: skip
    trafo.refuse(
        is_ideal & (abs(change) > 2),
        "{}, {} and {}, but no phase shift changes a voltage by more than 200%",
        position, neutral, percent,
    )  # fmt: skip


def _check_tap_table(trafo: Rows, net: Any, windings: tuple[str, ...]) -> None:
    """`windings` are the parts that tell the names of the short-circuit voltages apart."""
    table = "trafo_characteristic_table"
    steps = _tabulated_steps(trafo, "tap_dependency_table", "tap_pos", table, net)
    if steps is None:
        return
    steps.require("voltage_ratio", POSITIVE)
    steps.require("angle_deg", FINITE)
    for winding in windings:
        whole, resistive = f"vk{winding}_percent", f"vkr{winding}_percent"
        steps.require(whole, NOT_ZERO)
        steps.require(resistive, FINITE)
        _check_short_circuit_voltage(steps, whole, resistive)


def _tabulated_steps(rows: Rows, flag: str, step: str, table: str, net: Any) -> Rows | None:
    """Give the rows of a characteristic table that elements are set to, if there are any.

    A step that the table lacks is refused, as pandapower would make values up or lose the element.
    """
    tabulated = rows.flag(flag)
    if not tabulated.any():
        return None
    steps = Rows(net.get(table, pd.DataFrame()), table, rows.source)
    listed = pd.MultiIndex.from_arrays([steps["id_characteristic"], steps["step"]])
    wanted = pd.MultiIndex.from_arrays([rows["id_characteristic_table"], rows[step]])
    cause = f"{{}}, {{}} and {{}}, but {table} has no such row"
    rows.refuse(tabulated & ~wanted.isin(listed), cause, flag, "id_characteristic_table", step)
    in_use = listed.isin(wanted[tabulated & rows.counted()])
    return Rows(steps.table[in_use], table, rows.source)


def _check_dc_lines(line: Rows) -> None:
    for end in ("from", "to"):
        _require_ordered(line, f"q_{end}_mvar")
    # In reverse, the share that pandapower calls a loss is a gain, which offsets the fixed loss.
    gain = np.where(line["p_mw"] > 0, 1, 1 + line["loss_percent"] / 100)
    cause = "{} and {}, so the line cannot carry even its own loss"
    line.refuse(line["loss_mw"] > gain * line["max_p_mw"], cause, "loss_mw", "max_p_mw")
