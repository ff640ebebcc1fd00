"""pandapower's `dcline`, as MATPOWER's tables that mean the same in an OPF."""

from typing import Any

import numpy as np

from meshbench.casefiles.pandapower_costs import cost_table
from meshbench.errors import InputError
from meshbench.network.columns import DcLine

_REACTIVE_LIMITS = {
    DcLine.QMINF: "min_q_from_mvar", DcLine.QMAXF: "max_q_from_mvar",
    DcLine.QMINT: "min_q_to_mvar", DcLine.QMAXT: "max_q_to_mvar",
}  # fmt: skip


def dc_line_tables(
    net: Any, costs: tuple[Any, Any], buses: int, source: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`dcline`, with positions for bus numbers, and `dclinecost`."""
    lines, position = net.dcline, net._pd2ppc_lookups["bus"]
    table = np.zeros((len(lines), len(DcLine)))
    ends = position[lines[["from_bus", "to_bus"]].to_numpy(int)]
    supplied, in_service = ((ends >= 0) & (ends < buses)).all(axis=1), lines.in_service.astype(bool)
    notes += [
        f"dcline {index} is left out, as one of its buses is; an island needs a slack of its own"
        for index in lines.index[in_service & ~supplied]
    ]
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

    rows = {("dcline", int(index)): row for row, index in enumerate(lines.index)}
    own = tuple(cost[cost.et == "dcline"] for cost in costs)
    priced = cost_table(own, rows, len(lines), source, notes)
    if len(priced) > len(lines):
        raise InputError(f"{source}, dcline: a cost on its reactive power is not modelled")
    return table, priced
