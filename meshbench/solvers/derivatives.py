"""A problem's functions and exact sparse derivatives, as CasADi functions for Ipopt.

CasADi differentiates each shape once, as a scalar. Constant sparse matrices then gather the
arguments of all terms and scatter the results, so no large expression is ever differentiated.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csr_array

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


class _Block(NamedTuple):
    """Some rows of a problem, as functions of x."""

    values: Any
    first: list[_Entries]
    second: list[_Entries]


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
    f = _block(problem, np.array([rows]), x, lam_f)
    g = _block(problem, np.arange(rows), x, lam_g)
    grad_f = casadi.densify(_scatter(f.first, (1, columns)).T)
    jac_g = _scatter(g.first, (rows, columns))
    hess_lag = _scatter(f.second + g.second, (columns, columns))
    derivatives = {
        "grad_f": casadi.Function("grad_f", [x, nothing], [f.values, grad_f]),
        "jac_g": casadi.Function("jac_g", [x, nothing], [g.values, jac_g]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, lam_f, lam_g], [hess_lag]),
    }
    return {"x": x, "f": f.values, "g": g.values}, derivatives


def _block(problem: Problem, rows: np.ndarray, x: Any, multipliers: Any) -> _Block:
    """`rows` are consecutive."""
    row, column, weight = _entries_of(problem.linear, rows)
    linear = _matrix(row, column, weight, (len(rows), x.numel()))
    values = casadi.mtimes(linear, x) + _vector(problem.offset[rows])
    constant = _Entries(row, column, np.zeros_like(row), weight, casadi.MX(1))
    groups = [
        terms.only(chosen)
        for terms in problem.terms
        if len(rows) and (chosen := (terms.rows >= rows[0]) & (terms.rows <= rows[-1])).any()
    ]
    if not groups:
        return _Block(values, [constant], [])

    # The terms of all groups in one sequence, and likewise their arguments.
    term_row = np.concatenate([terms.rows for terms in groups]) - rows[0]
    term_weight = np.concatenate([terms.weights for terms in groups])
    arguments = np.concatenate([terms.arguments.ravel() for terms in groups])
    each_term = np.arange(len(term_row))
    arities = np.concatenate([np.full(*terms.arguments.shape) for terms in groups])
    argument, column, weight = _entries_of(problem.arguments, arguments)
    z = casadi.mtimes(_matrix(argument, column, weight, (len(arguments), x.numel())), x)
    z += _vector(problem.argument_offset[arguments])
    weights = _matrix(term_row, each_term, term_weight, (len(rows), len(each_term)))
    shapes, gradients, hessians, pairs = _evaluate(groups, z, casadi.mtimes(weights.T, multipliers))

    term = np.repeat(each_term, arities)[argument]
    first = _Entries(term_row[term], column, argument, weight * term_weight[term], gradients)
    second = _second_derivatives(problem.arguments, arguments[pairs], hessians)
    return _Block(values + casadi.mtimes(weights, shapes), [constant, first], [second])


def _evaluate(groups: list[Terms], z: Any, multipliers: Any) -> tuple[Any, Any, Any, np.ndarray]:
    """All terms' values, gradients and Hessian entries, and each entry's two places in z."""
    term_starts = np.cumsum([0, *(len(terms.rows) for terms in groups)]).tolist()
    z_starts = np.cumsum([0, *(terms.arguments.size for terms in groups)]).tolist()
    parts = casadi.vertsplit(z, z_starts), casadi.vertsplit(multipliers, term_starts)
    values, gradients, hessians, pairs = [], [], [], []
    for terms, z_start, own_z, own_multipliers in zip(groups, z_starts, *parts, strict=False):
        count, arity = terms.arguments.shape
        shape, own_z = _differentiate(terms.shape, arity), casadi.reshape(own_z, arity, count)
        values.append(shape.value.map(count)(own_z))
        gradients.append(shape.gradient.map(count)(own_z))
        hessians.append(shape.hessian.map(count)(own_z, own_multipliers.T))
        firsts = z_start + arity * np.arange(count)[:, None]
        pairs.append((firsts + shape.hessian_places[:, None, :]).reshape(2, -1))
    return casadi.vvcat(values), casadi.vvcat(gradients), casadi.vvcat(hessians), np.hstack(pairs)


def _second_derivatives(arguments: csr_array, pairs: np.ndarray, hessians: Any) -> _Entries:
    """By the chain rule, each entry spreads over all pairs of its two arguments' variables."""
    source, row, row_weight = _entries_of(arguments, pairs[0])
    left, column, column_weight = _entries_of(arguments, pairs[1][source])
    upper = row[left] <= column  # Ipopt takes the upper triangle
    left, column, column_weight = left[upper], column[upper], column_weight[upper]
    return _Entries(row[left], column, source[left], row_weight[left] * column_weight, hessians)


def _entries_of(matrix: csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`matrix[rows]` as triplets. SciPy's own indexing would be most of a small case's time."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]
    return owner, matrix.indices[places].astype(np.int64), matrix.data[places]


def _scatter(parts: list[_Entries], shape: tuple[int, int]) -> Any:
    if not any(len(part.row) for part in parts):
        return casadi.MX(*shape)
    starts = np.cumsum([0] + [part.values.numel() for part in parts])
    source = np.concatenate([p.source + start for p, start in zip(parts, starts, strict=False)])
    row, column, _, weight = (np.concatenate([part[i] for part in parts]) for i in range(4))
    sparsity, target = _pattern(row, column, shape)
    spread = _matrix(target, source, weight, (sparsity.nnz(), int(starts[-1])))
    return casadi.MX(sparsity, casadi.mtimes(spread, casadi.vvcat([p.values for p in parts])))


def _pattern(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> tuple[Any, np.ndarray]:
    """The sparsity of some entries, and which of its non-zeros each entry is."""
    height = max(shape[0], 1)
    places, target = np.unique(column * height + row, return_inverse=True)
    column_starts = np.searchsorted(places, np.arange(shape[1] + 1) * height)
    return casadi.Sparsity(*shape, column_starts.tolist(), (places % height).tolist()), target


def _matrix(row: np.ndarray, column: np.ndarray, value: np.ndarray, shape: tuple[int, int]) -> Any:
    sparsity, target = _pattern(row, column, shape)
    return casadi.DM(sparsity, _vector(np.bincount(target, value)))


def _vector(values: np.ndarray) -> Any:
    return casadi.DM(
        values.astype(float).tolist()
    )  # CasADi reads lists several times faster than arrays
