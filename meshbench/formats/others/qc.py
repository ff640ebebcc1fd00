"""The baseline `qc`: the cone relaxation, tied to polar voltages by convex envelopes.

A pair's product is N·(C + jS), where N stands for v·v, C for cos δ and S for sin δ.
"""

import math

import numpy as np
from pyomo.core import cos, sin

from meshbench.common.settings import Settings
from meshbench.common.traits import ASSUMES_QUARTER_TURN, BASELINES, GAPS, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.others import soc
from meshbench.formats.parts.pairs import PairView, cosine_cap, sending_current, within_limits
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices
from meshbench.solvers.builders.blueprint import Expression, Relation

_Range = tuple[float, float]


def build(network: Network, settings: Settings) -> Skeleton:
    model = soc.build(network, settings)
    pairs = model.groups["pairs"]
    buses, data = network.buses, pairs.data
    # Its bus angles also fix how many whole turns lie between two references of one island.
    has_further_references = buses.is_reference.sum() > buses.island.max() + 1
    model.attributes[ASSUMES_QUARTER_TURN] = data["is_narrowed"].any() or has_further_references
    model.add_variables("magnitude", model.buses, model.start.v, buses.v_min, buses.v_max)
    model.add_rows("square", model.buses, _square)

    start, end = (pairs.links[side][1] for side in ("sending", "receiving"))
    least, most = (limit[start] * limit[end] for limit in (buses.v_min, buses.v_max))
    data |= {"least": least, "most": most, "half": (data["theta_max"] - data["theta_min"]) / 2}
    data["sinc"] = np.sinc(data["half"] / np.pi)
    model.add_variables("magnitudes", pairs, np.clip(1, least, most), least, most)
    lowest, highest = np.cos(data["theta_widest"]), np.cos(data["theta_nearest"])
    model.add_variables("cosine", pairs, highest, lowest, highest)
    model.add_variables("sine", pairs, 0, np.sin(data["theta_min"]), np.sin(data["theta_max"]))
    model.add_rows("angle_limit", pairs, within_limits)
    model.add_rows("cosine_cap", pairs, cosine_cap)
    model.add_rows("trigonometry", pairs, _trigonometry)
    model.add_rows("products", pairs, _products, most < math.inf)
    if settings.limit == "mva":  # the other kinds limit the current themselves
        is_bounded = buses.v_min[network.branches.from_bus] > 0
        chosen = model.branches.data["is_first"] & is_bounded & (network.branches.rating < math.inf)
        model.add_rows("current", model.branches, _current, chosen, model.sizes.flow**2)
    return model


def _square(n: BusView) -> dict[int, Relation]:
    """V between magnitude² and its chord"""
    rows = {0: n.magnitude**2 <= n.V}
    if n.v_max < math.inf:
        rows[1] = (n.v_min + n.v_max) * n.magnitude - n.v_min * n.v_max >= n.V
    return rows


def _trigonometry(pair: PairView) -> dict[int, Relation]:
    """cosine and sine between chords and tangents of cos δ and sin δ"""
    delta, middle, half = pair.theta, (pair.theta_min + pair.theta_max) / 2, pair.theta_widest / 2
    cosine_chord = cos(middle) * cos(pair.half) - sin(middle) * pair.sinc * (delta - middle)
    sine_chord = sin(middle) * cos(pair.half) + cos(middle) * pair.sinc * (delta - middle)
    # The sine is concave above 0, and convex below.
    above = sine_chord if pair.theta_max <= 0 else sin(half) + (delta - half) * cos(half)
    below = sine_chord if pair.theta_min >= 0 else -sin(half) + (delta + half) * cos(half)
    return {0: pair.cosine >= cosine_chord, 1: pair.sine <= above, 2: pair.sine >= below}


def _products(pair: PairView) -> dict[int, Relation]:
    """McCormick's envelopes of v·v, and of its products with cosine and sine"""
    i, k, both = pair.sending, pair.receiving, (pair.least, pair.most)
    real, imaginary = soc.bus_product(pair.first, -pair.centre)
    cosine_range = cos(pair.theta_widest), cos(pair.theta_nearest)
    sine_range = sin(pair.theta_min), sin(pair.theta_max)
    rows = [
        *_mccormick(
            pair.magnitudes, i.magnitude, (i.v_min, i.v_max), k.magnitude, (k.v_min, k.v_max)
        ),
        *_mccormick(real, pair.magnitudes, both, pair.cosine, cosine_range),
        *_mccormick(imaginary, pair.magnitudes, both, pair.sine, sine_range),
    ]
    return dict(enumerate(rows))


def _mccormick(
    product: Expression, a: Expression, of_a: _Range, b: Expression, of_b: _Range
) -> list[Relation]:
    """Give the convex hull of product = a·b on a box."""

    def above_plane(at_a: float, at_b: float) -> Expression:
        return product - at_a * b - at_b * a + at_a * at_b

    return [
        above_plane(of_a[0], of_b[0]) >= 0,
        above_plane(of_a[1], of_b[1]) >= 0,
        above_plane(of_a[0], of_b[1]) <= 0,
        above_plane(of_a[1], of_b[0]) <= 0,
    ]


def _current(b: BranchView) -> Relation:
    """the sending terminal's current ≤ that of its rating at the lowest voltage"""
    return sending_current(b) <= (b.sending_rating / b.sending.v_min) ** 2


def prices(solved: Readout) -> LimitPrices:
    branches, known = solved.network.branches, soc.prices(solved)
    of_current = solved.branch_duals("current")[0]
    at = np.flatnonzero(of_current)
    per_volt = branches.tap[at] / solved.network.buses.v_min[branches.from_bus[at]]
    known["rating"][0, at] -= of_current[at] * 2 * branches.rating[at] * per_volt**2
    return known


FORMULATION = Formulation(
    "qc",
    "the quadratic convex relaxation",
    "hijazi2017",
    Kind.RELAXATION,
    convex=True,
    build=build,
    read=soc.read,
    limit_prices=prices,
    figures=(GAPS, "published_qc_gap"),
    groups=(BASELINES,),
)
