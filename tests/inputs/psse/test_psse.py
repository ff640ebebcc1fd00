"""PSS/E RAW files, against MATPOWER's converter and against hand calculations."""

import math
import re
import sys

import numpy as np
import pytest
from raw_sample import raw_text, sample
from support import ROOT, STOCK, assert_same_tables, cli, load, needs, octave, solved

import meshbench
from meshbench import InputError
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.verify.ac import bus_admittance
from meshbench.inputs.psse import tables_from_raw

UTILITY = ROOT / "cases" / "users" / "utility.raw"
TEXT = UTILITY.read_text()
SECTIONS = ["load", "shunt", "gen", "branch", "switch", "transformer", "area", "dc", "vsc", "table"]


def read(folder, text):
    (folder / "grid.raw").write_text(text)
    return meshbench.load_case(folder / "grid.raw")


def two_buses(folder, revision=33, **records):
    """Without comments, and with every default left out."""
    records = {"load": "2,'1',1,1,1,50,10", "gen": "1", "branch": ""} | records
    lines = [f"0, 100, {revision}", "", "", *(["GENERAL, THRSHZ=0.0001", "0"] * (revision > 33))]
    lines += ["1,'A',230,3", "2,'B',115,1", "0"]
    for name in SECTIONS:
        if name != "switch" or revision > 33:
            lines += [*filter(None, [records.get(name)]), "0"]
    return read(folder, "\n".join([*lines, "Q"]))


@needs("octave-cli")
@pytest.mark.slow
def test_the_grid_and_its_optimum_are_those_of_psse2mpc(tmp_path):
    script = f"mpc = psse2mpc('{UTILITY}', 0); mpc.gencost = repmat([2 0 0 2 1 0], 2, 1);"
    script += "mpc = rmfield(mpc, 'bus_name'); savecase('theirs.m', mpc);"
    script += "printf('%.8f', runopf(mpc, mpoption('verbose', 0, 'out.all', 0)).f)"
    cost = float(octave(script, tmp_path))
    ours, theirs = load(UTILITY), meshbench.load_case(tmp_path / "theirs.m")
    assert ours.buses.id.tolist() == theirs.buses.id.tolist()
    np.testing.assert_allclose(*(bus_admittance(each).toarray() for each in (ours, theirs)), 1e-6)
    for part, name in (("buses", "demand_p"), ("buses", "demand_q"), ("branches", "rating")):
        np.testing.assert_allclose(*(getattr(getattr(each, part), name) for each in (ours, theirs)))
    for format in ("exact-1", "pypower"):
        assert solved(ours, format, limit="mva").objective == pytest.approx(cost, rel=1e-6)


@needs("octave-cli")
@pytest.mark.slow
def test_matpowers_cases_keep_their_cost_through_raw_with_the_recipe(tmp_path):
    names = "case14", "case30", "case118"
    octave("".join(f"save2psse('{name}.raw', loadcase('{name}'));" for name in names), tmp_path)
    for name in names:
        (tmp_path / "grid.m").write_text(
            f"function mpc = grid\nmpc = loadcase('{name}.raw');\n"
            f"first = loadcase('{name}'); mpc.gencost = first.gencost;\n"
        )
        cost = solved(tmp_path / "grid.m", limit="mva").objective
        assert cost == pytest.approx(STOCK[name]["objective_mva"], rel=1e-5)


def test_the_recipe_of_the_manual_keeps_the_files_names_and_warnings(tmp_path):
    recipe = re.search(r"```matlab\n(.*?)```", (ROOT / "docs/cases.md").read_text(), re.S)[1]
    (tmp_path / "grid.m").write_text(recipe)
    assert "an assumed 1 $/MWh" in read(tmp_path, TEXT).warnings[-1]
    network = meshbench.load_case(tmp_path / "grid.m")
    assert network.warnings == load(UTILITY).warnings[:-1]
    assert (bus_admittance(network) != bus_admittance(load(UTILITY))).nnz == 0
    said = str(meshbench.explain(network, limit="mva"))
    assert "generator G2 at bus 102: PT 60 MW" in said


def test_explain_names_a_circuit(tmp_path):
    network = read(tmp_path, TEXT.replace("13.9, 13.8, 5.0, 25.0", "13.9, 13.8, 5.0, 5.0"))
    assert (
        "winding 3 of the transformer between bus 102, 202 and 301, circuit W: RATEA 5 -> "
        in str(meshbench.explain(network, limit="mva"))
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: text.replace("101, 102,'A '", "101, -102,'A '"),
        lambda text: text.replace(", 0.0, 0.0,", ",,,").replace("201,'1 ', 1, 1, 1,", "201,,,,,"),
        lambda text: re.sub(r"(?<=\d), ", " ", text).replace("150000.0", "1.5D5"),
        lambda text: text.replace("0 / END OF BUS", "@! a remark\n\n0 / END OF BUS"),
        lambda text: text.removesuffix("0 / END OF GNE DATA\nQ\n"),
        lambda text: text.replace("100.00, 33", "100.00, 32"),
    ],
    ids=["no comments", "metered end", "blanks", "spaces", "remarks", "no Q", "revision 32"],
)
def test_other_spellings_are_the_same_grid(tmp_path, change):
    assert change(TEXT) != TEXT
    assert_same_tables(read(tmp_path, change(TEXT)).tables, load(UTILITY).tables)


@pytest.mark.parametrize("revision", [34, 35])
def test_the_newer_layouts(tmp_path, revision):
    node, ratings = "0," * (revision == 35), ",0" * 11
    network = two_buses(
        tmp_path,
        revision,
        load="2,'1',1,1,1,50,10,0,0,0,0,1,1,0,8,1,1",  # with 8 MW of distributed generation
        gen=f"1,'1',0,0,70,-30,1,0,{node}100,0,1,0,0,1,1,100,90,5",
        branch=f"1,2,'1',0.01,0.1,0.04,'NAME',75{ratings},0,0,0,0,1",
        switch=f"1,2,'S',0.002,33{ratings},1\n1,2,'O',0.002,33{ratings},0",
        transformer=f"1,2,0,'T'\n0,0.2\n1.05,0,3,44{ratings},0,0,{node}1.1,0.9,1.1,0.9,33,1\n1",
        table="1, 1.0,1.0,0.0, 1.1,2.0,0.0, 0.0,0.0,0.0",
    )
    generators, branches = network.generators, network.branches
    assert [generators.p_min[0], generators.p_max[0], generators.q_max[0]] == [0.05, 0.9, 0.7]
    assert network.buses.demand_p[1] == pytest.approx(0.42)
    assert branches.rating.tolist() == pytest.approx([0.75, 0.44, 0.33])
    assert branches.x.tolist() == pytest.approx([0.1, 0.2 * 1.5, 0.002])


def test_a_transformer_by_hand(tmp_path):
    """An impedance between two ideal transformers, and the magnetising admittance at bus I."""
    record = "1,2,0,'1',2,2,2,40000,0.01\n0.004,0.1,50\n236,230,0\n112,115"
    network = two_buses(tmp_path, transformer=record)
    t1, t2, series = 236 / 230, 112 / 115, 1 / (2 * (0.004 + 0.1j))
    g = 0.04 / 100
    magnetising = g - 1j * math.sqrt((0.01 * 50 / 100) ** 2 - g**2)
    expected = [
        [series / t1**2 + magnetising, -series / (t1 * t2)],
        [-series / (t1 * t2), series / t2**2],
    ]
    np.testing.assert_allclose(bus_admittance(network).toarray(), expected)
    assert network.generators.p_max[0] == 99.99


def test_three_windings_make_a_star_by_hand():
    records = sample()
    records["transformer"] = [{"I": "2", "J": "3", "K": "4", "X1-2": "0.1", "X2-3": "0.07"}]
    records["transformer"][0] |= {"X3-1": "0.11", "RATEA2": "60", "STAT": "3"}
    tables = tables_from_raw(raw_text(records, 33), "")
    legs = tables.branch[-3:, [Branch.F_BUS, Branch.T_BUS, Branch.BR_X, Branch.RATE_A]]
    np.testing.assert_allclose(legs, [[2, 11, 0.07, 0], [3, 11, 0.03, 60], [4, 11, 0.04, 0]])
    assert tables.branch[-3:, Branch.BR_STATUS].tolist() == [1, 1, 0]
    assert tables.bus[-1, [Bus.VMIN, Bus.VMAX]].tolist() == [0.5, 1.5]
    assert tables.elements.inner_buses == {5, 11}


def test_the_injections_of_the_sample_by_hand():
    tables = tables_from_raw(raw_text(sample(), 35), "")
    (bus,) = tables.bus[tables.bus[:, Bus.BUS_I] == 3]
    assert bus[Bus.PD : Bus.BS + 1].tolist() == [50 + 4 - 8, 10 + 1 - 1, 2 + 0.5, -1 + 8 + 6]
    fixed = 9 * math.sqrt(1 - 0.9**2) / 0.9
    limits = tables.gen[[0, 2]][:, [Gen.QMIN, Gen.QMAX]]
    np.testing.assert_allclose(limits, [[-30, 40], [fixed, fixed]])


def test_an_impedance_table_over_the_shift(tmp_path):
    record = "1,2,0,'1'\n0,0.1\n1,0,15,0,0,0,3,0,30,-30,1.1,0.9,33,1\n1"
    network = two_buses(tmp_path, transformer=record, table="1, -30,2.0, 0,1.0, 30,2.0")
    assert network.branches.x[0] == pytest.approx(0.15)


def test_a_lines_shunts_go_out_of_service_with_it(tmp_path):
    network = two_buses(tmp_path, branch="1,2,'1',0,0.1,0,0,0,0,0,-0.5\n1,2,'2',0,0.1")
    assert network.buses.shunt_b.tolist() == [-0.5, 0]
    assert not meshbench.vary_case(network, branches_out=[1]).buses.shunt_b.any()


def test_a_constant_admittance_load_follows_the_voltage(tmp_path):
    network = two_buses(tmp_path, load="2,'1',1,1,1,0,0,0,0,30,-10", branch="1,2,'1',0,0.1")
    solution = solved(network)
    squared = solution.buses.vm[1] ** 2
    assert solution.branches.p_to_mw[0] == pytest.approx(-30 * squared)
    assert solution.branches.q_to_mvar[0] == pytest.approx(-10 * squared)
    assert any("constant admittance" in each for each in network.warnings)


def test_a_dc_line_carries_its_schedule_and_takes_reactive_power(tmp_path):
    dc = "'LINK',1,8,40,200\n1,1,20,20,0,0,230\n2,1,18,18,0,0,115"
    solution = solved(two_buses(tmp_path, branch="1,2,'1',0,0.1", dc=dc))
    (line,) = solution.dc_lines.itertuples()
    loss = 8 * max(np.roots([8, 200, -40])) ** 2  # VSCHD is the voltage at the inverter
    assert (line.p_from_mw, line.loss_mw, solution.loss_mw) == pytest.approx((40, loss, loss), 1e-5)
    assert line.q_from_mvar == pytest.approx(40 * math.tan(math.radians(20)))


def test_a_converters_resistance_has_its_loss(tmp_path):
    dc = "'LINK',2,8,200,200\n1,3,20,20,0.5,0,230\n2,2,18,18,0.25,0,115"
    (line,) = two_buses(tmp_path, branch="1,2,'1',0,0.1", dc=dc).tables.dcline
    assert line[3:5] == pytest.approx([40 + (8 + 2 * 3 * 0.5) * 0.04, 40 - 2 * 2 * 0.25 * 0.04])


def test_controls_that_stay_fixed_are_named():
    said = " ".join(load(UTILITY).warnings)
    assert "BINIT" in said and "T1: its control" in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.00, 33", "100.00, 29", "line 1: the file is of revision 29.*psse2mpc"),
        ("100.00, 33, 0, 0, 50.00", "100.00", "line 1: the file states no revision"),
        ("0, 100.00", "2, 100.00", "line 1: IC is 2"),
        (TEXT[: TEXT.index("102,'O")], "1, 100, 33\n\n\n", "bus 101 does not exist. IC is 1"),
        ("45.0, 15.0", "4S.0, 15.0", "line 13: field 6 of this load record is 4S.0"),
        ("202,'1 ', 1, 0.4", "209,'1 ', 1, 0.4", "line 16: bus 209 does not exist"),
        ("'G1'", "'G1", "line 18: a quotation mark is not closed"),
        ("180.0, 10.0", "180.0, 190.0", "generator G1 at bus 101: PB .190. is above PT"),
        (TEXT[TEXT.index("102, 202, 0,'T3'") :], "", "ends in the transformer data without a Q"),
        ("Q\n", "Q\n" + TEXT, "there is data after the Q"),
    ],
    ids=range(10),
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"grid.raw, .*{message}"):
        read(tmp_path, TEXT.replace(old, new))


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match="pip install 'powerio"):
        meshbench.load_case(UTILITY)


@pytest.mark.slow
def test_a_saved_solution_passes_the_check(tmp_path):
    cli("solve", "--case", UTILITY, "--limit", "mva", "--save", tmp_path / "solved.m")
    assert "is AC-feasible" in cli("check", tmp_path / "solved.m").stdout
