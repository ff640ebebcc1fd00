"""Voltages as e + jf, with their limits, the references and the angle limits."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyomo.core import atan

from meshbench.formats.parts.readout import Readout, two_sided
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView, rotated, wedge
from meshbench.grid.angles import with_fitting_turns
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Expression, Relation


class RectangularBus(BusView):
    e: Expression
    f: Expression

    @cached_property
    def V(self) -> Expression:
        return self.e**2 + self.f**2


class RectangularBranch(BranchView):
    @cached_property
    def product(self) -> tuple[Expression, Expression]:
        i, k = self.sending, self.receiving
        real, imaginary = rotated((i.e * k.e + i.f * k.f, i.f * k.e - i.e * k.f), -self.shift)
        return real / self.tap, imaginary / self.tap

    @cached_property
    def theta(self) -> Expression:
        """For users' equations, as the buses' `theta` is not tied to e + jf. True within ±180°."""
        return 2 * atan(self.wi / ((self.wr**2 + self.wi**2) ** 0.5 + self.wr))


def rectangular_skeleton(
    network: Network, flows: Iterable[str], view: type[RectangularBranch] = RectangularBranch
) -> Skeleton:
    model, buses = Skeleton(network, "ef", flows, view, RectangularBus), network.buses
    model.buses.data["angle"] = buses.angle
    model.add_rows("voltage", model.buses, _voltage)
    model.add_rows("reference", model.buses, _reference, buses.is_reference)
    model.add_rows("angle_limit", model.branches, _angle_limit, model.has_angle_limit)
    return model


def _voltage(n: RectangularBus) -> Relation:
    """v_min² ≤ e² + f² ≤ v_max²"""
    return n.v_min**2, n.V, n.v_max**2


def _angle_limit(b: RectangularBranch) -> dict[int, Relation]:
    """wr + j·wi within the angle limits, where the case has any"""
    return wedge(b, b.product)


def _reference(n: RectangularBus) -> dict[int, Relation]:
    """e + jf has the case's angle, at a reference bus"""
    along, across = rotated((n.e, n.f), -n.angle)
    return {0: across == 0, 1: along >= 0}


def voltages(solved: Readout) -> np.ndarray:
    return solved.values("e") + 1j * solved.values("f")


def read(solved: Readout) -> OperatingPoint:
    voltage = voltages(solved)
    va = with_fitting_turns(solved.network, np.angle(voltage))
    return replace(solved.point(), vm=abs(voltage), va=va)


def prices(solved: Readout) -> LimitPrices:
    """Price the voltage and angle limits."""
    branches, vm = solved.network.branches, abs(voltages(solved))
    of_squares = solved.duals("voltage", solved.network.buses.id)[0]
    length = vm[branches.from_bus] * vm[branches.to_bus] / branches.tap
    of_wedge = solved.branch_duals("angle_limit", 2).sum(axis=0) * length
    return two_sided("v", 2 * vm * of_squares) | solved.angle_prices(of_wedge)
