"""What the readers of other programs' files share.

`FieldUse` says what becomes of each field of a file, so that none is dropped in silence.
`Assembly` puts case tables together from elements that a file lists one by one.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Branch, Bus, DcLine, Gen
from meshbench.grid.costs import cost_table
from meshbench.grid.elements import Elements, Load, Unit
from meshbench.grid.tables import CaseTables, tables_from_fields
from meshbench.inputs.matpower.export import NOT_QUITE_ZERO_MW

Cells = Mapping[int, float]  # of one row, by column
_Value = TypeVar("_Value")

ADMITTANCE_IS_A_SHUNT = (
    "a constant admittance is a bus shunt here, so it counts among the losses, and is not scaled "
    "with the demand"
)
TIE_REACTANCE = 1e-5  # of a branch that stands for no impedance
_WIDTHS = {
    "bus": Bus.VMIN + 1,
    "gen": Gen.APF + 1,
    "branch": Branch.ANGMAX + 1,
    "dcline": len(DcLine),
}


class FieldUse(NamedTuple):
    kind: Literal["used", "idle", "warned"]  # an idle field has no effect on an OPF
    consequence: str = ""


USED, IDLE = FieldUse("used"), FieldUse("idle")


def warned(consequence: str) -> FieldUse:
    """The field is left out. `consequence` ends the warning, as in "so the line has no loss"."""
    return FieldUse("warned", consequence)


def by_name(groups: Mapping[str, _Value]) -> dict[str, _Value]:
    """Expand a table whose keys each list several names, as "pd qd" does."""
    return {name: value for names, value in groups.items() for name in names.split()}


def warnings_for(fields: Iterable[tuple[str, FieldUse]]) -> list[str]:
    """Give the warnings for those fields of one element that are not at their defaults."""
    names = defaultdict(list)
    for name, use in fields:
        if use.kind == "warned":
            names[use.consequence].append(name)
    return [
        f"{', '.join(listed)} {'is' if len(listed) == 1 else 'are'} left out, {consequence}"
        for consequence, listed in names.items()
    ]


class Assembly:
    """Powers are in MW and Mvar. Each element has the name that its file gives it."""

    def __init__(self, source: str, base_mva: float) -> None:
        self.source, self.base_mva = source, base_mva
        self._rows: dict[str, list[np.ndarray]] = {table: [] for table in _WIDTHS}
        self._names: dict[tuple[str, int], str] = {}
        self._given_names: dict[tuple[str, int], str] = {}
        self._buses: dict[float, np.ndarray] = {}
        self._costs: dict[str, list[list[float] | None]] = {"gencost": [], "dclinecost": []}
        self._conductances: list[float] = []
        self._end_shunts: list[tuple[complex, complex]] = []
        self._loads: list[Load] = []
        self._fixed_demand: dict[int, complex] = defaultdict(complex)
        self.units: dict[str, Unit] = {}  # for a file that numbers its loads and generators
        self._inner_buses: set[int] = set()
        self._without_region: dict[int, set[float]] = defaultdict(set)
        self._remarks: dict[str, dict[str, None]] = defaultdict(dict)  # each with its elements

    def remark(self, name: str, *what_was_done: str) -> None:
        """Elements with the same remark share one warning."""
        for text in what_was_done:
            self._remarks[text][name] = None

    def bus(self, number: float, wanted_by: str) -> np.ndarray:
        if number not in self._buses:
            raise InputError(f"{self.source}, {wanted_by}: bus {number:.15g} does not exist")
        return self._buses[number]

    def add_bus(self, name: str, cells: Cells) -> None:
        self._buses[cells[Bus.BUS_I]] = self._add("bus", name, cells)

    def mark_inner(self, number: float) -> None:
        """The bus lies within one element, so the branches that meet there fail together."""
        self._inner_buses.add(int(number))

    def mark_without_region(self, number: float, column: int) -> None:
        """The bus's area or zone is a stand-in, as its file gives none."""
        self._without_region[column].add(number)

    def add_load(self, name: str, number: float, power: complex, is_scalable: bool = True) -> None:
        self.bus(number, name)[Bus.PD : Bus.QD + 1] += power.real, power.imag
        self._loads.append(
            Load(int(number), power, is_scalable, name if name in self.units else "")
        )

    def add_fixed_generation(self, name: str, number: float, power: complex) -> None:
        self.bus(number, name)[Bus.PD : Bus.QD + 1] -= power.real, power.imag
        self._fixed_demand[int(number)] -= power

    def add_shunt(self, name: str, number: float, admittance: complex) -> None:
        """The admittance G + jB is given as its power at 1 p.u."""
        self.bus(number, name)[Bus.GS : Bus.BS + 1] += admittance.real, admittance.imag

    def add_generator(self, name: str, cells: Cells, cost: list[float] | None = None) -> None:
        row = self._add("gen", name, cells)
        if row[Gen.PMIN] < 0 and row[Gen.PMAX] == 0:  # only MATPOWER ties such a one's Q to its P
            row[Gen.PMAX] = NOT_QUITE_ZERO_MW
        self._add_cost("gencost", name, cost)

    def add_branch(self, name: str, cells: Cells, at_from: complex = 0, at_to: complex = 0) -> None:
        """`at_from` and `at_to` are the shunt admittances of its Π-section, per unit."""
        row = self._add("branch", name, {Branch.ANGMIN: -360, Branch.ANGMAX: 360, **cells})
        shared = complex(_shared(at_from.real, at_to.real), _shared(at_from.imag, at_to.imag))
        row[Branch.BR_B] = 2 * shared.imag
        self._conductances.append(2 * shared.real)
        ends = (at_from - shared) / (row[Branch.TAP] or 1) ** 2, at_to - shared
        self._end_shunts.append((self.base_mva * ends[0], self.base_mva * ends[1]))
        if any(ends) and row[Branch.BR_STATUS]:
            self.remark(
                name,
                "the shunts at the two ends differ. The difference acts at the bus while the "
                "branch is in service, and does not count against its rating",
            )

    def call_last(self, table: str, given_name: object) -> None:
        """The file has a name of the user's own for the row that was added last."""
        if isinstance(given_name, str) and (name := " ".join(given_name.split())):
            self._given_names[table, self.last_row(table)] = name

    def last_row(self, table: str) -> int:
        return len(self._rows[table]) - 1

    def add_dc_line(self, name: str, cells: Cells, cost: list[float] | None = None) -> None:
        self._add("dcline", name, cells)
        self._add_cost("dclinecost", name, cost)

    def tables(self, own_columns: Mapping[str, str], limit: str) -> CaseTables:
        """`own_columns` has the file's word for each of MATPOWER's limits."""
        fields = {
            table: np.reshape(rows, (len(rows), _WIDTHS[table]))
            for table, rows in self._rows.items()
        }
        fields |= {table: cost_table(rows) for table, rows in self._costs.items()}
        fields |= {"baseMVA": np.array(self.base_mva), "branch_g": np.array(self._conductances)}
        if np.any(self._end_shunts):
            fields["branch_shunts"] = np.array(self._end_shunts, dtype=complex).view(float)
        tables = tables_from_fields({"version": "2", **fields}, self.source)
        # A name may hold commas, so a list of more than one would be hard to read.
        remarks = [f"{brief_list([*names], 1)}: {text}" for text, names in self._remarks.items()]
        return replace(
            tables,
            dc_lines_count=True,
            limit=limit,
            warnings=(*remarks, *tables.warnings),
            own_row_names=self._names,
            own_columns=own_columns,
            given_names=self._given_names,
            elements=Elements(
                tuple(self._loads),
                dict(self._fixed_demand),
                inner_buses=frozenset(self._inner_buses),
                units=self.units,
                regions={
                    column: {
                        int(number): float(row[column])
                        for number, row in self._buses.items()
                        if number not in without and np.isfinite(number)
                    }
                    for column, without in self._without_region.items()
                },
            ),
        )

    def _add(self, table: str, name: str, cells: Cells) -> np.ndarray:
        row = np.zeros(_WIDTHS[table])
        row[list(cells)] = list(cells.values())
        self._names[table, len(self._rows[table])] = name
        self._rows[table].append(row)
        return row

    def _add_cost(self, table: str, name: str, cost: list[float] | None) -> None:
        self._names[table, len(self._costs[table])] = name
        self._costs[table].append(cost)


def _shared(one: float, other: float) -> float:
    return min(one, other, key=abs) if one * other > 0 else 0.0
