"""The baseline `polar`: the standard bus injection AC OPF, in polar voltages."""

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts import injection
from meshbench.formats.parts.readout import Readout, two_sided
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import angle_limit
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices

SOURCE = "cain2012"


def build(network: Network, settings: Settings) -> Skeleton:
    model = Skeleton(network, "v", injection.TERMINAL_POWERS)
    injection.add_flows(model)
    injection.add_ratings_and_balances(model, settings.limit)
    model.add_rows("angle_limit", model.branches, angle_limit)
    return model


def prices(solved: Readout) -> LimitPrices:
    angles = two_sided("angle", solved.branch_duals("angle_limit")[0])
    return injection.prices(solved) | solved.voltage_prices() | angles


FORMULATION = Formulation(
    "polar",
    "the standard bus injection AC OPF",
    SOURCE,
    Kind.EXACT,
    convex=False,
    build=build,
    limit_prices=prices,
    groups=(BASELINES,),
)
