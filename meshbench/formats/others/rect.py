"""The baseline `rect`: the bus injection AC OPF in rectangular voltages, which is quadratic."""

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.others.polar import SOURCE
from meshbench.formats.parts import injection, rectangular
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.network import Network


def build(network: Network, settings: Settings) -> Skeleton:
    model = rectangular.rectangular_skeleton(network, injection.TERMINAL_POWERS)
    injection.add_flows(model)
    injection.add_ratings_and_balances(model, settings.limit)
    return model


FORMULATION = Formulation(
    "rect",
    "the bus injection AC OPF in rectangular voltages",
    SOURCE,
    Kind.EXACT,
    convex=False,
    build=build,
    read=rectangular.read,
    limit_prices=lambda solved: injection.prices(solved) | rectangular.prices(solved),
    groups=(BASELINES,),
)
