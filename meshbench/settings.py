"""The choices that, with a case and a format, decide a run's result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from meshbench.errors import InputError

LIMITS = ("ampacity", "current", "mva")
DEFAULT_PENALTY = 0.3
# The environment of every timed run.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)

SolverOptions = Mapping[str, str | int | float | bool]


class Status(StrEnum):
    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIMEOUT = "timeout"
    ERROR = "error"


@dataclass(frozen=True)
class Settings:
    limit: str = "ampacity"
    penalty: float = DEFAULT_PENALTY
    as_published: bool = False
    solver: str | None = None
    solver_options: SolverOptions = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.limit not in LIMITS:
            raise InputError(f"unknown limit {self.limit!r}; choose from {', '.join(LIMITS)}")
        if not 0 <= self.penalty < math.inf:
            raise InputError(f"the penalty must be a finite number, 0 or more, not {self.penalty}")

    @property
    def reference_limit(self) -> str:
        """The limit for MATPOWER and PYPOWER, which have no limit at one end only."""
        if self.limit == "ampacity":
            return "mva" if self.as_published else "current"
        return self.limit
