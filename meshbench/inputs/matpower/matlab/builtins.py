"""The functions and constants that a case file may use. None reaches outside the file."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from meshbench.grid.columns import Branch, Bus, Cost, DcLine, Gen
from meshbench.inputs.matpower.matlab.arrays import (
    UnknownText,
    array,
    elementwise,
    known_text,
    numbers,
    real,
    scalar,
    single,
)
from meshbench.inputs.matpower.matlab.limits import MatlabError, check_size

# The codes in MATPOWER's change tables, under the names that its `define_constants` gives them.
TABLES = {
    "CT_TBUS": 1, "CT_TGEN": 2, "CT_TBRCH": 3, "CT_TAREABUS": 4, "CT_TAREAGEN": 5,
    "CT_TAREABRCH": 6, "CT_TLOAD": 7, "CT_TAREALOAD": 8, "CT_TGENCOST": 9, "CT_TAREAGENCOST": 10,
}  # fmt: skip
CHANGES = {"CT_REP": 1, "CT_REL": 2, "CT_ADD": 3}
LOADS = {
    "CT_LOAD_ALL_PQ": 1, "CT_LOAD_FIX_PQ": 2, "CT_LOAD_DIS_PQ": 3,
    "CT_LOAD_ALL_P": 4, "CT_LOAD_FIX_P": 5, "CT_LOAD_DIS_P": 6,
}  # fmt: skip
_COLUMNS = {
    "CT_LABEL": 1, "CT_PROB": 2, "CT_TABLE": 3, "CT_ROW": 4, "CT_COL": 5, "CT_CHGTYPE": 6,
    "CT_NEWVAL": 7,
}  # fmt: skip
ALL_CODES = _COLUMNS | TABLES | CHANGES | LOADS | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
# As MATPOWER's `idx_ct` returns them, with its later additions at the end.
_RETURNED_ORDER = [
    "CT_LABEL", "CT_PROB", "CT_TABLE", "CT_TBUS", "CT_TGEN", "CT_TBRCH", "CT_TAREABUS",
    "CT_TAREAGEN", "CT_TAREABRCH", "CT_ROW", "CT_COL", "CT_CHGTYPE", "CT_REP", "CT_REL", "CT_ADD",
    "CT_NEWVAL", "CT_TLOAD", "CT_TAREALOAD", *LOADS, "CT_TGENCOST", "CT_TAREAGENCOST",
    "CT_MODCOST_F", "CT_MODCOST_X",
]  # fmt: skip


def _numbered(*groups: Any) -> dict[str, int]:
    columns: list[IntEnum] = [column for group in groups for column in group]
    return {column.name: column + 1 for column in columns}


_GEN, _BRANCH = list(Gen), list(Branch)
# In the order in which MATPOWER returns them, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _numbered(Bus),
    "idx_gen": _numbered(_GEN[: Gen.PC1], _GEN[Gen.MU_PMAX :], _GEN[Gen.PC1 : Gen.MU_PMAX]),
    "idx_brch": _numbered(
        _BRANCH[: Branch.ANGMIN],
        _BRANCH[Branch.PF : Branch.MU_ANGMIN],
        _BRANCH[Branch.ANGMIN : Branch.PF],
        _BRANCH[Branch.MU_ANGMIN :],
    ),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _numbered(Cost),
    "idx_ct": {name: ALL_CODES[name] for name in _RETURNED_ORDER},
}


def _each(function: Callable[[np.ndarray], np.ndarray], value: Any) -> np.ndarray:
    return real(function(numbers(value)), value)


def _reduce(function: Callable[..., np.ndarray], value: Any, dimension: Any = None) -> np.ndarray:
    table = numbers(value)
    if dimension is not None:
        return function(table, axis=_axis(dimension), keepdims=True)
    if table.shape == (0, 0):
        table = table.reshape(0, 1)
    return function(table, axis=int(table.shape[0] == 1), keepdims=True)


def _extreme(function: np.ufunc, value: Any, other: Any = None) -> np.ndarray:
    if other is not None:
        return elementwise(function, value, other)
    return _reduce(function.reduce, value) if array(value).size else np.zeros((0, 0))


def _axis(dimension: Any) -> int:
    if single(dimension) not in (1, 2):
        raise MatlabError("the dimension must be 1 or 2")
    return int(single(dimension)) - 1


def _shape(rows: Any, columns: Any = None) -> tuple[int, int]:
    given = numbers(rows).ravel().tolist() if columns is None else [single(rows), single(columns)]
    if len(given) not in (1, 2) or not all(count.is_integer() for count in given):
        raise MatlabError("a size must be one or two whole numbers")
    check_size(given[0], given[-1])
    return max(int(given[0]), 0), max(int(given[-1]), 0)


def _filled(value: float, rows: Any = None, columns: Any = None) -> np.ndarray:
    return scalar(value) if rows is None else np.full(_shape(rows, columns), value)


def _repeat(value: Any, rows: Any, columns: Any = None) -> np.ndarray:
    down, across = _shape(rows, columns)
    check_size(down * array(value).shape[0], across * value.shape[1])
    return np.tile(value, (down, across))


def _find(value: Any) -> np.ndarray:
    found = np.flatnonzero(array(value).ravel(order="F")) + 1.0
    return found[None, :] if value.shape[0] == 1 else found[:, None]


def _size(value: Any, dimension: Any = None) -> np.ndarray:
    shape = array(value).shape
    return np.array([shape], dtype=float) if dimension is None else scalar(shape[_axis(dimension)])


def _modulo(value: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    return np.where(divisor == 0, value, np.mod(value, divisor))


def _struct(*pairs: Any) -> Any:
    if len(pairs) % 2:
        raise MatlabError("`struct` takes pairs of a name and a value")
    names, values = map(known_text, pairs[::2]), pairs[1::2]
    if any(isinstance(value, list) for value in values):
        return list(values)  # cells make it an array of structs, whose layout is not kept
    return dict(zip(names, values, strict=True))


def _without(struct: Any, names: Any) -> dict[str, Any]:
    removed = set(map(known_text, names if isinstance(names, list) else [names]))
    if not isinstance(struct, dict) or not removed <= struct.keys():
        raise MatlabError("`rmfield` takes a struct, and fields that it has")
    return {name: value for name, value in struct.items() if name not in removed}


def _toggle_dc_lines(case: Any, switch: Any) -> dict[str, Any]:
    """Leave the mark that MATPOWER's `toggle_dcline` leaves."""
    if not isinstance(case, dict) or known_text(switch).lower() not in ("on", "off"):
        raise MatlabError("`toggle_dcline` takes a case, and 'on' or 'off'")
    return case | {"userfcn": {"status": {"dcline": scalar(switch.lower() == "on")}}}


_MAKE_TEXT = (
    "sprintf",
    "num2str",
    "int2str",
    "mat2str",
    "strcat",
    "char",
    "datestr",
    "mfilename",
    "date",
    "now",
    "newline",
)
# Statements that change no variable.
SILENT = frozenset({
    "disp", "display", "fprintf", "printf", "puts", "warning", "tic", "toc",
    "clc", "clf", "close", "format", "more", "beep",
})  # fmt: skip
COMMANDS = SILENT | {"clear", "clearvars"}

_ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "abs": np.abs,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "deg2rad": np.radians, "rad2deg": np.degrees, "sign": np.sign,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "isinf": np.isinf, "isnan": np.isnan,
    "round": lambda value: np.trunc(value + np.copysign(0.5, value)),  # halves go outwards
}  # fmt: skip
_FILLS = {
    "zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "true": True, "false": False,
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_each, function) for name, function in _ELEMENTWISE.items()},
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    "pi": lambda: scalar(np.pi),
    "eps": lambda: scalar(2.0**-52),
    **dict.fromkeys(_MAKE_TEXT, lambda *values: UnknownText()),
    "toc": lambda *timer: UnknownText(),  # for printing; no case may depend on the time
    "tic": UnknownText,
    "cell": lambda *size: [],
    "struct": _struct,
    "isfield": lambda value, name: scalar(isinstance(value, dict) and known_text(name) in value),
    "rmfield": _without,
    "strcmp": lambda left, right: scalar(known_text(left) == known_text(right)),
    "toggle_dcline": _toggle_dc_lines,
    "idx_dcline": lambda: {name: scalar(n) for name, n in _numbered(DcLine).items()},
    "mod": lambda value, divisor: elementwise(_modulo, value, divisor),
    "ismember": lambda value, among: np.isin(numbers(value), numbers(among)),
    "sum": partial(_reduce, np.sum),
    "any": partial(_reduce, np.any),
    "all": partial(_reduce, np.all),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "repmat": _repeat,
    "find": _find,
    "size": _size,
    "numel": lambda value: scalar(array(value).size),
    "length": lambda value: scalar(max(value.shape) if array(value).size else 0),
    "isempty": lambda value: scalar(array(value).size == 0),
}
