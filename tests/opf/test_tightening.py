"""Narrowed limits, which must keep every solution of no higher cost, and their bound."""

import itertools
import json
import math
import os
import signal
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from awkward_grids import awkward_grid
from sampling import sampled
from support import (
    PLAIN,
    QUIRKS,
    ROOT,
    SMALL,
    cli,
    edited,
    load,
    read_csv,
    solved,
    start_cli,
    with_cell,
)

import meshbench
from meshbench.common.settings import LIMITS, Settings
from meshbench.formats.parts.pairs import receiving_current, sending_current
from meshbench.formats.selection import RELAXATIONS
from meshbench.grid.columns import Branch, Bus
from meshbench.inputs.catalog import find_case, published_baseline
from meshbench.opf.narrowed import LOWER, UPPER, Limits, Relaxed, widest_angle_within
from meshbench.opf.run import solve_from
from meshbench.opf.tightening import Budget, Ending, Reached, Schedule, tighten

SDP = RELAXATIONS[-1]
WB5, CASE9MOD = (ROOT / "cases" / "local_optima" / name for name in ("wb5.m", "case9mod.m"))
# Bukhsh, Grothey, McKinnon and Trodden, 2013
LOCAL_OPTIMA = {WB5: [946.58, 1082.33], CASE9MOD: [3087.84, 3398.03, 4246.49, 4265.15]}


def from_a_random_start(network, random, limit="mva"):
    buses, generators = network.buses, network.generators
    start = {
        "v": random.uniform(buses.v_min, buses.v_max),
        "pg": random.uniform(generators.p_min, np.minimum(generators.p_max, 5)),
        "p": random.normal(0, 1, len(network.branches)),
        "theta": random.normal(0, 0.3, len(buses)),
    }
    return solve_from(start, network, Settings(limit))


@cache
def in_local_optimum(case, cost):
    random = np.random.default_rng(0)
    starts = (from_a_random_start(load(case), random) for _ in range(200))
    return next(
        run for run in starts if run.status == "solved" and abs(run.objective - cost) < 0.01
    )


def holds(limits, solution):
    """From the solution's own tables and the narrowed case, and so not by the code's own list."""
    network, buses = limits.network(), solution.buses
    vm, va, branches = buses.vm.to_numpy(), np.radians(buses.va_deg.to_numpy()), network.branches
    middle, half = (branches.angle_max + sign * branches.angle_min for sign in (1, -1))
    off_middle = np.angle(np.exp(1j * (va[branches.from_bus] - va[branches.to_bus] - middle / 2)))
    excess = [network.buses.v_min - vm, vm - network.buses.v_max, abs(off_middle) - half / 2]
    return np.concatenate(excess).max() <= 2e-7  # as Ipopt widens the case's own limits


def narrowed_once(relaxation, limits, solution, should_stop=lambda: False):
    """The bound within the limits, and all limits narrowed, with no search for a cheaper point."""
    relaxed = Relaxed(relaxation, limits, solution.limit, should_stop)
    bound, x = relaxed.least_cost()
    program = relaxed.costing_at_most(solution.objective, min(bound, solution.objective - 1), x)
    known = limits.values_at(solution.point)
    proved = [
        [relaxed.furthest(program, at, side, value)[0] for at, value in enumerate(known)]
        for side in (LOWER, UPPER)
    ]
    return bound, limits.narrowed_to(np.array(proved))


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        (WB5, LOCAL_OPTIMA[WB5][1]),
        *(
            pytest.param(CASE9MOD, cost, marks=pytest.mark.slow)
            for cost in LOCAL_OPTIMA[CASE9MOD][1:]
        ),
    ],
)
def test_from_a_worse_local_optimum_the_bound_stays_below_the_global_one(case, cost):
    worse, best = in_local_optimum(case, cost), in_local_optimum(case, LOCAL_OPTIMA[case][0])
    done = tighten(worse, SDP, 0.0, Budget(60))
    assert 0.85 * best.objective < done.bound < best.objective
    assert done.best.objective == pytest.approx(LOCAL_OPTIMA[case][0], abs=0.01)
    assert holds(done.limits, best)

    # It must also hold where the search does not find the better optimum.
    limits = Limits.of(worse.network)
    for _ in range(3):
        bound, limits = narrowed_once(SDP, limits, worse)
        assert bound < best.objective
        assert holds(limits, best)
        assert holds(limits, worse)
    assert limits.widths.sum() < 0.7 * Limits.of(worse.network).widths.sum()


def verified_solutions(network, limit, random):
    """Optima for other prices, which are feasible points of all kinds, with their true costs."""
    found = []
    for spread in (0, 0.05, 0.05, 0.3, 0.3, 1):
        costs = network.tables.gencost.copy()
        costs[:, 5] += spread * random.normal(0, 30, len(costs))
        run = meshbench.solve(edited(network, gencost=costs), limit=limit)
        if run.status == "solved":
            cost = network.cost(run.point.pg, run.point.qg)
            found.append(replace(run, network=network, objective=cost))
    return sorted(found, key=lambda run: run.objective)


def varied_grid(random):
    tables = load(random.choice(["pglib_opf_case5_pjm", "pglib_opf_case3_lmbd"]).item()).tables
    bus, branch = tables.bus.copy(), tables.branch.copy()
    bus[:, 2:4] *= random.uniform(0.6, 1, (len(bus), 2))
    bus[:, Bus.VMIN] = random.choice([0.8, 0.9, 0.95], len(bus))
    branch[:, 2:4] *= random.uniform(0.7, 1.2, (len(branch), 2))
    branch[0, [Branch.TAP, Branch.SHIFT]] = random.uniform([0.96, -2], [1.04, 2])
    branch[:, 11:13] *= random.choice([1, 12])
    branch = np.vstack([branch, branch[1, [1, 0, *range(2, branch.shape[1])]]])  # in parallel
    conductance = random.choice([0, 0.01], len(branch))
    return edited(load("case9"), bus=bus, gen=tables.gen, branch=branch, gencost=tables.gencost,
                  branch_g=conductance)  # fmt: skip


@pytest.mark.parametrize("seed", sampled(range(45), range(3)))
def test_no_narrowed_limit_excludes_a_verified_solution_of_no_higher_cost(seed):
    random, limit = np.random.default_rng(seed), ["mva", *LIMITS][seed % 4]
    network = varied_grid(random)
    solutions = verified_solutions(network, limit, random)
    assert len(solutions) >= 4
    kept = solutions[: random.integers(2, len(solutions)) + 1]
    relaxation, limits = RELAXATIONS[seed % 3], Limits.of(network)
    # In the first round, solves are cut short at random.
    for should_stop in (lambda: random.random() < 0.15, lambda: False, lambda: False):
        bound, limits = narrowed_once(relaxation, limits, kept[-1], should_stop)
        assert bound <= kept[0].objective
        assert all(holds(limits, each) for each in kept)
    assert limits.widths.sum() < 0.9 * Limits.of(network).widths.sum()  # or it would show nothing


@pytest.mark.slow
def test_on_awkward_grids_no_verified_solution_refutes_a_tightened_bound():
    tightened = 0
    for seed in range(100):
        network, limit = awkward_grid(seed), LIMITS[seed % 3]
        solution = meshbench.solve(network, limit=limit, tighten=1)
        assert "contradicted" not in solution.certificate, seed
        if "Tightening" in solution.certificate:
            tightened += 1
            random = np.random.default_rng(seed)
            for run in (from_a_random_start(network, random, limit) for _ in range(4)):
                assert run.status != "solved" or solution.lower_bound <= run.objective, seed
    assert tightened


def test_the_terminal_currents_are_those_of_ohms_law():
    vs, vr, z, y = 1.04 * np.exp(0.2j), 0.97, 0.03 + 0.1j, 0.02 + 0.15j
    series = (vs - vr) / z
    sent, lost = vs * series.conjugate(), z * abs(series) ** 2
    branch = SimpleNamespace(
        p=sent.real, q=sent.imag, po=lost.real, qo=lost.imag, Vs=abs(vs) ** 2, Vr=vr**2,
        R=z.real, X=z.imag, Z=abs(z), G=y.real, B=y.imag,
    )  # fmt: skip
    assert sending_current(branch) == pytest.approx(abs(series + y * vs) ** 2)
    assert receiving_current(branch) == pytest.approx(abs(series - y * vr) ** 2)


def test_an_angles_limit_from_that_of_its_sine():
    assert widest_angle_within(0.45, 0.9, so_far=1) == pytest.approx(math.radians(30))
    assert widest_angle_within(-0.1, 0.9, so_far=1) == 0
    assert widest_angle_within(0.45, 0.9, so_far=math.radians(155)) == math.inf
    for most, least_product in [(0.95, 0.9), (0, 0), (math.inf, 0.9), (math.nan, 0.9)]:
        assert widest_angle_within(most, least_product, so_far=1) == math.inf


def test_the_loosest_limits_come_first_until_none_moves():
    limits = Limits.of(load(PLAIN))
    looseness, schedule = np.zeros(len(limits.widths)), Schedule(len(limits.widths))
    looseness[:3] = 1, 3, 2
    assert schedule.next(limits, looseness, 2) == [1, 2]
    schedule.record([1, 2], limits, limits)
    assert schedule.next(limits, looseness, 2) == [0]
    schedule.record([0], limits, limits)
    assert schedule.next(limits, looseness, 2) == []
    schedule.record([0], limits, replace(limits, sides=limits.sides / 2))
    assert schedule.next(limits, looseness, 2) == [1, 2]


def test_a_limit_that_an_earlier_point_has_reached_is_skipped():
    limits = Limits.of(load(PLAIN))
    reached = Reached(limits, limits.sides.mean(axis=0))
    reached.add(limits.sides[UPPER])
    assert reached.leaves_room(0, LOWER)
    assert not reached.leaves_room(0, UPPER)


@pytest.mark.parametrize(
    ("case", "cost", "jobs"),  # PGLib's own costs
    [
        ("3_lmbd__api", 1.1242e4, 1),
        ("5_pjm", 1.7552e4, 2),
        pytest.param("14_ieee__sad", 2.7768e3, 2, marks=pytest.mark.slow),
    ],
)
def test_it_closes_gaps_that_certifying_leaves_open(case, cost, jobs):
    network = load(f"pglib_opf_case{case}")
    assert solved(network, limit="mva", certify=True).certified_gap_pct > 0.05
    solution = solved(network, limit="mva", tighten=60, jobs=jobs)
    assert solution.lower_bound == pytest.approx(cost, rel=1.5e-4)
    assert 0 < solution.certified_gap_pct <= 0.01
    assert solution.certificate.startswith("This is the global optimum")
    assert solution.cheaper is None


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(name for name in QUIRKS if "objective_mva" in QUIRKS[name]))
def test_every_quirk_of_a_case_can_be_narrowed(name):
    """Most have no gap, so the cost is held 1% higher."""
    solution = solved(SMALL / f"{name}.m", limit="mva")
    costlier = replace(solution, objective=solution.objective + 0.01 * abs(solution.objective))
    limits = before = Limits.of(solution.network)
    for _ in range(2):
        bound, limits = narrowed_once(SDP, limits, costlier)
        assert bound <= solution.objective
        assert holds(limits, solution)
    assert limits.widths.sum() < 0.5 * before.widths.sum()


@pytest.mark.parametrize(
    ("column", "value"), [(Bus.VMAX, math.inf), (Bus.VMIN, 0), (Bus.VMIN, 1.1)]
)
@pytest.mark.slow
def test_voltages_without_a_limit_or_without_room(column, value):
    network = with_cell(load("pglib_opf_case5_pjm"), "bus", 2, column, value)
    before, after = (solved(network, limit="mva", certify=True, tighten=each) for each in (None, 2))
    assert before.lower_bound < after.lower_bound <= after.objective


def test_it_stops_when_it_stalls_and_when_its_time_is_up():
    stalled = solved(CASE9MOD, limit="mva", tighten=600)
    assert "the limits had stopped moving" in stalled.certificate
    assert "It may well be the optimum" in stalled.certificate
    hurried = solved(CASE9MOD, limit="mva", tighten=1e-4)
    assert "its time was up" in hurried.certificate
    assert hurried.lower_bound >= solved(CASE9MOD, limit="mva", certify=True).lower_bound


def test_nothing_is_narrowed_for_a_closed_gap_or_an_inexact_solution():
    assert solved("case9", tighten=60).certificate == solved("case9", certify=True).certificate
    inexact = solved("pglib_opf_case5_pjm", "dc", tighten=60)
    assert "needs an AC-feasible solution" in inexact.certificate
    assert math.isnan(inexact.certified_gap_pct)


def test_a_bound_above_the_solutions_cost_is_left_out():
    solution = solved("pglib_opf_case5_pjm", limit="mva")
    done = tighten(replace(solution, objective=1.7e4), SDP, 1.6e4, Budget(60))
    assert (done.ending, done.bound) == (Ending.CONTRADICTED, 1.6e4)


def test_an_interruption_keeps_the_bound_so_far():
    rounds, seen = itertools.count(), []

    def interrupt(state):
        seen.append(state.bound)
        if next(rounds) == 2:
            raise KeyboardInterrupt

    solution = solved("pglib_opf_case3_lmbd__api", limit="mva")
    done = tighten(solution, SDP, 0.0, Budget(60, 2, interrupt))
    assert done.ending == Ending.INTERRUPTED
    assert seen[1] < seen[2] == done.bound < solution.objective


def test_the_command_offers_a_cheaper_solution(tmp_path):
    path = tmp_path / "cheaper.m"
    done = cli(
        "solve", "--case", WB5, "--limit", "mva", "--tighten", 60, "--json", "--save-cheaper", path
    )
    answer = json.loads(done.stdout)
    assert "gap 13%" in done.stderr
    assert [answer["cheaper"]["objective"], answer["objective"]] == pytest.approx(
        LOCAL_OPTIMA[WB5], abs=0.01
    )
    assert answer["certified_gap_pct"] == pytest.approx(12.55, abs=0.01)
    assert "A better solution exists" in answer["certificate"]
    assert "may well be" not in answer["certificate"]
    assert answer["cheaper"]["certificate"].startswith("This is the global optimum")
    assert "946.58" in cli("check", path).stdout


@pytest.mark.slow
def test_ctrl_c_gives_the_bound_so_far():
    command = start_cli(
        "solve", "--case", "pglib_opf_case118_ieee__api", "--limit", "mva", "--tighten", 3600,
        "--jobs", 2, "--json", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    next(line for line in command.stderr if "solves" in line and ", 0 solves" not in line)
    os.killpg(command.pid, signal.SIGINT)
    out, errors = command.communicate(timeout=120)
    assert command.returncode == 130, errors
    answer = json.loads(out)
    assert "it was interrupted" in answer["certificate"]
    assert 0 < answer["certified_gap_pct"] < 10  # certifying alone leaves 10.28


@pytest.mark.parametrize(
    "options",
    [{"tighten": each} for each in (0, -1, math.nan, math.inf, True)]
    + [{"tighten": 1, "jobs": 0}, {"tighten": 1, "jobs": 1.5}, {"jobs": 2}],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(meshbench.InputError, match=r"tighten|jobs"):
        meshbench.solve("case9", **options)


def test_the_published_table_holds_against_pglibs_costs():
    rows = read_csv(ROOT / "results" / "certified_gaps.csv")
    published = read_csv(ROOT / "cases" / "reference" / "published_gaps.csv")
    assert [row["case"] for row in rows] == [row["case"] for row in published]
    for row in rows:
        cost, bound, gap = (float(row[key]) for key in ("best_cost", "lower_bound", "gap_pct"))
        assert cost == pytest.approx(
            published_baseline(find_case(row["case"]))["published_ac"], rel=1e-4
        )
        assert gap == pytest.approx(100 * (1 - bound / cost), abs=3e-3)
        assert 0 <= gap <= float(row["gap_pct_before"])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["24_ieee_rts__sad", "30_as__api", "57_ieee__api", "118_ieee"])
def test_a_slice_of_the_published_table_closes_again(case):
    name = f"pglib_opf_case{case}"
    rows = {row["case"]: row for row in read_csv(ROOT / "results" / "certified_gaps.csv")}
    solution = solved(name, limit="mva", tighten=600)
    assert solution.certified_gap_pct <= 0.01
    assert solution.lower_bound == pytest.approx(float(rows[name]["lower_bound"]), rel=1e-4)
