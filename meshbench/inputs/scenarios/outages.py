"""Switch the user's elements off or on, and list the outages that leave a grid in one piece."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshbench.errors import InputError
from meshbench.grid.columns import ISOLATED, PQ, Branch, Bus, Gen
from meshbench.grid.elements import Elements
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables

_ENDS = [Branch.F_BUS, Branch.T_BUS]


class Switching(NamedTuple):
    table: str  # "branch" or "gen"
    row: int  # from 0
    status: float = 0


def _branch_elements(tables: CaseTables) -> np.ndarray:
    """For each row of the branch table, a number that the rows of one element share."""
    count = len(tables.branch)
    if not tables.elements or not tables.elements.inner_buses:
        return np.arange(count)
    inner, ends = np.array(sorted(tables.elements.inner_buses)), tables.branch[:, _ENDS]
    rows, sides = np.nonzero(np.isin(ends, inner))
    points = count + np.searchsorted(inner, ends[rows, sides])
    links = coo_array((np.ones(len(rows)), (rows, points)), shape=(count + len(inner),) * 2)
    return connected_components(links, directed=False)[1][:count]


def switched(tables: CaseTables, switchings: Iterable[Switching]) -> CaseTables:
    """A copy of the tables with these elements switched.

    A row stands for its whole element, such as all windings of a transformer. But of a row with
    several circuits, only one is switched off.
    """
    tables = replace(
        tables, bus=tables.bus.copy(), gen=tables.gen.copy(), branch=tables.branch.copy()
    )
    element_of = _branch_elements(tables)
    for table, row, status in switchings:
        elements = tables.elements or Elements()
        if table == "gen":
            if status <= 0 and row in elements.equivalents:
                raise InputError(
                    f"{tables.source}, {tables.row_name(table, row)}: it is the equivalent of "
                    "another grid, and no generator that can fail"
                )
            tables.gen[row, Gen.GEN_STATUS] = status
        elif status == 0 and elements.circuits.get(row, 1) > 1:
            tables = _with_one_circuit_fewer(tables, elements, row)
        else:
            rows = element_of == element_of[row]
            tables.branch[rows, Branch.BR_STATUS] = status
            if elements.inner_buses:
                _switch_inner_buses(tables, elements, rows, is_on=status > 0)
    return tables.with_voltage_limits_in_force()


def _with_one_circuit_fewer(tables: CaseTables, elements: Elements, row: int) -> CaseTables:
    """Scale a row down to the circuits that are left. The branch table is changed in place."""
    count = elements.circuits[row]
    share = (count - 1) / count
    tables.branch[row, [Branch.BR_R, Branch.BR_X]] /= share
    tables.branch[row, Branch.BR_B : Branch.RATE_C + 1] *= share
    conductances, names = tables.branch_g.copy(), dict(tables.own_names)
    conductances[row] *= share
    if (rating := ("branch", row, Branch.RATE_A.name)) in names:
        element, column, factor = names[rating]
        names[rating] = element, column, factor / share
    elements = replace(elements, circuits={**elements.circuits, row: count - 1})
    return replace(tables, branch_g=conductances, own_names=names, elements=elements)


def _switch_inner_buses(
    tables: CaseTables, elements: Elements, branches: np.ndarray, is_on: bool
) -> None:
    """Switch the buses inside an element, such as a star point, unless they have power on them."""
    inner = elements.inner_buses & set(tables.branch[branches][:, _ENDS].ravel().tolist())
    bus = tables.bus
    is_bare = np.isin(bus[:, Bus.BUS_I], list(inner - set(tables.gen[:, Gen.GEN_BUS].tolist())))
    is_bare &= ~bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    bus[is_bare, Bus.BUS_TYPE] = PQ if is_on else ISOLATED


class SingleOutages(NamedTuple):
    branches: list[Switching]  # each element by its first row
    generators: list[Switching]
    left_out: int  # those that would split the grid, or take an island's last generator
    further_rows: list[Switching]  # of the same elements, such as a second winding


def single_outages(network: Network) -> SingleOutages:
    """The outages that leave a grid in one piece.

    Dispatchable loads, DC lines and the equivalents of other grids do not fail.
    """
    generators, own = network.generators, network.own_generators
    elements = network.tables.elements or Elements()
    is_plant = ~((generators.p_min < 0) & (generators.p_max * network.base_mva <= 1e-9))
    is_plant &= ~np.isin(generators.row, list(elements.equivalents))
    can_fail = np.flatnonzero(is_plant[own])
    island = network.buses.island[generators.bus]
    is_last = np.bincount(island[is_plant], minlength=island.max() + 1)[island[can_fail]] == 1
    harmless, splitting = _branch_outages(network, elements)
    return SingleOutages(
        [Switching("branch", rows[0]) for rows in harmless],
        [Switching("gen", row) for row in generators.row[can_fail[~is_last]].tolist()],
        splitting + int(is_last.sum()),
        [Switching("branch", row) for rows in harmless for row in rows[1:]],
    )


def _branch_outages(network: Network, elements: Elements) -> tuple[list[list[int]], int]:
    """The rows of each element that the grid can do without, and the number of the others."""
    import networkx

    buses, branches = network.buses, network.branches
    is_bare = np.isin(buses.id, list(elements.inner_buses))
    is_bare &= (buses.demand_p == 0) & (buses.demand_q == 0)
    is_bare[network.generators.bus] = False
    # Each element is a node between its buses, as it may have three.
    element_of = len(buses) + _branch_elements(network.tables)[branches.row]
    graph, rows = networkx.Graph(), defaultdict(list)
    for ends in (branches.from_bus, branches.to_bus):
        graph.add_edges_from(np.column_stack([element_of, ends])[~is_bare[ends]].tolist())
    for element, row in zip(element_of.tolist(), branches.row.tolist(), strict=True):
        rows[element].append(row)
    needed = set(networkx.articulation_points(graph))
    harmless = [
        own
        for element, own in rows.items()
        if element not in needed or elements.circuits.get(own[0], 1) > 1
    ]
    return harmless, len(rows) - len(harmless)
