"""With no flag, a case means what it means in its own program, and no result is made up."""

import json
import shutil

import numpy as np
import pandapower as pp
import pandapower.networks
import pyomo.environ as pyo
import pytest
from support import ROOT, cli, load, solved, stored_runs

import meshbench
from meshbench.benchmark.workers import Worker
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.text.method import method

FAULTS, MISTAKES = ROOT / "cases" / "faults", ROOT / "cases" / "methods" / "mistakes.py"
CABLE, CABLE_COST = FAULTS / "cable.json", 3302.44  # runopp's
LMBD, LMBD_COST = "pglib_opf_case3_lmbd", 5812.64  # PGLib's; a limit on current gives less


def summary_of(folder):
    return summarise(read_runs(folder)[0])


def test_each_function_takes_the_limit_of_the_case():
    for case, limit, cost in ((CABLE, "current", CABLE_COST), (LMBD, "mva", LMBD_COST)):
        network = load(case)
        varied = meshbench.vary_case(network, load_scale=0.99)
        assert varied.limit == meshbench.scenarios(network, 1)[0].limit == limit
        for found in (solved(network), solved(meshbench.build_model(network))):
            assert (found.limit, found.objective) == (limit, pytest.approx(cost, abs=0.01))
        explained = meshbench.explain(network)
        assert (explained.limit, explained.objective) == (limit, pytest.approx(cost, abs=0.01))
    assert solved(load(CABLE), limit="ampacity").objective == pytest.approx(2583.61, abs=0.01)
    assert solved(load(LMBD), as_published=True).limit == "ampacity"
    assert solved(load(LMBD), as_published=True, limit="mva").limit == "mva"


@pytest.mark.parametrize(
    "name",
    ["case9"]
    + [
        pytest.param(name, marks=pytest.mark.slow)
        for name in "case6ww case14 case24_ieee_rts case30 case33bw case39 case118".split()  # noqa: SIM905
    ],
)
def test_pandapowers_networks_cost_what_runopp_says(name):
    net = getattr(pandapower.networks, name)()
    ours = solved(net).objective
    pp.runopp(net, numba=False)
    assert ours == pytest.approx(net.res_cost, rel=1e-5)


def test_check_fails_a_line_that_pandapower_overloads():
    found = json.loads(cli("check", FAULTS / "cable_overloaded.json", "--json", expect=1).stdout)
    assert (found["limit"], found["feasible_under"]) == ("current", ["ampacity"])
    assert meshbench.check(FAULTS / "cable_overloaded.json", limit="ampacity").feasible


@pytest.mark.parametrize(
    ("case", "limit"), [(CABLE, None), (CABLE, "ampacity"), (CABLE, "mva"), (LMBD, "current")]
)
def test_a_saved_case_is_read_back_with_its_limit(tmp_path, case, limit):
    first = solved(load(case), limit=limit)
    first.save(tmp_path / "saved.m")
    again = solved(tmp_path / "saved.m")
    assert (again.limit, again.objective) == (first.limit, pytest.approx(first.objective))
    assert meshbench.check(tmp_path / "saved.m").regret_pct == pytest.approx(0, abs=1e-4)


def test_an_exported_or_edited_case_keeps_its_limit(tmp_path):
    cli("export", "--case", CABLE, "--out", tmp_path / "points")
    shutil.copy(CABLE, tmp_path)
    (tmp_path / "edit.m").write_text("function mpc = edit\nmpc = loadcase('cable.json');\n")
    for path in (tmp_path / "points" / "cable.m", tmp_path / "edit.m"):
        assert solved(path).objective == pytest.approx(CABLE_COST, abs=0.01)
    with (tmp_path / "edit.m").open("a") as file:
        file.write("mpc.rating_limit = 'amps';\n")
    with pytest.raises(meshbench.InputError, match=r"edit\.m: `rating_limit` must be one of"):
        meshbench.load_case(tmp_path / "edit.m")


def test_one_sweep_mixes_kinds_and_scores_a_reference_only_on_its_own_problem(tmp_path, no_plots):
    (suite := tmp_path / "suite.txt").write_text("limit = ampacity\ncase30\n")
    formats, out = "exact-1,exact-7,pypower", tmp_path / "out"
    runs = meshbench.run_benchmark([CABLE, LMBD], formats, suite=suite, out=out)
    ours, theirs = (runs[runs.format == name].set_index("case") for name in ("exact-1", "pypower"))
    assert ours.limit.to_dict() == {"case30": "ampacity", "cable": "current", LMBD: "mva"}
    assert ours.objective[["cable", LMBD]].tolist() == pytest.approx(
        [CABLE_COST, LMBD_COST], abs=0.01
    )
    for figure in ("cost_error_pct", "regret_pct"):
        assert theirs[figure][["cable", LMBD]].tolist() == pytest.approx([0, 0], abs=1e-3)
        assert np.isnan(theirs[figure]["case30"])
    page = (out / "report.html").read_text()
    assert "current at both ends on cable" in page
    assert f"apparent power at both ends on {LMBD}" in page
    assert page.count("formats 7 to 12 are the same problem") == 1


@pytest.mark.parametrize("family", ["exact", "approx"])
def test_formats_7_to_12_are_1_to_6_under_mva_limits(family):
    def rows(number, limit):
        model = meshbench.build_model(load(LMBD), f"{family}-{number}", limit=limit)
        return [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]

    for number in range(1, 7):
        assert rows(number, "mva") == rows(number + 6, "mva")
        assert rows(number, "current") != rows(number + 6, "current")


def test_an_assumed_cost_travels_with_the_result(tmp_path, no_plots):
    case, words = "case4_dist", "1 $/MWh"
    assert any(words in note for note in solved(case).to_dict()["case_notes"])
    assert any(words in note for note in meshbench.explain(case).to_dict()["case_notes"])
    meshbench.run_benchmark([case, "case9"], "exact-1", out=tmp_path / "out")
    assert [words in run["case_notes"] for run in stored_runs(tmp_path / "out")] == [True, False]
    cli("report", tmp_path / "out", "--label", f"{case}=Feeder", "--out", tmp_path / "paper")
    assert words in (tmp_path / "out" / "report.html").read_text()
    assert "In Feeder, the case has no costs" in (tmp_path / "paper" / "method.tex").read_text()


def test_a_saved_case_still_says_that_its_costs_were_assumed(tmp_path):
    first = solved("case4_dist")
    first.save(path := tmp_path / "saved.m")
    assert solved(path).case_notes == first.case_notes != []
    path.write_text(path.read_text() + "mpc.gencost(:, 5) = 30;\n")
    edited = solved(path)
    assert (edited.case_notes, edited.objective) == ([], pytest.approx(30 * first.objective))


def test_solve_fails_where_no_dispatch_is_ac_feasible(tmp_path):
    flags = "--case pglib_opf_case39_epri --outages --seed 1 --scenario draw-9 --format elastic"
    done = cli("solve", *flags.split(), "--save", tmp_path / "saved.m", expect=1)
    assert done.stdout.splitlines()[1].split()[:4] == ["status", "no", "AC-feasible", "dispatch"]
    assert "meshbench explain" in done.stderr
    assert not (tmp_path / "saved.m").exists()


def test_no_figure_rests_on_voltages_that_a_method_never_gave():
    case = "pglib_opf_case30_ieee"
    runs = meshbench.run_benchmark(case, "exact-1,dc,optimal-dispatch", plugins=[MISTAKES])
    runs = runs.set_index("format")
    needs_voltages = runs.filter(regex="^(pf_|mismatch|own_(branch|balance|voltage|reactive))")
    assert needs_voltages.loc["optimal-dispatch"].isna().all()
    assert runs.regret_pct["optimal-dispatch"] == pytest.approx(0, abs=1e-3)
    assert runs.pf_branch_pct["dc"] > 0  # its 1 p.u. is its own
    assert np.isnan(runs.violation["optimal-dispatch"])
    flat = meshbench.define_method(
        "flat", lambda case, limit: {"pg": [1] * 3}, kind="approximation"
    )
    assert meshbench.solve("case9", flat).branches.binding.isna().all()


@pytest.mark.parametrize("keys", [("pg",), ("pg", "theta"), ("pg", "qg"), ("pg", "v")])
def test_a_solutions_tables_show_only_what_was_answered(keys):
    point = solved(load("case9")).point
    whole = {"pg": point.pg, "qg": point.qg, "v": point.vm, "theta": point.va}
    partial = meshbench.define_method(
        "partial", lambda case, limit: {key: whole[key] for key in keys}, kind="approximation"
    )
    found = solved(load("case9"), partial)
    assert np.isnan(found.mismatch_mva)
    assert found.branches.loading_pct.isna().all()
    assert found.buses.vm.notna().all() == ("v" in keys)
    assert found.generators.q_mvar.notna().all() == ("qg" in keys)


def test_the_method_says_what_errors_are_measured_from_as_published(tmp_path, no_plots):
    meshbench.run_benchmark("case14", "exact-1,approx-1", as_published=True, out=tmp_path)
    results = summary_of(tmp_path)
    assert not results.runs.verified.any()
    assert "whether or not its solution is AC-feasible" in method(results)
    assert "cheapest such solution" not in method(results)


COUNTING = """
import sys
from meshbench import define_method

def counting(case, limit):
    seen = vars(sys).setdefault("seen_points", [])  # out of reach of any reloading
    seen.append(case.name)
    return {"pg": case.generators.p_max / 2, "iterations": seen.count(case.name)}

FORMATS = [define_method(name, counting, kind="approximation") for name in ("one", "two")]
"""


def test_a_worker_is_replaced_whenever_a_plugin_would_see_a_point_again(tmp_path, monkeypatch):
    events = []
    monkeypatch.setattr(Worker, "_kill", lambda worker: events.append("new"))
    monkeypatch.setattr(
        "meshbench.benchmark.measure.peak_memory_mb", lambda: events.append("run") or 1
    )
    (plugin := tmp_path / "counting.py").write_text(COUNTING)
    meshbench.run_benchmark("case9", "one,two", plugins=[plugin], restore=False)
    assert events[:4] == ["run", "new", "run", "new"]


@pytest.mark.slow
@pytest.mark.real_processes
def test_a_plugin_is_never_timed_on_a_point_that_it_has_seen(tmp_path):
    (plugin := tmp_path / "counting.py").write_text(COUNTING)
    runs = meshbench.run_benchmark(
        "case9", "one,two", plugins=[plugin], scenarios=3, repeat=2, restore=False
    )
    assert runs.iterations.tolist() == [1] * 12


@pytest.mark.slow
@pytest.mark.real_processes
def test_a_cache_is_not_shown_to_be_faster(tmp_path):
    formats = "exact-1,remembered"
    meshbench.run_benchmark("case30", formats, plugins=[MISTAKES], repeat=8, out=tmp_path)
    assert ("remembered", "exact-1") not in summary_of(tmp_path).speeds.faster
