"""The single outages that leave a grid in one piece."""

from typing import NamedTuple

import numpy as np

from meshbench.network.data import Network
from meshbench.variation.scenario import Switching


class SingleOutages(NamedTuple):
    branches: list[Switching]
    generators: list[Switching]
    left_out: int  # those that would split the grid, or take an island's last generator


def single_outages(network: Network) -> SingleOutages:
    """Dispatchable loads and DC lines do not fail."""
    generators, own = network.generators, network.own_generators
    is_load = (generators.p_min < 0) & (generators.p_max * network.base_mva <= 1e-9)
    can_fail = np.flatnonzero(~is_load[own])
    island = network.buses.island[generators.bus]
    is_last = np.bincount(island[~is_load], minlength=island.max() + 1)[island[can_fail]] == 1
    splits = _splits_the_grid(network)
    return SingleOutages(
        [Switching("branch", row) for row in network.branches.row[~splits].tolist()],
        [Switching("gen", row) for row in generators.row[can_fail[~is_last]].tolist()],
        int(splits.sum() + is_last.sum()),
    )


def _splits_the_grid(network: Network) -> np.ndarray:
    import networkx

    ends = list(
        zip(network.branches.from_bus.tolist(), network.branches.to_bus.tolist(), strict=True)
    )
    bridges = {frozenset(pair) for pair in networkx.bridges(networkx.MultiGraph(ends))}
    return np.array([frozenset(pair) in bridges for pair in ends], dtype=bool)
