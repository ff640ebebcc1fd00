"""Refuse case tables that have no meaning, naming the row and the cause."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.columns import ISOLATED, PIECEWISE, POLYNOMIAL, Branch, Bus, Cost, DcLine, Gen
from meshbench.grid.costs import cost_points
from meshbench.grid.dc_lines import sent_range
from meshbench.grid.tables import CaseTables

_LARGEST_BUS_NUMBER = 2**53  # beyond it, neighbouring numbers are the same float


class _Rows:
    """The rows of one table that a rule applies to."""

    def __init__(self, tables: CaseTables, name: str, chosen: np.ndarray | bool = True) -> None:
        self.tables, self.name = tables, name
        self.table: np.ndarray = getattr(tables, name)
        self.chosen = chosen

    def __getitem__(self, column: int) -> np.ndarray:
        return self.table[:, column]

    def where(self, chosen: np.ndarray) -> "_Rows":
        return _Rows(self.tables, self.name, self.chosen & chosen)

    def refuse(self, faulty: np.ndarray, cause: str, *columns: int) -> None:
        """Raise for the first faulty row, with its values of `columns` filled into `cause`."""
        rows = np.flatnonzero(faulty & self.chosen)
        if len(rows):
            values = (f"{self.table[rows[0], column]:.15g}" for column in columns)
            place = self.tables.row_name(self.name, int(rows[0]))
            raise InputError(f"{self.tables.source}, {place}: {cause.format(*values)}")

    def require_finite(self, columns: Iterable[IntEnum]) -> None:
        for column in columns:
            self.refuse(~np.isfinite(self[column]), f"{column.name} is {{}}", column)

    def require_ordered(self, low: IntEnum, high: IntEnum) -> None:
        for column, impossible in ((low, np.inf), (high, -np.inf)):
            faulty = np.isnan(self[column]) | (self[column] == impossible)
            self.refuse(faulty, f"{column.name} is {{}}", column)
        lower, upper = (self.tables.own_columns.get(each.name, each.name) for each in (low, high))
        cause = f"{lower} ({{}}) is above {upper} ({{}})"
        self.refuse(self[low] > self[high], cause, low, high)


def validate_structure(tables: CaseTables) -> None:
    """Check what decides which rows are in service, and that each generator has a cost row."""
    if not len(tables.bus):
        raise InputError(f"{tables.source}: the bus table is empty")
    bus, gen, branch = (_Rows(tables, name) for name in ("bus", "gen", "branch"))
    ids = bus[Bus.BUS_I]
    whole = (ids >= 0) & (ids < _LARGEST_BUS_NUMBER) & (ids == np.floor(ids))
    bus.refuse(~whole, "{} is not a valid bus number", Bus.BUS_I)
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    bus.refuse(repeated, "duplicate bus number: bus {} is listed twice", Bus.BUS_I)
    known_type = np.isin(bus[Bus.BUS_TYPE], range(1, ISOLATED + 1))
    bus.refuse(~known_type, "bus type {} is not 1, 2, 3 or 4", Bus.BUS_TYPE)
    for rows, column in ((gen, Gen.GEN_BUS), (branch, Branch.F_BUS), (branch, Branch.T_BUS)):
        rows.refuse(~np.isin(rows[column], ids), "bus {} does not exist in the bus table", column)
    gen.require_finite([Gen.GEN_STATUS])
    known_status = np.isin(branch[Branch.BR_STATUS], (0, 1))
    branch.refuse(~known_status, "status {} is not 0 or 1", Branch.BR_STATUS)
    if tables.dc_lines_count and len(tables.dcline):
        _validate_dc_lines(tables)
    count = len(tables.gen)
    if tables.gencost is not None and len(tables.gencost) not in (count, 2 * count):
        raise InputError(
            f"{tables.source}: gencost has {len(tables.gencost)} rows, but {count} generators need "
            f"{count}, or {2 * count} with reactive costs"
        )


def validate_values(
    tables: CaseTables, bus_on: np.ndarray, gen_on: np.ndarray, branch_on: np.ndarray
) -> None:
    """Check the rows that are in service. The others may hold anything."""
    bus = _Rows(tables, "bus", bus_on)
    bus.require_finite([Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VA])
    bus.require_ordered(Bus.VMIN, Bus.VMAX)
    bus.refuse(bus[Bus.VMAX] <= 0, "VMAX is {}, but must be positive", Bus.VMAX)
    _validate_generators(_Rows(tables, "gen", gen_on))
    branch = _Rows(tables, "branch", branch_on)
    branch.refuse(~np.isfinite(tables.branch_g), "its shunt conductance is not a number")
    _validate_branches(branch)
    if tables.gencost is not None:
        _validate_costs(_Rows(tables, "gencost", np.resize(gen_on, len(tables.gencost))))


def _validate_generators(gen: _Rows) -> None:
    gen.require_ordered(Gen.PMIN, Gen.PMAX)
    gen.require_ordered(Gen.QMIN, Gen.QMAX)
    gen.require_finite([Gen.PC1, Gen.PC2])
    curved = gen.where(gen[Gen.PC1] != gen[Gen.PC2])
    curved.require_finite([Gen.QC1MIN, Gen.QC1MAX, Gen.QC2MIN, Gen.QC2MAX])
    curved.require_ordered(Gen.PC1, Gen.PC2)
    empty = (gen[Gen.QC1MAX] <= gen[Gen.QC1MIN]) & (gen[Gen.QC2MAX] <= gen[Gen.QC2MIN])
    empty &= gen[Gen.QMIN] < gen[Gen.QMAX]
    curved.refuse(empty, "the capability curve leaves no room for reactive power")
    one_sided = (gen[Gen.QMIN] == 0) != (gen[Gen.QMAX] == 0)
    loads = gen.where((gen[Gen.PMIN] < 0) & (gen[Gen.PMAX] == 0) & one_sided)
    loads.require_finite([Gen.PMIN, Gen.QMIN, Gen.QMAX])


def _validate_branches(branch: _Rows) -> None:
    branch.require_finite([Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT])
    branch.refuse(
        (branch[Branch.BR_R] == 0) & (branch[Branch.BR_X] == 0),
        "the branch from bus {} to bus {} has zero impedance (R and X are both 0)",
        Branch.F_BUS,
        Branch.T_BUS,
    )
    branch.refuse(branch[Branch.TAP] < 0, "the tap ratio {} is negative", Branch.TAP)
    branch.refuse(~(branch[Branch.RATE_A] >= 0), "RATE_A is {}; 0 means no rating", Branch.RATE_A)
    branch.require_ordered(Branch.ANGMIN, Branch.ANGMAX)


def _validate_dc_lines(tables: CaseTables) -> None:
    line, (count, width) = _Rows(tables, "dcline"), tables.dcline.shape
    line.refuse(np.array([width < len(DcLine)]), f"{width} columns, but {len(DcLine)} are needed")
    for column in (DcLine.F_BUS, DcLine.T_BUS):
        unknown = ~np.isin(line[column], tables.bus[:, Bus.BUS_I])
        line.refuse(unknown, "bus {} does not exist in the bus table", column)
    line.require_finite([DcLine.BR_STATUS])
    line = line.where(line[DcLine.BR_STATUS] > 0)
    line.require_finite([DcLine.LOSS0, DcLine.LOSS1])
    line.refuse(line[DcLine.LOSS1] >= 1, "LOSS1 is {}, but must be below 1", DcLine.LOSS1)
    for lowest in (DcLine.PMIN, DcLine.QMINF, DcLine.QMINT):
        line.require_ordered(lowest, DcLine(lowest + 1))
    with np.errstate(all="ignore"):
        least, most = sent_range(tables.dcline)
    line.refuse(least > most, "with its losses, no flow lies between PMIN and PMAX")
    if len(tables.dclinecost):
        if len(tables.dclinecost) != count or tables.dclinecost.shape[1] <= Cost.NCOST:
            raise InputError(
                f"{tables.source}: dclinecost needs a whole row for each of the {count} DC lines"
            )
        _validate_costs(_Rows(tables, "dclinecost", line.chosen))


def _validate_costs(cost: _Rows) -> None:
    gencost = cost.table
    model, terms = cost[Cost.MODEL], cost[Cost.NCOST]
    known = np.isin(model, (PIECEWISE, POLYNOMIAL))
    cost.refuse(~known, "cost model {} is not 1 (piecewise) or 2 (polynomial)", Cost.MODEL)
    cost.refuse(~(terms >= 0) | (terms != np.floor(terms)), "NCOST is {}", Cost.NCOST)
    values = gencost[:, Cost.COST :]
    per_term = np.where(model == PIECEWISE, 2, 1)
    too_short = terms > values.shape[1] // per_term
    cost.refuse(too_short, "NCOST is {}, but the row is too short", Cost.NCOST)
    used = np.arange(values.shape[1]) // per_term[:, None] < terms[:, None]
    cost.refuse((used & ~np.isfinite(values)).any(axis=1), "a cost value is not finite")
    piecewise = cost.where(model == PIECEWISE)
    piecewise.refuse(terms < 2, "a piecewise linear cost needs at least two points")
    unordered = np.zeros(len(gencost), dtype=bool)
    for row in np.flatnonzero(piecewise.chosen):
        unordered[row] = (np.diff(cost_points(gencost[row])[0]) <= 0).any()
    piecewise.refuse(unordered, "the powers of a piecewise linear cost must increase")
