"""The baseline `soc`: the second-order cone relaxation, on which `qc` and `sdp` build.

It is the approximate format 9 without (2e), and so without angles. What remains of the angles is
the product vs·vr·exp(jθ), which (1k) and (1l) make linear in the flows. This is the usual
relaxation in products of voltages, but without its division by a short line's impedance.
"""

import math
from dataclasses import replace

import numpy as np
from pyomo.core import cos

from meshbench.common.settings import Settings
from meshbench.common.traits import ASSUMES_QUARTER_TURN, BASELINES, GAPS, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.paper import builder
from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.parts.pairs import PairView, add_pairs
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, product_of_flows, rotated
from meshbench.grid.angles import angles_of_flows
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Expression, Relation

_RELAXED = Recipe(("2b", "2c", "2d", "2h", "1o", "3k"), convex=True, is_relaxation=True)
_SWITCHES_IN_A_ROW = 3
_ROUNDING = 1e-12  # of a sum from which its largest part is taken again


def build(network: Network, settings: Settings) -> Skeleton:
    model = builder.build(network, _RELAXED, settings)
    pairs, branches = add_pairs(model), model.branches
    # Short lines would give tiny rows.
    first = pairs.links["first"][1][branches.links["pair"][1]]
    longer = np.maximum(branches.data["Z"], branches.data["Z"][first])
    branches.data["size"] = np.sqrt(longer * model.sizes.power)
    model.add_rows("parallel", branches, _same_product, ~branches.data["is_first"])
    model.add_rows("angle_cuts", pairs, _angle_cuts, pairs.data["is_limited"])
    for name, (least, most) in _known_ranges(network, settings.limit).items():
        model.variables[name].known_range[:] = least, most
    has_narrowed_cuts = (pairs.data["is_limited"] & pairs.data["is_narrowed"]).any()
    model.attributes[ASSUMES_QUARTER_TURN] = bool(has_narrowed_cuts)
    return model


def bus_product(b: BranchView, angle: float = 0.0) -> tuple[Expression, Expression]:
    """V_from·conj(V_to)·exp(j·angle), as its two parts."""
    real, imaginary = rotated(product_of_flows(b), b.shift + angle)
    return b.tap * real, b.tap * imaginary


def _same_product(b: BranchView) -> dict[int, Relation]:
    """parallel branches see the same product of the two bus voltages"""
    own, first = bus_product(b), bus_product(b.pair.first)
    return {
        0: (own[0] - first[0]) / b.size == 0,
        1: (b.direction * own[1] - first[1]) / b.size == 0,
    }


def _angle_cuts(pair: PairView) -> dict[int, Relation]:
    """wr + j·wi in the wedge of the case's angle limits, with two lifted cuts across its tip"""
    lowest, highest = pair.theta_min + pair.centre, pair.theta_max + pair.centre
    cuts = [bus_product(pair.first, -lowest)[1] >= 0, bus_product(pair.first, -highest)[1] <= 0]
    sending, receiving = ((bus.v_min, bus.v_max) for bus in (pair.sending, pair.receiving))
    sum_s, sum_r = sum(sending), sum(receiving)
    if sum_s + sum_r == math.inf:
        return dict(enumerate(cuts))
    along = bus_product(pair.first, -(lowest + highest) / 2)[0]
    narrowness = cos((highest - lowest) / 2)
    for near, far in ((0, 1), (1, 0)):
        corner, opposite = sending[near] * receiving[near], sending[far] * receiving[far]
        floor = (
            receiving[near] * sum_r * pair.sending.V
            + sending[near] * sum_s * pair.receiving.V
            + corner * (opposite - corner)
        )
        cuts.append(along >= narrowness / (sum_s * sum_r) * floor)
    return dict(enumerate(cuts))


def _known_ranges(network: Network, limit: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Give ranges that hold every AC solution. They are no rows, and serve only proofs."""
    buses, branches = network.buses, network.branches
    vs, vr = buses.v_max[branches.from_bus] / branches.tap, buses.v_max[branches.to_bus]
    with np.errstate(all="ignore"):
        rated = branches.rating * branches.tap
        rated /= buses.v_min[branches.from_bus] if limit == "mva" else 1
        current = np.fmin(
            (vs + vr) / np.hypot(branches.r, branches.x),
            rated + np.hypot(branches.g, branches.b) * vs,
        )
        # No resistance takes more than all generators can spare, unless something else gives.
        is_passive = (branches.r >= 0).all() and (branches.g >= 0).all()
        spare = network.generators.p_max.sum() - buses.demand_p.sum()
        spare -= np.nansum(np.minimum(buses.shunt_g, 0) * buses.v_max**2)
        if is_passive and spare > 0:
            current = np.fmin(current, np.sqrt(spare / branches.r))
        current = _by_kirchhoff(network, current)
        losses = (np.where(z == 0, 0, z * current**2) for z in (branches.r, branches.x))
        po, qo = ((np.minimum(loss, 0), np.maximum(loss, 0)) for loss in losses)
    flow = -vs * current, vs * current
    return {"p": flow, "q": flow, "po": po, "qo": qo}


def _by_kirchhoff(network: Network, current: np.ndarray) -> np.ndarray:
    """No branch carries more than all else at one of its buses. Nothing else limits a switch."""
    buses, branches, units = network.buses, network.branches, network.generators
    p, q = np.maximum(-units.p_min, units.p_max), np.maximum(-units.q_min, units.q_max)
    power = np.bincount(units.bus, np.hypot(p, q), len(buses))
    at_bus = (power + np.hypot(buses.demand_p, buses.demand_q)) / buses.v_min
    at_bus += np.hypot(buses.shunt_g, buses.shunt_b) * buses.v_max
    # A row for each end. Behind the transformer, the voltage and the current are in its ratio.
    bus = np.array([branches.from_bus, branches.to_bus])
    ratio = np.array([branches.tap, np.ones(len(branches))])
    charging = np.hypot(branches.g, branches.b) * buses.v_max[bus] / ratio
    for _ in range(_SWITCHES_IN_A_ROW):
        total = at_bus + np.bincount(
            bus.ravel(), ((current + charging) / ratio).ravel(), len(buses)
        )
        others = total[bus] * ratio * (1 + _ROUNDING) - current
        current = np.fmin(current, np.fmin(*others))
    return current


def read(solved: Readout) -> OperatingPoint:
    point, flow = builder.read(solved), solved.values("p") + 1j * solved.values("q")
    return replace(point, va=angles_of_flows(solved.network, point.vm, flow))


def prices(solved: Readout) -> LimitPrices:
    """Voltage and angle limits also shape the cuts, so no one dual is their price."""
    return solved.generator_prices("eq_2c") | {"rating": builder.rating_prices(solved)}


FORMULATION = Formulation(
    "soc",
    "the second-order cone relaxation",
    "jabr2006",
    Kind.RELAXATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=prices,
    figures=(GAPS, "published_soc_gap"),
    ignores="the angles round a loop",
    groups=(BASELINES,),
)
