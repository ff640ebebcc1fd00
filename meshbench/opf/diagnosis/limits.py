"""A network's limits, as cells of the file that it came from."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from meshbench.grid.columns import Branch, Bus, DcLine, Gen
from meshbench.grid.network import Network


class LimitKind(NamedTuple):
    part: str  # of a network, which has an array of the kind's name
    table: str
    column: Any
    outwards: int  # the sign of a change that loosens it
    unit: str
    variable: str = ""  # the one that it bounds in an exact model, if it is a plain bound


KINDS = {
    "rating": LimitKind("branches", "branch", Branch.RATE_A, 1, "MVA"),
    "angle_min": LimitKind("branches", "branch", Branch.ANGMIN, -1, "degrees"),
    "angle_max": LimitKind("branches", "branch", Branch.ANGMAX, 1, "degrees"),
    "v_min": LimitKind("buses", "bus", Bus.VMIN, -1, "p.u.", "v"),
    "v_max": LimitKind("buses", "bus", Bus.VMAX, 1, "p.u.", "v"),
    "p_min": LimitKind("generators", "gen", Gen.PMIN, -1, "MW", "pg"),
    "p_max": LimitKind("generators", "gen", Gen.PMAX, 1, "MW", "pg"),
    "q_min": LimitKind("generators", "gen", Gen.QMIN, -1, "Mvar", "qg"),
    "q_max": LimitKind("generators", "gen", Gen.QMAX, 1, "Mvar", "qg"),
}
DC_LINE_KINDS = {
    "p_min": LimitKind("dc_lines", "dcline", DcLine.PMIN, -1, "MW"),
    "p_max": LimitKind("dc_lines", "dcline", DcLine.PMAX, 1, "MW"),
    "q_min_from": LimitKind("dc_lines", "dcline", DcLine.QMINF, -1, "Mvar"),
    "q_max_from": LimitKind("dc_lines", "dcline", DcLine.QMAXF, 1, "Mvar"),
    "q_min_to": LimitKind("dc_lines", "dcline", DcLine.QMINT, -1, "Mvar"),
    "q_max_to": LimitKind("dc_lines", "dcline", DcLine.QMAXT, 1, "Mvar"),
}


@dataclass(frozen=True)
class Limit:
    kind: LimitKind
    row: int  # from 0
    value: float  # in the file's units
    buses: tuple[int, ...]  # by number
    own: tuple[str, str, float] | None  # in another program's file: element, column and factor
    is_located: bool = False  # that element's name says where it is

    @classmethod
    def at(cls, network: Network, kind: LimitKind, position: int) -> "Limit":
        row = int(getattr(network, kind.part).row[position])
        cells = getattr(network.tables, kind.table)[row]
        buses = cells[: 1 if kind.table in ("bus", "gen") else 2].astype(int).tolist()
        own = network.tables.own_name(kind.table, row, kind.column.name)
        is_located = bool(own and network.tables.own_columns)
        return cls(kind, row, _as_stated(cells[kind.column]), tuple(buses), own, is_located)

    @property
    def element(self) -> str:
        if self.kind.table == "bus" or self.is_located:
            return self.own[0] if self.own else f"bus {self.buses[0]}"
        noun = {"gen": "generator", "dcline": "DC line"}.get(self.kind.table, self.kind.table)
        where = "at bus {}" if len(self.buses) == 1 else "from bus {} to {}"
        return (
            f"{self.own[0] if self.own else f'{noun} {self.row + 1}'}, {where.format(*self.buses)}"
        )

    def text(self, *values: float) -> str:
        """Values in MATPOWER's units as the file names them, such as "RATE_A 2 -> 4.3 MVA"."""
        values = tuple(map(_as_stated, values))
        if self.own and not self.is_located:  # pandapower's columns have units in their names
            return f"{self.own[1]} " + " -> ".join(f"{self.own[2] * v:z.5g}" for v in values)
        shown = " -> ".join(f"{value:z.6g}" for value in values)
        return f"{self.own[1] if self.own else self.kind.column.name} {shown} {self.kind.unit}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "table": self.kind.table,
            "row": self.row + 1,
            "column": self.kind.column.name,
            "unit": self.kind.unit,
            "element": self.element,
            "element_column": self.own[1] if self.own else self.kind.column.name,
        }


def _as_stated(value: float) -> float:
    """pandapower widens each limit by 1e-10, and an upper limit of 0 may be held as that."""
    return round(float(value), 9) + 0.0


def in_unit(network: Network, per_unit: float, unit: str) -> float:
    return per_unit * {"p.u.": 1, "degrees": 180 / math.pi}.get(unit, network.base_mva)


def element_name(network: Network, part: str, position: int) -> str:
    """What the user's file calls a bus, a branch, a generator or a DC line."""
    name = {"buses": "v_max", "branches": "rating", "generators": "q_max"}.get(part)
    if name is None:
        return Limit.at(network, DC_LINE_KINDS["q_max_from"], position).element
    limit = limit_reaching(network, name, position, 0.0)[0]
    if own := network.tables.own_row_names.get((limit.kind.table, limit.row)):
        return replace(limit, own=(own, "", 1.0)).element
    return limit.element


def limit_reaching(network: Network, name: str, position: int, value: float) -> tuple[Limit, float]:
    """The cell behind one of the network's limits, and what it would hold for a per-unit value."""
    kind, lines = KINDS[name], network.dc_lines
    value = in_unit(network, value, kind.unit)
    if kind.part != "generators" or position < network.own_generators.stop:
        return Limit.at(network, kind, position), value
    line, is_to_end = divmod(position - network.own_generators.stop, 2)
    if kind.variable == "qg":
        end = "to" if is_to_end else "from"
        return Limit.at(network, DC_LINE_KINDS[f"{name}_{end}"], line), value
    sent = -value  # only the from end's active limits are ever loosened
    arriving = (1 - lines.loss_share[line]) * sent - lines.fixed_loss[line] * network.base_mva
    limit = Limit.at(network, DC_LINE_KINDS["p_max" if name == "p_min" else "p_min"], line)
    return limit, sent if sent >= 0 else float(arriving)
