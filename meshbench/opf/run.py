"""Run any format, and let the checks decide its status."""

import signal
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings, Status
from meshbench.common.traits import CLAIMS_NO_SOLUTION, METHOD, Kind
from meshbench.errors import InputError, one_line, place_of
from meshbench.formats.base import Answer, Clock, Formulation
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.parts.readout import NOTICEABLE, Readout
from meshbench.formats.warm_starts import check_startable, run_from, start_at, staying_near
from meshbench.grid.angles import widest_angle
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.check import capacity_shortfall, check, checkable, dispatch_cost, largest
from meshbench.opf.bound import NoBound, assumes_quarter_turn, lower_bound
from meshbench.opf.solution import Solution
from meshbench.solvers.attempts import RESIDUAL_TOLERANCE
from meshbench.solvers.backends.options import check_solvers
from meshbench.solvers.driver import size_and_residual
from meshbench.solvers.problem.result import joined


def check_runnable(formulations: Sequence[Formulation], settings: Settings) -> None:
    """Refuse, before anything is solved, what this machine cannot run."""
    check_solvers({each.obeyed(settings).solver for each in formulations}, settings.solver_options)
    for formulation in formulations:
        if formulation.check_installed:
            formulation.check_installed()


def run_formulation(network: Network, formulation: Formulation, settings: Settings) -> Solution:
    settings = formulation.obeyed(settings)
    return judge(network, formulation, settings, formulation.run(network, settings))


def solve_from_solution(
    start: Solution, network: Network, exact: Formulation, settings: Settings
) -> Solution:
    check_startable(exact)
    if not isinstance(start, Solution) or start.point is None:
        raise InputError("start must be a result of solve that has a solution")
    if not np.array_equal(start.network.tables.bus[:, 0], network.tables.bus[:, 0]):
        raise InputError(f"start is a solution of {start.case}, which has other buses")
    settings = exact.obeyed(settings)
    answer = run_from(start.point, start.network, exact, network, settings)
    return judge(network, exact, settings, answer)


def solve_from(start: Mapping[str, np.ndarray], network: Network, settings: Settings) -> Solution:
    """`start` has values by the variables' names. The others begin where they always do."""
    exact = PAPER["exact-1"]
    assert exact.build
    clock, model = Clock(), exact.build(network, settings)
    start_at(model, start)
    settings = staying_near(settings)
    return judge(network, exact, settings, exact.solve(model, network, settings, clock))


def run_or_fail(network: Network, formulation: Formulation, settings: Settings) -> Solution:
    """A failure of any kind, such as in a user's equation, is a result too."""
    try:
        return run_formulation(network, formulation, settings)
    except BaseException as error:  # sys.exit() too
        heeds_ctrl_c = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
        if isinstance(error, KeyboardInterrupt) and heeds_ctrl_c:
            raise  # a worker ignores Ctrl-C, so there only the user's code can have raised it
        message = one_line(error)
        if formulation.defined_at and formulation.defined_at.file not in message:
            message = f"{place_of(error, formulation.defined_at)}: {message}"
        return failed_run(network, formulation, settings, Status.ERROR, message)


def failed_run(
    network: Network, formulation: Formulation, settings: Settings, status: Status, message: str
) -> Solution:
    limit = formulation.obeyed(settings).limit
    return Solution(network.name, formulation.name, "", str(status), message, limit, network)


def judge(
    network: Network, formulation: Formulation, settings: Settings, answer: Answer
) -> Solution:
    """Check an answer, and add all that is worked out after the clock has stopped."""
    result, readout = answer.result, answer.readout
    variables, constraints, residual = None, None, 0.0
    if readout:
        variables, constraints, residual = size_and_residual(readout.built, result)
    # The readout is of the last stage only, and a user's model may have given it its start.
    has_users_start = any(each.defined_at and each.family != METHOD for each in formulation.parts)
    solution = Solution(
        case=network.name,
        format=formulation.name,
        solver=result.solver,
        status=str(result.status),
        message=result.message,
        limit=settings.limit,
        network=network,
        build_s=answer.times.total_s - result.solve_s,
        solve_s=result.solve_s,
        total_s=answer.times.total_s,
        cpu_s=answer.times.cpu_s,
        iterations=result.iterations,
        retries=result.retries,
        by_row=has_users_start or bool(readout and readout.built.by_row),
        variables=variables,
        constraints=constraints,
    )
    if answer.point and network.minimises_losses:  # the MW that is asked for is itself no loss
        answer = replace(answer, point=replace(answer.point, price=answer.point.price - 1))
    if answer.point:
        solution = _with_point(solution, answer.point, formulation.claims_ac(settings), residual)
        if readout:
            solution = _with_readout(solution, answer.point, formulation, readout)
    elif not formulation.self_reported and (shortfall := capacity_shortfall(network)):
        solution = solution.noting(shortfall, status=str(Status.INFEASIBLE), proved_infeasible=True)
    if formulation.kind == Kind.RELAXATION and formulation.build:  # a method proves nothing
        # Only users' models are built by row, and one from `build_model` may have been edited.
        solution = _with_proof(solution, answer, bool(formulation.defined_at) or solution.by_row)
    return solution


def _with_point(
    solution: Solution, point: OperatingPoint, claims_ac: bool, residual: float
) -> Solution:
    network = solution.network
    verdict = check(network, point, solution.limit)
    solution = replace(
        solution,
        point=point,
        objective=dispatch_cost(network, point),
        loss_mw=network.loss_mw(point.pg),
        slack_mw=point.slack * network.base_mva,
        verified=verdict.passed,
    )
    if point.has_voltages:
        solution = replace(
            solution,
            mismatch_mva=verdict.mismatch_mva,
            violation=verdict.violation,
            widest_angle_deg=float(np.degrees(widest_angle(network, point.va))),
        )
    elif point.has_set_points:  # of a bare dispatch, too few limits are known to name the largest
        shares = (largest(each.share) for each in checkable(network, point, solution.limit))
        solution = replace(solution, violation=max(shares))
    if point.gap_p is not None and point.gap_q is not None:
        solution = replace(solution, gap_p=_widest(point.gap_p), gap_q=_widest(point.gap_q))
    if point.free_power > NOTICEABLE * abs(network.buses.demand_p).sum():
        free = point.free_power * network.base_mva
        words = f"the gaps on negative resistances create {free:.4g} MW for free"
        solution = solution.noting(words, free_power_mw=free)
    if claims_ac and not verdict.passed:
        return solution.noting(verdict.complaint(), status=str(Status.INACCURATE))
    if not residual <= RESIDUAL_TOLERANCE:
        words = f"a constraint of the model is off by {residual:.1e}"
        return solution.noting(words, status=str(Status.INACCURATE))
    return solution


def _with_readout(
    solution: Solution, point: OperatingPoint, formulation: Formulation, readout: Readout
) -> Solution:
    if formulation.limit_prices:
        point = replace(point, limit_prices=formulation.limit_prices(readout))
    remarks = formulation.remarks(readout) if formulation.remarks else []
    return solution.noting(joined(*remarks), point=point)


def _with_proof(solution: Solution, answer: Answer, is_a_users: bool) -> Solution:
    """What a relaxation's run proves: that there is no solution, or a lower bound on the cost.

    Both hold only if it allows every AC solution, so a user's relaxation only claims them.
    """
    if answer.result.proved_infeasible:
        if is_a_users and not solution.proved_infeasible:
            return solution.noting(CLAIMS_NO_SOLUTION)
        if solution.proved_infeasible or not assumes_quarter_turn(answer):
            return replace(solution, proved_infeasible=True)
        words = "that rules out only AC solutions within ±90° across each branch"
        return solution.noting(words, proved_infeasible=True, assumes_quarter_turn=True)
    if solution.status == Status.INFEASIBLE or not (answer.point or answer.result.proofs):
        return solution
    cost = solution.objective if answer.point else None
    try:
        bound = lower_bound(solution.network, answer, cost)
    except NoBound as cause:
        return solution.noting(f"it gives no lower bound, as {cause}")
    return replace(solution, lower_bound=bound, bound_is_claimed=is_a_users)


def _widest(gaps: np.ndarray) -> float:
    """(4d) and (4e)"""
    return float(gaps.max()) if len(gaps) else 0.0
