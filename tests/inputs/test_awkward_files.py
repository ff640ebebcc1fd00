"""The grids of `cases/files`, each with the right answer of its `expected.csv`."""

import json
import re
import shutil

import pytest
from support import FILES, converted_as_suggested, load, read_csv, solved

import meshbench
from meshbench import InputError
from meshbench.benchmark.task import shuffled
from meshbench.grid.build import scale_load

ROWS = read_csv(FILES / "expected.csv")
IN_MVA, LOSSES = {"limit": "mva"}, {"objective": "losses"}


def right(file, option=""):
    """The first decimal number of the right answer, in MW if it is a power."""
    (row,) = [each for each in ROWS if each["file"] == file and option in each["command"]]
    number, unit = re.search(r"(\d+\.\d+)( kW)?", row["right"]).groups()
    last_digit = 10.0 ** -len(number.partition(".")[2])
    scale = 1e-3 if unit else 1
    # MATPOWER's and pandapower's own tolerances leave their costs good to about 1e-5.
    return pytest.approx(float(number) * scale, rel=1e-5, abs=last_digit * scale / 2)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("dc_rcomp.raw", IN_MVA),
        ("dc_voltage_at_inverter.raw", IN_MVA | LOSSES),
        ("wmod4_infeed.raw", IN_MVA),
        ("zcod_bus_to_bus.raw", IN_MVA),
        ("table_line_begins_with_0.raw", IN_MVA),
        ("whole_case_ic1.raw", IN_MVA),
        ("revision_30.raw", IN_MVA),
        ("pm_closed_switch.json", IN_MVA),
        ("pm_two_references.json", IN_MVA),
        ("pm_after_dc_opf.json", IN_MVA),
        ("exported_by_pandapower.json", IN_MVA | LOSSES),
    ],
)
def test_the_optimum(file, options):
    assert solved(FILES / file, **options).objective == right(file)


@pytest.mark.parametrize(
    ("file", "name"), [("outage_keeps_setpoint.json", "gen-2"), ("double_circuit.json", "branch-1")]
)
def test_an_outage(file, name):
    (network,) = meshbench.scenarios(load(FILES / file), "n-1", scenario=name)
    assert solved(network, limit="current").objective == right(file)
    assert "proved" not in str(meshbench.explain(network, limit="current"))


@pytest.mark.parametrize(("stem", "mw"), [("pv_beside_load", 2), ("coupled_busbars", 1)])
def test_a_row_that_repeats_the_demand(tmp_path, stem, mw):
    (tmp_path / "row.csv").write_text(f"scenario,bus 2\nunchanged,{mw}\n")
    (network,) = meshbench.scenarios(load(FILES / f"{stem}.json"), tmp_path / "row.csv")
    assert solved(network, **LOSSES).objective == right(f"{stem}.json", "--scenarios")


def test_a_load_scale_leaves_the_solar_panels():
    network = scale_load(load(FILES / "pv_beside_load.json"), 0.3)
    assert solved(network, **LOSSES).objective == right("pv_beside_load.json", "--load-scale")


def test_a_three_winding_transformer_fails_as_one_by_any_of_its_rows():
    file = "three_winding_outage.raw"
    names = [each.name.partition("#")[2] for each in meshbench.scenarios(load(FILES / file), "n-1")]
    assert names == ["branch-1", "branch-2", "branch-3"]
    for name in ("branch-3", "branch-5"):
        (network,) = meshbench.scenarios(load(FILES / file), "n-1", scenario=name)
        assert solved(network, **IN_MVA).objective == right(file)
        assert not any("island" in each for each in network.warnings)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("ward_demand.json", "ward 0, pz_mw: a constant admittance .* counts among the losses"),
        ("costs_comma.m", "gencost row 1, 2 is longer than NCOST asks for"),
        ("whole_case_ic1.raw", "IC is 1"),
        ("wmod4_infeed.raw", "WMOD is 4"),
        ("exported_by_pandapower.json", "convert_pp_to_pm mislabels the base"),
    ],
)
def test_a_warning(file, words):
    assert re.search(words, "\n".join(load(FILES / file).warnings))


def test_a_file_beside_this_one_may_start_with_a_dot():
    assert not any("NCOST" in each for each in solved(FILES / "costs_dot.m").network.warnings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_branch_from_a_bus_to_itself():
    costs = [
        solved(FILES / "branch_to_itself.raw", each).objective for each in ("approx-3", "polar")
    ]
    assert costs[0] == pytest.approx(costs[1], 1e-4)


@pytest.mark.parametrize("seed", [None, 1, 2])
def test_ipopts_breakdown_on_a_feasible_grid_is_recovered_or_named(seed):
    network = meshbench.load_case(FILES / "exact1_fails_feasible.m")
    solution = meshbench.solve(shuffled(network, seed) if seed else network, **IN_MVA)
    if solution.status == "error":  # which order breaks down depends on the processor
        assert "started again" in solution.message and "found no solution" in solution.message
    else:
        assert solution.objective == pytest.approx(solved(network, "exact-4", **IN_MVA).objective)


def test_the_suggested_conversion_keeps_three_windings(tmp_path):
    file = "route_three_windings.rawx"
    shutil.copy(FILES / file, tmp_path)
    assert solved(converted_as_suggested(tmp_path / file), **IN_MVA).objective == right(file)


def test_the_suggested_conversion_prints_what_it_loses(tmp_path, capsys):
    document = json.loads((FILES / "route_three_windings.rawx").read_text())
    document["network"]["facts"] = {"fields": ["name", "ibus"], "data": [["F", 2]]}
    document["network"]["impcor"] = {"fields": ["itable", "tap", "refact"], "data": [[1, 1, 2]]}
    (tmp_path / "it's.rawx").write_text(json.dumps(document))
    converted_as_suggested(tmp_path / "it's.rawx")
    printed = capsys.readouterr().out
    assert "FACTS" in printed and "impedance correction" in printed


def test_no_conversion_is_suggested_for_pypsa():
    with pytest.raises(InputError, match="PyPSA network, which meshbench does not read") as refusal:
        meshbench.load_case(FILES / "route_pypsa_s_max_pu")
    assert "powerio" not in str(refusal.value)
