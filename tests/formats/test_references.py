"""MATPOWER and PYPOWER as rows, and our prices beside theirs."""

from itertools import product

import pytest
from support import STOCK, load, needs, solved


@needs("octave-cli")
@pytest.mark.parametrize(
    ("case", "limit"),
    [
        pytest.param(*pair, marks=[] if pair == ("case30", "current") else [pytest.mark.slow])
        for pair in product(["case30", "case89pegase", "case9Q"], ["mva", "current"])
    ],
)
def test_matpower_gives_its_own_reference_values(case, limit):
    solution = solved(load(case), "matpower", limit=limit)
    assert solution.objective == pytest.approx(STOCK[case][f"objective_{limit}"], rel=1e-6)


@pytest.mark.parametrize(
    "case",
    ["case5", *(pytest.param(each, marks=pytest.mark.slow) for each in ("case30", "case118"))],
)
def test_prices_of_both_solvers_agree_with_pypower(case):
    theirs = solved(load(case), "pypower", limit="mva").buses.price.to_numpy()
    for format, tolerance in (
        ("exact-1", 1e-3),
        ("exact-12", 1e-3),
        ("polar", 1e-3),
        ("refined", 2e-2),
    ):
        ours = solved(load(case), format, limit="mva").buses.price.to_numpy()
        assert ours == pytest.approx(theirs, rel=tolerance)
    on_clarabel, on_ipopt = (
        solved(load(case), "approx-3", solver=solver).buses.price.to_numpy()
        for solver in ("clarabel", "ipopt")
    )
    assert on_clarabel == pytest.approx(on_ipopt, rel=1e-3)
