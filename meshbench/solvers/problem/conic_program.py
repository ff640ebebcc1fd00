"""A problem in the standard form of conic solvers, and the way back for its duals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from meshbench.solvers.problem.cones import ConicForm, Functions, conic_form
from meshbench.solvers.problem.matrices import Problem, Triplets, row_maxima, stacked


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
    _linear_duals: Triplets  # from those of the first two kinds of cone

    @property
    def cone_starts(self) -> np.ndarray:
        """Give the first row of each second-order cone, and then of what follows them."""
        return self.zero + self.nonnegative + np.append(0, np.cumsum(self.second_order))

    def duals(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the duals of the problem's rows, and those of its variables' bounds."""
        form, heads = self._form, self.cone_starts[:-1]
        row, slack, weight = self._linear_duals
        duals = np.zeros(len(form.rows) - 1 + len(x))
        np.add.at(duals, row, weight * z[slack])
        radius = (self.matrix @ x + self.offset)[heads]
        divisor = np.where(form.is_quotient, form.v.at(x), 1)
        duals[form.cone_rows] = -z[heads] / np.maximum(2 * radius, 1e-12) * divisor * form.row_scale
        return duals[: len(duals) - len(x)], duals[len(duals) - len(x) :]

    def objective_at(self, x: np.ndarray) -> float:
        return float(self.constant + self.linear @ x + x @ (self.quadratic @ x) / 2)

    def with_objective_at_most(self, most: float, near: np.ndarray, room: float) -> "ConicProgram":
        """Turn the objective into one more cone. The new program's duals have no way back.

        The cone is measured from the point `near` and in units of `room`, which is about how far
        `most` lies above the optimum. It is the same set for any choice, but keeps more digits.
        """
        slope = self.linear + self.quadratic @ near
        # ‖bend‖² ≤ left, where `left` is what the tangent at `near` leaves of `most`.
        left = csr_array(-slope[None] / room)
        left_offset = (most - self.objective_at(near) + slope @ near) / room
        squares = self._form.objective_squares
        bend = squares.coefficients().compressed((len(squares), len(near))) / np.sqrt(room)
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
    form, count = conic_form(problem), len(problem.start)
    linear_slacks, zero, linear_duals = _linear_rows(problem, form)
    parts, place_of_part, sizes = _cones(form, cautious)
    triangles = _triangles(problem, form)
    # Each slack is the sum of the functions at its place.
    functions = linear_slacks.followed_by(parts, triangles)
    first, last = len(linear_slacks), len(linear_slacks) + sizes.sum()
    places = [np.arange(first), first + place_of_part, last + np.arange(len(triangles))]
    place, height = np.concatenate(places), last + len(triangles)
    function, variable, value = functions.coefficients()
    quadratic, linear, constant = _objective(form, count)
    return ConicProgram(
        quadratic,
        linear,
        constant,
        Triplets(place[function], variable, value).by_columns((height, count)),
        np.bincount(place, functions.constants, height).astype(float),
        zero,
        first - zero,
        sizes,
        [len(each.arguments) for each in problem.semidefinite],
        _objective_scale(problem, form, linear, quadratic),
        form,
        linear_duals,
    )


def triangle(order: int) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Give the places of a symmetric matrix that a semidefinite cone lists, and their factors."""
    row, column = np.tril_indices(order)
    return (row, column), np.where(row == column, 1, np.sqrt(2))


def _objective(form: ConicForm, count: int) -> tuple[csc_array, np.ndarray, float]:
    """Multiply out the objective's squares, into its quadratic, linear and constant parts."""
    own, squares = form.rows[-1:], form.objective_squares
    square, variable, value = squares.coefficients()
    entry, other_variable, other_value = squares[square].coefficients()
    products = Triplets(variable[entry], other_variable, 2 * value[entry] * other_value)
    slopes = stacked(
        own.coefficients(), Triplets(square, variable, 2 * value * squares.constants[square])
    )
    return (
        products.by_columns((count, count)),
        np.bincount(slopes.column, slopes.value, count).astype(float),
        float(own.constants[0] + squares.constants @ squares.constants),
    )


def _triangles(problem: Problem, form: ConicForm) -> Functions:
    arguments, weights = [np.zeros(0, dtype=int)], [np.zeros(0)]
    for each in problem.semidefinite:
        places, factors = triangle(len(each.arguments))
        arguments.append(each.arguments[places])
        weights.append(each.weights[places] * factors)
    return form.arguments[np.concatenate(arguments)].times(np.concatenate(weights))


def _linear_rows(problem: Problem, form: ConicForm) -> tuple[Functions, int, Triplets]:
    """Functions that must be zero or nonnegative, how many are zero, and the map of their duals."""
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    lower[form.cone_rows], upper[form.cone_rows] = -np.inf, np.inf
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero(np.isfinite(lower) & (lower != upper))
    below = np.flatnonzero(np.isfinite(upper) & (lower != upper))

    rows = np.concatenate([equal, above, below])
    each, functions = np.arange(len(rows)), form.rows[:-1].followed_by(form.variables)[rows]
    sign = np.where(each < len(equal) + len(above), 1.0, -1.0)
    bound = np.where(sign > 0, lower[rows], upper[rows])
    # Clarabel's own scaling is bounded, and does not see the constants.
    size = np.max([functions.lengths, abs(functions.constants), abs(bound)], axis=0)
    weight = sign / np.maximum(size, 1)
    return functions.less(bound).times(weight), len(equal), Triplets(rows, each, weight)


def _objective_scale(
    problem: Problem, form: ConicForm, linear: np.ndarray, quadratic: csc_array
) -> float:
    """Small multipliers keep the last steps accurate, but below 1 the relative gap is absolute."""
    start = problem.start
    steepest = abs(linear + quadratic @ start).max(initial=0) or 1.0
    squares = form.objective_squares.at(start)
    at_start = abs(form.rows[-1:].at(start)[0] - problem.offset[-1] + squares @ squares)
    return float(np.clip(10 * steepest / (at_start or steepest), 0.1, 100) / steepest)


def _cones(form: ConicForm, cautious: bool) -> tuple[Functions, np.ndarray, np.ndarray]:
    """Write ‖a‖² ≤ u·v as ‖(a, (u/s − v·s)/2)‖ ≤ (u/s + v·s)/2.

    It gives functions, the entry to which each is added, and each cone's size. Any s > 0 gives
    the same set, but digits are lost unless u/s and v·s are of like size. Their values are not
    known yet, so s roughly evens out their coefficients. The exponents were tuned on the MATPOWER
    and PGLib cases; the cautious one takes more iterations and stalls less.
    """
    u_size, v_size, u, v = form.u.lengths, form.v.lengths, form.u.constants, form.v.constants
    is_ball = (u_size + v_size == 0) & (u > 0) & (v > 0)  # its second entry is zero, and left out
    ratio = np.where(u_size > 0, u_size, 1) / np.where(v_size > 0, v_size, 1)
    balance = ratio**0.25 if cautious else 0.2 * ratio**0.6
    balance[is_ball] = np.sqrt(u[is_ball] / v[is_ball])
    left, right = form.u.times(0.5 / balance), form.v.times(0.5 * balance)
    each, others = np.arange(len(u)), np.flatnonzero(~is_ball)
    cone = np.concatenate([each, others, form.cone_of_square])
    place = np.empty(len(cone), dtype=int)
    place[np.argsort(cone, kind="stable")] = np.arange(len(cone))
    parts = left.followed_by(left[others], form.squares, right, right[others].times(-1.0))
    return parts, np.append(place, place[: len(each) + len(others)]), np.bincount(cone)
