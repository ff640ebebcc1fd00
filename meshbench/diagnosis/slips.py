"""Likely slips in the data of a case that does not solve. Each needs evidence."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from meshbench.diagnosis.repair import LARGE
from meshbench.errors import brief_list
from meshbench.modelling.start import fit_angles
from meshbench.network.build import edited
from meshbench.network.columns import Branch, Bus
from meshbench.network.data import Network
from meshbench.verify import ac

Solves = Callable[[Network], bool]

_PLAUSIBLE_DROP = 0.003, 1.5  # p.u., across the whole grid
_ODD_LOOP_DEGREES = 20


def likely_slips(network: Network, solves: Solves, troubled: Collection[int]) -> list[str]:
    """`troubled` has the numbers of the buses at which limits must change, if that is known."""
    return [*_islands(network), *_shifts(network, _near(network, troubled, 2))] or [
        *(_units(network, solves) or _taps(network, solves, troubled))
    ]


def _near(network: Network, numbers: Collection[int], steps: int) -> np.ndarray:
    """A mask of the branches within some steps of some buses, or of all if there are none."""
    start, end = network.branches.from_bus, network.branches.to_bus
    reached = np.isin(network.buses.id, list(numbers)) | (not numbers)
    for _ in range(steps):
        touching = reached[start] | reached[end]
        reached[start[touching]] = reached[end[touching]] = True
    return reached[start] | reached[end]


def _branch(network: Network, at: int) -> str:
    row = int(network.branches.row[at])
    own = network.tables.own_names.get(("branch", row, "RATE_A"))
    ends = network.tables.branch[row, :2].astype(int)
    return f"{own[0] if own else f'branch {row + 1}'}, from bus {ends[0]} to {ends[1]}"


def _islands(network: Network) -> Iterator[str]:
    buses, base = network.buses, network.base_mva
    demand = np.bincount(buses.island, buses.demand_p) * base
    capacity = np.bincount(buses.island, ac.at_buses(network, network.generators.p_max)) * base
    for island in np.flatnonzero(demand > capacity)[:3] if len(demand) > 1 else ():
        numbers = brief_list(buses.id[buses.island == island].tolist())
        yield (
            f"The island of bus {numbers} is short of generation: it has {demand[island]:.5g} MW "
            f"of demand and {capacity[island]:.5g} MW of capacity. Is something out of service?"
        )


def _shifts(network: Network, near: np.ndarray) -> Iterator[str]:
    """Each branch outside a spanning tree closes one loop."""
    buses, branches = network.buses, network.branches
    start, end, shift = branches.from_bus, branches.to_bus, branches.shift
    if not shift.any():
        return
    graph = csr_array((np.ones(len(start)), (start, end)), (len(buses),) * 2)
    joining = {pair: at for at, pair in enumerate(zip(start.tolist(), end.tolist(), strict=True))}
    angle, path = np.zeros(len(buses)), dict[int, frozenset[int]]()  # its shifting branches only
    for root in np.unique(buses.island, return_index=True)[1].tolist():
        order, parent = breadth_first_order(graph, root, directed=False)
        path[root] = frozenset()
        for bus, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
            at = joining.get((above, bus), joining.get((bus, above), 0))
            angle[bus] = angle[above] - shift[at] * (1 if start[at] == above else -1)
            path[bus] = path[above] | {at} if shift[at] else path[above]
    total = abs(np.degrees(np.angle(np.exp(1j * (angle[start] - angle[end] - shift)))))
    loops = {
        (path[start[at]] ^ path[end[at]]) | ({at} if shift[at] else set()): total[at]
        for at in np.flatnonzero(total >= _ODD_LOOP_DEGREES).tolist()
    }
    for members in [each for each in sorted(loops, key=len) if near[list(each)].any()][:2]:
        listed = [f"{_branch(network, at)} ({np.degrees(shift[at]):g}°)" for at in sorted(members)]
        yield (
            f"The phase shifts round a loop add up to {loops[members]:.3g}°, not 0°, which drives "
            f"power round it. Check SHIFT of {'; '.join(listed[:4])}."
        )


def _drop(network: Network) -> float:
    """A rough measure of the voltage that the demand takes across the grid, in p.u."""
    buses, branches, units = network.buses, network.branches, network.generators
    demand = np.hypot(buses.demand_p, buses.demand_q)
    supply = ac.at_buses(network, np.clip(units.p_max, 1e-9, 1e6))
    of_island = np.bincount(buses.island, demand) / np.maximum(
        np.bincount(buses.island, supply), 1e-9
    )
    injection = supply * of_island[buses.island] - demand
    return float(np.ptp(fit_angles(_level(network), np.zeros(len(branches)), injection)))


def _level(network: Network) -> Network:
    return replace(network, buses=replace(network.buses, angle=np.zeros(len(network.buses))))


def _units(network: Network, solves: Solves) -> list[str]:
    """The grid is implausible as it stands, and plausible and solvable once converted."""
    tables, rows = network.tables, network.branches.row
    demand, capacity = network.buses.demand_p.sum(), network.generators.p_max.sum()
    drop = _drop(network)
    kilovolts = tables.bus[network.buses.row[network.branches.from_bus], Bus.BASE_KV]
    in_kw, in_ohms = tables.bus.copy(), tables.branch.copy()
    in_kw[:, [Bus.PD, Bus.QD]] /= 1000
    ohms = np.where(kilovolts > 0, kilovolts**2 / network.base_mva, 1)
    in_ohms[rows[:, None], [Branch.BR_R, Branch.BR_X]] /= ohms[:, None]
    kw = f"PD and QD may be in kW and kvar: PD adds up to {demand * network.base_mva:.6g} MW."
    ohm = "BR_R and BR_X may be in ohms, not per unit."
    is_too_loaded = demand > 100 * capacity or drop > 10
    guesses = [
        (drop > 1 and demand <= capacity, {"branch": in_ohms}, f"{ohm} Over BASE_KV²/baseMVA"),
        (is_too_loaded, {"bus": in_kw}, f"{kw} Divided by 1000"),
        (drop > 1, {"bus": in_kw, "branch": in_ohms}, f"{kw} {ohm} With both converted"),
    ]
    for is_suspect, edits, words in guesses:
        if is_suspect:
            converted = edited(network, **edits)
            if _PLAUSIBLE_DROP[0] <= _drop(converted) <= _PLAUSIBLE_DROP[1] and solves(converted):
                return [f"{words}, the case solves."]
    return []


def _taps(network: Network, solves: Solves, troubled: Collection[int]) -> list[str]:
    """A ratio far from 1, or at odds with the others round its loops, whose inverse solves."""
    branches, level = network.branches, _level(network)
    logarithm = np.log(branches.tap)

    def misfit(of_ratios: np.ndarray) -> np.ndarray:
        fitted = fit_angles(level, of_ratios)
        return abs(fitted[branches.from_bus] - fitted[branches.to_bus] - of_ratios)

    present, near = misfit(logarithm), _near(network, troubled, 2)
    is_far_from_1 = (abs(logarithm) >= 0.1) & _near(
        network, troubled, int(len(network.buses) <= LARGE)
    )
    odd = np.flatnonzero(near & (abs(logarithm) >= 0.02))
    suspects = []
    for at in odd[np.argsort(-(abs(logarithm) + 2 * present)[odd], kind="stable")][:6].tolist():
        flipped = np.where(np.arange(len(branches)) == at, -logarithm, logarithm)
        if is_far_from_1[at] or (present[at] > 0.01 and misfit(flipped)[at] < present[at] / 2):
            suspects.append(at)
    for at in suspects[:3]:
        table, tap = network.tables.branch.copy(), branches.tap[at]
        table[branches.row[at], Branch.TAP] = 1 / tap
        if solves(edited(network, branch=table)):
            return [
                f"The tap ratio of {_branch(network, at)} may be upside down: "
                f"with TAP {1 / tap:.4g} in place of {tap:.4g}, the case solves."
            ]
    return []
