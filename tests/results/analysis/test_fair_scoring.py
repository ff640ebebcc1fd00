"""No method wins by ignoring the grid, by failing, or by leaving the work to the restoration."""

import json

import numpy as np
import pandas as pd
import pytest
from made_up_runs import INEXACT, on, run, stored, stored_frame, table, whole_table
from scipy.stats import binom
from support import ROOT, STOCK, load, solved

import meshbench
from meshbench.common.columns import COST_ERROR, REGRET, SCORE
from meshbench.results.analysis.estimates import quantile_interval
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.tables import all_tables
from meshbench.results.report.text.verdict import verdict, verdict_json

GRIDLESS = {"zeros", "short", "downhill", "half-way", "surplus"}
MORE_GAMES = """
import numpy as np
from gridless import downhill, merit_order
from meshbench import define_method

def half_way(case, limit):
    return {"pg": (downhill(case, limit)["pg"] + merit_order(case, 1.02)) / 2}

FORMATS = [
    define_method("half-way", half_way, kind="approximation"),
    define_method("surplus", lambda case, limit: {"pg": merit_order(case, 1.5)}, kind="approximation"),
]
"""  # noqa: E501


def dispatch(regret, shift, **more):
    figures = {"restored_cost": 100.0 + regret, "restored_shift_pct": shift}
    return figures | {"restored_status": "solved", "feasible_s": 2.0} | INEXACT | more


OPTIMAL = dispatch(0.0, 0.0, mismatch_mva=0.0, feasible_s=1.0)


def as_json(results):
    return json.loads(verdict_json(results, verdict(results)))


def test_regret_counts_only_with_its_shift(tmp_path):
    rows = [run("a", "exact-1", **OPTIMAL), run("a", "soc", **dispatch(0.0, 4.0))]
    results = stored(tmp_path, [*rows, run("a", "dc", **dispatch(1.0, 2.0))])
    assert as_json(results)["least_regret"] == ["dc"]
    assert verdict(results)["Best dispatch"] == (
        "dc has the least regret plus shift: 3%. Next is soc, with 4%."
    )


def test_regret_is_set_against_the_time_to_feasible(tmp_path):
    rows = []
    for n in range(1, 21):
        rows.append(run("a", "exact-1", repetition=n, **OPTIMAL))
        rows.append(run("a", "dc", 0.5, repetition=n, **dispatch(1.0, 1.0)))
    results = stored(tmp_path, rows)
    found = as_json(results)
    assert (found["faster"], found["faster_to_feasible"]) == (
        [["dc", "exact-1"]],
        [["exact-1", "dc"]],
    )
    assert table(results, "accuracy_vs_time")["dc"][-3:] == ("0.5000", "2.0000", "exact-1")
    assert table(results, "table_08_approx_time")["dc"] == ["0.500"]


def test_the_time_to_feasible_has_a_shared_restoration_in_full():
    runs = meshbench.run_benchmark("case14", "exact-1,approx-2,approx-8", repeat=2, restore=True)
    restoring = (runs.feasible_s - runs.total_s).to_numpy().reshape(2, 3)
    assert restoring[:, 0].tolist() == [0, 0]
    assert restoring[:, 1] == pytest.approx(restoring[:, 2])
    # Each round measures anew, or one measurement would pass for many.
    assert 0 < restoring[0, 1] != pytest.approx(restoring[1, 1], rel=1e-9)


@pytest.mark.parametrize("case", ["case14", "case57", "case118"])
def test_the_merit_order_is_the_dc_opf_of_a_grid_without_ratings(case):
    merit, dc = solved(load(case), "merit"), solved(load(case), "dc")
    assert merit.objective == pytest.approx(dc.objective, rel=1e-6)
    assert merit.buses.price.to_numpy() == pytest.approx(dc.buses.price.to_numpy(), rel=1e-4)
    assert merit.objective < STOCK[case]["objective_mva"]


def test_the_merit_order_by_hand():
    """1,000 MW from 600 at 10 $/MWh, 40 at 14, 170 at 15, and the rest at 30."""
    merit = solved(load("pglib_opf_case5_pjm"), "merit")
    assert merit.objective == pytest.approx(6000 + 560 + 2550 + 190 * 30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cases", "options"),
    [
        ([f"pglib_opf_case{n}__api" for n in ("5_pjm", "14_ieee", "30_as")], {"repeat": 5}),
        (["case14"], {"scenarios": 16}),
    ],
    ids=["congested", "draws"],
)  # fmt: skip
def test_methods_that_ignore_the_grid_lose(tmp_path, cases, options):
    gridless = tmp_path / "gridless.py"
    gridless.write_text((ROOT / "cases/methods/gridless.py").read_text("utf-8"), "utf-8")
    (tmp_path / "games.py").write_text(MORE_GAMES)
    formats, plugins = ["exact-1", "approx-1", *GRIDLESS], [gridless, tmp_path / "games.py"]
    out = tmp_path / "out"
    meshbench.run_benchmark(cases, formats, plugins=plugins, limit="mva", out=out, **options)
    found = json.loads((out / "verdict.json").read_text())
    assert found["least_regret"] == ["approx-1"]
    assert "approx-1" not in {loser for _, loser in found["more_accurate"]["regret"]}


@pytest.mark.slow
def test_a_method_that_generates_nothing_on_a_fifth_of_the_draws_loses(tmp_path):
    options = {"plugins": [ROOT / "cases/methods/mistakes.py"], "scenarios": 10, "out": tmp_path}
    meshbench.run_benchmark("case14", "exact-1,approx-1,sometimes-zero", limit="mva", **options)
    results = summarise(read_runs(tmp_path)[0])
    assert results.median(SCORE)["sometimes-zero"] < results.median(SCORE)["approx-1"]
    found = as_json(results)
    assert found["least_regret"] == found["least_shift"] == ["approx-1"]


def test_a_cheaper_verified_point_lowers_the_optimum(tmp_path):
    rows = [run("a", "exact-1", **OPTIMAL), run("a", "exact-2", **OPTIMAL)]
    results = stored(tmp_path, [*rows, run("a", "sdp", objective=79.0, **dispatch(-20.0, 1.0))])
    assert results.worst(REGRET).tolist() == pytest.approx([25, 25, 0])
    text = verdict(results)["Optimum"]
    assert text.startswith("The optimum of a is 80.000 $/h")
    assert (
        "Both exact formats agree. The best exact cost on a is a local optimum, 25% above" in text
    )
    assert "the restored dispatch of sdp" in text


def test_skipping_the_hard_points_improves_no_figure(tmp_path):
    rows = []
    for n in range(1, 11):
        rows += [on("a", n, "exact-1"), on("a", n, "soc", objective=100.0 - n, **INEXACT)]
        status = "solved" if n <= 7 else "infeasible"
        rows.append(on("a", n, "dc", objective=100.0 - n, status=status, **INEXACT))
    results = stored(tmp_path, rows)
    assert results.median(COST_ERROR)[["soc", "dc"]].tolist() == pytest.approx([5.5, 5.5])
    assert results.mean(COST_ERROR)[["soc", "dc"]].tolist() == pytest.approx([4, 4])
    assert results.worst(COST_ERROR)[["soc", "dc"]].tolist() == [10, np.inf]
    for each in all_tables(results):
        if each.name in ("summary", "ranking", "accuracy_vs_time", "distribution_cost_error"):
            assert "A miss counts as the worst" in " ".join(each.notes)


def quitting(figures):
    """`soc` answers eight draws, `dc` gives the same on the first five, and `qc` on none."""
    rows = []
    for n in range(1, 9):
        rows += [on("a", n, "exact-1", **OPTIMAL), on("a", n, "soc", **figures(n))]
        rows += [on("a", n, "dc", **figures(n)) if n <= 5 else on("a", n, "dc", status="error")]
        rows += [on("a", n, "qc", status="error")]
    return rows


def test_nor_does_it_earn_a_share_of_a_win(tmp_path):
    found = as_json(stored(tmp_path, quitting(lambda n: dispatch(0.0, 0.0))))
    assert "soc" in found["least_regret"]
    assert "dc" not in found["least_regret"] + found["least_shift"]


def test_nor_does_it_hide_the_violations_of_others(tmp_path):
    results = stored(tmp_path, quitting(lambda n: dispatch(0.0, 1.0, own_active_mw=2.0 * (n == 8))))
    (found,) = (each for each in all_tables(results) if each.name == "violations")
    own = {row[0]: list(row[2:5]) for row in found.rows if row[1].startswith("Active generation")}
    assert own["soc"] == ["0", "2.00", "12.5"]
    assert own["dc"] == ["0", "missed", "37.5"]
    assert "the 5 scenarios that no format (of those with any answer) missed" in found.notes[0]


def test_a_format_that_needs_no_restoring_has_one_time(tmp_path):
    rows = []
    for n in range(1, 9):
        time = 3.0 if n == 1 else 1.0
        rows.append(on("a", n, "exact-1", total_s=time, **OPTIMAL | {"feasible_s": time}))
        rows.append(on("a", n, "soc", **dispatch(0.0, 1.0, feasible_s=9.0 if n == 1 else 2.0)))
    results = stored(tmp_path, rows)
    assert results.feasible_times["exact-1"] == results.ranking.time["exact-1"]


def test_nor_does_not_being_run_on_them(tmp_path):
    rows = [run(case, "exact-1") for case in "ab"]
    rows += [run("a", "soc", objective=99.0, **INEXACT), run("b", "soc", objective=50.0, **INEXACT)]
    results = stored(tmp_path, [*rows, run("a", "dc", objective=98.0, **INEXACT)])
    assert results.worst(COST_ERROR)[["soc", "dc"]].tolist() == pytest.approx([1, 2])


@pytest.mark.parametrize("count", [20, 71, 72, 200])
def test_the_interval_of_the_95th_percentile_is_that_of_the_order_statistics(count):
    ranks = pd.Series(np.arange(1.0, count + 1))
    low, high = quantile_interval(pd.DataFrame({"base_case": "a", "sample": ranks}), ranks, 0.95)
    assert low == pytest.approx(binom.ppf(0.025, count, 0.95))
    expected = binom.ppf(0.975, count, 0.95) + 1 if count >= 72 else np.nan
    assert high == pytest.approx(expected, nan_ok=True)


def test_unequal_weights_are_worth_fewer_samples():
    # Ten samples of weight 1/10 and ninety of 1/90 are worth 2² / (1/10 + 1/90) = 36.
    cells = pd.DataFrame({"base_case": ["a"] * 12 + ["b"] * 90, "sample": range(102)})
    values = pd.Series([np.nan, np.nan, *range(10), *range(10, 100)])
    shares = (binom.ppf([0.025, 0.975], 36, 0.5) + np.array([-0.5, 0.5])) / 36
    places = [*np.arange(0.5, 10) / 20, *(0.5 + np.arange(0.5, 90) / 180)]
    expected = np.interp(shares, places, range(100))
    assert quantile_interval(cells, values, 0.5) == pytest.approx(expected)


WILD = """
import numpy as np
from meshbench import define_method

def wild(case, limit):
    return {"pg": [3.0, 0.1, 0.1], "v": np.full(9, 2.0)}

FORMATS = [define_method("wild", wild, kind="approximation")]
"""


def test_violations_by_hand(tmp_path):
    """case9's first generator gives at most 250 MW, and its voltages are at most 1.1 p.u."""
    (tmp_path / "wild.py").write_text(WILD)
    options = {"plugins": [tmp_path / "wild.py"], "restore": True, "load_scale": [1, 0.9]}
    runs = meshbench.run_benchmark("case9", "exact-1,wild", **options)
    assert runs.violation[1] == pytest.approx(0.9)
    rows = whole_table(stored_frame(tmp_path, runs), "violations").rows
    wild = {row[1]: row[2:5] for row in rows if row[0] == "wild"}
    assert wild.pop("Voltage [p.u.]") == ["0.900", "0.900", "100.0"]
    assert wild.pop("Active generation [MW]") == ["50.0", "50.0", "100.0"]
    assert set(map(tuple, wild.values())) == {("n/a",) * 3}
    exact = {cell for row in rows[:7] for cell in row[2:]}
    assert exact == {"0", "0.0"}
    assert runs.pf_voltage_pu[1] > 0.9


def test_a_report_says_when_its_times_leave_out_the_restoration():
    results = summarise(read_runs(ROOT / "tests/data/results_v3")[0])
    assert "no time to feasible" in verdict(results)["Fastest to a feasible dispatch"]
    assert not table(results, "violations")
