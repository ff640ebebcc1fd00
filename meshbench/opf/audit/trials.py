"""The tests of a format on one network. Each gives a fault, or None."""

from collections import Counter
from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings, Status
from meshbench.common.traits import Kind
from meshbench.formats.base import Formulation
from meshbench.formats.selection import ANY_ANGLE
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac, check
from meshbench.opf.audit.breaches import Breach
from meshbench.opf.audit.findings import Fault
from meshbench.opf.audit.fit import COST_TOLERANCE, Misfit, Probe, overpricing, tolerance_at
from meshbench.opf.audit.grids import Sample
from meshbench.opf.run import run_formulation

_STRICT = 1e-7  # a model that meets its rows this closely does take the point
_CLEARLY = 10  # times the AC check's tolerance, which a sound model's solver may just miss
_DEARER = 1e-5


def optimum(network: Network) -> OperatingPoint | None:
    solution = run_formulation(network, ANY_ANGLE, Settings(network.limit))
    return solution.point if solution.status == Status.SOLVED else None


class Trials:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.counts = Counter[str]()  # of points and solves that gave a verdict, and of others
        self.objective_differs = False  # from the generation cost, at some point
        self.largest: dict[str, float] = {}  # an approximation's errors, by what is off
        self.failure = ""  # why the last solve without an answer had none

    def probe(self, network: Network, tolerance: float) -> Probe:
        return Probe(self.formulation, network, self._settings(network), tolerance)

    def _settings(self, network: Network) -> Settings:
        return self.formulation.obeyed(Settings(network.limit))

    def keeps(self, sample: Sample) -> Fault | None:
        """The model must hold a true point. An approximation's errors are only recorded."""
        network, point = sample.network, sample.point
        model = self.probe(network, tolerance_at(network, point, network.limit))
        fit = model.fit(point)
        self.counts["points" if fit else "undecided"] += 1
        if fit is None:
            return None
        if self.formulation.kind == Kind.APPROXIMATION:
            for misfit in fit.misfits:
                self._record(misfit.name, misfit.amount)
            return None
        if fit.misfits:
            return _fault_of(fit.misfits)
        objective, cost = model.objective(fit), network.cost(point.pg, point.qg)
        self.objective_differs |= abs(objective - cost) > COST_TOLERANCE * max(abs(cost), 1)
        too_dear = overpricing(model, objective, cost)
        return _fault_of([too_dear]) if too_dear else None

    def refuses(self, sample: Sample, breach: Breach) -> Fault | None:
        model = self.probe(breach.applied_to(sample.network), _STRICT)
        if model.scaled.is_integer.any():  # a fit takes them as continuous, so it proves nothing
            return None
        self.counts["points"] += 1
        fit = model.fit(sample.point, starts=1)
        if fit is None or fit.misfits:
            return None
        before = self._objective_at(sample.network, sample.point)
        if model.objective(fit) > before + _DEARER * abs(before):
            return None  # a soft limit, whose price may be high enough
        message = (
            f"it accepts a point that breaks {breach.limit} at {breach.element}, by "
            f"{breach.amount:.2g} {breach.unit}"
            ", so that constraint is missing or too loose"
        )
        return Fault(message, "", breach.element, float(breach.amount))

    def solves(self, network: Network) -> Fault | None:
        """The network has a solution."""
        formulation = self.formulation
        solution = run_formulation(network, formulation, Settings(network.limit))
        if (point := solution.point) is None:
            self.counts["unsolved"] += 1
            self.failure = solution.message
            return None
        self.counts["solves"] += 1
        is_exact = formulation.claims_ac(Settings())
        if is_exact and (fault := _not_feasible(network, point)):
            return fault
        if is_exact and not self.objective_differs:
            return None  # a dearer solution is then a local optimum
        if (best := optimum(network)) is None:
            return None
        cost, least = solution.objective, network.cost(best.pg, best.qg)
        excess = 100 * (cost - least) / max(abs(least), 1)
        if formulation.kind == Kind.APPROXIMATION:
            self._record("cost [% of the optimum]", abs(excess))
            self._record("generation [MW]", abs(point.pg - best.pg).max() * network.base_mva)
            return None
        if excess <= 100 * _DEARER:
            return None
        if not is_exact:
            return Fault(f"its cost is {excess:.2g}% above the optimum", amount=excess)
        if not self._objective_at(network, best) > self._objective_at(network, point):
            return None
        name = self.probe(network, _STRICT).objective_name
        words = f"the objective `{name}` is not the generation cost, and prefers a dispatch"
        return Fault(f"{words} that is {excess:.2g}% dearer than the optimum", name, "", excess)

    def _objective_at(self, network: Network, point: OperatingPoint) -> float:
        model = self.probe(network, tolerance_at(network, point, network.limit))
        fit = model.fit(point)
        return model.objective(fit) if fit and not fit.misfits else np.nan

    def _record(self, name: str, amount: float) -> None:
        self.largest[name] = max(self.largest.get(name, 0.0), float(amount))

    def is_close(self, light: Sample, base: Formulation) -> Fault | None:
        """At light load, an approximate equation is off by a small part of the voltage drop.

        One that is off by more than all of it, where the base's is not, has a wrong leading term.
        """
        network, point = light.network, light.point
        impedance = np.hypot(network.branches.r, network.branches.x)
        drop = (impedance * abs(ac.terminal_powers(network, point.voltage)[0])).max()
        own, theirs = (
            Probe(each, network, each.obeyed(Settings(network.limit))).distances(point)
            for each in (self.formulation, base)
        )
        for name, (distance, misfit) in own.items():
            if misfit and name in theirs and distance > max(drop, 10 * theirs[name][0]):
                fault, of_base = _fault_of([misfit]), theirs[name][1]
                there = f"is off by {of_base.amount:.2g}" if of_base else "holds"
                words = f"{fault.message} even at light load, where that of {base.name} {there}"
                return replace(fault, message=words)
        return None


def _fault_of(misfits: list[Misfit]) -> Fault:
    first = misfits[0]
    words = ", and ".join(str(replace(each, together_with=())) for each in misfits[:2])
    suspects = (first.name, *first.together_with) if first.together_with else ()
    message = f"at an AC-feasible point, {words}"
    return Fault(message, first.constraint, first.element, float(first.amount), suspects=suspects)


def _not_feasible(network: Network, point: OperatingPoint) -> Fault | None:
    if not (point.has_voltages and point.reactive):
        return Fault("its answer lacks `qg`, `v` or `theta`, which the AC check needs")
    excesses = [
        check.power_mismatch(network, point),
        *check.excesses(network, point, network.limit),
    ]
    worst = max(excesses, key=lambda excess: check.largest(excess.share))
    if check.largest(worst.share) <= _CLEARLY * check.TOLERANCE:
        return None
    at, elements = int(np.argmax(worst.share)), getattr(network, worst.part)
    noun = {"buses": "bus", "branches": "branch", "generators": "generator"}.get(
        worst.part, "DC line"
    )
    element = f"{noun} {elements.id[at] if worst.part == 'buses' else elements.row[at] + 1}"
    amount = float(worst.amount[at])
    amount *= {"p.u.": 1, "degrees": np.degrees(1)}.get(worst.unit, network.base_mva)
    message = f"its solution is not AC-feasible: {worst.name} is off by {amount:.2g} {worst.unit}"
    return Fault(f"{message} at {element}", "", element, amount)
