"""What goes to a worker for one run, and what comes back."""

import pickle
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from meshbench.common.columns import Run
from meshbench.common.settings import Settings
from meshbench.common.traits import METHOD
from meshbench.formats.base import Formulation
from meshbench.formats.plugins.files import Plugin, plugin_formulations
from meshbench.formats.selection import find_formulation
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.inputs.scenarios.scenario import BASE, Scenario


def shuffled(network: Network, seed: int) -> Network:
    """Put a network's rows in another order, which changes only a solver's luck.

    Elements keep their bus numbers and their `row`, and so their names in a model.
    """
    random = np.random.default_rng(seed)
    buses, branches = (random.permutation(len(part)) for part in (network.buses, network.branches))
    generators = np.arange(len(network.generators))
    random.shuffle(generators[network.own_generators])  # the ends of DC lines stay last
    bus_place, generator_place = np.argsort(buses), np.argsort(generators)

    def reordered(elements: Any, order: np.ndarray, *of_buses: str) -> Any:
        columns = {each.name: getattr(elements, each.name)[order] for each in fields(elements)}
        return replace(elements, **columns | {name: bus_place[columns[name]] for name in of_buses})

    return replace(
        network,
        buses=reordered(network.buses, buses),
        branches=reordered(network.branches, branches, "from_bus", "to_bus"),
        generators=reordered(network.generators, generators, "bus"),
        capability_limits=tuple(
            replace(side, generator=int(generator_place[side.generator]))
            for side in network.capability_limits
        ),
        p_costs=tuple(network.p_costs[index] for index in generators),
        q_costs=network.q_costs and tuple(network.q_costs[index] for index in generators),
    )


@dataclass(frozen=True)
class Task:
    """All that a worker needs for one run, wherever it is."""

    network: Network  # before its scenario
    formulation: Formulation  # a plugin's is only described here, without its code
    settings: Settings
    plugins: tuple[Plugin, ...]
    timeout: float | None
    run: Run = field(default_factory=Run)  # with the columns that are known beforehand
    keep_solution: bool = False
    restore: bool = False
    scenario: Scenario = BASE
    answered: tuple[Formulation, ...] = ()  # a format of `--answers`, with this point's answer
    # If there are any, the format is not run. It is only tested against these AC solutions.
    against: tuple[OperatingPoint, ...] = ()

    def made(self) -> "Task":
        """The task on its scenario's network, which is made late, as a sweep may have thousands."""
        if self.scenario == BASE:
            return self
        return replace(self, network=_applied(self.scenario, self.network), scenario=BASE)

    @property
    def is_shuffled(self) -> bool:
        """A method may have learned the file's row order, so it keeps that in every round."""
        return bool(self.run.seed) and all(x.family != METHOD for x in self.formulation.stages)

    def in_its_order(self) -> "Task":
        if not self.is_shuffled:
            return self
        return replace(self, network=_shuffled(self.network, self.run.seed))

    def with_code(self) -> Formulation:
        """The formulation, ready to run. For a plugin's, this runs the plugin."""
        defined = plugin_formulations(self.plugins) if self.formulation.defined_at else []
        return find_formulation(self.formulation.name, [*defined, *self.answered])

    def __getstate__(self) -> dict[str, Any]:
        """Runs come case by case, so a network is pickled and unpickled once for all of them.

        A user's code gets a copy of its own, which it cannot spoil for other runs.
        """
        if self.formulation.defined_at:
            return vars(self)
        return vars(self) | {"network": _pickled(self.network)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        network = state["network"]
        vars(self).update(state, network=_unpickled(network) if type(network) is bytes else network)


# The formats of a round come one after another, and have the same scenario and row order. All this
# is done before a run's clock starts.
_applied = lru_cache(maxsize=1)(lambda scenario, network: scenario.applied_to(network))
_shuffled = lru_cache(maxsize=1)(shuffled)
_pickled = lru_cache(maxsize=1)(pickle.dumps)
_unpickled = lru_cache(maxsize=1)(pickle.loads)


@dataclass(frozen=True)
class Outcome:
    run: Run
    prices: np.ndarray | None = None  # of the buses, in the file's order
    solution: dict[str, tuple[str, str]] = field(default_factory=dict)  # as CSV, if it is kept
    point: OperatingPoint | None = None  # if its dispatch is yet to be restored
    ac_solution: OperatingPoint | None = None  # its own, or the restored one

    def with_columns(self, **values: Any) -> "Outcome":
        return replace(self, run=replace(self.run, **values))
