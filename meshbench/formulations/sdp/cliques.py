"""The cliques of a chordal graph that contains a network's, and the pairs of buses in them."""

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from meshbench.network.data import Network


def chordal_cliques(network: Network) -> list[np.ndarray]:
    """The maximal ones, as sorted positions of buses.

    Eliminating buses by minimum degree fills the graph in to a chordal one. SuperLU does that to
    the Laplacian, in which nothing cancels, and each column of its factor is then a clique.
    """
    count, ends = len(network.buses), (network.branches.from_bus, network.branches.to_bus)
    graph = csc_array((np.ones(len(network.branches)), ends), (count, count))
    matrix = csc_array(laplacian(graph + graph.T) + 1e-6 * eye_array(count))
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower, bus = factors.L.sorted_indices(), np.argsort(factors.perm_c)
    sizes = np.diff(lower.indptr)
    children = np.flatnonzero(sizes > 1)
    parents = lower.indices[lower.indptr[children] + 1]
    contained = parents[sizes[children] > sizes[parents]]
    columns = np.split(bus[lower.indices], lower.indptr[1:-1])
    return [np.sort(columns[at]) for at in np.setdiff1d(np.arange(count), contained)]


class Entries:
    """The places above a matrix's diagonal whose two buses share a clique, in sorted order."""

    def __init__(self, cliques: list[np.ndarray], buses: int) -> None:
        self._buses = buses
        in_cliques = []
        for clique in cliques:
            row, column = np.triu_indices(len(clique), 1)
            in_cliques.append(self._key(clique[row], clique[column]))
        self._keys = np.unique(np.concatenate(in_cliques))
        self.row, self.column = np.divmod(self._keys, buses)

    def position(self, i: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Of the entries that join buses i and k, in either order; -1 where there is none."""
        keys = self._key(i, k)
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def _key(self, i: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.minimum(i, k) * self._buses + np.maximum(i, k)
