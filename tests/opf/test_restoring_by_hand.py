"""Restored dispatches on very small grids, and the shift that they report."""

import math

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line

from meshbench.grid.point import OperatingPoint
from meshbench.opf.restoration import NOT_TRIED, Prospect, Restoration, total_demand
from meshbench.opf.restore import restore


def nearest(network, dispatch, **options):
    return restore(network, OperatingPoint.of(network, np.array(dispatch)), "mva", **options)


def test_a_point_that_the_solver_accepts_must_still_pass_the_ac_check():
    """Across X = 1e-14, the last digit of an angle is worth far more than the check allows."""

    def restored(reactance):
        buses = [bus(1), bus(2, PD=37), bus(3, PD=83, QD=21)]
        lines = [line(1, 2, BR_R=0.01), line(2, 3, BR_X=reactance)]
        return nearest(grid(buses, [gen(1), gen(2)], lines), [0.7, 0.5])

    assert restored(1e-4).status == "solved"
    found = restored(1e-14)
    assert found.status == "inaccurate"
    assert "the AC check failed" in found.message
    assert found.pg is None
    assert math.isnan(found.cost)


def without_losses(*demands, gens=None, **tables):
    buses = [bus(number, PD=mw) for number, mw in enumerate(demands, start=1)]
    return grid(buses, gens or [gen(1), gen(2)], [line(1, 2)], **tables)


def test_the_nearest_dispatch_ignores_prices_and_keeps_to_limits():
    """Of the 30 MW that are missing, the third generator can give only 4."""
    network = without_losses(0, 120, gens=[gen(1), gen(2), gen(2, PMAX=24)], prices=[10, 9000, 20])
    found = nearest(network, [0.4, 0.3, 0.2], seconds=60)
    assert found.pg == pytest.approx([0.53, 0.43, 0.24], abs=1e-6)
    assert [found.cost, found.shift_pct] == pytest.approx([530 + 387_000 + 480, 25], rel=1e-6)
    assert found.seconds > 0


@pytest.mark.parametrize("price", [1, 1e4])
def test_of_equally_near_points_the_one_with_the_cheapest_reactive_power_is_taken(price):
    gens = [gen(1, QMIN=0), gen(1, QMIN=0)]
    costs = np.array([[2, 0, 0, 2, each, 0] for each in (10, 10, price, 3 * price)], float)
    buses = [bus(1, PD=100, QD=40), bus(2)]
    found = nearest(grid(buses, gens, [line(1, 2)], gencost=costs), [0.7, 0.3])
    assert found.pg == pytest.approx([0.7, 0.3], abs=1e-6)
    assert found.cost == pytest.approx(1000 + 40 * price, rel=1e-4)


def test_a_case_that_is_proved_to_have_no_solution_is_hopeless():
    found = nearest(without_losses(0, 500), [2.0, 2.0])
    assert (found.status, found.prospect, found.pg) == ("infeasible", Prospect.HOPELESS, None)


@pytest.mark.parametrize(
    ("demands", "dispatch", "total"),
    [
        ((30, 90), (1.2, 0), 1.2),
        ((30, 90), (1.5, -0.3), 1.5),  # with a dispatchable load
        ((-40, 90), (0.5, 0), 0.5),
        ((-45, 90), (0.45, 0), 0.9),  # half of it is cancelled
        ((-80, 90), (0.3, -0.2), 1.1),
        ((0, -20), (0.1, 0.2), 0.3),
        ((0, 0), (0, 0), 1),
    ],
)
def test_a_shift_is_a_share_of_the_demand_or_of_what_stands_in_for_it(demands, dispatch, total):
    assert total_demand(without_losses(*demands), np.array(dispatch)) == pytest.approx(total)


def test_the_shift_adds_up_moves_in_both_directions():
    network, dispatch = without_losses(50, 150), np.array([1.2, 0.7])
    found = Restoration("solved", "", 7.0, np.array([1.1, 0.9])).measured_from(network, dispatch)
    assert (found.columns(1.0)["restored_cost"], found.shift_pct) == (7, pytest.approx(15))
    assert math.isnan(NOT_TRIED.measured_from(network, dispatch).shift_pct)
    assert Restoration.of_verified(7.0).shift_pct == 0
