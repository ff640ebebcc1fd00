"""A lower bound that holds however inexact the solver's answer is.

For any z in the dual cone and any feasible x, z·(matrix·x + offset) ≥ 0. So the objective is at
least its tangent less that product, which is affine, and whose least value on a box is known.
After Jansson, Chaykin and Keil, SIAM J. Numer. Anal. 46(1), 2007, but in ordinary floating point.
"""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from meshbench.solvers.problem.conic_program import ConicProgram, triangle

Box = tuple[np.ndarray, np.ndarray]

_ROUNDING = 1e-12  # of the magnitudes that a sum has cancelled
_PASSES = 12


def safe_bound(program: ConicProgram, z: np.ndarray, x: np.ndarray, box: Box) -> float:
    """Bound the objective within `box`. `x` is any point; the nearer the optimum the better."""
    curvature = program.quadratic @ x
    at_zero = program.constant - x @ curvature / 2
    return at_zero + _least(program, program.linear + curvature, z, box)


def proves_infeasible(program: ConicProgram, z: np.ndarray, box: Box) -> bool:
    """Whether z shows that no point within `box` is feasible."""
    return _least(program, np.zeros_like(program.linear), z, box) > 0


def _least(program: ConicProgram, slope: np.ndarray, z: np.ndarray, box: Box) -> float:
    if not (np.isfinite(z).all() and np.isfinite(slope).all()):
        return -math.inf
    lower, upper = _completed(program, box)
    is_open = np.isinf(upper - lower)
    z = _without_residual(program, slope, _in_dual_cone(program, z), is_open)
    residual = slope - program.matrix.T @ z
    sizes = abs(slope) + abs(program.matrix.T) @ abs(z)
    residual[is_open & (abs(residual) <= _ROUNDING * sizes.max(initial=0))] = 0
    worst = np.where(residual > 0, lower, np.where(residual < 0, upper, 0.0))
    parts = np.append(residual * worst, -z * program.offset)
    return float(parts.sum() - _ROUNDING * abs(parts).sum())


def _in_dual_cone(program: ConicProgram, z: np.ndarray) -> np.ndarray:
    z, starts = z.copy(), program.cone_starts
    z[program.zero : starts[0]] = np.maximum(z[program.zero : starts[0]], 0)
    if len(heads := starts[:-1]):
        tails = z[: starts[-1]] ** 2
        tails[heads] = 0
        z[heads] = np.maximum(z[heads], np.sqrt(np.add.reduceat(tails, heads)))
    start = starts[-1]
    for order in program.semidefinite:
        places, factors = triangle(order)
        own, matrix = z[start : start + len(factors)], np.zeros((order, order))
        matrix[places] = own / factors
        own[factors == 1] -= min(np.linalg.eigvalsh(matrix)[0], 0)
        start += len(factors)
    return z


def _without_residual(
    program: ConicProgram, slope: np.ndarray, z: np.ndarray, is_open: np.ndarray
) -> np.ndarray:
    """A variable without bounds can be charged nothing, so the linear rows' duals take it up."""
    if not is_open.any():
        return z
    count, of_open = program.cone_starts[0], program.matrix[:, is_open]
    rows = csr_array(of_open)[:count]
    for _ in range(4):
        # An inequality's dual moves in proportion to itself, and so stays above zero.
        freedom = np.append(np.full(program.zero, abs(z).max(initial=0)), z[program.zero : count])
        normal = rows.T @ diags_array(freedom) @ rows
        damping = diags_array(1e-13 * normal.diagonal() + 1e-200)
        step = splu((normal + damping).tocsc()).solve(slope[is_open] - of_open.T @ z)
        z[:count] += freedom * (rows @ step)
        z[program.zero : count] = np.maximum(z[program.zero : count], 0)
    return z


def _completed(program: ConicProgram, box: Box) -> Box:
    """Give the box, with what the rows imply for its infinite sides."""
    lower, upper = (side.copy() for side in box)
    matrix, starts = csr_array(program.matrix), program.cone_starts
    # Each of these is nonnegative. In a cone, no entry is larger than the first.
    each = eye_array(len(program.offset), format="csr")
    heads, tails = each[np.repeat(starts[:-1], program.second_order)], each[starts[0] : starts[-1]]
    picked = vstack([each[: starts[0]], -each[: program.zero], heads + tails, heads - tails])
    rows, offset = (picked @ matrix).tocoo(), picked @ program.offset
    kept = rows.data != 0
    row, column, weight = rows.row[kept], rows.col[kept], rows.data[kept]
    for _ in range(_PASSES):
        most = weight * np.where(weight > 0, upper[column], lower[column])
        is_infinite = np.isinf(most)
        total = offset + np.bincount(row, np.where(is_infinite, 0, most), len(offset))
        others = total[row] - np.where(is_infinite, 0, most)
        is_known = np.bincount(row, is_infinite, len(offset))[row] == is_infinite
        below = is_known & (weight > 0) & np.isinf(lower[column])
        above = is_known & (weight < 0) & np.isinf(upper[column])
        if not (below.any() or above.any()):
            break
        np.maximum.at(lower, column[below], (-others / weight)[below])
        np.minimum.at(upper, column[above], (-others / weight)[above])
    return lower, upper
