"""Costs and faults of pandapower networks: what counts, what is refused, and in which words."""

import copy
import json
import pickle
import re
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import ROOT, assert_same_tables, solved

import meshbench
from meshbench import InputError
from meshbench.grid.columns import Bus, DcLine

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CLAIMS = ROOT / "cases" / "claims"
LIMITS = {"min_p_mw": 1, "max_p_mw": 8, "min_q_mvar": -5, "max_q_mvar": 5}
DC_LIMITS = {
    "max_p_mw": 20, "min_q_from_mvar": -5, "max_q_from_mvar": 5, "min_q_to_mvar": -5,
    "max_q_to_mvar": 5,
}  # fmt: skip


@cache
def _every_element():
    """Of each kind, element 5 is in service and element 3 is not. Elements 7 are not dispatched."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {10: 110, 11: 110, 12: 110, 13: 110, 20: 20, 21: 20, 22: 20, 30: 10}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    for index, in_service in ((5, True), (3, False)):
        row = {"index": index, "in_service": in_service}
        unit, rated = {"controllable": True, **LIMITS, **row}, {"max_loading_percent": 100, **row}
        pp.create_ext_grid(net, 10, min_p_mw=0, max_p_mw=200, **row)
        pp.create_gen(net, 11, 5, min_vm_pu=0.92, max_vm_pu=1.08, **unit)
        pp.create_sgen(net, 20, 2, **unit)
        pp.create_load(net, 21, 2, **unit)
        pp.create_storage(net, 21, 2, 10, **unit)
        pp.create_motor(net, 30, 1, 0.9, **row)
        pp.create_shunt(net, 20, 1, **row)
        pp.create_ward(net, 12, 1, 1, 1, 1, **row)
        pp.create_xward(net, 12, 1, 1, 1, 1, 0, 50, 1.0, **row)
        pp.create_line(net, 10, 11, 10, "149-AL1/24-ST1A 110.0", **rated)
        pp.create_impedance(net, 11, 12, 0.01, 0.05, 100, **row)
        pp.create_transformer(net, 11, 20, "40 MVA 110/20 kV", tap_pos=1, **rated)
        pp.create_transformer3w(net, 13, 21, 30, "63/25/38 MVA 110/20/10 kV", **rated)
        pp.create_dcline(net, 10, 12, 5, 1, 0.1, 1, 1, **DC_LIMITS, **row)
    pp.create_gen(net, 12, 5, controllable=False, index=7, **LIMITS)
    pp.create_sgen(net, 20, 2, controllable=False, index=7, **LIMITS)
    pp.create_load(net, 22, 2, controllable=False, index=7, **LIMITS)
    pp.create_bus(net, 20, index=40)  # nothing leads to it
    pp.create_load(net, 40, 1, index=9)
    pp.create_switch(net, 12, 13, "b", index=5)
    pp.create_switch(net, 21, 22, "b", z_ohm=0.1, index=7)
    pp.create_switch(net, 11, 5, "t", index=8)
    pp.create_poly_cost(net, 5, "ext_grid", 20, index=5)
    pp.create_poly_cost(net, 3, "gen", 20, index=3)
    pp.create_pwl_cost(net, 5, "gen", [[0, 4, 10], [4, 8, 30]], index=5)
    for name in [name for name in net if name.startswith("_empty_res_")]:
        del net[name]  # only a power flow needs them, and each copy is quicker without
    return net


def with_cells(element, /, **cells):
    """The network of every element, with new values in one of them, such as "line 5"."""
    net = pickle.loads(pickle.dumps(_every_element()))  # several times as quick as deepcopy
    name, index = element.split()
    for column, value in cells.items():
        values = net[name][column].to_dict() | {int(index): value}
        net[name][column] = pd.Series(values)
    return net


@cache
def _undamaged_tables():
    return meshbench.load_case(_every_element()).tables


def refusal(case):
    with pytest.raises(InputError) as caught:
        meshbench.load_case(case)
    return str(caught.value)


def warnings_of(case):
    return "\n".join(meshbench.load_case(case).warnings)


@pytest.mark.parametrize(("name", "cost"), [("zero_costs", 0), ("own_table", 2715.2105)])
def test_files_give_the_cost_of_runopp(name, cost):
    solution = solved(CLAIMS / f"{name}.json")
    assert solution.objective == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("crossed_gen_limits", "gen 0: min_p_mw is 90 and max_p_mw is 70,"),
        ("vkr_above_vk", "trafo 0: vkr_percent is 14 and vk_percent is 12,"),
        (
            "leakage_ratio",
            "trafo 0: leakage_resistance_ratio_hv is 0.3 and leakage_reactance_ratio_hv is 0.3,",
        ),
    ],
)
def test_files_are_refused_in_their_own_terms(name, message):
    assert f"{name}.json, {message}" in refusal(CLAIMS / f"{name}.json")


@cache
def _without_costs():
    net = pp.from_json(str(CLAIMS / "zero_costs.json"))
    net.poly_cost = net.poly_cost[:0]
    net.sn_mva = 1.0  # runopp multiplies a DC line's loss_mw by it
    return net


def add_dc_line(net):
    return pp.create_dcline(net, 0, 3, 5, 2, 0.5, 1, 1, **DC_LIMITS)


COSTS = {
    "none": lambda net: None,
    "none, with a DC line": add_dc_line,
    "one that is zero": lambda net: pp.create_poly_cost(net, 0, "gen", 0),
    "on one of two units": lambda net: pp.create_poly_cost(net, 0, "ext_grid", 10),
    "only on a fixed load": lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 99, 10]]),
    "only on a DC line": lambda net: pp.create_poly_cost(net, add_dc_line(net), "dcline", -3),
}


@pytest.mark.parametrize(
    "costs",
    [pytest.param(name, marks=[] if "DC line" in name else pytest.mark.slow) for name in COSTS],
)
def test_only_a_network_without_any_cost_row_minimises_generation(costs):
    net = copy.deepcopy(_without_costs())
    COSTS[costs](net)
    solution = solved(net, limit="current")
    assert ("has no costs" in warnings_of(net)) == costs.startswith("none")
    pp.runopp(net, numba=False)
    assert solution.objective == pytest.approx(net.res_cost, abs=0.01)


NAN, INF = np.nan, np.inf
FAULTS = [
    ("bus 11", {"vn_kv": 0}),
    ("bus 11", {"min_vm_pu": 1.2, "max_vm_pu": 1.1}),
    ("bus 11", {"max_vm_pu": -1}),
    ("ext_grid 5", {"vm_pu": NAN}),
    ("ext_grid 5", {"min_p_mw": 300}),
    ("gen 5", {"min_q_mvar": 6}),
    ("gen 5", {"min_p_mw": INF}),
    ("gen 5", {"bus": 15}),
    ("gen 5", {"controllable": "no"}),
    ("gen 5", {"reactive_capability_curve": True}),
    ("gen 7", {"p_mw": NAN}),
    ("sgen 7", {"min_p_mw": 9}),
    ("load 5", {"max_p_mw": 0.5}),
    ("load 7", {"p_mw": "1,5"}),
    ("load 7", {"scaling": NAN}),
    ("storage 5", {"max_q_mvar": -6}),
    ("motor 5", {"cos_phi": 1.2}),
    ("shunt 5", {"vn_kv": 0}),
    ("shunt 5", {"step_dependency_table": True}),
    ("ward 5", {"pz_mw": INF}),
    ("xward 5", {"r_ohm": 0, "x_ohm": 0}),
    ("line 5", {"length_km": 0}),
    ("line 5", {"length_km": -1}),
    ("line 5", {"r_ohm_per_km": 0, "x_ohm_per_km": 0}),
    ("line 5", {"to_bus": 15}),
    ("line 5", {"from_bus": NAN}),
    ("line 5", {"max_i_ka": -1}),
    ("line 5", {"parallel": 0}),
    ("line 5", {"in_service": "yes"}),
    ("impedance 5", {"xtf_pu": 0.07}),
    ("trafo 5", {"sn_mva": -40}),
    ("trafo 5", {"vk_percent": 0}),
    ("trafo 5", {"tap_pos": -100}),
    ("trafo 5", {"tap_side": "HV"}),
    ("trafo 5", {"tap_changer_type": "ratio"}),
    ("trafo 5", {"tap_dependency_table": True}),
    ("trafo3w 5", {"vkr_mv_percent": 50}),
    ("trafo3w 5", {"sn_lv_mva": 0}),
    ("trafo3w 5", {"mv_bus": 99}),
    ("dcline 5", {"min_q_to_mvar": 6}),
    ("dcline 5", {"max_p_mw": -1}),
    ("dcline 5", {"loss_mw": 30}),
    ("dcline 5", {"loss_percent": NAN}),
    ("switch 5", {"element": 15}),
    ("switch 5", {"et": "bus"}),
    ("switch 7", {"z_ohm": NAN}),
    ("poly_cost 5", {"cp1_eur_per_mw": "cheap"}),
    ("poly_cost 5", {"cp0_eur": NAN}),
    ("poly_cost 5", {"et": "generator"}),
    ("poly_cost 5", {"element": NAN}),
    ("pwl_cost 5", {"points": [[0, 4], [4, 8]]}),
    ("pwl_cost 5", {"points": [[8, 0, 10]]}),
    ("pwl_cost 5", {"points": [[0, 4, 10], [5, 8, 30]]}),
    ("pwl_cost 5", {"power_type": "P"}),
]


@pytest.mark.parametrize(("element", "cells"), FAULTS, ids=str)
def test_a_fault_is_named_by_element_index_column_and_value(element, cells):
    message = refusal(with_cells(element, **cells))
    assert f", {element}: " in message
    for column, value in cells.items():
        if isinstance(value, str):
            assert f"{column} is the text {value!r}" in message
        else:
            assert f"{column} is {'blank' if value is NAN else value}" in message


def test_a_fault_between_two_rows_names_both():
    net = with_cells("gen 5", min_vm_pu=1.15, max_vm_pu=1.2)
    assert "gen 5: min_vm_pu is 1.15, but max_vm_pu of bus 11 is 1.1," in refusal(net)
    net = with_cells("switch 8", bus=12, closed=False)
    assert "switch 8: bus is 12 and element is 5, but that trafo does not end" in refusal(net)
    net = with_cells("poly_cost 3", element=5)
    assert "gen 5: it has two costs, in poly_cost 3 and pwl_cost 5" in refusal(net)


def test_a_winding_without_impedance_is_named():
    cells = {"vk_hv_percent": 10, "vk_mv_percent": 20, "vk_lv_percent": 10}
    for winding in ("hv", "mv", "lv"):
        cells |= {f"sn_{winding}_mva": 40, f"vkr_{winding}_percent": 0}
    message = refusal(with_cells("trafo3w 5", **cells))
    assert "trafo3w 5: vk_hv_percent is 10, vk_mv_percent is 20 and vk_lv_percent is 10," in message


def test_only_the_step_in_use_of_a_characteristic_table_is_checked():
    net = with_cells("trafo 5", tap_dependency_table=True)
    net.trafo.loc[5, "id_characteristic_table"] = 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.03, NAN]}
    ).assign(angle_deg=0.0, vk_percent=12.0, vkr_percent=0.3)
    assert meshbench.load_case(net).branches.tap[1] == pytest.approx(1.03)
    net.trafo.loc[5, "tap_pos"] = 2
    assert "trafo_characteristic_table 1: voltage_ratio is blank," in refusal(net)


def test_a_fault_in_the_layout_is_named():
    net = with_cells("line 5")
    net.line = net.line.drop(columns="length_km")
    assert "line 5: the column length_km is missing" in refusal(net)
    net.line.index = [5, 5]
    assert "line 5: two rows have this index" in refusal(net)
    net.sn_mva = 0
    assert "the network's sn_mva is 0," in refusal(net)


@pytest.mark.parametrize(
    ("column", "value", "shown"),
    [
        ("p_mw", "46 MW", "the text '46 MW'"),
        ("in_service", "no", "the text 'no'"),
        pytest.param("bus", -1, "-1", marks=pytest.mark.slow),
    ],
)
def test_a_cell_of_a_file_is_quoted_as_it_is_written(tmp_path, column, value, shown):
    document = json.loads((CLAIMS / "zero_costs.json").read_text())
    loads = json.loads(document["_object"]["load"]["_object"])
    loads["data"][1][loads["columns"].index(column)] = value
    document["_object"]["load"]["_object"] = json.dumps(loads)
    (tmp_path / "grid.json").write_text(json.dumps(document))
    assert f"grid.json, load 1: {column} is {shown}," in refusal(tmp_path / "grid.json")


@pytest.mark.parametrize(
    ("element", "cells"),
    [
        ("line 3", {"length_km": NAN, "to_bus": 99}),
        ("trafo 3", {"vkr_percent": 50, "df": 0}),
        ("load 3", {"p_mw": NAN, "q_mvar": "unknown"}),
        ("gen 3", {"min_p_mw": 9}),
        ("load 3", {"in_service": "0"}),
        ("load 9", {"p_mw": NAN}),
        ("bus 40", {"min_vm_pu": 1.2, "max_vm_pu": 1.1}),
        ("load 7", {"min_p_mw": 9}),
        ("gen 7", {"min_p_mw": 9}),
        ("trafo3w 5", {"tap_pos": NAN, "tap_step_percent": NAN, "tap_side": None}),
        ("switch 8", {"element": 99, "z_ohm": NAN}),
        ("poly_cost 3", {"cp1_eur_per_mw": NAN}),
    ],
    ids=str,
)
def test_a_value_that_the_opf_does_not_use_may_be_anything(element, cells):
    assert_same_tables(
        meshbench.load_case(with_cells(element, **cells)).tables,
        _undamaged_tables(),
    )


def test_a_blank_limit_is_no_limit():
    network = meshbench.load_case(with_cells("gen 5", max_p_mw=NAN))
    assert network.generators.p_max[1] == INF
    network = meshbench.load_case(with_cells("line 5", max_loading_percent=NAN))
    assert network.branches.rating[0] == INF


def test_a_gens_voltage_limit_does_not_widen_that_of_its_bus():
    net = with_cells("gen 5", min_vm_pu=0.8)
    pp.create_gen(net, 20, 1, controllable=True, min_vm_pu=0.97, max_vm_pu=1.05)
    buses = meshbench.load_case(net).buses
    lowest = dict(zip(buses.id, buses.v_min, strict=True))
    assert (lowest[11], lowest[20]) == (0.9, 0.97)


@pytest.mark.parametrize(
    ("element", "cells", "warning"),
    [
        ("pwl_cost 5", {"points": [[0, 4, 30], [4, 8, 10]]}, "pwl_cost 5: .* not convex"),
        ("poly_cost 3", {"element": 99}, r"poly_cost 3 \(for gen 99\): .* no such element"),
        ("poly_cost 5", {"et": "load", "cp0_eur": 7}, "poly_cost 5: .* runopp reverses"),
        ("poly_cost 3", {"et": "ext_grid"}, "ext_grid 3: not dispatched, so its cost is left out"),
        ("line 5", {"max_i_ka": 0}, "line 5: max_i_ka is 0, which as in runopp means no rating"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_warnings_are_in_the_networks_own_terms(element, cells, warning):
    assert re.search(warning, warnings_of(with_cells(element, **cells)))


def test_each_row_and_limit_is_traced_to_its_element():
    tables = _undamaged_tables()
    units = [tables.row_name("gen", row) for row in range(len(tables.gen))]
    assert units == ["ext_grid 5", "gen 5", "gen 7", "sgen 5", "load 5", "storage 5", "xward 5"]
    branches = [tables.row_name("branch", row) for row in range(len(tables.branch))]
    assert branches == [
        "line 5",
        "trafo 5",
        *["trafo3w 5"] * 3,
        "impedance 5",
        "xward 5",
        "switch 7",
    ]
    assert tables.own_name("gen", 2, "PMAX") == ("gen 7", "p_mw", 1)
    assert tables.own_name("gen", 4, "PMIN") == ("load 5", "max_p_mw", -1)
    assert tables.own_name("dcline", 0, "PMAX") == ("dcline 5", "max_p_mw", 1)
    assert tables.own_name("dcline", 0, "QMINT") == ("dcline 5", "min_q_to_mvar", 1)
    assert tables.own_name("branch", 1, "RATE_A") == ("trafo 5", "max_loading_percent", 100 / 40)
    assert tables.own_name("bus", 1, "VMIN") == ("gen 5", "min_vm_pu", 1)


def test_the_network_of_every_element_by_hand():
    tables = _undamaged_tables()
    elements = tables.elements
    assert elements.joined_to == {13: 12}
    assert (elements.equivalents, elements.dispatchable_loads) == ({6}, {4})
    assert elements.fixed_demand == {20: -2, 12: 2 + 2j}
    motor = 1 + 1j * np.sqrt(1 - 0.9**2) / 0.9
    assert {load.bus: load.power for load in elements.loads} == pytest.approx({22: 2, 30: motor})
    # The external grid and the fixed gen hold their voltages, and gen 5 narrows its bus's limits.
    limits = tables.bus[:3, [Bus.VMIN, Bus.VMAX]]
    np.testing.assert_allclose(limits, [[1, 1], [0.92, 1.08], [1, 1]])
    assert tables.gencost[:3].tolist() == [
        [2, 0, 0, 3, 0, 20, 0, 0, 0, 0],
        [1, 0, 0, 3, 0, 0, 4, 40, 8, 160],
        [2, 0, 0, 2, 0, 0, 0, 0, 0, 0],
    ]
    # PF = 1.01·PT + 0.1, and both lie between 0 and 20 MW.
    line = tables.dcline[0]
    assert line[:3].tolist() == [10, 12, 1] and not tables.dcline[1, DcLine.BR_STATUS]
    assert line[DcLine.PMIN :] == pytest.approx([0.1, 20, -5, 5, -5, 5, 0.1 / 1.01, 0.01 / 1.01])
    assert "bus 40 has no path to a slack" in " ".join(tables.warnings)


def test_a_loads_costs_are_mirrored_and_reactive_ones_come_second():
    net = with_cells("pwl_cost 5", et="load")
    pp.create_poly_cost(net, 5, "storage", 7, cq1_eur_per_mvar=3, cq2_eur_per_mvar2=2)
    gencost = meshbench.load_case(net).tables.gencost
    assert gencost[4].tolist() == [1, 0, 0, 3, -8, 160, -4, 40, 0, 0]
    assert gencost[[5, 7 + 5], 3:7].tolist() == [[3, 0, -7, 0], [3, 2, -3, 0]]
