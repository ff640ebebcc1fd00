"""Choose a solver, run it until all rows hold, retry a failure, and load the solution."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.settings import SolverOptions, Status
from meshbench.solvers import clarabel, external, ipopt
from meshbench.solvers.attempt import Attempt
from meshbench.solvers.cones import NotConic, conic_form
from meshbench.solvers.problem import Problem
from meshbench.solvers.translate import Translation, translate

BUILT_IN = {"ipopt": ipopt, "clarabel": clarabel}
RESIDUAL_TOLERANCE = 1e-6

_LAZY_TOLERANCE = 1e-8


@dataclass
class Outcome:
    solver: str
    status: Status = Status.ERROR
    notes: list[str] = field(default_factory=list)
    iterations: int | None = None
    retries: int = 0
    solve_s: float = 0.0
    model: Any = None
    translation: Translation | None = None
    duals: dict[int, float] = field(default_factory=dict)  # by `id` of the constraint


@contextmanager
def collector_paused() -> Iterator[None]:
    """A model is millions of small objects, which the collector would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def check_solver(solver: str | None, options: SolverOptions) -> None:
    """Refuse a solver that is missing, and an option that no solver in use would take."""
    if solver is not None and solver not in BUILT_IN:
        external.find(solver)
        return
    in_use = ["ipopt"] if solver == "ipopt" else list(BUILT_IN)
    for name, value in options.items():
        if not any(_options_for(each, {name: value}) for each in in_use):
            raise InputError(
                f"solver option {name}={value}: not a valid option and value for "
                + " or ".join(in_use)
            )


def solve_model(model: Any, solver: str, options: SolverOptions) -> Outcome:
    """Solve a model and leave its variables at the solution.

    A model that Clarabel cannot take or finish goes to Ipopt, with a note. Components named in
    the model's `lazy_constraints` are left out for as long as the solution satisfies them.
    """
    outcome = Outcome(solver, model=model)
    if solver not in BUILT_IN:
        outcome.status, message, outcome.solve_s = external.solve(model, solver, options)
        outcome.notes += filter(None, [message])
        outcome.duals = {id(row): dual for row, dual in model.dual.items()}
        return outcome
    outcome.translation = translation = translate(model)
    obstacle = None
    try:
        attempt, duals = _solve_translated(translation, options, outcome)
        if solver == "clarabel" and attempt.status == Status.ERROR:
            obstacle = attempt.message
            outcome.retries += 1
    except NotConic as error:
        obstacle = str(error)
    if obstacle:
        outcome.solver = "ipopt"
        outcome.notes.append(f"Ipopt was used in place of Clarabel, as {obstacle}")
        attempt, duals = _solve_translated(translation, options, outcome)
    outcome.status = attempt.status
    outcome.notes += filter(None, [attempt.message])
    if attempt.status == Status.SOLVED:
        for variable, value in zip(translation.variables, attempt.x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        signed = (translation.sense * duals).tolist()
        outcome.duals = dict(zip(map(id, translation.constraints), signed, strict=True))
    return outcome


def measure(outcome: Outcome) -> tuple[int | None, int | None, float]:
    """A solved model's variables, its constraints, and the largest residual of any of them."""
    if (model := outcome.model) is None:
        return None, None, 0.0
    try:
        translation = outcome.translation or translate(model)
    except InputError:  # only another solver can have taken such a model
        return model.nvariables(), model.nconstraints(), external.residual(model)
    x = np.array([variable.value for variable in translation.variables], dtype=float)
    return len(x), len(translation.constraints), translation.problem.residual(x)


def has_conic_rows(outcome: Outcome) -> bool:
    try:
        problem = (outcome.translation or translate(outcome.model)).problem
        rows_only = [terms.only(terms.rows < problem.row_count) for terms in problem.terms]
        conic_form(replace(problem, terms=tuple(terms for terms in rows_only if len(terms.rows))))
    except (InputError, NotConic):
        return False
    return True


def _solve_translated(
    translation: Translation, options: SolverOptions, outcome: Outcome
) -> tuple[Attempt, np.ndarray]:
    problem, duals = translation.problem, np.zeros(len(translation.lazy))
    has_variables = np.diff(problem.linear.indptr) > 0
    for terms in problem.terms:
        has_variables[terms.rows] = True
    has_variables = has_variables[:-1]
    if _is_contradictory(problem, has_variables):
        message = "a constraint or a pair of bounds cannot hold at any point"
        return Attempt(Status.INFEASIBLE, message, 0, 0.0, problem.start, duals), duals

    kept = has_variables & ~translation.lazy
    attempt = _attempt(problem.with_rows(kept), options, outcome)
    if attempt.status == Status.SOLVED:
        if (problem.row_violations(attempt.x)[~kept] <= _LAZY_TOLERANCE).all():
            duals[kept] = attempt.duals
            return attempt, duals
        outcome.notes.append("solved again with the rows that are normally left out")
        attempt = _attempt(problem.with_rows(has_variables), options, outcome)
    proved = outcome.solver == "clarabel" and attempt.status == Status.INFEASIBLE
    if attempt.status not in (Status.SOLVED, Status.TIMEOUT) and not proved:
        outcome.retries += 1
        outcome.notes.append(f"retried with safer settings ({attempt.message})")
        attempt = _attempt(problem.with_rows(has_variables), options, outcome, safe=True)
    if attempt.status == Status.SOLVED:
        duals[has_variables] = attempt.duals
    return attempt, duals


def _attempt(
    problem: Problem, options: SolverOptions, outcome: Outcome, safe: bool = False
) -> Attempt:
    attempt = BUILT_IN[outcome.solver].solve(problem, _options_for(outcome.solver, options), safe)
    # Clarabel's tolerances are relative to the whole problem, and can hide one bad row.
    doubtful = attempt.status == Status.SOLVED and outcome.solver == "clarabel" and not safe
    if doubtful and not problem.residual(attempt.x) <= RESIDUAL_TOLERANCE:
        attempt = replace(attempt, status=Status.INACCURATE, message="a row did not hold")
    outcome.solve_s += attempt.solve_s
    outcome.iterations = (outcome.iterations or 0) + attempt.iterations
    return attempt


def _is_contradictory(problem: Problem, has_variables: np.ndarray) -> bool:
    constant = problem.offset[:-1]
    outside = (constant < problem.row_lower - 1e-12) | (constant > problem.row_upper + 1e-12)
    return bool(
        (outside & ~has_variables).any()
        or (problem.row_lower > problem.row_upper).any()
        or (problem.lower > problem.upper).any()
    )


def _options_for(solver: str, options: SolverOptions) -> SolverOptions:
    """`ipopt.tol` is for Ipopt alone; a bare `max_iter` is for each solver that takes it."""
    named = {name.removeprefix(f"{solver}."): value for name, value in options.items()}
    return {name: value for name, value in named.items() if _accepts(solver, name, value)}


@lru_cache(typed=True)
def _accepts(solver: str, name: str, value: str | float) -> bool:
    return "." not in name and BUILT_IN[solver].accepts(name, value)
