"""A problem as a solver gets it: with each variable and row divided by its typical size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from meshbench.solvers.problem.matrices import Problem


@dataclass(frozen=True)
class ScaledProblem:
    problem: Problem
    variable_scales: np.ndarray
    row_scales: np.ndarray
    lazy: np.ndarray  # rows that are left out for as long as the solution satisfies them
    is_integer: np.ndarray
    # For proofs: the variables' bounds, within any range that the model says its solutions keep.
    box: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls,
        problem: Problem,
        variable_scales: np.ndarray,
        row_scales: np.ndarray,
        lazy: np.ndarray,
        known_range: np.ndarray,
        is_integer: np.ndarray,
    ) -> Self:
        """From a problem in the model's own terms. A row's scale is guessed where it is NaN."""
        variable_scales = np.where(is_integer, 1.0, variable_scales)
        row_scales = problem.completed_scales(variable_scales, row_scales)
        scaled = problem.scaled_by(variable_scales, row_scales)
        least, most = known_range / variable_scales
        box = np.fmax(scaled.lower, least), np.fmin(scaled.upper, most)
        return cls(scaled, variable_scales, row_scales, lazy, is_integer, box)
