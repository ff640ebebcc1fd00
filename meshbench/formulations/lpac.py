"""The baseline `lpac`: the cold-start LP approximation, with the cosine and ratings as cones.

With v = 1 + φ, it takes v² as 1 + 2φ, and v·v·exp(jδ) as cos δ + φ + φ + jδ.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from meshbench.blueprint.model import Expression
from meshbench.modelling import injection, limit_prices
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.losses import burnt_power, created_power
from meshbench.modelling.pairs import add_pairs, cosine_cap, seen_from, within_limits
from meshbench.modelling.readout import Readout
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import BranchView, BusView
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings
from meshbench.traits import BASELINES, Kind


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
        return seen_from(self, (real, self.pair.theta))


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, "v", injection.TERMINAL_POWERS, _Branch, _Bus)
    pairs = add_pairs(model, centred=True)
    least, most = (np.cos(pairs.data[name]) for name in ("theta_widest", "theta_nearest"))
    model.add_variables("cosine", pairs, most, least, most)
    model.add_rows("cosine_cap", pairs, cosine_cap)
    model.add_rows("angle_limit", pairs, within_limits)
    model.attributes["pair_of_branch"] = model.branches.links["pair"][1]
    model.attributes["pair_data"] = pairs.data
    model.attributes["direction"] = model.branches.data["direction"]
    injection.add_flows(model)
    injection.add_ratings_and_balances(model, settings.limit)
    return model


def read(solved: Readout) -> OperatingPoint:
    return replace(solved.point(), terminal_powers=injection.terminal_powers(solved))


def remarks(solved: Readout) -> list[str]:
    """A cosine below its cap adds to the loss of each branch of its pair."""
    network, branches, va = solved.network, solved.network.branches, solved.values("theta")
    pair, data = solved.attribute("pair_of_branch"), solved.attribute("pair_data")
    centre, widest = data["centre"][pair], data["theta_widest"][pair]
    delta = solved.attribute("direction") * (va[branches.from_bus] - va[branches.to_bus]) - centre
    parabola = 1 - (1 - np.cos(widest)) * (delta / widest) ** 2
    cap = np.minimum(parabola, np.cos(data["theta_nearest"][pair]))
    conductance = branches.r / (branches.r**2 + branches.x**2)
    excess = 2 * conductance / branches.tap * (cap - solved.values("cosine")[pair])
    loss = solved.values("p_from") + solved.values("p_to")
    return burnt_power(network, excess) + created_power(network, loss)


FORMULATION = Formulation(
    "lpac",
    "the cold-start LPAC approximation",
    "Coffrin and Van Hentenryck, A linear-programming approximation of AC power flows, "
    "INFORMS J. Computing 26(4), 2014",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    limit_prices=lambda solved: injection.prices(solved) | limit_prices.of_voltages(solved),
    remarks=remarks,
    groups=(BASELINES,),
)
