"""Objectives against MATPOWER's, and against an independent prototype of the convex formats."""

import numpy as np
import pytest
from sampling import sampled
from support import APPROX, EXACT, PAPER_CASES, QUIRKS, SMALL, STOCK, load, solved

import meshbench

APPROXIMATE_COSTS = {
    (1,): [5296.69, 8080.49, 575.33, 41736.28, 5812.62, 129627.55, 27553.67, 719592.96, 71891.91],
    (2, 3): [5296.69, 8081.63, 576.85, 41737.31, 5817.33, 129635.36, 27557.57, 719696.77, 71893.41],
    (4,): [5296.49, 8082.18, 575.68, 41729.83, 5811.50, 129615.95, 27553.70, 719647.61, 71930.47],
    (7,): [5296.69, 8080.49, 576.66, 41736.28, 5813.52, 129627.55, 27553.79, 719592.96, 71891.98],
    (6, 12): [
        5296.49,
        8082.18,
        576.29,
        41729.83,
        5815.25,
        129624.35,
        27557.58,
        719756.83,
        71931.89,
    ],
}
# MATPOWER's default tolerance stops it at 77.6918. With mips.feastol = 1e-8 it gives this.
BELOW_MATPOWER = {"case33mg": 77.690221}


def slow_above(buses, cases):
    return [
        pytest.param(case, marks=[pytest.mark.slow] if STOCK[case]["buses"] > buses else [])
        for case in cases
    ]


def assert_counts_and_sums(tables, expected):
    found = {
        "buses": len(tables.bus),
        "generators": len(tables.gen),
        "branches": len(tables.branch),
        "sum_pd_mw": tables.bus[:, 2].sum(),
        "sum_qd_mvar": tables.bus[:, 3].sum(),
        "sum_abs_r": abs(tables.branch[:, 2]).sum(),
        "sum_abs_x": abs(tables.branch[:, 3]).sum(),
    }
    assert found == pytest.approx({name: expected[name] for name in found}, rel=1e-8)


@pytest.mark.parametrize("case", sampled(PAPER_CASES, ["case30"]))
@pytest.mark.parametrize(("limit", "column"), [("ampacity", "current"), ("mva", "mva")])
def test_exact_formats_and_the_reference_agree_with_matpower(case, limit, column):
    for format in [*EXACT, "polar", "pypower"]:
        solution = solved(load(case), format, limit=limit)
        assert solution.objective == pytest.approx(STOCK[case][f"objective_{column}"], rel=1e-6)
        assert solution.mismatch_mva < 0.001


@pytest.mark.parametrize("case", sampled(PAPER_CASES, ["case30", "case89pegase"]))
@pytest.mark.parametrize("solver", sampled(["clarabel", "ipopt"], ["clarabel"]))
def test_approximate_formats_give_the_known_costs(case, solver):
    for numbers, costs in APPROXIMATE_COSTS.items():
        for number in numbers:
            solution = solved(load(case), f"approx-{number}", limit="ampacity", solver=solver)
            assert solution.solver == solver
            expected = costs[PAPER_CASES.index(case)]
            assert solution.objective == pytest.approx(expected, rel=5e-6, abs=0.01)


@pytest.mark.parametrize("case", sampled(PAPER_CASES, ["case57"]))
@pytest.mark.parametrize("solver", sampled(["clarabel", "ipopt"], ["clarabel"]))
def test_the_penalty_closes_the_gaps_but_for_the_known_exceptions(case, solver):
    for number in range(1, 13):
        solution = solved(load(case), f"penalized-{number}", limit="ampacity", solver=solver)
        if case == "case300":
            assert 0.27 < solution.gap_q < 0.77
            assert solution.gap_p < 0.004
        elif case == "case57" and number in (4, 5, 6, 10, 11, 12):
            assert solution.gap_q == pytest.approx(0.055, abs=0.001)
            assert solution.gap_p <= 1e-5
        else:
            assert max(solution.gap_p, solution.gap_q) <= 1e-5


@pytest.mark.parametrize("case", QUIRKS)
@pytest.mark.parametrize("limit", ["mva", "current"])
@pytest.mark.slow
def test_each_quirk_means_what_it_means_in_matpower(case, limit):
    network, expected = load(SMALL / f"{case}.m"), QUIRKS[case][f"objective_{limit}"]
    assert_counts_and_sums(network.tables, QUIRKS[case])
    for format in [*EXACT, "polar", "pypower"]:
        assert solved(network, format, limit=limit).objective == pytest.approx(expected, rel=1e-5)
    for format in [*APPROX, "penalized-3"]:
        assert solved(network, format, limit=limit).objective == pytest.approx(expected, rel=0.05)
    assert solved(network, "soc", limit=limit).objective <= expected * (1 + 1e-6)
    assert solved(network, "refined", limit=limit).objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("case", slow_above(150, STOCK))
def test_every_stock_case_loads_with_matpowers_counts_and_sums(case):
    assert_counts_and_sums(meshbench.load_case(case).tables, STOCK[case])


@pytest.mark.parametrize("case", slow_above(35, [c for c in STOCK if len(STOCK[c]) > 7]))
def test_stock_cases_give_matpowers_objective(case):
    for limit in ("mva", "current"):
        if expected := STOCK[case].get(f"objective_{limit}"):
            objective = solved(load(case), limit=limit).objective
            assert objective == pytest.approx(BELOW_MATPOWER.get(case, expected), rel=1e-5)


def test_a_case_without_costs_minimises_generation():
    solution = solved("case4_dist")
    assert solution.objective == pytest.approx(solution.generators.p_mw.sum())
    assert np.isclose(solution.objective, STOCK["case4_dist"]["sum_pd_mw"], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "percents"),
    [("pglib_opf_case588_sdet", {7: -0.10}), ("case9241pegase", {7: -0.07, 3: -0.03})],
)
def test_negative_resistances_on_real_grids_against_the_prototype(case, percents):
    exact = solved(load(case), limit="ampacity")
    for number, percent in percents.items():
        solution = solved(load(case), f"approx-{number}", limit="ampacity")
        assert solution.solver == "clarabel"
        assert 100 * (solution.objective / exact.objective - 1) == pytest.approx(percent, abs=0.02)
