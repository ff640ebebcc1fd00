"""The baseline `lpac`: the cold-start LP approximation, with the cosine and ratings as cones.

With v = 1 + φ, it takes v² as 1 + 2φ, and v·v·exp(jδ) as cos δ + φ + φ + jδ.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts import injection
from meshbench.formats.parts.pairs import add_pairs, cosine_cap, within_limits
from meshbench.formats.parts.readout import Readout, burnt_power, created_power
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView, rotated
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.builders.blueprint import Expression


class _Bus(BusView):
    @cached_property
    def V(self) -> Expression:
        return 2 * self.v - 1


class _Branch(BranchView):
    @cached_property
    def Vs(self) -> Expression:
        return self.sending.V / self.tap**2

    @cached_property
    def product(self) -> tuple[Expression, Expression]:
        real = self.pair.cosine + (self.sending.v - 1) + (self.receiving.v - 1)
        # From the pair's v·v·exp(jδ) to this branch's own vs·vr·exp(jθ).
        own = real / self.tap, self.direction * self.pair.theta / self.tap
        return rotated(own, self.direction * self.pair.centre - self.shift)


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, "v", injection.TERMINAL_POWERS, _Branch, _Bus)
    pairs = add_pairs(model, centred=True)
    least, most = (np.cos(pairs.data[name]) for name in ("theta_widest", "theta_nearest"))
    model.add_variables("cosine", pairs, most, least, most)
    model.add_rows("cosine_cap", pairs, cosine_cap)
    model.add_rows("angle_limit", pairs, within_limits)
    model.attributes["pairing"] = _pairing(model)
    injection.add_flows(model)
    injection.add_ratings_and_balances(model, settings.limit)
    return model


def _pairing(model: Skeleton) -> dict[str, np.ndarray]:
    """Keep for `remarks` each branch's pair, its direction in that, and the pair's data."""
    pairs, pair = model.branches.links["pair"]
    of_pairs = {name: column[pair] for name, column in pairs.data.items()}
    return of_pairs | {"pair": pair, "direction": model.branches.data["direction"]}


def read(solved: Readout) -> OperatingPoint:
    return replace(solved.point(), terminal_powers=injection.terminal_powers(solved))


def remarks(solved: Readout) -> list[str]:
    """A cosine below its cap adds to the loss of each branch of its pair."""
    network, branches, va = solved.network, solved.network.branches, solved.values("theta")
    of = solved.attribute("pairing")
    delta = of["direction"] * (va[branches.from_bus] - va[branches.to_bus]) - of["centre"]
    parabola = 1 - (1 - np.cos(of["theta_widest"])) * (delta / of["theta_widest"]) ** 2
    cap = np.minimum(parabola, np.cos(of["theta_nearest"]))
    conductance = branches.r / (branches.r**2 + branches.x**2)
    excess = 2 * conductance / branches.tap * (cap - solved.values("cosine")[of["pair"]])
    loss = solved.values("p_from") + solved.values("p_to")
    return burnt_power(network, excess) + created_power(network, loss)


FORMULATION = Formulation(
    "lpac",
    "the cold-start LPAC approximation",
    "coffrin2014",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=lambda solved: injection.prices(solved) | solved.voltage_prices(),
    remarks=remarks,
    groups=(BASELINES,),
)
