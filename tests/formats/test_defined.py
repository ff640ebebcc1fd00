"""`define_format`: a user's own Pyomo model as a format."""

import inspect
import math
import re
import runpy
import shutil

import pyomo.environ as pyo
import pytest
from sampling import every
from support import PLAIN, QUIRKS, ROOT, SMALL, STOCK, cli, load, read_csv, solved, stored_runs

import meshbench
from meshbench import InputError, define_format

EXAMPLE = ROOT / "docs" / "examples" / "rectangular.py"
(RECTANGULAR,) = runpy.run_path(str(EXAMPLE))["FORMATS"]
rectangular = runpy.run_path(str(EXAMPLE))["build"]


def copper_plate(case, limit, losses=0.0):
    rows = (case.generators.row + 1).tolist()
    model = pyo.ConcreteModel()
    bounds = dict(
        zip(rows, zip(case.generators.p_min, case.generators.p_max, strict=True), strict=True)
    )
    model.pg = pyo.Var(rows[::-1], bounds=bounds)
    model.enough = pyo.Constraint(
        expr=sum(model.pg.values()) >= (1 + losses) * case.buses.demand_p.sum()
    )
    model.cost = pyo.Objective(
        expr=sum(
            c2 * model.pg[row] * model.pg[row] + c1 * model.pg[row] + c0
            for row, (c0, c1, c2) in zip(
                rows, (curve.coefficients for curve in case.p_costs), strict=True
            )
        )
    )
    return model


@pytest.mark.parametrize("quirk", every(4, QUIRKS))
def test_the_example_gives_matpowers_cost(quirk):
    for limit in ("mva", "current"):
        solution = solved(load(SMALL / f"{quirk}.m"), RECTANGULAR, limit=limit)
        assert solution.objective == pytest.approx(QUIRKS[quirk][f"objective_{limit}"], rel=1e-5)


@pytest.mark.slow
def test_a_defined_format_is_reported_like_ours_also_without_its_plugin(tmp_path):
    plugin = shutil.copy(EXAMPLE, tmp_path)
    cli(
        "run",
        "--case",
        "case30",
        "--format",
        "exact-1,my-rect,soc",
        "--plugin",
        plugin,
        "--out",
        tmp_path / "out",
    )
    (tmp_path / "rectangular.py").unlink()
    shutil.rmtree(tmp_path / "out" / "tables")
    cli("report", tmp_path / "out")
    costs = read_csv(tmp_path / "out/tables/table_05_exact_objective.csv")
    assert [row["Format"] for row in costs] == ["exact-1", "my-rect"]
    assert float(costs[1]["case30"]) == pytest.approx(
        STOCK["case30"]["objective_current"], abs=0.01
    )
    assert float(stored_runs(tmp_path / "out")[1]["price_error_max"]) < 1e-3


def test_a_defined_model_can_be_edited_and_cloned():
    model = meshbench.build_model(load(PLAIN), RECTANGULAR)
    model.cap = pyo.Constraint(expr=model.pg[1] <= 1.2)
    assert solved(model.clone()).generators.p_mw[0] == pytest.approx(120, abs=1e-4)


def test_a_false_claim_to_be_exact_is_inaccurate():
    def unrated(case, limit):
        return rectangular(load(SMALL / "mesh_no_ratings.m"), limit)

    solution = meshbench.solve(load(PLAIN), define_format("unrated", unrated, kind="exact"))
    assert solution.status == "inaccurate"
    assert "branch rating" in solution.message


def test_a_defined_models_prices_are_the_duals_of_its_balance():
    ours, theirs = (solved(load(PLAIN), format) for format in ("exact-1", RECTANGULAR))
    assert theirs.buses.price.tolist() == pytest.approx(ours.buses.price, rel=1e-4)


def test_prices_are_left_out_if_the_balance_is_turned_round():
    def turned(case, limit):
        model = rectangular(case, limit)
        for row in model.balance_p.values():
            row.set_value(-row.body == -row.ub)
        return model

    solution = solved(load(PLAIN), define_format("turned", turned, kind="exact"))
    assert solution.buses.price.isna().all()


def test_a_model_of_pg_alone_against_the_economic_dispatch_by_hand(tmp_path):
    c2, c1, c0 = (0.11, 0.085, 0.1225), (5, 1.2, 1), 1085  # case9, where no limit binds
    price = (315 + sum(b / (2 * a) for a, b in zip(c2, c1, strict=True))) / sum(0.5 / a for a in c2)
    expected = c0 + sum((price**2 - b**2) / (4 * a) for a, b in zip(c2, c1, strict=True))
    solution = solved("case9", define_format("plate", copper_plate, kind="relaxation"))
    assert (solution.solver, solution.objective) == ("clarabel", pytest.approx(expected))
    assert solution.lower_bound == pytest.approx(expected)
    assert math.isnan(solution.mismatch_mva)
    assert solution.to_dict()["buses"][0]["va_deg"] is None
    with pytest.raises(InputError, match="no voltage angles"):
        solution.save(tmp_path / "plate.m")


def test_a_relaxation_that_is_not_convex_gives_no_bound():
    solution = solved(load(PLAIN), define_format("local", rectangular, kind="relaxation"))
    assert math.isnan(solution.lower_bound)
    assert "no lower bound" in solution.message


@pytest.mark.slow
def test_a_false_relaxation_certifies_nothing(tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import pyomo.environ as pyo, meshbench\n"
        + inspect.getsource(copper_plate)
        + "FORMATS = [meshbench.define_format('lossy', "
        + "lambda c, l: copper_plate(c, l, 0.2), kind='relaxation')]"
    )
    done = cli(
        "run",
        "--case",
        "case9",
        "--format",
        "exact-1,lossy",
        "--plugin",
        tmp_path / "plugin.py",
        "--out",
        tmp_path / "out",
    )
    assert "lossy is an invalid relaxation" in done.stdout
    assert meshbench.load_results(tmp_path / "out").runs.certified_gap_pct.isna().all()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: m.del_component("theta"), "no `theta`, which an exact format needs"),
        (lambda m: m.del_component("pg"), "no `pg`"),
        (lambda m: m.v.__delitem__(3), "`v` has no entry for bus number 3"),
        (lambda m: m.cost.deactivate(), "one active objective, and has 0"),
    ],
)
def test_a_missing_component_is_a_clear_error(spoil, cause):
    def build(case, limit):
        spoil(model := rectangular(case, limit))
        return model

    with pytest.raises(InputError, match=rf"test_defined.py, line \d+: format mine: .*{cause}"):
        meshbench.solve(load(PLAIN), define_format("mine", build, kind="exact"))


@pytest.mark.parametrize("command", ["run", "solve"])
def test_a_malformed_plugin_stops_a_command_before_any_run(tmp_path, command):
    (tmp_path / "bad.py").write_text(EXAMPLE.read_text().replace("m.qg", "m.q_gen"))
    done = cli(
        command,
        "--case",
        PLAIN,
        "--format",
        "my-rect",
        "--plugin",
        "bad.py",
        cwd=tmp_path,
        expect=2,
    )
    assert re.fullmatch(
        r"Error: bad.py, line \d+: format my-rect: the model has no `qg`.*\n", done.stderr
    )
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("name", "build", "kind"),
    [("A b", copper_plate, "exact"), ("a", None, "exact"), ("a", copper_plate, "reference")],
)
def test_bad_definitions(name, build, kind):
    with pytest.raises(InputError):
        define_format(name, build, kind=kind)
