"""The field's formulations against published values, and the bounds that relaxations prove."""

import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    PAPER_CASES,
    PLAIN,
    QUIRKS,
    ROOT,
    SMALL,
    cli,
    edited,
    load,
    pglib_cases,
    read_csv,
    solved,
    with_cell,
)
from test_reports import run, stored, table

import meshbench
from meshbench.catalog.pglib import published_baseline
from meshbench.catalog.sources import find_case, package_folder
from meshbench.modelling.cliques import chordal_cliques
from meshbench.network.columns import Branch, Cost
from meshbench.runner.selection import select_formats
from meshbench.settings import LIMITS, Settings
from meshbench.solvers.certificate import safe_bound
from meshbench.solvers.driver import solve_model

RELAXATIONS, APPROXIMATIONS = ["soc", "qc", "sdp"], ["lpac", "dc-loss", "lindistflow"]
OUSTRY = {
    row["case"]: (float(row["objective"]), float(row["tolerance"]))
    for row in read_csv(ROOT / "cases" / "reference" / "other_formulations.csv")
    if row["format"] == "sdp" and row["case"].startswith("pglib")
}
# At a cost of 1.5 $/h, PGLib's figure includes what Ipopt's barrier leaves at a tolerance of 1e-6.
LOOSELY_SOLVED = {"tol": 1e-6, "nlp_scaling_obj_target_gradient": 0.0, "barrier_tol_factor": 10.0}


def test_the_groups():
    names = {each.name for each in select_formats("baselines", [])}
    assert names == {"polar", "rect", "iv", "dc", *RELAXATIONS, *APPROXIMATIONS}
    assert len(select_formats("all", [])) == 37


@pytest.mark.parametrize("case", pglib_cases(quick=57, most=800))
def test_pglibs_published_values(case):
    network, published = load(case), published_baseline(find_case(case))
    costs = [solved(network, format, limit="mva").objective for format in ("rect", "iv")]
    assert costs == pytest.approx([published["published_ac"]] * 2, rel=1e-4)
    soc, qc, sdp = (solved(network, format, limit="mva") for format in RELAXATIONS)
    assert max(soc.lower_bound, qc.lower_bound, sdp.lower_bound) <= min(costs)
    for each in (soc, qc, sdp):
        assert each.lower_bound == pytest.approx(each.objective, rel=1e-4)
    if costs[0] < 2:
        qc = solved(network, "qc@ipopt", limit="mva", solver_options=LOOSELY_SOLVED)
    gap = 100 * (1 - qc.objective / costs[0])
    assert gap == pytest.approx(published["published_qc_gap"], abs=0.03)
    if case in OUSTRY:  # who has no lifted cuts
        value, tolerance = OUSTRY[case]
        assert value - tolerance <= sdp.lower_bound <= value + 2 * tolerance


@pytest.mark.parametrize(
    ("case", "costs"),
    [
        ("pglib_opf_case14_ieee", [2175.70, 2167.59, 2189.32, 2051.53]),
        ("pglib_opf_case118_ieee", [96450.4, 96783.2, 97643.3, 93026.7]),
    ],
)
def test_against_a_separate_model_of_powermodels_rows(case, costs):
    ours = [solved(load(case), format, limit="mva").objective for format in ("qc", *APPROXIMATIONS)]
    assert ours == pytest.approx(costs, rel=5e-6)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_takes_every_quirk_under_every_limit(quirk):
    network = load(SMALL / f"{quirk}.m")
    for limit in LIMITS:
        exact = [solved(network, format, limit=limit).objective for format in ("rect", "iv")]
        expected = QUIRKS[quirk].get(f"objective_{limit}") or solved(network).objective
        assert exact == pytest.approx([expected] * 2, rel=1e-5)
        for format in RELAXATIONS:
            solution = solved(network, format, limit=limit)
            assert solution.objective * (1 - 2e-5) <= solution.lower_bound <= min(exact)
    for format in APPROXIMATIONS:
        assert solved(network, format).objective == pytest.approx(expected, rel=0.25)


def test_dc_lines_count_in_each():
    network = meshbench.load_case(
        package_folder("matpower") / "lib/t/t_case9_dcline.m", dc_lines=True
    )
    for format in ("rect", "iv"):
        assert solved(network, format, limit="mva").objective == pytest.approx(6518.8943, abs=0.01)
    for format in RELAXATIONS:
        assert solved(network, format, limit="mva").lower_bound <= 6518.8943
    unlimited = with_cell(network, "branch", slice(None), [Branch.ANGMIN, Branch.ANGMAX], 0)
    for format in APPROXIMATIONS:
        lines = solved(unlimited, format, limit="mva").dc_lines
        losses = network.tables.dcline[lines.row - 1, 15:17]
        assert lines.loss_mw.tolist() == pytest.approx(
            losses[:, 0] + losses[:, 1] * lines.p_from_mw, abs=1e-5
        )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(LIMITS), st.integers(2, 30))
def test_no_bound_is_above_a_verified_cost_however_early_the_solver_stops(seed, limit, iterations):
    random, tables = np.random.default_rng(seed), load("pglib_opf_case14_ieee").tables
    bus, branch, costs = tables.bus.copy(), tables.branch.copy(), tables.gencost.copy()
    bus[:, 2:4] *= random.uniform(0.5, 1.1, (14, 2))
    branch[:, 2:4] *= random.uniform(0.5, 1.3, (20, 2))
    branch[:, Branch.RATE_A] *= random.choice([0, 0.7, 1], 20)
    branch[:, Branch.SHIFT] = random.choice([0, 0, 0, 2, -2], 20)
    branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = random.choice([20, 30, 360], (20, 2)) * [-1, 1]
    costs[:, Cost.COST] = random.uniform(0, 0.1, 5)
    network = edited(load("pglib_opf_case14_ieee"), bus=bus, branch=branch, gencost=costs)
    exact = solved(network, limit=limit).objective
    for format in RELAXATIONS:
        early = {"clarabel.max_iter": iterations}
        assert (
            meshbench.solve(network, format, limit=limit, solver_options=early).lower_bound <= exact
        )


def test_a_bound_holds_for_any_duals_and_is_tight_for_the_right_ones():
    # The least of x + y on the unit disc is −√2.
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1])
    model.disc = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 1)
    model.cost = pyo.Objective(expr=model.x[0] + model.x[1])
    ((program, z, x),) = solve_model(model, "clarabel", Settings()).conic
    anywhere, random = (np.full(2, -np.inf), np.full(2, np.inf)), np.random.default_rng(0)
    assert safe_bound(program, z, x, anywhere) == pytest.approx(-(2**0.5), abs=1e-7)
    for size in np.repeat([1e-6, 1e-3, 1.0], 20):
        bound = safe_bound(program, z + random.normal(0, size, len(z)), x, anywhere)
        assert -(2**0.5) - 20 * size < bound <= -(2**0.5)


def test_a_run_that_stops_early_still_proves_a_bound():
    solution = meshbench.solve(
        "pglib_opf_case30_ieee", "sdp", limit="mva", solver_options={"max_iter": 8}
    )
    assert solution.status == "iteration_limit"
    assert 7000 < solution.lower_bound < 8208.51


def test_a_concave_cost_gives_no_bound_and_says_why():
    network = with_cell(load("case9"), "gencost", 0, Cost.COST, -0.01)
    for format in RELAXATIONS:
        solution = solved(network, format)
        assert math.isnan(solution.lower_bound)
        assert "a cost is not convex" in solution.message
    assert "not convex" in solved(network, certify=True).certificate


def test_the_cliques_are_those_of_a_chordal_graph_that_holds_every_branch():
    import networkx

    network, graph = load("case300"), networkx.Graph()
    cliques = {frozenset(clique.tolist()) for clique in chordal_cliques(network)}
    for clique in cliques:
        graph.update(networkx.complete_graph(clique))
    assert all(map(graph.has_edge, network.branches.from_bus, network.branches.to_bus))
    assert set(networkx.chordal_graph_cliques(graph)) == cliques


def test_sdp_stops_before_cliques_that_would_exhaust_memory():
    count, tables = 400, load("case9").tables
    bus = np.tile(tables.bus[4], (count, 1))
    bus[:, 0], bus[0, 1], bus[:, 2:4] = np.arange(count) + 1, 3, 0.1
    branch = np.tile(tables.branch[1], (20 * count, 1))
    branch[:, :2] = np.random.default_rng(0).integers(1, count + 1, (len(branch), 2))
    dense = edited(load("case9"), bus=bus, branch=branch, branch_g=np.zeros(len(branch)))
    solution = meshbench.solve(dense, "sdp")
    assert (solution.status, solution.iterations) == ("error", None)
    assert "GiB of memory" in solution.message


def test_the_model_of_sdp_can_be_edited_and_stays_on_clarabel():
    case = load("pglib_opf_case5_pjm")
    model = meshbench.build_model(case, "sdp", limit="mva").clone()
    assert solved(model).lower_bound == pytest.approx(16635.78, abs=0.05)
    assert solved(case, "sdp", solver="ipopt").solver == "clarabel"


@pytest.mark.parametrize(
    ("case", "source", "gap"),
    [
        ("case9", "soc", 0),
        ("pglib_opf_case30_ieee", "sdp", 0),
        ("pglib_opf_case5_pjm", "sdp", 5.22),
    ],
)
def test_certify_goes_on_until_the_gap_is_closed(case, source, gap):
    solution = solved(load(case), limit="mva", certify=True)
    assert solution.certified_gap_pct == pytest.approx(gap, abs=0.01)
    assert f"{source} proves" in solution.certificate
    assert ("at most 5.3% above" if gap else "is the global optimum") in solution.certificate


def test_a_solution_that_is_not_ac_feasible_gets_a_bound_but_no_gap():
    solution = solved(load(PLAIN), "dc", certify=True)
    assert solution.lower_bound <= solved(load(PLAIN)).objective
    assert math.isnan(solution.certified_gap_pct)


def test_certify_from_the_command():
    done = cli("solve", "--case", "pglib_opf_case30_ieee", "--limit", "mva", "--certify", "--json")
    answer = json.loads(done.stdout)
    assert answer["lower_bound"] == pytest.approx(8208.51, abs=0.82)
    assert 0 <= answer["certified_gap_pct"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("case", PAPER_CASES)
def test_the_papers_cases_have_a_certified_gap(case):
    assert solved(load(case), certify=True).certified_gap_pct < 5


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
    assert table(results, "best_bound")["a"] == ["sdp", "99.000", "100.00", "1.0000"]
    once = stored(tmp_path, rows[:5])
    assert {row[-1] for row in table(once, "accuracy_vs_time").values()} == {"none"}


def test_a_plugin_keeps_a_name_that_a_newer_formulation_has(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text("import meshbench\nFORMATS = [meshbench.derive_format('qc', 'approx-3')]")
    runs = meshbench.run_benchmark("case9", "qc,approx-3", plugins=[plugin])
    assert pd.unique(runs.objective).size == 1
    assert runs.family.tolist() == ["approx", "own-approx"]
