"""Reports over scenarios: which points count, and what may be claimed of accuracy."""

import json
import shlex

import numpy as np
import pytest
from made_up_runs import INEXACT, on, run, stored, stored_frame, whole_table
from support import PLAIN, cli, read_csv

import meshbench
from meshbench.common.columns import COST_ERROR
from meshbench.results.analysis.accuracy import JUDGED, more_accurate, most_accurate
from meshbench.results.analysis.estimates import chance_of_lead
from meshbench.results.report.tables import all_tables
from meshbench.results.report.text.verdict import verdict, verdict_json


@pytest.mark.slow
def test_solving_what_has_no_solution_earns_nothing(tmp_path):
    formats = "polar,soc,dc,penalized-3"
    runs = meshbench.run_benchmark("case30", formats, limit="mva", load_scale=[1, 1.2])
    found = json.loads(verdict_json(stored_frame(tmp_path, runs), {}))
    assert found["most_accurate"] == ["penalized-3"]
    wrong = {each["format"]: each["answered_infeasible"] for each in found["ranking"]}
    assert wrong == {"polar": 0, "soc": 0, "dc": 1, "penalized-3": 0}
    assert found["points"] == {"feasible": 1, "proved infeasible": 1}


def test_only_a_proof_makes_a_point_infeasible(tmp_path):
    failed = {"status": "infeasible"}
    rows = [on("a", 1, "exact-1"), on("a", 1, "dc", **failed), on("a", 1, "soc", **INEXACT)]
    rows += [on("a", 2, "exact-1", **failed), on("a", 2, "dc", **INEXACT)]
    rows += [on("a", 2, "soc", proved_infeasible=1, **failed)]
    rows += [on("a", 3, "exact-1", **failed), on("a", 3, "dc", **failed)]
    rows += [on("a", 3, "soc", **INEXACT)]
    results = stored(tmp_path, rows)
    assert results.points.point_class.tolist() == ["feasible", "proved infeasible", "unknown"]
    outcomes = whole_table(results, "outcomes")
    assert {row[1]: row[2:] for row in outcomes.rows} == {
        "exact-1": ["0 of 1", "0 of 1", "0 of 1"],
        "dc": ["1 of 1", "1 of 1", "0 of 1"],
        "soc": ["0 of 1", "0 of 1", "1 of 1"],
    }


def test_the_distribution_by_hand(tmp_path):
    rows = [on("a", n, "exact-1") for n in range(1, 21)]
    rows += [on("a", n, "dc", objective=100.0 - n, **INEXACT) for n in range(1, 20)]
    rows += [on("a", 20, "dc", status="error")]
    tables = {each.name: each for each in all_tables(stored(tmp_path, rows))}
    spread = tables["distribution_cost_error"]
    row = dict(zip(spread.header, spread.rows[-1], strict=True))
    assert list(row.values())[:4] == ["a", "dc", "draw-19", "95.0"]
    # The miss is the 20th value. The mean is over the 19 points that both formats solved.
    assert [row[name] for name in ("Median", "Worst", "Worst solved", "Mean")] == [
        "10.5000", "missed", "19.0000", "10.0000",
    ]  # fmt: skip


@pytest.mark.parametrize("make", [on, lambda grid, n, *a, **k: run(f"{grid}{n}", *a, **k)])
def test_skipping_the_hard_points_does_not_win(tmp_path, make):
    rows = []
    for n in range(40):
        rows += [make("a", n, "exact-1"), make("a", n, "soc", objective=99.0, **INEXACT)]
        rows += [make("a", n, "dc", objective=99.9, status="solved" if n else "error", **INEXACT)]
    results = stored(tmp_path, rows)
    assert "soc" in most_accurate(results, COST_ERROR, ["dc", "soc"])
    assert not more_accurate(results, COST_ERROR, ["dc", "soc"])


def simulated_errors(folder, seed, factor):
    """Skewed errors. `dc` is the better on one grid and the worse on another, with more draws."""
    random, rows = np.random.default_rng(seed), []
    for grid, count, effect in (("a", 15, 0.5), ("b", 60, 1.5), ("c", 30, 1)):
        for n in range(count):
            rows.append(on(grid, n, "exact-1"))
            for name, own in (("dc", factor * effect), ("soc", 1)):
                errors = own * random.lognormal(-2, 1, 3)
                restored = {"restored_cost": 100 + errors[1], "restored_shift_pct": errors[2]}
                rows.append(on(grid, n, name, objective=100 - errors[0], **restored, **INEXACT))
    results = stored(folder, rows)
    return [more_accurate(results, measure, ["dc", "soc"]) for measure in JUDGED.values()]


@pytest.mark.slow
def test_claims_about_accuracy_are_seldom_false_and_find_a_true_difference(tmp_path):
    assert sum(any(simulated_errors(tmp_path, seed, 1)) for seed in range(100)) <= 5
    assert all(simulated_errors(tmp_path, seed, 4)[0] == [("soc", "dc")] for seed in range(10))


@pytest.mark.slow
def test_one_claim_about_accuracy_is_no_more_often_false_than_it_may_be():
    """The means are equal, but a lopsided small grid and long tails make that hard to see."""
    sizes, random = [15, 60, 30], np.random.default_rng(0)
    one, other = random.lognormal(-2, 1, (2, 2000, sum(sizes)))
    one *= np.repeat([0.5, 1.5, 1], sizes)
    leads = (other - one) / np.repeat(sizes, sizes)
    for sign in (1, -1):
        assert np.mean([chance_of_lead(sign * each) <= 0.01 for each in leads]) < 0.01


def twins(folder, seed, design):
    """Two equally good formats. Which is the closer depends only on the draw, on all five cases."""
    is_first = np.random.default_rng(seed).random(20) < 0.5
    rows = []
    for case in range(5):
        level = f"a@{case}" if design == "levels" else f"a{case}"
        point = {"base_case": "a" if design == "levels" else level, "buses": 9}
        for n, errors in enumerate(np.where(is_first[:, None], [1.0, 2.0], [2.0, 1.0])):
            rows.append(on(level, n, "exact-1", **point))
            for name, error in zip(("dc", "soc"), errors, strict=True):
                figures = {"objective": 100 - error, "total_s": error}
                rows.append(on(level, n, name, **figures, **point, **INEXACT))
    return stored(folder, rows)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["levels", "grids of one size"])
def test_points_that_share_their_draws_are_one_sample(tmp_path, design):
    reports = [twins(tmp_path, seed, design) for seed in range(100)]
    assert sum(bool(more_accurate(each, COST_ERROR, ["dc", "soc"])) for each in reports) <= 5
    assert sum(len(most_accurate(each, COST_ERROR, ["dc", "soc"])) == 1 for each in reports) <= 5
    assert sum(any("exact-1" not in pair for pair in each.speeds.faster) for each in reports) <= 5


def test_load_levels_that_share_their_row_orders_are_one_sample(tmp_path):
    def claims(grids):
        rows = [
            run(case, name, time + n / 100, base_case=grid, buses=buses, repetition=n)
            for case, grid, buses in grids
            for name, time in (("exact-1", 1.0), ("exact-2", 2.0))
            for n in (1, 2, 3)
        ]
        return stored(tmp_path, rows).speeds.faster

    assert claims([(f"a{n}", f"a{n}", 9 + n) for n in range(5)])
    assert not claims([(f"a@{n}", "a", 9) for n in range(5)])


def test_a_sweep_records_which_points_share_a_draw():
    cases = ["case9", "case9Q", "case14"]
    runs = meshbench.run_benchmark(cases, "dc", scenarios=2, load_scale=[0.9, 1], restore=False)
    assert sorted(runs.groupby("sample").size()) == [2, 2, 4, 4]


@pytest.mark.slow
def test_a_thousand_scenarios_give_no_longer_a_report_than_ten(tmp_path):
    def lengths(count):
        rows = [on("a", n, "exact-1") for n in range(count)]
        rows += [on("a", n, "dc", objective=99 - n / count, **INEXACT) for n in range(count)]
        results = stored(tmp_path, rows)
        assert len(" ".join(verdict(results).values())) < 1500
        return [(each.name, len(each.header), len(each.rows)) for each in all_tables(results)]

    assert lengths(1000) == lengths(10)


@pytest.mark.slow
def test_the_printed_command_solves_saves_and_explains_the_worst_scenario(tmp_path):
    flags = ["--scenarios", 6, "--outages", "--demand", "0.5:0.7", "--noise", 0.2, "--seed", 3]
    done = cli("run", "--case", PLAIN, "--format", "exact-1,dc", *flags, "--out", tmp_path / "out")
    command = done.stdout.split("The worst scenario:\n    meshbench ")[1].splitlines()[0]
    words = shlex.split(command)
    answer = json.loads(cli(*words, "--json", "--save-case", tmp_path / "one.m").stdout)
    (row,) = [
        row
        for row in read_csv(tmp_path / "out" / "runs.csv")
        if (row["case"], row["format"]) == (answer["case"], answer["format"])
    ]
    assert answer["objective"] == pytest.approx(float(row["objective"]), rel=1e-9)
    saved = meshbench.solve(tmp_path / "one.m", answer["format"])
    assert saved.objective == pytest.approx(answer["objective"], rel=1e-7)
    assert answer["case"] in cli("explain", *words[1:]).stdout
