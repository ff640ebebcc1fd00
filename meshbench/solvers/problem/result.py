"""A model that is ready for a solver, and what the solver gives for it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.common.settings import Status
from meshbench.solvers.problem.conic_program import Proof
from meshbench.solvers.problem.matrices import ScaledProblem


@dataclass(frozen=True)
class SolverResult:
    """What a solver gives, from one call or from all the calls that one problem took."""

    status: Status
    message: str = ""
    iterations: int | None = None
    solve_s: float = 0.0  # inside the solver; all other time counts as building
    # In the terms of the scaled problem. A dual is the change of the optimum with a bound.
    x: np.ndarray | None = None
    row_duals: np.ndarray | None = None
    bound_duals: np.ndarray | None = None
    proofs: tuple[Proof, ...] = ()  # one for each call of Clarabel
    proved_infeasible: bool = False  # by our own check
    solver: str = ""
    retries: int = 0
    rows_given: int | None = None  # to the solver, in its last call


def joined(*messages: str) -> str:
    return "; ".join(message for message in messages if message)


class BuiltModel(ABC):
    """The problem, and the way from its columns and rows back to the model's named components."""

    scaled: ScaledProblem | None  # None if the model has a part without an algebraic form
    by_row: bool  # whether it was built in the slower way, as an ordinary Pyomo model

    @abstractmethod
    def load(self, x: np.ndarray, row_duals: np.ndarray) -> None:
        """Put a solution of the scaled problem into the model's variables."""

    @abstractmethod
    def has(self, name: str) -> bool:
        """Whether the model has variables of this name."""

    @abstractmethod
    def values(self, name: str) -> np.ndarray:
        """Give the values of the variables of this name, in the order of their elements."""

    @abstractmethod
    def columns(self, name: str) -> np.ndarray:
        """Where the problem has each of those variables; -1 if it is fixed or unused."""

    @abstractmethod
    def rows(self, name: str, keys: np.ndarray, parts: int) -> np.ndarray:
        """Where the problem has the rows of a name, by part and element; -1 if there is none.

        A rating, for example, has two parts: one for each end of its branch.
        """

    @abstractmethod
    def attribute(self, name: str) -> Any:
        """Give what the formulation left on its model for later, or None."""
