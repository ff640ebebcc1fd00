"""A sweep's points. A point is one grid at one load level, in one scenario."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from meshbench.benchmark.answers.question import Question
from meshbench.common.columns import BETWEEN_NOTES, Run
from meshbench.grid.build import scale_load
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.request import Request, Scenarios
from meshbench.inputs.scenarios.samples import SampleScenario
from meshbench.inputs.scenarios.scenario import BASE, Scenario


@dataclass(frozen=True)
class Grid:
    network: Network
    published: Mapping[str, float] = field(default_factory=dict)
    flags: Mapping[str, Any] = field(default_factory=dict)  # of a request for it, if it has a file


@dataclass(frozen=True)
class Point:
    grid: Grid
    network: Network  # at its load level, but before its scenario
    load_scale: float
    scenario: Scenario
    is_from_a_file: bool  # its scenario
    left_out: int  # of the grid's single outages
    place: int  # among all the grid's scenarios, chosen or not
    places: int

    @property
    def question(self) -> Question:
        return Question(self.network, self.scenario, self.place, self.places)

    @property
    def name(self) -> str:
        return self.scenario.name_on(self.network)

    @property
    def digest(self) -> str:
        """Of its inputs, for `--resume`. That of its data needs the scenario's network."""
        inputs = f"{self.network.digest} {self.scenario}"
        elements = self.network.tables.elements
        if self.scenario.regions and elements and elements.regions:
            inputs += f" {elements.regions}"
        return f"sha256:{hashlib.sha256(inputs.encode()).hexdigest()[:20]}"

    def stored_columns(self) -> dict[str, Any]:
        """What a data set says of this point, unless it was solved for another problem."""
        is_its_problem = self.network.limit == "mva" and not self.network.minimises_losses
        if not (is_its_problem and isinstance(self.scenario, SampleScenario)):
            return {}
        return {
            "stored_cost": self.scenario.label.cost,
            "stored_status": self.scenario.label.status,
        }

    def columns(self) -> Run:
        """Those that are known before a scenario's network is made."""
        network, base, name = self.network, self.grid.network, self.scenario.name
        outages = [f"{table} {row + 1}" for table, row, _ in self.scenario.outages(network)]
        # Draws and row orders are seeded by a grid's size. A file's row serves every grid.
        size = "" if self.is_from_a_file else f"{len(network.tables.bus)} buses"
        if isinstance(self.scenario, SampleScenario):
            size = base.name  # each set has samples of its own
        is_as_published = self.name == base.name and not network.minimises_losses
        published: Mapping[str, Any] = self.grid.published if is_as_published else {}
        return Run(
            case=self.name,
            base_case=base.name,
            load_scale=self.load_scale,
            scenario=name,
            sample=" of ".join(filter(None, [name, size])),
            outages=", ".join(outages),
            left_out=self.left_out,
            base_demand_mw=base.buses.demand_p.sum() * base.base_mva,
            minimises=network.tables.objective,
            case_notes=BETWEEN_NOTES.join(base.warnings),
            **published,
        )


def points_of(
    grid: Grid, load_scales: Iterable[float], request: Request | None, notify: Callable[[str], None]
) -> list[Point]:
    levels = [(scale_load(grid.network, scale), scale) for scale in dict.fromkeys(load_scales)]
    found = request.on(grid.network, notify) if request else Scenarios([BASE])
    is_from_a_file = bool(request and isinstance(request.source, Path))
    return [
        Point(
            grid,
            network,
            scale,
            scenario.at_level(scale),
            is_from_a_file,
            found.left_out,
            place,
            found.total,
        )
        for network, scale in levels
        for scenario, place in zip(found.chosen, found.places, strict=True)
    ]
