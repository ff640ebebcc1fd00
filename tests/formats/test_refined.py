"""`refined` reaches the exact cost with convex solves."""

import pytest
from sampling import pglib, sampled
from support import PAPER_CASES, STOCK, load, solved

from meshbench.inputs.catalog import find_case, published_baseline


@pytest.mark.parametrize("case", sampled(PAPER_CASES, ["case30", "case57", "case89pegase"]))
def test_refined_reaches_the_exact_cost_on_clarabel_alone(case):
    solution = solved(load(case), "refined")
    assert solution.solver == "clarabel"
    assert solution.mismatch_mva < 0.001
    assert solution.violation <= 1e-5
    assert solution.objective == pytest.approx(STOCK[case]["objective_mva"], rel=1e-3)


@pytest.mark.parametrize("case", pglib(800, "197_snem__sad", "5_pjm", "30_ieee__api"))
def test_refined_on_pglib(case):
    expected = published_baseline(find_case(case))["published_ac"]
    assert solved(load(case), "refined", limit="mva").objective == pytest.approx(expected, rel=2e-4)


def test_refined_recovers_where_the_approximate_format_is_infeasible():
    case = "pglib_opf_case14_ieee__sad"
    expected = published_baseline(find_case(case))["published_ac"]
    assert solved(case, "refined", limit="mva").objective == pytest.approx(expected, rel=1e-3)
