"""The baseline `iv`: the AC OPF in currents and voltages, in which the network itself is linear."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts import rectangular
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.rectangular import RectangularBranch, RectangularBus
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import rotated
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Expression, Relation, View

_Complex = tuple[Expression, Expression]


def _times(a: _Complex, b: _Complex) -> _Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


class _Branch(RectangularBranch):
    jr: Expression  # the series current
    ji: Expression

    @cached_property
    def behind_tap(self) -> _Complex:
        return rotated((self.sending.e / self.tap, self.sending.f / self.tap), -self.shift)

    @cached_property
    def current_from(self) -> _Complex:
        real, imaginary = _times((self.G, self.B), self.behind_tap)
        return rotated(((self.jr + real) / self.tap, (self.ji + imaginary) / self.tap), self.shift)

    @cached_property
    def current_to(self) -> _Complex:
        real, imaginary = _times((self.G, self.B), (self.receiving.e, self.receiving.f))
        return real - self.jr, imaginary - self.ji


def build(network: Network, settings: Settings) -> Skeleton:
    model = rectangular.rectangular_skeleton(network, ("jr", "ji"), _Branch)
    generators, sizes, start = model.groups["generators"], model.sizes, model.start
    generators.links["bus"] = model.buses, network.generators.bus
    voltage = (start.v * np.exp(1j * start.theta))[network.generators.bus]
    current, size = ((start.pg + 1j * start.qg) / voltage).conj(), np.maximum(sizes.pg, sizes.qg)
    model.add_variables("ir", generators, current.real, scale=size)
    model.add_variables("ii", generators, current.imag, scale=size)
    model.add_rows("generation", generators, _generation, scale=size)
    model.add_rows("ohm", model.branches, _ohm)
    model.add_rows("kirchhoff", model.buses, _kirchhoff, scale=sizes.balance)
    rated = network.branches.rating < math.inf
    model.add_rows("rating", model.branches, partial(_ratings, settings.limit), rated, sizes.flow)
    return model


def _generation(g: View) -> dict[str, Relation]:
    """pg + j·qg = (e + jf)·(ir − j·ii)"""
    p, q = _times((g.bus.e, g.bus.f), (g.ir, -g.ii))
    return {"p": g.pg == p, "q": g.qg == q}


def _ohm(b: _Branch) -> dict[str, Relation]:
    """the voltage behind the transformer − (R + jX)·(jr + j·ji) = that of the receiving bus"""
    drop = _times((b.R, b.X), (b.jr, b.ji))
    return {
        "real": b.behind_tap[0] - drop[0] == b.receiving.e,
        "imaginary": b.behind_tap[1] - drop[1] == b.receiving.f,
    }


def _kirchhoff(n: RectangularBus) -> dict[str, Relation]:
    """the currents add up to 0, where a load draws conj(S)·(e + jf)/V"""
    supplied = sum(g.ir for g in n.generators), sum(g.ii for g in n.generators)
    shunt, load = _times((n.G, n.B), (n.e, n.f)), _times((n.demand_p, -n.demand_q), (n.e, n.f))
    rows = {}
    for part, name in enumerate(("real", "imaginary")):
        out = sum(b.current_from[part] for b in n.leaving)
        out += sum(b.current_to[part] for b in n.arriving)
        drawn = load[part] / n.V if n.demand_p or n.demand_q else 0 * n.e
        rows[name] = supplied[part] - shunt[part] - out - drawn == 0
    return rows


def _ratings(limit: str, b: _Branch) -> dict[str, Relation]:
    """the squared current ≤ rating² at each limited end, over V for a limit in MVA"""
    ends = [("from", b.current_from, b.sending), ("to", b.current_to, b.receiving)]
    return {
        end: (real**2 + imaginary**2) * (bus.V if limit == "mva" else 1) / b.rating <= b.rating
        for end, (real, imaginary), bus in ends[: 1 if limit == "ampacity" else 2]
    }


def _nodal_prices(solved: Readout) -> np.ndarray:
    """Give active and reactive prices as one complex number, from the prices of current."""
    real, imaginary = solved.duals("kirchhoff", solved.network.buses.id, 2)
    return (real - 1j * imaginary) / rectangular.voltages(solved).conj() / solved.network.base_mva


def read(solved: Readout) -> OperatingPoint:
    return replace(rectangular.read(solved), price=_nodal_prices(solved).real)


def prices(solved: Readout) -> LimitPrices:
    own = {"rating": -2 * solved.branch_duals("rating", 2)}
    own["demand_q"] = _nodal_prices(solved).imag
    return solved.generator_prices() | rectangular.prices(solved) | own


FORMULATION = Formulation(
    "iv",
    "the AC OPF in rectangular currents and voltages",
    "oneill2012",
    Kind.EXACT,
    convex=False,
    build=build,
    read=read,
    limit_prices=prices,
    groups=(BASELINES,),
)
