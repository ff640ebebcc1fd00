"""Solve a built model on the solver that can take it, and load the solution into the model."""

from meshbench.common.settings import Settings, Status
from meshbench.errors import InputError
from meshbench.solvers.attempts import Attempts, is_final
from meshbench.solvers.backends import outside
from meshbench.solvers.backends.options import BUILT_IN, options_for
from meshbench.solvers.builders.from_pyomo import PyomoModel
from meshbench.solvers.problem.cones import NotConic
from meshbench.solvers.problem.matrices import ScaledProblem
from meshbench.solvers.problem.result import BuiltModel, SolverResult


def solve_model(built: BuiltModel, solver: str, settings: Settings) -> SolverResult:
    if isinstance(built, PyomoModel):  # only a user's model can have what no problem can hold
        if built.refusal:
            if solver in BUILT_IN or not solver.startswith(built.refusal.solvers):
                raise built.refusal
            options = options_for(solver, settings.solver_options)
            return outside.solve_as_it_is(built.model, solver, options, built.refusal)
        _refuse_integers(built, solver)
    assert built.scaled
    result = _solve(built.scaled, solver, settings)
    if result.x is not None and result.row_duals is not None:
        built.load(result.x, result.row_duals)
    return result


def size_and_residual(built: BuiltModel, result: SolverResult) -> tuple[int, int | None, float]:
    """Count the variables and constraints that the solver got, and give its worst violation."""
    if built.scaled:
        problem = built.scaled.problem
        residual = 0.0 if result.x is None else problem.residual(result.x)
        return len(problem.start), result.rows_given, residual
    assert isinstance(built, PyomoModel)
    residual = outside.residual(built.model) if result.status == Status.SOLVED else 0.0
    return built.model.nvariables(), built.model.nconstraints(), residual


def _refuse_integers(built: PyomoModel, solver: str) -> None:
    if solver in BUILT_IN and built.scaled and built.scaled.is_integer.any():
        name = built.variables[built.scaled.is_integer.argmax()].name
        raise InputError(
            f"the variable {name} is an integer, and the built-in solvers take continuous "
            "variables only; choose a solver such as highs or gurobi"
        )


def _solve(scaled: ScaledProblem, solver: str, settings: Settings) -> SolverResult:
    """A problem that Clarabel cannot take or finish goes to Ipopt, with a note."""
    attempts, needs_clarabel = Attempts(scaled, settings), bool(scaled.problem.semidefinite)
    if needs_clarabel and solver != "clarabel":
        raise InputError(f"{solver} cannot take semidefinite matrices; only clarabel can")
    try:
        result = attempts.solve(solver)
    except NotConic as obstacle:
        if needs_clarabel:
            raise InputError(f"only Clarabel takes semidefinite matrices, but {obstacle}") from None
        attempts.note(f"Ipopt was used in place of Clarabel, as {obstacle}")
        return attempts.summed(attempts.solve("ipopt"))
    if solver == "clarabel" and settings.retry and not (is_final(result) or needs_clarabel):
        attempts.note(f"Ipopt was used in place of Clarabel, as {result.message}", is_retry=True)
        result = attempts.solve("ipopt")
    return attempts.summed(result)
