"""A case's loads one by one, apart from the fixed generation that shares their buses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import Bus, Gen
from meshbench.grid.costs import stretched
from meshbench.grid.elements import Load, Role
from meshbench.grid.tables import NO_POWER_LIMIT_MW, CaseTables

_ROUNDING = 1e-12  # of all demand
_MARGIN_MW = 1e-9  # a smaller limit is a 0 that pandapower has widened
_REACTIVE = Gen.QG, Gen.QMIN, Gen.QMAX


def bus_rows(tables: CaseTables) -> dict[int, int]:
    """The row of the bus table for every number that the user may give a bus by."""
    rows = {int(number): row for row, number in enumerate(tables.bus[:, Bus.BUS_I].tolist())}
    joined_to = tables.elements.joined_to if tables.elements else {}
    return {bus: rows[other] for bus, other in joined_to.items() if other in rows} | rows


def bus_regions(tables: CaseTables, column: int) -> dict[int, float]:
    """The area or the zone of every bus to which the user has given one."""
    rows = bus_rows(tables)
    if tables.elements and column in tables.elements.regions:
        return {bus: own for bus, own in tables.elements.regions[column].items() if bus in rows}
    return {bus: float(tables.bus[row, column]) for bus, row in rows.items()}


class Group(NamedTuple):
    """Some of a case's loads, as masks."""

    fixed: np.ndarray  # of `Loads.power`
    sheddable: np.ndarray  # of the gen table


class Loads:
    """A copy of the loads to change. A MATPOWER case has one at each bus.

    A load that can be shed is a row of the gen table, whose limits say how much it wants.
    """

    def __init__(self, tables: CaseTables) -> None:
        self.original, self._row_of = tables, bus_rows(tables)
        demand = tables.bus[:, Bus.PD : Bus.QD + 1]
        self._fixed = np.zeros_like(demand)
        self.bus = tables.bus[:, Bus.BUS_I].astype(int)
        self.row = np.arange(len(demand))  # of the bus table
        self.power = demand.copy()  # a column of MW, and one of Mvar
        self._is_scalable = np.ones(len(demand), dtype=bool)
        self._names = [""] * len(demand)
        self.gen = gen = tables.gen.copy()
        self.available_rows = set(tables.available_rows)
        self._gencost = None if tables.gencost is None else tables.gencost.copy()
        has_power_factor = (gen[:, Gen.QMIN] == 0) | (gen[:, Gen.QMAX] == 0)
        self._is_matpowers = (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0) & has_power_factor
        self._is_sheddable = self._is_matpowers.copy()
        self._gen_bus = gen[:, Gen.GEN_BUS].astype(int)
        if tables.elements is None:
            return
        self._units = dict(tables.elements.units)
        for unit in self._units.values():  # the table has only the lowest of some joined buses
            if unit.role == Role.SHEDDABLE and unit.row is not None and tables.own_row_names:
                self._gen_bus[unit.row] = unit.bus
        self._is_sheddable[list(tables.elements.dispatchable_loads)] = True
        for bus, power in tables.elements.fixed_demand.items():
            if bus in self._row_of:
                self._fixed[self._row_of[bus]] += power.real, power.imag
        loads = [each for each in tables.elements.loads if each.bus in self._row_of]
        self._keep(loads)
        # What the user has since added to a bus's demand, as a .m file may, is one more load.
        added = (demand - self._bus_demand()) @ [1, 1j]
        rows = np.flatnonzero(abs(added) > _ROUNDING * np.nansum(abs(self.power) + 1))
        self._keep(loads + [Load(int(tables.bus[row, Bus.BUS_I]), added[row]) for row in rows])

    def scale(self, factor: float | np.ndarray) -> None:
        """`factor` has a pair for each fixed load, or is one number for dispatchable ones too."""
        if not isinstance(factor, np.ndarray):
            self._scale_sheddable(self._is_sheddable, factor)
        self.power *= np.where(self._is_scalable[:, None], factor, 1)

    def places(self) -> np.ndarray:
        """Give each load a place of its own in a list whose start has one for each bus."""
        is_further = np.ones(len(self.row), dtype=bool)
        is_further[np.unique(self.row, return_index=True)[1]] = False
        return np.where(is_further, len(self._fixed) + np.cumsum(is_further) - 1, self.row)

    def in_region(self, column: int, region: float) -> Group:
        """The loads whose bus has this area or zone."""
        regions = bus_regions(self.original, column)
        return self.at_buses([bus for bus, own in regions.items() if own == region])

    def at_buses(self, numbers: list[int]) -> Group:
        is_on = self._is_sheddable & (self.gen[:, Gen.GEN_STATUS] > 0)
        is_there = np.isin(self._gen_bus, numbers)
        return Group(np.isin(self.bus, numbers), is_on & is_there)

    def totals(self, group: Group) -> tuple[float, float]:
        """The MW of a group's fixed loads, and the most that its others want."""
        wanted = -self.gen[group.sheddable, Gen.PMIN]
        return self.power[group.fixed, 0].sum(), wanted[wanted < NO_POWER_LIMIT_MW].sum()

    def scale_group(
        self, group: Group, factor: float, reactive: bool = True, costs: bool = True
    ) -> None:
        self.power[group.fixed, : 1 + reactive] *= factor
        self._scale_sheddable(group.sheddable, factor, reactive, costs)

    def _scale_sheddable(
        self, chosen: np.ndarray, factor: float, reactive: bool = True, costs: bool = True
    ) -> None:
        """As MATPOWER's `scale_load` does. Costs then stand for so many such loads together."""
        if factor == 1 or not chosen.any():
            return
        gen, gencost, factor = self.gen, self._gencost, max(factor, 0)
        if costs and gencost is not None and factor > 0:
            is_priced = chosen & self._is_matpowers & (gen[:, Gen.GEN_STATUS] > 0)
            for row in np.flatnonzero(np.resize(is_priced, len(gencost) if reactive else len(gen))):
                gencost[row] = stretched(gencost[row], factor)
        for column in (Gen.PG, Gen.PMIN, Gen.PMAX, *(_REACTIVE if reactive else ())):
            size = abs(gen[:, column])
            gen[chosen & (size > _MARGIN_MW) & (size < NO_POWER_LIMIT_MW), column] *= factor

    def set_unit(self, name: str, mw: float | None, mvar: float | None) -> None:
        """Set what a load or a fixed unit takes. With `mw` alone, it keeps its power factor."""
        unit = self._units[name]
        place = self._place_of[name] if unit.role == Role.LOAD else None
        old = unit.power if place is None else complex(*self.power[place])
        mw = old.real if mw is None else mw
        if mvar is None:
            mvar = old.imag * mw / old.real if old.real else old.imag
        if place is not None:
            self.power[place] = mw, mvar
            return
        self._units[name] = unit._replace(power=complex(mw, mvar))
        fixed = self._fixed[self._row_of[unit.bus]]
        fixed[:] = (fixed - (old.real, old.imag)).round(12)  # so that nothing is left of it
        fixed += mw, mvar

    def set_buses(self, mw: Mapping[int, float], mvar: Mapping[int, float]) -> None:
        """Set the total load of some buses. With `mw` alone, loads keep their power factors."""
        if unknown := [bus for bus in (*mw, *mvar) if bus not in self._row_of]:
            raise InputError(f"{self.original.source}: it has no bus {unknown[0]}")
        mw = dict(mw)
        for bus in mw.keys() & set(self._gen_bus[self._is_sheddable].tolist()):
            fixed, wanted = self.totals(group := self.at_buses([bus]))
            if wanted and fixed + wanted > 0 <= mw[bus]:
                factor = mw[bus] / (fixed + wanted)
                self._scale_sheddable(group.sheddable, factor)
                mw[bus] = factor * fixed
        if bare := sorted({*mw, *mvar} - set(self.bus.tolist())):
            self._keep([*self._listed(), *(Load(int(bus), 0j) for bus in bare)])
        buses, first, at_bus = np.unique(self.bus, return_index=True, return_inverse=True)
        for column, given in enumerate((mw, mvar)):
            places = np.searchsorted(buses, list(given))
            totals = np.fromiter(given.values(), float)
            before = np.bincount(at_bus, self.power[:, column])[places]
            factors = np.ones(len(buses))
            factors[places] = np.divide(totals, before, out=np.ones(len(places)), where=before != 0)
            self.power[:, column:] *= factors[at_bus, None]
            # The first load takes what is missing, which is everything if there was no demand.
            others = self.power[:, column].copy()
            others[first] = 0
            self.power[first[places], column] = totals - np.bincount(at_bus, others)[places]

    def tables(self) -> CaseTables:
        """The case with these loads."""
        bus, elements = self.original.bus.copy(), self.original.elements
        bus[:, Bus.PD : Bus.QD + 1] = self._bus_demand() if elements else self.power
        if elements:
            fixed = dict(elements.fixed_demand)
            for name, unit in self._units.items():
                if change := unit.power - elements.units[name].power:
                    fixed[unit.bus] += change
            elements = replace(
                elements, loads=self._listed(), fixed_demand=fixed, units=self._units
            )
        rows = tuple(sorted(self.available_rows))
        tables = replace(self.original, bus=bus, gen=self.gen, gencost=self._gencost)
        return replace(tables, elements=elements, available_rows=rows)

    def _bus_demand(self) -> np.ndarray:
        demand = self._fixed.copy()
        np.add.at(demand, self.row, self.power)
        return demand

    def _listed(self) -> tuple[Load, ...]:
        powers = (self.power @ [1, 1j]).tolist()
        return tuple(map(Load, self.bus.tolist(), powers, self._is_scalable.tolist(), self._names))

    def _keep(self, loads: list[Load]) -> None:
        self.bus = np.array([each.bus for each in loads], dtype=int)
        self.row = np.array([self._row_of[each.bus] for each in loads], dtype=int)
        self.power = np.array([each.power for each in loads], complex).view(float).reshape(-1, 2)
        self._is_scalable = np.array([each.is_scalable for each in loads], dtype=bool)
        self._names = [each.name for each in loads]
        self._place_of = {name: place for place, name in enumerate(self._names)}
