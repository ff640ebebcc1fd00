"""Move a limit or a demand just past a grid's AC point, which an exact model must then refuse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshbench.grid.build import edited
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.network import Network
from meshbench.grid.verify import ac
from meshbench.opf.audit.grids import Sample

_STEP = 2e-3  # per unit, or of a rating
_ANGLE_STEP = 0.1  # degrees
_LEAST_FLOW = 0.1


class Breach(NamedTuple):
    limit: str
    element: str
    amount: float
    unit: str
    table: str
    cells: tuple[int, int | list[int]]
    value: float | np.ndarray

    def applied_to(self, network: Network) -> Network:
        table = getattr(network.tables, self.table).copy()
        table[self.cells] = self.value
        return edited(network, **{self.table: table})


def at_buses(sample: Sample) -> Iterator[Breach]:
    buses, base = sample.network.buses, sample.network.base_mva
    for at, row in enumerate(buses.row.tolist()):
        bus, vm, table = f"bus {buses.id[at]}", sample.point.vm[at], sample.network.tables.bus[row]
        for words, column, value in (
            ("the lower voltage limit", Bus.VMIN, vm + _STEP),
            ("the upper voltage limit", Bus.VMAX, vm - _STEP),
            ("the active balance (too little power)", Bus.PD, table[Bus.PD] + _STEP * base),
            ("the active balance (too much power)", Bus.PD, table[Bus.PD] - _STEP * base),
            ("the reactive balance (too little power)", Bus.QD, table[Bus.QD] + _STEP * base),
            ("the reactive balance (too much power)", Bus.QD, table[Bus.QD] - _STEP * base),
        ):
            yield Breach(words, bus, _STEP, "p.u.", "bus", (row, column), value)
        if buses.is_reference[at]:
            cell, angle = (row, Bus.VA), table[Bus.VA] + _ANGLE_STEP
            yield Breach("the reference angle", bus, _ANGLE_STEP, "degrees", "bus", cell, angle)


def at_generators(sample: Sample) -> Iterator[Breach]:
    network, point = sample.network, sample.point
    step = _STEP * network.base_mva
    for at, row in enumerate(network.generators.row.tolist()):
        pg, qg = point.pg[at] * network.base_mva, point.qg[at] * network.base_mva
        table = network.tables.gen[row]
        moves: list[tuple[str, int | list[int], float | np.ndarray]] = [
            ("the lower active power limit", Gen.PMIN, pg + step),
            ("the upper active power limit", Gen.PMAX, pg - step),
            ("the lower reactive power limit", Gen.QMIN, qg + step),
            ("the upper reactive power limit", Gen.QMAX, qg - step),
        ]
        if not np.isnan(network.generators.q_per_p[at]):
            moves = [("the power factor", Gen.QMIN, table[Gen.QMIN] * (1 + step / abs(qg)))]
        if table[Gen.PC1] != table[Gen.PC2]:  # the point is halfway between these
            for side, columns, beyond in (
                ("lower", [Gen.QC1MIN, Gen.QC2MIN], qg + step),
                ("upper", [Gen.QC1MAX, Gen.QC2MAX], qg - step),
            ):
                moved = table[columns] - table[columns].mean() + beyond
                moves.append((f"the {side} side of the capability curve", [*columns], moved))
        for words, column, value in moves:
            yield Breach(words, f"generator {row + 1}", _STEP, "p.u.", "gen", (row, column), value)


def at_branches(sample: Sample) -> Iterator[Breach]:
    network, point, branches = sample.network, sample.point, sample.network.branches
    powers = ac.terminal_powers(network, point.voltage)
    flow = ac.limited_flow(network, point.vm, powers, network.limit)
    kind = "mva" if network.limit == "mva" else "ampacity"
    sending = ac.limited_flow(network, point.vm, (powers[0], 0 * powers[1]), kind)
    across = np.degrees(point.va[branches.from_bus] - point.va[branches.to_bus])
    for at, row in enumerate(branches.row.tolist()):
        branch = f"branch {row + 1}"
        if np.isfinite(branches.rating[at]) and flow[at] > _LEAST_FLOW:
            words = f"the {'sending' if sending[at] == flow[at] else 'receiving'} end's rating"
            rating, cell = flow[at] * (1 - _STEP) * network.base_mva, (row, Branch.RATE_A)
            yield Breach(words, branch, _STEP * flow[at], "p.u.", "branch", cell, rating)
        lowest, highest = np.degrees([branches.angle_min[at], branches.angle_max[at]])
        for side, column, limit in (
            ("lower", Branch.ANGMIN, across[at] + _ANGLE_STEP),
            ("upper", Branch.ANGMAX, across[at] - _ANGLE_STEP),
        ):
            # Limits that enclose 0 go on doing so, as the others are a feature of their own.
            encloses = (limit < 0) == (side == "lower")
            if lowest < limit < highest < np.inf and (encloses or lowest * highest > 0):
                words, cell = f"the {side} angle limit", (row, column)
                yield Breach(words, branch, _ANGLE_STEP, "degrees", "branch", cell, limit)
