"""Sparse matrices as plain arrays. SciPy's checks would be most of a small case's time."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class Triplets(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def compressed(self, shape: tuple[int, int]) -> csr_array:
        """With repeated places summed."""
        places = self.row * shape[1] + self.column
        order = np.argsort(places, kind="stable")
        firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
        kept, sums = order[firsts], np.add.reduceat(self.value[order], firsts)
        starts = np.searchsorted(self.row[kept], np.arange(shape[0] + 1))
        return csr_array((sums, self.column[kept], starts), shape)


class Affine(NamedTuple):
    """The map from a vector to `matrix @ vector + offset`. The matrix's places may repeat."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    offset: np.ndarray


def stacked(*parts: Triplets) -> Triplets:
    """The sum of some matrices."""
    return Triplets(*map(np.concatenate, zip(*parts, strict=True)))


def rows_of(matrix: csr_array, rows: np.ndarray) -> Triplets:
    """`matrix[rows]`"""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    owner = np.repeat(np.arange(len(rows)), counts)
    places = np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]
    return Triplets(owner, matrix.indices[places].astype(np.int64), matrix.data[places])
