"""The choices that, with a case and a format, decide a run's result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from numbers import Integral

from meshbench.errors import InputError

LIMIT_MEANINGS = {
    "ampacity": "current at the sending end",
    "current": "current at both ends",
    "mva": "apparent power at both ends",
}
LIMITS = tuple(LIMIT_MEANINGS)
COST, LOSSES = OBJECTIVES = ("cost", "losses")
DEFAULT_PENALTY = 0.3
# Of a drawn scenario: the range of the factor on all demand, and of that on each load.
DEFAULT_DEMAND, DEFAULT_NOISE = (0.8, 1.1), 0.1
MAX_RUNS = 150_000  # of one sweep: all of PGLib in all formats, 20 times over
_MAX_SEED = 10**9
# The environment of every timed run.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# Names a folder for a worker's temporary files. A killed worker cannot remove them itself.
SCRATCH_VARIABLE = "MESHBENCH_SCRATCH"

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
    limit: str = "mva"  # a run gets its network's, which `with_limit` decides
    penalty: float = DEFAULT_PENALTY
    as_published: bool = False
    solver: str | None = None
    solver_options: SolverOptions = field(default_factory=dict)
    retry: bool = True  # a failure, with safer options
    polish: bool = True  # solve again where tolerances have spoilt the cost
    warm_up: bool = False  # only to run the code once, so a slow solver may stop early

    def __post_init__(self) -> None:
        check_limit(self.limit)
        check_penalty(self.penalty)


def solver_time_limit(seconds: float) -> SolverOptions:
    """The options that make a built-in solver give up after some time, which may be infinite."""
    if seconds == math.inf:
        return {}
    return dict.fromkeys(["ipopt.max_wall_time", "clarabel.time_limit"], max(seconds, 1e-3))


def check_timeout(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < 1e9:
        raise InputError("the timeout must be a number of seconds above 0 and below 1e9")


def check_tightening(seconds: float | None, jobs: int) -> None:
    if isinstance(seconds, bool) or (seconds is not None and not 0 < seconds < 1e9):
        raise InputError("tighten must be a number of seconds above 0 and below 1e9, such as 60")
    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError("jobs must be a whole number, 1 or more")
    if seconds is None and jobs > 1:
        raise InputError("one solve uses several jobs only to tighten; give the seconds for that")


def check_penalty(penalty: float) -> None:
    if not 0 <= penalty < math.inf:
        raise InputError(f"the penalty must be a finite number, 0 or more, not {penalty}")


def check_limit(limit: str) -> None:
    if limit not in LIMITS:
        raise InputError(f"unknown limit {limit!r}; choose from {', '.join(LIMITS)}")


def check_objective(objective: str) -> None:
    if objective not in OBJECTIVES:
        raise InputError(f"unknown objective {objective!r}; choose {' or '.join(OBJECTIVES)}")


def check_seed(seed: int) -> None:
    if not isinstance(seed, int) or not 0 <= seed <= _MAX_SEED:
        raise InputError(f"the seed must be a whole number from 0 to {_MAX_SEED:,}")


def check_load_scale(factor: float) -> None:
    if not 0 < factor < math.inf:
        raise InputError("a load scale must be a finite number above 0")
