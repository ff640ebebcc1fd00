"""Run any format, and let the checks decide its status."""

import signal
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.errors import one_line, place_of
from meshbench.modelling.formulation import Answer, Formulation
from meshbench.modelling.losses import NOTICEABLE
from meshbench.network.angles import widest_angle
from meshbench.network.data import Network
from meshbench.runner.bound import NoBound, assumes_quarter_turn, lower_bound
from meshbench.runner.solution import Solution
from meshbench.settings import Settings, Status
from meshbench.solvers.driver import RESIDUAL_TOLERANCE, measure
from meshbench.solvers.options import check_solvers
from meshbench.traits import Kind
from meshbench.verify.check import capacity_shortfall, check, dispatch_cost

_PASSED_ON = ("solver", "solve_s", "total_s", "cpu_s", "iterations", "retries", "by_row")


def check_runnable(formats: Sequence[Formulation], settings: Settings) -> None:
    """Refuse, before anything is solved, what this machine cannot run."""
    check_solvers({each.obeyed(settings).solver for each in formats}, settings.solver_options)
    for format in formats:
        if format.find_program:
            format.find_program()


def run_format(network: Network, format: Formulation, settings: Settings) -> Solution:
    settings = format.obeyed(settings)
    return judge(network, format, settings, format.run(network, settings))


def run_or_fail(network: Network, format: Formulation, settings: Settings) -> Solution:
    """A failure of any kind, such as in a user's equation, is a result too."""
    try:
        return run_format(network, format, settings)
    except BaseException as error:  # sys.exit() too
        if (
            isinstance(error, KeyboardInterrupt)
            and signal.getsignal(signal.SIGINT) != signal.SIG_IGN
        ):
            raise  # a worker ignores Ctrl-C, so there only the user's code can have raised it
        message = one_line(error)
        if format.defined_at and format.defined_at.file not in message:
            message = f"{place_of(error, format.defined_at)}: {message}"
        return failed_run(network, format, settings, Status.ERROR, message)


def failed_run(
    network: Network, format: Formulation, settings: Settings, status: Status, message: str
) -> Solution:
    limit = format.obeyed(settings).limit
    return Solution(network.name, format.name, "", str(status), message, limit, network)


def judge(network: Network, format: Formulation, settings: Settings, answer: Answer) -> Solution:
    status, notes, point = answer.status, list(answer.notes), answer.point
    variables, constraints, residual = measure(answer)
    figures: dict[str, Any] = {}
    if point:
        verdict = check(network, point, settings.limit)
        figures["objective"] = dispatch_cost(network, point)
        figures["_verified"] = verdict.passed
        if point.has_angles:
            figures |= {"mismatch_mva": verdict.mismatch_mva, "violation": verdict.violation}
            figures["widest_angle_deg"] = float(np.degrees(widest_angle(network, point.va)))
        if point.gap_p is not None and point.gap_q is not None:
            figures |= {"gap_p": _widest(point.gap_p), "gap_q": _widest(point.gap_q)}
            if point.free_power > NOTICEABLE * abs(network.buses.demand_p).sum():
                figures["free_power_mw"] = free = point.free_power * network.base_mva
                notes.append(f"the gaps on negative resistances create {free:.4g} MW for free")
        if format.claims_ac(settings) and not verdict.passed:
            status = Status.INACCURATE
            notes.append(verdict.complaint())
        elif not residual <= RESIDUAL_TOLERANCE:
            status = Status.INACCURATE
            notes.append(f"a constraint of the model is off by {residual:.1e}")
        if format.limit_prices and answer.readout:
            point = replace(point, limit_prices=format.limit_prices(answer.readout))
        if format.remarks and answer.readout:
            notes += format.remarks(answer.readout)
    elif shortfall := capacity_shortfall(network):
        status = Status.INFEASIBLE
        notes.append(shortfall)
    if format.kind == Kind.RELAXATION and status == Status.INFEASIBLE:
        figures["_proved_infeasible"] = answer.proved_infeasible
        figures["_assumes_quarter_turn"] = assumes_quarter_turn(answer)
        if answer.proved_infeasible and assumes_quarter_turn(answer):
            notes.append("that rules out only AC solutions within ±90° across each branch")
    elif format.kind == Kind.RELAXATION and (point or answer.conic):
        try:
            figures["lower_bound"] = lower_bound(network, answer, figures.get("objective"))
        except NoBound as cause:
            notes.append(f"it gives no lower bound, as {cause}")
    return Solution(
        case=network.name,
        format=format.name,
        status=str(status),
        message="; ".join(notes),
        limit=settings.limit,
        build_s=answer.total_s - answer.solve_s,
        **{name: getattr(answer, name) for name in _PASSED_ON},
        variables=variables,
        constraints=constraints,
        _network=network,
        _point=point,
        **figures,
    )


def _widest(gaps: np.ndarray) -> float:
    """(4d) and (4e)"""
    return float(gaps.max()) if len(gaps) else 0.0
