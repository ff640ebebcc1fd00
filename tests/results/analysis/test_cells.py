"""From runs to cells, and what a point's cells show together, on chosen figures."""

import math
from dataclasses import replace

import pytest
from made_up_runs import INEXACT, on, run, stored

from meshbench.common.columns import COST_ERROR, REGRET
from meshbench.common.costs import gap_pct, is_clearly_above, percent_above
from meshbench.results.analysis.points import (
    gives_optimum,
    has,
    is_penalized,
    optimal_runs,
    solves_ac,
)

NAN = math.nan


def near(*values):
    return pytest.approx(list(values), nan_ok=True)


def cells_of(folder, rows):
    return stored(folder, rows).cells.set_index("label")


def test_an_error_is_a_share_of_the_optimum_and_a_gap_a_share_of_the_cost():
    assert [percent_above(*each) for each in ((50, 40), (-30, -40), (1, 1e-6))] == near(25, 25, NAN)
    assert percent_above(3e-6, 2e-6) == pytest.approx(50)
    assert [gap_pct(*each) for each in ((50, 40), (-40, -50), (0, -0.03))] == near(20, 25, 3)
    assert [gap_pct(2e-6, 1e-6), gap_pct(1e-6, 0)] == near(50, 1e-4)


@pytest.mark.parametrize(("cost", "rounding"), [(3000, 0.03), (-3000, 0.03), (0, 1e-5)])
def test_a_value_is_clearly_above_a_cost_only_beyond_its_rounding(cost, rounding):
    assert is_clearly_above(cost + 1.1 * rounding, cost)
    assert not is_clearly_above(cost + 0.9 * rounding, cost)


def test_a_run_is_verified_if_solved_and_balanced_and_within_its_limits(tmp_path):
    figures = [{}, {"mismatch_mva": 9e-4, "violation": 1e-5}, {"mismatch_mva": 1e-3}]
    figures += [{"mismatch_mva": NAN}, {"violation": 2e-5}, {"status": "timeout"}]
    runs = stored(tmp_path, [run(f"c{n}", "polar", **each) for n, each in enumerate(figures)]).runs
    assert runs.verified.tolist() == [True, True, False, False, False, False]


def test_a_formats_traits_decide_its_roles(tmp_path):
    rows = [run("a", name) for name in ("exact-1", "pypower", "penalized-3", "soc")]
    for name, family, kind, convex in [
        ("derived", "own-exact", "exact", 0),
        ("method", "own-method", "exact", 0),
        ("steps", "steps", "exact", 1),
        ("priced", "own-penalized", "approximation", 1),
    ]:
        rows.append(run("a", name, family=family, kind=kind, convex=convex))
    labels = stored(tmp_path, rows).labels
    assert set(labels.index[solves_ac(labels)]) == {"exact-1", "pypower", "derived", "method"}
    assert set(labels.index[gives_optimum(labels)]) == {"exact-1"}
    assert set(labels.index[is_penalized(labels)]) == {"penalized-3", "priced"}
    assert set(labels.index[has(labels, "penalized_gaps", "other")]) == {"penalized-3"}


def test_labels_come_in_the_order_of_the_tables_and_name_a_penalty_that_varies(tmp_path):
    names = ["dc", "soc", "pypower", "polar", "approx-2", "exact-10", "exact-2"]
    rows = [run("a", name) for name in names]
    rows += [run("a", "exact-1@other", family="exact", kind="exact", convex=0)]
    rows += [run("a", "steps", family="steps", kind="exact", convex=1)]
    rows += [run("a", "penalized-3", penalty=each) for each in (2.0, 0.01, 0.5)]
    results = stored(tmp_path, rows)
    penalized = [f"penalized-3 (ξ={each})" for each in (0.01, 0.5, 2)]
    first = ["exact-2", "exact-10", "exact-1@other", "approx-2", *penalized]
    assert results.labels.index.tolist() == [*first, "steps", "polar", "soc", "dc", "pypower"]
    assert results.labels.series.tolist()[:4] == ["exact", "exact", "exact@other", "approx"]
    assert results.penalties == [0.01, 0.5, 2]
    assert set(results.plotted.index) & set(penalized) == {penalized[1]}


def test_a_cell_has_the_median_time_the_best_bound_and_the_first_cost(tmp_path):
    rows = [
        run(case, "soc", time, repetition=n, objective=size * cost, lower_bound=bound, **INEXACT)
        for case, size in (("a", 1), ("tiny", 0.001))
        for n, time, cost, bound in ((2, 9.0, 200, -7), (1, 1.0, 190, -9), (3, 2.0, 50, -8))
    ]
    cells = stored(tmp_path, rows).cells.set_index("case")
    figures = ["total_s", "lower_bound", "objective", "cost_spread"]
    assert cells.loc["a", figures].tolist() == near(2, -7, 190, 0.75)
    assert cells.cost_spread["tiny"] == pytest.approx(0.15)


def test_one_failed_repetition_leaves_a_cell_only_its_bound(tmp_path):
    rows = [run("a", "soc", lower_bound=90.0), run("a", "soc", status="timeout", repetition=2)]
    cell = cells_of(tmp_path, rows).loc["soc"]
    assert (cell.status, cell.solved) == ("timeout", False)
    assert cell[["objective", "total_s", "lower_bound"]].tolist() == near(NAN, NAN, 90)


def test_errors_are_measured_from_the_cheapest_verified_exact_cost(tmp_path):
    rows = [
        run("a", "exact-1", objective=220.0, run_key="1" * 17),
        run("a", "exact-2", objective=200.0001, run_key="2" * 17),
        run("a", "exact-3", objective=200.0),
        run("a", "exact-4", objective=100.0, **INEXACT),
        run("a", "dc", objective=190.0, restored_cost=206.0, **INEXACT),
    ]
    results = stored(tmp_path, rows)
    dc = results.cells.set_index("label").loc["dc"]
    assert [dc.exact_cost, dc.cost_error, dc.regret] == near(200, -5, 3)
    assert optimal_runs(results.runs).to_dict() == {"a": "2" * 17}


@pytest.mark.parametrize(("as_published", "first", "lowered"), [(0, 90, 80), (1, 100, 100)])
def test_as_published_the_first_exact_cost_is_the_optimum(tmp_path, as_published, first, lowered):
    rows = [run("a", "exact-1"), run("a", "exact-2", objective=90.0)]
    rows += [run("a", "dc", restored_cost=80.0, **INEXACT)]
    rows = [row | {"as_published": as_published} for row in rows]
    assert stored(tmp_path, rows[:2]).points.exact_cost["a"] == first
    assert stored(tmp_path, rows).points.exact_cost["a"] == lowered


def test_a_solution_outweighs_a_proof_and_only_a_scenario_is_excused(tmp_path):
    proof = {"status": "infeasible", "proved_infeasible": 1}
    restored = {"restored_status": "solved", "restored_cost": 100.0}
    rows = [on("a", 1, "soc", **proof), on("a", 1, "dc", **restored, **INEXACT)]
    rows += [on("a", 2, "soc", **proof), on("a", 2, "dc", **INEXACT)]
    rows += [on("a", 3, "soc", status="infeasible", proved_infeasible=0)]
    rows += [on("a", 3, "dc", restored_status="timeout", **INEXACT), run("b", "soc", **proof)]
    results = stored(tmp_path, rows)
    classes = ["feasible", "proved infeasible", "unknown", "proved infeasible"]
    assert results.points.point_class.tolist() == classes
    assert set(results.compared.case) == {"a#draw-1"}
    assert results.failed_runs.case.tolist() == ["a#draw-1", "a#draw-3", "b"]
    assert results.false_answers.to_dict() == {"dc": 1}
    assert set(stored(tmp_path, rows[2:]).compared.case) == {"a#draw-3"}


def test_a_gap_is_from_a_verified_cost_to_the_best_bound_that_stands(tmp_path):
    rows = [run("a", "exact-1", objective=200.0), run("a", "polar", objective=250.0)]
    bounds = {"soc": 150.0, "qc": 190.0, "sdp": 201.0}
    rows += [run("a", name, lower_bound=bound, **INEXACT) for name, bound in bounds.items()]
    results = stored(tmp_path, rows)
    cells = results.cells.set_index("label")
    assert cells.certified_gap.dropna().to_dict() == pytest.approx({"exact-1": 5, "polar": 24})
    assert [*cells.index[cells.refuted]] == ["sdp"]
    assert results.best_bounds.label.to_dict() == {"a": "qc"}


def test_a_bound_that_is_above_a_cost_by_rounding_is_lowered_to_it(tmp_path):
    cells = cells_of(
        tmp_path, [run("a", "polar"), run("a", "soc", lower_bound=100.0005, **INEXACT)]
    )
    assert (cells.lower_bound["soc"], cells.certified_gap["polar"]) == (100, 0)


def test_a_solution_beyond_a_quarter_turn_drops_a_bound_without_blaming_it(tmp_path):
    rows = [run("a", "polar", objective=80.0, widest_angle_deg=91.0)]
    rows += [run("a", "exact-1", widest_angle_deg=90.001)]
    rows += [
        run("a", name, lower_bound=at, **INEXACT) for name, at in (("soc", 70.0), ("qc", 90.0))
    ]
    cells = cells_of(tmp_path, rows)
    assert [*cells.index[cells.beyond_bounds], *cells.index[cells.refuted]] == ["polar", "qc"]
    assert (cells.flaw == "").all()
    assert cells.certified_gap.dropna().to_dict() == pytest.approx({"exact-1": 30})


@pytest.mark.parametrize(
    ("format", "as_published", "refutes"),
    [("pypower", 1, False), ("pypower", 0, True), ("polar", 1, True)],
)
def test_a_reference_as_published_has_other_limits_and_refutes_nothing(
    tmp_path, format, as_published, refutes
):
    rows = [
        run("a", format, as_published=as_published),
        run("a", "soc", lower_bound=110.0, **INEXACT),
    ]
    assert cells_of(tmp_path, rows).refuted["soc"] == refutes


def test_a_level_has_a_figure_only_if_all_its_compared_scenarios_have_one(tmp_path):
    rows = [on("a", n, "exact-1") for n in range(3)]
    for n, cost in enumerate([99.0, 98.0, 90.0]):
        figures = {"objective": cost, "mismatch_mva": 100 - cost, "lower_bound": 80.0}
        figures |= {"pf_converged": 1, "pf_cost": cost + 5, "restored_cost": 101.0 + n}
        rows.append(on("a", n, "soc", **figures))
        rows.append(on("a", n, "qc", **figures | ({"pf_converged": 0} if n == 1 else {})))
        rows.append(on("a", n, "sdp", **figures | ({"restored_cost": NAN} if n else {})))
        rows.append(on("a", n, "dc", **figures, status="error" if n == 1 else "solved"))
    rows += [on("a", 3, "soc", status="error"), on("b", 0, "soc", **INEXACT)]  # not compared
    results = stored(tmp_path, rows)
    assert (results.by_grid.cases, results.by_grid.by_point is results) == (["a", "b"], True)
    assert results.by_grid.speeds is results.speeds
    cells = results.by_grid.cells.set_index(["case", "label"])
    figures = ["misses", "objective", "mismatch_mva", "pf_cost", "restored_cost", "lower_bound"]
    assert cells.loc[("a", "soc"), figures].tolist() == near(0, 98, 10, 103, 102, NAN)
    assert cells.loc[("a", "qc"), figures].tolist() == near(0, 98, 10, NAN, 102, NAN)
    assert cells.loc[("a", "sdp"), figures].tolist() == near(0, 98, 10, 103, NAN, NAN)
    assert cells.loc[("a", "dc"), figures].tolist() == near(1, *[NAN] * 5)
    assert cells.loc[("b", "soc"), figures].tolist() == near(*[NAN] * 6)
    assert cells.loc["a", "restoring"][["sdp", "dc"]].tolist() == [2, 0]
    assert cells.loc["a", "power flow"][["soc", "qc"]].tolist() == [0, 1]


def test_summaries_take_an_errors_size_and_do_not_hide_a_format_that_failed(tmp_path):
    rows = [run(case, "exact-1") for case in "cab"] + [run("a", "soc", status="error")]
    rows += [
        run(case, "dc", objective=at, **INEXACT)
        for case, at in zip("abc", (91.0, 102.0, 99.0), strict=True)
    ]
    rows += [run("b", "qc", objective=97.0, lower_bound=96.0, **INEXACT)]
    results = stored(tmp_path, rows)
    summaries = results.mean, results.median, results.worst
    assert [each(COST_ERROR)["dc"] for each in summaries] == near(4, 2, 9)
    assert results.grid("objective", ["qc", "dc"]).to_numpy().ravel().tolist() == near(
        NAN, NAN, 97, 99, 91, 102
    )
    assert (results.has(COST_ERROR), results.has(REGRET)) == (True, False)
    assert set(results.labels_with("lower_bound")) == {"qc", "soc"}
    assert results.labels_with("lower_bound", among=False) == ["qc"]
    assert results.labels_with("regret") == []
    assert not (results.has_scenarios or results.has_restorations)
    assert replace(results, chosen_from=results).of_all_formats is results


@pytest.mark.parametrize(("loss", "unit", "shown"), [(0.2, "kW", 200), (20.0, "MW", 20)])
def test_small_losses_are_shown_in_kilowatts(tmp_path, loss, unit, shown):
    rows = [run("a", "exact-1", objective=loss, minimises="losses")]
    rows += [run("a", "dc", objective=25 * loss, minimises="losses", **INEXACT)]
    results = stored(tmp_path, rows)
    assert (results.units.cost, results.cells.objective[0]) == (unit, pytest.approx(shown))
    assert results.cells.cost_error.tolist() == near(0, 2400)
