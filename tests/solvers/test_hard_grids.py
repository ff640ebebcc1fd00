"""Grids whose optimum lies in a flat valley, where Ipopt's path depends most on its settings."""

import pytest
from support import load, solved

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("limit", ["ampacity", "mva"])
@pytest.mark.parametrize("number", range(1, 13))
def test_every_exact_format_solves_case1888rte_in_200_iterations(number, limit):
    solution = solved(load("case1888rte"), f"exact-{number}", limit=limit)
    assert solution.retries == 0
    assert solution.iterations <= 200
