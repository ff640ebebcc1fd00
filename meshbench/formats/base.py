"""A `Formulation` says all that other packages know of a format, and gives a timed `Answer`."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter, process_time
from typing import Any, NamedTuple

from meshbench.common.processes import collector_paused
from meshbench.common.settings import LIMITS, Settings, Status
from meshbench.common.traits import METHOD, Kind
from meshbench.errors import InputError, Place, TooLarge
from meshbench.formats.parts.readout import Readout
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Blueprint
from meshbench.solvers.builders.by_equation import built
from meshbench.solvers.builders.by_row import build_by_row
from meshbench.solvers.driver import solve_model
from meshbench.solvers.problem.result import SolverResult

_NAME = re.compile(r"[a-z][a-z0-9_.-]*")


class Times(NamedTuple):
    total_s: float
    cpu_s: float


class Clock:
    """It starts when it is made."""

    def __init__(self) -> None:
        self._cpu, self._wall = _cpu_seconds(), perf_counter()

    def read(self) -> Times:
        return Times(perf_counter() - self._wall, _cpu_seconds() - self._cpu)


def _cpu_seconds() -> float:
    """An outside solver may run as a child process."""
    spent = os.times()
    return process_time() + spent.children_user + spent.children_system


@dataclass(frozen=True)
class Answer:
    """What a formulation gives, before it is checked."""

    result: SolverResult
    times: Times
    point: OperatingPoint | None = None
    readout: Readout | None = None  # if it ran as one model


@dataclass(frozen=True)
class Origin:
    """What a Pyomo model was built as, so that a user's copy of it can be read in the same way."""

    formulation: "Formulation"
    network: Network
    settings: Settings
    variables: tuple[str, ...]
    equations: tuple[str, ...]

    def __deepcopy__(self, memo: dict[int, object]) -> "Origin":
        return self


@dataclass(frozen=True)
class Formulation:
    """It runs as one model, by `build` and `read`, or else as a `procedure`."""

    name: str
    summary: str
    source: str  # what to cite: a key of `registry.WORKS`, or a user's own words
    kind: Kind
    convex: bool  # it needs convex solves only, so it runs on Clarabel
    build: Callable[[Network, Settings], Any] | None = None  # a `Blueprint`, or a Pyomo model
    read: Callable[[Readout], OperatingPoint] = Readout.point
    limit_prices: Callable[[Readout], LimitPrices] | None = None  # read outside the clock
    remarks: Callable[[Readout], list[str]] | None = None  # on a solution, for its message
    procedure: Callable[[Network, Settings], Answer] | None = None
    figures: tuple[str, ...] = ()
    ignores: str = ""  # what a case can hold, and it leaves out by its nature
    groups: tuple[str, ...] = ()  # further words for `--format`
    family: str = ""  # shared by formulations that are listed and drawn together
    takes: tuple[str, ...] = ()  # which of the settings `penalty` and `as_published` it obeys
    self_reported: bool = False  # it ran elsewhere, and only its answers and times are read
    check_installed: Callable[[], None] | None = None  # the program that it runs in, if not Python
    solver: str | None = None  # in place of the settings'
    defined_at: Place | None = None  # if it comes from a plugin
    base: str = ""  # the built-in format that a user has derived it from
    files: tuple[str, ...] = ()  # the data that a user's code reads
    limits: tuple[str, ...] = LIMITS  # those it can apply; the first stands in for any other
    parts: tuple["Formulation", ...] = ()  # if it runs some others in turn

    def __post_init__(self) -> None:
        is_plain = isinstance(self.name, str) and _NAME.fullmatch(self.plain_name)
        if not (is_plain or self.parts):
            raise InputError(
                f"format name {self.name!r}: start with a small letter, "
                "and use only a-z, 0-9, _, . and -"
            )

    @property
    def plain_name(self) -> str:
        return self.name.removesuffix(f"@{self.solver}")

    @property
    def stages(self) -> tuple["Formulation", ...]:
        return self.parts or (self,)

    @property
    def is_another_program(self) -> bool:
        return self.check_installed is not None

    def can_run_on(self, solver: str) -> bool:
        has_a_solver = self.kind != Kind.REFERENCE and self.family != METHOD
        is_free = has_a_solver and self.solver in (None, solver)
        return is_free and (self.convex or solver != "clarabel")

    def on(self, solver: str) -> "Formulation":
        """Give the same formulation as a row of its own, such as approx-3@ipopt."""
        return replace(self, name=f"{self.plain_name}@{solver}", solver=solver)

    @property
    def traits(self) -> dict[str, Any]:
        """What reports need, as columns of `runs.csv`."""
        family = self.family or (self.kind if self.kind == Kind.REFERENCE else self.name)
        return {
            "family": str(family),
            "kind": str(self.kind),
            "summary": self.summary,
            "source": self.source,
            "convex": self.convex,
            "self_reported": self.self_reported,
            "figures": " ".join(self.figures),
        }

    def obeyed(self, settings: Settings) -> Settings:
        """Give the settings as they apply to this formulation."""
        limit, published = settings.limit, settings.as_published and "as_published" in self.takes
        if limit not in self.limits:  # the paper ran MATPOWER with its default
            limit = "mva" if settings.as_published else self.limits[0]
        penalty = settings.penalty if "penalty" in self.takes else 0.0
        solver = self.solver or settings.solver
        return replace(
            settings, limit=limit, penalty=penalty, as_published=published, solver=solver
        )

    def claims_ac(self, settings: Settings) -> bool:
        """If so, a run counts as solved only if it passes the AC check."""
        return self.kind in (Kind.EXACT, Kind.REFERENCE) and not self.obeyed(settings).as_published

    def pyomo_model(self, network: Network, settings: Settings) -> Any:
        if self.build is None:
            raise InputError(f"{self.name} is not one Pyomo model; use solve(case, format)")
        with collector_paused():
            model = self.build(network, settings)
            if not isinstance(model, Blueprint):
                return model
            ordinary = build_by_row(model)
        ordinary.origin = Origin(self, network, settings, tuple(model.variables), tuple(model.rows))
        return ordinary

    def run(self, network: Network, settings: Settings) -> Answer:
        if self.procedure:
            return self.procedure(network, settings)
        assert self.build
        with collector_paused():
            clock = Clock()
            try:
                model = self.build(network, settings)
            except TooLarge as refusal:
                result = SolverResult(Status.ERROR, str(refusal), solver=self.solver or "")
                return Answer(result, clock.read())
            return self.solve(model, network, settings, clock)

    def solve(self, model: Any, network: Network, settings: Settings, clock: Clock) -> Answer:
        """`model` is what `build` gave, perhaps with changes."""
        # `--solver clarabel` is a choice for the convex formats; it could not solve the others.
        usual = "clarabel" if self.convex else "ipopt"
        solver = usual if settings.solver in (None, "clarabel") else settings.solver
        ready = built(model)
        result = solve_model(ready, solver, settings)
        readout = Readout(ready, network, settings, result)
        point = self.read(readout) if result.status == Status.SOLVED else None
        return Answer(result, clock.read(), point, readout)

    def __deepcopy__(self, memo: dict[int, object]) -> "Formulation":
        return self  # immutable, so clones of a Pyomo model share it
