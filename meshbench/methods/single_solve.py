"""Formats that are one Pyomo model, solved once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from meshbench.methods.answer import Answer
from meshbench.model import builder
from meshbench.model.formats import Format
from meshbench.model.readout import branch_flow_point
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings, Status
from meshbench.solvers.driver import collector_paused, measure, solve_model


@dataclass(frozen=True)
class SingleSolve:
    build: Callable[[Network, Settings], Any]
    read: Callable[[Any, Mapping[int, float]], OperatingPoint]
    convex: bool
    claims_ac: bool

    def __call__(self, network: Network, settings: Settings) -> Answer:
        with collector_paused():
            started = perf_counter()
            return self.solve(self.build(network, settings), settings, started)

    def solve(self, model: Any, settings: Settings, started: float) -> Answer:
        # `--solver clarabel` is a choice for the convex formats; it could not solve the others.
        usual = "clarabel" if self.convex else "ipopt"
        solver = usual if settings.solver in (None, "clarabel") else settings.solver
        outcome = solve_model(model, solver, settings.solver_options)
        point = self.read(model, outcome.duals) if outcome.status == Status.SOLVED else None
        return Answer(
            solver=outcome.solver,
            status=outcome.status,
            point=point,
            limit=settings.limit,
            claims_ac=self.claims_ac,
            solve_s=outcome.solve_s,
            total_s=perf_counter() - started,
            iterations=outcome.iterations,
            retries=outcome.retries,
            notes=outcome.notes,
            measure=partial(measure, model, outcome),
        )


def of_format(format: Format, settings: Settings) -> SingleSolve:
    return SingleSolve(
        build=lambda network, settings: builder.build(network, format, settings).model,
        read=partial(branch_flow_point, conventions=builder.conventions_of(settings)),
        convex=format.convex,
        claims_ac=not format.convex and not settings.as_published,
    )
