"""Formats such as `approx-3+exact-1`, in which the first one's answer starts the second."""

import math
from dataclasses import replace
from functools import partial

from meshbench.common.processes import collector_paused
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import WARM, Kind
from meshbench.errors import InputError
from meshbench.formats.base import Answer, Clock, Formulation, Times
from meshbench.formats.parts.warm import start_at, staying_near, values_at
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.problem.result import joined


def check_startable(formulation: Formulation) -> None:
    if formulation.kind != Kind.EXACT or not formulation.build or formulation.defined_at:
        raise InputError(
            f"{formulation.name} cannot take a start; only a built-in exact model can, such as "
            "exact-1"
        )


def one_after_the_other(first: Formulation, second: Formulation) -> Formulation:
    check_startable(second)
    return replace(
        second,
        name=f"{first.name}+{second.name}",
        summary=f"{second.name}, started at the answer of {first.name}",
        build=None,
        procedure=partial(_run, first, second),
        parts=(first, second),
        groups=(),
        family=WARM,
        takes=tuple(dict.fromkeys([*second.takes, *set(first.takes) & {"penalty"}])),
        check_installed=first.check_installed,
        self_reported=first.self_reported,
        defined_at=first.defined_at,
        files=first.files,
    )


def run_from(
    start: OperatingPoint, grid: Network, exact: Formulation, network: Network, settings: Settings
) -> Answer:
    """`start` is a point of `grid`. If it leads to no solution, the usual start is tried."""
    assert exact.build
    with collector_paused():
        clock, model = Clock(), exact.build(network, settings)
        start_at(model, values_at(start, grid, network))
        warm = exact.solve(model, network, replace(staying_near(settings), retry=False), clock)
    if warm.result.status in (Status.SOLVED, Status.TIMEOUT):
        return warm
    cold = exact.run(network, settings)
    result = replace(
        cold.result,
        message=joined(f"started anew, as {warm.result.message}", cold.result.message),
        iterations=(warm.result.iterations or 0) + (cold.result.iterations or 0),
        solve_s=warm.result.solve_s + cold.result.solve_s,
        retries=cold.result.retries + 1,
    )
    return replace(cold, result=result, times=clock.read())


def _run(first: Formulation, second: Formulation, network: Network, settings: Settings) -> Answer:
    before, settings = first.run(network, first.obeyed(settings)), second.obeyed(settings)
    if before.result.status == Status.ERROR and first.defined_at:  # a fault in the user's code
        return before
    if before.point:
        after, note = run_from(before.point, network, second, network, settings), ""
    else:
        after, note = second.run(network, settings), f"{first.name} gave no start"
    # A method's call is not split, so all of it counts as solving.
    solving = before.times.total_s if math.isnan(before.result.solve_s) else before.result.solve_s
    result = replace(
        after.result,
        message=joined(note, after.result.message),
        solve_s=solving + after.result.solve_s,
    )
    return replace(
        after, result=result, times=Times(*map(sum, zip(before.times, after.times, strict=True)))
    )
