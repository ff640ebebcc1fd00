"""`define_method`: any function as a format, and the data files of users' formats."""

import math
import runpy
import shutil

import numpy as np
import pytest
from support import PLAIN, ROOT, STOCK, cli, load, solved, stored_runs

import meshbench
from meshbench import InputError, define_method
from meshbench.benchmark.pool import LocalPool
from meshbench.benchmark.task import Task
from meshbench.common.settings import Settings

EXAMPLE = ROOT / "docs/examples/sequential_linear.py"
WEIGHTED = """
from pathlib import Path
import numpy as np
from meshbench import define_method, derive_format

SHARES = np.loadtxt(Path(__file__).parent / "shares.txt")

def cap(b):
    return b.p <= float(Path("cap.txt").read_text())

FORMATS = [
    define_method("proxy", lambda case, limit: {"pg": SHARES * case.buses.demand_p.sum()},
                  kind="approximation", files=[Path(__file__).parent / "shares.txt"]),
    derive_format("capped", "approx-3", equations={"cap": cap}, files=["cap.txt"]),
]
"""


def giving(result, kind="approximation"):
    return define_method("mine", lambda case, limit: result, kind=kind)


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        ("case9", "mva"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("case14", "current"), ("case30", "mva")]
        ),
    ],
)
def test_the_example_reaches_matpowers_cost(case, limit):
    (method,) = runpy.run_path(str(EXAMPLE))["FORMATS"]
    solution = solved(load(case), method, limit=limit)
    assert solution.objective == pytest.approx(STOCK[case][f"objective_{limit}"], rel=1e-4)
    prices = solved(load(case), limit=limit).buses.price
    assert solution.buses.price.median() == pytest.approx(prices.median(), rel=0.02)
    assert solution.iterations > 1
    assert solution.total_s > 0
    assert math.isnan(solution.solve_s)


def test_a_method_is_judged_like_the_model_that_it_wraps():
    theirs = solved(load("case30"), "dc")
    method = giving({"pg": theirs.generators.p_mw / 100}, "relaxation")
    ours = solved(load("case30"), method, limit="ampacity")
    assert (ours.objective, ours.restored_cost) == pytest.approx(
        (theirs.objective, 577.788), abs=2e-3
    )
    assert math.isnan(ours.lower_bound)


def test_a_false_claim_to_be_exact_is_inaccurate():
    solution = meshbench.solve(load("case9"), giving({"pg": [1, 1, 1.2]}, "exact"))
    assert solution.status == "inaccurate"
    assert "no qg or v or theta" in solution.message
    assert solution.restored_cost > 5296


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({"pg": [1, 2]}, "`pg` has 2 values, but case.generators has length 3"),
        ({"pg": [1, np.nan, 1]}, "`pg[1]` is NaN"),
        ({"pg": [1, 1, 1], "v": np.ones((9, 1))}, "`v` has the shape (9, 1)"),
        ({"pg": [1, 1, 1], "thetas": np.ones(9)}, "Did you mean theta"),
        ({"pg": ["a", "b", "c"]}, "not an array of real numbers"),
        ({"pg": [1, 1, 1], "iterations": 2.5}, "whole number"),
        ({"qg": [1, 1, 1]}, "no `pg`"),
        ([1, 1, 1], "a mapping or None, not list"),
    ],
)
def test_a_malformed_result_is_an_error_in_its_row(result, cause):
    solution = meshbench.solve(load("case9"), giving(result))
    assert solution.status == "error"
    assert cause in solution.message
    assert "test_methods.py, line" in solution.message


def test_no_solution_is_no_proof():
    solution = meshbench.solve(load("case9"), giving(None))
    assert (solution.status, solution.restored_status) == ("infeasible", "")
    assert "no proof" in solution.message


def test_bad_definitions():
    with pytest.raises(InputError, match="must be a function"):
        define_method("mine", None, kind="exact")
    with pytest.raises(InputError, match=r"weights\.npz does not exist"):
        define_method("mine", print, kind="exact", files=["weights.npz"])
    with pytest.raises(InputError, match="not one Pyomo model"):
        meshbench.build_model(PLAIN, giving(None))


@pytest.fixture
def weighted(tmp_path):
    (tmp_path / "work/code").mkdir(parents=True)
    (tmp_path / "work/code/plugin.py").write_text(WEIGHTED)
    (tmp_path / "work/code/shares.txt").write_text("0.3 0.4 0.3")
    (tmp_path / "work/cap.txt").write_text("1")
    return tmp_path / "work"


@pytest.mark.slow
def test_a_sweep_keeps_the_plugin_and_sees_new_weights(weighted):
    out, formats = weighted / "out", "exact-1,proxy,capped"
    run = "run", "--case", "case9", "--format", formats, "--plugin", "code/plugin.py", "--out", out
    cli(*run, "--repeat", 2, cwd=weighted)
    before = {each["format"]: each for each in stored_runs(out) if each["repetition"] == "1"}
    assert len({each["objective"] for each in stored_runs(out) if each["format"] == "proxy"}) == 1
    assert [path.read_text() for path in out.glob("plugins/*.py")] == [WEIGHTED]
    assert "proxy: the whole call is timed" in (out / "report.html").read_text("utf-8")
    assert "proxy" not in meshbench.load_results(out).table("solve_s").index

    (weighted / "code/shares.txt").write_text("0.5 0.3 0.2")
    assert "changed: proxy" in cli(*run, "--resume", cwd=weighted).stderr
    after = {each["format"]: each for each in stored_runs(out) if each["repetition"] == "1"}
    assert float(after["proxy"]["objective"]) > float(before["proxy"]["objective"]) + 100
    assert after["capped"] == before["capped"]
    assert [path.read_text() for path in out.glob("plugins/*.py")] == [WEIGHTED]


def test_the_files_reach_a_worker_that_cannot_see_them(weighted, monkeypatch):
    monkeypatch.chdir(weighted)
    with LocalPool(1) as pool:
        plugins, formulations = pool.load_plugins(["code/plugin.py"], None)
        tasks = [Task(load("case9"), each, Settings(), plugins, None) for each in formulations]
        here = [done.run.objective for done in pool.run_all(tasks)]
    monkeypatch.chdir(weighted.parent)
    shutil.rmtree(weighted)
    with LocalPool(1) as pool:
        assert sorted(done.run.objective for done in pool.run_all(tasks)) == sorted(here)
