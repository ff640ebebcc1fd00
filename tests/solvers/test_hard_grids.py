"""Grids whose optimum lies in a flat valley, where Ipopt's path depends most on its settings."""

from itertools import product

import pytest
from support import load, solved

pytestmark = pytest.mark.slow


# Under `mva`, formats 7 to 12 are the same problems as 1 to 6.
@pytest.mark.parametrize(
    ("number", "limit"), [*product(range(1, 13), ["ampacity"]), *product(range(1, 7), ["mva"])]
)
def test_every_exact_format_solves_case1888rte_in_200_iterations(number, limit):
    solution = solved(load("case1888rte"), f"exact-{number}", limit=limit)
    assert solution.retries == 0
    assert solution.iterations <= 200
