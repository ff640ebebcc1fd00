"""Clarabel, for problems that `cones` recognises."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_array

from meshbench.common.settings import SolverOptions, Status
from meshbench.solvers.problem.conic_program import ConicProgram, conic_program
from meshbench.solvers.problem.matrices import Problem, Triplets
from meshbench.solvers.problem.result import SolverResult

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
# Semidefinite programs are degenerate, and stall sooner. A bound from their duals still holds.
SEMIDEFINITE_OPTIONS: SolverOptions = {
    "direct_solve_method": "faer",
    "chordal_decomposition_enable": False,
    "iterative_refinement_enable": True,
    "reduced_tol_feas": 1e-4,
    "reduced_tol_gap_abs": 5e-5,
    "reduced_tol_gap_rel": 5e-5,
}
_STATUSES = {
    "Solved": (Status.SOLVED, ""),
    "AlmostSolved": (Status.SOLVED, "Clarabel reached its reduced tolerance only"),
    "PrimalInfeasible": (Status.INFEASIBLE, "Clarabel reported the problem infeasible"),
    "AlmostPrimalInfeasible": (Status.INFEASIBLE, "Clarabel found the problem nearly infeasible"),
    "DualInfeasible": (Status.ERROR, "Clarabel found the cost unbounded below"),
    "MaxIterations": (Status.ITERATION_LIMIT, "Clarabel reached its iteration limit"),
    "MaxTime": (Status.TIMEOUT, "Clarabel reached its time limit"),
}


def solve(problem: Problem, options: SolverOptions, safe: bool) -> SolverResult:
    program = conic_program(problem, cautious=safe)
    result = solve_program(program, options, safe)
    if not result.proofs:
        return result
    ((_, z, x),) = result.proofs
    row_duals, bound_duals = program.duals(x, z)
    return replace(result, row_duals=row_duals, bound_duals=bound_duals)


def solve_program(
    program: ConicProgram,
    options: SolverOptions,
    safe: bool,
    should_stop: Callable[[], bool] | None = None,
) -> SolverResult:
    """`should_stop` is asked after each iteration. Other threads run while Clarabel works."""
    cones = [clarabel.ZeroConeT(program.zero), clarabel.NonnegativeConeT(program.nonnegative)]
    cones += map(clarabel.SecondOrderConeT, program.second_order.tolist())
    cones += map(clarabel.PSDTriangleConeT, program.semidefinite)
    data = (
        _upper_triangle(program.quadratic, program.scale),
        program.scale * program.linear,
        -program.matrix,
        program.offset,
    )
    defaults = SAFE_OPTIONS if safe else TUNED_OPTIONS
    if program.semidefinite:
        defaults = {**defaults, **SEMIDEFINITE_OPTIONS}
        defaults |= {} if safe else {"static_regularization_constant": 1e-7}
    settings = _settings({**defaults, **options})
    started = perf_counter()
    try:
        solver = clarabel.DefaultSolver(*data, cones, settings)
        if should_stop:
            solver.set_termination_callback(lambda progress: should_stop())
        solution = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        return SolverResult(
            Status.ERROR, f"Clarabel crashed ({error})", 0, perf_counter() - started
        )
    solve_s = perf_counter() - started
    outcome = str(solution.status)
    status, message = _STATUSES.get(outcome, (Status.ERROR, f"Clarabel ended with {outcome}"))
    x, z = np.array(solution.x), np.array(solution.z) / program.scale
    return SolverResult(status, message, solution.iterations, solve_s, x, proofs=((program, z, x),))


def _upper_triangle(symmetric: csc_array, factor: float) -> csc_array:
    rows = symmetric.indices
    columns = np.repeat(np.arange(symmetric.shape[1]), np.diff(symmetric.indptr))
    values = factor * symmetric.data * (rows <= columns)
    return Triplets(rows, columns, values).by_columns(symmetric.shape)


def knows(option: str) -> bool:
    return not option.startswith("_") and not callable(
        getattr(clarabel.DefaultSettings(), option, id)
    )


def complaint(options: SolverOptions) -> str | None:
    empty = csc_array((1, 1))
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
