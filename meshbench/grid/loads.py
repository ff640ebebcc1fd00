"""A case's loads one by one, apart from the fixed generation that shares their buses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import Bus, Gen
from meshbench.grid.costs import stretched
from meshbench.grid.elements import Load
from meshbench.grid.tables import NO_POWER_LIMIT_MW, CaseTables

_ROUNDING = 1e-12  # of all demand
_MARGIN_MW = 1e-9  # a smaller limit is a 0 that pandapower has widened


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


class Loads:
    """A copy of the loads to change. A MATPOWER case has one at each bus."""

    def __init__(self, tables: CaseTables) -> None:
        self._tables, self._row_of = tables, bus_rows(tables)
        demand = tables.bus[:, Bus.PD : Bus.QD + 1]
        self._fixed = np.zeros_like(demand)
        self.bus = tables.bus[:, Bus.BUS_I].astype(int)
        self.row = np.arange(len(demand))  # of the bus table
        self.power = demand.copy()  # a column of MW, and one of Mvar
        self._is_scalable = np.ones(len(demand), dtype=bool)
        self._dispatchable_scale = 1.0
        if tables.elements is None:
            return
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
            self._dispatchable_scale *= factor
        self.power *= np.where(self._is_scalable[:, None], factor, 1)

    def places(self) -> np.ndarray:
        """Give each load a place of its own in a list whose start has one for each bus."""
        is_further = np.ones(len(self.row), dtype=bool)
        is_further[np.unique(self.row, return_index=True)[1]] = False
        return np.where(is_further, len(self._fixed) + np.cumsum(is_further) - 1, self.row)

    def in_region(self, column: int, region: float) -> np.ndarray:
        """A mask of the loads whose bus has this area or zone."""
        elements = self._tables.elements
        if elements and column in elements.regions:
            own = elements.regions[column]
            return np.array([own.get(bus) == region for bus in self.bus.tolist()], dtype=bool)
        return self._tables.bus[self.row, column] == region

    def set_total(self, chosen: np.ndarray, mw: float, keeps_power_factor: bool) -> None:
        """The loads keep their shares of it. They must not add up to 0, unless `mw` is 0."""
        factor = mw / self.power[chosen, 0].sum() if mw else 0
        self.power[chosen, : 2 if keeps_power_factor else 1] *= factor

    def set_buses(self, mw: Mapping[int, float], mvar: Mapping[int, float]) -> None:
        """Set the total load of some buses. With `mw` alone, loads keep their power factors."""
        if unknown := [bus for bus in (*mw, *mvar) if bus not in self._row_of]:
            raise InputError(f"{self._tables.source}: it has no bus {unknown[0]}")
        if bare := sorted({*mw, *mvar} - set(self.bus.tolist())):
            self._keep([*self._listed(), *(Load(int(bus), 0j) for bus in bare)])
        buses, first, group = np.unique(self.bus, return_index=True, return_inverse=True)
        for column, wanted in enumerate((mw, mvar)):
            places = np.searchsorted(buses, list(wanted))
            totals = np.fromiter(wanted.values(), float)
            before = np.bincount(group, self.power[:, column])[places]
            factors = np.ones(len(buses))
            factors[places] = np.divide(totals, before, out=np.ones(len(places)), where=before != 0)
            self.power[:, column:] *= factors[group, None]
            # The first load takes what is missing, which is everything if there was no demand.
            others = self.power[:, column].copy()
            others[first] = 0
            self.power[first[places], column] = totals - np.bincount(group, others)[places]

    def tables(self) -> CaseTables:
        """The case with these loads."""
        bus, elements = self._tables.bus.copy(), self._tables.elements
        bus[:, Bus.PD : Bus.QD + 1] = self._bus_demand() if elements else self.power
        elements = elements and replace(elements, loads=self._listed())
        tables = replace(self._tables, bus=bus, elements=elements)
        return _with_dispatchable_loads(tables, self._dispatchable_scale)

    def _bus_demand(self) -> np.ndarray:
        demand = self._fixed.copy()
        np.add.at(demand, self.row, self.power)
        return demand

    def _listed(self) -> tuple[Load, ...]:
        powers = (self.power @ [1, 1j]).tolist()
        return tuple(map(Load, self.bus.tolist(), powers, self._is_scalable.tolist()))

    def _keep(self, loads: list[Load]) -> None:
        self.bus = np.array([each.bus for each in loads], dtype=int)
        self.row = np.array([self._row_of[each.bus] for each in loads], dtype=int)
        self.power = np.array([each.power for each in loads], complex).view(float).reshape(-1, 2)
        self._is_scalable = np.array([each.is_scalable for each in loads], dtype=bool)


def _with_dispatchable_loads(tables: CaseTables, factor: float) -> CaseTables:
    """Each is a row of the gen table, whose limits say how much it wants."""
    if factor == 1:
        return tables
    gen, gencost = tables.gen.copy(), tables.gencost
    has_power_factor = (gen[:, Gen.QMIN] == 0) | (gen[:, Gen.QMAX] == 0)
    is_load = (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0) & has_power_factor
    if gencost is not None and factor > 0:
        gencost = gencost.copy()
        for row in np.flatnonzero(np.resize(is_load & (gen[:, Gen.GEN_STATUS] > 0), len(gencost))):
            gencost[row] = stretched(gencost[row], factor)  # as in MATPOWER's scale_load
    if tables.elements:
        is_load[list(tables.elements.dispatchable_loads)] = True
    for column in (Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX):
        size = abs(gen[:, column])
        gen[is_load & (size > _MARGIN_MW) & (size < NO_POWER_LIMIT_MW), column] *= factor
    return replace(tables, gen=gen, gencost=gencost)
