"""A scenario equals the same edit, made in the user's own program and loaded afresh."""

import json
import pickle
from dataclasses import fields

import numpy as np
import pandapower as pp
import pytest
from pandapower.topology import unsupplied_buses
from raw_sample import raw_text, sample
from support import FILES, load, solved

import meshbench
from meshbench import InputError
from meshbench.opf.diagnosis.describe import describe

LINE, TRAFO = "149-AL1/24-ST1A 110.0", "40 MVA 110/20 kV"
LIMITS = {"min_p_mw": 0, "max_p_mw": 40, "min_q_mvar": -30, "max_q_mvar": 30}


def random_net(seed):
    """A ring at 110 kV with a level of 20 kV, and a random choice of all else."""
    random, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=10)
    numbers = random.permutation(20)[:8].tolist()
    ring, (coupled, medium, behind, low) = numbers[:4], numbers[4:]
    for bus, kv in zip(numbers, [110] * 5 + [20, 20, 10], strict=True):
        limits = {"min_vm_pu": random.uniform(0.9, 0.94), "max_vm_pu": random.uniform(1.06, 1.1)}
        pp.create_bus(net, kv, index=bus, **limits)

    def some(buses, most):
        return random.choice(buses, random.integers(1, most + 1)).tolist()

    def rated():
        return {"parallel": int(random.integers(1, 4)), "max_loading_percent": 90}

    def power():
        return {"p_mw": random.uniform(1, 5), "q_mvar": random.uniform(-1, 2)}

    for start, end in zip(ring, np.roll(ring, 1), strict=True):
        pp.create_line(net, start, end, random.uniform(5, 20), LINE, **rated())
    net.line["g_us_per_km"] = 0.5
    pp.create_switch(net, ring[0], pp.create_line(net, ring[0], ring[2], 9, LINE), "l", False)
    pp.create_switch(net, ring[1], coupled, "b")
    pp.create_switch(net, medium, behind, "b", z_ohm=random.choice([0, 0.1]))
    pp.create_transformer(net, coupled, medium, TRAFO, **rated())
    for bus in some(ring, 2):
        pp.create_transformer3w(net, bus, behind, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo["shift_degree"] = 0.0
    pp.create_ext_grid(net, ring[0], 1.02, controllable=False, **LIMITS)
    pp.create_ext_grid(net, ring[2], 1.01, -2, controllable=bool(random.integers(2)), **LIMITS)
    for bus in some([ring[1], coupled, ring[3]], 3):
        limits = {"min_vm_pu": random.uniform(0.88, 0.98), "max_vm_pu": random.uniform(1.04, 1.12)}
        pp.create_gen(net, bus, 5, 1.015, controllable=bool(random.integers(2)), **LIMITS, **limits)
    for bus in [ring[1], coupled, *some(numbers, 6)]:
        pp.create_load(net, bus, **power(), scaling=random.uniform(0.5, 1.5), controllable=False)
    for bus in [coupled, *some(numbers, 3)]:
        pp.create_sgen(net, bus, **power(), controllable=bool(random.integers(3) == 0), **LIMITS)
    pp.create_load(net, ring[1], 7, in_service=False, controllable=False)
    pp.create_load(net, coupled, 3, controllable=True, **LIMITS)
    pp.create_storage(net, some(numbers, 1)[0], max_e_mwh=9, **power())
    pp.create_motor(net, some(numbers, 1)[0], 2, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, some(numbers, 1)[0], 2, 1, 0.5, 0.2)
    pp.create_xward(net, some(ring, 1)[0], 1, 1, 0, 0, 1, 40, 1.01)
    for name in [name for name in net if name.startswith("_empty_res_")]:
        del net[name]  # each copy is quicker without them
    return net


@pytest.fixture(scope="module")
def network():
    return meshbench.load_case(random_net(0))


def edited(net, edit, *arguments):
    net = pickle.loads(pickle.dumps(net))
    edit(net, *arguments)
    return net


def by_name(network):
    """Everything that an OPF sees. Rows, and the numbers of inner buses, may differ."""
    tables, buses = network.tables, network.buses
    inner = tables.elements.inner_buses
    numbers = np.array([-1 if each in inner else each for each in buses.id.tolist()])
    found = {}
    for table, part in (("bus", buses), ("gen", network.generators), ("branch", network.branches)):
        columns = {each.name: getattr(part, each.name) for each in fields(part)}
        for name in columns.keys() & {"bus", "from_bus", "to_bus"}:
            columns[name] = numbers[columns[name]]
        if table == "bus":
            columns |= {"id": numbers}
        # pandapower keeps one reference in an island, and which one changes no flow.
        free = "row", "island", "is_reference", "angle"
        rows = np.column_stack([values for name, values in columns.items() if name not in free])
        for row, values in zip(part.row.tolist(), rows, strict=True):
            if table != "bus" or values[0] >= 0:
                found.setdefault(tables.row_name(table, row), []).extend(values)
                for limit in ("VMIN", "VMAX", "RATE_A"):
                    if own := tables.own_name(table, row, limit):
                        found[tables.row_name(table, row), limit, *own[:2]] = [own[2]]
    return found | {"counts": [np.count_nonzero(numbers < 0), buses.is_reference.sum()]}


def assert_same(ours, theirs):
    ours, theirs = by_name(ours), by_name(meshbench.load_case(theirs))
    assert ours.keys() == theirs.keys()
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-9, 1e-12, err_msg=str(name))


def scale(net, factor):
    net.load.loc[~net.load.controllable, "scaling"] *= factor
    net.motor["scaling"] *= factor
    limits = net.load.columns.intersection(list(LIMITS))
    net.load[limits] *= factor


def fixed_loads(net, bus):
    return net.load.index[(net.load.bus == bus) & net.load.in_service & ~net.load.controllable]


def sheddable_loads(net, bus):
    return net.load.index[(net.load.bus == bus) & net.load.controllable]


def demand_of(net, bus):
    loads, motors = net.load.loc[fixed_loads(net, bus)], net.motor[net.motor.bus == bus]
    wanted = net.load.max_p_mw[sheddable_loads(net, bus)].sum()
    return (loads.p_mw * loads.scaling).sum() + len(motors) * 2 * 0.8 / 0.9 + wanted


def set_demand(net, demands):
    for bus, mw in demands.items():
        if before := demand_of(net, bus):
            net.load.loc[fixed_loads(net, bus), "scaling"] *= mw / before
            net.motor.loc[net.motor.bus == bus, "scaling"] *= mw / before
            net.load.loc[sheddable_loads(net, bus), list(LIMITS)] *= mw / before
        else:
            pp.create_load(net, bus, mw, controllable=False)


def fail(net, element):
    table, index = element.split()[0], int(element.split()[1])
    if table == "switch":
        net.switch.at[index, "closed"] = False
    elif table in ("line", "trafo") and net[table].parallel[index] > 1:
        net[table].at[index, "parallel"] -= 1
    else:
        net[table].at[index, "in_service"] = False


SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 9))]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_demand_is_the_same_edit_in_pandapower(seed, tmp_path):
    net, random = random_net(seed), np.random.default_rng(seed)
    network = meshbench.load_case(net)
    halved = meshbench.vary_case(network, load_scale=0.5)
    assert_same(halved, edited(net, scale, 0.5))
    assert_same(meshbench.vary_case(halved, load_scale=2), network)
    buses = net.bus.index.tolist()
    other = {bus: random.uniform(0, 9) for bus in random.choice(buses, 5).tolist()}
    assert_same(meshbench.vary_case(network, demand_mw=other), edited(net, set_demand, other))

    titles = ["scenario", *(f"bus {bus}" for bus in buses)]
    rows = [titles, ["same", *(float(demand_of(net, bus)) for bus in buses)]]
    (tmp_path / "rows.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    (repeated,) = meshbench.scenarios(network, tmp_path / "rows.csv")
    assert_same(repeated, network)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_each_single_outage_is_the_same_edit_in_pandapower(seed):
    net = random_net(seed)
    network, failed = meshbench.load_case(net), []
    for varied in meshbench.scenarios(network, "n-1"):
        table, row = varied.name.partition("#")[2].split("-")
        failed.append(network.tables.row_name(table, int(row) - 1))
        assert_same(varied, edited(net, fail, failed[-1]))
    can_fail = [
        f"{table} {index}"
        for table in ("line", "trafo", "trafo3w", "ext_grid", "gen")
        for index in net[table].index
    ]
    can_fail += [f"sgen {index}" for index in net.sgen.index[net.sgen.controllable]]
    can_fail += [f"switch {index}" for index in net.switch.index[net.switch.z_ohm > 0]]
    harmless = [each for each in can_fail if not unsupplied_buses(edited(net, fail, each))]
    assert sorted(failed) == sorted(harmless)


def test_a_draw_moves_each_load_by_a_factor_of_its_own_and_nothing_else(network):
    (drawn,) = meshbench.scenarios(network, 1, demand=(1, 1), noise=0.2)
    before, after = (
        np.array([each.power.real for each in case.tables.elements.loads])
        for case in (network, drawn)
    )
    assert len(set(after / before)) == len(before) and abs(after / before - 1).max() <= 0.2
    added = (drawn.buses.demand_p - network.buses.demand_p).sum() * network.base_mva
    assert added == pytest.approx((after - before).sum())


def test_a_row_given_twice_takes_both_circuits():
    network = load(FILES / "double_circuit.json")
    assert 0 in meshbench.vary_case(network, branches_out=[1]).branches.row
    assert 0 not in meshbench.vary_case(network, branches_out=[1, 1]).branches.row


def test_an_xward_cannot_be_told_to_fail(network):
    with pytest.raises(InputError, match="xward 0: it is the equivalent of another grid"):
        meshbench.vary_case(network, generators_out=[len(network.tables.gen)])


def test_a_summary_has_the_loads_apart_from_fixed_generation():
    net = pp.from_json(FILES / "pv_beside_load.json")
    figures = describe(load(FILES / "pv_beside_load.json"))
    for words, table in (("load", net.load), ("fixed generation", net.sgen)):
        assert float(figures[words].split()[0]) == pytest.approx(table.p_mw.sum())


def from_raw(folder, records):
    (folder / "grid.raw").write_text(raw_text(records, 35))
    return meshbench.load_case(folder / "grid.raw")


def test_a_scale_leaves_a_raw_files_distributed_generation_and_fixed_loads(tmp_path):
    network, records = from_raw(tmp_path, sample()), sample()
    records["load"][0] |= {"PL": "100", "QL": "20", "IP": "8", "IQ": "2"}
    assert_same(meshbench.vary_case(network, load_scale=2), from_raw(tmp_path, records))
    assert_same(meshbench.vary_case(network, demand_mw={3: 108}), from_raw(tmp_path, records))


def test_a_multi_section_line_fails_as_one(tmp_path):
    network, records = from_raw(tmp_path, sample()), sample()
    records["branch"][1]["ST"] = records["branch"][2]["ST"] = "0"
    assert_same(meshbench.vary_case(network, branches_out=[3]), from_raw(tmp_path, records))


def test_a_star_point_in_a_powermodels_file_joins_its_windings(tmp_path):
    document = json.loads((FILES / "pm_closed_switch.json").read_text())
    document["bus"]["2"]["source_id"] = ["transformer", 2, 1, 3, 0, "1"]
    (tmp_path / "grid.json").write_text(json.dumps(document))
    varied = meshbench.vary_case(tmp_path / "grid.json", branches_out=[2])
    assert varied.buses.id.tolist() == [1, 3] and varied.branches.row.tolist() == [0]


def test_a_failed_source_no_longer_fixes_an_angle():
    varied = meshbench.vary_case(FILES / "pm_two_references.json", generators_out=[2])
    assert solved(varied).generators.p_mw[0] > 100


def test_a_case_built_on_a_network_keeps_its_elements_and_its_own_edits(tmp_path):
    net = random_net(0)
    net.gen["controllable"] = False
    pp.to_json(net, str(tmp_path / "grid.json"))
    start = "function mpc = edit\nmpc = loadcase('grid.json');\n"
    (tmp_path / "edit.m").write_text(start + "mpc.bus(:, 3) = mpc.bus(:, 3) + 1;")
    plain, added = (
        meshbench.vary_case(tmp_path / name, load_scale=3) for name in ("grid.json", "edit.m")
    )
    np.testing.assert_allclose(added.tables.bus[:, 2], plain.tables.bus[:, 2] + 3)

    gens = list(range(3, 3 + len(net.gen)))
    (tmp_path / "edit.m").write_text(start + "mpc.bus(:, 12) = 1.03;")
    buses = meshbench.vary_case(tmp_path / "edit.m", generators_out=gens).buses
    assert (buses.v_max == 1.03).all() and not np.isclose(buses.v_min, 1.015).any()

    (tmp_path / "edit.m").write_text(start + "mpc.gen(1, :) = [];")
    assert any(
        "`gen` have moved" in each for each in meshbench.load_case(tmp_path / "edit.m").warnings
    )

    renumbered = "mpc.bus(:, 1) = mpc.bus(:, 1) + 1; mpc.gen(:, 1) = mpc.gen(:, 1) + 1;"
    renumbered += "mpc.branch(:, 1:2) = mpc.branch(:, 1:2) + 1;"
    (tmp_path / "edit.m").write_text(start + renumbered)
    network = meshbench.load_case(tmp_path / "edit.m")
    assert network.tables.elements is None and "other numbers" in " ".join(network.warnings)


def test_a_bus_that_only_a_failed_generator_limited_is_named():
    net = pp.from_json(FILES / "outage_keeps_setpoint.json")
    net.bus.loc[net.gen.bus[0], "max_vm_pu"] = np.nan
    network = meshbench.load_case(net)
    assert "lacks voltage limits" not in " ".join(network.warnings)
    varied = meshbench.vary_case(network, generators_out=[2])
    assert f"bus {net.gen.bus[0]} lacks voltage limits" in " ".join(varied.warnings)
