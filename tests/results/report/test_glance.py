"""The answer that a terminal shows first."""

import re
from pathlib import Path

import pytest
from made_up_runs import INEXACT, run, stored, table
from support import ROOT, cli

from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.terminal.sweep import at_a_glance, in_full
from meshbench.results.report.text.optimum import optimum


def assert_fits(text):
    assert len(text.splitlines()) <= 30
    assert max(map(len, text.splitlines())) <= 80


def test_formats_with_the_same_result_share_a_row(tmp_path):
    rows = [run("a", f"exact-{n}", n / 10, limit="mva") for n in range(1, 13)]
    rows += [
        run("a", f"approx-{n}", objective=99.0 + n % 2 / 2, limit="mva", **INEXACT)
        for n in range(1, 5)
    ]
    rows.append(run("a", "dc", status="error", limit="mva", case_flags="--case a"))
    results = stored(tmp_path, rows)
    text = at_a_glance(results, Path("out"), 80)
    assert " ".join(text.split()).startswith(
        "The optimum of a is 100.00 $/h. Branch limits: apparent power at both ends. "
        "All 12 exact formats agree."
    )
    for line in (
        r"exact-1 to 12 +100.00 +0 +0.65",
        r"approx-1, 3 +99.500 +-0.50",
        r"approx-2, 4 +99.000 +-1.0",
        r"dc +error",
        r"meshbench explain --case a --format dc",
    ):
        assert re.search(line, text), line
    assert all(f"\nexact-{n} " in in_full(results, Path("out"), 80) for n in range(1, 13))
    assert list(table(results, "summary")) == list(results.labels.index)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"objective": 101.0}, "disagree: exact-2 is 1% above the best exact cost on a"),
        ({"status": "error"}, "agree, but some runs of exact-2 failed"),
    ],
)
def test_it_is_said_when_the_exact_formats_do_not_agree(tmp_path, other, words):
    assert words in optimum(stored(tmp_path, [run("a", "exact-1"), run("a", "exact-2") | other]))


def test_no_optimum_is_made_up(tmp_path):
    assert "not known" in optimum(stored(tmp_path, [run("a", "dc")]))
    proof = run("a", "soc", status="infeasible", proved_infeasible=1)
    assert "proved that there is no solution of a" in optimum(
        stored(tmp_path, [proof, run("a", "dc", mismatch_mva=5.0)])
    )


@pytest.mark.slow
def test_the_committed_results_fit():
    assert_fits(at_a_glance(summarise(read_runs(ROOT / "results/paper")[0]), Path("out"), 80))
    # With three pieces of advice, and the name of each format that has no row, it takes more.
    text = at_a_glance(summarise(read_runs(ROOT / "results/baselines")[0]), Path("out"), 80)
    assert len(text.splitlines()) <= 40
    assert sum(line.startswith("Format") for line in text.splitlines()) == 1


def test_many_different_results_still_fit(tmp_path):
    traits = {"kind": "approximation", "convex": 1, "family": "own"}
    rows = [run("a", f"mine{n}", objective=50.0 + n, **traits, **INEXACT) for n in range(20)]
    rows = [row | {"command": "meshbench run --case a"} for row in [run("a", "exact-1"), *rows]]
    text = at_a_glance(stored(tmp_path, rows), Path("out"), 80)
    assert_fits(text)
    assert "Left out:" in text
    assert set(re.findall(r"mine\d+", text)) == {f"mine{n}" for n in range(20)}


def test_a_few_formats_all_keep_their_rows_however_much_else_is_said(tmp_path):
    names = ["dc", "soc", "qc", "lpac"]
    rows = [run("a", name, objective=90.0 + n, **INEXACT) for n, name in enumerate(names)]
    rows += [run("a", "exact-1"), run("a", "sdp", status="error", message="It broke. " * 200)]
    lines = at_a_glance(stored(tmp_path, rows), Path("out"), 80).splitlines()
    assert {*names, "exact-1", "sdp"} <= {line.split()[0] for line in lines if line.strip()}
    assert "family" not in " ".join(lines)


def test_both_times_fit_beside_the_figures_of_scenarios():
    results = summarise(read_runs(ROOT / "tests/data/results_v4")[0])
    text = at_a_glance(results, Path("out"), 80)
    assert sum(line.startswith("Format") for line in text.splitlines()) == 1


def test_every_row_at_80_columns_leaves_no_column_by_itself(tmp_path):
    restored = {"restored_status": "solved", "restored_cost": 101.0, "restored_shift_pct": 2.0}
    rows = [run("a", name, feasible_s=2.0, **restored) for name in ("exact-1", "approx-3", "dc")]
    text = in_full(stored(tmp_path, rows), Path("out"), 80)
    assert "\n\n\n" not in text
    assert re.search(r"^Format  .*\[s\] +Kind$", text, re.MULTILINE)


def test_solve_starts_with_a_summary_and_does_not_flood(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("solve", "--case", "case300").stdout
    assert len(text.splitlines()) < 50
    assert max(map(len, text.splitlines())) <= 80
    generated, demand = map(float, re.search(r"([\d.]+) MW generated.* ([\d.]+) MW", text).groups())
    assert demand == pytest.approx(23525.85)
    assert float(re.search(r"losses +([\d.]+) MW", text)[1]) == pytest.approx(
        generated - demand, abs=0.02
    )
    assert "Price [$/MWh]" in text
    assert len(cli("solve", "--case", "case30", "--verbose").stdout.splitlines()) > 30 + 6 + 41
