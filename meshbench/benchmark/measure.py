"""What a worker process does: warm up, then time and check one run."""

import gc
import math
import os
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from meshbench.benchmark.task import Outcome, Task
from meshbench.common.columns import STORED
from meshbench.common.processes import peak_memory_mb, reset_peak_memory
from meshbench.common.settings import Settings, Status
from meshbench.errors import InputError, one_line
from meshbench.formats.base import Formulation
from meshbench.formats.outline import triangle
from meshbench.formats.parts.start import starting_point
from meshbench.formats.plugins.reading import MalformedModel
from meshbench.formats.selection import known_formulations
from meshbench.grid.angles import QUARTER_TURN, largest_loop_shift, widest_angle, with_fitting_turns
from meshbench.grid.fingerprint import fingerprint
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.check import check, violations
from meshbench.grid.verify.powerflow import try_dispatch
from meshbench.opf.restoration import Prospect, Restoration
from meshbench.opf.restore import restore
from meshbench.opf.run import failed_run, run_or_fail
from meshbench.opf.solution import Solution
from meshbench.results.folder.solutions import encode_solution

_STAND_INS = ["exact-1", "exact-4", "approx-1"]  # between them, they use most of the equations


def warm_up(formulation: Formulation, settings: Settings) -> int:
    """Keep imports and first calls out of the times. Gives the number of this process.

    A plugin's code runs on real cases only.
    """
    for stage in formulation.stages:
        for name in _STAND_INS if stage.defined_at else [stage.plain_name]:
            _warm_up(name, settings.solver, settings.limit)
    return os.getpid()


@cache
def _warm_up(name: str, solver: str | None, limit: str) -> None:
    formulation, network = known_formulations().get(name), triangle()
    if formulation and not formulation.is_another_program:  # another program warms itself up
        with suppress(Exception):  # the real run will meet the same fault, and report it
            formulation.run(
                network, formulation.obeyed(Settings(limit, solver=solver, warm_up=True))
            )
    gc.freeze()  # so that collecting between runs need not scan the libraries


def vet(task: Task) -> None:
    """Raise if a user's model lacks a component. Any other fault is left for its run to report."""
    try:
        if build := task.with_code().build:
            build(task.made().network, task.settings)
    except MalformedModel:
        raise
    except BaseException:
        return


def solve(task: Task) -> Solution:
    try:
        formulation = task.with_code()
    except InputError as error:  # its plugin, which loaded once, fails in this process
        return failure(task, Status.ERROR, str(error))
    return run_or_fail(task.network, formulation, task.settings)


def failure(task: Task, status: Status, message: str) -> Solution:
    return failed_run(task.made().network, task.formulation, task.settings, status, message)


def measure(task: Task) -> Outcome:
    warm_up(task.formulation, task.settings)  # done already, unless the process is a new one
    task = task.made()
    timed = task.in_its_order()
    gc.collect()
    reset_peak_memory()
    solution = solve(timed)
    peak = math.nan if task.formulation.is_another_program else peak_memory_mb()
    outcome = outcome_of(task, solution).with_columns(peak_memory_mb=peak)
    if solution.verified:
        outcome = replace(outcome, ac_solution=solution.point)
    if task.restore and solution.verified:
        as_it_is = Restoration.of_verified(solution.objective)
        outcome = outcome.with_columns(**as_it_is.columns(solution.total_s))
    elif solution.verified:
        outcome = outcome.with_columns(feasible_s=solution.total_s)
    elif task.restore:
        outcome = replace(outcome, point=solution.point)
    if solution.status != Status.SOLVED:
        return outcome
    return _with_consequences(outcome, timed, solution)


def tested(task: Task) -> Outcome:
    """Put AC solutions into a user's relaxation, until it cuts one off."""
    from meshbench.opf.audit.fit import cut_off  # which only such a sweep needs

    network, count, misfit = task.made().network, 0, None
    try:
        formulation = task.with_code()
        for found in task.against:
            point = replace(found, va=with_fitting_turns(network, found.va))
            if not misfit and _must_be_allowed(network, point, task.settings.limit):
                misfit, count = cut_off(formulation, network, task.settings, point), count + 1
    except (Exception, SystemExit) as error:  # of the user's code
        return Outcome(task.run).with_columns(message=one_line(error))
    words = f"it cuts off an AC solution: {misfit}".replace("`", "") if misfit else ""
    return Outcome(task.run).with_columns(ac_tests=count, cut_off=words)


def _must_be_allowed(network: Network, point: OperatingPoint, limit: str) -> bool:
    """A bound covers only ±90°, and a reference may have solved under another kind of limit."""
    is_covered = max(widest_angle(network, point.va), largest_loop_shift(network)) < QUARTER_TURN
    return is_covered and check(network, point, limit).passed


def restored(
    network: Network, point: OperatingPoint, limit: str, seconds: float | None, prospect: Prospect
) -> Restoration:
    _warm_up_restoring(limit)
    gc.collect()
    return restore(network, point, limit, seconds, prospect)


@cache
def _warm_up_restoring(limit: str) -> None:
    """The dispatch is too high and far off, so that the further starts are tried."""
    restore(triangle(), OperatingPoint.of(triangle(), np.array([0.0, 2.0])), limit)


def outcome_of(task: Task, solution: Solution) -> Outcome:
    """Each figure of the solution that has a column goes into it."""
    network = task.made().network
    return Outcome(task.run).with_columns(
        **{name: value for name, value in solution.figures().items() if name in STORED},
        buses=len(network.buses),
        branches=len(network.branches),
        dc_lines=len(network.dc_lines),
        demand_mw=network.buses.demand_p.sum() * network.base_mva,
        point_digest=fingerprint(network),
        proved_infeasible=solution.proved_infeasible and not solution.assumes_quarter_turn,
    )


def _with_consequences(outcome: Outcome, task: Task, solution: Solution) -> Outcome:
    """Add a solved run's prices, its violations, and the power flow at its dispatch."""
    network, point, formulation = task.network, solution.point, task.formulation
    assert point is not None
    if not np.isnan(point.price).all():
        outcome = replace(outcome, prices=point.price[np.argsort(network.buses.row)])
    if task.keep_solution:
        outcome = replace(outcome, solution=encode_solution(task.run, solution))
    own = violations(network, point, solution.limit)
    outcome = outcome.with_columns(**{f"own_{name}": value for name, value in own.items()})
    is_ac = not formulation.convex and formulation.claims_ac(task.settings)
    if is_ac or not point.has_set_points:
        return outcome
    if not point.has_angles:  # they are only where Newton's method starts
        point = replace(point, va=starting_point(network).theta)
    flow = try_dispatch(network, point, solution.limit)
    figures = {f"pf_{name}": value for name, value in (flow or {}).items()}
    return outcome.with_columns(pf_converged=flow is not None, **figures)
