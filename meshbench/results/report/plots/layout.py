"""Where the buses stand in a drawing: at the file's coordinates, or else in a layout."""

import networkx as nx
import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import spsolve

from meshbench.grid.network import Network

_MOST_FOR_NETWORKX = 200  # buses; its time grows with their square
_PIVOTS, _ROUNDS = 80, 120


def bus_places(network: Network) -> np.ndarray:
    """Give x and y for each bus in service."""
    count, given = len(network.buses), network.tables.coordinates
    places = np.array([given.get(row, (np.nan, np.nan)) for row in network.buses.row], float)
    is_known = np.isfinite(places).all(axis=1)
    if 2 * is_known.sum() >= count and np.ptp(places[is_known], axis=0).any():
        return _completed(places, is_known, _graph(network))
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = _graph(network)
    pivots, hops = _pivots(graph)
    places = _projected(hops)
    if count <= _MOST_FOR_NETWORKX:
        found = nx.kamada_kawai_layout(nx.Graph(graph), pos=dict(enumerate(places)), weight=None)
        places = np.array([found[bus] for bus in range(count)])
    else:
        places = _relaxed(places, graph, pivots, hops)
    places -= places.mean(axis=0)
    return places @ np.linalg.svd(places, full_matrices=False)[2].T  # the long side lies across


def _graph(network: Network) -> csr_array:
    """The branches and DC lines, and a chain through the islands that keeps them side by side."""
    branches, lines, at_bus = network.branches, network.dc_lines, network.generators.bus
    start = np.append(branches.from_bus, at_bus[lines.from_end])
    end = np.append(branches.to_bus, at_bus[lines.to_end])

    def joining(start: np.ndarray, end: np.ndarray) -> csr_array:
        edges = coo_array((np.ones(len(start)), (start, end)), (len(network.buses),) * 2)
        return csr_array(edges + edges.T).sign()

    _, firsts = np.unique(connected_components(joining(start, end))[1], return_index=True)
    return joining(np.append(start, firsts[:-1]), np.append(end, firsts[1:]))


def _completed(places: np.ndarray, is_known: np.ndarray, graph: csr_array) -> np.ndarray:
    """A bus without coordinates, such as a transformer's star point, stands amid its neighbours."""
    if not is_known.all():
        rows = csr_array(laplacian(graph))[~is_known]
        places[~is_known] = spsolve(rows[:, ~is_known], -rows[:, is_known] @ places[is_known])
    return places


def _pivots(graph: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Some buses far from each other, and a column for each with every bus's distance from it."""
    pivots, hops = [0], [shortest_path(graph, indices=0)]
    while len(pivots) < min(_PIVOTS, graph.shape[0]):
        pivots.append(int(np.min(hops, axis=0).argmax()))
        hops.append(shortest_path(graph, indices=pivots[-1]))
    return np.array(pivots), np.transpose(hops)


def _projected(hops: np.ndarray) -> np.ndarray:
    """A rough layout, by multidimensional scaling. A little noise parts buses that coincide."""
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    places *= hops.max() / np.ptp(places)
    return places + np.random.default_rng(0).normal(0, 0.1, places.shape)


def _relaxed(
    places: np.ndarray, graph: csr_array, pivots: np.ndarray, hops: np.ndarray
) -> np.ndarray:
    """Kamada and Kawai's springs, but from each bus only to those nearby and to the pivots."""
    count = len(places)
    near = coo_array(graph.maximum((graph @ graph).sign() / 2))  # one over the distance
    bus = np.append(near.row, np.repeat(np.arange(count), len(pivots)))
    other = np.append(near.col, np.tile(pivots, count))
    length = np.append(1 / near.data, hops)
    # A pivot pulls for the buses around it, of which a bus close by is near only a few.
    stands_for = np.append(np.ones(near.nnz), np.minimum(count / len(pivots), hops))
    weight = np.where(bus == other, 0, stands_for / np.maximum(length, 1) ** 2)
    springs = csr_array((weight, (bus, np.arange(len(bus)))))
    springs = diags_array(1 / springs.sum(axis=1)) @ springs
    points = places @ [1, 1j]
    for _ in range(_ROUNDS):
        apart = points[bus] - points[other]
        points = springs @ (points[other] + apart * (length / np.maximum(abs(apart), 1e-9)))
    return np.column_stack([points.real, points.imag])
