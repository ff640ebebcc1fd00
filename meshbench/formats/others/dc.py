"""The baseline `dc`: MATPOWER's DC OPF, without losses, voltages or reactive power."""

import math
from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts.readout import Readout, two_sided
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView, angle_limit
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Relation


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, None, flows=("p",))
    model.add_rows("balance_p", model.buses, _balance, scale=model.sizes.balance)
    model.add_rows("flow", model.branches, _flow)
    model.add_rows("rating", model.branches, _rating, scale=model.sizes.flow)
    model.add_rows("angle_limit", model.branches, angle_limit)
    return model


def _balance(n: BusView) -> Relation:
    """generation − Σ_out p + Σ_in p − what conductance draws at 1 p.u. = demand"""
    supply = 0 * n.theta + sum(n.pg) - n.G  # an expression even at a bare bus
    out = sum(b.p + b.G / b.tap**2 for b in n.leaving)
    return supply - out + sum(b.p - b.G for b in n.arriving) == n.demand_p


def _flow(b: BranchView) -> Relation:
    """θ = X·tap·p"""
    return b.theta == b.X * b.tap * b.p


def _rating(b: BranchView) -> Relation:
    """|p| ≤ rating, as at 1 p.u. the three kinds of limit are the same"""
    return (-b.rating, b.p, b.rating) if b.rating < math.inf else None


def read(solved: Readout) -> OperatingPoint:
    flow = solved.values("p").astype(complex)
    return replace(solved.point(), terminal_powers=(flow, -flow))


def prices(solved: Readout) -> LimitPrices:
    angles = two_sided("angle", solved.branch_duals("angle_limit")[0])
    ends = two_sided("flow", solved.branch_duals("rating")[0])
    rating = np.stack([ends["flow_max"], ends["flow_min"]])
    return solved.generator_prices() | angles | {"rating": rating}


FORMULATION = Formulation(
    "dc",
    "the DC OPF",
    "stott2009",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=prices,
    figures=("published_dc",),
    ignores="losses, voltages, reactive power, and the kind of limit",
    groups=(BASELINES,),
)
