"""A report claims only what its runs show."""

import json
import shlex

import pandas as pd
import pytest
from made_up_runs import INEXACT, run, stored, table
from support import (
    EXACT,
    PLAIN,
    cli,
    read_csv,
)

import meshbench
from meshbench.results.report.text.verdict import verdict


def test_the_report_names_the_best_bound_and_the_formats_that_none_beats(tmp_path):
    formats = {  # time, cost, mismatch, price error, bound
        "exact-1": (4, 100.0, 1e-8, 0.0, None),
        "polar": (8, 100.0, 1e-9, 0.0, None),
        "dc": (1, 95.0, 50.0, 2.0, None),
        "soc": (2, 90.0, 60.0, 3.0, 90.0),
        "sdp": (16, 99.0, 1.0, 0.1, 99.0),
    }
    columns = "objective", "mismatch_mva", "price_error_mean", "lower_bound"
    rows = [
        run("a", name, time, repetition=n, **dict(zip(columns, figures, strict=True)))
        for n in range(1, 16)
        for name, (time, *figures) in formats.items()
    ]
    results = stored(tmp_path, rows)
    winners = {name: row[-1] for name, row in table(results, "accuracy_vs_time").items()}
    assert winners == {
        "exact-1": "none",
        "dc": "none",
        "polar": "exact-1",
        "soc": "dc",
        "sdp": "exact-1",
    }
    assert table(results, "best_bound")["a"] == ("sdp", "99.000", "100.00", "1.0000")
    once = stored(tmp_path, rows[:5])
    assert {row[-1] for row in table(once, "accuracy_vs_time").values()} == {"none"}


def test_ties_share_a_rank_and_so_do_ties_in_accuracy(tmp_path):
    formats = {"approx-1": (1, 99.0), "approx-2": (1, 99.00001), "exact-1": (2, 100.0)}
    rows = [
        run("a", name, time * (1 + 0.01 * ((n + place) % 3)), repetition=n, objective=cost)
        | (INEXACT if name != "exact-1" else {})
        for n in range(1, 21)
        for place, (name, (time, cost)) in enumerate(formats.items())
    ]
    results = stored(tmp_path, rows)
    ranking = {name: row[0] for name, row in table(results, "ranking").items()}
    assert ranking == {"approx-1": "1", "approx-2": "1", "exact-1": "3"}
    assert verdict(results)["Most accurate convex format"].startswith(
        "approx-1, 2 have the least cost error: 1%."
    )


def test_a_busy_machine_and_other_optima_are_named(tmp_path):
    rows = [run("a", "exact-1", 3.0, cpu_s=2.9, repetition=n) for n in (1, 2)]
    assert "Warning" not in verdict(stored(tmp_path, rows))
    rows[1] |= {"cpu_s": 0.1, "objective": 101.0}
    warning = verdict(stored(tmp_path, rows))["Warning"]
    assert "CPU time is only 50% of wall time" in warning
    assert "different optima, up to 0.99% apart: exact-1 on a" in warning


@pytest.mark.slow
def test_one_run_claims_nothing_and_gives_the_command_that_can(tmp_path):
    formats = "exact-1,approx-3,approx-3@ipopt"
    done = cli(
        "run", "--case", PLAIN, "--format", formats, "--limit", "current", "--limit", "mva",
        "--solver", "ipopt", "--solver", "clarabel", "--out", tmp_path / "one",
    )  # fmt: skip
    assert "only the last --limit, mva, counts" in done.stderr
    assert "approx-3,approx-3@ipopt" in done.stderr
    rows = read_csv(tmp_path / "one" / "runs.csv")
    assert [row["solver"] for row in rows] == ["ipopt", "clarabel", "ipopt"]
    assert float(rows[1]["objective"]) == pytest.approx(float(rows[2]["objective"]))
    answer = json.loads((tmp_path / "one" / "verdict.json").read_text())
    assert answer["faster"] == []
    assert {each["rank"] for each in answer["ranking"]} == {1}
    for text in (done.stdout, (tmp_path / "one" / "report.html").read_text("utf-8")):
        assert "cannot rank" in text
        assert answer["command"] in text

    again = shlex.split(answer["command"])[1:]
    done = cli(*again, "--budget", "2", "--out", tmp_path / "auto")
    runs = pd.read_csv(tmp_path / "auto" / "runs.csv")
    assert "the budget of 2 s ends" in done.stderr or "intervals are narrow" in done.stderr
    assert len(runs) == 3 * runs.repetition.max()
    assert set(runs.limit) == {"mva"}
    assert (runs.cpu_s > 0).any()
    assert runs[runs.format == "exact-1"].price_error_max.max() < 1e-3  # back in the file's order
    assert meshbench.load_results(tmp_path / "auto").table("iterations").index[0] == "exact-1"


@pytest.mark.slow
def test_real_runs_tell_pypower_apart_but_not_a_model_from_itself(tmp_path):
    cases, formats = ["case14", "case57"], "exact,pypower"
    meshbench.run_benchmark(cases, formats, limit="mva", repeat=10, out=tmp_path)
    faster = json.loads((tmp_path / "verdict.json").read_text())["faster"]
    assert {winner for winner, loser in faster if loser == "pypower"} == set(EXACT)
    assert not [pair for pair in faster for n in range(6) if set(pair) == set(EXACT[n::6])]
