"""What a method gives, before it is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field

from meshbench.network.point import OperatingPoint
from meshbench.settings import Status


@dataclass
class Answer:
    solver: str
    status: Status
    point: OperatingPoint | None
    limit: str  # the kind that the point is held to
    claims_ac: bool  # then it counts as solved only if it passes the AC check
    solve_s: float
    total_s: float
    iterations: int | None = None
    retries: int = 0
    notes: list[str] = field(default_factory=list)
    # Gives the model's variables, constraints and largest residual, once the clock has stopped.
    measure: Callable[[], tuple[int, int, float]] | None = None
