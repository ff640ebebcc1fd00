"""Likely errors in the data of a case that does not solve. Each is named only with evidence."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from meshbench.errors import brief_list
from meshbench.grid.angles import fit_angles
from meshbench.grid.build import edited
from meshbench.grid.columns import Branch, Bus
from meshbench.grid.network import Network
from meshbench.grid.tables import NO_VOLTAGE_LIMIT
from meshbench.grid.verify import ac
from meshbench.opf.diagnosis.limits import KINDS, Limit
from meshbench.opf.diagnosis.repair import LARGE

Solves = Callable[[Network], bool]

_PLAUSIBLE_DROP = 0.003, 1.5  # p.u., across the whole grid
_DROP_IN_PERCENT = 2.5  # a plain overload hardly reaches it
_OVERLOAD_IN_PER_UNIT, _MOST_IN_PER_UNIT = 3, 50  # of the median rated branch
_ODD_LOOP_DEGREES = 20


def likely_errors(network: Network, solves: Solves, troubled: Collection[int]) -> list[str]:
    """`troubled` has the numbers of the buses at which limits must change, if that is known."""
    return (
        [*_islands(network), *_shifts(network, _near(network, troubled, 2))]
        or _units(network, solves)
        or _ratings(network, solves)
        or _taps(network, solves, troubled)
    )


def _near(network: Network, numbers: Collection[int], steps: int) -> np.ndarray:
    """A mask of the branches within some steps of some buses, or of all if there are none."""
    start, end = network.branches.from_bus, network.branches.to_bus
    reached = np.isin(network.buses.id, list(numbers)) | (not numbers)
    for _ in range(steps):
        touching = reached[start] | reached[end]
        reached[start[touching]] = reached[end[touching]] = True
    return reached[start] | reached[end]


def _branch(network: Network, at: int) -> str:
    return Limit.at(network, KINDS["rating"], at).element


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
    """Loops whose shifts do not add up to 0. Each branch outside a spanning tree closes one."""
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


def _rough_angles(network: Network) -> np.ndarray:
    """The angles of a DC power flow in which the generators share the apparent demand."""
    buses, branches, generators = network.buses, network.branches, network.generators
    demand = np.hypot(buses.demand_p, buses.demand_q)
    supply = ac.at_buses(network, np.clip(generators.p_max, 1e-9, 1e6))
    island_supply = np.maximum(np.bincount(buses.island, supply), 1e-9)
    of_island = np.bincount(buses.island, demand) / island_supply
    injection = supply * of_island[buses.island] - demand
    return fit_angles(_with_zero_angles(network), np.zeros(len(branches)), injection)


def _drop(network: Network) -> float:
    """A rough measure of the voltage that the demand takes across the grid, in p.u."""
    return float(np.ptp(_rough_angles(network)))


def _with_zero_angles(network: Network) -> Network:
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
    in_percent, with_charging = tables.branch.copy(), tables.branch.copy()
    in_percent[:, [Branch.BR_R, Branch.BR_X]] /= 100
    with_charging[:, [Branch.BR_R, Branch.BR_X, Branch.BR_B]] /= 100

    def helps(**edits: np.ndarray) -> bool:
        converted = edited(network, **edits)
        return _PLAUSIBLE_DROP[0] <= _drop(converted) <= _PLAUSIBLE_DROP[1] and solves(converted)

    kw = f"PD and QD may be in kW and kvar: PD adds up to {demand * network.base_mva:.6g} MW."
    ohm = "BR_R and BR_X may be in ohms, not per unit."
    percent = "may be in percent, not per unit. Divided by 100, the case solves."
    found = []  # where the base impedance is near 100 ohms, the data cannot tell these two apart
    if drop > 1 and demand <= capacity and (ohms != 1).any() and helps(branch=in_ohms):
        found.append(f"{ohm} Over BASE_KV²/baseMVA, the case solves.")
    if drop > _DROP_IN_PERCENT and demand <= capacity:
        if network.branches.b.any() and helps(branch=with_charging):
            found.append(f"The impedances BR_R and BR_X, and the charging BR_B, {percent}")
        elif helps(branch=in_percent):
            found.append(f"The impedances BR_R and BR_X {percent}")
    if found:
        return [" Or: ".join(found)]
    if (demand > 100 * capacity or drop > 10) and helps(bus=in_kw):
        return [f"{kw} Divided by 1000, the case solves."]
    if drop > 1 and helps(bus=in_kw, branch=in_ohms):
        return [f"{kw} {ohm} With both converted, the case solves."]
    return []


def voltage_limits_in_other_units(network: Network, solves: Solves) -> list[str]:
    """No bus is held above 2 p.u., so such a lower limit is in another unit."""
    rows = network.buses.row[network.buses.v_min > NO_VOLTAGE_LIMIT]
    if not len(rows):
        return []
    bus, limits = network.tables.bus, [Bus.VMIN, Bus.VMAX]
    own = network.tables.own_name("bus", int(rows[0]), "VMIN")
    numbers = brief_list(bus[rows, Bus.BUS_I].astype(int).tolist())
    example = f"{own[1] if own else 'VMIN'} is {bus[rows[0], Bus.VMIN]:g}"
    start = f"The voltage limits of bus {numbers} ({example})"
    for divisor, unit, how in (
        (bus[rows, Bus.BASE_KV], "kV", "the bus's nominal kV"),
        (np.full(len(rows), 100.0), "percent", "100"),
    ):
        if (abs(bus[rows, Bus.VMIN] - divisor) < 0.5 * divisor).all():
            converted = bus.copy()
            converted[rows[:, None], limits] /= divisor[:, None]
            words = f"{start} look like {unit}, but must be per unit."
            if solves(edited(network, bus=converted)):
                words += f" Divided by {how}, the case solves."
            return [words]
    return [f"{start} look like kV, but must be per unit, which is near 1."]


def _ratings(network: Network, solves: Solves) -> list[str]:
    """Most ratings are far below any likely flow, and the case solves with baseMVA times each."""
    branches, angles = network.branches, _rough_angles(network)
    is_rated = np.isfinite(branches.rating)
    across = abs(angles[branches.from_bus] - angles[branches.to_bus])
    flow = across / np.hypot(branches.r, branches.x)
    if not is_rated.any() or np.median((flow / branches.rating)[is_rated]) < _OVERLOAD_IN_PER_UNIT:
        return []
    if np.median(branches.rating[is_rated]) * network.base_mva > _MOST_IN_PER_UNIT:
        return []
    table = network.tables.branch.copy()
    table[:, Branch.RATE_A] *= network.base_mva
    if not solves(edited(network, branch=table)):
        return []
    return [
        "The ratings RATE_A look like p.u., but must be in MVA. "
        f"Multiplied by baseMVA, which is {network.base_mva:g}, the case solves."
    ]


def _taps(network: Network, solves: Solves, troubled: Collection[int]) -> list[str]:
    """A ratio far from 1, or at odds with the others round its loops, whose inverse solves."""
    branches, flat = network.branches, _with_zero_angles(network)
    logarithm = np.log(branches.tap)

    def misfit(of_ratios: np.ndarray) -> np.ndarray:
        fitted = fit_angles(flat, of_ratios)
        return abs(fitted[branches.from_bus] - fitted[branches.to_bus] - of_ratios)

    present, near = misfit(logarithm), _near(network, troubled, 2)
    steps = 1 if len(network.buses) <= LARGE else 0
    is_far_from_1 = (abs(logarithm) >= 0.1) & _near(network, troubled, steps)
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
