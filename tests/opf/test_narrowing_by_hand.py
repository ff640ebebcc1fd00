"""The limits that a relaxation proves on two buses, where P = vs·vr·sin θ / (tap·X)."""

import math
from dataclasses import replace

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line
from support import edited, load, solved

from meshbench.formats.selection import QUICKEST_RELAXATION
from meshbench.grid.columns import REFERENCE
from meshbench.grid.point import OperatingPoint
from meshbench.opf.narrowed import LOWER, UPPER, Limits, Relaxed, widest_angle_within
from meshbench.opf.tightening import Budget, Ending, Reached, Schedule, tighten

ANGLE = 2  # the position of the branch's limit, after those of the two buses


def two_buses(tap=1.0):
    """Bus 1 can send 80 MW or draw 50, over X = 0.5. Its voltage is 1.05, and the other's 0.95."""
    buses = [bus(1, PD=50, VMIN=1.05, VMAX=1.05), bus(2, PD=100, VMIN=0.95, VMAX=0.95)]
    return grid(buses, [gen(1, PMAX=130), gen(2)], [line(1, 2, BR_X=0.5, TAP=tap)], [10, 20])


def relaxed_on(network):
    return Relaxed(QUICKEST_RELAXATION, Limits.of(network), "mva", lambda: False)


def proved_limits(network, cost, position, known):
    relaxed = relaxed_on(network)
    program = relaxed.costing_at_most(cost, *relaxed.least_cost())
    return np.array([relaxed.furthest(program, position, at, known)[0] for at in (LOWER, UPPER)])


@pytest.mark.parametrize("tap", [0.8, 1.0, 1.25])
def test_an_angles_limits_allow_for_the_tap(tap):
    """A tap above 1 lowers the voltage behind it, so the same power needs a wider angle."""
    reached = np.arcsin(np.array([-0.5, 0.8]) * 0.5 * tap / (1.05 * 0.95))
    lower, upper = proved_limits(two_buses(tap), 4000, ANGLE, known=0.0)
    assert lower <= reached[0] < reached[1] <= upper
    assert [lower, upper] == pytest.approx(reached, abs=5e-3)


@pytest.mark.parametrize("tap", [0.8, 1.25])
def test_an_angles_limits_hold_from_any_known_angle(tap):
    reached = np.arcsin(np.array([-0.5, 0.8]) * 0.5 * tap / (1.05 * 0.95))
    for known in (-0.15, 0.3):
        lower, upper = proved_limits(two_buses(tap), 4000, ANGLE, known)
        assert -math.pi / 2 < lower <= reached[0] < reached[1] <= upper < math.pi / 2


def test_a_cost_limits_the_angle_on_the_side_where_power_costs_more():
    """Sending P MW costs 2500 − 10·P $/h. So 2300 needs 20 MW, and that itself is allowed."""
    lower, _ = proved_limits(two_buses(), 2300, ANGLE, known=0.25)
    assert 0.05 < lower <= math.asin(0.2 * 0.5 / (1.05 * 0.95))


@pytest.mark.parametrize("offset", [0, -5000])
def test_a_solution_at_exactly_the_cost_stays_feasible(offset):
    network = edited(
        two_buses(), gencost=np.array([[2, 0, 0, 2, 10, offset], [2, 0, 0, 2, 20, 0.0]])
    )
    relaxed, cost = relaxed_on(network), 1700 + offset
    bound, x = relaxed.least_cost()
    assert cost - 1e-5 * abs(cost) < bound < cost - 1e-7 * abs(cost)
    program = relaxed.costing_at_most(cost, cost - 1, x)
    start, end = program.cone_starts[-2:]
    head, *tail = (program.matrix @ x + program.offset)[start:end]
    assert head > np.linalg.norm(tail)


def test_a_voltage_is_narrowed_to_what_the_flow_leaves_of_it():
    """With no demand, V₁ − V₂ = X²·ℓ, and the 25 Mvar that bus 1 can give are X·ℓ."""
    network = grid(
        [bus(1, VMIN=1, VMAX=1), bus(2, VMIN=0.5, VMAX=1.2)],
        [gen(1, QMAX=25)],
        [line(1, 2, BR_X=0.4)],
    )
    relaxed = relaxed_on(network)
    program = relaxed.costing_at_most(100, *relaxed.least_cost())
    lower, upper = (relaxed.furthest(program, 1, side, 0.95)[0] for side in (LOWER, UPPER))
    assert lower <= 0.9 < 1 <= upper
    assert [lower, upper] == pytest.approx([0.9, 1], abs=5e-3)
    assert relaxed.furthest(program, 1, UPPER, 1.2)[0] == 1.2  # a known solution is always kept


def test_where_the_relaxation_is_exact_its_point_is_the_ac_optimum():
    lines = [line(1, 2, BR_R=0.05, BR_X=0.2, TAP=1.04, SHIFT=3), line(3, 2, BR_R=0.04)]
    network = grid([bus(1), bus(2, PD=20), bus(3, PD=30, QD=10)], [gen(1)], lines)
    relaxed, point = relaxed_on(network), solved(network, limit="mva").point
    _, x = relaxed.least_cost()
    assert relaxed.values_at(x) == pytest.approx(relaxed.limits.values_at(point), abs=1e-5)
    start = relaxed.exact_start(x)
    found = np.concatenate([start[name] for name in ("v", "theta", "pg")])
    assert found == pytest.approx(np.concatenate([point.vm, point.va, point.pg]), abs=1e-5)
    assert relaxed.looseness_at(x).max() < 1e-5


def test_looseness_is_the_power_that_a_branch_loses_for_no_cause():
    """Bus 1 must give 30 Mvar that nothing takes. At equal voltages, that needs q = X·ℓ/2."""
    buses = [bus(n, VMIN=1, VMAX=1) for n in (1, 2, 3)]
    gens = [gen(1, QMIN=30, QMAX=30), gen(2), gen(3, QMIN=0, QMAX=0)]
    lines = [line(1, 2, BR_X=0.4), line(1, 2, BR_X=0.4), line(2, 3)]
    relaxed = relaxed_on(grid(buses, gens, lines))
    found = relaxed.looseness_at(relaxed.least_cost()[1])
    assert found == pytest.approx([0.15, 0.15, 0, 0.15, 0, 0], abs=1e-5)


def test_a_rating_of_apparent_power_also_limits_the_current():
    """It pays to waste power. At 1 p.u., 50 MVA allow ℓ = 0.25, and so a loss of 2.5 MW."""
    buses = [bus(n, VMIN=1, VMAX=1) for n in (1, 2)]
    network = grid(buses, [gen(1), gen(2)], [line(1, 2, BR_R=0.1, RATE_A=50)], [-10, -10])
    assert relaxed_on(network).least_cost()[0] == pytest.approx(-25, rel=1e-5)


def test_a_bus_without_branches_takes_no_part():
    buses = [bus(1), bus(2, PD=100), bus(3, BUS_TYPE=REFERENCE, PD=20)]
    relaxed = relaxed_on(grid(buses, [gen(1), gen(3)], [line(1, 2)]))
    bound, x = relaxed.least_cost()
    assert (bound, relaxed.looseness_at(x)[2]) == (pytest.approx(1200, rel=1e-6), 0)


def test_a_sine_bounds_an_angle_only_below_its_mirror_image():
    assert widest_angle_within(0.45, 0.9, math.radians(149)) == pytest.approx(math.radians(30))
    assert widest_angle_within(0.45, 0.9, math.radians(151)) == math.inf
    assert widest_angle_within(0, 0.9, math.pi) == widest_angle_within(0.9, 0.9, 0.1) == math.inf


def shifted_limits():
    lines = [line(1, 2, SHIFT=10, ANGMIN=-20, ANGMAX=30), line(1, 2)]
    return Limits.of(grid([bus(1), bus(2, VMIN=0.5, VMAX=math.inf)], [gen(1)], lines))


def test_limits_are_of_squared_voltages_and_of_angles_without_their_shifts():
    limits = shifted_limits()
    assert limits.sides[:, :2].ravel() == pytest.approx([0.81, 0.25, 1.21, math.inf])
    assert np.degrees(limits.sides[:, 2:]).ravel() == pytest.approx([-30, -90, 20, 90])
    assert limits.widths == pytest.approx([0.4, math.pi, math.radians(50), math.pi])
    assert [limits.branch_at(position) for position in range(4)] == [None, None, 0, 1]
    case = limits.network()
    assert case.buses.v_min == pytest.approx([0.9, 0.5])
    assert np.degrees(case.branches.angle_max) == pytest.approx([30, 90])


@pytest.mark.parametrize(("angle", "across"), [(-25, 25), (335, 25), (-170, 170), (165, -165)])
def test_a_points_angles_are_within_half_a_turn(angle, across):
    limits = shifted_limits()
    vm, va = np.array([1.1, 0.7]), np.radians([0, angle])
    values = limits.values_at(OperatingPoint.of(limits.case, np.zeros(1), vm=vm, va=va))
    assert values == pytest.approx([1.21, 0.49, *np.radians([across - 10, across])])


def test_limits_only_narrow_and_keep_a_margin_for_the_checks_tolerance():
    limits, proved = shifted_limits(), np.array([[0.9, -math.inf, -9, 0], [1.5, 1.3, 9, math.inf]])
    expected = limits.sides.copy()
    expected[LOWER, 0], expected[UPPER, 1], expected[LOWER, 3] = 0.9 - 1e-6, 1.3 + 1e-6, -1e-6
    assert limits.narrowed_to(proved).sides == pytest.approx(expected, rel=1e-12)


def with_widths(*widths):
    return replace(shifted_limits(), sides=np.array([np.ones(len(widths)), 1 + np.array(widths)]))


def test_a_limit_without_width_or_looseness_is_never_tried():
    limits = with_widths(0, 1e-6, 1e-4, 1, 1)
    assert Schedule(5).next(limits, np.array([9, 9, 0.5, 0, 2]), 5) == [4, 2]


@pytest.mark.parametrize(("width", "left"), [(1.92, [1]), (1.88, [1, 0])])
def test_a_limit_is_tried_again_once_some_limit_has_moved_by_a_twentieth(width, left):
    schedule, after = Schedule(2), with_widths(width, 2)
    schedule.record([0], with_widths(2, 2), after)
    assert schedule.next(after, np.ones(2), 2) == left


@pytest.mark.parametrize(("looseness", "first"), [(3.9, 2), (4.1, 0)])
def test_a_limit_that_was_just_narrowed_waits_unless_it_is_far_looser(looseness, first):
    """Half of all limits have had their turn since, so it counts a quarter."""
    schedule, after = Schedule(4), with_widths(1, 1, 1, 1)
    schedule.record([0, 1], with_widths(2, 2, 1, 1), after)
    assert schedule.next(after, np.array([looseness, 1, 1, 0.5]), 1) == [first]


@pytest.mark.parametrize(("room", "is_tried"), [(0.09, False), (0.11, True)])
def test_a_side_is_tried_only_if_it_could_move_by_a_twentieth(room, is_tried):
    reached = Reached(with_widths(2), np.array([2.0]))
    for value in (1 + room, 3 - room, 2):
        reached.add(np.array([value]))
    assert [reached.leaves_room(0, side) for side in (LOWER, UPPER)] == [is_tried] * 2


def test_a_closed_gap_takes_one_solve_and_no_limit_moves():
    solution = solved(two_buses(), limit="mva")
    done = tighten(solution, QUICKEST_RELAXATION, 0.0, Budget(60))
    assert (done.ending, done.solves, done.best) == (Ending.CLOSED, 1, solution)
    assert 1699.99 < done.bound < 1700
    assert (done.limits.sides == Limits.of(solution.network).sides).all()
    assert 0 < done.seconds < 60


def test_a_bound_that_was_proved_before_is_kept_but_never_above_the_cost():
    solution = solved(load("pglib_opf_case3_lmbd"), limit="mva")
    for before in (solution.objective - 0.1, solution.objective + 0.001):
        done = tighten(solution, QUICKEST_RELAXATION, before, Budget(60))
        assert (done.ending, done.bound) == (Ending.CLOSED, min(before, solution.objective))


def test_each_side_that_is_narrowed_counts_as_a_solve():
    solution, states = solved(load("pglib_opf_case3_lmbd"), limit="mva"), []

    def stop_after_a_round(state):
        states.append(state)
        if len(states) == 3:
            raise KeyboardInterrupt

    done = tighten(solution, QUICKEST_RELAXATION, 0.0, Budget(60, progress=stop_after_a_round))
    moved = (done.limits.sides != states[0].limits.sides).sum()
    assert [each.solves for each in states[:2]] == [0, 1]
    assert 2 < moved <= done.solves - 2 <= done.limits.sides.size
