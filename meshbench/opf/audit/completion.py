"""With some variables of a problem set, find the values of the others that break its rows least."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from meshbench.common.settings import Status
from meshbench.solvers.backends import clarabel, ipopt
from meshbench.solvers.problem.cones import NotConic
from meshbench.solvers.problem.matrices import PRODUCT, Problem, Semidefinite
from meshbench.solvers.problem.result import SolverResult

_TIE_WEIGHT = 1e3  # so that the model's own rows give way first
_BINDING = 1e-3  # a dual, where a slack costs 1
_ROOM = 1e-8
_SEMIDEFINITE_ACCURACY = 1e-4


class Completion(NamedTuple):
    x: np.ndarray
    error: float  # of the worst open row, as a share of its size
    binding_rows: list[int]
    binding_bounds: list[int]


def open_rows(problem: Problem, is_set: np.ndarray) -> np.ndarray:
    """Give a mask of the constraints with a variable that is not set."""
    return _is_open(problem, is_set)[:-1]


def _is_open(problem: Problem, is_set: np.ndarray) -> np.ndarray:
    is_open = abs(problem.linear) @ ~is_set > 0
    open_arguments = abs(problem.arguments) @ ~is_set > 0
    for terms in problem.terms:
        is_open[terms.rows[open_arguments[terms.arguments].any(axis=1)]] = True
    return is_open


def complete(
    problem: Problem,
    x: np.ndarray,
    is_set: np.ndarray,
    is_tie: np.ndarray,
    tolerance: float,
    starts: int,
) -> Completion | None:
    """Minimise the sum of the rows' errors, which leaves few of them. None if no solve ended."""
    is_open = open_rows(problem, is_set)
    rest = _with_set(problem, x, is_set).with_rows(is_open)
    if (error := rest.residual(rest.start)) <= tolerance or is_set.all():
        return Completion(rest.start, error, [], [])
    elastic = _with_slacks(rest, np.where(is_tie[is_open], _TIE_WEIGHT, 1.0))
    random, best, count = np.random.default_rng(0), None, len(x)
    for attempt in range(1 if problem.semidefinite else starts):
        start = elastic.start.copy()
        start[:count] += ~is_set * random.normal(0, 0.3 * attempt, count)
        result = _solve(replace(elastic, start=np.clip(start, elastic.lower, elastic.upper)))
        if result.status != Status.SOLVED or result.x is None:
            continue
        assert result.row_duals is not None and result.bound_duals is not None
        error = rest.residual(found := result.x[:count])
        if error <= (max(tolerance, _SEMIDEFINITE_ACCURACY) if problem.semidefinite else tolerance):
            return Completion(found, 0.0, [], [])
        if best and abs(error - best.error) <= 0.01 * best.error and attempt > 1:
            break  # the same from three starts
        if best is None or error < best.error:
            rows = np.flatnonzero(is_open)[abs(result.row_duals) > _BINDING]
            bounds = np.flatnonzero((abs(result.bound_duals[:count]) > _BINDING) & ~is_set)
            best = Completion(found, error, rows.tolist(), bounds.tolist())
    return best


def least_objective(problem: Problem, x: np.ndarray, is_set: np.ndarray) -> float:
    """`x` meets all rows, or nearly. An open variable may stand for a cost, and be above it."""
    values = problem.evaluate(x)[0]
    is_open = _is_open(problem, is_set)
    if not is_open[-1]:
        return float(values[-1])
    # The rows are widened to hold x, as more equations than variables may be left.
    lower = np.minimum(problem.row_lower, values[:-1]) - _ROOM
    upper = np.maximum(problem.row_upper, values[:-1]) + _ROOM
    widened = replace(problem, row_lower=lower, row_upper=upper)
    rest = _with_set(widened, x, is_set).with_rows(is_open[:-1])
    # Without the matrices it can only be lower, which blames no one.
    result = _solve(replace(rest, semidefinite=()))
    if result.status != Status.SOLVED or result.x is None:
        return np.nan
    return float(problem.evaluate(result.x)[0][-1])


def _with_set(problem: Problem, x: np.ndarray, is_set: np.ndarray) -> Problem:
    lower = np.where(is_set, x, np.minimum(problem.lower, problem.upper))
    upper = np.where(is_set, x, problem.upper)
    return replace(problem, lower=lower, upper=upper, start=np.clip(x, lower, upper))


def _with_slacks(problem: Problem, weights: np.ndarray) -> Problem:
    """Each side of each row gets a slack, and their weighted sum replaces the objective.

    One last slack is added to the diagonals of all semidefinite matrices.
    """
    may_give = np.ones(problem.row_count + 1, dtype=bool)
    for terms in problem.terms:
        if problem.semidefinite and terms.shape == PRODUCT:
            may_give[terms.rows] = False  # with a slack, Clarabel would not take it as a cone
    up, down = (
        np.flatnonzero(np.isfinite(bound) & may_give[:-1])
        for bound in (problem.row_lower, problem.row_upper)
    )
    rows, count = np.append(up, down), len(up) + len(down) + 1
    signs = np.repeat([1.0, -1.0], [len(up), len(down)])
    slacks = csr_array((signs, (rows, np.arange(count - 1))), (problem.row_count, count))
    cost = np.concatenate([np.zeros(len(problem.start)), weights[rows], [1.0]])
    unused = csr_array((problem.arguments.shape[0], count))
    arguments, offsets = [hstack([problem.arguments, unused])], [problem.argument_offset]
    matrices = []
    for matrix in problem.semidefinite:
        places, weight = matrix.arguments.diagonal(), matrix.weights.diagonal()
        lift = np.zeros((len(places), count))
        lift[:, -1] = 1 / weight
        lifted = matrix.arguments.copy()
        np.fill_diagonal(lifted, sum(map(len, offsets)) + np.arange(len(places)))
        arguments.append(hstack([problem.arguments[places], csr_array(lift)]))
        offsets.append(problem.argument_offset[places])
        matrices.append(Semidefinite(lifted, matrix.weights))
    return replace(
        problem,
        lower=np.append(problem.lower, np.zeros(count)),
        upper=np.append(problem.upper, np.full(count, np.inf)),
        start=np.append(problem.start, np.zeros(count)),
        linear=csr_array(vstack([hstack([problem.linear[:-1], slacks]), csr_array(cost[None])])),
        offset=np.append(problem.offset[:-1], 0.0),
        arguments=csr_array(vstack(arguments)),
        argument_offset=np.concatenate(offsets),
        terms=tuple(problem.terms_in(range(problem.row_count))),
        semidefinite=tuple(matrices),
    )


def _solve(problem: Problem) -> SolverResult:
    if not problem.semidefinite:
        return ipopt.solve(problem, {"max_iter": 300}, safe=True)
    try:
        return clarabel.solve(problem, {}, safe=True)
    except NotConic as obstacle:
        return SolverResult(Status.ERROR, str(obstacle))
