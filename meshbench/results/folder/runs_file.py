"""Write `runs.csv`, and read it back with its `run.json`, also after a spreadsheet or R."""

import io
import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from meshbench.common.columns import STORED, Run
from meshbench.common.csv_files import NUMBER, csv_text, find_table, guard
from meshbench.common.files import decode, is_unicode, read_bytes, read_text
from meshbench.common.settings import Status
from meshbench.common.traits import Kind
from meshbench.errors import InputError
from meshbench.results.folder.command import WITH_PATHS, command_line, from_here, published_text
from meshbench.results.folder.manifest import FORMAT_VERSION, MANIFEST, Manifest, empty_manifest
from meshbench.results.folder.older_versions import upgraded, upgraded_manifest

RUNS = "runs.csv"
KEY_LENGTH = 17

_REQUIRED = list(STORED)[: list(STORED).index("message") + 1]
_NUMERIC = {name for name, column in STORED.items() if column.type is not str}
_BLANK_IN_R = "NA"


def encode_runs(runs: Iterable[Run], header: bool) -> str:
    lines = [[_cell(name, getattr(run, name)) for name in STORED] for run in runs]
    return csv_text([list(STORED), *lines] if header else lines)


def _cell(name: str, value: Any) -> str:
    if name in WITH_PATHS:
        value = published_text(value or "")
    if (kind := STORED[name].type) is str:
        return guard(re.sub(r"[\x00-\x1f]", " ", str(value or "")))
    return "" if value is None or math.isnan(value) else repr(kind(value))


def read_manifest(folder: Path, rows: list[Run] | None = None) -> Manifest:
    """Read `run.json` in today's form. `local` has its requests as from this working folder.

    If `run.json` is missing or damaged, it has no `format_version`, and only what the runs show.
    `rows` are the runs as they stand in the file, if they have been read already.
    """
    for stored in (_stored_manifest(folder), {}):
        with suppress(InputError, ValueError, LookupError, TypeError, AttributeError):
            manifest = stored
            if stored.get("format_version", 0) < FORMAT_VERSION:
                manifest = upgraded_manifest(stored, rows or _read_rows(folder)[0], folder)
            else:
                local = stored.get("local", {})
                whole = local.get("requests", {})
                starts = [folder / local["started_in"]] if local else []
                manifest["local"] = {
                    number: from_here(whole.get(number, each["request"]), starts)
                    for number, each in stored["invocations"].items()
                    if "request" in each
                }
            list(map(command_line, manifest["local"].values()))  # which raises if one is damaged
            return manifest | {part: dict(manifest[part]) for part in empty_manifest()}
    return empty_manifest()


def _stored_manifest(folder: Path) -> Manifest:
    try:
        manifest = json.loads(read_text(folder / MANIFEST))
        return manifest | {"format_version": int(manifest["format_version"])}
    except (ValueError, LookupError, TypeError, RecursionError):
        return {}


def read_runs(folder: Path) -> tuple[list[Run], list[str]]:
    """Give the runs of a folder of any format version, and warnings about what was left out."""
    rows, warnings, columns = _read_rows(folder)
    return _as_of_today(rows, columns, folder), warnings


def read_folder(folder: Path) -> tuple[list[Run], list[str], Manifest]:
    """Give the manifest too. That of an older version needs the runs, which are read only once."""
    rows, warnings, columns = _read_rows(folder)
    return _as_of_today(rows, columns, folder), warnings, read_manifest(folder, rows)


def _as_of_today(rows: list[Run], columns: list[str], folder: Path) -> list[Run]:
    runs = upgraded(rows, columns)
    if len({run.minimises for run in runs}) > 1:
        raise InputError(f"{folder / RUNS}: some runs minimise the cost and others the losses")
    return runs


def _read_rows(folder: Path) -> tuple[list[Run], list[str], list[str]]:
    """Give the runs as they stand in the file, the warnings, and the file's columns."""
    path = folder / RUNS
    if not path.is_file():
        raise InputError(f"{folder}: not a results folder, as it has no {RUNS}")
    if (version := _stored_manifest(folder).get("format_version", 0)) > FORMAT_VERSION:
        raise InputError(
            f"{folder / MANIFEST}: format version {version} is from a newer meshbench; "
            f"this one reads up to {FORMAT_VERSION}"
        )
    content, warnings = read_bytes(path), []
    whole_lines, _, last = content.rpartition(b"\n")
    if re.match(rb"case,format,.*,run_key\n", content) and _is_half(last):
        line = content.count(b"\n") + 1
        content = whole_lines + b"\n"
        warnings.append(f"{path}, line {line}: a half-written row is left out")
    text = decode(content, path)
    table = find_table(text, path, _header)
    header = table.header
    if not is_unicode(content):
        warnings.append(f"{path}: read as Windows-1252; if names look wrong, save it as UTF-8")

    numeric = [index for index, name in enumerate(header) if name in _NUMERIC]
    decimal_comma = table.decimal_mark(numeric) == ","
    runs, lines = dict[tuple, Run](), dict[tuple, int]()
    for line, cells in table.rows():
        if set(cells[1:]) == {_BLANK_IN_R}:  # R's filters leave these for rows that lack a value
            continue
        try:
            run = _run(header, cells, decimal_comma)
            # A killed command leaves the runs that it made again above their successors.
            first = runs.get(run.identity)
            if first and (first.run_key != run.run_key or first.sitting == run.sitting):
                raise ValueError(f"the same run as on line {lines[run.identity]}")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        runs[run.identity], lines[run.identity] = run, line
    return list(runs.values()), warnings, header


def stored_columns(folder: Path) -> list[str]:
    """Name the columns of a folder's `runs.csv`, which may be fewer than today's."""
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


def _is_half(last_line: bytes) -> bool:
    """A spreadsheet may leave out the last line end too, but the row then ends with its key."""
    has_its_key = re.search(rb",[k0-9a-f][0-9a-f]{16}[\s\x1a]*$", last_line)
    return bool(last_line.strip(b", \r\x1a")) and not has_its_key


def _run(header: list[str], cells: list[str], decimal_comma: bool) -> Run:
    named = len(header) - next(i for i, name in enumerate(reversed(header)) if name)
    if len(cells) < named or any(cells[len(header) :]):
        raise ValueError(f"{len(cells)} cells, but the header has {named}")
    row = dict(zip(header, cells, strict=False))
    values: dict[str, Any] = {
        name: _number(name, cell, decimal_comma) if name in _NUMERIC else cell.removeprefix("'")
        for name, cell in row.items()
        if cell and name in STORED and (cell != _BLANK_IN_R or _is_called_na(name, row["case"]))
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


def _is_called_na(column: str, point: str) -> bool:
    """Whether NA is a name in this column. Earlier releases wrote it with no apostrophe."""
    if column == "base_case":
        return point.startswith("NA")
    return column in ("case", "format") or (column == "scenario" and point.endswith("#NA"))


@lru_cache(maxsize=4096)  # most cells repeat one of the rows just above
def _number(name: str, cell: str, decimal_comma: bool) -> float:
    kind, text = STORED[name].type, cell.replace(",", ".") if decimal_comma else cell
    is_plain = ("," not in text and NUMBER.fullmatch(text)) or text.lstrip("+-").lower() == "inf"
    if not is_plain or (decimal_comma and "." in cell):
        raise ValueError(
            f"{name} is {cell!r}, which is not a plain number; "
            "save numbers with one kind of decimal mark and no grouping or units"
        )
    if kind is int and not float(text).is_integer():
        raise ValueError(f"{name} is {cell!r}, which is not a whole number")
    return kind(float(text))
