"""A problem's functions and exact sparse derivatives, as CasADi functions for Ipopt.

CasADi differentiates each shape once, as a scalar. Constant sparse matrices then gather the
arguments of all terms and scatter the results, so no large expression is ever differentiated.
Each call into CasADi costs as much as a small case's iteration, so there are as few as can be,
and all vectors are rows, which its maps take and give without reshaping.
"""

from typing import Any, NamedTuple

import casadi
import numpy as np

from meshbench.solvers.problem import Problem, Terms
from meshbench.solvers.shape_functions import shape_functions, whole_batches
from meshbench.solvers.triplets import Triplets, rows_of, stacked


class _Entries(NamedTuple):
    """Matrix entries (row, column), each of which gains `weight * values[source]`."""

    row: np.ndarray
    column: np.ndarray
    source: np.ndarray  # ascending
    weight: np.ndarray


def nlp_functions(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The first argument of `casadi.nlpsol`, and the options that supply its derivatives."""
    rows, columns = problem.row_count, len(problem.start)
    x, nothing, one = casadi.MX.sym("x", columns), casadi.MX.sym("p", 0), casadi.MX(1)
    lam_f, lam_g = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", rows)
    x_and_one = casadi.horzcat(x.T, one)
    f = _Block(problem, np.array([rows]), x_and_one, lam_f)
    g = _Block(problem, np.arange(rows), x_and_one, lam_g.T)

    gradient = Triplets(f.first.column, f.first.source, f.first.weight)
    grad_f = _times(casadi.hcat([one, *f.gradients]), gradient, columns).T
    jac_g = _scatter(g.first, [one, *g.gradients], (rows, columns))
    later = g.second._replace(source=g.second.source + f.hessian_count)
    second = _Entries(*map(np.concatenate, zip(f.second, later, strict=True)))
    hess_lag = _scatter(second, f.hessians + g.hessians, (columns, columns))
    derivatives = {
        "grad_f": casadi.Function("grad_f", [x, nothing], [f.values, grad_f]),
        "jac_g": casadi.Function("jac_g", [x, nothing], [g.values, jac_g]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, lam_f, lam_g], [hess_lag]),
    }
    return {"x": x, "f": f.values, "g": g.values}, derivatives


class _Block:
    """Consecutive rows of a problem. `first` draws on (1, gradients), and `second` on hessians."""

    def __init__(self, problem: Problem, rows: np.ndarray, x_and_one: Any, multipliers: Any):
        groups = [
            whole_batches(terms, chosen)
            for terms in problem.terms
            if len(rows) and (chosen := (terms.rows >= rows[0]) & (terms.rows <= rows[-1])).any()
        ]
        # The terms of all groups in one sequence, and likewise their arguments.
        none, width = np.zeros(0, dtype=np.int64), len(problem.start) + 1
        term_row = np.concatenate([none, *(terms.rows - rows[0] for terms in groups)])
        term_weight = np.concatenate([none, *(terms.weights for terms in groups)])
        arguments = np.concatenate([none, *(terms.arguments.ravel() for terms in groups)])
        term_of = np.concatenate([none, *(np.full(*terms.arguments.shape) for terms in groups)])
        term_of = np.repeat(np.arange(len(term_row)), term_of)

        linear, inner = rows_of(problem.linear, rows), rows_of(problem.arguments, arguments)
        of_terms = Triplets(term_row, width + np.arange(len(term_row)), term_weight)
        outer = stacked(linear, _constants(problem.offset[rows], width), of_terms)
        self.gradients: list[Any] = []
        self.hessians: list[Any] = []
        shapes: list[Any] = []
        pairs = np.zeros((2, 0), dtype=np.int64)
        if groups:
            affine = stacked(inner, _constants(problem.argument_offset[arguments], width))
            z = _times(x_and_one, affine, len(arguments))
            each_terms = Triplets(of_terms.column - width, term_row, term_weight)
            of_each = _times(multipliers, each_terms, len(term_row))
            shapes, pairs = self._evaluate(groups, z, of_each)
        self.values = _times(casadi.hcat([x_and_one, *shapes]), outer, len(rows)).T
        self.hessian_count = pairs.shape[1]

        term = term_of[inner.row]
        self.first = _Entries(
            np.append(linear.row, term_row[term]),
            np.append(linear.column, inner.column),
            np.append(np.zeros_like(linear.row), 1 + inner.row),
            np.append(linear.value, inner.value * term_weight[term]),
        )
        self.second = _second_derivatives(problem, arguments[pairs])

    def _evaluate(self, groups: list[Terms], z: Any, multipliers: Any) -> tuple[Any, np.ndarray]:
        """All terms' values, and each Hessian entry's two places in z."""
        term_starts = np.cumsum([0, *(len(terms.rows) for terms in groups)]).tolist()
        z_starts = np.cumsum([0, *(terms.arguments.size for terms in groups)]).tolist()
        parts = [z], [multipliers]
        if len(groups) > 1:
            parts = casadi.horzsplit(z, z_starts), casadi.horzsplit(multipliers, term_starts)
        values, pairs = [], []
        for terms, z_start, own_z, own_multipliers in zip(groups, z_starts, *parts, strict=False):
            count, arity = terms.arguments.shape
            shape = shape_functions(terms.shape, arity)
            batches = count // shape.batch
            values += shape.value.map(batches).call([own_z])
            self.gradients += shape.gradient.map(batches).call([own_z])
            self.hessians += shape.hessian.map(batches).call([own_z, own_multipliers])
            firsts = z_start + arity * np.arange(count)[:, None]
            pairs.append((firsts + shape.hessian_places[:, None, :]).reshape(2, -1))
        return values, np.hstack(pairs)


def _constants(values: np.ndarray, width: int) -> Triplets:
    rows = np.flatnonzero(values)
    return Triplets(rows, np.full(len(rows), width - 1), values[rows])


def _second_derivatives(problem: Problem, pairs: np.ndarray) -> _Entries:
    """By the chain rule, each entry spreads over all pairs of its two arguments' variables."""
    source, row, row_weight = rows_of(problem.arguments, pairs[0])
    left, column, column_weight = rows_of(problem.arguments, pairs[1][source])
    upper = row[left] <= column  # Ipopt takes the upper triangle
    left, column, column_weight = left[upper], column[upper], column_weight[upper]
    return _Entries(row[left], column, source[left], row_weight[left] * column_weight)


def _scatter(entries: _Entries, values: list[Any], shape: tuple[int, int]) -> Any:
    if not len(entries.row):
        return casadi.MX(*shape)
    places, target = np.unique(entries.column * shape[0] + entries.row, return_inverse=True)
    spread = Triplets(target, entries.source, entries.weight)
    sparsity = _sparsity(*np.divmod(places, shape[0]), shape[1], shape[0])
    return casadi.MX(sparsity, _times(casadi.hcat(values), spread, len(places)).T)


def _times(vector: Any, matrix: Triplets, outputs: int) -> Any:
    """`matrix @ vector`, as a dense row."""
    inputs, zeros = vector.size2(), casadi.MX.zeros(1, outputs)
    row, column, value = matrix.merged(inputs)
    if not len(row):
        return zeros
    # CasADi reads lists several times faster than arrays.
    transpose = casadi.DM(_sparsity(row, column, outputs, inputs), casadi.DM(value.tolist()))
    return casadi.mac(vector, casadi.MX(transpose), zeros)


def _sparsity(major: np.ndarray, minor: np.ndarray, columns: int, rows: int) -> Any:
    ends = np.cumsum(np.bincount(major, minlength=columns))
    return casadi.Sparsity.compressed(np.concatenate([[rows, columns, 0], ends, minor]).tolist())
