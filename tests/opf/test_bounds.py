"""Lower bounds and proofs of infeasibility, which no verified solution may refute."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward_grids import awkward_grid
from sampling import every, sampled
from support import (
    CLAIMS,
    PAPER_CASES,
    PLAIN,
    cli,
    edited,
    load,
    read_csv,
    solved,
    with_cell,
)

import meshbench
from meshbench.common.settings import LIMITS, Settings
from meshbench.formats.warm_starts import values_at
from meshbench.grid.columns import Branch, Bus, Cost, Gen
from meshbench.solvers.builders.from_pyomo import PyomoModel
from meshbench.solvers.driver import solve_model
from meshbench.solvers.problem.certificate import safe_bound

RELAXATIONS = ["soc", "qc", "sdp"]


@pytest.mark.parametrize("seed", every(7, range(25)))
def test_no_bound_is_above_a_verified_cost_however_early_the_solver_stops(seed):
    limit, iterations = LIMITS[seed % 3], 2 + seed * 7 // 6
    random, tables = np.random.default_rng(seed), load("pglib_opf_case14_ieee").tables
    bus, branch, costs = tables.bus.copy(), tables.branch.copy(), tables.gencost.copy()
    bus[:, 2:4] *= random.uniform(0.5, 1.1, (14, 2))
    branch[:, 2:4] *= random.uniform(0.5, 1.3, (20, 2))
    branch[:, Branch.RATE_A] *= random.choice([0, 0.7, 1], 20)
    branch[:, Branch.SHIFT] = random.choice([0, 0, 0, 2, -2], 20)
    branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = random.choice([20, 30, 360], (20, 2)) * [-1, 1]
    costs[:, Cost.COST] = random.uniform(0, 0.1, 5)
    network = edited(load("pglib_opf_case14_ieee"), bus=bus, branch=branch, gencost=costs)
    exact = solved(network, limit=limit).objective
    for format in RELAXATIONS:
        early = {"clarabel.max_iter": iterations}
        assert (
            meshbench.solve(network, format, limit=limit, solver_options=early).lower_bound <= exact
        )


def test_a_switch_without_resistance_does_not_loosen_the_bound():
    """Its impedance alone would allow a million times the current that its buses can take."""
    relaxed = solved(load("case141"), "soc")
    assert relaxed.lower_bound == pytest.approx(251.5464, rel=1e-5)  # MATPOWER's optimum


@pytest.mark.parametrize("seed", range(24))
def test_the_ranges_that_proofs_rest_on_hold_every_ac_solution(seed):
    """One thing at the end of a line takes all its power, so that its range is nearly reached."""
    random, tables = np.random.default_rng(seed), load("case9").tables
    bus, gen, branch = tables.bus[:2].copy(), tables.gen[:2].copy(), tables.branch[:1].copy()
    tap, backwards, taker = random.choice([0.5, 2]), seed % 2, seed // 2 % 4
    voltages = np.array([1, tap] if backwards else [1, 1 / tap])
    bus[:, [Bus.VMAX, Bus.VMIN]] = voltages[:, None] * [1.01, 0.99]
    branch[0, :6] = *([2, 1] if backwards else [1, 2]), 0, 1e-3, 0, 0
    branch[0, Branch.TAP], power = tap, random.uniform(10, 50)
    gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = [[-900, 900, -900, 900], [0, 0, 0, 0]]
    if taker == 0:
        bus[1, [Bus.PD, Bus.QD]] = power, -power
    elif taker == 1:
        bus[1, [Bus.GS, Bus.BS]] = power, power
    elif taker == 2:
        gen[1, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = -power, -power, power, power
    else:
        branch[0, Branch.BR_B] = power / 100
    changed = {"bus": bus, "gen": gen, "branch": branch, "gencost": tables.gencost[:2]}
    network = edited(load("case9"), **changed, branch_g=np.zeros(1))
    values = values_at(solved(network).point, network)
    ((_, most),) = meshbench.build_model(network, "soc").known_ranges["p"].values()
    assert 0.9 * most < np.hypot(values["p"], values["q"]).item() <= most


def test_a_bound_holds_for_any_duals_and_is_tight_for_the_right_ones():
    # The least of x + y on the unit disc is −√2.
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1])
    model.disc = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 1)
    model.cost = pyo.Objective(expr=model.x[0] + model.x[1])
    ((program, z, x),) = solve_model(PyomoModel(model), "clarabel", Settings()).proofs
    anywhere, random = (np.full(2, -np.inf), np.full(2, np.inf)), np.random.default_rng(0)
    assert safe_bound(program, z, x, anywhere) == pytest.approx(-(2**0.5), abs=1e-7)
    for size in np.repeat([1e-6, 1e-3, 1.0], 20):
        bound = safe_bound(program, z + random.normal(0, size, len(z)), x, anywhere)
        assert -(2**0.5) - 20 * size < bound <= -(2**0.5)


def test_a_run_that_stops_early_still_proves_a_bound():
    solution = meshbench.solve(
        "pglib_opf_case30_ieee", "sdp", limit="mva", solver_options={"max_iter": 8}
    )
    assert solution.status == "iteration_limit"
    assert 7000 < solution.lower_bound < 8208.51


def test_a_concave_cost_gives_no_bound_and_says_why():
    network = with_cell(load("case9"), "gencost", 0, Cost.COST, -0.01)
    for format in RELAXATIONS:
        solution = solved(network, format)
        assert math.isnan(solution.lower_bound)
        assert "a cost is not convex" in solution.message
    assert "not convex" in solved(network, certify=True).certificate


@pytest.mark.parametrize(
    ("case", "source", "gap"),
    [
        ("case9", "soc", 0),
        ("pglib_opf_case30_ieee", "sdp", 0),
        ("pglib_opf_case5_pjm", "sdp", 5.22),
    ],
)
def test_certify_goes_on_until_the_gap_is_closed(case, source, gap):
    solution = solved(load(case), limit="mva", certify=True)
    assert solution.certified_gap_pct == pytest.approx(gap, abs=0.01)
    assert f"{source} proves" in solution.certificate
    assert ("at most 5.3% below" if gap else "is the global optimum") in solution.certificate


def test_a_solution_that_is_not_ac_feasible_gets_a_bound_but_no_gap():
    solution = solved(load(PLAIN), "dc", certify=True)
    assert solution.lower_bound <= solved(load(PLAIN)).objective
    assert math.isnan(solution.certified_gap_pct)


def test_certify_from_the_command():
    done = cli("solve", "--case", "pglib_opf_case30_ieee", "--limit", "mva", "--certify", "--json")
    answer = json.loads(done.stdout)
    assert answer["lower_bound"] == pytest.approx(8208.51, abs=0.82)
    assert 0 <= answer["certified_gap_pct"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("case", PAPER_CASES)
def test_the_papers_cases_have_a_certified_gap(case):
    assert solved(load(case), certify=True).certified_gap_pct < 5


@pytest.mark.slow
def test_no_built_in_relaxation_is_called_false_for_idle_generators(tmp_path):
    case = CLAIMS / "shedding_units.m"
    done = cli("run", "--case", case, "--format", "exact-1,sdp", "--out", tmp_path)
    assert "no relaxation" not in done.stdout
    (best,) = read_csv(tmp_path / "tables/best_bound.csv")
    assert 0 <= float(best["Certified gap [%]"]) < 1e-3


def test_infeasibility_is_called_proved_only_after_our_own_check():
    overloaded = with_cell(load("case30"), "branch", 33, Branch.RATE_A, 2)
    assert "passed our own check" in meshbench.solve(overloaded, "lpac").message
    # At this tolerance, Clarabel takes its first step for a certificate.
    hasty = {"tol_infeas_abs": 1e-30, "tol_infeas_rel": 1e9, "tol_ktratio": 1e9}
    solution = meshbench.solve(load("case30"), "lpac", solver_options=hasty)
    assert (solution.status, "proved" in solution.message) == ("solved", False)


@pytest.mark.slow
def test_the_summary_does_not_lend_a_proof_to_ipopts_verdict(tmp_path):
    flags = "--load-scale", 1.3, "--format", "approx-3,polar", "--out", tmp_path
    lines = cli("run", "--case", "case30", *flags, "--verbose", expect=1).stdout.splitlines()
    (proved,), (local,) = ([line for line in lines if word in line] for word in ("proved", "local"))
    assert ("approx-3" in proved, "polar" in proved, "more" in proved) == (True, False, False)
    assert "polar" in local


def test_a_solution_beyond_a_quarter_turn_gets_no_gap():
    solution = solved(CLAIMS / "half_turn_loop.m", "polar", certify=True)
    assert solution.objective == pytest.approx(5317.33, abs=0.01)
    assert math.isnan(solution.certified_gap_pct)
    assert not solution.lower_bound > solution.objective
    assert "±90°" in solution.certificate
    assert "global optimum" not in solution.certificate


def test_a_certificate_says_what_it_covers():
    assert "within ±90°" in solved(load("case9"), certify=True).certificate


@pytest.mark.slow
def test_a_report_shows_no_bound_above_a_verified_cost(tmp_path):
    case = CLAIMS / "half_turn_loop.m"
    done = cli("run", "--case", case, "--format", "exact-1,polar,qc,sdp", "--out", tmp_path)
    assert "no relaxation" not in done.stdout
    assert "No gap is certified for polar" in done.stdout
    assert all(float(run["lower_bound"] or 0) < 5317.33 for run in read_csv(tmp_path / "runs.csv"))
    assert "polar" not in meshbench.load_results(tmp_path).table("certified_gap").index


def widest_angle(solution, network):
    """From the solution's own tables, so that the test does not rest on the code's figure."""
    angles, branch = solution.buses.set_index("id").va_deg, network.tables.branch
    across = angles[branch[:, 0]].to_numpy() - angles[branch[:, 1]].to_numpy() - branch[:, 9]
    return abs((across + 180) % 360 - 180).max()


@pytest.mark.parametrize("seed", sampled(range(200), range(16)))
def test_no_verified_solution_refutes_a_bound_or_a_proof(seed):
    network, limit = awkward_grid(seed), ["mva", "ampacity", "current"][seed % 3]
    runs = [meshbench.solve(network, each, limit=limit) for each in ("exact-1", "polar", "rect")]
    verified = [run for run in runs if run.status == "solved"]
    covered = [run for run in verified if widest_angle(run, network) <= 90]
    for format in RELAXATIONS:
        relaxed = meshbench.solve(network, format, limit=limit)
        for run in covered:
            assert not relaxed.lower_bound > run.objective
        if "proved" in relaxed.message:
            assert not (covered if "90°" in relaxed.message else verified)
    for format in ("lpac", "lindistflow", "approx-3"):
        if "proved" in meshbench.solve(network, format, limit=limit).message:
            assert meshbench.solve(network, f"{format}@ipopt", limit=limit).status != "solved"
    if runs[1].status == "solved":
        certified = meshbench.solve(network, "polar", limit=limit, certify=True)
        assert not certified.lower_bound > certified.objective
        assert runs[1] in covered or math.isnan(certified.certified_gap_pct)
    if runs[0].status != "solved" and verified:
        answer = meshbench.explain(network, limit=limit)
        assert not answer.proved
        assert not (covered and "proved" in answer.summary)


@pytest.mark.slow
def test_a_reports_proof_rounds_its_gap_up(tmp_path):
    """The gap is 5.22%, so 5.2% would claim more than is proved."""
    flags = "--format", "exact-1,sdp", "--limit", "mva", "--no-restore", "--out", tmp_path
    done = cli("run", "--case", "pglib_opf_case5_pjm", *flags)
    assert "is more than 5.3% lower" in " ".join(done.stdout.split())
