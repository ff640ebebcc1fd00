"""The same problem, in a form that MATPOWER and the tools that read its cases can solve.

Every bus, generator and branch keeps its row. What is added comes after them.
"""

import numpy as np

from meshbench.grid.angles import fit_angles, unwrapped_shifts
from meshbench.grid.build import edited
from meshbench.grid.columns import ISOLATED, PQ, Branch, Bus
from meshbench.grid.network import Network
from meshbench.grid.verify.outside import vector_group_angles

_VOLTAGE_ROOM = 0.4  # p.u., by which a middle bus's limits are wider than those of the two ends


def equivalent(network: Network) -> Network:
    return _with_middle_buses(_without_vector_groups(network))


def what_differs(network: Network) -> list[str]:
    """What the user must know of `equivalent`."""
    notes = []
    if vector_group_angles(network).any():
        notes.append(
            "the transformers' vector groups are taken out of SHIFT, which changes no flow, as "
            "MATPOWER does not converge with them"
        )
    if len(split_rows(network)):
        notes.append(
            "MATPOWER's branches have no conductance, so a rated one that has some is now two "
            "halves, with its shunt at a new bus between them"
        )
    return notes


def _without_vector_groups(network: Network) -> Network:
    """Those tools start all buses at one angle, and never recover from a shift such as 150°."""
    if not (turned := vector_group_angles(network)).any():
        return network
    branches, shifts = network.branches, unwrapped_shifts(network)
    bus, branch = network.tables.bus.copy(), network.tables.branch.copy()
    bus[network.buses.row, Bus.VA] = np.degrees(fit_angles(network, shifts) - turned).round(10)
    across = turned[branches.from_bus] - turned[branches.to_bus]
    moved = np.column_stack([shifts, branches.angle_min, branches.angle_max]) - across[:, None]
    columns = [Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]
    branch[branches.row[:, None], columns] = np.degrees(moved).round(10).clip(-360, 360)
    return edited(network, bus=bus, branch=branch)


def split_rows(network: Network) -> np.ndarray:
    """The branches whose conductance counts against a rating, whether in service or not.

    A limit on the angle across a branch cannot be shared between halves, so such a one stays whole.
    """
    tables = network.tables
    rating, lowest, highest = tables.branch[:, [Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX]].T
    is_free = ((lowest <= -360) & (highest >= 360)) | ((lowest == 0) & (highest == 0))
    return np.flatnonzero((tables.branch_g != 0) & (rating > 0) & is_free)


def _with_middle_buses(network: Network) -> Network:
    """Each such Π-section becomes the T-section that has the same flows at both terminals."""
    if not len(rows := split_rows(network)):
        return network
    tables = network.tables
    first, second = tables.branch[rows], tables.branch[rows]
    series = first[:, Branch.BR_R] + 1j * first[:, Branch.BR_X]
    at_each_end = (tables.branch_g[rows] + 1j * first[:, Branch.BR_B]) / 2
    factor = 2 + series * at_each_end
    # A rating also holds at the new bus. With the tap in this half, that current is the smaller.
    is_in_second = first[:, Branch.TAP] > 1
    referred = np.where(is_in_second, first[:, Branch.TAP] ** 2, 1)
    first[is_in_second, Branch.TAP] = second[~is_in_second, Branch.TAP] = 1
    first[is_in_second, Branch.SHIFT] = second[~is_in_second, Branch.SHIFT] = 0
    for half, impedance in ((first, referred * series / factor), (second, series / factor)):
        half[:, Branch.BR_R], half[:, Branch.BR_X] = impedance.real, impedance.imag
        half[:, Branch.BR_B] = 0

    row_of = {number: row for row, number in enumerate(tables.bus[:, Bus.BUS_I].tolist())}
    start, end = (
        tables.bus[[row_of[number] for number in first[:, side].tolist()]]
        for side in (Branch.F_BUS, Branch.T_BUS)
    )
    middle = np.where(is_in_second[:, None], start, end)
    middle[:, Bus.BUS_I] = max(row_of) + 1 + np.arange(len(rows))
    middle[:, Bus.BUS_TYPE] = np.where(np.isin(rows, network.branches.row), PQ, ISOLATED)
    shunt = at_each_end * factor / referred * tables.base_mva
    middle[:, [Bus.PD, Bus.QD]], middle[:, Bus.GS], middle[:, Bus.BS] = 0, shunt.real, shunt.imag
    middle[:, Bus.VMIN] = (np.minimum(start, end)[:, Bus.VMIN] - _VOLTAGE_ROOM).clip(0)
    middle[:, Bus.VMAX] = np.maximum(start, end)[:, Bus.VMAX] + _VOLTAGE_ROOM
    first[:, Branch.T_BUS] = second[:, Branch.F_BUS] = middle[:, Bus.BUS_I]

    branch = np.vstack([tables.branch, second])
    conductance = np.pad(tables.branch_g, (0, len(rows)))
    branch[rows], conductance[rows] = first, 0
    if (shunts := tables.branch_shunts) is not None:  # each stays at its terminal
        shunts = np.vstack([shunts, shunts[rows] * [0, 0, 1, 1]])
        shunts[rows, 2:] = 0
    bus = np.vstack([tables.bus, middle])
    return edited(network, bus=bus, branch=branch, branch_g=conductance, branch_shunts=shunts)
