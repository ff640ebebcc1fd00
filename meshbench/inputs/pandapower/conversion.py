"""Make MATPOWER's tables of a checked network, and trace each row to its element.

pandapower's `to_ppc` makes all of them but `dcline`.
"""

import copy
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Bus, DcLine, Gen
from meshbench.inputs.pandapower.schema import POWER_LIMITS, SCHEMA

Element = tuple[str, int]  # its table and its index there
SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # sign as generation
REACTIVE_LIMITS = {
    DcLine.QMINF: "min_q_from_mvar", DcLine.QMAXF: "max_q_from_mvar",
    DcLine.QMINT: "min_q_to_mvar", DcLine.QMAXT: "max_q_to_mvar",
}  # fmt: skip


def prepare(net: Any) -> None:
    """Add the columns that may be missing, with the values that their absence means."""
    for name in SOURCES:
        net[name] = net[name].reindex(columns=net[name].columns.union(POWER_LIMITS, sort=False))
        net[name]["controllable"] = net[name].get("controllable", name == "gen")
        net[name] = net[name].astype({"controllable": bool})
    net.dcline = net.dcline.reindex(columns=[*SCHEMA["dcline"], "in_service"])


class Conversion:
    """The tables `bus`, `gen` and `branch` hold what is in service and has a path to a slack."""

    def __init__(self, net: Any, source: str) -> None:
        self.net, self.source = net, source
        case, self._converted = _to_ppc(net)
        self.bus, self.gen, self.branch = (case[n].real.copy() for n in ("bus", "gen", "branch"))
        self.branch_g = case.get("branch_g", np.zeros(len(self.branch))).real
        self.live_buses = net.bus.index[net.bus.in_service]
        self.bus_rows = self._rows_of(self.live_buses, self.live_buses)  # by a bus's index
        self.generator_rows = self._generator_rows(case["internal"]["gen_is"])
        self.branch_elements = self._branch_elements(case["internal"]["branch_is"])
        for part in "rxgb":
            for row in np.flatnonzero(np.abs(case.get(f"branch_{part}_asym", 0)) > 1e-12).tolist():
                name, index = self.branch_elements[row]
                cause = "it differs between its two ends, and the Π-model here is symmetric"
                raise InputError(f"{source}, {name} {index}: {cause}")

        # Buses that a switch joins take the lowest index, and auxiliary ones come last.
        numbers = np.full(len(self.bus), np.inf)
        np.minimum.at(numbers, list(self.bus_rows.values()), list(self.bus_rows))
        auxiliary = np.isinf(numbers)
        numbers[auxiliary] = net.bus.index.max() + 1 + np.arange(auxiliary.sum())
        self.bus_numbers: list[int] = numbers.astype(int).tolist()  # by row
        for table, columns in (
            (self.bus, [Bus.BUS_I]),
            (self.gen, [Gen.GEN_BUS]),
            (self.branch, [Branch.F_BUS, Branch.T_BUS]),
        ):
            table[:, columns] = numbers[table[:, columns].astype(int)]

    def inner_rows(self, name: str) -> dict[int, int]:
        """Give the row of the bus inside each trafo3w or xward, by the element's index."""
        inner_buses = self._converted._pd2ppc_lookups["aux"].get(name, [])
        return self._rows_of(self.net[name].index, inner_buses)

    def _rows_of(self, indices: Any, buses: Any) -> dict[int, int]:
        rows = self._converted._pd2ppc_lookups["bus"][np.asarray(buses, dtype=int)].tolist()
        pairs = zip(indices.tolist(), rows, strict=True)
        return {index: row for index, row in pairs if 0 <= row < len(self.bus)}

    def _generator_rows(self, kept: np.ndarray) -> dict[Element, int]:
        """Give the row of the gen table for each element that the OPF may dispatch."""
        net, position, rows = self._converted, np.cumsum(kept) - 1, {}
        for group, (first, _) in net._gen_order.items():
            name = group.removesuffix("_controllable")
            for row, index in enumerate(net[name].index[net._is_elements[group]], start=first):
                if kept[row]:
                    rows[name, int(index)] = int(position[row])
        return rows

    def _branch_elements(self, kept: np.ndarray) -> dict[int, Element]:
        """Give the element that each row of the branch table is made from."""
        net, position, rows = self._converted, np.cumsum(kept) - 1, {}
        for name, (first, last) in net._pd2ppc_lookups["branch"].items():
            # Only a switch with an impedance is a branch, and a trafo3w is three.
            table = net.switch[net._impedance_bb_switches] if name == "switch" else net[name]
            indices = table.index.tolist()
            for at in np.flatnonzero(kept[first:last]).tolist():
                rows[int(position[first + at])] = name, indices[at % len(indices)]
        return rows


def _to_ppc(net: Any) -> tuple[dict[str, Any], Any]:
    """Convert the network without what `to_ppc` gets wrong. Gives the copy that it used too."""
    from pandapower.converter.pypower import to_ppc

    view = copy.copy(net)
    # It would distort the costs, and can give a gen's voltage limit to the wrong bus.
    view.poly_cost, view.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    view.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    # It confuses index and position when it holds an external grid's voltage.
    view.ext_grid = net.ext_grid[net.ext_grid.in_service].assign(controllable=True)
    return to_ppc(view, init="flat", mode="opf", voltage_depend_loads=False), view


def dc_line_table(case: Conversion) -> np.ndarray:
    """Give the `dcline` that means the same in an OPF as pandapower's table of that name."""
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
    for row, buses, supplied in zip(table, ends.tolist(), is_supplied, strict=True):
        # A line that is cut off has no buses in the tables, so it is put at the first.
        rows = [case.bus_rows[bus] if supplied.all() else 0 for bus in buses]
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
