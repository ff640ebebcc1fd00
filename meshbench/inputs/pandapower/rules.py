"""Rules that tie several columns of a pandapower element together."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.build_branch import wye_delta_vector, z_br_to_bus_vector

from meshbench.inputs.pandapower.columns import (
    CAPACITY,
    FINITE,
    HIGHEST_VOLTAGE,
    LEAKAGE_COLUMNS,
    LOWER_LIMIT,
    NOT_ZERO,
    POSITIVE,
    UPPER_LIMIT,
    WINDINGS,
    Mask,
    Rows,
)

_ROUNDING = 1e-12
# pandapower widens each power limit by 1e-10, so limits that cross by less still leave room.
_POWER_ROOM = 2e-10


def check_rules(tables: dict[str, Rows], net: Any) -> None:
    _check_voltage_limits(tables["bus"], where=tables["bus"].flag("in_service"))
    _check_external_grids(tables["ext_grid"])
    _check_generators(tables["gen"])
    for name in ("sgen", "load", "storage"):
        _check_injections(tables[name])
    for name in ("gen", "sgen"):
        cause = "{}, but tabulated reactive capability curves are not modelled"
        column = "reactive_capability_curve"
        tables[name].refuse(tables[name].flag(column), cause, column)
    _check_lines(tables["line"])
    _check_impedances(tables["impedance"])
    _require_impedance(tables["xward"], "r_ohm", "x_ohm")
    _check_transformers(tables["trafo"])
    _check_three_winding_transformers(tables["trafo3w"])
    _check_tap_table(tables["trafo"], net, windings=("",))
    _check_tap_table(tables["trafo3w"], net, windings=("_hv", "_mv", "_lv"))
    _tabulated_steps(
        tables["shunt"], "step_dependency_table", "step", "shunt_characteristic_table", net
    )
    _check_dc_lines(tables["dcline"])


def _require_ordered(rows: Rows, quantity: str, where: Mask = True, room: float = 0) -> None:
    low, high = f"min_{quantity}", f"max_{quantity}"
    rows.require(low, LOWER_LIMIT, where)
    rows.require(high, UPPER_LIMIT, where)
    crossed = rows[low] > rows[high] + room
    rows.refuse(crossed & where, "{} and {}, so the lower limit is above the upper one", low, high)


def _check_voltage_limits(rows: Rows, where: Mask) -> None:
    rows.require("max_vm_pu", HIGHEST_VOLTAGE, where)
    _require_ordered(rows, "vm_pu", where)


def _check_external_grids(grid: Rows) -> None:
    grid.require("vm_pu", POSITIVE, where=~grid.flag("controllable"))
    for power in ("p_mw", "q_mvar"):
        _require_ordered(grid, power, room=_POWER_ROOM)


def _check_generators(gen: Rows) -> None:
    """One that is not controllable keeps its power and its voltage, whatever their limits."""
    controllable = gen.flag("controllable", if_blank=True)
    gen.require("p_mw", FINITE, where=~controllable)
    gen.require("vm_pu", POSITIVE, where=~controllable)
    _check_voltage_limits(gen, where=controllable)
    _require_ordered(gen, "p_mw", where=controllable, room=_POWER_ROOM)
    _require_ordered(gen, "q_mvar", room=_POWER_ROOM)


def _check_injections(rows: Rows) -> None:
    # An sgen that is not controllable is clipped to its limits. A load's or storage's are unused.
    limited = True if rows.name == "sgen" else rows.flag("controllable")
    for power in ("p_mw", "q_mvar"):
        _require_ordered(rows, power, where=limited, room=_POWER_ROOM)


def _require_impedance(rows: Rows, resistance: str, reactance: str) -> None:
    shorted = (rows[resistance] == 0) & (rows[reactance] == 0)
    rows.refuse(shorted, "{} and {}, so it has zero impedance", resistance, reactance)


def _check_lines(line: Rows) -> None:
    _require_impedance(line, "r_ohm_per_km", "x_ohm_per_km")
    for column in ("max_i_ka", "df"):
        line.require(column, CAPACITY, where=line["max_loading_percent"] > 0)


def _check_impedances(impedance: Rows) -> None:
    for at_from, at_to in (
        ("rft_pu", "rtf_pu"),
        ("xft_pu", "xtf_pu"),
        ("gf_pu", "gt_pu"),
        ("bf_pu", "bt_pu"),
    ):
        differs = abs(impedance[at_from] - impedance[at_to]) > _ROUNDING
        cause = "{} and {}, but meshbench models only branches that are the same from both ends"
        impedance.refuse(differs, cause, at_from, at_to)
    _require_impedance(impedance, "rft_pu", "xft_pu")


def _check_transformers(trafo: Rows) -> None:
    _check_short_circuit_voltage(trafo, "vk_percent", "vkr_percent")
    # Without a magnetising branch in the middle, it does not matter how the impedance is split.
    magnetised = (trafo["pfe_kw"] != 0) | (trafo["i0_percent"] != 0)
    present = [column for column in LEAKAGE_COLUMNS if column in trafo.table]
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
    for winding in WINDINGS:
        _check_short_circuit_voltage(trafo, f"vk_{winding}_percent", f"vkr_{winding}_percent")
    # pandapower models it as a star of three transformers, and none may have zero reactance.
    columns = [f"vk_{winding}_percent" for winding in WINDINGS]
    power = np.array([trafo[f"sn_{winding}_mva"] for winding in WINDINGS])
    whole = z_br_to_bus_vector(np.array([trafo[column] for column in columns]), power)
    resistive = np.array([trafo[f"vkr_{winding}_percent"] for winding in WINDINGS])
    reactive = np.sqrt(whole**2 - z_br_to_bus_vector(resistive, power) ** 2)
    shorted = (wye_delta_vector(reactive, power) == 0).any(axis=0)
    cause = "{}, {} and {}, which leaves one winding with zero impedance"
    trafo.refuse(shorted & ~trafo.flag("tap_dependency_table"), cause, *columns)
    _check_tap_changer(trafo, "tap", sides=WINDINGS)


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
    """The rows of a characteristic table that elements are set to, if there are any.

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
