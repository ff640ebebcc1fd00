"""The baseline `dc`: MATPOWER's DC OPF, without losses, voltages or reactive power."""

import math
from dataclasses import replace
from typing import Any

from meshbench.modelling.formulation import Formulation
from meshbench.modelling.readout import Readout
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import (
    BranchView,
    BusView,
    Relation,
    angle_limit,
    as_number,
    as_power,
    balance,
)
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings
from meshbench.traits import Kind


def build(network: Network, settings: Settings) -> Any:
    skeleton = Skeleton(network, None, flows=("p",))
    skeleton.add_equation("balance_p", _balance, skeleton.buses, as_power)
    skeleton.add_equation("flow", _flow, skeleton.branches, as_number)
    skeleton.add_equation("rating", _rating, skeleton.branches, as_power)
    skeleton.add_equation("angle_limit", angle_limit, skeleton.branches, as_number)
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


def read(solved: Readout) -> OperatingPoint:
    flow = solved.values("p").astype(complex)
    return replace(solved.point(), terminal_powers=(flow, -flow))


FORMULATION = Formulation(
    "dc",
    "the DC OPF, without losses, voltages or reactive power",
    "Stott, Jardim and Alsaç, DC power flow revisited, IEEE Trans. Power Systems 24(3), 2009",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    figures=("published_dc",),
)
