"""Columns for single loads and generators, tables with a prefix, and DataFrames."""

import json
import re
import shlex
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from made_up_grids import bus, gen, grid, line
from support import ROOT, cli, load, read_csv, solved

import meshbench
from meshbench import CaseWarning, InputError
from meshbench.grid.columns import Bus, Gen
from meshbench.grid.fingerprint import fingerprint
from meshbench.inputs.scenarios.request import make_request
from meshbench.results.folder.command import published, with_paths
from meshbench.results.folder.manifest import time_steps
from meshbench.results.folder.runs_file import read_manifest

FAULTS = ROOT / "cases" / "faults"
LIMITS = [Gen.PMIN, Gen.PMAX]


def feeder_net():
    """Loads 0 to 2 and sgens 0 and 1 are fixed. Its other elements are one of each kind."""
    net, q = pp.from_json(FAULTS / "load_index_columns.json"), {"min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, 2, 1, index=4, controllable=True, min_p_mw=0.3, max_p_mw=1, **q)
    pp.create_sgen(net, 2, 1, index=5, in_service=False)
    pp.create_sgen(net, 2, 1, 0.5, index=6, scaling=0.5)
    pp.create_load(net, 3, 1, index=7, controllable=True, min_p_mw=0.4, max_p_mw=1, **q)
    pp.create_gen(net, 4, 0.2, index=3, controllable=False, min_q_mvar=-9, max_q_mvar=9)
    pp.create_storage(net, 4, 0.1, 1)
    return net


@cache
def feeder():
    return meshbench.load_case(feeder_net())


def written(folder, text, name="day.csv"):
    (path := folder / name).write_text(text)
    return path


def networks(folder, case, *texts, **options):
    """A text may begin with a prefix."""
    files = []
    for number, text in enumerate(texts):
        prefix, equals, rows = text.rpartition("=")
        files.append(f"{prefix}{equals}{written(folder, rows, f'{number}.csv')}")
    case = feeder() if case == "feeder" else load(case)
    return list(meshbench.scenarios(case, files, **options))


def test_load_indices_give_runopps_costs_and_are_never_taken_for_buses():
    case, table = load(FAULTS / "load_index_columns.json"), FAULTS / "load_index_columns.csv"
    costs = [solved(each).objective for each in meshbench.scenarios(case, f"load={table}")]
    assert costs == pytest.approx([36.7136, 61.1394], abs=1e-3)
    with pytest.raises(InputError, match=r"line 1: .* load=FILE, or with sgen=, gen=.* area="):
        meshbench.scenarios(case, table)


def test_a_load_scale_halves_what_may_be_shed():
    halved = meshbench.vary_case(load(FAULTS / "sheddable_loads.json"), load_scale=0.5)
    assert solved(halved).objective == pytest.approx(-1211.3047, abs=2e-3)


def test_a_profile_without_a_header_keeps_its_first_hour():
    hours = meshbench.scenarios(FAULTS / "small_grid.m", FAULTS / "bare_profile.csv", profile=1)
    assert len(hours) == 4
    assert solved(hours[0], limit="mva").objective == pytest.approx(2454.0617, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("50\n100\n", 1),
        ("0.5,3\n1,2\n", 1),
        ("3;0,5\n2;1\n", 2),
        ("7,50\n8,100\n", 2),
        ("Load in 2024\n2024-01-01 00:00,50\n2024-01-01 01:00,100\n", 2),
        ("0\n50\n100\n", 0),
        (",0,1\n0,7,50\n1,7,100\n", 1),
    ],
)
def test_a_profiles_column_by_number(tmp_path, text, column):
    found = networks(tmp_path, "case9", text, profile=column)
    assert [each.tables.bus[4, Bus.PD] for each in found] == [45, 90]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("612.5\n700\n", "612.5", "line 1: it holds data"),
        ("50,5\n101\n", "1", "line 1: 50,5 may be one number or two"),
        ("612\n700\n", "612", "line 1: it holds data"),
        ("612.5\n700\n", None, "line 1: the header is missing.* --profile 1"),
        ("1,2,3\n40,30,20\n", "1", "line 1: 1 may be a title or a value"),
        ("time,5,7\n01:00,3,4\n", "2", "line 1: the header has no column '2'"),
    ],
)
def test_a_first_line_is_never_dropped_in_silence(tmp_path, text, column, words):
    with pytest.raises(InputError, match=words):
        networks(tmp_path, "case9", text, profile=column)


def test_each_column_is_the_same_edit_in_pandapower(tmp_path):
    titles = "Load 1,load 2 Mvar,SGEN_0,sgen 0 Q,sgen 6,sgen 4 [MW],load 7,gen 3,storage 0"
    (ours,) = networks(tmp_path, "feeder", f"{titles}\n1.6,-0.1,0.25,0.125,2,0.2,0.3,0.7,-0.4")
    net = feeder_net()
    net.load.loc[1, ["p_mw", "q_mvar"]], net.load.loc[2, "q_mvar"] = (1.6, 0.4), -0.1
    net.sgen.loc[[0, 6], ["p_mw", "q_mvar", "scaling"]] = [0.25, 0.125, 1], [2, 1, 1]
    net.sgen.loc[4, ["min_p_mw", "max_p_mw"]], net.load.loc[7, ["min_p_mw", "max_p_mw"]] = 0.2, 0.3
    net.gen["p_mw"], net.storage["p_mw"] = 0.7, -0.4
    assert fingerprint(ours) == fingerprint(meshbench.load_case(net))
    assert [ours.tables.row_name("gen", row) for row in ours.tables.available_rows] == ["sgen 4"]
    # A load scale or a draw on that hour leaves its generation as it is.
    doubled = meshbench.vary_case(ours, load_scale=2).tables
    assert doubled.bus[:, Bus.PD].sum() == pytest.approx(2 * 3.2 - 0.25 - 0.5 - 2 - 0.4)
    assert doubled.available_rows == ours.tables.available_rows


def test_a_matpower_case_counts_generators_by_row(tmp_path):
    gens = [gen(1, PMIN=10), gen(2, PMIN=5, PMAX=5), gen(2, PMIN=-4, PMAX=9)]
    case = grid([bus(1), bus(2, PD=30, QD=6)], gens, [line(1, 2)])
    table = written(tmp_path, "gen 1,gen 2,gen 3,load 2\n4,7,0,15\n500,0,2,60\n")
    low, high = (each.tables for each in meshbench.scenarios(case, table))
    assert low.gen[:, LIMITS].tolist() == [[4, 4], [7, 7], [-4, 1e-10]]
    assert high.gen[:, LIMITS].tolist() == [[10, 500], [0, 0], [-4, 2]]
    assert (low.available_rows, low.bus[1, [Bus.PD, Bus.QD]].tolist()) == ((0, 2), [15, 3])


def test_powermodels_numbers_its_loads_and_generators(tmp_path):
    case = load(ROOT / "cases/files/exported_by_pandapower.json")
    (found,) = meshbench.scenarios(case, written(tmp_path, "load 1,gen 1\n0,12.5\n"))
    (gone,) = (each for each in case.tables.elements.loads if each.name == "load 1")
    assert (case.tables.bus - found.tables.bus)[:, Bus.PD].sum() == pytest.approx(gone.power.real)
    (row,) = found.tables.available_rows
    assert found.tables.row_name("gen", row).startswith("gen 1 at")
    assert found.tables.gen[row, Gen.PMAX] == 12.5


@pytest.mark.parametrize("title", ["bus 2", "area 1"])
@pytest.mark.filterwarnings("ignore:.*every bus")
def test_a_stated_demand_includes_what_may_be_shed(tmp_path, title):
    gens = [gen(1), gen(2, PMIN=-10, PMAX=0, QMIN=-2, QMAX=0)]
    case = grid([bus(1), bus(2, PD=30)], gens, [line(1, 2)])
    (found,) = meshbench.scenarios(case, written(tmp_path, f"{title}\n20\n"))
    assert [found.tables.bus[1, Bus.PD], *found.tables.gen[1, [Gen.PMIN, Gen.QMIN]]] == [15, -5, -1]


def test_a_load_level_multiplies_loads_and_no_generation(tmp_path):
    table = written(tmp_path, "load 0,load 7,sgen 0,sgen 4\n1,2,3,4\n")
    (row,) = make_request(table).on(feeder(), pytest.fail).chosen
    (right,) = networks(tmp_path, "feeder", "load 0,load 7,sgen 0,sgen 4\n2,4,3,4\n")
    assert fingerprint(row.at_level(2).applied_to(feeder())) == fingerprint(right)


def test_files_and_dataframes_of_one_day_agree(tmp_path):
    loads, sun = pd.DataFrame({0: [1, 0.5], 2: [0.25, 2]}), pd.DataFrame({4: [0, 1.125]})
    whole = pd.concat([loads.add_prefix("load "), sun.add_prefix("sgen ")], axis=1)
    whole["load 0 Mvar"] = reactive = [0.5, -0.5]
    reactive = pd.Series(reactive, name=0)
    texts = f"load={loads.to_csv(sep=';')}", f"SGEN={sun.to_csv(index=False)}"
    right = networks(tmp_path, "feeder", *texts, f"load_q={reactive.to_csv()}")
    simbench = {("load", "p_mw"): loads, ("load", "q_mvar"): reactive, ("sgen", "p_mw"): sun}
    for given in (
        whole,
        {"load": loads, "sgen": sun, "load_q": reactive},
        simbench | {("gen", "p_mw"): pd.DataFrame(index=[0, 1])},
        [pd.concat({"load": loads, "sgen": sun}, axis=1), whole[["load 0 Mvar"]]],
    ):
        found = meshbench.scenarios(feeder(), given)
        assert [*map(fingerprint, found)] == [*map(fingerprint, right)]
        assert found[1].name.endswith("#row-2")


def test_a_profile_goes_with_a_table_of_generation(tmp_path):
    texts = "gen=2\n0\n40\n80\n40\n0\n", "hour,mw\n6,5\n9,8\n12,\n15,10\n18,9\n"
    with pytest.warns(CaseWarning, match="1.csv, line 4: left out"):
        found = networks(tmp_path, "case9", *texts, profile="mw")
    assert [(n.name, n.tables.gen[1, Gen.PMAX], n.tables.bus[6, Bus.PD]) for n in found[:3]] == [
        ("case9#6", 0, 50),
        ("case9#9", 40, 80),
        ("case9#15", 40, 100),
    ]


def test_an_idle_unit_stays_so_and_a_turbine_at_rest_gives_nothing(tmp_path):
    with pytest.warns(CaseWarning, match="sgen 5 is not in service"):
        (found,) = networks(tmp_path, "feeder", "sgen=t,5.0,4.0\n1,9,-0.00001\n")
    assert np.array_equal(found.buses.demand_p, feeder().buses.demand_p)
    assert found.tables.gen[found.tables.available_rows, Gen.PMAX].tolist() == [0]


@pytest.mark.parametrize(
    ("case", "texts", "words"),
    [
        ("feeder", ["sgen 2\n1"], "line 1, column 'sgen 2': .* no sgen 2; it has sgen 0, 1, 4"),
        ("feeder", ["gen=1\n1.5"], "line 1, column '1': .* has no gen 1"),
        ("feeder", ["sgen=4,0\n1,1\n-0.5,1"], "line 3: column '4' has -0.5, but .* 0 or more"),
        ("feeder", ["sgen 0\n-1"], "line 2: column 'sgen 0' has -1"),
        ("feeder", ["load 7\n-1"], "line 2: column 'load 7' has -1"),
        ("feeder", ["load=,0,1\n0,1,\n"], "line 2: column '1' has ''"),
        ("feeder", ["load=,0\n0,1\nmean,1\n"], "line 3: .* has 'mean'"),
        ("feeder", ["sgen_q=4\n1"], "leaves the reactive power of sgen 4 to the OPF"),
        ("feeder", ["sgen=6\n1"], "sgen 6 has a `scaling` of 0.5"),
        ("feeder", ["load=0.8,0.8\n1,1"], "line 1: the header is missing"),
        ("feeder", ["load=sgen 4\n1"], "'sgen 4' does not go with load="),
        ("feeder", ["load=H0\n1"], "'H0' is no time, and not the number of a load"),
        ("feeder", ["load 0,bus 2\n1,1"], "two columns give the demand of bus 2"),
        ("feeder", ["load=0\n1", "load 0\n1"], "1.csv, line 1, .* is also in .*0.csv"),
        ("feeder", ["load=0\n1\n2", "sgen=0\n1"], "1.csv has 1 rows, but .*0.csv has 2"),
        ("feeder", ["load=,0\n0,1", "sgen=,0\n1,1"], "1.csv, line 2: this row is '1', but .* '0'"),
        ("feeder", ["load=t,0\n1:00,1", "sgen=t,0\n2:00,1"], "line 2: this row is '2:00'"),
        ("case9", ["scale\n1", "scale\n2"], "both give a scale"),
        ("case9", ["gen 0\n1"], "has no gen 0; it has gen 1 to 3, by row"),
        ("case9", ["sgen 1\n1"], "has no sgen 1"),
        ("case9", ["load 10\n1"], "give the demand by bus number"),
        ("case9", ["area_q=1\n1"], "only buses and elements take a reactive power"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_place(tmp_path, case, texts, words):
    with pytest.raises(InputError, match=words):
        networks(tmp_path, case, *texts)


def test_each_row_may_be_drawn_on(tmp_path):
    text = "bus 5,gen 3\n" + "100,50\n" * 12
    options = {"noise": 0.1, "outages": True}
    found = networks(tmp_path, "case9", text, **options)
    demands = [each.tables.bus[4, Bus.PD] for each in found]
    assert len(set(demands)) == 12 and 90 <= min(demands) < 100 < max(demands) <= 110
    assert {len(each.branches) + len(each.generators) for each in found} == {11}
    assert {(2 in n.generators.row, n.tables.available_rows) for n in found} == {
        (True, (2,)),
        (False, ()),
    }
    (alone,) = networks(tmp_path, "case9", text, scenario="row-7", **options)
    assert fingerprint(alone) == fingerprint(found[6])


def test_a_prefix_stays_when_its_path_is_rewritten():
    request = {"scenarios": ["load=/home/me/p.csv", "sgen_q=sun/q.csv"]}
    assert published(request) == {"scenarios": ["load=p.csv", "sgen_q=sun/q.csv"]}
    words = with_paths(["--scenarios", "gen=a.csv"], lambda flag, path: f"b/{path}")
    assert words == ["--scenarios", "gen=b/a.csv"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_study_is_resumed_exported_and_explained(tmp_path):
    written(tmp_path, "hour,2,3\n1,0,30\n2,90,60\n3,20,0\n", "sun.csv")
    written(tmp_path, "hour,5\n1,50\n2,60\n3,70\n", "bus.csv")
    flags = shlex.split("--case case9 --scenarios gen=sun.csv --scenarios bus=bus.csv --noise 0.1")
    study = ["run", "--out", "study"]
    cli(*study, *flags, "--format", "exact-1", "--scenario", "2..3", cwd=tmp_path)
    assert "2 of 3" in cli(*study, "--resume", "--scenario", "1..3", cwd=tmp_path).stderr
    assert time_steps(read_manifest(tmp_path / "study")) == {"1": 0, "2": 1, "3": 2}
    written(tmp_path, "hour,2,3\n1,0,30\n2,80,60\n3,20,0\n", "sun.csv")
    assert "2 of 3" in cli(*study, *flags, "--format", "exact-1", "--resume", cwd=tmp_path).stderr

    (run,) = (each for each in read_csv(tmp_path / "study/runs.csv") if each["case"] == "case9#2")
    own_flags, cost = shlex.split(run["case_flags"].lstrip("'")), float(run["objective"])
    alone = json.loads(cli("solve", *own_flags, "--json", cwd=tmp_path).stdout)
    assert alone["objective"] == pytest.approx(cost)
    assert "80" in cli("explain", *own_flags, cwd=tmp_path).stdout
    cli("export", *flags, "--scenario", "2", "--out", "points", cwd=tmp_path)
    assert solved(next((tmp_path / "points").glob("*.m"))).objective == pytest.approx(cost)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_study_of_a_dataframe_is_resumed_and_claims_no_command(tmp_path):
    day = pd.DataFrame({"gen 2": [0, 90]}, pd.date_range("2024-06-01 06:00", periods=2, freq="h"))
    first = meshbench.run_benchmark("case9", "dc", scenarios=day, out=tmp_path)
    day.iloc[1] = 50
    with pytest.warns(UserWarning, match="1 of 2"):
        second = meshbench.run_benchmark("case9", "dc", scenarios=day, out=tmp_path, resume=True)
    assert (first.run_key == second.run_key).tolist() == [True, False]
    assert {(run["command"], run["case_flags"]) for run in read_csv(tmp_path / "runs.csv")} == {
        ("", "")
    }


@pytest.mark.slow
def test_the_manuals_sunny_day_matches_runopp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    net, day, compared = names["net"], names["day"], 0
    runs = names["runs"].query("format == 'exact-1'")
    assert (runs.status == "solved").all()
    hours = meshbench.scenarios(net, day)
    assert abs(solved(hours[12]).point.pg[1:].sum() * net.sn_mva - day["sgen"].loc[12].sum()) > 1
    for hour, cost in list(enumerate(runs.objective))[::3]:
        net.sgen["max_p_mw"] = day["sgen"].loc[hour]
        try:
            pp.runopp(net, init="pf", numba=False)
        except pp.OPFNotConverged:
            continue
        compared += 1
        assert cost == pytest.approx(net.res_cost, rel=1e-4, abs=1e-3)
    assert compared >= 4
