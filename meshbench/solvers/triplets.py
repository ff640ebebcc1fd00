"""Sparse matrices as plain arrays. SciPy's checks would be most of a small case's time."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class Triplets(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def merged(self, width: int) -> "Triplets":
        """Sorted by row and column, with repeated places summed."""
        if not len(self.row):
            return self
        places = self.row * width + self.column
        order = np.argsort(places, kind="stable")
        places = places[order]
        firsts = np.flatnonzero(np.append(True, places[1:] != places[:-1]))
        kept = order[firsts]
        return Triplets(
            self.row[kept], self.column[kept], np.add.reduceat(self.value[order], firsts)
        )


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
