"""A problem in the standard form of conic solvers, and the way back for its duals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, vstack

from meshbench.solvers.problem.cones import ConicForm, conic_form, row_maxima
from meshbench.solvers.problem.matrices import Problem


@dataclass(frozen=True)
class ConicProgram:
    """Minimise ½·xᵀ·quadratic·x + linear·x + constant, with `matrix @ x + offset` in the cones."""

    quadratic: csc_array
    linear: np.ndarray
    constant: float
    matrix: csc_array
    offset: np.ndarray
    # The cones, in their order.
    zero: int
    nonnegative: int
    second_order: np.ndarray  # sizes
    semidefinite: list[int]  # orders; each has a triangle's entries, those off the diagonal × √2
    scale: float  # for the solver to multiply the objective by
    _form: ConicForm
    _linear_duals: csr_array

    @property
    def cone_starts(self) -> np.ndarray:
        """Of each second-order cone, and then of what follows them."""
        return self.zero + self.nonnegative + np.append(0, np.cumsum(self.second_order))

    def duals(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the problem's rows, and of its variables' bounds."""
        form, heads = self._form, self.cone_starts[:-1]
        duals = self._linear_duals @ z[: self.zero + self.nonnegative]
        radius = (self.matrix @ x + self.offset)[heads]
        divisor = np.where(form.is_quotient, form.v @ np.append(x, 1), 1)
        duals[form.cone_rows] = -z[heads] / np.maximum(2 * radius, 1e-12) * divisor * form.row_scale
        return duals[: len(duals) - len(x)], duals[len(duals) - len(x) :]

    def objective_at(self, x: np.ndarray) -> float:
        return float(self.constant + self.linear @ x + x @ (self.quadratic @ x) / 2)

    def with_objective_at_most(self, most: float, near: np.ndarray, room: float) -> "ConicProgram":
        """With that as one more cone, and with no objective. Its duals have no way back.

        The cone is measured from the point `near` and in units of `room`, which is about how far
        `most` lies above the optimum. It is the same set for any choice, but keeps more digits.
        """
        slope = self.linear + self.quadratic @ near
        # ‖bend‖² ≤ left, where `left` is what the tangent at `near` leaves of `most`.
        left = csr_array(-slope[None] / room)
        left_offset = (most - self.objective_at(near) + slope @ near) / room
        bend = self._form.objective_squares[:, :-1] / np.sqrt(room)
        rows = vstack([left / 2, left / 2, bend], format="csr")
        offset = np.append([(left_offset + 1) / 2, (left_offset - 1) / 2], -(bend @ near))
        size = max(row_maxima(rows).max(), 1)
        matrix, at = csr_array(self.matrix), self.cone_starts[-1]
        return replace(
            self,
            quadratic=csc_array(self.quadratic.shape),
            linear=np.zeros(len(near)),
            constant=0.0,
            matrix=vstack([matrix[:at], rows / size, matrix[at:]], format="csc"),
            offset=np.concatenate([self.offset[:at], offset / size, self.offset[at:]]),
            second_order=np.append(self.second_order, len(offset)),
        )


Proof = tuple[ConicProgram, np.ndarray, np.ndarray]  # with a dual and a primal point, however rough


def conic_program(problem: Problem, cautious: bool) -> ConicProgram:
    form = conic_form(problem)
    equal, unequal, linear_duals = _linear_rows(problem, form)
    conic, sizes = _cones(form, cautious)
    slacks = vstack([equal, unequal, conic, *_triangles(problem, form)], format="csc")
    squares = 2 * (form.objective_squares.T @ form.objective_squares).tocsc()
    last = squares[:, [-1]].toarray().ravel()
    linear, quadratic = form.rows[[-1]].toarray().ravel() + last, squares[:-1, :-1]
    return ConicProgram(
        quadratic,
        linear[:-1],
        linear[-1] - last[-1] / 2,
        slacks[:, :-1],
        slacks[:, [-1]].toarray().ravel(),
        equal.shape[0],
        unequal.shape[0],
        sizes,
        [len(each.arguments) for each in problem.semidefinite],
        _objective_scale(problem, linear[:-1], quadratic),
        form,
        linear_duals,
    )


def triangle(order: int) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The places of a symmetric matrix that a semidefinite cone lists, and their factors."""
    row, column = np.tril_indices(order)
    return (row, column), np.where(row == column, 1, np.sqrt(2))


def _triangles(problem: Problem, form: ConicForm) -> list[csr_array]:
    arguments, weights = [], []
    for each in problem.semidefinite:
        places, factors = triangle(len(each.arguments))
        arguments.append(each.arguments[places])
        weights.append(each.weights[places] * factors)
    if not arguments:
        return []
    return [diags_array(np.concatenate(weights)) @ form.arguments[np.concatenate(arguments)]]


def _linear_rows(problem: Problem, form: ConicForm) -> tuple[csr_array, csr_array, csr_array]:
    """Functions that must be zero, those that must be nonnegative, and the map of their duals."""
    columns = len(problem.start)
    functions = vstack([form.rows[:-1], eye_array(columns, columns + 1)], format="csr")
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    lower[form.cone_rows], upper[form.cone_rows] = -np.inf, np.inf
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    below = np.flatnonzero(np.isfinite(upper) & (lower != upper))

    rows = np.concatenate([equal, above, below])
    each = np.arange(len(rows))
    sign = np.where(each < len(equal) + len(above), 1.0, -1.0)
    bound = np.where(sign > 0, lower[rows], upper[rows])
    # Clarabel's own scaling is bounded, and does not see the constants.
    size = np.maximum(row_maxima(functions)[rows], abs(bound))
    weight = sign / np.maximum(size, 1)
    pick = csr_array((weight, (each, rows)), shape=(len(rows), len(lower)))
    constant = csr_array(
        (weight * bound, (each, np.full(len(rows), columns))), shape=(len(rows), columns + 1)
    )
    slacks = csr_array(pick @ functions - constant)
    return slacks[: len(equal)], slacks[len(equal) :], csr_array(pick.T)


def _objective_scale(problem: Problem, linear: np.ndarray, quadratic: Any) -> float:
    """Small multipliers keep the last steps accurate, but below 1 the relative gap is absolute."""
    steepest = abs(linear + quadratic @ problem.start).max(initial=0) or 1.0
    at_start = abs(problem.evaluate(problem.start)[0][-1] - problem.offset[-1])
    return float(np.clip(10 * steepest / (at_start or steepest), 0.1, 100) / steepest)


def _cones(form: ConicForm, cautious: bool) -> tuple[csr_array, np.ndarray]:
    """Write ‖a‖² ≤ u·v as ‖(a, (u/s − v·s)/2)‖ ≤ (u/s + v·s)/2, and give each cone's size.

    Any s > 0 gives the same set, but digits are lost unless u/s and v·s are of like size. Their
    values are not known yet, so s roughly evens out their coefficients. The exponents were tuned
    on the MATPOWER and PGLib cases; the cautious one takes more iterations and stalls less.
    """
    u_size, v_size = (row_maxima(side[:, :-1]) for side in (form.u, form.v))
    u, v = (side[:, [-1]].toarray().ravel() for side in (form.u, form.v))
    is_ball = (u_size + v_size == 0) & (u > 0) & (v > 0)  # its second entry is zero, and left out
    ratio = np.where(u_size > 0, u_size, 1) / np.where(v_size > 0, v_size, 1)
    balance = ratio**0.25 if cautious else 0.2 * ratio**0.6
    balance[is_ball] = np.sqrt(u[is_ball] / v[is_ball])
    left, right = diags_array(0.5 / balance) @ form.u, diags_array(0.5 * balance) @ form.v
    each = np.arange(len(u))
    cone = np.concatenate([each, each[~is_ball], form.cone_of_square])
    entries = vstack([left + right, csr_array(left - right)[~is_ball], form.squares], format="csr")
    return entries[np.argsort(cone, kind="stable")], np.bincount(cone)
