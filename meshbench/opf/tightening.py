"""Raise a lower bound by narrowing the limits of voltages and angles.

Only solutions that cost no more than the best known one matter. So each limit moves in as far as
the relaxation proves that all of those lie. Narrower limits give it stronger cuts, which raise its
bound and let the limits move again. A solution outside them costs more than the best, so the
bound holds for the whole case.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from meshbench.common.costs import CLOSED_GAP_PCT, gap_pct, is_clearly_above
from meshbench.common.processes import available_memory_mb, peak_memory_mb, result_of
from meshbench.common.settings import Settings, Status, solver_time_limit
from meshbench.errors import TooLarge
from meshbench.formats.base import Formulation
from meshbench.grid.angles import WIDEST_COVERED_DEG
from meshbench.opf.narrowed import LOWER, UPPER, Limits, Relaxed
from meshbench.opf.run import solve_from
from meshbench.opf.solution import Solution
from meshbench.solvers.problem.cones import NotConic

_NOTABLE = 0.05  # a share of a limit's width. A solve that cannot gain so much is skipped
_NARROWEST = 1e-5
_LIMITS_PER_ROUND = 10
_RESERVE = 1.3  # times the last solve for the cost, which the end of a round must leave time for


class Ending(StrEnum):
    CLOSED = f"the bound was within {CLOSED_GAP_PCT}% of the best solution"
    STALLED = "the limits had stopped moving"
    TIME = "its time was up"
    INTERRUPTED = "it was interrupted"
    FAILED = "the solver could not take or solve the relaxation"
    CONTRADICTED = "the relaxation contradicted a verified solution; that bound is left out"


@dataclass(frozen=True)
class Tightening:
    """The state after a round. `limits` hold every AC solution up to the cost of `best`."""

    best: Solution
    bound: float
    limits: Limits
    solves: int = 0
    seconds: float = 0.0
    ending: Ending | None = None

    @property
    def gap_pct(self) -> float:
        return gap_pct(self.best.objective, self.bound)


@dataclass(frozen=True)
class Budget:
    seconds: float
    jobs: int = 1
    progress: Callable[[Tightening], None] = lambda state: None


def tighten(
    solution: Solution, relaxation: Formulation, bound: float, budget: Budget
) -> Tightening:
    """Narrow the limits, starting from a verified solution and a bound that is proved already."""
    loop = _Loop(Tightening(solution, bound, Limits.of(solution.network)), relaxation, budget)
    try:
        ending = loop.run()
    except KeyboardInterrupt:
        ending = Ending.INTERRUPTED
    except (NotConic, TooLarge):
        ending = Ending.FAILED
    finally:
        loop.stop()
    return replace(loop.state, ending=ending)


class _Loop:
    """All conic solves run in threads. They share one program, and this thread sees Ctrl-C."""

    def __init__(self, state: Tightening, relaxation: Formulation, budget: Budget) -> None:
        self.state, self._relaxation, self._budget = state, relaxation, budget
        self._started = time.monotonic()
        self._deadline = self._solve_until = self._started + budget.seconds
        self._stopped = threading.Event()
        self._threads = ThreadPoolExecutor(budget.jobs)
        self._schedule = Schedule(len(state.limits.widths))

    def run(self) -> Ending:
        self._budget.progress(self.state)
        while True:
            self._solve_until, started = self._deadline, time.monotonic()
            limit = self.state.best.limit
            relaxed = Relaxed(self._relaxation, self.state.limits, limit, self._should_stop)
            bound, x = result_of(self._threads.submit(relaxed.least_cost))
            self._solve_until = self._deadline - _RESERVE * (time.monotonic() - started)
            if is_clearly_above(bound, self.state.best.objective):
                return Ending.CONTRADICTED
            self._advance(1, bound=min(max(bound, self.state.bound), self.state.best.objective))
            if x is not None and self.state.gap_pct > CLOSED_GAP_PCT:
                self._look_for_cheaper(relaxed, x)
            self._budget.progress(self.state)
            if self.state.gap_pct <= CLOSED_GAP_PCT:
                return Ending.CLOSED
            if self._should_stop():
                return Ending.TIME
            if x is None:
                return Ending.FAILED
            count = max(_LIMITS_PER_ROUND, 2 * self._budget.jobs)
            chosen = self._schedule.next(self.state.limits, relaxed.looseness_at(x), count)
            if not chosen:
                return Ending.STALLED
            self._narrow(relaxed, x, chosen)

    def stop(self) -> None:
        self._stopped.set()
        self._threads.shutdown(cancel_futures=True)
        self._advance(0)

    def _should_stop(self) -> bool:
        return self._stopped.is_set() or time.monotonic() >= self._solve_until

    def _advance(self, solves: int, **changes: Any) -> None:
        seconds, solves = time.monotonic() - self._started, self.state.solves + solves
        self.state = replace(self.state, seconds=seconds, solves=solves, **changes)

    def _look_for_cheaper(self, relaxed: Relaxed, x: np.ndarray) -> None:
        if self._should_stop():
            return
        best, options = self.state.best, solver_time_limit(self._solve_until - time.monotonic())
        settings = Settings(best.limit, solver_options=options, retry=False)
        found = solve_from(relaxed.exact_start(x), best.network, settings)
        is_covered = found.status == Status.SOLVED and found.widest_angle_deg <= WIDEST_COVERED_DEG
        if is_covered and is_clearly_above(best.objective, found.objective):
            self._advance(0, best=found, bound=min(self.state.bound, found.objective))

    def _narrow(self, relaxed: Relaxed, x: np.ndarray, chosen: list[int]) -> None:
        best, limits = self.state.best, self.state.limits
        assert best.point
        program = relaxed.costing_at_most(best.objective, self.state.bound, x)
        known, reached = limits.values_at(best.point), Reached(limits, relaxed.values_at(x))
        reached.add(known)
        # No solve needs more memory than this process has had at its peak.
        at_once = threading.Semaphore(1 + int(available_memory_mb() // peak_memory_mb()))

        def furthest(position: int, side: int) -> float | None:
            with at_once:
                if self._should_stop() or not reached.leaves_room(position, side):
                    return None
                limit, point = relaxed.furthest(program, position, side, known[position])
            if point is not None:
                reached.add(relaxed.values_at(point))
            return limit

        sides = [(position, side) for position in chosen for side in (LOWER, UPPER)]
        futures = [self._threads.submit(furthest, *each) for each in sides]
        proved, solves = np.tile([[-math.inf], [math.inf]], len(known)), 0
        for (position, side), future in zip(sides, futures, strict=True):
            if (limit := result_of(future)) is not None:
                proved[side, position], solves = limit, solves + 1
        self._advance(solves, limits=limits.narrowed_to(proved))
        self._schedule.record(chosen, limits, self.state.limits)


class Schedule:
    """The loosest first, but one that was just narrowed waits until others have moved."""

    def __init__(self, count: int) -> None:
        self._turns_since = np.full(count, np.inf)
        self._is_stuck = np.zeros(count, dtype=bool)  # it was tried, and nothing has moved since

    def next(self, limits: Limits, looseness: np.ndarray, count: int) -> list[int]:
        """Give the positions of the limits to narrow next, or none if the narrowing has stalled."""
        is_open = (looseness > 0) & (limits.widths > _NARROWEST) & ~self._is_stuck
        readiness = np.minimum(self._turns_since / len(looseness), 1) ** 2
        order = np.argsort(-looseness * readiness, kind="stable")
        return order[is_open[order]][:count].tolist()

    def record(self, tried: list[int], before: Limits, after: Limits) -> None:
        self._turns_since[tried] = 0
        self._turns_since += len(tried)
        self._is_stuck[tried] = True
        if (after.widths < (1 - _NOTABLE) * before.widths).any():
            self._is_stuck[:] = False


class Reached:
    """The extremes of the points that one relaxation has given. No limit can move past them."""

    def __init__(self, limits: Limits, values: np.ndarray) -> None:
        self._limits, self._lowest, self._highest = limits, values.copy(), values.copy()

    def add(self, values: np.ndarray) -> None:
        np.minimum(self._lowest, values, out=self._lowest)
        np.maximum(self._highest, values, out=self._highest)

    def leaves_room(self, position: int, side: int) -> bool:
        if side == LOWER:
            room = self._lowest[position] - self._limits.sides[LOWER, position]
        else:
            room = self._limits.sides[UPPER, position] - self._highest[position]
        return bool(room > _NOTABLE * self._limits.widths[position])
