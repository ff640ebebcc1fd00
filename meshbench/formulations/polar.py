"""The baseline `polar`: the standard bus injection AC OPF, in polar voltages."""

import math
from typing import Any

import numpy as np
from pyomo.environ import cos, sin

from meshbench.modelling.formulation import Formulation
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import Expression, angle_limit, as_number, balance
from meshbench.network.data import Network
from meshbench.settings import Settings
from meshbench.traits import Kind


def build(network: Network, settings: Settings) -> Any:
    skeleton = Skeleton(network, "v", flows=())
    model = skeleton.model
    for name in ("p_from", "q_from", "p_to", "q_to"):
        skeleton.add_variable(
            name, model.branches, np.zeros(len(network.branches)), unit=skeleton.sizes.flow
        )

    flows, ratings, units = {}, {}, {b.index: b.unit for b in skeleton.branches}
    for b in skeleton.branches:
        ends = (
            ("from", model.p_from[b.index], model.q_from[b.index], b.sending, b.Vs, 1),
            ("to", model.p_to[b.index], model.q_to[b.index], b.receiving, b.Vr, -1),
        )
        product = b.vs * b.vr
        real, imaginary = product * cos(b.theta), product * sin(b.theta)
        y = 1 / complex(b.R, b.X)
        for end, p, q, bus, squared, direction in ends:
            across = direction * imaginary
            flows[b.index, "p", end] = (
                p == (y.real + b.G) * squared - y.real * real - y.imag * across
            )
            flows[b.index, "q", end] = (
                q == y.imag * real - y.real * across - (y.imag + b.B) * squared
            )
            if b.rating < math.inf and (end == "from" or settings.limit != "ampacity"):
                scale: Expression = 1 if settings.limit == "mva" else bus.V
                ratings[b.index, end] = (p**2 + q**2) / b.rating <= b.rating * scale
    skeleton.add_rows("flow", flows, {key: units[key[0]] for key in flows})
    skeleton.add_rows("rating", ratings, {key: units[key[0]] for key in ratings})

    for name, generation, leaving, arriving, shunt, demand in (
        ("balance_p", "pg", model.p_from, model.p_to, lambda n: -n.G, "demand_p"),
        ("balance_q", "qg", model.q_from, model.q_to, lambda n: n.B, "demand_q"),
    ):
        rows = {}
        for n in skeleton.buses:
            supply = sum(getattr(n, generation)) + (shunt(n) * n.V if shunt(n) else 0)
            supply -= sum(leaving[b.index] for b in n.leaving)
            supply -= sum(arriving[b.index] for b in n.arriving)
            rows[n.index] = balance(n, supply, getattr(n, demand))
        skeleton.add_rows(name, rows, {n.index: n.unit for n in skeleton.buses})
    skeleton.add_equation("angle_limit", angle_limit, skeleton.branches, as_number)
    return skeleton.minimise(skeleton.cost)


FORMULATION = Formulation(
    "polar",
    "the standard bus injection AC OPF",
    "Cain, O'Neill and Castillo, History of optimal power flow and formulations, FERC, 2012",
    Kind.EXACT,
    convex=False,
    build=build,
)
