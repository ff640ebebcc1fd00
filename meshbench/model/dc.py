"""The baseline `dc`: MATPOWER's DC OPF, without losses, voltages or reactive power."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from meshbench.model.equations import Relation, balance
from meshbench.model.polar import angle_limit
from meshbench.model.readout import prices, values
from meshbench.model.skeleton import Skeleton
from meshbench.model.views import BranchView, BusView
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings


def build(network: Network, settings: Settings) -> Any:
    skeleton = Skeleton(network, None, flows=("p",))
    skeleton.add_equation("balance_p", _balance, skeleton.buses)
    skeleton.add_equation("flow", _flow, skeleton.branches)
    skeleton.add_equation("rating", _rating, skeleton.branches)
    skeleton.add_equation("angle_limit", angle_limit, skeleton.branches)
    return skeleton.minimise(skeleton.cost)


def _balance(n: BusView) -> Relation:
    """Shunt conductance draws what it would at 1 p.u."""
    shunts = n.G + sum(b.G / b.tap**2 for b in n.leaving) + sum(b.G for b in n.arriving)
    supply = sum(n.pg) - sum(b.p for b in n.leaving) + sum(b.p for b in n.arriving)
    return balance(n, supply, n.demand_p + shunts)


def _flow(b: BranchView) -> Relation:
    return b.theta == b.X * b.tap * b.p


def _rating(b: BranchView) -> Relation:
    """At 1 p.u. the three kinds of limit are the same."""
    return (-b.rating, b.p, b.rating) if b.rating < math.inf else None


def read(model: Any, duals: Mapping[int, float]) -> OperatingPoint:
    network: Network = model.network
    pg, flow = values(model.pg), values(model.p).astype(complex)
    return OperatingPoint(
        vm=np.clip(1.0, network.buses.v_min, network.buses.v_max),
        va=values(model.theta),
        pg=pg,
        qg=np.nan_to_num(network.generators.q_per_p) * pg,
        price=prices(model, duals),
        terminal_powers=(flow, -flow),
    )
