"""A scenario is a small recipe. The network that it stands for is made only where it is needed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.build import build_network
from meshbench.grid.columns import Gen
from meshbench.grid.loads import Loads
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables
from meshbench.inputs.scenarios.outages import Switching, switched


class Noise(NamedTuple):
    """Each load's active and reactive demand have factors of their own, within 1 ± `spread`."""

    seed: tuple[int, ...]
    spread: float


class RegionDemand(NamedTuple):
    """The active demand of an area or a zone is scaled to a total, at the same power factors."""

    column: int  # of the bus table
    region: float
    mw: float


@dataclass(frozen=True)
class Scenario:
    """Its parts are applied in the order in which they stand here."""

    name: str
    scale: float = 1.0
    noise: Noise | None = None
    regions: tuple[RegionDemand, ...] = ()
    # By bus number. Where only the active demand is given, the bus keeps its power factor.
    demand_mw: Mapping[int, float] = field(default_factory=dict, hash=False)
    demand_mvar: Mapping[int, float] = field(default_factory=dict, hash=False)
    switchings: tuple[Switching, ...] = ()

    def name_on(self, network: Network) -> str:
        return network.name if self == BASE else f"{network.name}#{self.name}"

    def at_level(self, factor: float) -> "Scenario":
        """Multiply every demand that the scenario states in MW or Mvar by a load scale."""
        return replace(
            self,
            regions=tuple(each._replace(mw=each.mw * factor) for each in self.regions),
            demand_mw={bus: mw * factor for bus, mw in self.demand_mw.items()},
            demand_mvar={bus: mvar * factor for bus, mvar in self.demand_mvar.items()},
        )

    def applied_to(self, network: Network) -> Network:
        if self == BASE:
            return network
        changed = replace(self.changed(network.tables), stored_point=None)
        available = [row for row in changed.available_rows if changed.gen[row, Gen.GEN_STATUS] > 0]
        changed = replace(changed, available_rows=tuple(available))
        return build_network(changed, self.name_on(network), network.digest.encode())

    def changed(self, tables: CaseTables) -> CaseTables:
        self.change_loads(loads := Loads(tables))
        return switched(loads.tables(), self.switchings)

    def outages(self, network: Network) -> list[Switching]:
        """The elements that are in service in the grid, and not in this scenario."""
        in_service = {"branch": network.branches.row, "gen": network.generators.row}
        return [
            each
            for each in self.switchings
            if each.status <= 0 and each.row in in_service[each.table]
        ]

    def change_loads(self, loads: Loads) -> None:
        loads.scale(self.scale)
        if self.noise:
            random, spread = np.random.default_rng(self.noise.seed), self.noise.spread
            # With one load at a bus, a grid so has the same draws in every file format.
            places = loads.places()
            factors = random.uniform(1 - spread, 1 + spread, (places.max(initial=0) + 1, 2))
            loads.scale(factors[places])
        for column, region, mw in self.regions:
            group = loads.in_region(column, region)
            loads.scale_group(group, mw / sum(loads.totals(group)) if mw else 0)
        loads.set_buses(self.demand_mw, self.demand_mvar)


BASE = Scenario("")  # the grid as it is


class Networks(Sequence[Network]):
    """The networks of some scenarios, each made when it is asked for."""

    def __init__(self, network: Network, scenarios: Sequence[Scenario]) -> None:
        self._network, self._scenarios = network, scenarios

    def __len__(self) -> int:
        return len(self._scenarios)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Networks(self._network, self._scenarios[index])
        return self._scenarios[index].applied_to(self._network)

    def __repr__(self) -> str:
        return f"<{len(self)} scenarios of {self._network.name!r}>"


def outages_of(network: Network, table: str, rows: Iterable[int]) -> list[Switching]:
    """The outages of a user's rows, which are counted from 1."""
    count, outages = len(getattr(network.tables, table)), list[Switching]()
    for row in rows:
        if not isinstance(row, Integral) or not 1 <= row <= count:
            raise InputError(f"{network.name} has {table} rows 1 to {count}, and no row {row!r}")
        outages.append(Switching(table, int(row) - 1))
    return outages
