"""`runs.csv`: how rows are written and read back, also after a spreadsheet."""

import io
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from meshbench.errors import InputError
from meshbench.folder.older_versions import upgraded
from meshbench.system.csv_table import NUMBER, find_table
from meshbench.system.csv_text import csv_text, guard
from meshbench.system.files import decode, is_unicode, read_bytes, read_text
from meshbench.terms.columns import STORED, Run
from meshbench.terms.settings import Status
from meshbench.terms.traits import Kind

FORMAT_VERSION = 4
RUNS, MANIFEST = "runs.csv", "run.json"
KEY_LENGTH = 17

_REQUIRED = list(STORED)[: list(STORED).index("message") + 1]
_NUMERIC = {name for name, column in STORED.items() if column.type is not str}


def encode_runs(runs: Iterable[Run], header: bool) -> str:
    lines = [
        [_cell(getattr(run, name), each.type) for name, each in STORED.items()] for run in runs
    ]
    return csv_text([list(STORED), *lines] if header else lines)


def _cell(value: Any, kind: type) -> str:
    if kind is str:
        return guard(re.sub(r"[\x00-\x1f]", " ", str(value or "")))
    return "" if value is None or math.isnan(value) else repr(kind(value))


def read_manifest(folder: Path) -> dict[str, Any]:
    """Empty if `run.json` is missing or damaged, since reports need only `runs.csv`."""
    try:
        manifest = json.loads(read_text(folder / MANIFEST))
        version = int(manifest["format_version"])
        for part in manifest.get("merged", ()):
            part["sittings"] = list(map(int, part["sittings"]))
        return manifest | {"format_version": version}
    except (ValueError, LookupError, TypeError):
        return {}


def _refuse_newer_version(folder: Path) -> None:
    version = read_manifest(folder).get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder / MANIFEST}: format version {version} is from a newer meshbench; "
            f"this one reads up to {FORMAT_VERSION}"
        )


def read_runs(folder: Path) -> tuple[list[Run], list[str]]:
    """A folder's runs, of any format version, and warnings about what was left out."""
    path = folder / RUNS
    if not path.is_file():
        raise InputError(f"{folder}: not a results folder, as it has no {RUNS}")
    _refuse_newer_version(folder)
    content = read_bytes(path)
    text = decode(content, path)
    table = find_table(text, path, _header)
    header, records = table.header, list(table.rows())
    warnings = []
    if not is_unicode(content):
        warnings.append(f"{path}: read as Windows-1252; if names look wrong, save it as UTF-8")
    if records and not text.endswith("\n") and _is_cut_short(header, records[-1][1]):
        warnings.append(f"{path}, line {records.pop()[0]}: a half-written row is left out")

    numeric = [index for index, name in enumerate(header) if name in _NUMERIC]
    decimal_comma = table.decimal_mark(numeric) == ","
    runs, seen = [], dict[tuple[Any, ...], int]()
    for line, cells in records:
        try:
            runs.append(run := _run(header, cells, decimal_comma))
            if (first := seen.setdefault(run.identity, line)) != line:
                raise ValueError(f"the same run as on line {first}")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    runs = upgraded(runs)
    if len({run.minimises for run in runs}) > 1:
        raise InputError(f"{path}: some runs minimise the cost and others the losses")
    return runs, warnings


def stored_columns(folder: Path) -> list[str]:
    """Those of its `runs.csv`, which may be fewer than today's."""
    return find_table(read_text(folder / RUNS), folder / RUNS, _header).header


def has_runs_header(path: Path) -> bool:
    """Whether a file is a `runs.csv` of ours, even if damaged further down."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            start = file.read(20_000).replace(b"\0", b"").lower()  # of any Unicode encoding
    except OSError:
        return False
    return (
        sum(name.encode() in start for name in ("mismatch_mva", "gap_q", "build_s", "run_key")) > 2
    )


def _header(cells: list[str]) -> list[str]:
    header = [cell.lower() for cell in cells]
    if missing := [name for name in _REQUIRED if name not in header]:
        raise ValueError(f"the header has no column {', '.join(missing)}")
    return header


def _is_cut_short(header: list[str], cells: list[str]) -> bool:
    return len(cells) < len(header) or (header[-1] == "run_key" and len(cells[-1]) < KEY_LENGTH)


def _run(header: list[str], cells: list[str], decimal_comma: bool) -> Run:
    named = len(header) - next(i for i, name in enumerate(reversed(header)) if name)
    if len(cells) < named or any(cells[len(header) :]):
        raise ValueError(f"{len(cells)} cells, but the header has {named}")
    values: dict[str, Any] = {
        name: _number(name, cell, decimal_comma) if name in _NUMERIC else cell.removeprefix("'")
        for name, cell in zip(header, cells, strict=False)
        if cell and name in STORED
    }
    status = values["status"] = values.get("status", "").lower()
    if status not in list(Status):
        raise ValueError(f"the status {status!r} is not one of {', '.join(Status)}")
    needed = ["case", "format", "repetition"]
    if status == Status.SOLVED:
        needed += ["objective"] if values.get("self_reported") else ["objective", "total_s"]
    for name in needed:
        if name not in values:
            raise ValueError(f"{name} is empty")
    if values.get("kind", "") not in ("", *Kind):
        raise ValueError(f"the kind {values['kind']!r} is not one of {', '.join(Kind)}")
    return Run(**values)


def _number(name: str, cell: str, decimal_comma: bool) -> float:
    kind, text = STORED[name].type, cell.replace(",", ".") if decimal_comma else cell
    is_plain = text.lstrip("+-") == "inf" or ("," not in text and NUMBER.fullmatch(text))
    if not is_plain or (decimal_comma and "." in cell):
        raise ValueError(
            f"{name} is {cell!r}, which is not a plain number; "
            "save numbers with one kind of decimal mark and no grouping or units"
        )
    if kind is int and not float(text).is_integer():
        raise ValueError(f"{name} is {cell!r}, which is not a whole number")
    return kind(float(text))
