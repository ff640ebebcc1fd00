"""Any solver that Pyomo's `SolverFactory` knows."""

import logging
from contextlib import suppress
from importlib import import_module
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from meshbench.errors import InputError, suggestion
from meshbench.settings import SolverOptions, Status

_STATUSES = {
    "optimal": Status.SOLVED,
    "locallyOptimal": Status.SOLVED,
    "globallyOptimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxTimeLimit": Status.TIMEOUT,
}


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


def solve(model: Any, name: str, options: SolverOptions) -> tuple[Status, str, float]:
    """The status, a message and the time. Values and duals are left in the model."""
    solver = find(name)
    solver.options.update(options)
    if model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    started = perf_counter()
    results = solver.solve(model, load_solutions=False)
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
