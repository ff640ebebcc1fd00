"""The baseline `lindistflow`: the branch flow model without losses and without angles."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts import injection
from meshbench.formats.parts.pairs import PairView, add_pairs
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, rotated
from meshbench.grid.angles import angles_of_flows
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.builders.blueprint import Expression, Relation


class _Branch(BranchView):
    @cached_property
    def product(self) -> tuple[Expression, Expression]:
        p, q = self.p_from - self.G * self.Vs, self.q_from + self.B * self.Vs
        return self.Vs - self.R * p - self.X * q, self.X * p - self.R * q


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, "V", injection.TERMINAL_POWERS, _Branch)
    pairs = add_pairs(model)
    model.add_rows("no_loss", model.branches, _no_loss, scale=model.sizes.flow)
    model.add_rows("drop", model.branches, _drop)
    model.add_rows("angle_limit", pairs, _angle_limit, pairs.data["is_limited"])
    injection.add_ratings_and_balances(model, settings.limit)
    return model


def _no_loss(b: _Branch) -> dict[str, Relation]:
    """what enters at the two ends is what the shunts take"""
    return {
        "p": b.p_from + b.p_to == b.G * (b.Vs + b.Vr),
        "q": b.q_from + b.q_to == -b.B * (b.Vs + b.Vr),
    }


def _drop(b: _Branch) -> Relation:
    """Vs − Vr = 2R·p + 2X·q, from the end at which the branch's pair starts"""
    if b.direction > 0:
        return b.Vs - b.Vr == 2 * (b.R * b.p_from + b.X * b.q_from)
    return b.Vr - b.Vs == 2 * (b.R * b.p_to + b.X * b.q_to)


def _angle_limit(pair: PairView) -> dict[int, Relation]:
    """wr + j·wi within the angle limits, where the case has any"""

    def beyond(limit: float) -> Expression:
        return rotated(pair.first.product, pair.first.shift - pair.centre - limit)[1]

    return {0: beyond(pair.theta_min) >= 0, 1: beyond(pair.theta_max) <= 0}


def read(solved: Readout) -> OperatingPoint:
    branches, powers = solved.network.branches, injection.terminal_powers(solved)
    vm = np.sqrt(np.maximum(solved.values("V"), 0))
    charging = (branches.g - 1j * branches.b) * (vm[branches.from_bus] / branches.tap) ** 2
    va = angles_of_flows(solved.network, vm, powers[0] - charging)
    return replace(solved.point(), vm=vm, va=va, terminal_powers=powers)


FORMULATION = Formulation(
    "lindistflow",
    "the linearised branch flow model, made for radial grids",
    "baran1989",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=lambda solved: injection.prices(solved) | solved.voltage_prices(),
    ignores="losses, the angles round a loop, and so the flows that shifts drive",
    groups=(BASELINES,),
)
