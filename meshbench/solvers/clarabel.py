"""Clarabel, for problems that `cones` recognises."""

from time import perf_counter
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, csr_array, diags_array, eye_array, triu, vstack

from meshbench.settings import SolverOptions, Status
from meshbench.solvers.attempt import Attempt
from meshbench.solvers.cones import ConicForm, conic_form, row_maxima
from meshbench.solvers.problem import Problem

SAFE_OPTIONS: SolverOptions = {
    "tol_feas": 1e-8,
    "tol_gap_abs": 1e-8,
    "tol_gap_rel": 1e-8,
    # Where rounding stalls the last step, these are what Clarabel's "almost solved" must meet.
    "reduced_tol_feas": 1e-7,
    "reduced_tol_gap_abs": 1e-7,
    "reduced_tol_gap_rel": 1e-7,
    "max_iter": 200,
    "max_threads": 1,
    "direct_solve_method": "qdldl",
}
TUNED_OPTIONS: SolverOptions = {**SAFE_OPTIONS, "iterative_refinement_enable": False}
_STATUSES = {
    "Solved": (Status.SOLVED, ""),
    "AlmostSolved": (Status.SOLVED, "Clarabel reached its reduced tolerance only"),
    "PrimalInfeasible": (Status.INFEASIBLE, "Clarabel proved the problem infeasible"),
    "AlmostPrimalInfeasible": (Status.INFEASIBLE, "Clarabel found the problem nearly infeasible"),
    "DualInfeasible": (Status.ERROR, "Clarabel found the cost unbounded below"),
    "MaxIterations": (Status.ITERATION_LIMIT, "Clarabel reached its iteration limit"),
    "MaxTime": (Status.TIMEOUT, "Clarabel reached its time limit"),
}


def solve(problem: Problem, options: SolverOptions, safe: bool) -> Attempt:
    form = conic_form(problem)
    equal, unequal, row_of_dual = _linear_rows(problem, form)
    conic, sizes = _cones(form, cautious=safe)
    slacks = vstack([equal, unequal, conic], format="csc")  # each lies in its cone
    cones = [clarabel.ZeroConeT(equal.shape[0]), clarabel.NonnegativeConeT(unequal.shape[0])]
    cones += map(clarabel.SecondOrderConeT, sizes.tolist())

    quadratic = 2 * (form.objective_squares.T @ form.objective_squares).tocsc()
    linear = (form.rows[[-1]] + quadratic[[-1]]).toarray()[0, :-1]
    scale = _objective_scale(problem, linear, quadratic[:-1, :-1])
    data = (
        csc_matrix(triu(scale * quadratic[:-1, :-1])),
        scale * linear,
        csc_matrix(-slacks[:, :-1]),
        slacks[:, [-1]].toarray().ravel(),
    )
    settings = _settings({**(SAFE_OPTIONS if safe else TUNED_OPTIONS), **options})
    started = perf_counter()
    solution = clarabel.DefaultSolver(*data, cones, settings).solve()
    solve_s = perf_counter() - started
    outcome = str(solution.status)
    status, message = _STATUSES.get(outcome, (Status.ERROR, f"Clarabel ended with {outcome}"))
    duals = row_of_dual @ np.array(solution.z)[: row_of_dual.shape[1]] / scale
    duals[form.cone_rows] = np.nan
    return Attempt(status, message, solution.iterations, solve_s, np.array(solution.x), duals)


def knows(option: str) -> bool:
    return not option.startswith("_") and not callable(
        getattr(clarabel.DefaultSettings(), option, id)
    )


def complaint(options: SolverOptions) -> str | None:
    empty = csc_matrix((1, 1))
    try:
        settings = _settings(dict(options))
        settings.verbose = False
        clarabel.DefaultSolver(empty, [0.0], empty, [0.0], [clarabel.ZeroConeT(1)], settings)
    except Exception as error:  # Clarabel raises the bare class for a bad value
        return str(error)
    return None


def _settings(options: dict[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for name, value in ({"verbose": False} | options).items():
        setattr(settings, name, value)
    return settings


def _linear_rows(problem: Problem, form: ConicForm) -> tuple[csr_array, csr_array, csr_array]:
    """Functions that must be zero, those that must be nonnegative, and the map of their duals."""
    columns, count = len(problem.start), problem.row_count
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
    return slacks[: len(equal)], slacks[len(equal) :], csr_array(pick.T)[:count]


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
