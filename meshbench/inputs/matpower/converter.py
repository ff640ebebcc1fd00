"""The one adapter to pandapower's MATPOWER converter, with a cache of its results.

Only the converter's first stage is used. The second, from tables to a pandapower network,
changes the admittances of some cases and drops angle limits. The first finds tables by regular
expression and skips what it does not know, so it gets nothing but plain files.
"""

import hashlib
import io
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from meshbench.common.files import read_bytes, write_atomically
from meshbench.common.input_limits import MAX_ARRAY_CELLS
from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Bus, Cost, Gen

MAX_BYTES, MAX_FILES = 256 * 2**20, 1000  # of the cache
_Arrays = dict[str, np.ndarray]

_NUMBER = r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]{1,3}+)?+|Inf)"
_LINE_END = r"[ \t]*+(?:%[^\n]*+)?+\n"
_HEADER = re.compile(rf"(?:{_LINE_END})*+function[ \t]++mpc[ \t]*+=[ \t]*+\w++{_LINE_END}")
_FIELD = re.compile(
    rf"""(?:{_LINE_END})*+[ \t]*+mpc\.(?P<name>[A-Za-z]\w*+)[ \t]*+=[ \t]*+
    (?: (?P<scalar>{_NUMBER}|'[12]')
      | \[ (?P<rows>{_LINE_END} (?:(?:[ \t]*+{_NUMBER}(?=[ \t;%\n]))*+[ \t]*+;?+{_LINE_END})*+)
        [ \t]*+\]
      | \{{ {_LINE_END} (?P<names>(?:[ \t]*+(?:'[^'\n]*+')*+;?+{_LINE_END})*+) [ \t]*+\}}
    );{_LINE_END}""",
    re.VERBOSE | re.ASCII,
)
_BLOCK_COMMENT = re.compile(r"%\{[ \t]*\n")
_COMMENT = re.compile(r"%[^\n]*")

# The converter crashes on more columns than MATPOWER names, and on too few to renumber.
_WIDTHS = {
    "bus": range(Bus.VMIN + 1, len(Bus) + 1),
    "gen": range(Gen.PMIN + 1, len(Gen) + 1),
    "branch": range(Branch.BR_STATUS + 1, len(Branch) + 1),
    "gencost": range(Cost.COST + 1, 1000),
}
_BUS_NUMBERS: dict[str, list[int]] = {
    "bus": [Bus.BUS_I],
    "gen": [Gen.GEN_BUS],
    "branch": [Branch.F_BUS, Branch.T_BUS],
}


def read_plain(text: str) -> dict[str, Any] | None:
    """Give the fields of a plain case file, or None if the file is not plain.

    Plain means comments, lists of names, and literal tables with one row a line, each set once.
    """
    if len(text) > 4 * MAX_ARRAY_CELLS:  # the other reader is quicker to refuse what is too large
        return None
    literals = _plain_literals(text + "\n")
    if literals is None:
        return None
    tables = {name: literals.pop(name) for name in _WIDTHS if name in literals}
    if not (set(_BUS_NUMBERS) <= set(tables) and all(map(_converter_takes, tables.items()))):
        return None
    others = {name: _other_field(literal) for name, literal in literals.items()}
    if any(value is None for value in others.values()):
        return None
    try:
        return others | _convert(tables)
    except (ValueError, OverflowError):  # it casts bus numbers and cost models to integers
        return None


def _plain_literals(text: str) -> dict[str, str | list[str]] | None:
    """Give each field's literal: a scalar's text, or a table's rows without comments."""
    header = _HEADER.match(text)
    if not header or _BLOCK_COMMENT.search(text):
        return None
    literals: dict[str, str | list[str]] = {}
    position = header.end()
    while field := _FIELD.match(text, position):
        if field["name"] in (*literals, "gen_name", "branch_name"):  # those names are read
            return None
        if field["rows"] is not None:
            lines = _COMMENT.sub("", field["rows"]).replace(";", "").split("\n")
            literals[field["name"]] = [line for line in lines if line.strip()]
        else:
            literals[field["name"]] = field["scalar"] or "'names'"
        position = field.end()
    return None if _COMMENT.sub("", text[position:]).strip(" \t\n") else literals


def _converter_takes(table: tuple[str, str | list[str]]) -> bool:
    name, rows = table
    if isinstance(rows, str) or not rows:
        return False
    width, *other_widths = {len(row.split()) for row in rows}
    odd_piecewise = name == "gencost" and width % 2 and 0 < float(rows[0].split()[0]) < 2
    fits = width in _WIDTHS[name] and width * len(rows) <= MAX_ARRAY_CELLS
    return fits and not other_widths and not odd_piecewise


def _other_field(literal: str | list[str]) -> str | np.ndarray | None:
    if isinstance(literal, str):
        return literal.strip("'") if "'" in literal else np.array([[float(literal)]])
    rows = [row.split() for row in literal]
    return np.array(rows, dtype=float) if len(set(map(len, rows))) <= 1 else None


def _convert(tables: dict[str, str | list[str]]) -> _Arrays:
    # A copy of the tables alone spares the converter what else trips it: encodings, the suffix
    # `.M`, brackets in comments, and name lists of the wrong length.
    blocks = [f"mpc.{name} = [\n" + "\n".join(rows) + "\n];\n" for name, rows in tables.items()]
    text = "function mpc = plain\n" + "".join(blocks)
    # Importing pandapower takes longer than most solves.
    converted = cached(f"{_versions()}\n{text}", partial(_first_stage, text, list(tables)))
    for name, columns in _BUS_NUMBERS.items():
        converted[name][:, columns] += 1  # the converter counts buses from 0
    return converted


@cache
def _versions() -> list[str]:
    return [version(name) for name in ("pandapower", "matpowercaseframes", "pandas", "numpy")]


def _first_stage(text: str, names: list[str]) -> _Arrays:
    from pandapower.converter.matpower.from_mpc import _m2ppc

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern only the labels of rows and columns
        copy = Path(folder, "plain.m")
        copy.write_text(text, encoding="ascii")
        converted = _m2ppc(str(copy))
    return {name: np.array(converted[name], dtype=float) for name in names}


def cached(key: str, compute: Callable[[], _Arrays]) -> _Arrays:
    """Keep a result in the user's cache folder, where any fault is only a miss.

    `key` holds all that the result depends on.
    """
    name = hashlib.sha256(key.encode()).hexdigest()
    try:
        path = user_cache_path("meshbench", appauthor=False) / "tables" / name
    except (OSError, RuntimeError):  # there is no home folder
        return compute()
    with suppress(Exception):  # NumPy raises all kinds on a damaged file, whose checksums show it
        arrays = dict(np.load(io.BytesIO(read_bytes(path)), allow_pickle=False))
        if arrays.pop("name") == name:
            with suppress(OSError):
                os.utime(path)
            return arrays
    arrays = compute()
    with suppress(InputError, OSError):
        file = io.BytesIO()
        np.savez(file, name=name, **arrays)  # type: ignore[arg-type]
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, file.getvalue())
        _drop_oldest(path.parent)
    return arrays


def _drop_oldest(folder: Path) -> None:
    size = 0
    for count, each in enumerate(sorted(folder.iterdir(), key=os.path.getmtime, reverse=True)):
        size += each.stat().st_size
        if size > MAX_BYTES or count >= MAX_FILES:
            each.unlink()
