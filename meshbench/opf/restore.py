"""What a dispatch really costs: the nearest dispatch that is AC-feasible.

"Nearest" is the least Σ(pg − pg*)², where pg* is a format's own dispatch. Voltages and reactive
powers are free, so a format that has neither is judged like any other. Like any AC optimum, the
result is a local one, so a dispatch that moves far is restored from further starts.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from meshbench.common.processes import collector_paused
from meshbench.common.settings import Settings, SolverOptions, Status, solver_time_limit
from meshbench.formats.base import Answer, Clock, Formulation
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.selection import ANY_ANGLE, QUICKEST_RELAXATION
from meshbench.formats.warm_starts import start_at, values_at
from meshbench.grid.costs import Polynomial
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.check import check, dispatch_cost
from meshbench.opf.bound import has_no_solution, with_even_costs
from meshbench.opf.restoration import HOPELESS, LARGE_SHIFT_PCT, Prospect, Restoration
from meshbench.solvers.backends import ipopt
from meshbench.solvers.builders.blueprint import Equation, Expression
from meshbench.solvers.problem.result import SolverResult

_GIVE_UP_SOON: SolverOptions = {f"ipopt.{key}": each for key, each in ipopt.GIVE_UP_SOON.items()}
# The objective is flat near zero, and Ipopt would stop early. So distances are in hundredths of the
# grid's size of power, which is usually MW, and the tolerance is tight.
_DISTANCE_SCALE = 100
_OPTIONS: SolverOptions = {
    "ipopt.tol": 1e-10,
    "ipopt.nlp_scaling_obj_target_gradient": 0.0,
    "ipopt.nlp_scaling_method": "none",
    # At full weight, a far dispatch's distance swamps the barrier and keeps the steps short.
    "ipopt.obj_scaling_factor": 0.01,
    **_GIVE_UP_SOON,
}
_REACTIVE_WEIGHT = 1e-4
_TIME_SHARE = 0.7  # of what is left, for one solve
_NEARER = 1 - 1e-4  # a factor on the distance; within it, two starts have found the same point


def restore(
    network: Network,
    point: OperatingPoint,
    limit: str,
    seconds: float | None = None,
    prospect: Prospect = Prospect.OPEN,
) -> Restoration:
    """`seconds` is for all starts together. The result's time ends at the first verified dispatch.

    Looking further for a nearer one is our wish for a fair shift, and no cost of the format.
    """
    search = _Search(network, point, limit, time.monotonic() + (seconds or math.inf))
    with collector_paused():
        # A proof takes a fraction of the time of a restoration that fails.
        if prospect is Prospect.IN_DOUBT and has_no_solution(network, search.settings):
            return HOPELESS
        clock = Clock()
        first = search.first(prospect)
        took = clock.read().total_s
        return replace(search.nearest(first), seconds=took)


@dataclass(frozen=True)
class _Search:
    network: Network
    point: OperatingPoint
    limit: str
    deadline: float

    @property
    def settings(self) -> Settings:
        """A solver stops in time for what an earlier start has found to be kept."""
        left = self.deadline - time.monotonic()
        return Settings(self.limit, solver_options=solver_time_limit(_TIME_SHARE * left))

    @property
    def starts(self) -> list[OperatingPoint | None]:
        """None stands for the start that all formats share."""
        return [self.point, None] if self.point.has_angles else [None]

    def first(self, prospect: Prospect) -> Restoration:
        found = self._from(self.starts[0])
        if found.status in (Status.SOLVED, Status.TIMEOUT):
            return found
        if prospect is Prospect.DIM:
            return replace(found, prospect=prospect)
        if has_no_solution(self.network, self.settings):
            return HOPELESS
        # This search does not depend on the dispatch, so its failure holds for every format.
        some = ANY_ANGLE.run(with_even_costs(self.network), self._with(_GIVE_UP_SOON))
        if some.point:
            return self._from(some.point, ANY_ANGLE)
        is_cut_short = some.result.status == Status.TIMEOUT
        return found if is_cut_short else replace(found, prospect=Prospect.DIM)

    def nearest(self, found: Restoration) -> Restoration:
        if not found.shift_pct > LARGE_SHIFT_PCT:
            return found
        relaxed = self._solve(QUICKEST_RELAXATION, None).point
        if relaxed and not self._is_nearer(relaxed.pg, found.pg):
            return found  # no AC-feasible dispatch is nearer than the relaxation's
        for start in [relaxed, *self.starts[1:]] if relaxed else self.starts[1:]:
            other = self._from(start)
            if other.pg is not None and self._is_nearer(other.pg, found.pg):
                found = other
        return found

    def _from(
        self, start: OperatingPoint | None, exact: Formulation = PAPER["exact-1"]
    ) -> Restoration:
        answer = self._solve(exact, start)
        if answer.point is None:
            return Restoration(answer.result.status, answer.result.message)
        verdict = check(self.network, answer.point, self.limit)
        if not verdict.passed:
            return Restoration(Status.INACCURATE, verdict.complaint())
        cost = dispatch_cost(self.network, answer.point)
        found = Restoration(Status.SOLVED, "", cost, answer.point.pg, point=answer.point)
        return found.measured_from(self.network, self.point.pg)

    def _solve(self, formulation: Formulation, start: OperatingPoint | None) -> Answer:
        if time.monotonic() > self.deadline:
            return Answer(SolverResult(Status.TIMEOUT, "the time was up"), Clock().read())
        settings = replace(self._with(_OPTIONS), retry=formulation is ANY_ANGLE)
        model = nearest_dispatch_model(formulation, self.network, self.point.pg, settings)
        if start:
            start_at(model, values_at(start, self.network))
        return formulation.solve(model, self.network, settings, Clock())

    def _with(self, options: SolverOptions) -> Settings:
        options = {**options, **self.settings.solver_options}
        return replace(self.settings, solver_options=options, polish=False)

    def _is_nearer(self, pg: np.ndarray, other: np.ndarray | None) -> bool:
        wanted = self.point.pg
        return bool(np.linalg.norm(pg - wanted) < _NEARER * np.linalg.norm(other - wanted))


def nearest_dispatch_model(
    formulation: Formulation, network: Network, pg: np.ndarray, settings: Settings
) -> Skeleton:
    """An exact model whose objective is the distance from a dispatch."""
    assert formulation.build
    free = replace(network, p_costs=(Polynomial(()),) * len(network.generators))
    model: Skeleton = formulation.build(free, settings)
    # Among equally near points, a trace of any reactive cost picks the cheapest.
    weight = (
        _REACTIVE_WEIGHT * _DISTANCE_SCALE / (_steepest_reactive_cost(model) * model.sizes.power)
    )
    model.costs = [
        replace(cost, equation=partial(_times, weight, cost.equation)) for cost in model.costs
    ]

    generators = model.groups["generators"]
    generators.data["wanted"] = pg
    per_distance = _DISTANCE_SCALE / model.sizes.power
    model.add_cost(generators, lambda g: per_distance**2 * (g.pg - g.wanted) ** 2)
    return model


def _steepest_reactive_cost(model: Skeleton) -> float:
    step = model.sizes.power
    rises = [abs(curve(q) - curve(0.0)) for curve in model.network.q_costs for q in (-step, step)]
    return max(rises, default=0.0) / step or 1.0


def _times(weight: float, term: Equation, element: Any) -> Expression:
    return weight * term(element)
