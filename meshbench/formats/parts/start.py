"""The starting point that all formats share. It comes from the network's data alone."""

from dataclasses import dataclass

import numpy as np

from meshbench.grid.angles import fit_angles, unwrapped_shifts
from meshbench.grid.network import Generators, Network

_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Start:
    v: np.ndarray
    theta: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    shift: np.ndarray  # each branch's, moved by whole turns to fit `theta`


def starting_point(network: Network) -> Start:
    buses, generators = network.buses, network.generators
    shift = unwrapped_shifts(network)
    return Start(
        v=np.clip(1.0, buses.v_min, buses.v_max),
        theta=fit_angles(network, shift),
        pg=_near_the_middle(generators),
        qg=np.clip(0.0, generators.q_min, generators.q_max),
        shift=shift,
    )


def _near_the_middle(generators: Generators) -> np.ndarray:
    """Twin generators that start alike stay alike, and can hold Ipopt on a saddle point."""
    lower, upper = generators.p_min, generators.p_max
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    low, high = np.where(is_bounded, [lower, upper], 0.0)
    offset = (generators.row * _GOLDEN_RATIO) % 1 - 0.5  # neighbouring rows get distant ones
    return np.clip((low + high) / 2, lower, upper) + 0.2 * offset * (high - low)
