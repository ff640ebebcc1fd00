"""The points that a file of answers should answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from meshbench.errors import InputError, brief_list
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.scenario import Scenario


@dataclass(frozen=True)
class PointToAnswer:
    """A point as a file of answers knows it."""

    grid: Network  # at its load level, before its scenario
    scenario: Scenario
    place: int = 0  # among all scenarios of that grid, chosen or not
    places: int = 1

    @property
    def name(self) -> str:
        return self.scenario.name_on(self.grid)

    def network(self) -> Network:
        return self.scenario.applied_to(self.grid)


@dataclass(frozen=True)
class Reading:
    """All that a reader needs."""

    format: str
    path: Path
    points: Sequence[PointToAnswer]
    notify: Callable[[str], None]
    in_worker: Callable[..., Any]  # calls what gives a file to native code, which may crash

    def refuse_unknown(self, place: str, name: str) -> None:
        """If `--scenario` has chosen some scenarios, a file may well answer the others too."""
        first = self.points[0]
        if sum(each.grid is first.grid for each in self.points) == first.places:
            known = brief_list([each.name for each in self.points], 3)
            raise InputError(
                f"{place}: {name} is no point of this sweep, whose points are {known}. Give `run` "
                "the flags that `export` had; --scenario then chooses among the points."
            )
