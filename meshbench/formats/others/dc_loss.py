"""The baseline `dc-loss`: a DC OPF in which each branch loses at least R·p².

Parallel branches take the direction of the first in the file. A negative R makes the model
nonconvex, so it then runs on Ipopt. Angles are measured from a branch's shift if that is above 2°
or a tenth of its angle limit, as in `lpac`, or a shift of 30° would create power or be infeasible.
"""

import math
from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts.pairs import add_pairs, within_limits
from meshbench.formats.parts.readout import Readout, burnt_power
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Expression, Relation


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, None, flows=("p_from", "p_to"))
    flow, pairs = model.sizes.flow, add_pairs(model, centred=True)
    model.add_rows("balance_p", model.buses, _balance, scale=model.sizes.balance)
    model.add_rows("flow", model.branches, _flow)
    model.add_rows("loss", model.branches, _loss, scale=flow)
    model.add_rows("rating", model.branches, _ratings, network.branches.rating < math.inf, flow)
    model.add_rows("angle_limit", pairs, within_limits)
    model.attributes["runs_forward"] = model.branches.data["direction"] > 0
    return model


def _along_its_pair(b: BranchView) -> tuple[Expression, float]:
    """Turn a branch to run as its pair does. Give its flow, and the factor on its impedance."""
    return (b.p_from, 1) if b.direction > 0 else (b.p_to, b.tap**2)


def _balance(n: BusView) -> Relation:
    """generation − Σ_out p_from − Σ_in p_to − what conductance draws at 1 p.u. = demand"""
    out = sum(b.p_from + b.G / b.tap**2 for b in n.leaving) + sum(b.p_to + b.G for b in n.arriving)
    return 0 * n.theta + sum(n.pg) - n.G - out == n.demand_p


def _flow(b: BranchView) -> Relation:
    """p = δ·X/Z²"""
    p, factor = _along_its_pair(b)
    return b.X / b.Z * b.pair.theta - factor * b.Z * p == 0


def _loss(b: BranchView) -> Relation:
    """p_from + p_to ≥ R·p²"""
    p, factor = _along_its_pair(b)
    return factor * b.R * p**2 <= b.p_from + b.p_to


def _ratings(b: BranchView) -> dict[str, Relation]:
    """|p_from| and |p_to| ≤ rating"""
    return {"from": (-b.rating, b.p_from, b.rating), "to": (-b.rating, b.p_to, b.rating)}


def read(solved: Readout) -> OperatingPoint:
    p_from, p_to = (solved.values(name).astype(complex) for name in ("p_from", "p_to"))
    return replace(solved.point(), terminal_powers=(p_from, p_to))


def prices(solved: Readout) -> LimitPrices:
    rating = np.abs(solved.branch_duals("rating", 2))
    return solved.generator_prices() | {"rating": rating}


def remarks(solved: Readout) -> list[str]:
    branches, p_from, p_to = solved.network.branches, solved.values("p_from"), solved.values("p_to")
    squared_flow = np.where(solved.attribute("runs_forward"), p_from, branches.tap * p_to) ** 2
    return burnt_power(solved.network, p_from + p_to - branches.r * squared_flow)


FORMULATION = Formulation(
    "dc-loss",
    "a DC OPF with quadratic losses",
    "coffrin2012",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=prices,
    remarks=remarks,
    ignores="voltages, reactive power, charging, taps, shifts of up to 2°, and the kind of limit",
    groups=(BASELINES,),
)
