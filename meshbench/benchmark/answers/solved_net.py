"""An answer as a pandapower network with results: the case's own, or one made from its export.

pandapower sorts a case's rows into tables of its own, so they are found again by what they hold.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshbench.benchmark.answers.solved_case import ADVICE, refuse_other_costs
from meshbench.errors import InputError
from meshbench.grid.build import build_network
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables
from meshbench.grid.verify import ac
from meshbench.grid.verify.outside import RawAnswer, as_written, vector_group_angles
from meshbench.inputs.matpower.equivalent import equivalent

_SAME = 1e-5
_NO_RATING_MVA = 5e4  # from_mpc writes 99,999 MVA or kA for none
_LIMITS = {"p_max": "max_p_mw", "p_min": "min_p_mw", "q_max": "max_q_mvar", "q_min": "min_q_mvar"}


def read_solved_net(tables: CaseTables, network: Network) -> RawAnswer:
    if (stored := tables.stored_point) is None:
        return RawAnswer(tables.source, failure="the network has no results")
    theirs = build_network(tables, network.name)
    try:
        ours, buses = _matching_buses(theirs, network)
        _compare_buses(theirs, ours, buses)
        _compare_branches(theirs, ours, buses)
        generators = _matching_generators(theirs, ours, buses)
    except InputError as difference:
        raise InputError(
            f"{tables.source}: {difference} in {network.name}, so it answers another point. "
            f"{ADVICE}"
        ) from None
    raw = RawAnswer.of(theirs, stored)
    point, scale = as_written(theirs, raw), theirs.base_mva / ours.base_mva
    if np.isfinite(point.pg).all() and tables.gencost is not None:
        refuse_other_costs(theirs, point.pg, network, scale * point.pg[generators])

    pg, qg = np.full((2, len(ours.tables.gen)), np.nan)
    own = ours.own_generators
    pg[ours.generators.row[own]] = scale * point.pg[generators[own]]
    qg[ours.generators.row[own]] = scale * point.qg[generators[own]]
    vm, va = np.full((2, len(ours.tables.bus)), np.nan)
    vm[ours.buses.row] = point.vm[buses] if point.has_magnitudes else np.nan
    va[ours.buses.row] = point.va[buses]
    flows = None if raw.dc_lines is None else scale * raw.dc_lines
    return replace(raw, pg=pg, qg=qg, vm=vm, va=va, dc_lines=flows, added_buses=())


def _matching_buses(theirs: Network, network: Network) -> tuple[Network, np.ndarray]:
    """The form of the case that they have, and the position of each of its buses among theirs."""
    ours = network if len(theirs.buses) <= len(network.buses) else equivalent(network)
    for what, part in (("buses", "buses"), ("generators", "generators"), ("DC lines", "dc_lines")):
        if (found := len(getattr(theirs, part))) != (expected := len(getattr(ours, part))):
            raise InputError(f"it has {found} {what} in service, but there are {expected}")
    # An export may add 1 to each number, and from_mpc takes 1 off. Their order stays.
    buses = np.argsort(theirs.buses.id)[np.argsort(np.argsort(ours.buses.id))]

    def links(each: Network, numbers: np.ndarray) -> Counter[tuple[int, ...]]:
        ends = np.column_stack([each.branches.from_bus, each.branches.to_bus])
        return Counter(map(tuple, np.sort(numbers[ends]).tolist()))

    others, own = links(theirs, ours.buses.id[np.argsort(buses)]), links(ours, ours.buses.id)
    for pair in (others - own) + (own - others):
        raise InputError(
            f"the number of branches in service between buses {pair[0]} and {pair[1]} is "
            f"{others[pair]}, but {own[pair]}"
        )
    return ours, buses


def _compare_buses(theirs: Network, ours: Network, buses: np.ndarray) -> None:
    for name, title in (("demand_p", "the demand in MW"), ("demand_q", "the demand in Mvar")):
        found, expected = (getattr(each.buses, name) * each.base_mva for each in (theirs, ours))
        _compare(title, found[buses], expected, ours.buses.id)
    for name, title in (("v_min", "the lowest voltage"), ("v_max", "the highest voltage")):
        _compare(
            title, getattr(theirs.buses, name)[buses], getattr(ours.buses, name), ours.buses.id
        )


def _compare_branches(theirs: Network, ours: Network, buses: np.ndarray) -> None:
    """`from_mpc` changes some transformers, and pandapower's OPF must not be charged for that."""

    def admittances(each: Network, order: np.ndarray) -> csr_array:
        turn = diags_array(np.exp(1j * vector_group_angles(each)))
        return (
            csr_array(turn.conj() @ ac.bus_admittance(each) @ turn)[order][:, order] * each.base_mva
        )

    found, expected = admittances(theirs, buses), admittances(ours, np.arange(len(buses)))
    for at in np.flatnonzero(abs(found - expected).sum(axis=1) > _SAME * abs(expected).sum(axis=1))[
        :1
    ]:
        raise InputError(
            f"a branch or a shunt at bus {ours.buses.id[at]} has another admittance than"
        )

    def ratings(each: Network) -> np.ndarray:
        """A sum for each bus, in which the smallest rating weighs the most."""
        mva = np.minimum(each.branches.rating * each.base_mva, _NO_RATING_MVA)
        ends = each.branches.from_bus, each.branches.to_bus
        return np.bincount(np.concatenate(ends), np.tile(1 / mva, 2), len(buses))

    for at in np.flatnonzero(~np.isclose(ratings(theirs)[buses], ratings(ours), _SAME, 0))[:1]:
        raise InputError(f"a branch at bus {ours.buses.id[at]} has another rating than")


def _matching_generators(theirs: Network, ours: Network, buses: np.ndarray) -> np.ndarray:
    """Those at one bus are told apart by their limits, and then by their costs."""

    def in_order(each: Network, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        generators, base = each.generators, each.base_mva
        limits = [getattr(generators, name) * base for name in _LIMITS]
        costs = [[curve(mw / base) for curve in each.p_costs] for mw in (1, 100)]
        keys = np.array([numbers[generators.bus], *limits, *costs]).round(6)
        order = np.lexsort(keys[::-1])
        return order, keys[:, order]

    their_order, found = in_order(theirs, ours.buses.id[np.argsort(buses)])
    our_order, expected = in_order(ours, ours.buses.id)
    for at in np.flatnonzero(found[0] != expected[0])[:1]:
        bus = min(found[0, at], expected[0, at])
        raise InputError(
            f"the number of generators in service at bus {bus:.0f} is {sum(found[0] == bus)}, "
            f"but {sum(expected[0] == bus)}"
        )
    for row, title in enumerate(_LIMITS.values(), start=1):
        _compare(f"a generator's {title}", found[row], expected[row], expected[0])
    return their_order[np.argsort(our_order)]


def _compare(title: str, found: np.ndarray, expected: np.ndarray, numbers: np.ndarray) -> None:
    for at in np.flatnonzero(~np.isclose(found, expected, _SAME, 2e-6))[:1]:
        raise InputError(
            f"{title} at bus {numbers[at]:.0f} is {found[at]:.9g}, but {expected[at]:.9g}"
        )
