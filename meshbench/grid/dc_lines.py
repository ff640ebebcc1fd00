"""DC lines, as in MATPOWER: each is two generators, which one row ties together."""

from dataclasses import replace

import numpy as np

from meshbench.grid.columns import ISOLATED, PIECEWISE, POLYNOMIAL, Bus, Cost, DcLine, Gen
from meshbench.grid.costs import cost_points
from meshbench.grid.network import DcLines
from meshbench.grid.tables import CaseTables


def counted(tables: CaseTables) -> np.ndarray:
    """The rows of `dcline` that are part of the problem."""
    if not tables.dc_lines_count or not len(tables.dcline):
        return np.zeros(0, dtype=int)
    live = tables.bus[tables.bus[:, Bus.BUS_TYPE] != ISOLATED, Bus.BUS_I]
    connected = np.isin(tables.dcline[:, [DcLine.F_BUS, DcLine.T_BUS]], live).all(axis=1)
    return np.flatnonzero(connected & (tables.dcline[:, DcLine.BR_STATUS] > 0))


def sent_range(lines: np.ndarray) -> np.ndarray:
    """The least and the most PF. A negative limit is stated for PT, the end that then sends."""
    limits = lines[:, [DcLine.PMIN, DcLine.PMAX]].T
    of_pt = (limits + lines[:, DcLine.LOSS0]) / (1 - lines[:, DcLine.LOSS1])
    return np.where(limits < 0, of_pt, limits)


def with_terminals(tables: CaseTables) -> CaseTables:
    """The tables with two more generators for each line: its from end, then its to end."""
    rows = counted(tables)
    if not len(rows):
        return tables
    lines = tables.dcline[rows]
    sent = sent_range(lines)
    delivered = (1 - lines[:, DcLine.LOSS1]) * sent - lines[:, DcLine.LOSS0]
    terminals = np.zeros((2 * len(rows), tables.gen.shape[1]))
    terminals[:, [Gen.VG, Gen.MBASE, Gen.GEN_STATUS]] = 1, tables.base_mva, 1
    for end, power, columns in (
        (terminals[0::2], -sent[::-1], [DcLine.F_BUS, DcLine.QMINF, DcLine.QMAXF]),
        (terminals[1::2], delivered, [DcLine.T_BUS, DcLine.QMINT, DcLine.QMAXT]),
    ):
        end[:, [Gen.GEN_BUS, Gen.QMIN, Gen.QMAX]] = lines[:, columns]
        end[:, [Gen.PMIN, Gen.PMAX]] = power.T

    width = max(tables.costs.shape[1], tables.dclinecost.shape[1], Cost.COST + 2)
    free = np.zeros((len(terminals), width))
    free[:, [Cost.MODEL, Cost.NCOST]] = POLYNOMIAL, 2
    priced = free.copy()
    if len(tables.dclinecost):
        priced[0::2, : tables.dclinecost.shape[1]] = list(map(_mirrored, tables.dclinecost[rows]))
    own = np.pad(tables.costs, [(0, 0), (0, width - tables.costs.shape[1])])
    active, reactive = own[: len(tables.gen)], own[len(tables.gen) :]
    gencost = np.vstack([active, priced, *([reactive, free] if len(reactive) else [])])
    return replace(tables, gen=np.vstack([tables.gen, terminals]), gencost=gencost)


def _mirrored(cost: np.ndarray) -> np.ndarray:
    """A cost of PF, as one of the from end's generation, which is −PF."""
    cost, count = cost.copy(), int(cost[Cost.NCOST])
    if cost[Cost.MODEL] == PIECEWISE:
        powers, heights = cost_points(cost)
        points = np.column_stack([-powers, heights])[::-1].ravel()
        cost[Cost.NCOST], cost[Cost.COST : Cost.COST + len(points)] = len(powers), points
    else:
        cost[Cost.COST : Cost.COST + count] *= (-1.0) ** np.arange(count)[::-1]
    return cost


def dc_lines(tables: CaseTables, generators: int, warnings: list[str]) -> DcLines:
    """`generators` counts those in service, terminals included."""
    rows, table = counted(tables), tables.dcline
    status = table[:, DcLine.BR_STATUS : DcLine.BR_STATUS + 1]
    if not tables.dc_lines_count and len(table) and not (status.size and (status <= 0).all()):
        warnings.append("`dcline` is left out, as in MATPOWER, because --dc-lines is not given")
    lines = table[rows].reshape(-1, len(DcLine))
    fixed, share = lines[:, DcLine.LOSS0], lines[:, DcLine.LOSS1]
    with np.errstate(invalid="ignore"):
        gains = (fixed + np.nan_to_num(share * sent_range(lines)) < 0).any(axis=0)
    warnings += [
        f"{tables.row_name('dcline', row)}: its loss is linear in the signed flow, "
        "and so can be negative"
        for row in rows[gains][:3].tolist()
    ]
    from_end = generators - 2 * len(rows) + 2 * np.arange(len(rows))
    return DcLines(rows, from_end, from_end + 1, fixed / tables.base_mva, share)
