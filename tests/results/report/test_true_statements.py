"""Each title, cell and sentence of a report says what its runs show."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from made_up_runs import INEXACT, on, run, stored, table
from support import ROOT, cli, load, read_csv

import meshbench
from meshbench.results.report.plots import PLOTS
from meshbench.results.report.plots.style import plot_style
from meshbench.results.report.tables import ON_REQUEST, all_tables
from meshbench.results.report.terminal.solution import solution_text
from meshbench.results.report.terminal.sweep import at_a_glance
from meshbench.results.report.text.verdict import verdict


def restored(cost, shift=1.0):
    return {"restored_cost": cost, "restored_shift_pct": shift, "restored_status": "solved"}


def notes(results, name):
    return " ".join(next(each for each in all_tables(results) if each.name == name).notes)


def test_a_certificate_gives_the_gap_as_a_share_of_the_cost():
    solution = meshbench.solve(ROOT / "cases/local_optima/wb5.m", certify=True)
    optimum = 946.58  # Bukhsh and others; the solution is 14.3% above that
    gap = float(re.search(r"optimum is at most (\S+)% below this", solution.certificate)[1])
    assert solution.objective * (1 - gap / 100) <= optimum
    assert solution.certified_gap_pct == pytest.approx(
        100 * (1 - solution.lower_bound / solution.objective)
    )


@pytest.mark.parametrize("case", ["case9", "case14", "case30", "case57"])
def test_a_printed_bound_is_never_above_the_proved_one(case):
    solution = meshbench.solve(load(case), certify=True)
    text = " ".join(solution_text(solution, 200, False).split())
    for pattern in (r"lower bound (\S+)", r"less than (\S+)"):
        assert 0 <= solution.lower_bound - float(re.search(pattern, text)[1]) < 0.01


def test_tables_round_a_bound_down_and_a_gap_up(tmp_path):
    soc = run("a", "soc", objective=99.99959, lower_bound=99.99959, **INEXACT)
    results = stored(tmp_path, [run("a", "exact-1"), soc])
    assert table(results, "certified_gap") == {"exact-1": ["0.0005"]}
    assert table(results, "best_bound")["a"] == ("soc", "99.999", "100.00", "0.0005")


def test_the_proof_is_about_the_optimum_that_is_stated(tmp_path):
    soc = run("a", "soc", objective=80.0, lower_bound=80.0, **INEXACT)
    results = stored(tmp_path, [run("a", "exact-1"), run("a", "refined", objective=90.0), soc])
    stated, lower = re.search(
        r"is (\S+) \$.* than (\S+)% lower", verdict(results)["Optimum"]
    ).groups()
    assert float(stated) * (1 - float(lower) / 100) <= 80


@pytest.fixture
def one_missed(tmp_path):
    rows = []
    for n in range(1, 6):
        rows.append(on("a", n, "exact-1", **restored(100.0, 0.0)))
        flow = {"pf_converged": 1, "pf_reactive_mvar": float(n), "gap_p": 10.0**-n, "gap_q": 1.0}
        rows.append(
            on("a", n, "approx-3", objective=99.0, **restored(100.0 + n), **flow, **INEXACT)
        )
        outcome = {"status": "infeasible"} if n == 3 else restored(101.0) | flow
        rows.append(on("a", n, "dc", objective=95.0, **outcome, **INEXACT))
        outcome = (
            {"restored_status": "error", "pf_converged": 0} if n < 3 else restored(101.0) | flow
        )
        rows.append(on("a", n, "soc", objective=95.0, **outcome, **INEXACT))
    return stored(tmp_path, rows)


@pytest.mark.parametrize(
    "name", ["regret", "cost_error", "restored_shift_pct", "restored_cost", "pf_reactive_mvar"]
)
def test_a_format_that_misses_one_scenario_keeps_its_row(one_missed, name):
    assert table(one_missed, name)["dc"] == ["missed 1"]


def test_and_keeps_it_in_the_plots(one_missed):
    with plot_style():
        figure = PLOTS["distributions"](one_missed)
    assert "dc (missed 1)" in [text.get_text() for text in figure.axes[0].get_yticklabels()]


def test_a_format_that_solves_no_case_keeps_its_row(tmp_path):
    rows = [run("a", "exact-1", **restored(100.0, 0.0)), run("a", "dc", status="timeout")]
    for name in ("regret", "cost_error"):
        assert table(stored(tmp_path, rows), name)["dc"] == ["timeout"]


def test_no_median_is_taken_over_only_the_scenarios_that_went_well(one_missed):
    assert table(one_missed, "regret")["soc"] == ["2 not restored"]
    assert table(one_missed, "pf_reactive_mvar")["soc"] == ["2 diverged"]


def test_what_is_titled_worst_or_largest_is_that_over_the_scenarios(one_missed):
    assert table(one_missed, "pf_reactive_mvar")["approx-3"] == ["5.00"]
    assert table(one_missed, "table_09_gap_p")["approx-3"] == ["1.00e-01"]
    assert table(one_missed, "regret")["approx-3"] == ["3.0000 (1.000)"]
    for each in all_tables(one_missed, ON_REQUEST):
        if "over a grid's feasible scenarios" in (words := " ".join(each.notes)):
            assert ("the largest over" in words) == bool(re.search("worst|Largest", each.title))


def test_a_grid_without_a_feasible_scenario_has_no_median_of_them(tmp_path):
    rows = [on("a", 1, "exact-1"), on("a", 1, "dc", **INEXACT), on("b", 1, "dc", **INEXACT)]
    results = stored(tmp_path, [*rows, on("b", 1, "exact-1", status="infeasible")])
    assert table(results, "table_07_approx_objective")["dc"] == ["100.00", "none feasible"]


@pytest.mark.parametrize(
    ("costs", "shown"),
    [((98, 96), "-3.0/-4.0"), ((102, 104), " 3.0/4.0"), ((98, 104), "±3.0/±4.0")],
)
def test_cost_errors_keep_their_sign_over_several_cases(tmp_path, costs, shown):
    rows = [run(case, "exact-1") for case in "ab"]
    rows += [run(c, "dc", objective=float(x), **INEXACT) for c, x in zip("ab", costs, strict=True)]
    assert shown in at_a_glance(stored(tmp_path, rows), Path("out"), 100)


def test_the_least_regret_is_that_of_the_rows(tmp_path):
    regrets = {"approx-1": 0.00042, "approx-2": 0.00033, "approx-4": 0.0007}
    rows = [run("a", name, **restored(100 + x), **INEXACT) for name, x in regrets.items()]
    text = verdict(stored(tmp_path, [run("a", "exact-1"), *rows]))["Best dispatch"]
    assert "approx-1, 2, 4 have the least regret plus shift: 1%." in text


def test_short_times_keep_three_digits(tmp_path):
    rows = [run("a", name, 4.321e-5, solve_s=1.234e-5) for name in ("exact-1", "dc")]
    results = stored(tmp_path, rows)
    for name in ("table_06_exact_time", "summary", "ranking", "accuracy_vs_time"):
        assert "0.0000432" in table(results, name)["exact-1"]
    assert table(results, "solve_s")["exact-1"] == ["0.0000123"]
    assert "0.000043" in at_a_glance(results, Path("out"), 100)


def test_the_method_counts_repetitions_and_names_only_solvers(tmp_path):
    method = {"solver": "method", "family": "own-method", "kind": "approximation", **INEXACT}
    rows = [run("a", "exact-1", solver="ipopt", repetition=n) for n in (1, 2, 3)]
    rows += [run("b", "exact-1", solver="ipopt"), run("b", "mine", **method)]
    results = stored(
        tmp_path, [*rows, run("b", "dc", solver="clarabel", **restored(101.0), **INEXACT)]
    )
    assert "the median of 1 to 3 runs" in notes(results, "table_06_exact_time")
    cli("report", tmp_path)
    text = (tmp_path / "method.md").read_text("utf-8")
    assert "Each run was made 1 to 3 times." in text
    assert "solved by Ipopt and Clarabel." in text
    assert "or the whole call of mine" in text
    assert "Of the 2 dispatches that are not AC-feasible, 1 were restored" in text


WRONG = """
import pyomo.environ as pyo
from meshbench import define_format, define_method, derive_format

def no_room(case, limit):
    model = pyo.ConcreteModel()
    model.pg = pyo.Var((case.generators.row + 1).tolist(), bounds=(0, 1))
    model.too_much = pyo.Constraint(expr=sum(model.pg.values()) >= 50)
    model.cost = pyo.Objective(expr=sum(model.pg.values()))
    return model

FORMATS = [
    derive_format("mine", "penalized-3"),
    define_format("wrong", no_room, kind="relaxation"),
    define_method("huge", lambda case, limit: {"pg": [1, 1, 1], "iterations": 10**400}, kind="approximation"),
    define_method("vast", lambda case, limit: {"pg": [1e150, 1, 1]}, kind="approximation"),
]
"""  # noqa: E501


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "plugin.py").write_text(WRONG)
    return tmp_path / "plugin.py"


def test_a_format_derived_from_a_penalized_one_is_penalized(tmp_path, plugin):
    out = tmp_path / "out"
    meshbench.run_benchmark("case9", "mine,approx-3", plugins=[plugin], penalty=0.7, out=out)
    for name in ("method.md", "report.md"):
        assert "ξ = 0.7" in (out / name).read_text("utf-8")
    for name, formats in (
        ("table_07_approx_objective", "approx-3"),
        ("table_11_penalized_gap_p", "mine"),
    ):
        assert [row["Format"] for row in read_csv(out / f"tables/{name}.csv")] == [formats]


def test_a_wrong_proof_of_infeasibility_is_a_failure(tmp_path, plugin):
    flags = "--format", "exact-1,wrong", "--scenarios", 2, "--plugin", plugin
    done = cli("run", "--case", "case9", *flags, "--out", tmp_path / "out", expect=1)
    assert "wrong is an invalid relaxation" in " ".join(done.stdout.split())
    assert json.loads((tmp_path / "out/verdict.json").read_text())["points"] == {"feasible": 2}


def test_numbers_beyond_any_grid_cost_one_row(plugin):
    runs = meshbench.run_benchmark("case9", "huge,vast,dc", plugins=[plugin])
    assert runs.status.tolist() == ["error", "error", "solved"]
    assert np.all(runs.message[:2].str.contains("plugin.py, line"))


def test_a_plugin_can_be_run_by_its_path(plugin):
    assert runpy.run_path(plugin)["FORMATS"][0].name == "mine"
