"""pandapower networks, against pandapower's own power flow and OPF."""

import copy
import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.converter.matpower import to_mpc
from support import ROOT, assert_same_tables, solved

import meshbench
from meshbench import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NETWORKS = {
    "example_simple": networks.example_simple,
    "example_multivoltage": networks.example_multivoltage,
    "cigre_mv": lambda: networks.create_cigre_network_mv(with_der="pv_wind"),
    "cigre_lv": networks.create_cigre_network_lv,
    "cigre_hv": networks.create_cigre_network_hv,
    "mv_oberrhein": networks.mv_oberrhein,
    "case14": networks.case14,
    "case118": networks.case118,
}


def assert_voltages_match_the_power_flow(net, solution):
    """Generators come in the order external grids, then `gen`."""
    buses, flow = solution.buses.set_index("id"), copy.deepcopy(net)
    units = solution.generators
    grids, gens = units[: len(net.ext_grid)], units[len(net.ext_grid) :][: len(net.gen)]
    flow.ext_grid["vm_pu"] = buses.vm[grids.bus].to_numpy()
    flow.gen["vm_pu"], flow.gen["p_mw"] = buses.vm[gens.bus].to_numpy(), gens.p_mw.to_numpy()
    pp.runpp(flow, calculate_voltage_angles=True, init="dc", numba=False, tolerance_mva=1e-9)
    theirs = flow.res_bus.loc[flow.res_bus.index.intersection(buses.index)]
    assert len(theirs) >= 0.4 * len(net.bus)  # the others are joined to these by switches
    ours = buses.loc[theirs.index]
    np.testing.assert_allclose(
        ours.vm * np.exp(1j * np.radians(ours.va_deg)),
        theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name == "example_multivoltage" else pytest.mark.slow)
        for name in NETWORKS
    ],
)
def test_voltages_agree_with_pandapowers_power_flow(name):
    net = NETWORKS[name]()
    if name.startswith(("example", "cigre_hv")):  # their generators have no limits for an OPF
        net.gen["min_p_mw"], net.gen["max_p_mw"] = 0.9 * net.gen.p_mw, net.gen.p_mw
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    before = pp.to_json(net)
    solution = solved(net)
    assert pp.to_json(net) == before
    assert_voltages_match_the_power_flow(net, solution)


@pytest.mark.parametrize("format", ["exact-1", "exact-2", "exact-9"])
@pytest.mark.slow
def test_the_false_root_of_1j_is_avoided_where_voltages_have_no_limits(format):
    net = networks.example_multivoltage()
    assert solved(net, format).objective == pytest.approx(solved(net, "polar").objective, rel=1e-5)


def market():
    return pickle.loads(_market())


@cache
def market_tables():
    return meshbench.load_case(market()[0]).tables


@cache
def _market():
    net = pp.create_empty_network(sn_mva=10)
    a, b, c = (pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05, index=i) for i in (7, 0, 3))
    grid = pp.create_ext_grid(net, a, vm_pu=1.02, min_p_mw=0, max_p_mw=200, index=4)
    limits = {"controllable": True, "min_p_mw": 0, "min_q_mvar": -20, "max_q_mvar": 20}
    pp.create_gen(net, b, 5, max_p_mw=80, in_service=False, **limits)
    gen = pp.create_gen(net, b, 5, max_p_mw=80, **limits)
    load = pp.create_load(net, c, 5, max_p_mw=15, **limits)
    pp.create_load(net, c, 70, 10)
    for start, end in ((a, b), (b, c), (a, c)):
        pp.create_line_from_parameters(
            net, start, end, 20, 0.1, 0.4, 10, 0.25, g_us_per_km=2, max_loading_percent=100
        )
    pp.create_poly_cost(net, grid, "ext_grid", 20)
    pp.create_poly_cost(net, load, "load", -90)
    return pickle.dumps((net, gen))


@pytest.mark.parametrize("piecewise", [pytest.param(False, marks=pytest.mark.slow), True])
def test_costs_limits_and_conductance_are_kept(tmp_path, piecewise):
    net, gen = market()
    if piecewise:
        pp.create_pwl_cost(net, gen, "gen", [[0, 10, 15], [10, 80, 40]])
    else:
        pp.create_poly_cost(net, gen, "gen", 30, cp2_eur_per_mw2=0.1, cp0_eur=7)
    pp.to_json(net, str(tmp_path / "market.json"))
    solution = solved(tmp_path / "market.json", limit="current")
    net.ext_grid.index, net.poly_cost.loc[0, "element"] = [0], 0  # runopp takes no other index
    pp.runopp(net, numba=False)
    assert solution.objective == pytest.approx(net.res_cost, rel=1e-4)
    assert solution.branches.binding.tolist() == (net.res_line.loading_percent > 99.9).tolist()
    assert solution.branches.binding.any()
    assert solution.branches.loss_mw.to_numpy() == pytest.approx(net.res_line.pl_mw, abs=1e-3)
    solution.save(tmp_path / "market.m")
    assert solved(tmp_path / "market.m", limit="current").objective == pytest.approx(
        net.res_cost, rel=0.1
    )


def test_a_mat_file_from_pandapower_keeps_iron_losses(tmp_path):
    net = networks.simple_four_bus_system()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    to_mpc(net, str(tmp_path / "four.mat"), init="flat", mode="opf")
    solution = solved(tmp_path / "four.mat")
    pp.runpp(net, numba=False)
    assert solution.generators.p_mw.sum() == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-5)
    to_mpc(net, str(tmp_path / "flow.mat"), init="flat")
    with pytest.raises(InputError, match="pandapower saved it for a power flow"):
        meshbench.load_case(tmp_path / "flow.mat")


def test_a_load_scale_scales_the_limits_of_a_controllable_load():
    """The cost is that of runopp, with the loads' upper limits halved."""
    halved = meshbench.vary_case(ROOT / "cases/faults/sheddable_loads.json", load_scale=0.5)
    assert solved(halved).objective == pytest.approx(-1211.3047, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("svc 0", lambda net: pp.create_svc(net, 3, 1, -10, 1, 120)),
        ("asymmetric_load 0", lambda net: pp.create_asymmetric_load(net, 3, 1)),
        ("impedance 0", lambda net: pp.create_impedance(net, 7, 3, 0.1, 0.1, 10, rtf_pu=0.2)),
    ],
)
def test_an_element_that_would_be_lost_is_refused_by_name(name, add):
    net, _ = market()
    add(net)
    with pytest.raises(InputError, match=name):
        meshbench.load_case(net)


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_svc(net, 3, 1, -10, 1, 120, in_service=False),
        lambda net: pp.create_ssc(net, pp.create_bus(net, 110, in_service=False), 0, 5),
        lambda net: pp.create_svc(net, pp.create_bus(net, 110), 1, -10, 1, 120),
        lambda net: pp.create_asymmetric_load(net, 3),
        lambda net: pp.create_asymmetric_sgen(net, 3, 1, scaling=0),
        lambda net: pp.create_vsc(net, 3, pp.create_bus_dc(net, 150), 0, 4, 1, in_service=False),
    ],
    ids=[
        "out of service",
        "at a dead bus",
        "not connected",
        "without power",
        "scaled to 0",
        "a bare DC bus",
    ],
)
@pytest.mark.parametrize("from_file", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_element_that_carries_no_power_is_no_reason_to_refuse(tmp_path, add, from_file):
    net, _ = market()
    add(net)
    if from_file:
        pp.to_json(net, str(tmp_path / "grid.json"))
        net = tmp_path / "grid.json"
    assert_same_tables(meshbench.load_case(net).tables, market_tables())


def test_a_converter_under_an_earlier_name_is_refused():
    net, _ = market()
    net["b2b_vsc"] = pd.DataFrame({"bus": [3], "bus_dc_plus": 0, "in_service": True})
    with pytest.raises(InputError, match="b2b_vsc 0"):
        meshbench.load_case(net)


def test_an_island_that_a_dc_line_feeds_is_not_dropped():
    net, _ = market()
    island = pp.create_bus(net, 110)
    pp.create_load(net, island, 5)
    pp.create_dcline(net, 3, island, 5, 0, 0, 1, 1)
    with pytest.raises(InputError, match="dcline 0: one of its buses has no path to a slack"):
        meshbench.load_case(net)
    net.bus.loc[island, "in_service"] = False
    assert not len(meshbench.load_case(net).dc_lines)
