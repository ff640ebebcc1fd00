"""Costs that are right whatever the prices, and proofs that no verified solution refutes."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import CLAIMS, PLAIN, STOCK, cli, edited, load, read_csv, solved, with_cell

import meshbench
from meshbench.network.columns import Branch, Bus, Cost, Gen

RELAXATIONS = ["soc", "qc", "sdp"]
SHEDDERS = slice(6, None)  # the rows of shedding_units.m that shed load


@pytest.mark.parametrize("price", [1e4, 1e7])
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


def test_no_built_in_relaxation_is_called_false_for_idle_generators(tmp_path):
    case = CLAIMS / "shedding_units.m"
    done = cli("run", "--case", case, "--format", "exact-1,sdp", "--out", tmp_path)
    assert "no relaxation" not in done.stdout
    (best,) = read_csv(tmp_path / "tables/best_bound.csv")
    assert 0 <= float(best["Certified gap [%]"]) < 1e-3


@pytest.mark.parametrize("rating", [1e8, 1e9])
@pytest.mark.parametrize("limit", ["ampacity", "mva"])
@pytest.mark.parametrize("format", ["lpac", "lindistflow", "sdp"])
def test_a_huge_rating_is_as_good_as_none(format, limit, rating):
    networks = [with_cell(load("case9"), "branch", slice(None), 5, each) for each in (rating, 0)]
    huge, none = (solved(network, format, limit=limit) for network in networks)
    assert (huge.solver, huge.objective) == ("clarabel", pytest.approx(none.objective, rel=1e-6))


def test_infeasibility_is_called_proved_only_after_our_own_check():
    overloaded = with_cell(load("case30"), "branch", 33, Branch.RATE_A, 2)
    assert "passed our own check" in meshbench.solve(overloaded, "lpac").message
    # At this tolerance, Clarabel takes its first step for a certificate.
    hasty = {"tol_infeas_abs": 1e-30, "tol_infeas_rel": 1e9, "tol_ktratio": 1e9}
    solution = meshbench.solve(load("case30"), "lpac", solver_options=hasty)
    assert (solution.status, "proved" in solution.message) == ("solved", False)


def test_the_summary_does_not_lend_a_proof_to_ipopts_verdict(tmp_path):
    flags = "--load-scale", 1.3, "--format", "approx-3,polar", "--out", tmp_path
    lines = cli("run", "--case", "case30", *flags, expect=1).stdout.splitlines()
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
    assert "--limit" not in solved(load("case9"), certify=True).certificate
    assert "--limit" not in solved(load("case30"), limit="mva", certify=True).certificate
    bound_by_ratings = solved(load("case30"), certify=True).certificate
    assert "--limit mva" in bound_by_ratings
    assert "opf.flow_lim" in bound_by_ratings


def test_a_report_shows_no_bound_above_a_verified_cost(tmp_path):
    case = CLAIMS / "half_turn_loop.m"
    done = cli("run", "--case", case, "--format", "exact-1,polar,qc,sdp", "--out", tmp_path)
    assert "no relaxation" not in done.stdout
    assert "no gap for polar" in done.stdout
    assert all(float(run["lower_bound"] or 0) < 5317.33 for run in read_csv(tmp_path / "runs.csv"))
    assert "polar" not in {row["Format"] for row in read_csv(tmp_path / "tables/certified_gap.csv")}


@pytest.mark.parametrize("limits", [(-360, 360), (-30, 30)])
@pytest.mark.parametrize("format", ["exact-1", "polar", "rect", "qc", "dc", "pypower"])
def test_a_reference_angle_counts_modulo_360(format, limits):
    given = with_cell(load(CLAIMS / "second_reference.m"), "branch", slice(None), [11, 12], limits)
    expected = solved(with_cell(given, "bus", 1, Bus.VA, 5), format).objective
    assert solved(given, format).objective == pytest.approx(expected, rel=1e-7)
    if format == "exact-1":
        assert expected == pytest.approx(5296.811, abs=2e-3)


@pytest.mark.parametrize("most", [300, 99999, np.inf])
@pytest.mark.parametrize("higher", [(0, 1e-4), (2e-6, -2e-4)], ids=["cubic", "quartic"])
def test_sdp_is_tight_on_case9_with_a_convex_cost_of_any_degree(higher, most):
    network = with_cell(load(CLAIMS / "cubic_wide_limits.m"), "gen", slice(None), Gen.PMAX, most)
    costs = np.insert(network.tables.gencost, Cost.COST, higher[0], axis=1)
    costs[:, Cost.NCOST], costs[:, Cost.COST + 1] = 5, higher[1]
    exact, relaxed = (solved(edited(network, gencost=costs), each) for each in ("exact-1", "sdp"))
    assert relaxed.objective == pytest.approx(exact.objective, rel=1e-6)
    assert exact.objective * (1 - 1e-4) < relaxed.lower_bound < exact.objective


@pytest.mark.parametrize("shift", [30, 150, -30])
@pytest.mark.parametrize(
    ("format", "file"), [("lpac", "lpac_vector_group.m"), ("dc-loss", "dc_loss_shift_window.m")]
)
def test_a_transformers_shift_changes_nothing_on_a_radial_grid(format, file, shift):
    network = load(CLAIMS / file)
    columns = [Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]
    moved = with_cell(network, "branch", 1, columns, network.tables.branch[1, columns] + shift - 30)
    solution = solved(moved, format, limit="mva")
    assert solution.objective == pytest.approx(1255.57, rel=0.01)
    assert solution.branches.loss_mw.min() > -1e-6


def test_burnt_power_is_reported():
    solution = solved(CLAIMS / "dc_loss_negative_price.m", "dc-loss", limit="mva")
    branches, resistance = solution.branches, load(CLAIMS / "dc_loss_negative_price.m").branches.r
    burnt = (branches.loss_mw - resistance * branches.p_from_mw**2 / 100).sum()
    assert burnt == pytest.approx(104, abs=1)
    assert f"burn {burnt:.4g} MW" in solution.message
    paid_to_generate = with_cell(load("case9"), "gencost", slice(None), [4, 5], [0, -10])
    assert "burn" in solved(paid_to_generate, "lpac").message
    assert [solved(load("case9"), format).message for format in ("lpac", "dc-loss")] == ["", ""]


@pytest.mark.parametrize("limits", [(np.inf, -np.inf), (np.inf, 0), (0, -np.inf)])
@pytest.mark.parametrize("format", [*(f"exact-{n}" for n in (1, 4, 9, 11)), "polar", "iv"])
def test_two_generators_of_unlimited_reactive_range_share_a_bus(format, limits):
    network = with_cell(load(CLAIMS / "twin_unbounded_q.m"), "gen", 3, [Gen.QMAX, Gen.QMIN], limits)
    solution = solved(network, format)
    assert solution.objective == pytest.approx(378.2152, rel=1e-6)
    assert solution.retries == 0
    assert format == "iv" or abs(solution.generators.q_mvar).max() < 10


def test_penalized_prices_say_which_cost_they_price():
    assert "prices are those of the cost plus the penalty" in solved(PLAIN, "penalized-3").message
    assert solved(PLAIN, "penalized-3", penalty=0).message == ""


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


def awkward_grid(seed):
    """A ring of three to five buses with a chord, and everything that has broken a proof."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 6)
    numbers = np.arange(count) + 1
    bus = np.tile([0.0, 2, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[0, 1] = numbers, 3
    bus[:, 2:4] = random.uniform(0, 1, (count, 2)) * [80, 20]
    if random.random() < 0.2:
        bus[1, [Bus.BUS_TYPE, Bus.VA]] = 3, random.choice([5, 365, -358])

    ends = np.column_stack([np.append(numbers, 1), np.append(np.roll(numbers, -1), 3)])
    ends = ends[: random.integers(count - 1, count + 2)]
    branch = np.tile([0.0] * 8 + [1, 0, 1, -360, 360], (len(ends), 1))
    branch[:, :2], branch[:, 2:4] = ends, random.uniform([0.005, 0.05], [0.1, 0.6], (len(ends), 2))
    branch[:, Branch.RATE_A] = random.choice([0, 0, 60, 150, 1e8, 1e9], len(ends))
    shifted = random.integers(len(ends))
    branch[shifted, Branch.SHIFT] = shift = random.choice([0, 5, 30, -60, 90, 150, 180, -180])
    branch[shifted, 11:] = random.choice([20, 100, 720]) * np.array([-1, 1]) + shift

    gen = np.zeros((count + 2, 21))
    gen[:, 0], gen[:, 3:8] = np.append(numbers, [2, 3]), [900, -900, 1, 100, 1]
    gen[:, Gen.PMAX] = random.choice([40, 150, 400], len(gen))
    gen[:, Gen.PMIN] = gen[:, Gen.PMAX] * random.choice([0, 0, 0, 0, 0.8], len(gen))
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(gen), 1))
    gencost[:, 4] = random.choice([0, 0.02], len(gen))
    gencost[:, 5] = random.choice([-20, 10, 25, 40, 60, 1e4, 1e6], len(gen))
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return edited(load("case9"), **tables, branch_g=np.zeros(len(branch)))


def widest_angle(solution, network):
    """From the solution's own tables, so that the test does not rest on the code's figure."""
    angles, branch = solution.buses.set_index("id").va_deg, network.tables.branch
    across = angles[branch[:, 0]].to_numpy() - angles[branch[:, 1]].to_numpy() - branch[:, 9]
    return abs((across + 180) % 360 - 180).max()


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(n, marks=pytest.mark.slow) for n in range(30, 200))]
)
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
