"""What the models of all formats share: variables, views, the generators and their cost."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from meshbench.modelling.start import starting_point
from meshbench.modelling.views import (
    BranchView,
    BusView,
    Equation,
    Expression,
    Relation,
    dc_line_rows,
)
from meshbench.network.costs import CostCurve, Piecewise, Polynomial
from meshbench.network.data import Network
from meshbench.network.sizes import sizes_of

_BRANCH_DATA = {
    "R": "r", "X": "x", "G": "g", "B": "b", "tap": "tap", "rating": "rating",
    "angle_min": "angle_min", "angle_max": "angle_max",
}  # fmt: skip


class Skeleton:
    """A model under construction.

    Buses are indexed by their number, and generators and branches by their row in the case,
    counted from 1. `voltage` names the voltage variable: "v", "V" for its square, or None for a
    model without voltages and reactive power.
    """

    def __init__(
        self,
        network: Network,
        voltage: str | None,
        flows: Iterable[str] = ("p", "q", "po", "qo"),
        branch_view: type[BranchView] = BranchView,
    ) -> None:
        self.network = network
        self.start = starting_point(network)
        self.model = model = pyo.ConcreteModel()
        model.network = network
        model.lazy_constraints, model.units_of = set(), {}
        self.sizes = sizes_of(network)
        model.buses = pyo.Set(initialize=network.buses.id.tolist())
        model.generators = pyo.Set(initialize=(network.generators.row + 1).tolist())
        model.branches = pyo.Set(initialize=(network.branches.row + 1).tolist())
        self.buses = self._add_buses(voltage)
        self.branches = self._add_branches(flows, branch_view)
        self.cost = self._add_generators(reactive=voltage is not None)

    def add_variable(
        self, name: str, index: Any, start: np.ndarray, *bounds: np.ndarray, unit: Any = 1.0
    ) -> list[Expression]:
        self.model.add_component(name, pyo.Var(index))
        variables = list(self.model.component(name).values())
        for variable, value in zip(variables, start.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        self.model.units_of[name] = dict(
            zip(index, np.broadcast_to(unit, len(index)).tolist(), strict=True)
        )
        if bounds:
            pairs = np.column_stack(bounds).tolist()
            for variable, pair in zip(variables, pairs, strict=True):
                variable.bounds = pair
        return variables

    def add_rows(
        self, name: str, rows: Mapping[Any, Relation], unit: Any, lazy: bool = False
    ) -> None:
        if rows:
            self.model.units_of[name] = (
                unit if isinstance(unit, dict) else dict.fromkeys(rows, unit)
            )
            self.model.add_component(name, pyo.Constraint(list(rows), rule=rows))
            if lazy:
                self.model.lazy_constraints.add(name)

    def add_equation(
        self,
        name: str,
        equation: Equation,
        views: list[Any],
        unit: Equation | None,
        lazy: bool = False,
    ) -> None:
        """`unit` gives the size of each row. Without it, that is guessed."""
        rows = {view.index: row for view in views if (row := equation(view)) is not None}
        self.add_rows(name, rows, {view.index: unit(view) for view in views} if unit else {}, lazy)

    def minimise(self, objective: Expression) -> Any:
        self.model.objective = pyo.Objective(expr=objective)
        return self.model

    def _add_buses(self, voltage: str | None) -> list[BusView]:
        buses, index, start = self.network.buses, self.model.buses, self.start
        theta = self.add_variable("theta", index, start.theta)
        for position in np.flatnonzero(buses.is_reference):
            theta[position].fix()
        v: list[Expression] = [None] * len(buses)
        squared = v
        if voltage == "v":
            v = self.add_variable("v", index, start.v, buses.v_min, buses.v_max)
            squared = [magnitude**2 for magnitude in v]
        elif voltage == "V":
            squared = self.add_variable("V", index, start.v**2, buses.v_min**2, buses.v_max**2)
        data = (
            buses.id, buses.shunt_g, buses.shunt_b, buses.demand_p, buses.demand_q,
            buses.v_min, buses.v_max, self.sizes.balance,
        )  # fmt: skip
        return list(map(BusView, *(column.tolist() for column in data), theta, v, squared))

    def _add_branches(self, flows: Iterable[str], view: type[BranchView]) -> list[BranchView]:
        branches = self.network.branches
        columns = {name: getattr(branches, data).tolist() for name, data in _BRANCH_DATA.items()}
        columns |= {"index": (branches.row + 1).tolist(), "shift": self.start.shift.tolist()}
        flow, losses = self.sizes.flow, {"po": self.sizes.po, "qo": self.sizes.qo}
        columns |= {"unit": flow.tolist(), "power": [self.sizes.power] * len(flow)} | {
            f"{name}_unit": unit.tolist() for name, unit in losses.items()
        }
        for name in flows:
            columns[name] = self.add_variable(
                name, self.model.branches, 0 * flow, unit=losses.get(name, flow)
            )
        views = [view() for _ in range(len(branches))]
        for name, values in columns.items():
            for branch, value in zip(views, values, strict=True):
                setattr(branch, name, value)
        ends = zip(views, branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
        for branch, start, end in ends:
            branch.connect(self.buses[start], self.buses[end])
        return views

    def _add_generators(self, reactive: bool) -> Expression:
        """(1d) and (1e), and for dispatchable loads (1f) and (1g). Gives the cost, (4f)."""
        network, generators, index = self.network, self.network.generators, self.model.generators
        pg = self.add_variable(
            "pg", index, self.start.pg, generators.p_min, generators.p_max, unit=self.sizes.pg
        )
        for bus, variable in zip(generators.bus.tolist(), pg, strict=True):
            self.buses[bus].pg.append(variable)
        self.add_rows("dc_line_loss", dc_line_rows(network, self.model.pg), self.sizes.power)
        cost = self._cost("p_cost", network.p_costs, pg)
        if not reactive:
            return cost
        qg = self.add_variable(
            "qg", index, self.start.qg, generators.q_min, generators.q_max, unit=self.sizes.qg
        )
        for bus, variable in zip(generators.bus.tolist(), qg, strict=True):
            self.buses[bus].qg.append(variable)
        ratios = zip(index, generators.q_per_p.tolist(), pg, qg, strict=True)
        tied = {row: q == ratio * p for row, ratio, p, q in ratios if not np.isnan(ratio)}
        self.add_rows("power_factor", tied, self.sizes.power)
        sloped = [
            side.p_weight * pg[side.generator] + side.q_weight * qg[side.generator] <= side.bound
            for side in network.capability_limits
        ]
        self.add_rows("capability", dict(enumerate(sloped)), self.sizes.power)
        return cost + self._cost("q_cost", network.q_costs, qg)

    def _cost(self, name: str, curves: tuple[CostCurve, ...], powers: list[Any]) -> Expression:
        priced = list(zip(self.model.generators, curves, powers, strict=False))
        cost = sum(curve(power) for _, curve, power in priced if isinstance(curve, Polynomial))
        piecewise = [entry for entry in priced if isinstance(entry[1], Piecewise)]
        if not piecewise:
            return cost
        # A variable above all segments. In units of the steepest, it is of the size of a power.
        self.model.add_component(name, height := pyo.Var([row for row, _, _ in piecewise]))
        rows = {}
        for row, curve, power in piecewise:
            assert isinstance(curve, Piecewise)
            unit = max(abs(slope) for slope, _ in curve.segments) or 1 / self.sizes.power
            height[row].value = curve(power.value) / unit
            cost += unit * height[row]
            for number, (slope, intercept) in enumerate(curve.segments):
                rows[row, number] = height[row] >= slope / unit * power + intercept / unit
        self.add_rows(f"{name}_segments", rows, self.sizes.power)
        self.model.units_of[name] = dict.fromkeys(height, self.sizes.power)
        return cost
