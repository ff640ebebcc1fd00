"""The baseline `soc`: the second-order cone relaxation, whose optimum is a true lower bound.

It is the approximate format 9 without (2e), which is no relaxation, and so without angles. What
remains of them is w = vs·vr·exp(jθ), which (1k) and (1l) make linear in the flows.
"""

import math
from dataclasses import replace

import numpy as np
from pyomo.environ import cos, sin

from meshbench.blueprint.model import Expression, Group, Relation, View
from meshbench.branchflow import builder
from meshbench.branchflow.formats import Format
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.readout import Readout
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.start import fit_angles, starting_point
from meshbench.modelling.views import BranchView
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings
from meshbench.traits import GAPS, Kind

_RELAXED = Format(("2b", "2c", "2d", "2h", "1o", "3k"), convex=True, is_relaxation=True)


def build(network: Network, settings: Settings) -> Skeleton:
    model = builder.build(network, _RELAXED, settings)
    model.add_rows("parallel", _parallel_pairs(model), _same_product)
    model.add_rows("angle_cuts", model.branches, _angle_cuts, model.has_angle_limit)
    return model


def _rotated(b: BranchView, angle: float) -> tuple[Expression, Expression]:
    """The real and imaginary parts of w·exp(j·angle)."""
    real, imaginary = b.Vs - b.R * b.p - b.X * b.q, b.X * b.p - b.R * b.q
    return cos(angle) * real - sin(angle) * imaginary, sin(angle) * real + cos(angle) * imaginary


def _parallel_pairs(model: Skeleton) -> Group:
    """Each branch that joins the same buses as an earlier one, with the first of those."""
    branches, impedance = model.network.branches, model.branches.data["Z"]
    start, end = branches.from_bus, branches.to_bus
    pair = np.minimum(start, end) * len(model.buses) + np.maximum(start, end)
    _, firsts, inverse = np.unique(pair, return_index=True, return_inverse=True)
    later = np.flatnonzero((firsts[inverse] != np.arange(len(pair))) & (start != end))
    first = firsts[inverse[later]]
    data = {
        "direction": np.where(start[later] == start[first], 1.0, -1.0),
        # Short lines would give tiny rows.
        "size": np.sqrt(np.maximum(impedance[later], impedance[first]) * model.sizes.power),
    }
    links = {"later": (model.branches, later), "first": (model.branches, first)}
    return Group((branches.row[later] + 1).tolist(), data=data, links=links)


def _same_product(pair: View) -> dict[int, Relation]:
    """Branches between the same buses see the same product of the two bus voltages."""
    later, first = (
        [b.tap * part for part in _rotated(b, b.shift)] for b in (pair.later, pair.first)
    )
    return {
        0: (later[0] - first[0]) / pair.size == 0,
        1: (pair.direction * later[1] - first[1]) / pair.size == 0,
    }


def _angle_cuts(b: BranchView) -> dict[int, Relation]:
    """The wedge that the angle limits leave w, and the two lifted cuts across its tip."""
    lowest, highest = b.theta_bounds
    cuts = [_rotated(b, -lowest)[1] >= 0, _rotated(b, -highest)[1] <= 0]
    sending = b.sending.v_min / b.tap, b.sending.v_max / b.tap
    receiving = b.receiving.v_min, b.receiving.v_max
    sum_s, sum_r = sum(sending), sum(receiving)
    if sum_s + sum_r == math.inf:
        return dict(enumerate(cuts))
    along = _rotated(b, -(lowest + highest) / 2)[0]
    narrowness = cos((highest - lowest) / 2)
    for near, far in ((0, 1), (1, 0)):
        corner, opposite = sending[near] * receiving[near], sending[far] * receiving[far]
        floor = (
            receiving[near] * sum_r * b.Vs
            + sending[near] * sum_s * b.Vr
            + corner * (opposite - corner)
        )
        cuts.append(along >= narrowness / (sum_s * sum_r) * floor)
    return dict(enumerate(cuts))


def read(solved: Readout) -> OperatingPoint:
    """The relaxation has no bus angles. Those nearest to its branch angles stand in."""
    network, branches = solved.network, solved.network.branches
    point, flow = builder.read(solved), solved.values("p") + 1j * solved.values("q")
    w = (point.vm[branches.from_bus] / branches.tap) ** 2 - (branches.r - 1j * branches.x) * flow
    return replace(point, va=fit_angles(network, np.angle(w) + starting_point(network).shift))


FORMULATION = Formulation(
    "soc",
    "the second-order cone relaxation",
    "Jabr, Radial distribution load flow using conic programming, IEEE Trans. Power Systems, 2006",
    Kind.RELAXATION,
    convex=True,
    build=build,
    read=read,
    figures=(GAPS, "published_soc_gap"),
)
