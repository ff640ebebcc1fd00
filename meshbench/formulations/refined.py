"""`refined`: a sequence of convex solves that ends at an AC-feasible point.

It starts with penalized-3, whose two errors are (2e) and any loss gap. Each further solve mends
both at the previous solution. (2e) gives way to the tangent of (1k). The penalty on qo gives way
to one on qo's distance from the tangent of X·ℓ, which is zero only at a closed gap and an
unchanged flow, so it does not bias the final point. Its weight grows on each branch whose gap stays
open, and a pull towards the previous voltages grows whenever the mismatch stops falling.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.branchflow import builder
from meshbench.branchflow.formats import FORMATS
from meshbench.branchflow.formulations import PAPER, SOURCE
from meshbench.branchflow.tangents import TangentModel
from meshbench.modelling.clock import Clock
from meshbench.modelling.formulation import Answer, Formulation
from meshbench.modelling.skeleton import Skeleton
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.sizes import sizes_of
from meshbench.settings import DEFAULT_PENALTY, Settings, Status
from meshbench.solvers.driver import collector_paused
from meshbench.traits import PENALIZED_GAPS, Kind
from meshbench.verify.check import check

_MOST_SOLVES = 60
_OPEN_GAP = 1e-6  # of a branch's unit of flow
_SETTLED_COST = 2e-5  # relative change from one solve to the next
_FIRST_WEIGHT = 0.01  # of the typical price


@dataclass
class _Weights:
    """In $/h per unit."""

    gap: np.ndarray
    pull: float
    slack: float | None = None  # set once a tangent of (1k) has left no feasible point

    def adapt(
        self, network: Network, point: OperatingPoint, mismatch: float, stalled: bool
    ) -> None:
        assert point.gap_p is not None and point.gap_q is not None
        gaps = np.hypot(point.gap_p, point.gap_q)
        is_open = gaps > _OPEN_GAP * sizes_of(network).flow
        self.gap[is_open] *= 5
        if not stalled:
            return
        # A gap that is priced off one branch moves to another, so its neighbours' weights rise
        # with it, and so do the lowest anywhere.
        ends = np.stack([network.branches.from_bus, network.branches.to_bus])
        at_bus = np.zeros(len(network.buses))
        np.maximum.at(at_bus, ends[:, is_open].ravel(), np.tile(self.gap[is_open], 2))
        floor = np.maximum(at_bus[ends].max(axis=0) / 2, 2 * self.gap.min(initial=np.inf))
        self.gap = np.maximum(self.gap, floor)
        if gaps.max(initial=0) < 0.1 * mismatch:  # then the tangents are what is off
            self.pull *= 4
        if self.slack:
            self.slack *= 2


def run(network: Network, settings: Settings) -> Answer:
    settings, first = replace(settings, penalty=DEFAULT_PENALTY), "penalized-3"
    clock = Clock()
    answers: list[Answer] = []

    def solve(model: Any) -> Answer:
        answer = PAPER[first].solve(model, network, settings, clock)
        answers.append(
            replace(answer, translation=None, readout=None, conic=[])
        )  # the AC check alone judges
        return answers[-1]

    with collector_paused():
        skeleton = builder.build(network, FORMATS[first], settings)
        solve(skeleton)
        best = _refine(skeleton, answers[0], solve, settings.limit) or answers[-1]
    return replace(
        best,
        solve_s=sum(answer.solve_s for answer in answers),
        **clock.read(),
        iterations=sum(answer.iterations or 0 for answer in answers),
        retries=sum(answer.retries for answer in answers),
        notes=[f"{len(answers)} convex solves", *best.notes],
    )


def _refine(skeleton: Skeleton, answer: Answer, solve: Any, limit: str) -> Answer | None:
    """The cheapest answer that passes the AC check, or failing that the nearest."""
    network = skeleton.network
    price = _typical_price(skeleton, answer.point)
    weights = _Weights(
        np.full(len(network.branches), _FIRST_WEIGHT * price),
        _FIRST_WEIGHT * price * skeleton.sizes.power,
    )
    steps = TangentModel(skeleton)
    best, best_rank = None, (math.inf, math.inf)
    last_cost = last_mismatch = math.inf
    for solves in range(1, _MOST_SOLVES + 1):
        if point := answer.point:
            verdict, cost = check(network, point, limit), network.cost(point.pg, point.qg)
            rank = (0.0, cost) if verdict.passed else (verdict.mismatch_mva, cost)
            if rank < best_rank:
                best, best_rank = answer, rank
            settled = abs(cost - last_cost) <= _SETTLED_COST * abs(cost)
            if verdict.passed and settled:
                break
            stalled = not verdict.passed and verdict.mismatch_mva > 0.5 * last_mismatch
            weights.adapt(network, point, verdict.mismatch_mva / network.base_mva, stalled)
            last_cost, last_mismatch = cost, verdict.mismatch_mva
        elif answer.status == Status.INFEASIBLE and weights.slack is None:
            weights.slack = 100 * price
        else:
            break
        if solves < _MOST_SOLVES:
            steps.recentre(weights.gap, weights.pull, weights.slack)
            answer = solve(skeleton)
    return best


def _typical_price(skeleton: Skeleton, point: OperatingPoint | None) -> float:
    """The scale of the costs, so that the weights suit a case in any currency."""
    network = skeleton.network
    pg = point.pg if point else skeleton.start.pg
    step = 1e-3 * skeleton.sizes.power
    slopes = [
        abs(curve(p + step) - curve(p)) / step for curve, p in zip(network.p_costs, pg, strict=True)
    ]
    return float(np.average(slopes, weights=abs(pg) + step)) or network.base_mva


FORMULATION = Formulation(
    "refined",
    "convex solves, from penalized-3 to an AC-feasible point",
    f"meshbench, after {SOURCE}",
    Kind.EXACT,
    convex=True,
    procedure=run,
    figures=(PENALIZED_GAPS,),
)
