"""The baseline `polar`: the standard bus injection AC OPF, in polar voltages."""

import math
from functools import partial

from pyomo.environ import cos, sin

from meshbench.blueprint.model import Relation
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import BranchView, BusView, angle_limit
from meshbench.network.data import Network
from meshbench.settings import Settings
from meshbench.traits import Kind


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, "v", flows=("p_from", "q_from", "p_to", "q_to"))
    flow, rated = model.sizes.flow, network.branches.rating < math.inf
    model.add_rows("flow", model.branches, _flows, unit=flow)
    model.add_rows("rating", model.branches, partial(_ratings, settings.limit), rated, flow)
    model.add_rows("balance_p", model.buses, _active_balance, unit=model.sizes.balance)
    model.add_rows("balance_q", model.buses, _reactive_balance, unit=model.sizes.balance)
    model.add_rows("angle_limit", model.branches, angle_limit)
    return model


def _flows(b: BranchView) -> dict[tuple[str, str], Relation]:
    """The power that enters at each end, through the series admittance g + jy and the shunt."""
    g, y = b.R / b.Z**2, -b.X / b.Z**2
    real, imaginary = b.vs * b.vr * cos(b.theta), b.vs * b.vr * sin(b.theta)
    return {
        ("p", "from"): b.p_from == (g + b.G) * b.Vs - g * real - y * imaginary,
        ("q", "from"): b.q_from == y * real - g * imaginary - (y + b.B) * b.Vs,
        ("p", "to"): b.p_to == (g + b.G) * b.Vr - g * real + y * imaginary,
        ("q", "to"): b.q_to == y * real + g * imaginary - (y + b.B) * b.Vr,
    }


def _ratings(limit: str, b: BranchView) -> dict[str, Relation]:
    ends = [("from", b.p_from, b.q_from, b.sending), ("to", b.p_to, b.q_to, b.receiving)]
    return {
        end: (p**2 + q**2) / b.rating <= b.rating * (1 if limit == "mva" else bus.V)
        for end, p, q, bus in ends[: 1 if limit == "ampacity" else 2]
    }


def _active_balance(n: BusView) -> Relation:
    out = sum(b.p_from for b in n.leaving) + sum(b.p_to for b in n.arriving)
    return sum(n.pg) - n.G * n.V - out == n.demand_p


def _reactive_balance(n: BusView) -> Relation:
    out = sum(b.q_from for b in n.leaving) + sum(b.q_to for b in n.arriving)
    return sum(n.qg) + n.B * n.V - out == n.demand_q


FORMULATION = Formulation(
    "polar",
    "the standard bus injection AC OPF",
    "Cain, O'Neill and Castillo, History of optimal power flow and formulations, FERC, 2012",
    Kind.EXACT,
    convex=False,
    build=build,
)
