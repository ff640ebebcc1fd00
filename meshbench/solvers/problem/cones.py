"""Recognise a problem as a convex quadratic objective over second-order cones.

With affine a, u and v, a nonlinear row must read, up to sign and positive weights, as one of

    Σ a² ≤ u        Σ a² / v ≤ u  (v ≥ 0 by its bounds)        Σ a² ≤ u·v  (both ≥ 0 by theirs)

and each of these is the rotated cone ‖a‖² ≤ u·v.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshbench.solvers.problem.matrices import (
    ARGUMENT,
    PRODUCT,
    SQUARE,
    Problem,
    Shape,
    Triplets,
    row_maxima,
    rows_of,
)


@dataclass(frozen=True)
class Functions:
    """Affine functions, which can be picked and scaled without any sparse arithmetic.

    Each is a weight times one row of `table`, plus a constant.
    """

    table: csr_array
    table_lengths: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    constants: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> "Functions":
        return self._with(self.rows[chosen], self.weights[chosen], self.constants[chosen])

    def times(self, factors: np.ndarray | float) -> "Functions":
        return self._with(self.rows, factors * self.weights, factors * self.constants)

    def less(self, constants: np.ndarray) -> "Functions":
        return self._with(self.rows, self.weights, self.constants - constants)

    def followed_by(self, *others: "Functions") -> "Functions":
        parts = [(each.rows, each.weights, each.constants) for each in (self, *others)]
        return self._with(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def lengths(self) -> np.ndarray:
        """The largest magnitude among each one's coefficients."""
        return abs(self.weights) * self.table_lengths[self.rows]

    def coefficients(self) -> Triplets:
        function, variable, value = rows_of(self.table, self.rows)
        return Triplets(function, variable, value * self.weights[function])

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.weights * (self.table @ x)[self.rows] + self.constants

    def _with(self, rows: np.ndarray, weights: np.ndarray, constants: np.ndarray) -> "Functions":
        return Functions(self.table, self.table_lengths, rows, weights, constants)


class NotConic(Exception):
    """The message says which part of the problem is the obstacle."""


@dataclass(frozen=True)
class ConicForm:
    rows: Functions  # the linear part of each row of the problem, the objective last
    arguments: Functions
    variables: Functions
    objective_squares: Functions  # the objective adds the square of each
    cone_rows: np.ndarray  # which rows of the problem are cones
    u: Functions
    v: Functions
    squares: Functions
    cone_of_square: np.ndarray
    row_scale: np.ndarray  # a cone's ‖a‖² − u·v is this times its row, and times v for a quotient
    is_quotient: np.ndarray


def conic_form(problem: Problem) -> ConicForm:
    rows, arguments, variables = _functions_of(problem)
    one = len(arguments) - 1  # it serves as v where a row has none
    count = problem.row_count + 1
    has_lower = np.append(np.isfinite(problem.row_lower), False)
    has_upper = np.append(np.isfinite(problem.row_upper), True)
    sign = np.where(has_upper, 1.0, -1.0)

    squares = [np.zeros((3, 0))]  # row, weight, argument
    term_count, quotients, products = np.zeros((3, count), dtype=int)
    u_argument, v_argument, u_weight = np.full(count, one), np.full(count, one), np.zeros(count)
    for terms in problem.terms:
        weights = terms.weights * sign[terms.rows]
        term_count += np.bincount(terms.rows, minlength=count)
        squared = terms.arguments.T
        if terms.shape == PRODUCT:
            products += np.bincount(terms.rows, minlength=count)
            u_weight[terms.rows] = -weights
            u_argument[terms.rows], v_argument[terms.rows] = terms.arguments.T
            continue
        if _is_quotient_of_squares(terms.shape):
            quotients += np.bincount(terms.rows, minlength=count)
            squared, v_argument[terms.rows] = squared[:-1], squared[-1]
        elif not _is_sum_of_squares(terms.shape):
            raise _obstacle(terms.rows[0] == problem.row_count)
        squares += [np.stack([terms.rows, weights, argument]) for argument in squared]
    square_row, square_weight, square_argument = np.hstack(squares)
    square_row, square_argument = square_row.astype(int), square_argument.astype(int)

    bound = np.append(np.where(has_upper[:-1], problem.row_upper, problem.row_lower), 0)
    bound[~has_lower & ~has_upper] = 0
    slack = rows.less(bound).times(-sign)
    has_slack = (slack.lengths > 0) | (slack.constants != 0)
    nonnegative = _lowest(arguments, problem) >= 0
    faulty = (
        (has_lower & has_upper & (term_count > 0))
        | (np.bincount(square_row, square_weight < 0, count) > 0)
        | ((quotients > 0) & (term_count > 1))
        | ((products > 0) & ((products > 1) | (u_weight < 0) | has_slack))
        | ~(nonnegative[u_argument] & nonnegative[v_argument])
    )
    faulty[-1] |= bool(products[-1] or quotients[-1])
    if faulty.any():
        raise _obstacle(faulty[-1])

    is_cone = (term_count > 0) & (has_lower | has_upper)
    is_cone[-1] = False
    cone_rows = np.flatnonzero(is_cone)
    # Dividing each row by its largest weight leaves the squared terms near their natural size.
    lengths = arguments.lengths[square_argument]
    largest = np.full(count, np.finfo(float).tiny)
    np.maximum.at(largest, square_row, square_weight * np.where(lengths > 0, lengths, 1) ** 2)
    largest[(np.bincount(square_row, square_weight, count) == 0) | ~is_cone] = 1
    weighted = arguments[square_argument].times(np.sqrt(square_weight / largest[square_row]))
    either = slack.followed_by(arguments[u_argument].times(u_weight))
    u = either[cone_rows + count * (products[cone_rows] > 0)]
    return ConicForm(
        rows=rows,
        arguments=arguments,
        variables=variables,
        objective_squares=weighted[square_row == problem.row_count],
        cone_rows=cone_rows,
        u=u.times(1 / largest[cone_rows]),
        v=arguments[v_argument[cone_rows]],
        squares=weighted[is_cone[square_row]],
        cone_of_square=np.searchsorted(cone_rows, square_row[is_cone[square_row]]),
        row_scale=(sign / largest)[cone_rows],
        is_quotient=quotients[cone_rows] > 0,
    )


def _functions_of(problem: Problem) -> tuple[Functions, Functions, Functions]:
    """Give the rows' linear parts, the arguments and then the constant 1, and the variables."""
    linear, arguments, count = problem.linear, problem.arguments, len(problem.start)
    widths = [np.diff(linear.indptr), np.diff(arguments.indptr), [0], np.ones(count, dtype=int)]
    ends = np.cumsum(np.concatenate([[0], *widths]))
    values = np.concatenate([linear.data, arguments.data, np.ones(count)])
    columns = np.concatenate([linear.indices, arguments.indices, np.arange(count)])
    table = csr_array((values, columns, ends), (len(ends) - 1, count))
    constants = np.concatenate([problem.offset, problem.argument_offset, [1], np.zeros(count)])
    each = np.arange(len(constants))
    all_of_them = Functions(table, row_maxima(table), each, np.ones(len(each)), constants)
    first, last = len(problem.offset), len(each) - count
    return all_of_them[:first], all_of_them[first:last], all_of_them[last:]


def _obstacle(in_objective: bool) -> NotConic:
    if in_objective:
        return NotConic("the cost is not convex and quadratic")
    return NotConic("a constraint is not a second-order cone")


def _is_sum_of_squares(shape: Shape) -> bool:
    return shape == SQUARE or (shape[0] == "sum" and all(part == SQUARE for part in shape[1:]))


def _is_quotient_of_squares(shape: Shape) -> bool:
    return shape[0] == "quotient" and _is_sum_of_squares(shape[1]) and shape[2] == ARGUMENT


def _lowest(functions: Functions, problem: Problem) -> np.ndarray:
    """Give the least value that the variables' bounds allow each function."""
    function, variable, value = functions.coefficients()
    extreme = np.where(value > 0, problem.lower[variable], problem.upper[variable])
    extreme[value == 0] = 0  # terms cancel on a branch from a bus to itself
    return np.bincount(function, value * extreme, len(functions)) + functions.constants
