"""`refined`: a sequence of convex solves that ends at an AC-feasible point.

It starts with `elastic`, whose two errors are its rough tangent of (1k) and any loss gap. Each
further solve mends both at the previous solution. The tangent moves there, and qo's distance from
the tangent of X·ℓ gets a penalty, which is zero only at a closed gap and an unchanged flow, so it
does not bias the final point. Its weight grows on each branch whose gap is open, and elsewhere
follows what the duals say is needed. A pull towards the previous voltages grows when the mismatch
stops falling, and both shrink when the cost only creeps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from meshbench.common.processes import collector_paused
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import PENALIZED_GAPS, Kind
from meshbench.formats.base import Answer, Clock, Formulation
from meshbench.formats.others import elastic
from meshbench.formats.others.elastic import SLACKS, add_tangent, touch_at
from meshbench.formats.paper import builder
from meshbench.formats.paper.formulations import SOURCE
from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView
from meshbench.formats.warm_starts import start_at
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices
from meshbench.grid.sizes import sizes_of
from meshbench.grid.verify.check import check, dispatch_cost
from meshbench.solvers.builders.blueprint import Expression, Relation
from meshbench.solvers.problem.result import SolverResult, joined

_MOST_SOLVES = 80
_OPEN_GAP = 1e-6  # of a branch's size of flow
_SETTLED_COST = 2e-5  # relative change from one solve to the next
_FIRST_WEIGHT = 0.01  # of the typical price
_GROWTH = 5
_FORMAT_3_WITHOUT_2E = Recipe(("2b", "2c", "1c", "1c_cos", "2d", "2h", "1o", "3j"), convex=True)


def run(network: Network, settings: Settings) -> Answer:
    clock, results = Clock(), list[SolverResult]()

    def solve(model: Skeleton) -> Answer:
        answer = elastic.FORMULATION.solve(model, network, settings, clock)
        # Only the totals are kept, as the matrices of 80 solves would fill the memory.
        results.append(replace(answer.result, proofs=()))
        if answer.point and answer.readout:
            read_prices = elastic.prices if len(results) == 1 else _prices_of_a_step
            prices = read_prices(answer.readout)
            return replace(answer, point=replace(answer.point, limit_prices=prices))
        return answer

    with collector_paused():
        best = _refine(elastic.build(network, settings), solve, settings)
    in_all = replace(
        best.result,
        message=joined(f"{len(results)} convex solves", best.result.message),
        solve_s=sum(each.solve_s for each in results),
        iterations=sum(each.iterations or 0 for each in results),
        retries=sum(each.retries for each in results),
    )
    return Answer(in_all, clock.read(), best.point)  # without a model, the AC check alone judges


def _refine(first: Skeleton, solve: Callable[[Skeleton], Answer], settings: Settings) -> Answer:
    """Give the cheapest answer that passes the AC check, or failing that the nearest."""
    network, answer = first.network, solve(first)
    if not answer.point:
        return answer
    price = _typical_price(first, answer.point.pg)
    least = _FIRST_WEIGHT * price
    weights = _Weights(
        np.full(len(network.branches), least), least, least * first.sizes.power, 100 * price
    )
    steps = TangentModel(first, settings)
    best, best_rank = answer, (math.inf, math.inf)
    last_cost = last_gain = last_mismatch = math.inf
    for solves in range(1, _MOST_SOLVES + 1):
        if (point := answer.point) and answer.readout:
            verdict, cost = check(network, point, settings.limit), dispatch_cost(network, point)
            # The first answer lacks the voltage limits' prices, so it loses any tie.
            rank = (
                0.0 if verdict.passed else verdict.mismatch_mva,
                cost if solves > 1 else math.inf,
            )
            if rank < best_rank:
                best, best_rank = answer, rank
            gain, small = last_cost - cost, _SETTLED_COST * abs(cost)
            # Gains that do not shrink mean that the weights hold the steps back.
            creeping = gain > max(0.7 * last_gain, small / 100) and last_gain > 0
            if verdict.passed and abs(gain) <= small and not (creeping and gain > small / 4):
                break
            assert point.gap_p is not None and point.gap_q is not None
            gaps, mismatch = np.hypot(point.gap_p, point.gap_q), verdict.mismatch_mva
            stalled = not verdict.passed and mismatch > 0.5 * last_mismatch and not creeping
            spare = _loss_prices(answer.readout) if solves > 1 else weights.gap
            weights.adapt(network, gaps, spare, mismatch / network.base_mva, stalled)
            weights.has_slack = weights.has_slack and steps.uses_slack()
            if stalled and weights.has_slack:
                weights.slack *= 2
            if creeping and gain > small:
                weights.loosen()
            last_cost, last_gain, last_mismatch = cost, gain, mismatch
        elif answer.result.status == Status.INFEASIBLE and not weights.has_slack:
            weights.has_slack = True
        else:
            break
        if solves < _MOST_SOLVES:
            steps.recentre(weights.gap, weights.pull, weights.slack if weights.has_slack else 0.0)
            answer = solve(steps.model)
    return best


def _typical_price(skeleton: Skeleton, pg: np.ndarray) -> float:
    """Give the scale of the costs, so that the weights suit a case in any currency."""
    network = skeleton.network
    step = 1e-3 * skeleton.sizes.power
    rises = [curve(p + step) - curve(p) for curve, p in zip(network.p_costs, pg, strict=True)]
    slopes, weights = np.abs(rises) / step, abs(pg) + step
    # An idle generator that costs far more than any in use says nothing of the prices.
    if highest := slopes[abs(pg) > step].max(initial=0):
        weights[slopes > 100 * highest] = 0
    return float(np.average(slopes, weights=weights)) or network.base_mva


@dataclass
class _Weights:
    """In $/h per unit."""

    gap: np.ndarray
    least: float
    pull: float
    slack: float
    has_slack: bool = False  # from when the tangents of (1k) leave no point, until it is unused

    def adapt(
        self, network: Network, gaps: np.ndarray, spare: np.ndarray, mismatch: float, stalled: bool
    ) -> None:
        """`spare` is how far each weight could fall before its branch's gap would open."""
        is_open = gaps > _OPEN_GAP * sizes_of(network).flow
        # While a gap is open, the prices round it rise with its weight, so others need a lead.
        needed = (_GROWTH + 1 if is_open.any() else 2) * (self.gap - np.nan_to_num(spare))
        is_wide = is_open & (gaps > 0.01 * mismatch)
        closed = np.maximum(needed, self.gap / (1 if is_wide.any() else 10))
        self.gap = np.where(is_open, _GROWTH * self.gap, np.maximum(closed, self.least))
        if stalled and is_wide.any():  # a gap that is priced off one branch moves to another
            self.gap[is_wide] = np.maximum(self.gap[is_wide], self.gap[is_wide].max() / _GROWTH)
        if stalled and gaps.max(initial=0) < 0.1 * mismatch:  # then the tangents are what is off
            self.pull *= 4

    def loosen(self) -> None:
        self.least /= 4
        self.pull /= 4


class TangentModel:
    """A convex model that agrees with the exact one at the present values, whose names end in 0."""

    def __init__(self, first: Skeleton, settings: Settings) -> None:
        self.model = model = builder.build(first.network, _FORMAT_3_WITHOUT_2E, settings)
        branches = model.branches
        add_tangent(model)
        is_negative = branches.data["R"] < 0
        model.variables["po"].fixed &= ~is_negative
        model.add_rows("eq_1m_tangent", branches, _tangent_of_1m, is_negative, model.sizes.po)

        start_at(model, {name: each.value for name, each in first.variables.items()})

        # The relaxed loss is that along the impedance, without a negative resistance.
        r = np.maximum(branches.data["R"], 0)
        x = np.where(model.variables["qo"].fixed, 0, branches.data["X"])
        size = np.hypot(r, x)
        branches.data |= {
            "size": size,
            "along_p": r / np.where(size > 0, size, 1),
            "along_q": x / np.where(size > 0, size, 1),
        }
        model.add_cost(branches, lambda b: b.gap_weight * _loss_above_tangent(b))
        model.add_cost(branches, lambda b: b.slack_weight * (b.over + b.under))
        model.add_cost(model.buses, lambda n: n.pull * (n.V - n.V0) ** 2)

    def recentre(self, gap_weights: np.ndarray, pull: float, slack_weight: float) -> None:
        """Move the tangents and the pull to the values that the variables hold now."""
        model, branches = self.model, self.model.network.branches
        squared, theta, p, q = (model.variables[name].value for name in ("V", "theta", "p", "q"))
        model.buses.data |= {"V0": squared, "pull": np.full(len(squared), pull)}
        across = theta[branches.from_bus] - theta[branches.to_bus] - model.start.shift
        touch_at(model, squared, across)
        model.branches.data |= {
            "p0": p,
            "q0": q,
            "gap_weight": gap_weights,
            "slack_weight": np.full(len(p), slack_weight),
        }
        for name in SLACKS:
            model.variables[name].value[:], model.variables[name].fixed[:] = 0, not slack_weight

    def uses_slack(self) -> bool:
        most = max(self.model.variables[name].value.max(initial=0) for name in SLACKS)
        return most > 1e-6 * self.model.sizes.power


def _prices_of_a_step(solved: Readout) -> LimitPrices:
    return builder.prices(_FORMAT_3_WITHOUT_2E, solved)


def _loss_prices(solved: Readout) -> np.ndarray:
    """Give the price that holds each branch's cone tight, of which its weight is a part."""
    branches = solved.network.branches
    of_p, of_q = (abs(solved.branch_duals(name)[0]) for name in ("eq_2g", "eq_2h"))
    size = np.hypot(np.maximum(branches.r, 0), branches.x)
    return (of_p * abs(branches.r) + of_q * abs(branches.x)) / np.where(size > 0, size, 1)


def _tangent_of_ell(b: BranchView) -> Expression:
    p, q = b.p0 / b.Vs0, b.q0 / b.Vs0
    return 2 * p * b.p + 2 * q * b.q - (p * p + q * q) * b.Vs


def _tangent_of_1m(b: BranchView) -> Relation:
    """Where R < 0. The tangent is below ℓ, so this creates no more power than the true loss."""
    return b.po == b.R * _tangent_of_ell(b)


def _loss_above_tangent(b: BranchView) -> Expression:
    """Give the relaxed loss less the tangent of the true one: at least the gap, as ℓ is convex."""
    return b.along_p * b.po + b.along_q * b.qo - b.size * _tangent_of_ell(b)


FORMULATION = Formulation(
    "refined",
    "meshbench's convex solves, from elastic to an AC-feasible point",
    SOURCE,
    Kind.EXACT,
    convex=True,
    procedure=run,
    figures=(PENALIZED_GAPS,),
)
