"""The calls of one solver on one problem: retry a failure, check a verdict, and polish a cost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings, Status
from meshbench.solvers.backends import clarabel, ipopt, outside
from meshbench.solvers.backends.options import BUILT_IN, options_for
from meshbench.solvers.problem import degeneracy
from meshbench.solvers.problem.certificate import proves_infeasible
from meshbench.solvers.problem.cones import NotConic
from meshbench.solvers.problem.degeneracy import Discount, find_discount, without_discounts
from meshbench.solvers.problem.matrices import Problem, ScaledProblem
from meshbench.solvers.problem.result import SolverResult, joined

RESIDUAL_TOLERANCE = 1e-6

_LAZY_TOLERANCE = 1e-8
_FAR = 1e4  # room in a scaled row at the start
_MOST_DISCOUNTS = 3


class Attempts:
    """Keeps every call's result, so that their times and iterations add up."""

    def __init__(self, scaled: ScaledProblem, settings: Settings) -> None:
        self._scaled, self._settings = scaled, settings
        self._all_rows = rows_with_variables(scaled.problem)
        self._calls: list[SolverResult] = []
        self._notes: list[str] = []
        self._retries = 0

    def solve(self, solver: str) -> SolverResult:
        """The result of the call that counts. `summed` adds what the others took."""
        problem = self._scaled.problem
        self._solver, self._options = solver, options_for(solver, self._settings.solver_options)
        if settled := _settled_without_a_solver(problem, self._all_rows):
            return settled
        needed = self._all_rows
        if solver == "clarabel":
            needed = needed & ~far_from_binding(problem)
        self._rows = needed & ~self._scaled.lazy  # a mask of those that the solver gets
        self._safe = False  # whether it has its safer options
        self._nearly: np.ndarray | None = None  # a solution that broke a row that was left out
        result = self._until_all_rows_hold(problem)
        if self._settings.retry and solver in BUILT_IN and not is_final(result):
            self.note(f"retried with safer settings ({result.message})", is_retry=True)
            self._rows, self._safe = self._rows | needed, True
            if solver == "ipopt" and result.status == Status.INFEASIBLE:
                self._options = {**ipopt.GIVE_UP_SOON, **self._options}
            result = self._until_all_rows_hold(problem)
            if result.status == Status.ERROR and self._nearly is not None:
                self.note(f"started again from the first solution ({result.message})", True)
                self._safe = False
                result = self._until_all_rows_hold(replace(problem, start=self._nearly))

        is_continuous = not self._scaled.is_integer.any()
        if result.status == Status.SOLVED and self._settings.polish and is_continuous:
            return self._polished(problem, result)
        has_given_up = result.status == Status.ERROR and result.solve_s > 0
        if has_given_up and solver not in BUILT_IN:
            return self._with_second_opinion(problem, result)
        return result

    def note(self, text: str, is_retry: bool = False) -> None:
        self._notes.append(text)
        if is_retry:
            self._retries += 1

    def summed(self, final: SolverResult) -> SolverResult:
        counts = [call.iterations for call in self._calls if call.iterations is not None]
        if final.status != Status.SOLVED:
            final = replace(final, x=None, row_duals=None, bound_duals=None)
        return replace(
            final,
            solver=self._solver,
            message=joined(*self._notes, final.message),
            iterations=sum(counts) if counts else None,
            solve_s=sum(call.solve_s for call in self._calls),
            proofs=tuple(proof for call in self._calls for proof in call.proofs),
            retries=self._retries,
        )

    def _polished(self, true_problem: Problem, best: SolverResult) -> SolverResult:
        """Solve again where steep costs magnify the solver's tolerances. Most runs need not."""
        problem, latest = true_problem, best
        discounts: list[Discount] = []
        while len(discounts) < _MOST_DISCOUNTS and (discount := find_discount(problem, latest)):
            cheaper = discount.applied_to(problem)
            latest = self._until_all_rows_hold(cheaper)
            at_true_prices = without_discounts(latest, [*discounts, discount])
            if at_true_prices is None or at_true_prices.x is None:
                break
            if problem.residual(at_true_prices.x) > RESIDUAL_TOLERANCE:
                break  # moving the variables onto their bounds broke a row
            problem, best = cheaper, at_true_prices
            discounts.append(discount)
        if self._solver != "ipopt" or "bound_relax_factor" in self._options:
            return best
        if best.x is not None and (narrower := ipopt.narrower_bounds(true_problem, best)):
            self._options = {**self._options, **narrower}
            latest = self._until_all_rows_hold(replace(problem, start=best.x))
            if (at_true_prices := without_discounts(latest, discounts)) is not None:
                return at_true_prices
            self.note("Ipopt's tolerance on the limits may lower this cost a little")
        return best

    def _with_second_opinion(self, problem: Problem, failed: SolverResult) -> SolverResult:
        """On infeasible cones, Gurobi's barrier often diverges without saying why."""
        with suppress(NotConic):
            verdict = self._checked(clarabel.solve(problem, {}, safe=True), problem)
            if verdict.proved_infeasible:
                return replace(verdict, message=joined(failed.message, verdict.message))
        return failed

    def _until_all_rows_hold(self, problem: Problem) -> SolverResult:
        """Solve with some rows only, and then with all if the solution breaks one of the others."""
        result = self._call(problem)
        left_out = self._all_rows & ~self._rows
        if result.status != Status.SOLVED or result.x is None or not left_out.any():
            return result
        if (problem.row_violations(result.x)[left_out] <= _LAZY_TOLERANCE).all():
            return result
        self.note("solved again with the rows that are normally left out")
        self._rows, self._nearly = self._all_rows, result.x
        return self._call(problem)

    def _call(self, whole: Problem) -> SolverResult:
        """The rows that are left out get a dual of 0."""
        problem = whole.with_rows(self._rows)
        with _interruptible():
            if self._solver == "clarabel":
                result = self._checked(clarabel.solve(problem, self._options, self._safe), problem)
            else:
                result = self._call_without_twins(problem)
        self._calls.append(result)
        duals = np.zeros(whole.row_count)
        duals[self._rows] = np.nan if result.row_duals is None else result.row_duals
        return replace(result, row_duals=duals, rows_given=problem.row_count)

    def _call_without_twins(self, problem: Problem) -> SolverResult:
        is_integer = self._scaled.is_integer
        groups = [] if is_integer.any() else degeneracy.find_twins(problem)
        merged = degeneracy.merged(problem, groups)
        if self._solver in BUILT_IN:
            result = BUILT_IN[self._solver].solve(merged, self._options, self._safe)
        else:
            result = outside.solve(merged, is_integer, self._solver, self._options)
        if result.x is None:
            return result
        return replace(result, x=degeneracy.shared_out(problem, groups, result.x))

    def _checked(self, result: SolverResult, problem: Problem) -> SolverResult:
        """Clarabel's tolerances are relative to the whole problem, so no verdict is trusted."""
        if result.status not in (Status.SOLVED, Status.INFEASIBLE):
            return result
        ((program, certificate, x),) = result.proofs
        if result.status == Status.SOLVED:
            if problem.residual(x) <= RESIDUAL_TOLERANCE:
                return result
            return replace(result, status=Status.INACCURATE, message="a row did not hold")
        if proves_infeasible(program, certificate, self._scaled.box):
            words = (
                "Clarabel proved the problem infeasible, and its certificate passed our own check"
            )
            return replace(result, message=words, proved_infeasible=True)
        return replace(
            result, message=f"{result.message}, but its certificate failed our own check"
        )


def is_final(result: SolverResult) -> bool:
    """Whether there is no point in trying again."""
    return result.proved_infeasible or result.status in (Status.SOLVED, Status.TIMEOUT)


def _settled_without_a_solver(problem: Problem, has_variables: np.ndarray) -> SolverResult | None:
    all_fixed = not len(problem.start)
    is_impossible = (problem.row_lower > problem.row_upper).any()
    is_impossible |= (problem.lower > problem.upper).any()
    if (is_constant := ~has_variables | all_fixed).any():
        violations = problem.row_violations(problem.start)[is_constant]
        is_impossible |= violations.max() > RESIDUAL_TOLERANCE
    if is_impossible:
        message = "a constraint or a pair of bounds cannot hold at any point"
        return SolverResult(Status.INFEASIBLE, message, proved_infeasible=True, rows_given=0)
    if all_fixed:
        message = "every variable is fixed, so there was nothing to solve"
        no_duals = np.full(problem.row_count, np.nan)
        return SolverResult(
            Status.SOLVED, message, x=problem.start, row_duals=no_duals, rows_given=0
        )
    return None


def rows_with_variables(problem: Problem) -> np.ndarray:
    found = np.diff(problem.linear.indptr) > 0
    for terms in problem.terms:
        found[terms.rows] = True
    return found[:-1]


def far_from_binding(problem: Problem) -> np.ndarray:
    """Mark rows such as a rating of 1e9 MVA, whose size would swamp Clarabel's tolerances."""
    values = problem.evaluate(problem.start)[0][:-1]
    with np.errstate(invalid="ignore"):  # a row may have no value at the start
        return np.minimum(values - problem.row_lower, problem.row_upper - values) > _FAR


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
