"""The adapters on small models with answers known by hand."""

import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from support import PLAIN, QUIRKS, SMALL, load, solved

import meshbench
from meshbench.common.settings import Settings
from meshbench.solvers.backends.derivatives import nlp_functions
from meshbench.solvers.builders.from_pyomo import PyomoModel
from meshbench.solvers.driver import solve_model

SOLVERS = ["ipopt", "clarabel", "pounce"]


def solve(model, solver):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return solve_model(PyomoModel(model), solver, Settings())


def plane(objective, *constraints, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 10), initialize=1), pyo.Var(bounds=(0, 10), initialize=1)
    model.objective = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    model.rows = pyo.Constraint(
        range(len(constraints)), rule=lambda m, i: constraints[i](model.x, model.y)
    )
    return model


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("objective", "constraint", "optimum"),
    [
        (lambda x, y: -x - y, lambda x, y: x**2 + y * y <= 2, (1, 1)),
        (lambda x, y: x + 4 * y, lambda x, y: (x + 2) ** 2 / y <= 8, (0, 0.5)),
        (lambda x, y: 2 * y - 4 * x, lambda x, y: y >= x**2, (1, 1)),
        (lambda x, y: y - x, lambda x, y: (2 * x) ** 2 <= y * (y + 3), (3**0.5 / 4, 3**0.5 - 1.5)),
        (lambda x, y: (x - 3) ** 2 + 2 * y**2, lambda x, y: x - y == 0, (1, 1)),
        (lambda x, y: x - y, lambda x, y: (2, x + y, 5), (0, 5)),
    ],
)
def test_every_solver_finds_the_optimum(solver, objective, constraint, optimum):
    model = plane(objective, constraint)
    outcome = solve(model, solver)
    assert (outcome.status, outcome.solver) == ("solved", solver)
    assert (model.x.value, model.y.value) == pytest.approx(optimum, abs=2e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_dual_is_the_change_of_the_optimum_with_the_bound(solver):
    model = plane(lambda x, y: 300 * x**2 + 7 * y, lambda x, y: 4 * x == 8, lambda x, y: y >= 3)
    solve(model, solver)
    assert [model.dual[row] for row in model.rows.values()] == pytest.approx([300, 7], rel=1e-4)


@pytest.mark.parametrize("solver", ["ipopt", "clarabel"])
def test_maximising_and_rows_left_out_until_needed(solver):
    model = plane(lambda x, y: x + 2 * y, lambda x, y: x + y <= 4, sense=pyo.maximize)
    model.lazy_constraints = {"rows"}
    solve(model, solver)
    assert (model.x.value, model.y.value) == pytest.approx((0, 4), abs=1e-5)
    assert model.dual[model.rows[0]] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x, y: x**2 + y**2 >= 2,
        lambda x, y: x**2 + y**2 == 2,
        lambda x, y: x * y + x >= 2,
        lambda x, y: x**2 <= (y - 3) * (y + 5),
        lambda x, y: pyo.exp(x) >= 2,
    ],
)
def test_what_is_no_cone_goes_to_ipopt_and_says_so(constraint):
    outcome = solve(plane(lambda x, y: x + 2 * y, constraint), "clarabel")
    assert (outcome.solver, outcome.status) == ("ipopt", "solved")
    assert "in place of Clarabel" in outcome.message


def test_a_cubic_cost_goes_to_ipopt():
    solution = solved(SMALL / "mesh_cubic_cost.m", "approx-3")
    assert solution.solver == "ipopt"
    assert "cost" in solution.message


def awkward_model():
    model = plane(
        lambda x, y: x**y + pyo.sqrt(x * x + 1) - abs(y - 9),
        lambda x, y: pyo.sin(x - 2 * y + 1) * (x + y) * x / (1 + pyo.cos(y) ** 2) <= 3,
        lambda x, y: -(pyo.log(x + y) * -(x * y)) / 4 + 2 * (x + 3 * y**3) == 1,
    )
    model.weight, model.z = pyo.Param(initialize=2.5, mutable=True), pyo.Var(initialize=0.7)
    model.z.fix()
    model.named = pyo.Expression(expr=model.weight * model.x * model.z + model.y)
    model.more = pyo.Constraint(expr=model.named**2 + model.named >= model.weight**2)
    return model


@pytest.mark.parametrize("format", [None, "exact-1", "exact-12", "approx-5", "polar", "soc"])
def test_translation_equals_pyomo_and_derivatives_equal_casadis_own(format):
    case = load(SMALL / "mesh_opposite_parallel.m")
    model = meshbench.build_model(case, format, limit="mva") if format else awkward_model()
    translation, random = PyomoModel(model), np.random.default_rng(1)
    x = random.uniform(0.5, 1.5, len(translation.variables))
    for variable, value in zip(
        translation.variables, x * translation.scaled.variable_scales, strict=True
    ):
        variable.set_value(value, skip_validation=True)
    expected = [
        *(pyo.value(row.body) for row in translation.constraints),
        pyo.value(model.objective),
    ] / np.append(translation.scaled.row_scales, 1)
    assert translation.scaled.problem.evaluate(x)[0] == pytest.approx(expected)

    nlp, ours = nlp_functions(translation.scaled.problem)
    multipliers = random.normal(size=len(expected) - 1)
    hessian = casadi.hessian(0.3 * nlp["f"] + casadi.dot(multipliers, nlp["g"]), nlp["x"])[0]
    first = casadi.gradient(nlp["f"], nlp["x"]), casadi.jacobian(nlp["g"], nlp["x"])
    theirs = casadi.Function("all", [nlp["x"]], [nlp["g"], *first, casadi.triu(hessian)])(x)
    assert theirs[0].full().ravel() == pytest.approx(expected[:-1])
    found = (
        ours["grad_f"](x, [])[1],
        ours["jac_g"](x, [])[1],
        ours["hess_lag"](x, [], 0.3, multipliers),
    )
    for mine, automatic in zip(found, theirs[1:], strict=True):
        np.testing.assert_allclose(mine.full(), automatic.full(), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("size", [1, 2, 5, 12, 20, 129])
def test_derivatives_of_any_number_of_terms_and_of_arguments_are_those_by_hand(size):
    """A norm has all variables as arguments. A short one is restated, and a long one called."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size))
    model.objective = pyo.Objective(expr=sum(x**3 for x in model.x.values()))
    model.norm = pyo.Constraint(expr=pyo.sqrt(sum(x**2 for x in model.x.values())) <= 1)
    nlp, ours = nlp_functions(PyomoModel(model).scaled.problem)
    x = np.random.default_rng(size).uniform(0.5, 1.5, size)
    norm = np.linalg.norm(x)
    hessian = np.diag(6 * x) + 2 * (np.eye(size) / norm - np.outer(x, x) / norm**3)
    f, g = casadi.Function("values", [nlp["x"]], [nlp["f"], nlp["g"]])(x)
    found = f, ours["grad_f"](x, [])[1], g, ours["jac_g"](x, [])[1], ours["hess_lag"](x, [], 1, 2)
    by_hand = (x**3).sum(), 3 * x**2, norm, x / norm, np.triu(hessian)
    for mine, expected in zip(found, by_hand, strict=True):
        np.testing.assert_allclose(mine.full().ravel(), np.ravel(expected), atol=1e-10)


@pytest.mark.parametrize(
    "body",
    [
        lambda x, y, zero: x + 2 * y,
        lambda x, y, zero: x * y,
        lambda x, y, zero: (x + y) * (x - 2 * y + 1),
        lambda x, y, zero: x * pyo.sin(x + y) / (x + 1),
        lambda x, y, zero: x + abs(y - 3),
        lambda x, y, zero: x + y + zero**3,
        lambda x, y, zero: x**2 * zero + y * pyo.cos(zero),
    ],
)
@pytest.mark.parametrize("as_objective", [False, True])
def test_derivatives_with_constant_shared_and_vanishing_parts_equal_pyomos(body, as_objective):
    model = pyo.ConcreteModel()
    model.x, model.y, model.zero = pyo.Var(initialize=0.7), pyo.Var(initialize=1.3), pyo.Var()
    model.zero.fix(0)
    tested, plain = body(model.x, model.y, model.zero), model.x - model.y
    model.objective = pyo.Objective(expr=tested if as_objective else plain)
    model.row = pyo.Constraint(expr=(plain if as_objective else tested) <= 5)
    translation = PyomoModel(model)
    ours, variables = nlp_functions(translation.scaled.problem)[1], translation.variables
    x, unit = (
        [variable.value for variable in variables],
        1 if as_objective else translation.scaled.row_scales[0],
    )

    def gradient(at):
        for variable, value in zip(variables, at, strict=True):
            variable.value = value
        return np.array(differentiate(tested, wrt_list=variables), dtype=float)

    hessian = [(gradient(x + step) - gradient(x - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    first = ours["grad_f" if as_objective else "jac_g"](x, [])[1]
    np.testing.assert_allclose(unit * first.full().ravel(), gradient(x), atol=1e-12)
    np.testing.assert_allclose(
        unit * ours["hess_lag"](x, [], 1, 1).full(), np.triu(hessian), atol=1e-7
    )


def test_another_solver_runs_through_pyomo():
    solution = solved(load(PLAIN), "exact-4", limit="mva", solver="pounce")
    assert solution.objective == pytest.approx(QUIRKS["mesh_plain"]["objective_mva"], rel=1e-6)


@pytest.mark.parametrize(("format", "attempts"), [("exact-1", 2), ("approx-1", 4)])
def test_a_failure_is_retried_and_the_row_says_so(format, attempts):
    solution = meshbench.solve(load("case30"), format, solver_options={"max_iter": 2})
    assert solution.status == "iteration_limit"
    assert (solution.retries, solution.iterations) == (attempts - 1, 2 * attempts)
    assert "retried" in solution.message
    assert math.isnan(solution.objective)


def test_an_ipopt_file_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    assert solved(load(PLAIN)).iterations > 1
