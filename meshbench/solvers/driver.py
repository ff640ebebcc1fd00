"""Choose a solver, run it until all rows hold, retry a failure, and load the solution."""

import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.settings import Settings, Status
from meshbench.solvers import clarabel, external, ipopt, twins
from meshbench.solvers.attempt import Attempt
from meshbench.solvers.certificate import Box, proves_infeasible
from meshbench.solvers.cones import NotConic
from meshbench.solvers.conic_program import Proof
from meshbench.solvers.dear_variables import Discount, find_discount, without_discounts
from meshbench.solvers.options import BUILT_IN, options_for
from meshbench.solvers.problem import Problem
from meshbench.solvers.translate import Untranslatable, translate
from meshbench.solvers.translation import Translation

RESIDUAL_TOLERANCE = 1e-6

_LAZY_TOLERANCE = 1e-8
_FAR = 1e4  # room in a row at the start, in the row's unit
_MOST_DISCOUNTS = 3


@dataclass
class Outcome:
    solver: str
    status: Status = Status.ERROR
    notes: list[str] = field(default_factory=list)
    iterations: int | None = None
    retries: int = 0
    solve_s: float = 0.0
    proved_infeasible: bool = False
    rows_given: int | None = None  # to the solver, in its last attempt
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


def solve_model(model: Any, solver: str, settings: Settings) -> Outcome:
    """Solve an ordinary Pyomo model, and leave its variables at the solution."""
    try:
        translation = translate(model)
    except Untranslatable as refusal:
        if solver in BUILT_IN or not solver.startswith(refusal.solvers):
            raise
        outcome = Outcome(solver, model=model)
        attempt = external.solve_as_it_is(
            model, solver, options_for(solver, settings.solver_options), refusal
        )
        outcome.status, outcome.solve_s = attempt.status, attempt.solve_s
        outcome.notes += filter(None, [attempt.message])
        return outcome
    if solver in BUILT_IN and translation.is_integer.any():
        name = translation.variables[translation.is_integer.argmax()].name
        raise InputError(
            f"the variable {name} is an integer, and the built-in solvers take continuous "
            "variables only; choose a solver such as highs or gurobi"
        )
    outcome = solve_translation(translation, solver, settings)
    if outcome.x is not None and outcome.row_duals is not None:
        outcome.duals = translation.load(model, outcome.x, outcome.row_duals)
    return replace(outcome, model=model, sense=translation.sense)


def solve_translation(translation: Translation, solver: str, settings: Settings) -> Outcome:
    """A problem that Clarabel cannot take or finish goes to Ipopt, with a note."""
    outcome, obstacle = Outcome(solver, translation=translation), None
    needs_clarabel = bool(translation.problem.semidefinite)
    if needs_clarabel and solver != "clarabel":
        raise InputError(f"{solver} cannot take semidefinite matrices; only clarabel can")
    try:
        attempt = _Attempts(translation, settings, outcome).solve()
        has_failed = solver == "clarabel" and not _is_final(attempt, solver)
        if has_failed and settings.retry and not needs_clarabel:
            obstacle = attempt.message
            outcome.retries += 1
    except NotConic as error:
        if needs_clarabel:
            raise InputError(f"only Clarabel takes semidefinite matrices, but {error}") from None
        obstacle = str(error)
    if obstacle:
        outcome.solver = "ipopt"
        outcome.notes.append(f"Ipopt was used in place of Clarabel, as {obstacle}")
        attempt = _Attempts(translation, settings, outcome).solve()
    outcome.status, outcome.proved_infeasible = attempt.status, attempt.is_proof
    outcome.notes += filter(None, [attempt.message])
    if attempt.status == Status.SOLVED:
        outcome.x, outcome.row_duals = attempt.x, attempt.duals / translation.row_units
        if attempt.bound_duals is not None:
            outcome.bound_duals = attempt.bound_duals / translation.variable_units
    return outcome


def measure(outcome: Outcome) -> tuple[int | None, int | None, float]:
    """A solved model's variables, its constraints, and the largest residual of any of them."""
    if translation := outcome.translation:
        problem = translation.problem
        residual = 0.0 if outcome.x is None else problem.residual(outcome.x)
        return len(problem.start), outcome.rows_given, residual
    if (model := outcome.model) is None:
        return None, None, 0.0
    residual = external.residual(model) if outcome.status == Status.SOLVED else 0.0
    return model.nvariables(), model.nconstraints(), residual


class _Attempts:
    """The calls of one solver on one problem. Their times and iterations add up in `outcome`."""

    def __init__(self, translation: Translation, settings: Settings, outcome: Outcome) -> None:
        self.translation, self.settings, self.outcome = translation, settings, outcome
        self.solver = outcome.solver
        self.options = options_for(self.solver, settings.solver_options)
        self.all_rows = _rows_with_variables(translation.problem)
        self.rows = self.all_rows  # a mask of those that the solver gets
        self.safe = False  # whether it has its safer options

    def solve(self) -> Attempt:
        problem, outcome = self.translation.problem, self.outcome
        if settled := _settled_without_a_solver(problem, self.all_rows):
            outcome.rows_given = 0
            return settled
        needed = self.all_rows
        if self.solver == "clarabel":
            needed = needed & ~_far_from_binding(problem)
        self.rows = needed & ~self.translation.lazy
        attempt = self._until_all_rows_hold(problem)
        if self.settings.retry and not _is_final(attempt, self.solver):
            outcome.retries += 1
            outcome.notes.append(f"retried with safer settings ({attempt.message})")
            self.rows, self.safe = self.rows | needed, True
            attempt = self._until_all_rows_hold(problem)
        is_continuous = not self.translation.is_integer.any()
        if attempt.status == Status.SOLVED and self.settings.polish and is_continuous:
            return self._polished(problem, attempt)
        has_given_up = attempt.status == Status.ERROR and attempt.solve_s > 0
        if has_given_up and self.solver not in BUILT_IN:
            return self._with_second_opinion(problem, attempt)
        return attempt

    def _with_second_opinion(self, problem: Problem, failed: Attempt) -> Attempt:
        """On infeasible cones, Gurobi's barrier often diverges without saying why."""
        with suppress(NotConic):
            verdict = _checked(clarabel.solve(problem, {}, True), problem, self.translation.box)
            if verdict.is_proof:
                return replace(verdict, message=f"{failed.message}; {verdict.message}")
        return failed

    def _polished(self, problem: Problem, best: Attempt) -> Attempt:
        """Solve again where steep costs magnify the solver's tolerances. Most runs need not."""
        true_problem, latest, discounts = problem, best, list[Discount]()
        while len(discounts) < _MOST_DISCOUNTS and (discount := find_discount(problem, latest)):
            cheaper = discount.applied_to(problem)
            latest = self._until_all_rows_hold(cheaper)
            if (at_true_prices := without_discounts(latest, [*discounts, discount])) is None:
                break
            problem, best = cheaper, at_true_prices
            discounts.append(discount)
        if self.solver != "ipopt" or "bound_relax_factor" in self.options:
            return best
        if narrower := ipopt.narrower_bounds(true_problem, best):
            self.options = {**self.options, **narrower}
            latest = self._until_all_rows_hold(replace(problem, start=best.x))
            if (at_true_prices := without_discounts(latest, discounts)) is not None:
                return at_true_prices
            self.outcome.notes.append(
                "Ipopt's tolerance on the limits may lower this cost a little"
            )
        return best

    def _until_all_rows_hold(self, problem: Problem) -> Attempt:
        """With some rows only, and then with all if the solution breaks one of the others."""
        attempt = self._call(problem)
        if attempt.status != Status.SOLVED or self.rows.all():
            return attempt
        if (problem.row_violations(attempt.x)[~self.rows] <= _LAZY_TOLERANCE).all():
            return attempt
        self.outcome.notes.append("solved again with the rows that are normally left out")
        self.rows = self.all_rows
        return self._call(problem)

    def _call(self, whole: Problem) -> Attempt:
        """The rows that are left out get a dual of 0."""
        problem, outcome = whole.with_rows(self.rows), self.outcome
        with _interruptible():
            if self.solver == "clarabel":
                attempt = clarabel.solve(problem, self.options, self.safe)
                attempt = _checked(attempt, problem, self.translation.box)
            else:
                attempt = self._call_without_twins(problem)
        outcome.solve_s += attempt.solve_s
        outcome.rows_given = problem.row_count
        if attempt.conic:
            outcome.conic.append(attempt.conic)
        if attempt.iterations is not None:
            outcome.iterations = (outcome.iterations or 0) + attempt.iterations
        duals = np.zeros(whole.row_count)
        duals[self.rows] = attempt.duals
        return replace(attempt, duals=duals)

    def _call_without_twins(self, problem: Problem) -> Attempt:
        is_integer = self.translation.is_integer
        groups = [] if is_integer.any() else twins.find_twins(problem)
        merged = twins.merged(problem, groups)
        if self.solver in BUILT_IN:
            attempt = BUILT_IN[self.solver].solve(merged, self.options, self.safe)
        else:
            attempt = external.solve(merged, is_integer, self.solver, self.options)
        return replace(attempt, x=twins.shared_out(problem, groups, attempt.x))


def _is_final(attempt: Attempt, solver: str) -> bool:
    is_settled = attempt.is_proof or attempt.status in (Status.SOLVED, Status.TIMEOUT)
    return is_settled or solver not in BUILT_IN


def _settled_without_a_solver(problem: Problem, has_variables: np.ndarray) -> Attempt | None:
    no_duals, all_fixed = np.full(problem.row_count, np.nan), not len(problem.start)
    is_impossible = (problem.row_lower > problem.row_upper).any()
    is_impossible |= (problem.lower > problem.upper).any()
    if (is_constant := ~has_variables | all_fixed).any():
        violations = problem.row_violations(problem.start)[is_constant]
        is_impossible |= violations.max() > RESIDUAL_TOLERANCE
    if is_impossible:
        message = "a constraint or a pair of bounds cannot hold at any point"
        return Attempt(Status.INFEASIBLE, message, 0, 0.0, problem.start, no_duals, is_proof=True)
    if all_fixed:
        message = "every variable is fixed, so there was nothing to solve"
        return Attempt(Status.SOLVED, message, 0, 0.0, problem.start, no_duals)
    return None


def _checked(attempt: Attempt, problem: Problem, box: Box) -> Attempt:
    """Clarabel's tolerances are relative to the whole problem, so neither verdict is trusted."""
    if attempt.status == Status.SOLVED and not problem.residual(attempt.x) <= RESIDUAL_TOLERANCE:
        return replace(attempt, status=Status.INACCURATE, message="a row did not hold")
    if attempt.status != Status.INFEASIBLE or attempt.conic is None:
        return attempt
    program, certificate, _ = attempt.conic
    if proves_infeasible(program, certificate, box):
        message = "Clarabel proved the problem infeasible, and its certificate passed our own check"
        return replace(attempt, message=message, is_proof=True)
    return replace(attempt, message=f"{attempt.message}, but its certificate failed our own check")


def _rows_with_variables(problem: Problem) -> np.ndarray:
    found = np.diff(problem.linear.indptr) > 0
    for terms in problem.terms:
        found[terms.rows] = True
    return found[:-1]


def _far_from_binding(problem: Problem) -> np.ndarray:
    """Rows such as a rating of 1e9 MVA, whose size would swamp Clarabel's tolerances."""
    values = problem.evaluate(problem.start)[0][:-1]
    with np.errstate(invalid="ignore"):  # a row may have no value at the start
        return np.minimum(values - problem.row_lower, problem.row_upper - values) > _FAR
