"""A model as a solver gets it, however it was built."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from meshbench.solvers.problem import Problem


@dataclass(frozen=True)
class Translation:
    problem: Problem  # in the units below
    variable_units: np.ndarray
    row_units: np.ndarray
    lazy: np.ndarray  # rows that are left out for as long as the solution satisfies them
    is_integer: np.ndarray
    # For proofs: the variables' bounds, within any range that the model says its solutions keep.
    box: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls,
        problem: Problem,
        variable_units: np.ndarray,
        row_units: np.ndarray,
        lazy: np.ndarray,
        known_range: np.ndarray,
        is_integer: np.ndarray | None = None,
        **more: Any,
    ) -> Self:
        """From a problem in the model's own terms. A row's unit is guessed where it is NaN."""
        if is_integer is None:
            is_integer = np.zeros(len(variable_units), dtype=bool)
        variable_units = np.where(is_integer, 1.0, variable_units)
        row_units = problem.completed_units(variable_units, row_units)
        scaled = problem.in_units(variable_units, row_units)
        least, most = known_range / variable_units
        box = np.fmax(scaled.lower, least), np.fmin(scaled.upper, most)
        return cls(scaled, variable_units, row_units, lazy, is_integer, box, **more)
