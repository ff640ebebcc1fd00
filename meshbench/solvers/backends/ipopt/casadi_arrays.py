"""NumPy's arrays and sparse matrices in CasADi's graphs, at about the cost of copying them.

CasADi converts a list or an array number by number, and a sparse constant several times over. On a
small case that took longer than calling all the equations.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import Any

import casadi
import numpy as np

from meshbench.solvers.problem.triplets import Affine


class _Copier(casadi.Callback):
    """A function without inputs. Its buffers are the only way into a matrix's own memory."""

    def __init__(self, arrays: tuple[np.ndarray, ...]) -> None:
        super().__init__()
        self.arrays = arrays
        self.construct("copier", {})

    def get_n_in(self) -> int:
        return 0

    def get_n_out(self) -> int:
        return len(self.arrays)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(len(self.arrays[index]), 1)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        for array, output in zip(self.arrays, outputs, strict=True):
            if len(array):
                np.frombuffer(output)[:] = array
        return 0


def columns(*arrays: np.ndarray) -> list[Any]:
    """Each array as a `casadi.DM`."""
    return _Copier(arrays).call([])


def in_graph(*maps: Affine) -> list[Callable[[Any], Any]]:
    """Each map as a function from one dense column of symbols to another."""
    constants = map(casadi.MX, columns(*chain(*maps)))
    return [partial(_apply, each, *islice(constants, len(each))) for each in maps]


def _apply(affine: Affine, rows: Any, sources: Any, weights: Any, offset: Any, vector: Any) -> Any:
    if not len(affine.row):
        return offset
    products = casadi.MX.binary(casadi.OP_MUL, _dense(vector).get_nz(False, sources), weights)
    if not np.array_equal(affine.row, np.arange(len(affine.offset))):
        # Adding numbers into places is the transpose of picking them out, and has no other name.
        sums = casadi.MX.sym("sums", len(affine.offset))
        products = casadi.jtimes(sums.get_nz(False, rows), sums, products, True)
    return _dense(casadi.MX.binary(casadi.OP_ADD, products, offset))


def _dense(column: Any) -> Any:
    """CasADi leaves out what it knows to be zero, which would shift the places."""
    return column if column.is_dense() else casadi.densify(column)


def joined(parts: list[Any]) -> Any:
    """Columns end to end."""
    return casadi.vcat(parts) if len(parts) > 1 else parts[0] if parts else casadi.MX(0, 1)
