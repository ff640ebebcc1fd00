"""The baseline `soc`: the second-order cone relaxation, whose optimum is a true lower bound.

It is the approximate format 9 without (2e), which is no relaxation, and so without angles. What
remains of them is w = vs·vr·exp(jθ), which (1k) and (1l) make linear in the flows.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.branchflow import builder
from meshbench.branchflow.formats import Format
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.readout import Readout
from meshbench.modelling.start import fit_angles, starting_point
from meshbench.modelling.views import BranchView, Expression, Relation
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings
from meshbench.traits import GAPS, Kind

_RELAXED = Format(("2b", "2c", "2d", "2h", "1o", "3k"), convex=True, is_relaxation=True)


def build(network: Network, settings: Settings) -> Any:
    skeleton = builder.build(network, _RELAXED, settings)
    skeleton.add_rows("parallel", _parallel_rows(skeleton.branches, skeleton.sizes.power), 1.0)
    cuts = {
        (b.index, number): cut
        for b in skeleton.branches
        if builder.has_angle_limit(b)
        for number, cut in enumerate(_angle_cuts(b))
    }
    skeleton.add_rows("angle_cuts", cuts, 1.0)
    return skeleton.model


def _rotated(b: BranchView, angle: float) -> tuple[Expression, Expression]:
    """The real and imaginary parts of w·exp(j·angle)."""
    real, imaginary = b.Vs - b.R * b.p - b.X * b.q, b.X * b.p - b.R * b.q
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * real - sin * imaginary, sin * real + cos * imaginary


def _parallel_rows(branches: list[BranchView], power: float) -> dict[tuple[int, int], Relation]:
    """Branches between the same buses see the same product of the two bus voltages."""
    first: dict[frozenset[int], tuple[Expression, Expression, float]] = {}
    rows = {}
    for b in branches:
        real, imaginary = _rotated(b, b.shift)
        direction = 1 if b.sending.index < b.receiving.index else -1
        product = b.tap * real, direction * b.tap * imaginary, math.hypot(b.R, b.X) * power
        other = first.setdefault(frozenset((b.sending.index, b.receiving.index)), product)
        if other is not product and b.sending is not b.receiving:
            size = math.sqrt(max(product[2], other[2]))  # short lines would give tiny rows
            rows[b.index, 0] = (product[0] - other[0]) / size == 0
            rows[b.index, 1] = (product[1] - other[1]) / size == 0
    return rows


def _angle_cuts(b: BranchView) -> list[Relation]:
    """The wedge that the angle limits leave w, and the two lifted cuts across its tip."""
    lowest, highest = b.theta_bounds
    cuts = [_rotated(b, -lowest)[1] >= 0, _rotated(b, -highest)[1] <= 0]
    sending = b.sending.v_min / b.tap, b.sending.v_max / b.tap
    receiving = b.receiving.v_min, b.receiving.v_max
    sum_s, sum_r = sum(sending), sum(receiving)
    if sum_s + sum_r == math.inf:
        return cuts
    along = _rotated(b, -(lowest + highest) / 2)[0]
    narrowness = math.cos((highest - lowest) / 2)
    for near, far in ((0, 1), (1, 0)):
        corner, opposite = sending[near] * receiving[near], sending[far] * receiving[far]
        floor = (
            receiving[near] * sum_r * b.Vs
            + sending[near] * sum_s * b.Vr
            + corner * (opposite - corner)
        )
        cuts.append(along >= narrowness / (sum_s * sum_r) * floor)
    return cuts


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
