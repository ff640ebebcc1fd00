"""What the models of all formats share: buses, branches, generators and their cost."""

from collections.abc import Iterable

import numpy as np

from meshbench.formats.parts.generation import add_generators
from meshbench.formats.parts.start import starting_point
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.grid.angles import QUARTER_TURN
from meshbench.grid.network import Network
from meshbench.grid.sizes import sizes_of
from meshbench.solvers.builders.blueprint import Blueprint, Group


class Skeleton(Blueprint):
    """A model of a network, without its balances and its branches' rows.

    Buses are indexed by their number, and generators and branches by their row in the case,
    counted from 1. `voltage` names the voltage variable: "v", "V" for its square, "ef" for its real
    and imaginary parts, or None for a model without voltages and reactive power.
    """

    def __init__(
        self,
        network: Network,
        voltage: str | None,
        flows: Iterable[str] = ("p", "q", "po", "qo"),
        branch_view: type[BranchView] = BranchView,
        bus_view: type[BusView] = BusView,
    ) -> None:
        super().__init__(attributes={"network": network})
        self.network, self.start, self.sizes = network, starting_point(network), sizes_of(network)
        self.buses = self._add_buses(voltage, bus_view)
        self.branches = self._add_branches(flows, branch_view)
        generators = add_generators(self, network, self.start, self.sizes, voltage is not None)
        self.buses.members = {
            "leaving": (self.branches, network.branches.from_bus),
            "arriving": (self.branches, network.branches.to_bus),
            "generators": (generators, network.generators.bus),
        }
        self.groups = {"buses": self.buses, "generators": generators, "branches": self.branches}

    @property
    def has_angle_limit(self) -> np.ndarray:
        data = self.branches.data
        return (data["theta_min"] != -QUARTER_TURN) | (data["theta_max"] != QUARTER_TURN)

    def _add_buses(self, voltage: str | None, view: type[BusView]) -> Group:
        buses, start = self.network.buses, self.start
        data = {name: getattr(buses, name) for name in ("demand_p", "demand_q", "v_min", "v_max")}
        data |= {"index": buses.id, "G": buses.shunt_g, "B": buses.shunt_b}
        group = Group(buses.id.tolist(), view, data, element="bus")
        self.add_variables("theta", group, start.theta).fixed[:] = buses.is_reference
        if voltage == "ef":
            for name, part in (("e", np.cos), ("f", np.sin)):
                self.add_variables(name, group, start.v * part(start.theta))
        elif voltage:
            power = {"v": 1, "V": 2}[voltage]
            self.add_variables(
                voltage, group, start.v**power, buses.v_min**power, buses.v_max**power
            )
        return group

    def _add_branches(self, flows: Iterable[str], view: type[BranchView]) -> Group:
        branches, shift = self.network.branches, self.start.shift
        lowest = np.maximum(branches.angle_min - shift, -QUARTER_TURN)
        highest = np.minimum(branches.angle_max - shift, QUARTER_TURN)
        data = {
            name: getattr(branches, name.lower())
            for name in ("R", "X", "G", "B", "tap", "rating", "angle_min", "angle_max")
        }
        data |= {"index": branches.row + 1, "shift": shift, "Z": np.hypot(branches.r, branches.x)}
        data |= {"theta_min": lowest, "theta_max": highest}
        data["theta_widest"] = np.maximum(abs(lowest), abs(highest))
        ends = {
            "sending": (self.buses, branches.from_bus),
            "receiving": (self.buses, branches.to_bus),
        }
        group = Group((branches.row + 1).tolist(), view, data, links=ends, element="branch")
        for name in flows:
            scale = {"po": self.sizes.po, "qo": self.sizes.qo}.get(name, self.sizes.flow)
            self.add_variables(name, group, scale=scale)
        return group
