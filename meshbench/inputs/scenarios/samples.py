"""The samples of a data set, as scenarios of its grid."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.build import build_network
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables
from meshbench.inputs.datasets.base import NO_LABEL, Dataset, Label, Sample
from meshbench.inputs.scenarios.outages import Switching, switched
from meshbench.inputs.scenarios.scenario import Scenario

_BUSES_AT_ONCE = 100_000  # over the samples of one read, which so take a few megabytes


@dataclass(frozen=True, kw_only=True)
class SampleScenario(Scenario):
    """One sample as a scenario. Its `scale` multiplies the sample's own demand."""

    digest: str  # stands for the arrays, in a comparison and in the digest of a point
    demand: np.ndarray = field(repr=False, compare=False)
    label: Label = field(repr=False, compare=False)

    @classmethod
    def of(cls, sample: Sample, grid: CaseTables) -> "SampleScenario":
        usual = {"branch": grid.branch[:, Branch.BR_STATUS], "gen": grid.gen[:, Gen.GEN_STATUS]}
        switchings = tuple(
            Switching(table, row, int(is_on[row]))
            for table, is_on in sample.in_service.items()
            for row in np.flatnonzero(is_on != (usual[table] > 0)).tolist()
        )
        own: dict[str, Any] = {"demand": sample.demand, "label": sample.label}
        return cls(sample.name, switchings=switchings, digest=sample.digest(), **own)

    def at_level(self, factor: float) -> "SampleScenario":
        """At another load scale, what the set stores is no solution."""
        return self if factor == 1 else replace(self, scale=factor, label=NO_LABEL)

    def applied_to(self, network: Network) -> Network:
        tables = switched(network.tables, self.switchings)
        tables.bus[:, [Bus.PD, Bus.QD]] = self.scale * self.demand
        tables = replace(tables, source=f"{tables.source}, {self.name}", stored_point=self.label)
        return build_network(tables, self.name_on(network), network.digest.encode())


class Samples(Sequence[SampleScenario]):
    """The chosen samples. They are read in blocks on demand, and only the last block is held."""

    def __init__(self, dataset: Dataset, grid: CaseTables, places: Sequence[int]) -> None:
        self._dataset, self._grid, self._places = dataset, grid, places
        self._block: dict[int, Sample] = {}

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Samples(self._dataset, self._grid, self._places[index])
        index = range(len(self))[index]
        if (place := self._places[index]) not in self._block:
            # Only a reader who goes through them in order gains from a whole block.
            is_next = self._places[index - 1] in self._block
            length = max(_BUSES_AT_ONCE // len(self._grid.bus), 1) if is_next else 1
            places = sorted(self._places[index : index + length])
            self._block = dict(zip(places, self._dataset.read(places), strict=True))
        return SampleScenario.of(self._block[place], self._grid)


def chosen_places(dataset: Dataset, words: Iterable[str]) -> Sequence[int]:
    """A range such as 1..100 goes by position, whatever the names are. No word means all."""
    every, chosen = range(dataset.count()), list[range]()
    if not every:
        raise InputError(f"{dataset.path}: it has no sample")
    for word in words:
        if span := re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", word):
            places = every[max(int(span[1]) - 1, 0) : int(span[2])]
        else:
            place = dataset.place_of(word)
            places = range(0) if place is None else every[place : place + 1]
        if not places:
            names = " to ".join(dict.fromkeys(map(dataset.name_at, (0, every[-1]))))
            raise InputError(
                f"{dataset.path} has no scenario {word}. It has {names}, which as a range is "
                f"1..{len(every)}."
            )
        chosen.append(places)
    if len(chosen) > 1:
        return sorted(set().union(*chosen))
    return chosen[0] if chosen else every
