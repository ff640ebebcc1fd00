"""A problem's functions and exact sparse derivatives, as CasADi functions for Ipopt.

CasADi differentiates each shape once, as a scalar. Constant sparse maps then gather the arguments
of all terms and scatter the results, so no large expression is ever differentiated. On a small case
most of the time goes to CasADi's overhead for each call, so there are as few as can be.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate, islice
from typing import Any, NamedTuple

import casadi
import numpy as np

from meshbench.solvers.problem.matrices import (
    Problem,
    Shape,
    Terms,
    Triplets,
    evaluate_shape,
    rows_of,
    stacked,
)


def nlp_functions(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the first argument of `casadi.nlpsol`, and the options that supply its derivatives."""
    rows = problem.row_count
    f, g = _Block(problem, range(rows, rows + 1)), _Block(problem, range(rows))
    groups, jacobian = f.groups + g.groups, g.jacobian()
    places = [_Differentiated(terms.shape, terms.arity).hessian_places for terms in groups]
    factors, hessian = _hessian_maps(problem, groups, places)
    f_arguments, f_value, f_first, g_arguments, g_values, g_first, factors_of, second = _in_graph(
        *(f.arguments, f.values, f.gradient()),
        *(g.arguments, g.values, jacobian.nonzeros),
        *(factors, hessian.nonzeros),
    )

    x, nothing = casadi.MX.sym("x", len(problem.start)), casadi.MX.sym("p", 0)
    lam_f, lam_g = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", rows)
    of_f, of_g = _evaluate(f.groups, f_arguments(x)), _evaluate(g.groups, g_arguments(x))
    curvatures = casadi.MX.binary(
        casadi.OP_MUL,
        _end_to_end(of_f.hessians + of_g.hessians),
        factors_of(_end_to_end([lam_g, lam_f])),
    )
    grad_f = f_first(_end_to_end(of_f.gradients))
    jac_g = _filled(jacobian, g_first(_end_to_end(of_g.gradients)))
    hess_lag = _filled(hessian, second(curvatures))
    nlp = {
        "f": f_value(_end_to_end([x, *of_f.values])),
        "g": g_values(_end_to_end([x, *of_g.values])),
    }
    # Each first derivative has a place for its function's value too, which Ipopt never reads.
    return {"x": x, **nlp}, {
        "grad_f": casadi.Function("grad_f", [x, nothing], [casadi.MX(1, 1), grad_f]),
        "jac_g": casadi.Function("jac_g", [x, nothing], [casadi.MX(rows, 1), jac_g]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, lam_f, lam_g], [hess_lag]),
    }


class _Affine(NamedTuple):
    """The map from a vector to `matrix @ vector + offset`. The matrix's places may repeat."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    offset: np.ndarray


# CasADi converts an array number by number, and a sparse constant several times over. On a small
# case that takes longer than calling all the equations, so arrays are copied into its graphs whole.


class _Copier(casadi.Callback):
    """A function without inputs. Its buffers are the only way into a matrix's own memory."""

    def __init__(self, arrays: tuple[np.ndarray, ...]) -> None:
        super().__init__()
        self.arrays = arrays
        self.construct("copier", {})

    def get_n_in(self) -> int:
        return 0

    def get_n_out(self) -> int:
        return len(self.arrays)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(len(self.arrays[index]), 1)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        for array, output in zip(self.arrays, outputs, strict=True):
            if len(array):
                np.frombuffer(output)[:] = array
        return 0


def columns(*arrays: np.ndarray) -> list[Any]:
    """Give each array as a `casadi.DM`."""
    return _Copier(arrays).call([])


def _in_graph(*maps: _Affine) -> list[Callable[[Any], Any]]:
    """Give each map as a function from one dense column of symbols to another."""
    wanted = [_needed_parts(each) for each in maps]
    constants = map(casadi.MX, columns(*(array for own in wanted for array in own.values())))
    return [
        partial(_apply, len(each.offset), **dict(zip(own, constants, strict=False)))
        for each, own in zip(maps, wanted, strict=True)
    ]


def _needed_parts(affine: _Affine) -> dict[str, np.ndarray]:
    """Leave out the parts of a map that do nothing, as each costs a few calls."""
    if not len(affine.row):
        return {"offset": affine.offset}
    parts = {"sources": affine.column}
    if (affine.value != 1).any():
        parts["weights"] = affine.value
    if not np.array_equal(affine.row, np.arange(len(affine.offset))):
        parts["rows"] = affine.row
    if affine.offset.any():
        parts["offset"] = affine.offset
    return parts


def _apply(size: int, vector: Any, **parts: Any) -> Any:
    if "sources" not in parts:
        return parts["offset"]
    result = _dense(vector).get_nz(False, parts["sources"])
    if "weights" in parts:
        result = casadi.MX.binary(casadi.OP_MUL, result, parts["weights"])
    if "rows" in parts:
        # Adding numbers into places is the transpose of picking them out, and has no other name.
        sums = casadi.MX.sym("sums", size)
        result = casadi.jtimes(sums.get_nz(False, parts["rows"]), sums, result, True)
    if "offset" in parts:
        result = casadi.MX.binary(casadi.OP_ADD, result, parts["offset"])
    return _dense(result)


def _dense(column: Any) -> Any:
    """CasADi leaves out what it knows to be zero, which would shift the places."""
    return column if column.is_dense() else casadi.densify(column)


def _end_to_end(parts: list[Any]) -> Any:
    """Join columns into one."""
    return casadi.vcat(parts) if len(parts) > 1 else parts[0] if parts else casadi.MX(0, 1)


# Sparse maps turn the terms and their derivatives into those of the rows. For the terms of one
# shape, a vector holds all first arguments, then all second ones, and likewise for derivatives.

_NONE = np.zeros(0, dtype=np.int64)


class _Matrix(NamedTuple):
    """A sparse matrix in compressed columns, with a map that gives its non-zeros."""

    shape: tuple[int, int]
    column_ends: np.ndarray
    rows: np.ndarray
    nonzeros: _Affine


class _Block:
    """Consecutive rows of a problem."""

    def __init__(self, problem: Problem, rows: range) -> None:
        self.shape = len(rows), len(problem.start)
        self.groups = problem.terms_in(rows)
        term_row = np.concatenate([_NONE, *(terms.rows for terms in self.groups)]) - rows.start
        term_weight = np.concatenate([_NONE, *(terms.weights for terms in self.groups)])
        arguments = np.concatenate([_NONE, *(terms.arguments.T.ravel() for terms in self.groups)])
        firsts = accumulate((len(terms.rows) for terms in self.groups), initial=0)
        term_of = np.concatenate([_NONE, *map(_term_of_each_argument, self.groups, firsts)])

        inner = rows_of(problem.arguments, arguments)
        self._linear = rows_of(problem.linear, np.arange(rows.start, rows.stop))
        of_terms = Triplets(term_row, self.shape[1] + np.arange(len(term_row)), term_weight)
        # From the variables; and from the variables followed by the terms' values.
        self.arguments = _Affine(*inner, problem.argument_offset[arguments])
        self.values = _Affine(
            *stacked(self._linear, of_terms), problem.offset[rows.start : rows.stop]
        )
        term = term_of[inner.row]
        self._slopes = Triplets(term_row[term], inner.column, inner.value * term_weight[term])

    def jacobian(self) -> _Matrix:
        """Give the Jacobian, as a map from the terms' gradients."""
        return _matrix(self.shape, self._slopes, self.arguments.row, self._linear)

    def gradient(self) -> _Affine:
        """Give the Jacobian of a single row, as a dense vector."""
        constant = np.bincount(self._linear.column, self._linear.value, self.shape[1])
        return _Affine(self._slopes.column, self.arguments.row, self._slopes.value, constant)


def _hessian_maps(
    problem: Problem, groups: Sequence[Terms], places: Sequence[np.ndarray]
) -> tuple[_Affine, _Matrix]:
    """Map the rows' multipliers to a factor for each of the terms' second derivatives, and map
    those products to the upper triangle of the Lagrangian's Hessian.

    `places` has the two arguments of each second derivative of a shape, in one triangle only.
    """
    found: list[tuple[np.ndarray, ...]] = [(_NONE,) * 4]
    for terms, pairs in zip(groups, places, strict=True):
        # Each is added with its mirror image, which on the diagonal is itself.
        weights = np.outer(np.where(pairs[0] == pairs[1], 0.5, 1), terms.weights).ravel()
        rows = terms.rows[np.arange(len(weights)) % len(terms.rows)]
        found.append((*terms.arguments.T[pairs].reshape(2, -1), rows, weights))
    left, right, term_row, weight = map(np.concatenate, zip(*found, strict=True))
    factors = _Affine(np.arange(len(weight)), term_row, weight, np.zeros(len(weight)))

    # Each spreads over all pairs of its two arguments' variables.
    source, row, row_weight = rows_of(problem.arguments, left)
    at, column, column_weight = rows_of(problem.arguments, right[source])
    row = row[at]
    weight = row_weight[at] * column_weight * (1 + (row == column))
    entries = Triplets(np.minimum(row, column), np.maximum(row, column), weight)
    shape = len(problem.start), len(problem.start)
    return factors, _matrix(shape, entries, source[at], Triplets(_NONE, _NONE, _NONE))


def _term_of_each_argument(terms: Terms, first: int) -> np.ndarray:
    return first + np.arange(terms.arguments.size) % len(terms.rows)


def _matrix(
    shape: tuple[int, int], entries: Triplets, sources: np.ndarray, constant: Triplets
) -> _Matrix:
    """Give the constant, plus each entry times a number of the vector that is mapped."""
    keys = [part.column * shape[0] + part.row for part in (constant, entries)]
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    of_constant, of_entries = places[: len(constant.row)], places[len(constant.row) :]
    offset = np.bincount(of_constant, constant.value, len(distinct))
    columns, rows = np.divmod(distinct, max(shape[0], 1))
    ends = np.cumsum(np.bincount(columns, minlength=shape[1]))
    return _Matrix(shape, ends, rows, _Affine(of_entries, sources, entries.value, offset))


# CasADi's cost for a call, and for each instruction in it, is many times that of the arithmetic. So
# a shape is differentiated as a scalar, and its instructions are then restated on whole vectors.

# A longer shape, such as the norm of a whole vector, has few terms, and is called for each.
_MOST_INSTRUCTIONS = 1000


class _Evaluated(NamedTuple):
    """Each is columns that, end to end, give one quantity for all terms, and then the next."""

    values: list[Any]
    gradients: list[Any]
    hessians: list[Any]


@cache
class _Differentiated:
    """A shape with its gradient, and the non-zeros in the upper triangle of its Hessian."""

    def __init__(self, shape: Shape, arity: int) -> None:
        z = casadi.SX.sym("z", arity)
        value = evaluate_shape(shape, iter(casadi.vertsplit(z)), casadi)
        hessian, gradient = casadi.hessian(value, z)
        hessian = casadi.triu(hessian)
        self.hessian_places = np.array(hessian.sparsity().get_triplet(), np.int64).reshape(2, -1)
        entries = casadi.sparsity_cast(hessian, casadi.Sparsity.dense(hessian.nnz(), 1))
        outputs = [casadi.densify(value), casadi.densify(gradient), entries]
        whole = casadi.Function("term", [z], outputs, {"cse": True})
        self._steps, self._functions = [], []
        if whole.n_instructions() <= _MOST_INSTRUCTIONS:
            self._steps = [_instruction(whole, step) for step in range(whole.n_instructions())]
        else:
            self._functions = [casadi.Function("term", [z], [each]) for each in outputs]

    def of(self, arguments: list[Any]) -> _Evaluated:
        """Each argument is a column, with a number for each term."""
        if self._functions:
            table = casadi.hcat(arguments).T
            found = (each.map(table.size2())(table) for each in self._functions)
            return _Evaluated(*([casadi.vec(each.T)] for each in found))
        work, dense = {}, arguments[0].sparsity()
        results: list[dict[int, Any]] = [{}, {}, {}]
        for operation, source, target in self._steps:
            if operation == casadi.OP_CONST:
                work[target[0]] = source
            elif operation == casadi.OP_INPUT:
                work[target[0]] = arguments[source[1]]
            elif operation == casadi.OP_OUTPUT:
                results[target[0]][target[1]] = _spread(work[source[0]], dense)
            elif len(source) == 1:
                work[target[0]] = casadi.MX.unary(operation, work[source[0]])
            else:
                work[target[0]] = casadi.MX.binary(operation, work[source[0]], work[source[1]])
        return _Evaluated(*([each[at] for at in sorted(each)] for each in results))


def _instruction(function: Any, step: int) -> tuple[int, Any, list[int]]:
    operation, target = function.instruction_id(step), function.instruction_output(step)
    if operation == casadi.OP_CONST:
        return operation, casadi.MX(function.instruction_constant(step)), target
    return operation, function.instruction_input(step), target


def _spread(result: Any, dense: Any) -> Any:
    """A constant is one number for all terms, and CasADi leaves out what it knows to be zero."""
    if result.nnz() == dense.nnz():
        return result
    return casadi.MX(dense, result) if result.is_scalar(True) else casadi.MX(dense, casadi.MX(0))


def _evaluate(groups: list[Terms], arguments: Any) -> _Evaluated:
    ends = [0, *accumulate(len(terms.rows) for terms in groups for _ in range(terms.arity))]
    columns = iter(casadi.vertsplit(arguments, ends) if len(ends) > 2 else [arguments])
    found = _Evaluated([], [], [])
    for terms in groups:
        own = _Differentiated(terms.shape, terms.arity).of(list(islice(columns, terms.arity)))
        for parts, more in zip(found, own, strict=True):
            parts += more
    return found


def _filled(matrix: _Matrix, nonzeros: Any) -> Any:
    pattern = np.concatenate([matrix.shape, [0], matrix.column_ends, matrix.rows])
    return casadi.MX(casadi.Sparsity.compressed(pattern.tolist()), nonzeros)
