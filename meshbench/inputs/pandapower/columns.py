"""What each column of a network may hold, and refusals that quote its rows as they are written."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.errors import InputError

# What each column of a pandapower network may hold, for the columns that its OPF reads.


@dataclass(frozen=True)
class Number:
    """A kind of number."""

    description: str  # completes "it must be ..."
    allows: Callable[[np.ndarray], np.ndarray]
    harmless: float  # a value that any row can be converted with
    may_be_blank: bool = False


def optional(kind: Number) -> Number:
    return replace(kind, may_be_blank=True)


FINITE = Number("a finite number", np.isfinite, 0.0)
POSITIVE = Number("a finite number above 0", lambda x: np.isfinite(x) & (x > 0), 1.0)
NOT_NEGATIVE = Number("a finite number of 0 or more", lambda x: np.isfinite(x) & (x >= 0), 0.0)
NOT_ZERO = Number("a finite number other than 0", lambda x: np.isfinite(x) & (x != 0), 1.0)
POWER_FACTOR = Number("above 0 and at most 1", lambda x: (x > 0) & (x <= 1), 1.0)
# For a column that has no effect, or has one only in some rows, which a rule then checks.
ANY = Number("a number", lambda x: ~np.isnan(x), np.nan, may_be_blank=True)


def _limit(description: str, allows: Callable[[np.ndarray], np.ndarray]) -> Number:
    return Number(f"{description}, or blank for no limit", allows, np.nan, may_be_blank=True)


LOWER_LIMIT = _limit("a finite number", lambda x: x < np.inf)
UPPER_LIMIT = _limit("a finite number", lambda x: x > -np.inf)
CAPACITY = _limit("0 or more", lambda x: x >= 0)
HIGHEST_VOLTAGE = _limit("above 0", lambda x: x > 0)

POWER_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
WINDINGS = ("hv", "mv", "lv")
LEAKAGE_COLUMNS = ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv")
_LOAD_SHARES = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
_TAP_PARTS = ("pos", "neutral", "step_percent", "step_degree")
_INJECTION = {
    **dict.fromkeys(["p_mw", "q_mvar", "scaling"], FINITE),
    **dict.fromkeys(["sn_mva", *POWER_LIMITS], ANY),
}
_WARD = dict.fromkeys(["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"], FINITE)
_TRANSFORMER = {
    "pfe_kw": FINITE,
    "i0_percent": FINITE,
    "max_loading_percent": CAPACITY,
    "tap_min": ANY,
    "tap_max": ANY,
    **{f"tap_{part}": optional(FINITE) for part in _TAP_PARTS},
}

# Resistances and reactances may be negative, as they are in the equivalents of large grids.
NUMBERS: dict[str, dict[str, Number]] = {
    "bus": {"vn_kv": POSITIVE, "min_vm_pu": ANY, "max_vm_pu": ANY},
    "ext_grid": {
        "va_degree": FINITE,
        **dict.fromkeys(["vm_pu", "slack_weight", *POWER_LIMITS], ANY),
    },
    "gen": dict.fromkeys(
        [
            "p_mw", "vm_pu", "scaling", "sn_mva", "slack_weight", "min_vm_pu", "max_vm_pu",
            *POWER_LIMITS,
        ],
        ANY,
    ),
    "sgen": _INJECTION,
    "load": _INJECTION | dict.fromkeys(_LOAD_SHARES, ANY),
    "storage": _INJECTION,
    "motor": {
        **dict.fromkeys(["pn_mech_mw", "loading_percent", "scaling"], FINITE),
        "efficiency_percent": POSITIVE,
        "cos_phi": POWER_FACTOR,
    },
    "shunt": {"p_mw": FINITE, "q_mvar": FINITE, "step": FINITE, "vn_kv": optional(POSITIVE)},
    "ward": _WARD,
    "xward": _WARD | {"r_ohm": FINITE, "x_ohm": FINITE, "vm_pu": POSITIVE, "slack_weight": ANY},
    "line": {
        **dict.fromkeys(["length_km", "parallel"], POSITIVE),
        **dict.fromkeys(["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"], FINITE),
        "max_loading_percent": CAPACITY,
        **dict.fromkeys(["max_i_ka", "df", "temperature_degree_celsius", "alpha"], ANY),
    },
    "trafo": {
        **dict.fromkeys(["sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"], POSITIVE),
        "vk_percent": NOT_ZERO,
        "vkr_percent": FINITE,
        "shift_degree": FINITE,
        "df": optional(POSITIVE),
        **dict.fromkeys(LEAKAGE_COLUMNS, ANY),
        **_TRANSFORMER,
        **{f"tap2_{part}": optional(FINITE) for part in _TAP_PARTS},
    },
    "trafo3w": {
        **{f"sn_{winding}_mva": POSITIVE for winding in WINDINGS},
        **{f"vn_{winding}_kv": POSITIVE for winding in WINDINGS},
        **{f"vk_{winding}_percent": NOT_ZERO for winding in WINDINGS},
        **{f"vkr_{winding}_percent": FINITE for winding in WINDINGS},
        **dict.fromkeys(["shift_mv_degree", "shift_lv_degree"], FINITE),
        **_TRANSFORMER,
    },
    "impedance": {
        "sn_mva": POSITIVE,
        **dict.fromkeys(["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"], FINITE),
        **dict.fromkeys(["gf_pu", "bf_pu", "gt_pu", "bt_pu"], FINITE),
    },
    "dcline": {
        "p_mw": FINITE,
        **dict.fromkeys(["loss_percent", "loss_mw"], NOT_NEGATIVE),
        **dict.fromkeys(["vm_from_pu", "vm_to_pu"], ANY),
        "max_p_mw": CAPACITY,
        **dict.fromkeys(["min_q_from_mvar", "min_q_to_mvar"], LOWER_LIMIT),
        **dict.fromkeys(["max_q_from_mvar", "max_q_to_mvar"], UPPER_LIMIT),
    },
    "switch": {"z_ohm": NOT_NEGATIVE},
}  # fmt: skip

_ONE_BUS = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward")
BUS_COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_ONE_BUS, ("bus",)),
    **dict.fromkeys(["line", "impedance", "dcline"], ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# A switch's `et` says which table its `element` is in.
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

# The columns that are true or false, apart from `in_service`, and what a blank means in each.
FLAGS: dict[str, dict[str, bool]] = {
    "ext_grid": {"controllable": False},
    "gen": {"controllable": True, "slack": False, "reactive_capability_curve": False},
    "sgen": {"controllable": False, "reactive_capability_curve": False},
    "load": {"controllable": False},
    "storage": {"controllable": False},
    "shunt": {"step_dependency_table": False},
    "trafo": {"tap_dependency_table": False},
    "trafo3w": {"tap_dependency_table": False, "tap_at_star_point": False},
}


# The rows of one pandapower table, and refusals that quote them as the user wrote them.

Mask = np.ndarray | bool  # of rows; True stands for all


class Rows:
    """A fault is refused in a row that counts. In any other row it is only noted in `damaged`."""

    def __init__(self, table: Any, name: str, source: str) -> None:
        self.table, self.name, self.source = table, name, source
        # A function, because it takes a search of the grid and is needed only after a fault.
        self.counted: Callable[[], Mask] = lambda: True
        self.damaged = np.zeros(len(table), dtype=bool)

    def __getitem__(self, column: str) -> np.ndarray:
        """The column's numbers, with NaN for a blank, for text, and if there is no such column."""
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

    def flag(self, column: str, if_blank: bool = False) -> np.ndarray:
        return np.where(self.is_blank(column), if_blank, self[column] == 1)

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

    def require(self, column: str, kind: Number, where: Mask = True) -> None:
        allowed = kind.allows(self[column])
        if kind.may_be_blank:
            allowed |= self.is_blank(column)
        self.refuse(~allowed & where, f"{{}}, but it must be {kind.description}", column)

    def require_flag(self, column: str, may_be_blank: bool) -> None:
        allowed = np.isin(self[column], (0, 1))
        if may_be_blank:
            allowed |= self.is_blank(column)
        self.refuse(~allowed, "{}, but it must be true or false", column)


def as_number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def shown(cell: Any) -> str:
    """A cell's value, for a message."""
    if isinstance(cell, str):
        return f"the text {str(cell)[:40]!r}"
    if cell is None or str(cell) in ("nan", "<NA>"):
        return "blank"
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(str(cell).split())[:80]
