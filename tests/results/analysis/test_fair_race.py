"""Claims about speed between formats that are built in different ways."""

import json
import math
from itertools import combinations

import numpy as np
import pytest
from made_up_runs import INEXACT, run, stored, whole_table

from meshbench.results.analysis.speeds import Speeds
from meshbench.results.report.text.advice import advice
from meshbench.results.report.text.verdict import verdict, verdict_json

OWN = {"family": "own", "kind": "approximation", "convex": 1, "by_row": 1} | INEXACT
METHOD = {"family": "own-method", "kind": "approximation"} | INEXACT


def race(folder, formats, seed=0, noise=0.01, rounds=12):
    """Each format has its seconds to build and to solve, and its columns."""
    random, rows = np.random.default_rng(seed), []
    for number in range(1, rounds + 1):
        for name, (build, solve, columns) in formats.items():
            build, solve = np.array([build, solve]) * random.lognormal(0, noise, 2)
            row = run("a", name, build + solve, repetition=number, solve_s=solve, **columns)
            if columns is METHOD:
                row["solve_s"] = math.nan
            if "restored_status" in row:
                row["feasible_s"] += row["total_s"]
            rows.append(row)
    return stored(folder, rows)


def test_a_copy_is_no_slower_for_being_built_by_row(tmp_path):
    results = race(tmp_path, {"soc": (1, 1, INEXACT), "copy": (3, 1, OWN), "qc": (2, 1, INEXACT)})
    assert results.speeds.faster == [("soc", "qc")]
    assert results.ranking.ratio.to_dict() == pytest.approx({"soc": 1, "copy": 1, "qc": 1.5}, 0.02)
    table = whole_table(results, "ranking")
    basis = {row[0]: row[table.header.index("Ratio of")] for row in table.rows}
    assert basis == {"soc": "time", "copy": "solver's time", "qc": "time"}
    findings = verdict(results)
    assert "rest on the solver's time" in findings["Speed"]
    pairs = json.loads(verdict_json(results, findings))["by_solvers_time"]
    assert sorted(pairs) == [["copy", "qc"], ["copy", "soc"]]


def test_a_quicker_solve_wins_the_ranking_and_the_advice(tmp_path):
    results = race(tmp_path, {"exact-1": (1, 2, {}), "mine": (9, 1, OWN)})
    assert results.speeds.faster == [("mine", "exact-1")]
    assert results.ranking["rank"].to_dict() == {"mine": 1, "exact-1": 2}
    assert results.ranking.ratio["exact-1"] == pytest.approx(2, 0.02)
    assert "saved no time" not in " ".join(advice(results))


@pytest.mark.parametrize(("solve", "faster"), [(1.08, []), (1.2, [("soc", "mine")])])
def test_solvers_times_must_differ_by_a_tenth(tmp_path, solve, faster):
    speeds = race(tmp_path, {"soc": (1, 1, INEXACT), "mine": (3, solve, OWN)}).speeds
    assert (speeds.faster, speeds.is_narrow()) == (faster, True)


def test_two_users_models_race_on_their_whole_times(tmp_path):
    results = race(tmp_path, {"lean": (1, 2, OWN), "bulky": (9, 1, OWN)})
    assert results.speeds.faster == [("lean", "bulky")]
    assert "solver's time" not in verdict(results)["Speed"]


@pytest.mark.parametrize(("call", "winner"), [(0.5, "net"), (2.5, None), (5, "mine")])
def test_a_call_wins_nothing_by_a_models_slow_building(tmp_path, call, winner):
    formats = {"net": (0, call, METHOD), "mine": (3, 1, OWN), "soc": (2, 1, INEXACT)}
    speeds = race(tmp_path, formats).speeds
    found = [pair[0] for pair in speeds.faster if "soc" not in pair]
    assert found == ([winner] if winner else [])
    assert (("net", "soc") in speeds.faster) == (call < 3)
    ratio = speeds.ratio("net", "mine")
    assert (ratio.low < 1 < ratio.high) == (winner is None)
    assert speeds.is_narrow()


@pytest.mark.parametrize(("restoring", "faster"), [(1, []), (3, [("soc", "copy")])])
def test_the_time_to_feasible_keeps_the_restoration(tmp_path, restoring, faster):
    restored = {"restored_status": "solved", "restored_cost": 100.0}
    formats = {
        "soc": (1, 1, INEXACT | restored | {"feasible_s": 1}),
        "copy": (5, 1, OWN | restored | {"feasible_s": restoring}),
    }
    assert race(tmp_path, formats).feasible_speeds.faster == faster


@pytest.mark.slow
def test_equal_solvers_get_a_false_claim_in_at_most_one_report_of_twenty(tmp_path):
    formats = {"soc": (1, 1, INEXACT), "one": (3, 1, OWN), "two": (3, 1, OWN)}
    formats["qc"] = formats["soc"]
    runs, random, false = race(tmp_path, formats, noise=0).runs, np.random.default_rng(0), 0
    for _ in range(600):
        build, solve = random.lognormal(0, 0.2, (2, len(runs)))
        noisy = runs.assign(total_s=(runs.total_s - 1) * build + solve, solve_s=solve)
        false += bool(Speeds(noisy, list(formats)).faster)
    assert false <= 30


@pytest.mark.slow
def test_no_format_stands_above_one_that_beats_it_unless_claims_go_in_a_circle(tmp_path):
    random, checked = np.random.default_rng(1), 0
    for _ in range(30):
        kinds = {"soc": INEXACT, "qc": INEXACT, "one": OWN, "two": OWN, "net": METHOD}
        formats = {name: (*random.lognormal(0, 0.7, 2), own) for name, own in kinds.items()}
        results = race(tmp_path, formats)
        faster, ranks = set(results.speeds.faster), results.ranking["rank"]
        for above, below in combinations(ranks.index, 2):
            assert ranks[above] == ranks[below] or (above, below) in faster
        beats = np.array([[(a, b) in faster for b in kinds] for a in kinds])
        if not np.linalg.matrix_power(beats, len(kinds)).any():
            assert not faster & set(combinations(ranks.index[::-1], 2))
            assert results.ranking.is_fastest.idxmax() not in {loser for _, loser in faster}
            checked += 1
    assert checked > 10
