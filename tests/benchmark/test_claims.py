"""A user's relaxation only claims its bound, and a sweep tests it against AC solutions."""

import csv
import json

import pyomo.environ as pyo
import pytest
from made_up_runs import INEXACT, run, stored, whole_table
from support import ROOT, cli, read_csv

import meshbench
from meshbench.results.report.choice import Choice
from meshbench.results.report.text.verdict import verdict, verdict_json

CASE, MISTAKES = "pglib_opf_case14_ieee__sad", ROOT / "cases" / "methods" / "mistakes.py"
OWN = {"family": "own", "kind": "relaxation", "convex": 1} | INEXACT


def copy_of_soc(most_mw=None):
    def build(case, limit):
        model = meshbench.build_model(case, "soc", limit=limit)
        for power in model.pg.values() if most_mw else ():
            power.setub(most_mw / case.base_mva)
        return model

    return meshbench.define_format("mine", build, kind="relaxation")


def sweep(out, formats, *flags):
    flags = "--case", CASE, "--plugin", MISTAKES, "--format", formats, "--out", out, *flags
    return cli("run", *flags)


def claims_of(results):
    return json.loads(verdict_json(results, verdict(results)))


def invalid_in(folder):
    return claims_of(meshbench.load_results(folder).analysis)["invalid"]


@pytest.mark.slow
def test_one_solve_claims_its_bound_and_certifying_does_not_use_it():
    assert meshbench.solve("case9", copy_of_soc()).bound_is_claimed
    assert meshbench.solve(meshbench.build_model("case9", "soc")).bound_is_claimed
    assert not meshbench.solve("case9", "soc").bound_is_claimed
    certified = meshbench.solve("case9", copy_of_soc(110), certify=True)
    assert certified.lower_bound < 5296.69 < certified.objective  # MATPOWER's optimum
    assert not certified.bound_is_claimed
    assert "mine only claims its bound" in certified.certificate


def test_it_makes_no_point_proved_infeasible_but_a_shortfall_does():
    runs = meshbench.run_benchmark("case9", copy_of_soc(10), load_scale=[1, 3])
    assert runs.status.tolist() == ["infeasible", "infeasible"]
    assert runs.point_class.tolist() == ["unknown", "proved infeasible"]
    assert runs.message.str.contains("only claims").tolist() == [True, False]


def test_an_older_folders_proof_becomes_a_claim(tmp_path):
    ruled_out = {"status": "infeasible", "proved_infeasible": 1}
    rows = [run("a", "mine", **OWN, **ruled_out), run("b", "soc", **ruled_out)]
    rows += [run("c", "mine", **OWN, **ruled_out, message="demand is 5 MW above what the gen")]
    rows += [run("d", "mine", **OWN, proved_infeasible=1, restored_status="infeasible")]
    stored(tmp_path, rows)
    lines = read_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open("w", newline="", encoding="utf-8") as file:
        names = [name for name in lines[0] if name not in ("ac_tests", "cut_off")]
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(lines)
    classes = meshbench.load_results(tmp_path).runs.point_class.tolist()
    assert classes == ["unknown", *["proved infeasible"] * 3]


def test_a_claimed_bound_certifies_no_gap(tmp_path):
    rows = [run("a", "exact-1"), run("a", "mine", lower_bound=99.0, objective=99.0, **OWN)]
    alone = stored(tmp_path, rows)
    assert alone.cells.certified_gap.isna().all()
    assert "prove" not in verdict(alone)["Optimum"]
    assert whole_table(alone, "best_bound").rows[0][1] == "none"
    results = stored(tmp_path, [*rows, run("a", "soc", lower_bound=90.0, **INEXACT)])
    assert results.cells.certified_gap.dropna().tolist() == pytest.approx([10])
    advice = verdict(results)["Which format to use"]
    assert "For a lower bound, use soc" in advice
    assert "mine claims a tighter one" in advice
    assert "mine claimed gap [%]" in whole_table(results, "by_case").header


@pytest.mark.parametrize("flaw", [{"cut_off": "cut[1] is off"}, {"lower_bound": 101.0}])
def test_a_flaw_on_one_case_takes_every_win_on_all(tmp_path, flaw):
    rows = []
    for case in "ab":
        for number in range(1, 9):
            figures = {"repetition": number, "restored_status": "solved", "feasible_s": 9.0}
            best = {"objective": 100.0, "lower_bound": 99.0, "restored_cost": 100.0} | OWN
            best |= flaw if (case, number) == ("a", 1) else {}
            worse = {"objective": 90.0, "lower_bound": 90.0, "restored_cost": 105.0} | INEXACT
            rows += [
                run(case, "exact-1", 3.0, repetition=number),
                run(case, "mine", 1.0, restored_shift_pct=0.0, **figures, **best),
                run(case, "soc", 2.0, restored_shift_pct=1.0, **figures, **worse),
            ]
    whole = stored(tmp_path, rows)
    for results in (whole, Choice(cases=["b"]).applied_to(whole)):
        claims = claims_of(results)
        assert list(claims["invalid"]) == ["mine"]
        for key in ("faster", "least_regret", "least_shift", "most_accurate", "unbeaten"):
            assert claims[key]
            assert "mine" not in str(claims[key])
        assert (claims["ranking"][-1]["format"], claims["ranking"][-1]["rank"]) == ("mine", None)
        assert results.cells.lower_bound[results.cells.label == "mine"].isna().all()


@pytest.mark.slow
def test_compare_counts_a_new_flaw_as_worse_and_its_bound_as_no_better(tmp_path):
    for name, columns in {
        "sound": {"lower_bound": 90.0, "ac_tests": 1},
        "untested": {"lower_bound": 90.0},
        "tighter": {"lower_bound": 95.0, "ac_tests": 1},
        "flawed": {"lower_bound": 95.0, "ac_tests": 1, "cut_off": "cut[1] is off"},
    }.items():
        stored(tmp_path / name, [run("a", "exact-1"), run("a", "mine", **OWN, **columns)])

    def compared(old, new, expect=0):
        return " ".join(
            cli("compare", tmp_path / old, tmp_path / new, expect=expect).stdout.split()
        )

    assert "Worse: mine is now an invalid relaxation" in compared("sound", "flawed", 1)
    assert compared("flawed", "sound").startswith("Better")
    assert "only claimed" in compared("sound", "tighter")
    text = compared("untested", "flawed")
    assert text.startswith("Not worse")
    assert "cut[1] is off" in text


@pytest.mark.slow
def test_a_cut_is_tested_against_every_formats_restored_dispatch():
    # The first generator gives 89.8 MW at the optimum, and about 87.7 MW in dc's restored one.
    def at_least(model):
        model.cut = pyo.Constraint(expr=model.pg[1] >= 0.89)

    mine = meshbench.derive_format("mine", "soc", extend=at_least)
    alone = meshbench.run_benchmark("case9", ["exact-1", mine]).set_index("format")
    assert (alone.ac_tests["mine"] >= 1, alone.cut_off["mine"]) == (True, "")
    with_dc = meshbench.run_benchmark("case9", ["dc", mine]).set_index("format")
    assert "cut is off" in with_dc.cut_off["mine"]


@pytest.mark.slow
def test_a_sweep_names_the_wrong_envelopes_and_no_sound_twin(tmp_path, no_plots):
    done = sweep(tmp_path, "exact-1,soc,envelopes,wrong-envelopes,same-soc", "--repeat", 2)
    assert "wrong-envelopes is an invalid relaxation" in " ".join(done.stdout.split())
    assert "soc proves" in " ".join(done.stdout.split())
    ((name, flaw),) = json.loads((tmp_path / "verdict.json").read_text())["invalid"].items()
    assert (name, "envelope[" in flaw) == ("wrong-envelopes", True)
    tested = {row["format"] for row in read_csv(tmp_path / "runs.csv") if row["ac_tests"]}
    assert tested == {"envelopes", "wrong-envelopes", "same-soc"}
    assert "envelope[" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_where_it_cuts_off_no_solution_it_is_not_accused_and_proves_nothing(tmp_path, no_report):
    flags = "--case", "pglib_opf_case3_lmbd__api", "--format", "exact-1,soc,wrong-envelopes"
    text = " ".join(cli("run", *flags, "--plugin", MISTAKES, "--out", tmp_path).stdout.split())
    assert "soc proves that no solution is more than 9.4% lower" in text
    assert "For a lower bound, use soc" in text
    assert "wrong-envelopes claims a tighter one" in text


@pytest.mark.slow
def test_the_finding_needs_no_exact_format_and_outlives_its_command(tmp_path, no_report):
    alone, exact = tmp_path / "alone", tmp_path / "exact"
    sweep(alone, "wrong-envelopes")
    found = invalid_in(alone)
    assert "envelope[" in found["wrong-envelopes"]
    sweep(alone, "wrong-envelopes,soc", "--resume", "--keep-solutions")  # which runs it again
    sweep(exact, "exact-1")
    cli("merge", exact, alone, "--out", tmp_path / "merged")
    assert invalid_in(alone) == invalid_in(tmp_path / "merged") == found
    sweep(exact, "wrong-envelopes", "--resume", "--no-restore")
    assert "envelope[" in invalid_in(exact)["wrong-envelopes"]


@pytest.mark.slow
def test_merging_keeps_the_run_that_shows_a_flaw(tmp_path, no_report):
    sweep(tmp_path / "untested", "wrong-envelopes", "--no-restore")
    sweep(tmp_path / "tested", "wrong-envelopes")
    cli("merge", tmp_path / "untested", tmp_path / "tested", "--out", tmp_path / "both")
    assert list(invalid_in(tmp_path / "both")) == ["wrong-envelopes"]
