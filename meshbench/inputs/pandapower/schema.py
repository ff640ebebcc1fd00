"""What each column of a pandapower network may hold, for the columns that its OPF reads.

`Rows` holds a table to the schema. Its refusals name the element, index, column and value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError
from meshbench.inputs.assembly import by_name

Mask = np.ndarray | bool  # of rows; True stands for all


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of value."""

    description: str  # completes "it must be ..."
    allows: Callable[[np.ndarray], np.ndarray]
    harmless: float  # a value that any row can be converted with
    may_be_blank: bool = False


def _optional(kind: Kind) -> Kind:
    return replace(kind, may_be_blank=True)


def _limit(description: str, allows: Callable[[np.ndarray], np.ndarray]) -> Kind:
    return Kind(f"{description}, or blank for no limit", allows, np.nan, may_be_blank=True)


FINITE = Kind("a finite number", np.isfinite, 0.0)
POSITIVE = Kind("a finite number above 0", lambda x: np.isfinite(x) & (x > 0), 1.0)
NOT_ZERO = Kind("a finite number other than 0", lambda x: np.isfinite(x) & (x != 0), 1.0)
_NOT_NEGATIVE = Kind("a finite number of 0 or more", lambda x: np.isfinite(x) & (x >= 0), 0.0)
_POWER_FACTOR = Kind("above 0 and at most 1", lambda x: (x > 0) & (x <= 1), 1.0)
# For a column that has no effect, or has one only in some rows, which a rule then checks.
_ANY = Kind("a number", lambda x: ~np.isnan(x), np.nan, may_be_blank=True)
LOWER_LIMIT = _limit("a finite number", lambda x: x < np.inf)
UPPER_LIMIT = _limit("a finite number", lambda x: x > -np.inf)
CAPACITY = _limit("0 or more", lambda x: x >= 0)
HIGHEST_VOLTAGE = _limit("above 0", lambda x: x > 0)
TRUE_OR_FALSE = Kind("true or false", lambda x: (x == 0) | (x == 1), False)
FALSE_IF_BLANK, TRUE_IF_BLANK = _optional(TRUE_OR_FALSE), _optional(TRUE_OR_FALSE)
FLAGS = (FALSE_IF_BLANK, TRUE_IF_BLANK)
BUS = replace(_ANY)  # the index of a bus, which is checked against the bus table

POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_DISPATCHED = {"bus": BUS, "controllable": FALSE_IF_BLANK, " ".join(POWER_LIMITS): _ANY}
_INJECTION = _DISPATCHED | {"p_mw q_mvar scaling": FINITE, "sn_mva": _ANY}
_WARD = {"bus": BUS, "ps_mw qs_mvar pz_mw qz_mvar": FINITE}
_TRANSFORMER = {
    "tap_dependency_table": FALSE_IF_BLANK,
    "pfe_kw i0_percent": FINITE,
    "max_loading_percent": CAPACITY,
    "tap_min tap_max": _ANY,
    "tap_pos tap_neutral tap_step_percent tap_step_degree": _optional(FINITE),
}
# Resistances and reactances may be negative, as they are in the equivalents of large grids.
_TABLES = {
    "bus": {"vn_kv": POSITIVE, "min_vm_pu max_vm_pu": _ANY},
    "ext_grid": _DISPATCHED | {"va_degree": FINITE, "vm_pu slack_weight": _ANY},
    "gen": _DISPATCHED | {
        "controllable": TRUE_IF_BLANK,
        "slack reactive_capability_curve": FALSE_IF_BLANK,
        "p_mw vm_pu scaling sn_mva slack_weight min_vm_pu max_vm_pu": _ANY,
    },
    "sgen": _INJECTION | {"reactive_capability_curve": FALSE_IF_BLANK},
    "load": _INJECTION | {
        "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent": _ANY,
    },
    "storage": _INJECTION,
    "motor": {
        "bus": BUS,
        "pn_mech_mw loading_percent scaling": FINITE,
        "efficiency_percent": POSITIVE,
        "cos_phi": _POWER_FACTOR,
    },
    "shunt": {
        "bus": BUS,
        "step_dependency_table": FALSE_IF_BLANK,
        "p_mw q_mvar step": FINITE,
        "vn_kv": _optional(POSITIVE),
    },
    "ward": _WARD,
    "xward": _WARD | {"r_ohm x_ohm": FINITE, "vm_pu": POSITIVE, "slack_weight": _ANY},
    "line": {
        "from_bus to_bus": BUS,
        "length_km parallel": POSITIVE,
        "r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km": FINITE,
        "max_loading_percent": CAPACITY,
        "max_i_ka df temperature_degree_celsius alpha": _ANY,
    },
    "trafo": _TRANSFORMER | {
        "hv_bus lv_bus": BUS,
        "sn_mva vn_hv_kv vn_lv_kv parallel": POSITIVE,
        "vk_percent": NOT_ZERO,
        "vkr_percent shift_degree": FINITE,
        "df": _optional(POSITIVE),
        "leakage_resistance_ratio_hv leakage_reactance_ratio_hv": _ANY,
        "tap2_pos tap2_neutral tap2_step_percent tap2_step_degree": _optional(FINITE),
    },
    "trafo3w": _TRANSFORMER | {
        "hv_bus mv_bus lv_bus": BUS,
        "tap_at_star_point": FALSE_IF_BLANK,
        "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv": POSITIVE,
        "vk_hv_percent vk_mv_percent vk_lv_percent": NOT_ZERO,
        "vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree shift_lv_degree": FINITE,
    },
    "impedance": {
        "from_bus to_bus": BUS,
        "sn_mva": POSITIVE,
        "rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu": FINITE,
    },
    "dcline": {
        "from_bus to_bus": BUS,
        "p_mw": FINITE,
        "loss_percent loss_mw": _NOT_NEGATIVE,
        "max_p_mw": CAPACITY,
        "vm_from_pu vm_to_pu min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar": _ANY,
    },
    "switch": {"bus": BUS, "z_ohm": _NOT_NEGATIVE},
}  # fmt: skip
SCHEMA = {name: by_name(groups) for name, groups in _TABLES.items()}


def columns_of(table: str, *kinds: Kind) -> list[str]:
    return [column for column, kind in SCHEMA[table].items() if kind in kinds]


class Rows:
    """A fault is refused in a row that counts. In any other row it is only noted in `damaged`."""

    def __init__(self, table: Any, name: str, source: str) -> None:
        self.table, self.name, self.source = table, name, source
        self.status = "closed" if name == "switch" else "in_service"
        # A function, because it takes a search of the grid and is needed only after a fault.
        self.counted: Callable[[], Mask] = lambda: True
        self.damaged = np.zeros(len(table), dtype=bool)

    def __getitem__(self, column: str) -> np.ndarray:
        """Give the column's numbers, with NaN for a blank, for text, and for a missing column."""
        if column not in self.table:
            return np.full(len(self.table), np.nan)
        cells = self.table[column].to_numpy()
        if cells.dtype.kind in "biuf":
            return cells.astype(float)
        return np.array([as_number(cell) for cell in cells], dtype=float)

    def is_blank(self, column: str) -> np.ndarray:
        if column not in self.table:
            return np.ones(len(self.table), dtype=bool)
        return self.table[column].isna().to_numpy()

    def is_one_of(self, column: str, *words: str) -> np.ndarray:
        if column not in self.table:
            return np.zeros(len(self.table), dtype=bool)
        return self.table[column].astype(str).isin(words).to_numpy()

    def flag(self, column: str) -> np.ndarray:
        if_blank = SCHEMA[self.name].get(column) is TRUE_IF_BLANK
        return np.where(self.is_blank(column), if_blank, self[column] == 1)

    def is_on(self) -> np.ndarray:
        """As in pandapower, a blank status is true if it is NaN and false if it is None."""
        if_blank = np.asarray(self.table.get(self.status, [])).astype(bool)
        return np.where(self.is_blank(self.status), if_blank, self[self.status] == 1)

    def refuse(self, faulty: np.ndarray, cause: str, *columns: str) -> None:
        """Each `{}` in `cause` becomes one of `columns` with its value, as in "p_mw is 5"."""
        if not faulty.any():
            return
        self.damaged |= faulty
        positions = np.flatnonzero(faulty & self.counted())
        if len(positions):
            first = int(positions[0])
            cells = (self.quote(first, column) for column in columns)
            place = f"{self.source}, {self.name} {self.table.index[first]}"
            raise InputError(f"{place}: {cause.format(*cells)}")

    def quote(self, position: int, column: str) -> str:
        if column not in self.table:
            return f"the column {column} is missing"
        return f"{column} is {shown(self.table[column].iloc[position])}"

    def require(self, column: str, kind: Kind, where: Mask = True) -> None:
        allowed = kind.allows(self[column])
        if kind.may_be_blank:
            allowed |= self.is_blank(column)
        self.refuse(~allowed & where, f"{{}}, but it must be {kind.description}", column)


def as_number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def shown(cell: Any) -> str:
    """Describe a cell's value for a message."""
    if isinstance(cell, str):
        return f"the text {str(cell)[:40]!r}"
    if cell is None or str(cell) in ("nan", "<NA>"):
        return "blank"
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).split())[:80]
