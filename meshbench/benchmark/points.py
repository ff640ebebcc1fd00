"""A sweep's points. A point is one grid at one load scale, in one scenario."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from meshbench.benchmark.answers.reading import PointToAnswer
from meshbench.common.columns import BETWEEN_NOTES, Run
from meshbench.grid.build import scale_load
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.request import Request, Scenarios
from meshbench.inputs.scenarios.samples import SampleScenario
from meshbench.inputs.scenarios.scenario import BASE, Scenario
from meshbench.results.folder.command import point_flags
from meshbench.results.folder.manifest import digest_of


@dataclass(frozen=True)
class Grid:
    network: Network
    published: Mapping[str, float] = field(default_factory=dict)
    flags: Mapping[str, Any] = field(default_factory=dict)  # of a request for it, if it has a file

    @cached_property
    def names_digest(self) -> str:
        """A digest of the regions and elements that a file of scenarios may name."""
        elements = self.network.tables.elements
        return digest_of(f"{elements.regions} {elements.units}") if elements else ""


@dataclass(frozen=True)
class Point:
    grid: Grid
    network: Network  # at its load scale, but before its scenario
    load_scale: float
    scenario: Scenario
    place: int  # among all the grid's scenarios, chosen or not
    found: Scenarios  # of the grid
    is_from_a_file: bool  # its scenario

    @property
    def places(self) -> int:
        return self.found.total

    @property
    def to_answer(self) -> PointToAnswer:
        return PointToAnswer(self.network, self.scenario, self.place, self.places)

    @property
    def name(self) -> str:
        return self.scenario.name_on(self.network)

    @property
    def digest(self) -> str:
        """A digest of its inputs, which `--resume` can check without making its network."""
        inputs = f"{self.network.digest} {self.scenario}"
        if self.is_from_a_file:
            inputs += self.grid.names_digest
        return f"sha256:{hashlib.sha256(inputs.encode()).hexdigest()[:20]}"

    def columns(self, request: dict[str, Any]) -> Run:
        """A row with the columns that are known before the scenario's network is made."""
        network, base, name = self.network, self.grid.network, self.scenario.name
        outages = [f"{table} {row + 1}" for table, row, _ in self.scenario.outages(network)]
        # Draws and row orders are seeded by a grid's size. A file's row serves every grid.
        size = "" if self.is_from_a_file else f"{len(network.tables.bus)} buses"
        is_as_published = self.name == base.name and not network.minimises_losses
        known: dict[str, Any] = dict(self.grid.published) if is_as_published else {}
        if isinstance(self.scenario, SampleScenario):
            size, label = base.name, self.scenario.label  # each set has samples of its own
            if network.limit == "mva" and not network.minimises_losses:  # as the set was solved
                known |= {"stored_cost": label.cost, "stored_status": label.status}
        return Run(
            case=self.name,
            base_case=base.name,
            load_scale=self.load_scale,
            scenario=name,
            sample=" of ".join(filter(None, [name, size])),
            outages=", ".join(outages),
            left_out=self.found.left_out,
            base_demand_mw=base.buses.demand_p.sum() * base.base_mva,
            minimises=network.tables.objective,
            case_notes=BETWEEN_NOTES.join(base.warnings),
            case_flags=point_flags(request, base.name, self.load_scale, name),
            **known,
        )


def points_of(
    grid: Grid, load_scales: Iterable[float], request: Request | None, notify: Callable[[str], None]
) -> list[Point]:
    scaled = [(scale_load(grid.network, scale), scale) for scale in dict.fromkeys(load_scales)]
    found = request.on(grid.network, notify) if request else Scenarios([BASE])
    is_from_a_file = bool(request and request.files)
    return [
        Point(grid, network, scale, scenario.at_level(scale), place, found, is_from_a_file)
        for network, scale in scaled
        for scenario, place in zip(found.chosen, found.places, strict=True)
    ]
