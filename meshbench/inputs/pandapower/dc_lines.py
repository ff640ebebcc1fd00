"""pandapower's `dcline`, as MATPOWER's tables that mean the same in an OPF."""

from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import POLYNOMIAL, DcLine
from meshbench.inputs.pandapower.costs import Curve, Element, cost_table

_REACTIVE_LIMITS = {
    DcLine.QMINF: "min_q_from_mvar", DcLine.QMAXF: "max_q_from_mvar",
    DcLine.QMINT: "min_q_to_mvar", DcLine.QMAXT: "max_q_to_mvar",
}  # fmt: skip


def dc_line_table(net: Any, buses: int, source: str) -> np.ndarray:
    """`dcline`, with positions for bus numbers."""
    lines, position = net.dcline, net._pd2ppc_lookups["bus"]
    table = np.zeros((len(lines), len(DcLine)))
    ends = position[lines[["from_bus", "to_bus"]].to_numpy(int)]
    is_supplied = (ends >= 0) & (ends < buses)
    supplied, in_service = is_supplied.all(axis=1), lines.in_service.astype(bool)
    is_live = net.bus.in_service.astype(bool)
    is_attached = is_live[lines.from_bus].to_numpy() & is_live[lines.to_bus].to_numpy()
    feeds_island = in_service & is_attached & (is_supplied.sum(axis=1) == 1) & (lines.p_mw != 0)
    if feeds_island.any():
        raise InputError(
            f"{source}, dcline {feeds_island.idxmax()}: one of its buses has no path to a slack, "
            "so pandapower would lose that island. Give it an ext_grid or a slack gen"
        )
    table[:, [DcLine.F_BUS, DcLine.T_BUS]] = ends * supplied[:, None]
    table[:, DcLine.BR_STATUS] = in_service & supplied
    table[:, [DcLine.VF, DcLine.VT]] = lines[["vm_from_pu", "vm_to_pu"]]

    def limit(column: str) -> np.ndarray:
        given = lines.reindex(columns=[column])[column].to_numpy(float)
        return np.where(np.isnan(given), np.inf if column.startswith("max") else -np.inf, given)

    for column, name in _REACTIVE_LIMITS.items():
        table[:, column] = limit(name)
    # Its law is PF = (1 + share)·PT + fixed, whichever way the power flows.
    gain, fixed = 1 + lines.loss_percent.to_numpy(float) / 100, lines.loss_mw.to_numpy(float)
    table[:, DcLine.LOSS0], table[:, DcLine.LOSS1] = fixed / gain, 1 - 1 / gain
    # The sign of p_mw picks the one direction, and max_p_mw caps both ends.
    forward, most = lines.p_mw.to_numpy(float) > 0, limit("max_p_mw")
    for column, at_both, tighter in (
        (DcLine.PMIN, np.where(forward, 0, -most), np.maximum),
        (DcLine.PMAX, np.where(forward, most, 0), np.minimum),
    ):
        sent = tighter(at_both, gain * at_both + fixed)
        table[:, column] = np.where(sent < 0, (sent - fixed) / gain, sent)
    return table


def dc_line_rows(net: Any, table: np.ndarray) -> dict[Element, int]:
    """The row of `dcline` for each line that the OPF may dispatch."""
    return {
        ("dcline", int(index)): row
        for row, index in enumerate(net.dcline.index)
        if table[row, DcLine.BR_STATUS]
    }


def dc_line_costs(
    curves: list[Curve], rows: dict[Element, int], count: int, source: str
) -> np.ndarray:
    """`dclinecost`, which is empty if no line has a cost."""
    own = [curve for curve in curves if curve.element in rows]
    for curve in own:
        if curve.power == "q":
            cause = f"a cost on the reactive power of dcline {curve.element[1]} is not modelled"
            raise InputError(f"{source}, {curve.origin}: {cause}")
    return cost_table(own, rows, count) if own else np.zeros((0, 0))


def loss_refunds(table: np.ndarray) -> np.ndarray:
    """`dclinecost` for a network without costs.

    `runopp` then counts each end of a line as a generator at 1 $/MWh. Together the two ends
    generate PT − PF, which is minus the loss.
    """
    refunds = np.tile([POLYNOMIAL, 0.0, 0, 2, 0, 0], (len(table), 1))
    refunds[:, -2:] = -table[:, [DcLine.LOSS1, DcLine.LOSS0]]
    return refunds
