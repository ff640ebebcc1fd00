"""Give case tables the meaning that they have in MATPOWER.

- A `RATE_A` of 0, or of 1e10 and more, is no rating.
- Angle limits apply to the two bus angles, without the shift. A pair of zeros, or ±360, is none.
- A load scale also multiplies dispatchable loads' limits, and stretches their cost curves.
- Every type 3 bus keeps its angle. An island without one takes the bus of its largest generator.
- A DC line takes PF and delivers PF − (LOSS0 + LOSS1·PF). It links no angles.
"""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshbench.common.settings import LOSSES, check_limit, check_load_scale, check_objective
from meshbench.errors import InputError, brief_list
from meshbench.grid.angles import with_references_aligned
from meshbench.grid.columns import ISOLATED, PIECEWISE, REFERENCE, Branch, Bus, Cost, Gen
from meshbench.grid.costs import CostCurve, Polynomial, cost_curve, cost_points
from meshbench.grid.dc_lines import counted, dc_lines, with_terminals
from meshbench.grid.loads import Loads
from meshbench.grid.network import Branches, Buses, CapabilityLimit, Generators, Network
from meshbench.grid.tables import NO_POWER_LIMIT_MW, CaseTables
from meshbench.grid.validate import validate_structure, validate_values

_NO_RATING_MVA = 1e10


def build_network(tables: CaseTables, name: str, content: bytes = b"") -> Network:
    """`content` is the file that the tables came from; it only enters the digest."""
    validate_structure(tables)
    warnings, given = list(tables.warnings), tables
    tables = with_terminals(given.with_costs_to_minimise())
    bus_on, gen_on, branch_on, island = _in_service(tables, warnings)
    validate_values(given, bus_on, gen_on[: len(given.gen)], branch_on)
    warnings += _cost_warnings(given, gen_on[: len(given.gen)])
    ids = tables.bus[bus_on, Bus.BUS_I]
    try:
        with np.errstate(over="raise", invalid="raise"):
            generators = _generators(tables, np.flatnonzero(gen_on), len(given.gen), ids, warnings)
            p_costs, q_costs = _costs(tables, generators.row)
            buses = _buses(tables, np.flatnonzero(bus_on), island, generators, warnings)
            branches = _branches(tables, np.flatnonzero(branch_on), ids)
            if tables.branch_shunts is not None:
                shunts = shunts_of_branches(tables, branches, len(buses)) / tables.base_mva
                shunt_g, shunt_b = buses.shunt_g + shunts[:, 0], buses.shunt_b + shunts[:, 1]
                buses = replace(buses, shunt_g=shunt_g, shunt_b=shunt_b)
            if tables.objective == LOSSES:
                demand_mw = float(buses.demand_p.sum()) * tables.base_mva
                p_costs = (Polynomial((-demand_mw, tables.base_mva)), *p_costs[1:])
            return Network(
                name=name,
                base_mva=tables.base_mva,
                buses=with_references_aligned(buses, branches),
                branches=branches,
                generators=generators,
                dc_lines=dc_lines(given, len(generators), warnings),
                capability_limits=_capability_limits(tables.gen[gen_on] / tables.base_mva),
                p_costs=p_costs,
                q_costs=q_costs,
                tables=given,
                digest=_digest(tables, content),
                warnings=tuple(warnings),
            )
    except FloatingPointError:
        raise InputError(f"{tables.source}: a value overflows in per unit of baseMVA") from None


def edited(network: Network, **tables: Any) -> Network:
    """The same case with some of its tables replaced."""
    return build_network(replace(network.tables, **tables), network.name)


def scale_load(network: Network, factor: float) -> Network:
    """The same network with its loads multiplied, as a case of its own."""
    check_load_scale(factor)
    if factor == 1:
        return network
    loads = Loads(network.tables)
    loads.scale(factor)
    return build_network(loads.tables(), f"{network.name}@{factor:.12g}", network.digest.encode())


def count_dc_lines(network: Network) -> Network:
    """The same case with its DC lines switched on."""
    if network.tables.dc_lines_count or not len(network.tables.dcline):
        return network
    tables = replace(network.tables, dc_lines_count=True)
    return build_network(tables, network.name, network.digest.encode())


def with_objective(network: Network, objective: str | None) -> Network:
    """The same case with its cost or its losses to minimise. None leaves it as it is."""
    if objective is None or objective == network.tables.objective:
        return network
    check_objective(objective)
    tables = replace(network.tables, objective=objective)
    return build_network(tables, network.name, network.digest.encode())


def with_limit(network: Network, limit: str | None, as_published: bool = False) -> Network:
    """The same case with another meaning of its ratings. All commands choose theirs here.

    Without a `limit` the case keeps its own, unless the paper's conventions are asked for.
    """
    if limit is None:
        limit = "ampacity" if as_published else network.limit
    check_limit(limit)
    if limit == network.limit:
        return network
    return replace(network, tables=replace(network.tables, limit=limit))


def shunts_of_branches(tables: CaseTables, branches: Branches, buses: int) -> np.ndarray:
    """Give the GS and BS that the branches in service add to each bus."""
    total = np.zeros((buses, 2))
    if tables.branch_shunts is not None:
        np.add.at(total, branches.from_bus, tables.branch_shunts[branches.row, :2])
        np.add.at(total, branches.to_bus, tables.branch_shunts[branches.row, 2:])
    return total


def _positions(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(ids)
    return order[np.searchsorted(ids, wanted, sorter=order)]


def _in_service(tables: CaseTables, warnings: list[str]) -> tuple[np.ndarray, ...]:
    """Give masks of the buses, generators and branches in service, and each such bus's island."""
    ids = tables.bus[:, Bus.BUS_I]
    gen_bus = _positions(ids, tables.gen[:, Gen.GEN_BUS])
    start, end = (_positions(ids, tables.branch[:, side]) for side in (Branch.F_BUS, Branch.T_BUS))
    bus_on = tables.bus[:, Bus.BUS_TYPE] != ISOLATED
    gen_on = (tables.gen[:, Gen.GEN_STATUS] > 0) & bus_on[gen_bus]
    branch_on = (tables.branch[:, Branch.BR_STATUS] != 0) & bus_on[start] & bus_on[end]
    if not gen_on.any():
        raise InputError(f"{tables.source}: the gen table has no generator in service")

    links = coo_array(
        (np.ones(branch_on.sum()), (start[branch_on], end[branch_on])), shape=(len(ids),) * 2
    )
    island = connected_components(links, directed=False)[1]
    unsupplied = bus_on & ~np.isin(island, island[gen_bus[gen_on]])
    loaded = np.isin(island, island[(tables.bus[:, [Bus.PD, Bus.QD]] != 0).any(axis=1)])
    for buses, consequence in (
        (unsupplied & loaded, "its demand cannot be met"),
        (unsupplied & ~loaded, "has no demand either, so it needs no reference and is left out"),
    ):
        if buses.any():
            numbers = brief_list(ids[buses].astype(int).tolist())
            warnings.append(f"an island (bus {numbers}) has no generator, and {consequence}")
    bus_on &= loaded | ~unsupplied
    branch_on &= bus_on[start]
    return bus_on, gen_on, branch_on, np.unique(island[bus_on], return_inverse=True)[1]


def _buses(
    tables: CaseTables,
    rows: np.ndarray,
    island: np.ndarray,
    generators: Generators,
    warnings: list[str],
) -> Buses:
    bus, base = tables.bus[rows], tables.base_mva
    ids = bus[:, Bus.BUS_I].astype(np.int64)
    is_reference = bus[:, Bus.BUS_TYPE] == REFERENCE
    if tables.elements:
        # Two fixed angles bind the flow between them, which a source that is off cannot do.
        is_held = np.isin(np.arange(len(bus)), generators.bus)
        is_reference &= is_held | ~np.isin(island, island[is_reference & is_held])
    capacity = np.full(len(bus), -np.inf)
    np.maximum.at(capacity, generators.bus, generators.p_max)
    for orphan in np.setdiff1d(island, island[is_reference]):
        members = np.flatnonzero(island == orphan)
        chosen = members[np.argmax(capacity[members])]
        is_reference[chosen] = True
        warnings.append(f"an island has no reference bus, so bus {ids[chosen]} becomes one")
    return Buses(
        row=rows,
        id=ids,
        demand_p=bus[:, Bus.PD] / base,
        demand_q=bus[:, Bus.QD] / base,
        shunt_g=bus[:, Bus.GS] / base,
        shunt_b=bus[:, Bus.BS] / base,
        v_min=np.maximum(bus[:, Bus.VMIN], 0),
        v_max=bus[:, Bus.VMAX],
        is_reference=is_reference,
        angle=np.radians(bus[:, Bus.VA]),
        island=island,
    )


def _branches(tables: CaseTables, rows: np.ndarray, ids: np.ndarray) -> Branches:
    branch = tables.branch[rows]
    rating, lowest, highest = branch[:, [Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX]].T
    unlimited = (lowest == 0) & (highest == 0)  # a single zero is a real bound
    return Branches(
        row=rows,
        from_bus=_positions(ids, branch[:, Branch.F_BUS]),
        to_bus=_positions(ids, branch[:, Branch.T_BUS]),
        r=branch[:, Branch.BR_R],
        x=branch[:, Branch.BR_X],
        g=tables.branch_g[rows] / 2,
        b=branch[:, Branch.BR_B] / 2,
        tap=branch[:, Branch.TAP],
        shift=np.radians(branch[:, Branch.SHIFT]),
        rating=np.where((rating > 0) & (rating < _NO_RATING_MVA), rating / tables.base_mva, np.inf),
        angle_min=np.where(unlimited | (lowest <= -360), -np.inf, np.radians(lowest)),
        angle_max=np.where(unlimited | (highest >= 360), np.inf, np.radians(highest)),
    )


def _generators(
    tables: CaseTables, rows: np.ndarray, own_count: int, ids: np.ndarray, warnings: list[str]
) -> Generators:
    gen = tables.gen[rows]
    lower, upper = gen[:, [Gen.PMIN, Gen.QMIN]].T, gen[:, [Gen.PMAX, Gen.QMAX]].T
    p_min, q_min = np.where(lower <= -NO_POWER_LIMIT_MW, -np.inf, lower) / tables.base_mva
    p_max, q_max = np.where(upper >= NO_POWER_LIMIT_MW, np.inf, upper) / tables.base_mva
    is_load = (p_min < 0) & (p_max == 0) & (rows < own_count)
    two_sided = is_load & (q_min != 0) & (q_max != 0)
    if two_sided.any():
        # MATPOWER stops here, but published benchmarks hold such rows and mean them so.
        warnings.append(
            f"gen row {brief_list((rows[two_sided] + 1).tolist())}: a dispatchable load with two "
            "non-zero reactive limits has no power factor, so its P and Q vary independently"
        )
    tied = is_load & ((q_min == 0) != (q_max == 0))
    q_per_p = np.full(len(gen), np.nan)
    q_per_p[tied] = (lower[1, tied] + upper[1, tied]) / lower[0, tied]
    bus = _positions(ids, gen[:, Gen.GEN_BUS])
    return Generators(rows, bus, p_min, p_max, q_min, q_max, q_per_p)


def _capability_limits(gen: np.ndarray) -> tuple[CapabilityLimit, ...]:
    limits = []
    for index in np.flatnonzero(gen[:, Gen.PC1] != gen[:, Gen.PC2]).tolist():
        p1, p2, q1_min, q1_max, q2_min, q2_max = gen[index, Gen.PC1 : Gen.QC2MAX + 1].tolist()
        for side, q1, q2 in ((1, q1_max, q2_max), (-1, q1_min, q2_min)):
            length = float(np.hypot(q1 - q2, p2 - p1))
            p_weight, q_weight = side * (q1 - q2) / length, side * (p2 - p1) / length
            limits.append(CapabilityLimit(index, p_weight, q_weight, p_weight * p1 + q_weight * q1))
    return tuple(limits)


def _costs(
    tables: CaseTables, rows: np.ndarray
) -> tuple[tuple[CostCurve, ...], tuple[CostCurve, ...]]:
    gencost, base = tables.costs, tables.base_mva
    q_rows = rows + len(tables.gen) if len(gencost) > len(tables.gen) else rows[:0]
    return (
        tuple(cost_curve(gencost[row], base) for row in rows),
        tuple(cost_curve(gencost[row], base) for row in q_rows),
    )


def _cost_warnings(tables: CaseTables, gen_on: np.ndarray) -> list[str]:
    if tables.objective == LOSSES:
        return []
    if tables.gencost is None:
        return ["the case has no costs, so all generation is priced at an assumed 1 $/MWh"]
    rows = np.flatnonzero(np.resize(gen_on, len(tables.gencost))).tolist()
    warnings = _surplus_warnings(tables.gencost, rows)
    bent = [row for row in rows if _is_bent(tables.gencost[row])]
    if not bent:
        return warnings
    places = f"gencost row {brief_list([row + 1 for row in bent])}"
    if tables.own_row_names:
        places = brief_list([tables.row_name("gencost", row) for row in bent])
    program = "runopp" if tables.own_names else "MATPOWER"
    return [
        *warnings,
        f"{places}: the piecewise linear cost is not convex, "
        f"so as in {program} the largest of its segments counts",
    ]


def _surplus_warnings(gencost: np.ndarray, rows: list[int]) -> list[str]:
    """Zeros may fill a row up to the length of a longer one. Anything more hints at a mistake."""
    per_term = np.where(gencost[:, Cost.MODEL] == PIECEWISE, 2, 1)
    is_surplus = np.arange(gencost.shape[1]) >= (
        Cost.COST + per_term * gencost[:, Cost.NCOST]
    ).reshape(-1, 1)
    is_odd = is_surplus[:, -1].all() | (is_surplus & (abs(gencost) > 0)).any(axis=1)
    if not (odd := [row + 1 for row in rows if is_odd[row]]):
        return []
    return [
        f"gencost row {brief_list(odd)} is longer than NCOST asks for, and as in MATPOWER the rest "
        "is ignored. Check NCOST, and that no number has a decimal comma: 0,01 is two numbers"
    ]


def _is_bent(row: np.ndarray) -> bool:
    """Whether a piecewise cost misses its own points by more than their rounding explains."""
    if row[Cost.MODEL] != PIECEWISE:
        return False
    curve, (powers, costs) = cost_curve(row, 1.0), cost_points(row)
    return not np.allclose([curve(power) for power in powers], costs, rtol=1e-5, atol=1e-6)


def _digest(tables: CaseTables, content: bytes) -> str:
    digest = hashlib.sha256(content + repr(tables.base_mva).encode())
    for table in (tables.bus, tables.gen, tables.branch, tables.branch_g, tables.gencost):
        digest.update(b"" if table is None else table.tobytes())
    if tables.objective == LOSSES:
        digest.update(LOSSES.encode())
    if tables.branch_shunts is not None:
        digest.update(tables.branch_shunts.tobytes())
    if tables.elements:
        digest.update(repr(tables.elements).encode())
    digest.update(tables.dcline[counted(tables)].tobytes())
    return f"sha256:{digest.hexdigest()[:20]}"
