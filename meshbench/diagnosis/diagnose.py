"""The steps of `explain`: prove, solve, repair, shed, and look for slips."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.branchflow.formulations import PAPER
from meshbench.diagnosis.binding import binding_limits
from meshbench.diagnosis.elastic import SANE_VOLTAGES, is_hopeless, least_shedding, with_even_costs
from meshbench.diagnosis.explanation import Explanation
from meshbench.diagnosis.repair import LARGE, CannotCarry, changes_for, repaired, smallest_excess
from meshbench.diagnosis.slips import likely_slips
from meshbench.modelling.formulation import Formulation
from meshbench.network.build import edited
from meshbench.network.columns import ISOLATED, Bus
from meshbench.network.data import Network
from meshbench.runner.certify import RELAXATIONS
from meshbench.runner.run import run_format, run_or_fail
from meshbench.runner.solution import Solution
from meshbench.settings import Settings, Status, solver_time_limit
from meshbench.traits import Kind
from meshbench.verify.check import capacity_shortfall

_EXACT = PAPER["exact-1"]
_MARGINS = 1, 4, 16
_QUICK_ITERATIONS = 45  # Ipopt takes far longer to give up than to succeed


def diagnose(
    network: Network, format: Formulation, settings: Settings, seconds: float | None = None
) -> Explanation:
    return _Diagnosis(network, format.obeyed(settings), seconds).explain(format)


class _Diagnosis:
    def __init__(self, network: Network, settings: Settings, seconds: float | None) -> None:
        self.network, self.given = network, settings
        self.deadline = time.monotonic() + (seconds or math.inf)
        self.is_large = len(network.buses) > LARGE
        self.answer = Explanation(network.name, settings.limit)

    def settings(self, **options: int) -> Settings:
        """For the AC model, with what is left of the time."""
        if (left := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        own: dict[str, Any] = {f"ipopt.{name}": value for name, value in options.items()}
        own |= solver_time_limit(left)
        return Settings(self.given.limit, solver_options=own, retry=not self.is_large)

    def explain(self, format: Formulation) -> Explanation:
        answer = self.answer
        answer.summary = (
            f"No solution of {answer.case} was found, which is no proof that it has none."
        )
        try:
            self._prove(RELAXATIONS[:1])
            if not answer.proved and self._try_to_solve(format):
                return answer
            if not self._repair(format):
                self._prove(RELAXATIONS[1 : 2 if self.is_large else None])
                self._shed()
                troubled = {bus for change in answer._changes for bus in change.limit.buses}
                answer.slips = likely_slips(self.network, self._solves, troubled)
        except TimeoutError:
            answer.notes.append("The time ran out, so this answer is not complete.")
        return answer

    def _solve(self, network: Network, quickly: bool = False) -> Solution:
        settings = self.settings(max_iter=_QUICK_ITERATIONS) if quickly else self.settings()
        solution = run_format(network, _EXACT, replace(settings, retry=not quickly))
        if solution.status == Status.TIMEOUT:
            raise TimeoutError
        return solution

    def _solves(self, network: Network) -> bool:
        if is_hopeless(network, self.settings()):
            return False
        return self._solve(network, self.is_large).status == Status.SOLVED

    def _prove(self, relaxations: list[Formulation]) -> None:
        answer, start = self.answer, f"{self.answer.case} has no solution. That is proved:"
        if not answer.proved and (shortfall := capacity_shortfall(self.network)) > 1e-6:
            answer.proved = True
            answer.summary = (
                f"{start} demand is {shortfall:.6g} MW above what the generators can give."
            )
        for relaxation in relaxations:
            if answer.proved:
                return
            if run_format(
                with_even_costs(self.network), relaxation, self.settings()
            )._proved_infeasible:
                answer.proved = True
                answer.summary = f"{start} even the relaxation {relaxation.name} has none."

    def _try_to_solve(self, format: Formulation, quickly: bool | None = None) -> bool:
        """The AC case decides. The prices are those of the format asked for, if it solves."""
        answer, exact = (
            self.answer,
            self._solve(self.network, self.is_large if quickly is None else quickly),
        )
        asked = exact
        is_usual = format is _EXACT and self.given == replace(
            Settings(self.given.limit), penalty=0.0
        )
        if not is_usual and (exact.status == Status.SOLVED or format.claims_ac(self.given)):
            options = dict(self.settings().solver_options) | dict(self.given.solver_options)
            asked = run_or_fail(self.network, format, replace(self.given, solver_options=options))
        if exact.status != Status.SOLVED and not (
            asked.status == Status.SOLVED and asked._verified
        ):
            return False
        shown = asked if asked.status == Status.SOLVED else exact
        answer.feasible, answer.objective, answer.shed_mw = True, shown.objective, 0.0
        answer.summary = f"{answer.case} solves, at {shown.objective:.2f} $/h with {shown.format}."
        answer._binding = binding_limits(shown)
        answer.notes += ["No limit with a known price binds."] * (not answer._binding)
        if shown is not asked:
            answer.summary += f" {whose_fault(format, asked)}"
        return True

    def _repair(self, format: Formulation) -> bool:
        """Whether the case turned out to need none."""
        answer = self.answer
        if self._unsupplied().any():
            answer.notes.append("No limit is the cause: an island has demand, but no generator.")
            return False
        try:
            excess = smallest_excess(self.network, self.settings)
        except CannotCarry as short:
            answer.notes.append(
                "No limit is the cause: the grid cannot carry the demand. With no ratings, no "
                "generator limits, and voltages from {:g} to {:g} p.u., ".format(*SANE_VOLTAGES)
                + f"{short.args[0] * self.network.base_mva:.4g} MW would still have to be shed."
            )
            return False
        if (
            excess == {}
            and self.is_large
            and not answer.proved
            and self._try_to_solve(format, False)
        ):
            return True
        for margin in _MARGINS if excess else ():
            changes = changes_for(self.network, excess or {}, margin)
            solution = self._solve(network := repaired(self.network, changes))
            if solution.status == Status.SOLVED:
                answer._changes, answer._repaired, answer.objective = (
                    changes,
                    network,
                    solution.objective,
                )
                return False
        self.settings()  # it may be the time that was lacking
        answer.notes.append(
            "The limits can all be met, or very nearly, so it may be the solver that fails."
            if excess == {}
            else "No change of limits was found that makes the case solve."
        )
        return False

    def _unsupplied(self) -> np.ndarray:
        buses = self.network.buses
        return ~np.isin(buses.island, buses.island[self.network.generators.bus])

    def _shed(self) -> None:
        answer, network, dark = self.answer, self.network, self._unsupplied()
        bus = network.tables.bus.copy()
        bus[network.buses.row[dark], Bus.BUS_TYPE] = ISOLATED
        lit = edited(network, bus=bus) if dark.any() else network
        if (found := least_shedding(lit, self.settings())) is None:
            self.settings()
            answer.notes.append("No shedding of demand was found that meets all limits.")
            return
        demand = network.buses.demand_p * network.base_mva
        shed = np.where(dark, np.maximum(demand, 0), 0.0)
        shed[~dark] = found * network.base_mva
        answer.shed_mw = float(shed.sum())
        answer.shed = [
            {"bus": int(network.buses.id[at]), "mw": float(shed[at]), "of_mw": float(demand[at])}
            for at in np.argsort(-shed, kind="stable")[: np.count_nonzero(shed)]
        ]


def whose_fault(format: Formulation, failed: Solution) -> str:
    """Of a run that failed on a case that an exact format solves."""
    if format.kind == Kind.APPROXIMATION and failed.status == Status.INFEASIBLE:
        return f"It is the approximation {format.name} that is infeasible, not the case."
    return f"It is {format.name} that fails, not the case ({failed.status}: {failed.message})."
