"""Steep costs, huge ratings and missing limits change no result."""

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward_grids import awkward_grid
from sampling import sampled
from support import CLAIMS, PLAIN, STOCK, edited, load, solved, with_cell

import meshbench
from meshbench.grid.columns import Branch, Gen

SHEDDERS = slice(6, None)  # the rows of shedding_units.m that shed load


@pytest.mark.parametrize("price", sampled([1e4, 1e7], [1e7]))
@pytest.mark.parametrize(
    "format", ["exact-1", "exact-12", "polar", "iv", "refined", "approx-3", "soc", "exact-1@pounce"]
)
def test_idle_generators_that_shed_load_change_no_cost(format, price):
    network = with_cell(load(CLAIMS / "shedding_units.m"), "gencost", SHEDDERS, 5, price)
    solution, without = (solved(each, format, limit="mva") for each in (network, load("case30")))
    assert solution.objective == pytest.approx(without.objective, rel=3e-6)
    assert abs(solution.generators.p_mw[SHEDDERS]).max() < 1e-9
    if format == "exact-1":
        assert solution.objective == pytest.approx(STOCK["case30"]["objective_mva"], rel=1e-6)
        assert solution.buses.price.tolist() == pytest.approx(without.buses.price, rel=1e-3)
        assert solution.generators.p_min_price[6] == pytest.approx(price - 3.69, abs=0.05)


def test_a_little_shedding_against_the_cost_by_hand():
    # Without losses or ratings, 0.01 MW more than the six generators have must be shed.
    network = load(CLAIMS / "shedding_units.m")
    branch, gen = network.tables.branch.copy(), network.tables.gen.copy()
    branch[:, [Branch.BR_R, Branch.RATE_A]] = 0
    gen[:6, Gen.PMAX] = each = (189.2 - 0.01) / 6
    expected = 100 + sum(np.polyval(row[4:], each) for row in network.tables.gencost[:6])
    solution = solved(edited(network, branch=branch, gen=gen))
    assert solution.objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("rating", [1e8, 1e9])
@pytest.mark.parametrize("limit", ["ampacity", "mva"])
@pytest.mark.parametrize("format", ["lpac", "lindistflow", "sdp", "elastic"])
def test_a_huge_rating_is_as_good_as_none(format, limit, rating):
    networks = [with_cell(load("case9"), "branch", slice(None), 5, each) for each in (rating, 0)]
    huge, none = (solved(network, format, limit=limit) for network in networks)
    assert (huge.solver, huge.objective) == ("clarabel", pytest.approx(none.objective, rel=1e-6))


@pytest.mark.parametrize("limits", [(np.inf, -np.inf), (np.inf, 0), (0, -np.inf)])
@pytest.mark.parametrize("format", [*(f"exact-{n}" for n in (1, 4, 9, 11)), "polar", "iv"])
def test_two_generators_of_unlimited_reactive_range_share_a_bus(format, limits):
    network = with_cell(load(CLAIMS / "twin_unbounded_q.m"), "gen", 3, [Gen.QMAX, Gen.QMIN], limits)
    solution = solved(network, format)
    assert solution.objective == pytest.approx(378.2152, rel=1e-6)
    assert solution.retries == 0
    assert format == "iv" or abs(solution.generators.q_mvar).max() < 10


@pytest.mark.parametrize("format", ["approx-3", "exact-1"])
def test_a_model_whose_variables_are_all_fixed(format):
    model = meshbench.build_model(load(PLAIN), format)
    cost = solved(model).objective
    for variable in model.component_data_objects(pyo.Var):
        variable.fix()
    assert solved(model).objective == pytest.approx(cost)
    model.pg[1].fix(0.1)
    assert meshbench.solve(model).status == "infeasible"


def test_the_size_counts_the_rows_that_the_solver_got():
    # case14 has no ratings and no angle limits: two balances a bus, and four rows a branch,
    # but for the five without resistance, which need no row for their active loss.
    assert solved(load("case14"), "exact-4").constraints == 2 * 14 + 4 * 20 - 5


@pytest.mark.parametrize("seed", sampled([152, 196, 230], [152]))
def test_power_that_is_worth_nothing_beside_an_expensive_generator(seed):
    """Open gaps make the price 0, so that every idle generator counts as expensive."""
    for format in ("approx-3", "elastic", "soc"):
        ours, ipopts = (
            solved(awkward_grid(seed), format, limit="mva", solver=solver)
            for solver in ("clarabel", "ipopt")
        )
        assert ours.objective == pytest.approx(ipopts.objective, rel=1e-4)
