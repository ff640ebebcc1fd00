"""What one call of a solver gives."""

from dataclasses import dataclass

import numpy as np

from meshbench.settings import Status
from meshbench.solvers.conic_program import Proof


@dataclass(frozen=True)
class Attempt:
    status: Status
    message: str
    iterations: int | None
    solve_s: float  # inside the solver; all other time counts as building
    x: np.ndarray
    duals: np.ndarray  # the change of the optimum per unit of each row's bound
    bound_duals: np.ndarray | None = None  # and of each variable's
    conic: Proof | None = None
    is_proof: bool = False  # that the problem is infeasible, by our own check
