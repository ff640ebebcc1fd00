"""Convert a checked network with pandapower's `to_ppc`, and trace each row to its element."""

import copy
from typing import Any

import numpy as np

from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.inputs.pandapower.schema import POWER_LIMITS, SCHEMA

Element = tuple[str, int]  # its table and its index there
SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # sign as generation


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
        asymmetry = [case.get(f"branch_{part}_asym", np.zeros(len(self.branch))) for part in "rxgb"]
        self.asymmetric_rows = np.flatnonzero((np.abs(asymmetry) > 1e-12).any(axis=0)).tolist()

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
