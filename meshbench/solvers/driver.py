"""Choose a solver, run it until all rows hold, retry a failure, and load the solution."""

import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.settings import SolverOptions, Status
from meshbench.solvers import external
from meshbench.solvers.attempt import Attempt
from meshbench.solvers.cones import NotConic
from meshbench.solvers.conic_program import Proof
from meshbench.solvers.options import BUILT_IN, options_for
from meshbench.solvers.problem import Problem
from meshbench.solvers.translate import Untranslatable, translate
from meshbench.solvers.translation import Translation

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
    translation: Translation | None = None
    x: np.ndarray | None = None  # in the translation's units
    row_duals: np.ndarray | None = None  # of the minimisation, in the model's own terms
    bound_duals: np.ndarray | None = None
    conic: list[Proof] = field(default_factory=list)  # of each attempt
    # Of an ordinary Pyomo model only:
    model: Any = None
    duals: dict[int, float] = field(default_factory=dict)  # by `id` of the constraint
    sense: int = 1  # -1 if the model maximises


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


@contextmanager
def _interruptible() -> Iterator[None]:
    """CasADi turns Ctrl-C into a failed solve, which would then be retried."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def handle(*arguments: Any) -> None:
        try:
            usual(*arguments)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if raised:
            raise raised[0] from None


def solve_model(model: Any, solver: str, options: SolverOptions) -> Outcome:
    """Solve an ordinary Pyomo model, and leave its variables at the solution."""
    try:
        translation = translate(model)
    except Untranslatable as refusal:
        if solver in BUILT_IN or not solver.startswith(refusal.solvers):
            raise
        outcome = Outcome(solver, model=model)
        attempt = external.solve_as_it_is(model, solver, options_for(solver, options), refusal)
        outcome.status, outcome.solve_s = attempt.status, attempt.solve_s
        outcome.notes += filter(None, [attempt.message])
        return outcome
    if solver in BUILT_IN and translation.is_integer.any():
        name = translation.variables[translation.is_integer.argmax()].name
        raise InputError(
            f"the variable {name} is an integer, and the built-in solvers take continuous "
            "variables only; choose a solver such as highs or gurobi"
        )
    outcome = solve_translation(translation, solver, options)
    if outcome.x is not None and outcome.row_duals is not None:
        outcome.duals = translation.load(model, outcome.x, outcome.row_duals)
    return replace(outcome, model=model, sense=translation.sense)


def solve_translation(
    translation: Translation, solver: str, options: SolverOptions, retry: bool = True
) -> Outcome:
    """A problem that Clarabel cannot take or finish goes to Ipopt, with a note."""
    outcome, obstacle = Outcome(solver, translation=translation), None
    needs_clarabel = bool(translation.problem.semidefinite)
    if needs_clarabel and solver != "clarabel":
        raise InputError(f"{solver} cannot take semidefinite matrices; only clarabel can")
    try:
        attempt, duals = _solve_translated(translation, options, outcome, retry)
        if solver == "clarabel" and not _is_final(attempt, solver) and retry and not needs_clarabel:
            obstacle = attempt.message
            outcome.retries += 1
    except NotConic as error:
        if needs_clarabel:
            raise InputError(f"only Clarabel takes semidefinite matrices, but {error}") from None
        obstacle = str(error)
    if obstacle:
        outcome.solver = "ipopt"
        outcome.notes.append(f"Ipopt was used in place of Clarabel, as {obstacle}")
        attempt, duals = _solve_translated(translation, options, outcome, retry)
    outcome.status = attempt.status
    outcome.notes += filter(None, [attempt.message])
    if attempt.status == Status.SOLVED:
        outcome.x, outcome.row_duals = attempt.x, duals / translation.row_units
        if attempt.bound_duals is not None:
            outcome.bound_duals = attempt.bound_duals / translation.variable_units
    return outcome


def measure(outcome: Outcome) -> tuple[int | None, int | None, float]:
    """A solved model's variables, its constraints, and the largest residual of any of them."""
    if translation := outcome.translation:
        problem = translation.problem
        residual = 0.0 if outcome.x is None else problem.residual(outcome.x)
        return len(problem.start), problem.row_count, residual
    if (model := outcome.model) is None:
        return None, None, 0.0
    residual = external.residual(model) if outcome.status == Status.SOLVED else 0.0
    return model.nvariables(), model.nconstraints(), residual


def _solve_translated(
    translation: Translation, options: SolverOptions, outcome: Outcome, retry: bool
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
    attempt = _attempt(translation, kept, options, outcome)
    if attempt.status == Status.SOLVED:
        if (problem.row_violations(attempt.x)[~kept] <= _LAZY_TOLERANCE).all():
            duals[kept] = attempt.duals
            return attempt, duals
        outcome.notes.append("solved again with the rows that are normally left out")
        attempt = _attempt(translation, has_variables, options, outcome)
    if retry and not _is_final(attempt, outcome.solver):
        outcome.retries += 1
        outcome.notes.append(f"retried with safer settings ({attempt.message})")
        attempt = _attempt(translation, has_variables, options, outcome, safe=True)
    if attempt.status == Status.SOLVED:
        duals[has_variables] = attempt.duals
    return attempt, duals


def _is_final(attempt: Attempt, solver: str) -> bool:
    proved = solver == "clarabel" and attempt.status == Status.INFEASIBLE
    return proved or attempt.status in (Status.SOLVED, Status.TIMEOUT) or solver not in BUILT_IN


def _attempt(
    translation: Translation,
    rows: np.ndarray,
    options: SolverOptions,
    outcome: Outcome,
    safe: bool = False,
) -> Attempt:
    problem, solver = translation.problem.with_rows(rows), outcome.solver
    with _interruptible():
        if solver in BUILT_IN:
            attempt = BUILT_IN[solver].solve(problem, options_for(solver, options), safe)
        else:
            attempt = external.solve(
                problem, translation.is_integer, solver, options_for(solver, options)
            )
    # Clarabel's tolerances are relative to the whole problem, and can hide one bad row.
    doubtful = attempt.status == Status.SOLVED and solver == "clarabel"
    if doubtful and not problem.residual(attempt.x) <= RESIDUAL_TOLERANCE:
        attempt = replace(attempt, status=Status.INACCURATE, message="a row did not hold")
    outcome.solve_s += attempt.solve_s
    outcome.conic += filter(None, [attempt.conic])
    if attempt.iterations is not None:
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
