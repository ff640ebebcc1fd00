"""Bus angles and phase shifts, which mean the same after a whole turn of 360°."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from meshbench.grid.network import Branches, Buses, Network

QUARTER_TURN = np.pi / 2
# The paper's formats and the relaxations hold each branch within this. A solver may pass it by
# its tolerance.
WIDEST_COVERED_DEG = 90.001


def nearest_turn(angle: np.ndarray, target: np.ndarray | float) -> np.ndarray:
    """The same angle, moved by whole turns to lie within 180° of a target."""
    return angle + 2 * np.pi * np.round((target - angle) / (2 * np.pi))


def with_references_aligned(buses: Buses, branches: Branches) -> Buses:
    """A second reference at 365° means 5°, if its island's first one is at 0°."""
    first = _first_references(buses)
    if len(first) == buses.is_reference.sum():
        return buses
    shifts = nearest_turn(branches.shift, _middle_of_limits(branches, otherwise=0.0))
    unloaded = _angles_along_a_tree(buses, branches, shifts, given=first)
    aligned = np.where(buses.is_reference, nearest_turn(buses.angle, unloaded), buses.angle)
    return replace(buses, angle=aligned)


def unwrapped_shifts(network: Network) -> np.ndarray:
    """Shifts of 330° and −30° are the same, but only one keeps θ within ±90° round a loop."""
    buses, branches = network.buses, network.branches
    # Where a branch has angle limits, they say which turn is meant.
    shifts = nearest_turn(branches.shift, _middle_of_limits(branches, otherwise=branches.shift))
    if abs(shifts).sum() < np.pi:
        return shifts
    angle = _angles_along_a_tree(buses, branches, shifts, np.flatnonzero(buses.is_reference))
    return nearest_turn(branches.shift, angle[branches.from_bus] - angle[branches.to_bus])


def largest_loop_shift(network: Network) -> float:
    """The most that the shifts add up to round a loop, from 0 to π."""
    buses, branches = network.buses, network.branches
    if not branches.shift.any():
        return 0.0
    angle = _angles_along_a_tree(buses, branches, branches.shift, _first_references(buses))
    left_over = angle[branches.from_bus] - angle[branches.to_bus] - branches.shift
    return float(abs(nearest_turn(left_over, 0.0)).max())


def widest_angle(network: Network, va: np.ndarray) -> float:
    """The largest angle across a branch, less its shift.

    If the angles make a whole turn round a loop, that turn counts for one of the loop's branches.
    """
    branches, shifts = network.branches, unwrapped_shifts(network)
    across = va[branches.from_bus] - va[branches.to_bus] - shifts
    if (abs(across) > np.pi).any():
        va = with_fitting_turns(network, va)
        across = va[branches.from_bus] - va[branches.to_bus] - shifts
    return float(abs(across).max(initial=0))


def with_fitting_turns(network: Network, va: np.ndarray) -> np.ndarray:
    """Each bus angle gets the whole turns that bring it nearest to its neighbours'."""
    branches = network.branches
    across = nearest_turn(va[branches.from_bus] - va[branches.to_bus], unwrapped_shifts(network))
    return nearest_turn(va, fit_angles(network, across))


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
    """Give a model without bus angles those nearest to what its series flows imply."""
    branches = network.branches
    product = (vm[branches.from_bus] / branches.tap) ** 2 - (branches.r - 1j * branches.x) * flow
    return fit_angles(network, np.angle(product) + unwrapped_shifts(network))


def _first_references(buses: Buses) -> np.ndarray:
    """The position of each island's first reference bus."""
    references = np.flatnonzero(buses.is_reference)
    return references[np.unique(buses.island[references], return_index=True)[1]]


def _middle_of_limits(branches: Branches, otherwise: np.ndarray | float) -> np.ndarray:
    is_limited = np.isfinite(branches.angle_min) & np.isfinite(branches.angle_max)
    with np.errstate(invalid="ignore"):
        return np.where(is_limited, (branches.angle_min + branches.angle_max) / 2, otherwise)


def _angles_along_a_tree(
    buses: Buses, branches: Branches, shifts: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """The angles without load, from the buses whose angle is `given` along a spanning tree."""
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    delay = dict(zip(ends, shifts.tolist(), strict=True))
    delay |= {(end, start): -shift for (start, end), shift in delay.items()}
    graph = csr_array((np.ones(len(ends)), (branches.from_bus, branches.to_bus)), (len(buses),) * 2)
    angle = np.full(len(buses), np.nan)
    angle[given] = buses.angle[given]
    for root in _first_references(buses):
        order, parent = breadth_first_order(graph, root, directed=False)
        for bus in order[np.isnan(angle[order])].tolist():
            angle[bus] = angle[parent[bus]] - delay[parent[bus], bus]
    return angle
