"""Grids so small that their answers can be worked out by hand. The base is 100 MVA."""

import numpy as np
from support import PLAIN, edited, load

from meshbench.grid.columns import PQ, REFERENCE, Branch, Bus, Gen


def _row(columns, cells):
    row = np.zeros(len(columns))
    row[[columns[name] for name in cells]] = list(cells.values())
    return row


def bus(number, **cells):
    usual = {"BUS_AREA": 1, "ZONE": 1, "VM": 1, "BASE_KV": 220, "VMIN": 0.9, "VMAX": 1.1}
    kind = REFERENCE if number == 1 else PQ
    return _row(Bus, usual | {"BUS_I": number, "BUS_TYPE": kind} | cells)[: Bus.VMIN + 1]


def gen(at, **cells):
    usual = {"PMAX": 200, "QMIN": -200, "QMAX": 200, "VG": 1, "MBASE": 100, "GEN_STATUS": 1}
    return _row(Gen, usual | {"GEN_BUS": at} | cells)[: Gen.APF + 1]


def line(start, end, **cells):
    """Without losses, unless it is given a resistance."""
    usual = {"BR_X": 0.1, "TAP": 1, "BR_STATUS": 1, "ANGMIN": -360, "ANGMAX": 360}
    return _row(Branch, usual | {"F_BUS": start, "T_BUS": end} | cells)[: Branch.ANGMAX + 1]


def grid(buses, gens, lines, prices=None, **tables):
    """`prices` are in $/MWh, and are 10 unless they are given."""
    costs = [[2, 0, 0, 2, price, 0] for price in prices or [10] * len(gens)]
    made = {"bus": buses, "gen": gens, "branch": lines, "gencost": costs}
    made["branch_g"] = [0] * len(lines)
    arrays = {name: np.array(rows, float) for name, rows in made.items()}
    return edited(load(PLAIN), **arrays | tables)
