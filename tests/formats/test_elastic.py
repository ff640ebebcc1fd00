"""`elastic` cuts off no AC solution, and is as accurate as the paper's format."""

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward_grids import awkward_grid
from made_up_grids import bus, gen, grid, line
from sampling import pglib_names, sampled
from support import QUIRKS, SMALL, cli, edited, load, on_base, read_csv, solved

import meshbench
from meshbench.common.settings import LIMITS, Settings
from meshbench.formats.others import elastic
from meshbench.formats.warm_starts import start_at, values_at
from meshbench.grid.columns import Branch
from meshbench.inputs.catalog import find_case, package_folder, published_baseline
from meshbench.solvers.builders.by_row import build_by_row


def degenerate_grid(seed):
    """With taps, charging, tight limits, and resistances and reactances of 0 and below."""
    random, network = np.random.default_rng([seed, 1]), awkward_grid(seed)
    branch = network.tables.branch.copy()
    factors = [[1, 1], [1, 1], [0, 1], [1, 0], [-0.2, 1], [1, -0.2], [-0.2, 0], [-0.2, 1e-8]]
    branch[:, 2:4] *= random.choice(factors, len(branch))
    branch[:, Branch.BR_B] = random.choice([0, 0.3], len(branch))
    branch[:, Branch.TAP] = random.choice([1, 0.93, 1.08], len(branch))
    branch[:, Branch.RATE_A] = random.choice([0, 25, 60, 1e9], len(branch))
    branch[:, Branch.SHIFT] = shift = random.choice([0, 0, 0, 3, -5], len(branch))
    branch[:, 11:] = shift[:, None] + random.choice([[-360, 360], [-3, 8], [-20, 2]], len(branch))
    return edited(network, branch=branch, branch_g=random.choice([0, 0.02], len(branch)))


def hard_rows_broken_by(solution):
    model = elastic.build(solution.network, Settings(solution.limit))
    values = values_at(solution.point, solution.network)
    start_at(model, values | {"V": solution.point.vm**2})
    broken = [
        name
        for name, each in model.variables.items()
        if name in values and not np.allclose(each.value, values[name], atol=1e-5)
    ]
    model = build_by_row(model)
    model.eq_1k_tangent.deactivate()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        broken += [row.name] if row.slack() < -1e-4 else []
    for each in model.component_data_objects(pyo.Var):
        is_below = each.has_lb() and each.value < each.lb - 1e-5
        broken += [each.name] if is_below or (each.has_ub() and each.value > each.ub + 1e-5) else []
    return broken


@pytest.mark.parametrize("make", [awkward_grid, degenerate_grid])
@pytest.mark.parametrize("seeds", sampled([range(30), range(30, 300)], slice(1)))
def test_every_ac_solution_satisfies_the_hard_rows(make, seeds):
    tried = 0
    for seed in seeds:
        network, limit = make(seed), LIMITS[seed % 3]
        exact = meshbench.solve(network, "exact-1", limit=limit)
        if exact.status == "solved":
            assert hard_rows_broken_by(exact) == [], seed
            assert meshbench.solve(network, "elastic", limit=limit).status == "solved", seed
            tried += 1
    assert tried >= len(seeds) / 3


@pytest.mark.parametrize("objective", sampled(["cost", "losses"], ["cost"]))
def test_it_takes_all_that_a_case_can_hold(objective):
    dc_lines = package_folder("matpower") / "lib/t/t_case9_dcline.m"
    for place, case in enumerate(
        [*(SMALL / f"{each}.m" for each in QUIRKS), "case30pwl", dc_lines]
    ):
        network, limit = meshbench.load_case(case, dc_lines=True), LIMITS[place % 3]
        exact, ours = (
            solved(network, format, limit=limit, objective=objective)
            for format in ("exact-1", "elastic")
        )
        assert hard_rows_broken_by(exact) == [], case
        share = 0.01 if objective == "cost" else 0.1
        assert ours.objective == pytest.approx(exact.objective, rel=share), case
        assert ours.solver == solved(network, "soc", limit=limit, objective=objective).solver
        assert not ours.by_row


def cost_errors(cases):
    found = [solved(load(case), "elastic", limit="mva").objective for case in cases]
    expected = [published_baseline(find_case(case))["published_ac"] for case in cases]
    return 100 * abs(np.array(found) / expected - 1)


def test_its_mean_cost_error_on_pglib_up_to_300_buses():
    errors = cost_errors(pglib_names(300))
    assert len(errors) == 54
    assert errors.mean() <= 0.57


@pytest.mark.slow
def test_it_solves_the_larger_cases_too():
    small, all_cases = (set(pglib_names(most)) for most in (300, 3000))
    errors = cost_errors(sorted(all_cases - small))
    assert len(errors) == 57
    assert errors.mean() <= 0.57


def test_it_solves_a_case_that_approx_3_misses():
    case = "pglib_opf_case14_ieee__sad"
    assert meshbench.solve(load(case), "approx-3", limit="mva").status == "infeasible"
    assert cost_errors([case]) < 1


def overloaded_loop():
    """Equal lines send a third of 90 MW over the line of 20 MVA, and so 10 MW too much."""
    lines = [line(1, 3), line(1, 2, RATE_A=20), line(2, 3)]
    buses = [bus(number, PD=load, VMIN=1, VMAX=1) for number, load in ((1, 0), (2, 0), (3, 90))]
    return grid(buses, [gen(1), gen(2, PMAX=0), gen(3, PMAX=0)], lines)


def test_the_slack_is_reported_and_is_not_in_the_objective():
    network = overloaded_loop()
    assert meshbench.solve(network, "exact-1", limit="mva").status == "infeasible"
    solution = solved(network, "elastic", limit="mva")
    assert solution.objective == pytest.approx(900)
    # The flows are 70, 20 and 20 MW, so round the loop 70 − 20 − 20 are left over.
    assert solution.slack_mw == pytest.approx(30, rel=0.02)
    assert "may have no AC solution" in solution.message
    idle = solved(load("case30"), "elastic")
    assert (idle.slack_mw, idle.message) == (pytest.approx(0, abs=1e-5), "")
    assert np.isnan(solved(load("case30"), "approx-3").slack_mw)


@pytest.mark.slow
def test_the_report_warns_of_the_slack(tmp_path):
    solved(overloaded_loop(), "elastic", limit="mva").save(tmp_path / "loop.m")
    runs = "--format", "elastic", "--limit", "mva", "--case", "case9"
    cli("run", "--case", tmp_path / "loop.m", *runs, "--out", tmp_path / "out")
    table = (tmp_path / "out/tables/table_07_approx_objective.tex").read_text()
    assert "On loop, elastic needs a slack" in table
    slack = {row["case"]: float(row["slack_mw"]) for row in read_csv(tmp_path / "out/runs.csv")}
    assert slack == pytest.approx({"loop": 30, "case9": 0}, abs=0.5)


@pytest.mark.slow
def test_the_report_warns_of_a_slack_that_only_an_outage_needs(tmp_path):
    lines = [line(1, 2), line(1, 3, RATE_A=70), line(2, 3)]
    network = grid([bus(1), bus(2), bus(3, PD=150)], [gen(1), gen(2, PMAX=0), gen(3)], lines)
    solved(network, "exact-1", limit="mva").save(tmp_path / "loop.m")
    runs = "--format", "exact-1,elastic", "--limit", "mva", "--scenarios", "n-1"
    done = cli("run", "--case", tmp_path / "loop.m", *runs, "--out", tmp_path / "out", expect=1)
    warning = "On loop#gen-3, elastic needs a slack"
    assert warning in done.stdout
    assert warning in (tmp_path / "out/report.html").read_text()
    assert "has no AC solution" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_slack_casts_no_doubt_on_a_case_with_a_verified_solution(tmp_path):
    runs = "--format", "exact-1,elastic", "--limit", "mva", "--out", tmp_path
    cli("run", "--case", "pglib_opf_case30_ieee__api", *runs)
    page = (tmp_path / "report.html").read_text()
    assert "elastic needs a slack" in page
    assert "has no AC solution" not in page


def test_free_generators_do_not_make_the_slack_cheap():
    buses = [bus(1), bus(2), bus(3, PD=150)]
    lines = [line(1, 2, BR_R=0, BR_X=0.01), line(1, 3, BR_R=0, RATE_A=75), line(2, 3, BR_R=0)]
    generators, prices = [gen(2), *[gen(1)] * 20], [30, *[0.001] * 20]
    solution = solved(grid(buses, generators, lines, prices), "elastic", limit="mva")
    assert solution.slack_mw == pytest.approx(0, abs=1e-3)
    assert solution.generators.p_mw[0] > 50  # a DC flow needs 75 MW here to relieve the line


def test_a_negative_resistance_gives_power_only_where_that_is_needed():
    lines = [line(1, 2, BR_R=-0.05)]
    short, ample = (
        grid([bus(1), bus(2, PD=100)], [gen(1, PMAX=most), gen(2, PMAX=0)], lines)
        for most in (98, 200)
    )
    assert solved(short, "exact-1").verified
    assert solved(short, "elastic").slack_mw == pytest.approx(2, abs=1e-3)
    assert solved(ample, "elastic").objective == pytest.approx(1000)


@pytest.mark.parametrize("case", ["pglib_opf_case30_as__sad", "pglib_opf_case24_ieee_rts__api"])
def test_neither_the_currency_nor_the_base_matters(case):
    for network in (load(case), overloaded_loop()):
        usual = solved(network, "elastic", limit="mva")
        for factor, base in ((1e-4, 100), (1e5, 100), (1, 1), (1, 5000)):
            gencost = network.tables.gencost.copy()
            gencost[:, 4:] *= factor
            other = solved(on_base(edited(network, gencost=gencost), base), "elastic", limit="mva")
            assert other.objective / factor == pytest.approx(usual.objective, rel=1e-6)
            assert other.slack_mw == pytest.approx(usual.slack_mw, abs=1e-3)


@pytest.mark.slow
def test_a_higher_price_of_the_slack_hardly_matters(monkeypatch):
    usual, price = cost_errors(pglib_names(300)), elastic.SLACK_PRICE
    for factor in (10, 100):
        monkeypatch.setattr(elastic, "SLACK_PRICE", factor * price)
        change = cost_errors(pglib_names(300)) - usual
        assert 0 < abs(change.mean()) < 0.02
        assert (abs(change) > 0.01).sum() <= 3
