"""Ipopt with MUMPS, from CasADi's wheel."""

import io
import re
from contextlib import redirect_stdout
from time import perf_counter
from typing import Any

import casadi
import numpy as np

from meshbench.common.settings import SolverOptions, Status
from meshbench.solvers.backends.derivatives import columns, nlp_functions
from meshbench.solvers.problem.matrices import Problem
from meshbench.solvers.problem.result import SolverResult

SAFE_OPTIONS: SolverOptions = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 1000,
    # Moving the solution back inside its bounds would unbalance branches of tiny impedance.
    "honor_original_bounds": "no",
}
# Tuned on the PEGASE and RTE grids. They give many generators the same linear cost, so only the
# losses decide the dispatch, and the optimum lies in a flat valley that is not convex.
# What did not help: a start from a DC power flow, and the adaptive barrier. `neg_curv_test_tol` at
# 1e-11 saves 40% on case13659pegase, but lets Ipopt end on a saddle point, at a cost 2e-5 higher.
TUNED_OPTIONS: SolverOptions = {
    **SAFE_OPTIONS,
    "max_iter": 300,
    # Costs of thousands per unit would swamp the barrier, and keep the first steps short.
    "nlp_scaling_obj_target_gradient": 10.0,
    "barrier_tol_factor": 30.0,
    # In a flat valley, more regularisation than the curvature needs shortens every step.
    # With factors that undo each other, returning to the last amount takes one more trial only.
    "perturb_inc_fact": 2.0,
    "perturb_dec_fact": 0.5,
    "mumps_mem_percent": 20,
    "mumps_pivot_order": 2,  # approximate minimum fill
    # Without MUMPS's own scaling, smaller pivots make the iterations depend on the rows' order.
    "mumps_pivtol": 1e-4,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
    "constr_mult_init_max": 0.0,
    "fast_step_computation": "yes",
}
# Where there is no solution, this ends in a third of the time. It lost none of the solutions on six
# grids whose demand was raised to the edge of what they can carry.
GIVE_UP_SOON: SolverOptions = {"expect_infeasible_problem": "yes"}
_GAVE_UP = "Ipopt found no solution, though there may be one"
_STATUSES = {
    "Solve_Succeeded": (Status.SOLVED, ""),
    "Feasible_Point_Found": (Status.SOLVED, ""),  # as many equations as variables
    "Solved_To_Acceptable_Level": (Status.SOLVED, "Ipopt reached its acceptable tolerance only"),
    "Infeasible_Problem_Detected": (
        Status.INFEASIBLE,
        "Ipopt found the problem locally infeasible",
    ),
    "Restoration_Failed": (Status.ERROR, f"{_GAVE_UP}, as its restoration phase failed"),
    "Error_In_Step_Computation": (Status.ERROR, f"{_GAVE_UP}, as it could compute no further step"),
    "Maximum_Iterations_Exceeded": (Status.ITERATION_LIMIT, "Ipopt reached its iteration limit"),
    "Maximum_CpuTime_Exceeded": (Status.TIMEOUT, "Ipopt reached its time limit"),
    "Maximum_WallTime_Exceeded": (Status.TIMEOUT, "Ipopt reached its time limit"),
}

_WIDENING = 1e-8  # Ipopt's `bound_relax_factor`
_MOST_GAIN = 1e-7  # of the cost


def solve(problem: Problem, options: SolverOptions, safe: bool) -> SolverResult:
    nlp, derivatives = nlp_functions(problem)
    defaults = SAFE_OPTIONS if safe else TUNED_OPTIONS
    solver = _solver(nlp, {**defaults, **options}, derivatives)
    bounds = {
        "x0": problem.start,
        "lbx": problem.lower,
        "ubx": problem.upper,
        "lbg": problem.row_lower,
        "ubg": problem.row_upper,
    }
    inputs = dict(zip(bounds, columns(*bounds.values()), strict=True))
    started = perf_counter()
    result = solver(**inputs)
    solve_s = perf_counter() - started
    statistics = solver.stats()
    outcome = statistics["return_status"]
    status, message = _STATUSES.get(outcome, (Status.ERROR, f"Ipopt ended with {outcome}"))
    x, of_rows, of_bounds = (np.array(result[name].nonzeros()) for name in ("x", "lam_g", "lam_x"))
    iterations = statistics.get("iter_count", 0)
    return SolverResult(status, message, iterations, solve_s, x, -of_rows, -of_bounds)


def narrower_bounds(problem: Problem, solved: SolverResult) -> SolverOptions:
    """Give the option for a second solve, if the first gained noticeably by passing its bounds.

    Ipopt widens every bound a little, which hard grids need. But an expensive generator that sits
    just below 0 earns its price for that little.
    """
    assert solved.x is not None and solved.row_duals is not None and solved.bound_duals is not None
    values = problem.evaluate(solved.x)[0]
    gain = 0.0
    for found, lower, upper, duals in (
        (solved.x, problem.lower, problem.upper, solved.bound_duals),
        (values[:-1], problem.row_lower, problem.row_upper, solved.row_duals),
    ):
        excess = abs(found - np.clip(found, lower, upper))
        gain += (excess * abs(duals))[lower < upper].sum()
    allowed = _MOST_GAIN * max(abs(values[-1]), 1)
    if gain <= allowed:
        return {}
    return {"bound_relax_factor": float(0.1 * _WIDENING * allowed / gain)}


def knows(option: str) -> bool:
    return "No such IPOPT option" not in (complaint({option: []}) or "")  # type: ignore[dict-item]


def complaint(options: SolverOptions) -> str | None:
    """Say why Ipopt refuses some options. They are tried together, as one can need another."""
    x, printed = casadi.SX.sym("x"), io.StringIO()
    try:
        with redirect_stdout(printed):  # Ipopt answers a bad value with a page of its manual
            solver = _solver({"x": x, "f": x**2, "g": x}, {"print_level": 1, **options}, {})
            solver(lbg=1, ubg=2)
    except RuntimeError as error:
        said = printed.getvalue().strip().split("\n")[0] or str(error).strip().split("\n")[-1]
        return re.sub(r"^\S+\.[ch]pp:\d+: ", "", said)
    if solver.stats()["return_status"] not in ("Invalid_Option", "Unrecoverable_Exception"):
        return None
    cause = re.search(r"Exception message: (.*)", printed.getvalue())
    return cause[1] if cause else "Ipopt cannot start with it"


def _solver(nlp: dict[str, Any], options: dict[str, Any], derivatives: dict[str, Any]) -> Any:
    # Without an empty file name, Ipopt would obey any `ipopt.opt` in the working folder.
    quiet = {"print_level": 0, "sb": "yes", "option_file_name": ""}
    return casadi.nlpsol(
        "ipopt",
        "ipopt",
        nlp,
        {
            "ipopt": quiet | options,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            **derivatives,
        },
    )
