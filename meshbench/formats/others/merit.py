"""The baseline `merit`: the cheapest generators meet the demand, as if there were no grid."""

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.parts.generation import add_generators
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.start import starting_point
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.solvers.builders.blueprint import Blueprint, Group, Relation, View


def build(network: Network, settings: Settings) -> Blueprint:
    """Each island has one balance. Shunt conductance draws what it would at 1 p.u."""
    model = Blueprint(attributes={"network": network})
    buses, sizes = network.buses, sizes_of(network)
    generators = add_generators(model, network, starting_point(network), sizes, reactive=False)
    demand = np.bincount(buses.island, buses.demand_p + buses.shunt_g)
    supplied, island = np.unique(buses.island[network.generators.bus], return_inverse=True)
    islands = Group(supplied.tolist(), data={"demand": demand[supplied]}, element="island")
    islands.members = {"generators": (generators, island)}
    model.groups = {"generators": generators}
    model.add_rows("balance_p", islands, _balance, scale=sizes.power)
    return model


def _balance(island: View) -> Relation:
    """generation = demand"""
    return sum(g.pg for g in island.generators) == island.demand


def read(solved: Readout) -> OperatingPoint:
    network = solved.network
    islands = network.buses.island
    duals = solved.duals("balance_p", np.arange(islands.max() + 1), absent=np.nan)[0][islands]
    return OperatingPoint.of(network, solved.values("pg"), price=duals / network.base_mva)


FORMULATION = Formulation(
    "merit",
    "a merit order: the cheapest generators first, with no grid",
    "",
    Kind.APPROXIMATION,
    convex=True,
    build=build,
    read=read,
    ignores="the branches, and so all losses, voltages and flows",
    groups=(BASELINES,),
)
