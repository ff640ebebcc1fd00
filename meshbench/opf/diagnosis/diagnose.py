"""The steps of `explain`: prove, solve, repair, shed, and look for data errors."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings, Status, solver_time_limit
from meshbench.common.traits import Kind
from meshbench.formats.base import Formulation
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.selection import (
    ANY_ANGLE,
    LARGEST_RELAXATION,
    QUICKEST_RELAXATION,
    RELAXATIONS,
)
from meshbench.grid.angles import WIDEST_COVERED_DEG
from meshbench.grid.build import edited
from meshbench.grid.columns import ISOLATED, Bus, Gen
from meshbench.grid.network import Network
from meshbench.grid.verify.check import capacity_shortfall
from meshbench.opf.bound import with_even_costs
from meshbench.opf.diagnosis.data_errors import likely_errors, voltage_limits_in_other_units
from meshbench.opf.diagnosis.explanation import Explanation, binding_limits
from meshbench.opf.diagnosis.loosened import SANE_VOLTAGES, is_hopeless, least_shedding
from meshbench.opf.diagnosis.repair import (
    LARGE,
    CannotCarry,
    Excess,
    changes_for,
    repaired,
    smallest_excess,
)
from meshbench.opf.run import run_formulation, run_or_fail, solve_from
from meshbench.opf.solution import Solution

_EXACT = PAPER["exact-1"]
_MARGINS = 1, 4, 16
_NO_REPAIR = "No change of limits was found that makes the case solve."
_QUICK_ITERATIONS = 45  # Ipopt takes far longer to give up than to succeed


def diagnose(
    network: Network, formulation: Formulation, settings: Settings, seconds: float | None = None
) -> Explanation:
    return _Diagnosis(network, formulation.obeyed(settings), seconds).explain(formulation)


class _Diagnosis:
    def __init__(self, network: Network, settings: Settings, seconds: float | None) -> None:
        self.network, self.given = network, settings
        self.deadline = time.monotonic() + (seconds or math.inf)
        self.is_large = len(network.buses) > LARGE
        self.answer = Explanation(network.name, settings.limit, of_losses=network.minimises_losses)

    def stop_if_out_of_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise TimeoutError

    def _note_failure(self, note: str) -> None:
        """A search that the timeout has cut short has not failed."""
        self.stop_if_out_of_time()
        self.answer.notes.append(note)

    def settings(self, **options: int) -> Settings:
        """The settings of the AC model, with what is left of the time."""
        self.stop_if_out_of_time()
        own: dict[str, Any] = {f"ipopt.{name}": value for name, value in options.items()}
        own |= solver_time_limit(self.deadline - time.monotonic())
        return Settings(self.given.limit, solver_options=own, retry=not self.is_large)

    def explain(self, formulation: Formulation) -> Explanation:
        self.answer.summary = (
            f"No solution of {self.network.name} was found, which is no proof that it has none."
        )
        try:
            self._find_out(formulation)
        except TimeoutError:
            self.answer.notes.append("The time ran out, so this answer is not complete.")
        answer = self.answer
        answer.proved_within_90_deg |= answer.proved
        answer.case_notes = list(self.network.warnings)
        return answer

    def _find_out(self, formulation: Formulation) -> None:
        answer = self.answer
        self._prove([QUICKEST_RELAXATION])
        if not answer.proved:
            exact = self._solve(self.network, quickly=self.is_large)
            if self._accept(exact, formulation):
                return
        if errors := voltage_limits_in_other_units(self.network, self._solves):
            answer.slips = errors  # no repair or shedding makes sense at such voltages
            return
        excess = self._smallest_excess()
        if excess:
            if self._solves_after_all(excess.model, not excess.shares, formulation):
                return
            self._repair(excess)
        skipped = [QUICKEST_RELAXATION, *([LARGEST_RELAXATION] if self.is_large else [])]
        self._prove([each for each in RELAXATIONS if each not in skipped])
        if excess and not excess.shares:  # then shedding is no remedy either
            return
        if self._shed(formulation):
            return
        troubled = {bus for change in answer.limit_changes for bus in change.limit.buses}
        answer.slips = likely_errors(self.network, self._solves, troubled)

    def _solve(self, network: Network, quickly: bool = False) -> Solution:
        settings = self.settings(max_iter=_QUICK_ITERATIONS) if quickly else self.settings()
        solution = run_formulation(network, _EXACT, replace(settings, retry=not quickly))
        if solution.status == Status.TIMEOUT:
            raise TimeoutError
        return solution

    def _solves(self, network: Network) -> bool:
        if is_hopeless(network, self.settings()):
            return False
        return self._solve(network, self.is_large).status == Status.SOLVED

    def _prove(self, relaxations: list[Formulation]) -> None:
        """A proof that assumes ±90° says so, and the search goes on for one that does not."""
        answer, network = self.answer, self.network
        if not answer.proved and (shortfall := capacity_shortfall(network)):
            answer.proved = True
            answer.summary = f"{answer.case} has no solution. That is proved: {shortfall}."
        for relaxation in relaxations:
            if answer.proved:
                return
            relaxed = run_formulation(with_even_costs(network), relaxation, self.settings())
            if not relaxed.proved_infeasible:
                continue
            answer.proved = not relaxed.assumes_quarter_turn
            answer.proved_within_90_deg = True
            proof = f"That is proved: even the relaxation {relaxation.name} has none."
            if answer.proved:
                answer.summary = f"{answer.case} has no solution. {proof}"
            else:
                answer.summary = (
                    f"{answer.case} has no solution within ±90° across each branch. That is "
                    f"proved: even the relaxation {relaxation.name}, which assumes those 90°, has "
                    f"none. --format {ANY_ANGLE.name} also looks for solutions with wider angles."
                )

    def _accept(self, exact: Solution, formulation: Formulation) -> bool:
        """Whether the case solves. The prices are those of the format asked for, if that does."""
        answer, asked = self.answer, exact
        is_usual = formulation is _EXACT and self.given == Settings(self.given.limit, penalty=0.0)
        if not is_usual and (exact.status == Status.SOLVED or formulation.claims_ac(self.given)):
            options = dict(self.settings().solver_options) | dict(self.given.solver_options)
            asked = run_or_fail(
                self.network, formulation, replace(self.given, solver_options=options)
            )
        is_verified = asked.status == Status.SOLVED and asked.verified
        if exact.status != Status.SOLVED and not is_verified:
            return False
        shown = asked if asked.status == Status.SOLVED else exact
        self.answer = answer = Explanation(
            answer.case, answer.limit, feasible=True, shed_mw=0.0, of_losses=answer.of_losses
        )
        answer.objective, answer.binding_limits = shown.objective, binding_limits(shown)
        amount = shown.units.amount(shown.objective, ".2f")
        answer.summary = f"{answer.case} solves, at {amount} with {shown.format}."
        if shown is not asked:
            answer.summary += f" {whose_fault(formulation, asked)}"
        elif "penalty" in formulation.takes and self.given.penalty:
            answer.notes.append("The savings are those of the cost plus this format's penalty.")
        if shown.widest_angle_deg > WIDEST_COVERED_DEG:
            answer.notes.append(
                f"This solution has {shown.widest_angle_deg:.0f}° across a branch. The paper's "
                "formats and the relaxations allow at most 90°."
            )
        if not answer.binding_limits:
            answer.notes.append("No limit with a known price binds.")
        return True

    def _solves_after_all(
        self, start: Skeleton, is_feasible: bool, formulation: Formulation
    ) -> bool:
        """Ipopt's verdict is local, so it gets another start: a loosened model's solution."""
        is_ruled_out = self.answer.proved or self.answer.proved_within_90_deg
        if is_ruled_out or (self.is_large and not is_feasible):
            return False
        values = {name: each.value for name, each in start.variables.items()}
        exact = solve_from(values, self.network, self.settings())
        if exact.status != Status.SOLVED and self.is_large:
            exact = self._solve(self.network)  # the first solve was cut short
        if exact.status != Status.SOLVED or not self._accept(exact, formulation):
            return False
        if not self.is_large:
            self.answer.notes.append(
                f"From its usual start, {_EXACT.name} finds no solution. This one is from another."
            )
        return True

    def _smallest_excess(self) -> Excess | None:
        """How far the limits must give way. If nothing is found, a note says why."""
        notes = self.answer.notes
        if self._unsupplied().any():
            notes.append("No limit is the cause: an island has demand, but no generator.")
            return None
        try:
            excess = smallest_excess(self.network, self.settings)
        except CannotCarry as short:
            notes.append(
                "No limit is the cause: the grid cannot carry the demand. With no ratings, no "
                "generator limits, and voltages from {:g} to {:g} p.u., ".format(*SANE_VOLTAGES)
                + f"{short.args[0] * self.network.base_mva:.4g} MW would still have to be shed."
            )
            return None
        if excess is None:
            self._note_failure(_NO_REPAIR)
        return excess

    def _repair(self, excess: Excess) -> None:
        answer = self.answer
        if not excess.shares:
            answer.notes.append(
                "The limits can all be met, or very nearly, so it may be the solver that fails."
            )
            return
        for margin in _MARGINS:
            changes = changes_for(self.network, excess.shares, margin)
            solution = self._solve(network := repaired(self.network, changes))
            if solution.status == Status.SOLVED:
                answer.limit_changes, answer.repaired_network = changes, network
                answer.objective = solution.objective
                surplus = -network.buses.demand_p.sum() * network.base_mva
                if surplus > 0 and any(each.limit.kind.column is Gen.PMIN for each in changes):
                    answer.notes.append(
                        f"Fixed generation is {surplus:.4g} MW above the demand, and what the grid "
                        "does not lose of this surplus must be exported."
                    )
                return
        self._note_failure(_NO_REPAIR)

    def _unsupplied(self) -> np.ndarray:
        buses = self.network.buses
        return ~np.isin(buses.island, buses.island[self.network.generators.bus])

    def _shed(self, formulation: Formulation) -> bool:
        """Whether the case turned out to solve with all its demand."""
        answer, network, dark = self.answer, self.network, self._unsupplied()
        bus = network.tables.bus.copy()
        bus[network.buses.row[dark], Bus.BUS_TYPE] = ISOLATED
        lit = edited(network, bus=bus) if dark.any() else network
        if (found := least_shedding(lit, self.settings())) is None:
            self._note_failure("No shedding of demand was found that meets all limits.")
            return False
        if lit is network and self._solves_after_all(
            found.model, not found.active.any(), formulation
        ):
            return True
        demand = network.buses.demand_p * network.base_mva
        shed = np.where(dark, np.maximum(demand, 0), 0.0)
        shed[~dark] = found.active * network.base_mva
        answer.shed_mw = float(shed.sum())
        answer.shed = [
            {"bus": int(network.buses.id[at]), "mw": float(shed[at]), "of_mw": float(demand[at])}
            for at in np.argsort(-shed, kind="stable")[: np.count_nonzero(shed)]
        ]
        return False


def whose_fault(formulation: Formulation, failed: Solution) -> str:
    """Say what is to blame for a run that failed on a case that an exact format solves."""
    if formulation.kind == Kind.APPROXIMATION and failed.status == Status.INFEASIBLE:
        return f"It is the approximation {formulation.name} that is infeasible, not the case."
    return f"It is {formulation.name} that fails, not the case ({failed.status}: {failed.message})."
