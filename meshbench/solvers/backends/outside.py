"""Any solver that Pyomo's `SolverFactory` knows. It gets the problem as a Pyomo model again."""

import logging
import re
from contextlib import suppress
from importlib import import_module
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from scipy.sparse import csr_array

from meshbench.common.settings import SolverOptions, Status
from meshbench.errors import InputError, one_line, suggestion
from meshbench.solvers.problem.cones import ConicForm, Functions, NotConic, conic_form
from meshbench.solvers.problem.matrices import FUNCTIONS, Problem, evaluate_shape
from meshbench.solvers.problem.result import SolverResult

_LIBRARY = SimpleNamespace(**{name: getattr(pyo, name, abs) for name in FUNCTIONS})
_STATUSES = {
    "optimal": Status.SOLVED,
    "locallyOptimal": Status.SOLVED,
    "globallyOptimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "infeasibleOrUnbounded": Status.INFEASIBLE,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxTimeLimit": Status.TIMEOUT,
}
# These take no quotients.
_CONIC_SOLVERS = ("gurobi", "cplex", "xpress", "mosek", "copt")
# By a word of the solver's name. All get one thread, as the built-in ones do.
_DEFAULT_OPTIONS: dict[str, SolverOptions] = {
    # Without QCPDual it gives no prices, and its default BarQCPConvTol misses our row tolerance.
    "gurobi": {"Threads": 1, "QCPDual": 1, "BarQCPConvTol": 1e-8},
    "highs": {"threads": 1},
    "cplex": {"threads": 1},
    "xpress": {"threads": 1},
    "copt": {"Threads": 1},
}
# Gurobi calls its duals Pi and QCPi.
_MISSING_DUALS = re.compile(r"(?i:dual)|\b(QC)?Pi\b")


def _factory() -> Any:
    """Pyomo's interfaces are slow to import, and the built-in solvers need none."""
    return import_module("pyomo.environ").SolverFactory


def find(name: str) -> Any:
    """Pyomo's interface to a solver, or None if it cannot run here."""
    if name.isidentifier() and name not in _factory():
        with suppress(ImportError):  # such packages register their solver when imported
            import_module(f"pyomo_{name}")
    # Pyomo logs a traceback for a name that it does not know.
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), suppress(Exception):
        solver = _factory()(name)
        if solver.available(exception_flag=False):
            return solver
    return None


def check_installed(name: str) -> None:
    if find(name) is not None:
        return
    if name in _factory():
        raise InputError(f"Pyomo knows the solver {name!r}, but it is not installed")
    raise InputError(
        f"unknown solver {name!r}.{suggestion(name, ['ipopt', 'clarabel'])} "
        "ipopt and clarabel are built in; any other must be one that Pyomo can run."
    )


def version(name: str) -> str:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), suppress(Exception):
        return ".".join(map(str, find(name).version()))
    return "unknown"


def solve(
    problem: Problem, is_integer: np.ndarray, name: str, options: SolverOptions
) -> SolverResult:
    """The solver gets the problem as we scale it, so that its tolerances mean what ours do."""
    wants_cones = any(word in name.lower() for word in _CONIC_SOLVERS)
    model = _as_pyomo(problem, is_integer, wants_cones)
    if not is_integer.any():  # with integers there are no duals, and asking for them fails
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    status, message, solve_s = _run(model, name, options)
    found = [variable.value for variable in model.x.values()]
    duals = getattr(model, "dual", {})
    rows = (model.rows[row] if row in model.rows else None for row in range(problem.row_count))  # noqa: SIM401
    multipliers = [np.nan if row is None else duals.get(row, np.nan) for row in rows]
    return SolverResult(
        status, message, None, solve_s, np.array(found, float), np.array(multipliers)
    )


def solve_as_it_is(
    model: Any, name: str, options: SolverOptions, refusal: Exception
) -> SolverResult:
    """Solve a model without an algebraic form. Pyomo refuses what the solver cannot take either."""
    status, message, solve_s = _run(model, name, options)
    if status == Status.ERROR:
        raise InputError(f"{str(refusal).split(': ')[0]}: {message}")
    return SolverResult(status, message, None, solve_s, solver=name)


def _run(model: Any, name: str, options: SolverOptions) -> tuple[Status, str, float]:
    """Give the status, a message and the time. Values and duals are left in the model."""
    solver = find(name)
    options = _with_defaults(name, options)
    started = perf_counter()
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results = solver.solve(model, load_solutions=False, options=dict(options))
    except Exception as error:  # each interface has its own for a model that it cannot take
        if _MISSING_DUALS.search(str(error)) and model.component("dual") is not None:
            model.del_component("dual")
            return _run(model, name, options)
        return Status.ERROR, f"{name} cannot solve this model ({one_line(error)})", 0.0
    solve_s = perf_counter() - started
    ending = str(results.solver.termination_condition)
    if ending == "infeasibleOrUnbounded" and "gurobi" in name and "DualReductions" not in options:
        # Its presolve cannot tell the two apart, but the solve itself can.
        status, message, more_s = _run(model, name, {**options, "DualReductions": 0})
        return status, message, solve_s + more_s
    # Solvers with AMPL's interface have one code for all limits, and name theirs in words.
    if ending == "maxIterations" and "time" in str(results.solver.message).lower():
        ending = "maxTimeLimit"
    status = _STATUSES.get(ending, Status.ERROR)
    if status != Status.SOLVED:
        return status, f"{name} ended with {ending}", solve_s
    model.solutions.load_from(results)
    return status, "", solve_s


def _with_defaults(name: str, options: SolverOptions) -> SolverOptions:
    """A user's own value wins, in whatever letter case it is given."""
    given = {key.lower() for key in options}
    defaults = next((own for word, own in _DEFAULT_OPTIONS.items() if word in name.lower()), {})
    return {**{key: each for key, each in defaults.items() if key.lower() not in given}, **options}


def residual(model: Any) -> float:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max((-min(row.lslack(), row.uslack(), 0.0) for row in rows), default=0.0)


def _as_pyomo(problem: Problem, is_integer: np.ndarray, with_cones: bool) -> Any:
    """Give a model with `x` and `rows` by position. A row that became a cone is not in `rows`."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(problem.start)))
    x = list(model.x.values())
    data = (problem.start, problem.lower, problem.upper, is_integer)
    for variable, start, lower, upper, whole in zip(x, *(d.tolist() for d in data), strict=True):
        variable.domain, variable.bounds = pyo.Integers if whole else pyo.Reals, (lower, upper)
        variable.set_value(start, skip_validation=True)

    bodies = _affine(problem.linear, problem.offset, x)
    arguments = _affine(problem.arguments, problem.argument_offset, x)
    for terms in problem.terms:
        each = zip(
            terms.rows.tolist(), terms.weights.tolist(), terms.arguments.tolist(), strict=True
        )
        for row, weight, places in each:
            shape = evaluate_shape(terms.shape, (arguments[at] for at in places), _LIBRARY)
            bodies[row] = bodies[row] + weight * shape
    bounds = zip(problem.row_lower.tolist(), bodies, problem.row_upper.tolist(), strict=False)
    rows = {
        row: body == lower if lower == upper else (lower, body, upper)
        for row, (lower, body, upper) in enumerate(bounds)
        if np.isfinite([lower, upper]).any()
    }
    if with_cones:
        with suppress(NotConic):
            form = conic_form(problem)
            _add_cones(model, form, x)
            for row in form.cone_rows.tolist():
                del rows[row]
    model.rows = pyo.Constraint(list(rows), rule=rows)
    model.objective = pyo.Objective(expr=bodies[-1])
    return model


def _affine(matrix: csr_array, offset: np.ndarray, x: list[Any]) -> list[Any]:
    columns, weights, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    return [
        sum(weights[at] * x[columns[at]] for at in range(start, end)) + constant
        for start, end, constant in zip(starts, starts[1:], offset.tolist(), strict=False)
    ]


def _add_cones(model: Any, form: ConicForm, x: list[Any]) -> None:
    """Σ a² ≤ u·v in variables of their own, the one form that such solvers know to be convex."""
    model.parts, model.ties, model.cones = pyo.VarList(), pyo.ConstraintList(), pyo.ConstraintList()

    def named(functions: Functions, lowest: float | None) -> list[Any]:
        variables, matrix = [], functions.coefficients().compressed((len(functions), len(x)))
        matrix.eliminate_zeros()
        for function in _affine(matrix, functions.constants, x):
            if not isinstance(function, float):
                variable = model.parts.add()
                variable.setlb(lowest)
                model.ties.add(variable == function)
                function = variable
            variables.append(function)
        return variables

    sums: list[Any] = [0] * len(form.cone_rows)
    for cone, entry in zip(form.cone_of_square.tolist(), named(form.squares, None), strict=True):
        sums[cone] += entry**2
    for squares, u, v in zip(sums, named(form.u, 0), named(form.v, 0), strict=True):
        model.cones.add(squares <= u * v)
