"""A problem's functions and exact sparse derivatives, as CasADi functions for Ipopt.

CasADi differentiates each shape once, as a scalar. Constant sparse matrices then gather the
arguments of all terms and scatter the results, so no large expression is ever differentiated.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_array, csr_array

from meshbench.solvers.problem import Problem, Shape, Terms, evaluate_shape


class _ShapeFunctions(NamedTuple):
    value: Any
    gradient: Any
    hessian: Any  # its structural non-zeros, times a multiplier
    hessian_places: np.ndarray  # the two argument positions of each non-zero


class _Entries(NamedTuple):
    """Matrix entries (row, column), each of which gains `weight * values[source]`."""

    row: np.ndarray
    column: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    values: Any


@cache
def _differentiate(shape: Shape, arity: int) -> _ShapeFunctions:
    z, multiplier = casadi.SX.sym("z", arity), casadi.SX.sym("multiplier")
    value = evaluate_shape(shape, iter(casadi.vertsplit(z)), casadi)
    hessian, gradient = casadi.hessian(value, z)
    entries = multiplier * casadi.vertcat(casadi.SX(0, 1), *hessian.nonzeros())
    return _ShapeFunctions(
        casadi.Function("value", [z], [value]),
        casadi.Function("gradient", [z], [casadi.densify(gradient)], {"cse": True}),
        casadi.Function("hessian", [z, multiplier], [entries], {"cse": True}),
        np.array(hessian.sparsity().get_triplet(), dtype=np.int64),
    )


def nlp_functions(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The first argument of `casadi.nlpsol`, and the options that supply its derivatives."""
    rows, columns = problem.row_count, len(problem.start)
    x, nothing = casadi.MX.sym("x", columns), casadi.MX.sym("p", 0)
    lam_f, lam_g = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", rows)
    multipliers = casadi.vertcat(lam_g, lam_f)

    constraints, objective = (
        casadi.mtimes(_matrix(problem.linear[part]), x) + _vector(problem.offset[part])
        for part in (slice(rows), slice(rows, None))
    )
    linear = problem.linear.tocoo()
    no_source = np.zeros(linear.nnz, dtype=np.int64)
    constant = _Entries(linear.row, linear.col, no_source, linear.data, casadi.MX(1))
    gradient = [_of_rows(constant, linear.row == rows)]
    jacobian = [_of_rows(constant, linear.row < rows)]
    hessian = []
    for terms, in_objective in _split_at_objective(problem):
        count, arity = terms.arguments.shape
        shape = _differentiate(terms.shape, arity)
        gather = problem.arguments[terms.arguments.ravel()]
        z = casadi.mtimes(_matrix(gather), x)
        z = casadi.reshape(z + _vector(problem.argument_offset[terms.arguments.ravel()]), arity, -1)
        weights = csc_array((terms.weights, (terms.rows, np.arange(count))), (rows + 1, count))
        value = shape.value.map(count)(z).T
        first = _first_derivatives(terms, gather, shape.gradient.map(count)(z))
        if in_objective:
            objective += casadi.dot(_vector(terms.weights), value)
            gradient.append(first)
        else:
            constraints += casadi.mtimes(_matrix(weights[:rows]), value)
            jacobian.append(first)
        second = shape.hessian.map(count)(z, casadi.mtimes(_matrix(weights.T), multipliers).T)
        hessian.append(_second_derivatives(gather, arity, shape.hessian_places, second))

    flat = [part._replace(row=np.zeros_like(part.row)) for part in gradient]
    grad_f = casadi.densify(_scatter(flat, (1, columns)).T)
    jac_g, hess_lag = _scatter(jacobian, (rows, columns)), _scatter(hessian, (columns, columns))
    derivatives = {
        "grad_f": casadi.Function("grad_f", [x, nothing], [objective, grad_f]),
        "jac_g": casadi.Function("jac_g", [x, nothing], [constraints, jac_g]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, lam_f, lam_g], [hess_lag]),
    }
    return {"x": x, "f": objective, "g": constraints}, derivatives


def _split_at_objective(problem: Problem) -> list[tuple[Terms, bool]]:
    return [
        (terms.only(chosen), in_objective)
        for terms in problem.terms
        for in_objective in (False, True)
        if (chosen := (terms.rows == problem.row_count) == in_objective).any()
    ]


def _of_rows(entries: _Entries, chosen: np.ndarray) -> _Entries:
    row, column, source, weight, values = entries
    return _Entries(row[chosen], column[chosen], source[chosen], weight[chosen], values)


def _first_derivatives(terms: Terms, gather: csr_array, gradients: Any) -> _Entries:
    entries = gather.tocoo()
    term = entries.row // terms.arguments.shape[1]
    weight = entries.data * terms.weights[term]
    return _Entries(terms.rows[term], entries.col, entries.row, weight, gradients)


def _second_derivatives(
    gather: csr_array, arity: int, places: np.ndarray, hessians: Any
) -> _Entries:
    """By the chain rule, each entry spreads over all pairs of its two arguments' variables."""
    first_of_term = np.arange(0, gather.shape[0], arity)[:, None]
    left = gather[(first_of_term + places[0]).ravel()].tocoo()
    right = gather[(first_of_term + places[1]).ravel()][left.row].tocoo()
    pair = right.row
    weight = left.data[pair] * right.data
    entries = _Entries(left.col[pair], right.col, left.row[pair], weight, hessians)
    return _of_rows(entries, entries.row <= entries.column)  # Ipopt takes the upper triangle


def _scatter(parts: list[_Entries], shape: tuple[int, int]) -> Any:
    if not any(len(part.row) for part in parts):
        return casadi.MX(*shape)
    starts = np.cumsum([0] + [part.values.numel() for part in parts])
    source = np.concatenate([p.source + start for p, start in zip(parts, starts, strict=False)])
    keys = np.concatenate([part.column.astype(np.int64) * shape[0] + part.row for part in parts])
    weight = np.concatenate([part.weight for part in parts])
    places, target = np.unique(keys, return_inverse=True)
    column_starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    sparsity = casadi.Sparsity(*shape, column_starts.tolist(), (places % shape[0]).tolist())
    spread = csc_array((weight, (target, source)), shape=(len(places), starts[-1]))
    values = casadi.vertcat(*(casadi.vec(part.values) for part in parts))
    return casadi.MX(sparsity, casadi.mtimes(_matrix(spread), values))


def _matrix(matrix: Any) -> Any:
    # CasADi reads lists several times faster than arrays.
    matrix = csc_array(matrix)
    matrix.sort_indices()
    sparsity = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.DM(sparsity, _vector(matrix.data))


def _vector(values: np.ndarray) -> Any:
    return casadi.DM(values.tolist())
