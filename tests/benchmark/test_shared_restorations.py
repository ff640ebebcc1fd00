"""Which dispatches may share one restoration."""

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line

from meshbench.grid.point import OperatingPoint
from meshbench.opf.restoration import HOPELESS, Prospect, Restoration, Restorations

DISPATCH = np.array([0.6, 0.4])
RESTORED = Restoration("solved", cost=1234.0, pg=np.array([0.62, 0.41]), shift_pct=3.0)
ROUND = ("first",)


def two_buses(prices=(10, 10)):
    return grid([bus(1), bus(2, PD=100)], [gen(1), gen(2)], [line(1, 2)], prices)


def knowing(network, restoration=RESTORED, dispatch=DISPATCH):
    rounds = Restorations()
    rounds.of(ROUND, Prospect.OPEN).add(OperatingPoint.of(network, dispatch), restoration)

    def find(other, key=ROUND):
        return rounds.of(key, Prospect.OPEN).find(network, OperatingPoint.of(network, other))

    return find


@pytest.mark.parametrize("moved", [1e-5, 1e-3])
def test_a_dispatch_that_differs_by_more_than_rounding_is_restored_anew(moved):
    network = two_buses()  # at equal prices, so that the cost is the same
    known, direction = knowing(network), np.array([1, -1])
    assert known(DISPATCH + 1e-9 * direction).cost == 1234
    assert known(DISPATCH + moved * direction) is None


def test_so_is_one_that_differs_by_rounding_at_a_very_expensive_generator():
    network, idle = two_buses(prices=(10, 1e5)), np.array([1.0, 0.0])
    known = knowing(network, dispatch=idle)
    assert known(np.array([1 + 1e-8, 0])).cost == 1234
    assert known(np.array([1, 1e-8])) is None  # 0.1 $/h of 1,000


def test_a_restoration_is_shared_within_one_round():
    known = knowing(two_buses())
    assert known(DISPATCH).shift_pct == pytest.approx(3)
    assert known(DISPATCH, ("second",)) is None


def test_a_case_without_a_solution_is_not_tried_again_with_another_dispatch():
    network, other = two_buses(), np.array([0.1, 0.9])
    assert knowing(network, HOPELESS)(other) is HOPELESS
    assert knowing(network, Restoration("infeasible"))(other) is None


def test_only_recent_rounds_are_remembered():
    rounds = Restorations()
    for number in range(40):
        rounds.of((number,), Prospect.HOPELESS)
    kept = [rounds.of((number,), Prospect.OPEN).prospect for number in (39, 32, 0)]
    assert kept == [Prospect.HOPELESS, Prospect.HOPELESS, Prospect.OPEN]
