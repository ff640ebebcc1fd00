"""The starting point that all formats share. It comes from the network's data alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from meshbench.network.data import Generators, Network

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
    shift = _unwrapped_shifts(network)
    return Start(
        v=np.clip(1.0, buses.v_min, buses.v_max),
        theta=fit_angles(network, shift),
        pg=_near_the_middle(generators),
        qg=np.clip(0.0, generators.q_min, generators.q_max),
        shift=shift,
    )


def _near_the_middle(generators: Generators) -> np.ndarray:
    """Twin units that start alike stay alike, and can hold Newton's method on a saddle point."""
    lower, upper = generators.p_min, generators.p_max
    span = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, 0.0)
    offset = (generators.row * _GOLDEN_RATIO) % 1 - 0.5  # neighbouring rows get distant ones
    return _middle(lower, upper, 0.0) + 0.2 * offset * span


def _middle(lower: np.ndarray, upper: np.ndarray, otherwise: float) -> np.ndarray:
    bounded = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(bounded, lower, otherwise) + np.where(bounded, upper, otherwise)) / 2
    return np.clip(middle, lower, upper)


def _unwrapped_shifts(network: Network) -> np.ndarray:
    """Shifts of 330° and −30° are the same, but only one keeps θ within ±90° round a loop."""
    buses, branches = network.buses, network.branches
    if abs(branches.shift).sum() < np.pi:
        return branches.shift
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    # Where a branch has angle limits, they say which turn is meant.
    centre = _middle(branches.angle_min, branches.angle_max, np.nan)
    shifts = _nearest_turn(branches.shift, np.where(np.isnan(centre), branches.shift, centre))
    delay = dict(zip(ends, shifts.tolist(), strict=True))
    delay |= {(end, start): -shift for (start, end), shift in delay.items()}
    graph = csr_array((np.ones(len(ends)), (branches.from_bus, branches.to_bus)), (len(buses),) * 2)
    angle = np.where(buses.is_reference, buses.angle, np.nan)
    references = np.flatnonzero(buses.is_reference)
    for root in references[np.unique(buses.island[references], return_index=True)[1]]:
        order, parent = breadth_first_order(graph, root, directed=False)
        for bus in order[~buses.is_reference[order]].tolist():
            angle[bus] = angle[parent[bus]] - delay[parent[bus], bus]
    return _nearest_turn(branches.shift, angle[branches.from_bus] - angle[branches.to_bus])


def _nearest_turn(angle: np.ndarray, target: np.ndarray) -> np.ndarray:
    return angle + 2 * np.pi * np.round((target - angle) / (2 * np.pi))


def fit_angles(
    network: Network, differences: np.ndarray, injection: np.ndarray | float = 0.0
) -> np.ndarray:
    """The bus angles nearest to given differences across the branches, weighted by admittance.

    With an injection at each bus, this is a rough DC power flow.
    """
    buses, branches = network.buses, network.branches
    of_island = np.zeros(len(buses))
    of_island[buses.island[buses.is_reference]] = buses.angle[buses.is_reference]
    angle = np.where(buses.is_reference, buses.angle, of_island[buses.island])
    start, end, free = branches.from_bus, branches.to_bus, ~buses.is_reference
    lacking = differences - (angle[start] - angle[end])
    if not free.any() or not (lacking.any() or np.any(injection)):
        return angle
    weight = 1 / np.hypot(branches.r, branches.x)
    pull = injection + np.bincount(start, weight * lacking, len(buses))
    pull -= np.bincount(end, weight * lacking, len(buses))
    rows, columns = np.concatenate([start, end] * 2), np.concatenate([start, end, end, start])
    values, kept = np.concatenate([weight, weight, -weight, -weight]), free[rows] & free[columns]
    place = np.cumsum(free) - 1
    laplacian = csc_array((values[kept], (place[rows[kept]], place[columns[kept]])))
    angle[free] += spsolve(laplacian, pull[free])
    return angle


def angles_of_flows(network: Network, vm: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """For a model without bus angles: those nearest to what its series flows imply."""
    branches = network.branches
    product = (vm[branches.from_bus] / branches.tap) ** 2 - (branches.r - 1j * branches.x) * flow
    return fit_angles(network, np.angle(product) + _unwrapped_shifts(network))
