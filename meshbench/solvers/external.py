"""Any solver that Pyomo's `SolverFactory` knows."""

import logging
from contextlib import suppress
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from meshbench.errors import InputError, one_line, suggestion
from meshbench.settings import SolverOptions, Status
from meshbench.solvers.attempt import Attempt
from meshbench.solvers.problem import Problem
from meshbench.solvers.restate import as_pyomo

_STATUSES = {
    "optimal": Status.SOLVED,
    "locallyOptimal": Status.SOLVED,
    "globallyOptimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxTimeLimit": Status.TIMEOUT,
}
# These take no quotients.
_CONIC_SOLVERS = ("gurobi", "cplex", "xpress", "mosek", "copt")
# Without the first it gives no prices, and the default of the second misses our row tolerance.
_GUROBI_OPTIONS = {"QCPDual": 1, "BarQCPConvTol": 1e-8}


def find(name: str) -> Any:
    if name.isidentifier() and name not in pyo.SolverFactory:
        with suppress(ImportError):  # such packages register their solver when imported
            import_module(f"pyomo_{name}")
    # Pyomo logs a traceback for a name that it does not know.
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), suppress(Exception):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    if name in pyo.SolverFactory:
        raise InputError(f"Pyomo knows the solver {name!r}, but it is not installed")
    raise InputError(
        f"unknown solver {name!r}.{suggestion(name, ['ipopt', 'clarabel'])} "
        "ipopt and clarabel are built in; any other must be one that Pyomo can run."
    )


def version(name: str) -> str:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), suppress(Exception):
        return ".".join(map(str, find(name).version()))
    return "unknown"


def solve(problem: Problem, is_integer: np.ndarray, name: str, options: SolverOptions) -> Attempt:
    """The solver gets the problem in our units, so that its tolerances mean what ours do."""
    wants_cones = any(word in name.lower() for word in _CONIC_SOLVERS)
    model = as_pyomo(problem, is_integer, wants_cones)
    if not is_integer.any():  # with integers there are no duals, and asking for them fails
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if "gurobi" in name.lower():
        options = _GUROBI_OPTIONS | dict(options)
    status, message, solve_s = _run(model, name, options)
    found = [variable.value for variable in model.x.values()]
    duals = getattr(model, "dual", {})
    rows = (model.rows[row] if row in model.rows else None for row in range(problem.row_count))  # noqa: SIM401
    multipliers = [np.nan if row is None else duals.get(row, np.nan) for row in rows]
    return Attempt(status, message, None, solve_s, np.array(found, float), np.array(multipliers))


def solve_as_it_is(model: Any, name: str, options: SolverOptions, refusal: Exception) -> Attempt:
    """For what has no algebraic form. Pyomo refuses whatever the solver cannot take either."""
    status, message, solve_s = _run(model, name, options)
    if status == Status.ERROR:
        raise InputError(f"{str(refusal).split(': ')[0]}: {message}")
    return Attempt(status, message, None, solve_s, np.zeros(0), np.zeros(0))


def _run(model: Any, name: str, options: SolverOptions) -> tuple[Status, str, float]:
    """The status, a message and the time. Values and duals are left in the model."""
    solver = find(name)
    started = perf_counter()
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results = solver.solve(model, load_solutions=False, options=dict(options))
    except Exception as error:  # each interface has its own for a model that it cannot take
        if "dual" in str(error).lower() and model.component("dual") is not None:
            model.del_component("dual")
            return _run(model, name, options)
        return Status.ERROR, f"{name} cannot solve this model ({one_line(error)})", 0.0
    solve_s = perf_counter() - started
    ending = str(results.solver.termination_condition)
    status = _STATUSES.get(ending, Status.ERROR)
    if status != Status.SOLVED:
        return status, f"{name} ended with {ending}", solve_s
    model.solutions.load_from(results)
    return status, "", solve_s


def residual(model: Any) -> float:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max((-min(row.lslack(), row.uslack(), 0.0) for row in rows), default=0.0)
