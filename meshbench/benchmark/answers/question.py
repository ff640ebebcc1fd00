"""The points that a file should answer, and what a file says of one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Question:
    level: Network  # the grid at its load level, before its scenario
    scenario: Scenario
    place: int = 0  # among all scenarios of that level, chosen or not
    places: int = 1

    @property
    def name(self) -> str:
        return self.scenario.name_on(self.level)

    def network(self) -> Network:
        return self.scenario.applied_to(self.level)


@dataclass(frozen=True)
class Reading:
    """All that a reader needs."""

    format: str
    path: Path
    questions: Sequence[Question]
    notify: Callable[[str], None]
    apart: Callable[..., Any]  # calls, in another process, what gives a file to native code

    def refuse_unknown(self, place: str, name: str) -> None:
        """If `--scenario` has chosen some scenarios, a file may well answer the others too."""
        first = self.questions[0]
        if sum(each.level is first.level for each in self.questions) == first.places:
            known = brief_list([each.name for each in self.questions], 3)
            raise InputError(
                f"{place}: {name} is no point of this sweep, whose points are {known}. Give `run` "
                "the flags that `export` had; --scenario then chooses among the points."
            )


@dataclass(frozen=True, eq=False)
class Stated:
    """By the rows of the case's tables, per unit and in radians. NaN is a value not given."""

    place: str  # in the user's files
    pg: np.ndarray | None = None
    qg: np.ndarray | None = None
    vm: np.ndarray | None = None
    va: np.ndarray | None = None
    dc_lines: np.ndarray | None = None  # into each line: p and q at its from end, then its to end
    demand: np.ndarray | None = None  # active, if the file says what it was solved for
    seconds: float = math.nan
    failure: str = ""  # if the tool says that it has no solution
