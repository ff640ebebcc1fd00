"""A `Problem` as a Pyomo model again, for solvers that are not built in."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array

from meshbench.solvers.problem.cones import ConicForm, NotConic, conic_form
from meshbench.solvers.problem.functions import Functions
from meshbench.solvers.problem.matrices import FUNCTIONS, Problem, evaluate_shape

_LIBRARY = SimpleNamespace(**{name: getattr(pyo, name, abs) for name in FUNCTIONS})


def as_pyomo(problem: Problem, is_integer: np.ndarray, with_cones: bool) -> Any:
    """It has `x` and `rows` by position. A row that became a cone is not among the latter."""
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
