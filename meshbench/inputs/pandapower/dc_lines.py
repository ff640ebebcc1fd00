"""pandapower's `dcline`, as MATPOWER's table that means the same in an OPF."""

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import DcLine
from meshbench.inputs.pandapower.conversion import Conversion

REACTIVE_LIMITS = {
    DcLine.QMINF: "min_q_from_mvar", DcLine.QMAXF: "max_q_from_mvar",
    DcLine.QMINT: "min_q_to_mvar", DcLine.QMAXT: "max_q_to_mvar",
}  # fmt: skip


def dc_line_table(case: Conversion) -> np.ndarray:
    lines = case.net.dcline
    table = np.zeros((len(lines), len(DcLine)))
    ends = lines[["from_bus", "to_bus"]].to_numpy(int)
    is_supplied = np.isin(ends, list(case.bus_rows))
    is_attached = lines.in_service & np.isin(ends, case.live_buses).all(axis=1)
    feeds_island = is_attached & (is_supplied.sum(axis=1) == 1) & (lines.p_mw != 0)
    if feeds_island.any():
        raise InputError(
            f"{case.source}, dcline {feeds_island.idxmax()}: one of its buses has no path to a "
            "slack, so pandapower would lose that island. Give it an ext_grid or a slack gen"
        )
    for row, buses, supplied in zip(table, ends.tolist(), is_supplied.all(axis=1), strict=True):
        # A line that is cut off has no buses in the tables, so it is put at the first.
        rows = [case.bus_rows[bus] if supplied else 0 for bus in buses]
        row[[DcLine.F_BUS, DcLine.T_BUS]] = [case.bus_numbers[each] for each in rows]
    table[:, DcLine.BR_STATUS] = lines.in_service & is_supplied.all(axis=1)
    table[:, [DcLine.VF, DcLine.VT]] = lines[["vm_from_pu", "vm_to_pu"]]

    def limit(column: str) -> np.ndarray:
        given = lines[column].to_numpy(float)
        return np.where(np.isnan(given), np.inf if column.startswith("max") else -np.inf, given)

    for column, name in REACTIVE_LIMITS.items():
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
