"""How large a grid's quantities are, so that no result depends on the file's `baseMVA`.

Solvers divide each variable and row by its size, and the check judges against the same sizes.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from meshbench.grid.columns import Bus, Gen
from meshbench.grid.network import Network

NEGLIGIBLE = 1e-5  # a resistance beside its reactance, or the other way round

_USUAL_MVA = 100.0
_ABOVE_A_LIMIT = 10  # so that on a transmission grid nearly all sizes are the same
_SMALLEST = 1e-8  # of the grid's size of power


@dataclass(frozen=True)
class Sizes:
    """The typical size of each quantity, per unit of the case's base."""

    power: float  # the grid's size of power, which none of the others exceeds
    flow: np.ndarray  # of each branch
    po: np.ndarray  # its losses
    qo: np.ndarray
    balance: np.ndarray  # of each bus
    pg: np.ndarray
    qg: np.ndarray


def sizes_of(network: Network) -> Sizes:
    branches, generators = network.branches, network.generators
    power = _grid_mva(network) / network.base_mva

    def near(*limits: np.ndarray) -> np.ndarray:
        size = _ABOVE_A_LIMIT * np.max(np.abs(limits), axis=0)
        return np.where(size > _SMALLEST * power, np.minimum(size, power), power)

    flow = np.clip(_ABOVE_A_LIMIT * branches.rating, _SMALLEST * power, power)
    balance = np.hypot(network.buses.demand_p, network.buses.demand_q)
    for ends in (branches.from_bus, branches.to_bus):
        np.maximum.at(balance, ends, flow)
    pg, qg = near(generators.p_min, generators.p_max), near(generators.q_min, generators.q_max)
    # The paper holds a rating through a loss, which on a short line is below any tolerance.
    po, qo = (
        np.minimum(
            flow**2 / power,
            1e3 * np.where(own > NEGLIGIBLE * other, own, other) * branches.rating**2,
        )
        for own, other in permutations([abs(branches.r), abs(branches.x)])
    )
    return Sizes(
        power, flow, po, qo, np.where(balance > 0, np.minimum(balance, power), power), pg, qg
    )


def _grid_mva(network: Network) -> float:
    """Give a power of ten: 100 MVA, unless all the demand is less or the typical load is more."""
    bus = network.tables.bus[network.buses.row]
    gen = network.tables.gen[network.generators.row[network.own_generators]]
    loads = np.append(
        np.hypot(bus[:, Bus.PD], bus[:, Bus.QD]), -gen[gen[:, Gen.PMAX] <= 1e-9, Gen.PMIN]
    )
    loads = loads[(loads > 0) & (loads < 1e9)]
    if not len(loads):
        return _USUAL_MVA
    least, most = np.floor(np.log10(np.median(loads))), np.ceil(np.log10(loads.sum()))
    return float(np.clip(_USUAL_MVA, 10**least, 10**most))
