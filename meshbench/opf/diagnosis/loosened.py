"""The AC model with limits that give way, or demand that can be shed, each at a price."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from meshbench.common.settings import Settings, Status
from meshbench.formats.base import Answer, Clock
from meshbench.formats.paper import builder
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.paper.recipes import RECIPES
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.formats.selection import QUICKEST_RELAXATION
from meshbench.grid.costs import Polynomial
from meshbench.grid.network import Network
from meshbench.grid.sizes import sizes_of
from meshbench.grid.verify.check import TOLERANCE
from meshbench.opf.bound import with_even_costs
from meshbench.opf.diagnosis.limits import KINDS
from meshbench.solvers.builders.blueprint import Expression, Group, Relation

Arrays = dict[str, np.ndarray]  # by the limit's kind

SANE_VOLTAGES = 0.7, 1.2  # no repair goes beyond these; enough voltage could carry any demand
_FORMAT = "exact-1"
# These objectives are flat nearly everywhere, and the barrier is their only curvature.
_SLOW_BARRIER = {"ipopt.nlp_scaling_obj_target_gradient": 1.0, "ipopt.barrier_tol_factor": 3.0}


@dataclass(frozen=True)
class Loosened:
    given: Arrays  # how far each limit gave way, as a share of its scale
    duals: Arrays
    model: Skeleton  # with the solution in its variables


@dataclass(frozen=True)
class Shedding:
    active: np.ndarray  # at each bus
    model: Skeleton


class _SheddingBus(BusView):
    shed: Expression  # the share of its demand

    @property
    def pg(self) -> list[Expression]:
        return [*super().pg, self.demand_p * self.shed]

    @property
    def qg(self) -> list[Expression]:
        return [*super().qg, self.demand_q * self.shed]


def _without_costs(network: Network) -> Network:
    return replace(network, p_costs=(Polynomial(()),) * len(network.generators), q_costs=())


def is_hopeless(network: Network, settings: Settings, shedding: bool = False) -> bool:
    """Whether a relaxation is infeasible, which is known far sooner than Ipopt gives up."""
    relaxation, network = QUICKEST_RELAXATION, with_even_costs(network)
    assert relaxation.build
    model = relaxation.build(network, settings)
    if shedding:
        add_shedding(model)
    answer = relaxation.solve(model, network, replace(settings, retry=False, polish=False), Clock())
    return answer.result.status == Status.INFEASIBLE


def scales(network: Network) -> Arrays:
    """What counts as an equally large change of each limit."""
    buses, branches, generators = network.buses, network.branches, network.generators
    loads = np.hypot(buses.demand_p, buses.demand_q)
    usual = np.median(loads[loads > 0]) if loads.any() else sizes_of(network).power

    def of_power(*limits: np.ndarray) -> np.ndarray:
        sizes = np.abs(limits)
        return np.maximum(np.where(np.isinf(sizes), 0, sizes).max(axis=0), usual)

    p = of_power(generators.p_min, generators.p_max)
    q = of_power(generators.q_min, generators.q_max)
    voltage, angle = np.full(len(buses), 0.1), np.full(len(branches), math.radians(10))
    pairs = {"v": voltage, "angle": angle, "p": p, "q": q}
    sides = {f"{name}_{side}": scale for name, scale in pairs.items() for side in ("min", "max")}
    return sides | {"rating": of_power(branches.rating)}


def can_export(network: Network) -> np.ndarray:
    """The generators that stand for a neighbouring grid or a store, and so may take power in."""
    buses, generators, names = network.buses, network.generators, network.tables.own_row_names
    is_grid = [
        names.get(("gen", row), "").startswith("ext_grid") for row in generators.row.tolist()
    ]
    # In a MATPOWER case, only its place shows which one takes a surplus of fixed generation.
    has_surplus = np.bincount(buses.island, buses.demand_p)[buses.island] < 0
    takes_surplus = (buses.is_reference & has_surplus)[generators.bus]
    goes_both_ways = (takes_surplus | (generators.p_min < -1e-9)) & (generators.p_max > 1e-9)
    return np.array(is_grid) | goes_both_ways


def _room(network: Network) -> Arrays:
    """How far each limit may give way. None may turn a plant into a load, or the reverse."""
    buses, generators = network.buses, network.generators
    most = {
        name: np.where(np.isinf(getattr(getattr(network, kind.part), name)), 0, np.inf)
        for name, kind in KINDS.items()
    }
    most["v_min"] = np.maximum(buses.v_min - SANE_VOLTAGES[0], 0)
    most["v_max"] = np.maximum(SANE_VOLTAGES[1] - buses.v_max, 0)
    is_own = np.arange(len(generators)) < network.own_generators.stop
    is_load = is_own & (generators.p_min < 0) & (generators.p_max < 1e-9)
    stops_at_0 = is_own & ~can_export(network)
    most["p_min"][stops_at_0] = np.maximum(generators.p_min[stops_at_0], 0)
    most["p_max"][is_load] = np.maximum(-generators.p_max[is_load], 0)
    most["p_max"][np.isin(generators.row, network.tables.available_rows)] = 0  # it is the weather
    for name in ("p_min", "p_max"):
        most[name][network.dc_lines.to_end] = 0
    for name in ("q_min", "q_max"):
        most[name][~np.isnan(generators.q_per_p)] = 0
    return most


def loosened_model(
    network: Network, settings: Settings, weights: Mapping[str, np.ndarray]
) -> Skeleton:
    """Each limit that has room may give way, at its weight for a change of its whole scale."""
    model = builder.build(_without_costs(unlimited(network)), RECIPES[_FORMAT], settings)
    scale, most, sizes = scales(network), _room(network), sizes_of(network)
    for name, kind in KINDS.items():
        at = np.flatnonzero(most[name] > 0)
        owner, limit = model.groups[kind.part], getattr(getattr(network, kind.part), name)
        data = {
            "limit": limit[at],
            "step": kind.outwards * scale[name][at],
            "weight": weights[name][at],
        }
        group = Group(at.tolist(), data=data, links={"of": (owner, at)})
        model.add_variables(f"give_{name}", group, 0, 0, most[name][at] / scale[name][at])
        row_scale: Any = sizes.power if kind.part == "generators" else 1.0
        if name == "rating":
            row_scale = sizes.flow[at]
        model.add_rows(
            f"loosened_{name}", group, partial(_giving_way, name, settings.limit), scale=row_scale
        )
        model.add_cost(group, partial(_price_of_giving, name))
    return model


def loosen(
    network: Network, settings: Settings, weights: Mapping[str, np.ndarray]
) -> Loosened | None:
    """The cheapest changes of the limits."""
    model = loosened_model(network, settings, weights)
    answer = _solve(model, settings)
    if not answer.point or not answer.readout:
        return None
    given, duals = {}, {}
    for name, scale in scales(network).items():
        variables = model.variables[f"give_{name}"]
        at = np.array(variables.group.keys, dtype=int)
        given[name], duals[name] = np.zeros(len(scale)), np.zeros(len(scale))
        given[name][at] = variables.value
        duals[name][at] = (
            abs(answer.readout.duals(f"loosened_{name}", at, 2)).sum(axis=0) * scale[at]
        )
    return Loosened(given, duals, model)


def least_shedding(network: Network, settings: Settings) -> Shedding | None:
    """The active demand to shed at each bus, with all limits kept."""
    if is_hopeless(network, settings, shedding=True):
        return None
    model = builder.build(_without_costs(network), RECIPES[_FORMAT], settings)
    add_shedding(model)
    return Shedding(_shed(model), model) if _solve(model, settings).point else None


def _solve(model: Skeleton, settings: Settings) -> Answer:
    options = {**_SLOW_BARRIER, **settings.solver_options}
    settings = replace(settings, solver_options=options, polish=False)
    return PAPER[_FORMAT].solve(model, model.network, settings, Clock())


def add_shedding(model: Skeleton) -> None:
    demand = model.network.buses.demand_p
    model.buses.view = _SheddingBus
    model.add_variables("shed", model.buses, 0, 0, 1).fixed[:] = demand <= 0
    usual = np.median(demand[demand > 0]) if (demand > 0).any() else 1.0
    model.add_cost(model.buses, lambda n: n.demand_p / usual * n.shed)


def _shed(model: Skeleton) -> np.ndarray:
    """The demand shed at each bus, without the traces that a solver's barrier leaves."""
    share = np.clip(model.variables["shed"].value, 0, 1)
    shed = share * model.network.buses.demand_p
    is_real = (share > 1e-5) & (shed > TOLERANCE * model.sizes.power)
    return np.where(is_real | (share > 0.5), shed, 0.0)


def unlimited(network: Network) -> Network:
    """The network with each limit as far out as it may give way."""
    most, parts = _room(network), dict[str, Any]()
    for name, kind in KINDS.items():
        part = parts.get(kind.part, getattr(network, kind.part))
        moved = getattr(part, name) + kind.outwards * most[name]
        if name in ("p_min", "p_max"):  # the from end's limits stand for both of a DC line's ends
            moved[network.dc_lines.to_end] = kind.outwards * np.inf
        parts[kind.part] = replace(part, **{name: moved})
    return replace(network, **parts)


def _price_of_giving(name: str, each: Any) -> Expression:
    return each.weight * getattr(each, f"give_{name}")


def _giving_way(name: str, limit: str, each: Any) -> Relation:
    bound, element = each.limit + each.step * getattr(each, f"give_{name}"), each.of
    if name == "rating":
        return _within_rating(element, bound, limit)
    kind = KINDS[name]
    value = getattr(element, kind.variable) if kind.variable else element.theta + element.shift
    return value <= bound if kind.outwards > 0 else value >= bound


def _within_rating(b: BranchView, rating: Expression, limit: str) -> dict[int, Relation]:
    ends = [(b.sending_power(), b.sending), (b.receiving_power(), b.receiving)]
    return {
        end: (p**2 + q**2) / rating <= (rating if limit == "mva" else rating * bus.V)
        for end, ((p, q), bus) in enumerate(ends[: 1 if limit == "ampacity" else 2])
    }
