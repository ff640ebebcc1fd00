"""A model in matrix form: sparse linear parts, and nonlinear terms grouped by their shape.

Row i is `linear[i] @ x + offset[i]` plus its terms, and the last row is the objective. A term is a
weight times a shape, such as `$ * $ * sin($)`, where each `$` stands for an affine argument.
A model has few shapes however large it is, so all work on terms is vectorised.
"""

import operator
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

# "$", or a tuple of an operation and its operands' shapes. "power" ends with its exponent.
Shape = Any
ARGUMENT = "$"
SQUARE = ("power", ARGUMENT, 2)
PRODUCT = ("product", ARGUMENT, ARGUMENT)
FUNCTIONS = frozenset(
    {"sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10"}
    | {"sqrt", "fabs"}
)
_OPERATORS = {
    "sum": operator.add,
    "product": operator.mul,
    "quotient": operator.truediv,
    "raised": operator.pow,
}


def evaluate_shape(shape: Shape, arguments: Iterator[Any], library: Any) -> Any:
    """`library` is NumPy or CasADi, whichever the arguments belong to."""
    if shape == ARGUMENT:
        return next(arguments)
    operation, *operands = shape
    if operation == "power":
        return evaluate_shape(operands[0], arguments, library) ** operands[1]
    values = [evaluate_shape(operand, arguments, library) for operand in operands]
    if operation in FUNCTIONS:
        return getattr(library, operation)(*values)
    return reduce(_OPERATORS[operation], values)


@dataclass(frozen=True)
class Terms:
    shape: Shape
    rows: np.ndarray
    weights: np.ndarray
    arguments: np.ndarray  # one row a term, pointing into `Problem.arguments`

    @property
    def arity(self) -> int:
        return self.arguments.shape[1]

    def only(self, chosen: np.ndarray) -> "Terms":
        return Terms(self.shape, self.rows[chosen], self.weights[chosen], self.arguments[chosen])


@dataclass(frozen=True)
class Semidefinite:
    """A symmetric matrix that must have no negative eigenvalue. Each entry is weight × argument."""

    arguments: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Problem:
    """A minimisation."""

    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    linear: csr_array
    offset: np.ndarray
    arguments: csr_array
    argument_offset: np.ndarray
    terms: tuple[Terms, ...]
    semidefinite: tuple[Semidefinite, ...] = ()

    @property
    def row_count(self) -> int:
        """Constraints only; this is also the index of the objective's row."""
        return len(self.row_lower)

    def evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's value, and the sum of the magnitudes that went into it."""
        values = self.linear @ x + self.offset
        owner = np.repeat(np.arange(len(values)), np.diff(self.linear.indptr))
        parts = abs(self.linear.data * x[self.linear.indices])
        sizes = np.bincount(owner, parts, len(values)) + abs(self.offset)
        arguments = self.arguments @ x + self.argument_offset
        with np.errstate(all="ignore"):
            for terms in self.terms:
                parts = terms.weights * evaluate_shape(
                    terms.shape, iter(arguments[terms.arguments].T), np
                )
                values += np.bincount(terms.rows, parts, len(values))
                sizes += np.bincount(terms.rows, abs(parts), len(values))
        return values, sizes

    def objective_gradient(self, x: np.ndarray) -> np.ndarray:
        """Differentiate by a complex step, which is exact to rounding."""
        arguments, step = self.arguments @ x + self.argument_offset, 1e-30
        gradient = self.linear_cost()
        for terms in self.terms_in(range(self.row_count, self.row_count + 1)):
            for moved in np.eye(terms.arity):
                values = arguments[terms.arguments] + 1j * step * moved
                slopes = terms.weights * evaluate_shape(terms.shape, iter(values.T), np).imag / step
                term, variable, weight = rows_of(self.arguments, terms.arguments[:, moved.argmax()])
                np.add.at(gradient, variable, weight * slopes[term])
        return gradient

    def linear_cost(self) -> np.ndarray:
        """Give the objective's linear part, as a dense vector."""
        first = self.linear.indptr[-2]
        columns, weights = self.linear.indices[first:], self.linear.data[first:]
        return np.bincount(columns, weights, len(self.start)).astype(float)

    def terms_in(self, rows: range) -> list[Terms]:
        return [
            terms.only(chosen)
            for terms in self.terms
            if (chosen := (terms.rows >= rows.start) & (terms.rows < rows.stop)).any()
        ]

    def nonlinear_variables(self) -> np.ndarray:
        """Give a mask of those that a term or a semidefinite matrix depends on."""
        found = np.zeros(len(self.start), dtype=bool)
        places = [terms.arguments for terms in self.terms]
        places += [matrix.arguments for matrix in self.semidefinite]
        for arguments in places:
            found[self.arguments[arguments.ravel()].indices] = True
        return found

    def row_violations(self, x: np.ndarray) -> np.ndarray:
        """How far each row is outside its bounds, relative to its size where that is above 1."""
        values, sizes = (part[:-1] for part in self.evaluate(x))
        excess = np.maximum(np.maximum(self.row_lower - values, values - self.row_upper), 0)
        shares = excess / np.maximum(sizes, 1)
        return np.where(np.isnan(shares), np.inf, shares)

    def residual(self, x: np.ndarray) -> float:
        outside = np.maximum(self.lower - x, x - self.upper) / np.maximum(abs(x), 1)
        arguments = self.arguments @ x + self.argument_offset
        negative = [
            -np.linalg.eigvalsh(np.nan_to_num(each.weights * arguments[each.arguments]))[0]
            for each in self.semidefinite
        ]
        return float(np.max(np.concatenate([outside, self.row_violations(x), negative]), initial=0))

    def scaled_by(self, of_variables: np.ndarray, of_rows: np.ndarray) -> "Problem":
        """Give the same problem with each variable and each constraint divided by its scale."""
        if (of_variables == 1).all() and (of_rows == 1).all():
            return self
        per_row = 1 / np.append(of_rows, 1)
        linear, arguments = copy(self.linear), copy(self.arguments)  # they share their patterns
        factors = of_variables[linear.indices] * np.repeat(per_row, np.diff(linear.indptr))
        linear.data = linear.data * factors
        arguments.data = arguments.data * of_variables[arguments.indices]
        terms = [replace(each, weights=each.weights * per_row[each.rows]) for each in self.terms]
        return Problem(
            self.lower / of_variables,
            self.upper / of_variables,
            self.start / of_variables,
            self.row_lower / of_rows,
            self.row_upper / of_rows,
            linear,
            self.offset * per_row,
            arguments,
            self.argument_offset,
            tuple(terms),
            self.semidefinite,
        )

    def completed_scales(self, of_variables: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        """A constraint without a scale is measured against its largest part, if that is small."""
        if not np.isnan(of_rows).any():
            return of_rows
        sizes = abs(self.offset)
        owner = np.repeat(np.arange(len(sizes)), np.diff(self.linear.indptr))
        np.maximum.at(sizes, owner, abs(self.linear.data) * of_variables[self.linear.indices])
        arguments = abs(self.arguments) @ of_variables + abs(self.argument_offset)
        for terms in self.terms:
            with np.errstate(all="ignore"):
                shapes = evaluate_shape(terms.shape, iter(arguments[terms.arguments].T), np)
            np.fmax.at(sizes, terms.rows, abs(terms.weights * shapes))
        guess = np.where(sizes > 1e-15, np.minimum(10 * sizes, 1), 1)[:-1]
        return np.where(np.isnan(of_rows), guess, of_rows)

    def with_rows(self, kept: np.ndarray) -> "Problem":
        """Give the problem with only the constraints that a mask keeps."""
        if kept.all():
            return self
        with_objective = np.append(kept, True)
        renumbered = np.cumsum(with_objective) - 1
        terms = [
            replace(terms, rows=renumbered[terms.rows]).only(chosen)
            for terms in self.terms
            if (chosen := with_objective[terms.rows]).any()
        ]
        return replace(
            self,
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            linear=_only_rows(self.linear, with_objective),
            offset=self.offset[with_objective],
            terms=tuple(terms),
        )


@dataclass(frozen=True)
class ScaledProblem:
    """A problem as a solver gets it, with each variable and row divided by its typical size."""

    problem: Problem
    variable_scales: np.ndarray
    row_scales: np.ndarray
    lazy: np.ndarray  # rows that are left out for as long as the solution satisfies them
    is_integer: np.ndarray
    # For proofs: the variables' bounds, within any range that the model says its solutions keep.
    box: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls,
        problem: Problem,
        variable_scales: np.ndarray,
        row_scales: np.ndarray,
        lazy: np.ndarray,
        known_range: np.ndarray,
        is_integer: np.ndarray,
    ) -> Self:
        """Scale a problem that is in the model's terms. A row's scale is guessed if it is NaN."""
        variable_scales = np.where(is_integer, 1.0, variable_scales)
        row_scales = problem.completed_scales(variable_scales, row_scales)
        scaled = problem.scaled_by(variable_scales, row_scales)
        least, most = known_range / variable_scales
        box = np.fmax(scaled.lower, least), np.fmin(scaled.upper, most)
        return cls(scaled, variable_scales, row_scales, lazy, is_integer, box)


# Sparse matrices are plain arrays here, as SciPy's checks would take most of a small case's time.


class Triplets(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def compressed(self, shape: tuple[int, int]) -> csr_array:
        """Give the matrix in compressed rows, with repeated places summed."""
        return csr_array(_summed(self, shape), shape)

    def by_columns(self, shape: tuple[int, int]) -> csc_array:
        """Give the matrix in compressed columns, without the entries that are 0."""
        kept = self.value != 0
        turned = Triplets(self.column[kept], self.row[kept], self.value[kept])
        return csc_array(_summed(turned, shape[::-1]), shape)


def stacked(*parts: Triplets) -> Triplets:
    """Give the sum of some matrices."""
    return Triplets(*map(np.concatenate, zip(*parts, strict=True)))


def rows_of(matrix: csr_array, rows: np.ndarray) -> Triplets:
    """`matrix[rows]`"""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]
    return Triplets(owner, matrix.indices[places].astype(np.int64), matrix.data[places])


def _only_rows(matrix: csr_array, kept: np.ndarray) -> csr_array:
    """`matrix[kept]`, for a mask."""
    counts = np.diff(matrix.indptr)
    entries, starts = np.repeat(kept, counts), np.append(0, np.cumsum(counts[kept]))
    shape = len(starts) - 1, matrix.shape[1]
    return csr_array((matrix.data[entries], matrix.indices[entries], starts), shape)


def row_maxima(matrix: csr_array) -> np.ndarray:
    """Give the largest magnitude in each row."""
    largest, is_filled = np.zeros(matrix.shape[0]), matrix.indptr[1:] > matrix.indptr[:-1]
    largest[is_filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1][is_filled])
    return largest


def _summed(entries: Triplets, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    places = entries.row * shape[1] + entries.column
    order = np.argsort(places)
    firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
    kept, sums = order[firsts], np.add.reduceat(entries.value[order], firsts)
    return sums, entries.column[kept], np.searchsorted(entries.row[kept], np.arange(shape[0] + 1))
