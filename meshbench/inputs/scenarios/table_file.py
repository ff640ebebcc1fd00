"""A CSV file of scenarios as names and numbers, whatever grid it is for."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from meshbench.common.csv_files import NUMBER, CsvTable, Record, find_table, number_in
from meshbench.common.files import decode, read_bytes
from meshbench.common.input_limits import CSV
from meshbench.common.processes import collector_paused
from meshbench.errors import InputError, brief_list
from meshbench.inputs.scenarios.row_names import Naming, tell_apart
from meshbench.inputs.scenarios.sources import Source
from meshbench.inputs.scenarios.titles import Header, data_cells, header_of, unknown_column

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r"#(?!N/[AV]$|[A-Z/0]+[!?]$)")
_ROWS_AT_A_TIME, _CELLS_AT_A_TIME = 5000, 200_000
_LARGEST = 1e12
_NO_VALUE = ("", "-", "n/a", "#n/a", "na", "n/e", "nan", "null")  # in a published profile
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx, .ods and .zip begin, and .xls

Notify = Callable[[str], None]


@dataclass(frozen=True)
class TableFile:
    """A file's names and numbers. They are plain arrays, as it may have millions of rows."""

    path: Path
    header: Header
    header_line: int
    naming: Naming
    is_in_time: bool  # its rows follow each other in time
    lines: np.ndarray
    names: np.ndarray
    index: np.ndarray | None  # the numbers that pandas writes before the rows
    factors: np.ndarray  # on all demand; NaN where a profile has no value
    powers: np.ndarray  # a column for each of the header's


def read_table_file(
    source: Source, profile: str | None, most_rows: int | None, notify: Notify
) -> TableFile:
    path, text = source.path, _text(source)
    table = _without_header(text, path, profile) if profile else None
    table = table or find_table(text, path, lambda cells: header_of(cells, source.prefix, profile))
    header = table.header
    if most_rows and list(islice(table.rows(), most_rows, most_rows + 1)):
        raise InputError(
            f"{path}: it has more rows than the limit of {most_rows:,} runs; "
            "choose some with --scenario, by name or by a range such as 1..24"
        )
    rows = _data_rows(table, notify)
    if not (first := next(rows, None)):
        raise InputError(f"{path}: it has a header, but no row with a scenario")
    naming = Naming.of(header.others, first[1], bool(profile))
    if naming.unknown and not profile:
        cause = unknown_column(header.titles[naming.unknown[0]])
        raise InputError(f"{path}, line {table.line}: {cause}")
    mark = table.decimal_mark(header.numeric, [] if profile else [header.factor], notify)

    rows, parts, numbers = chain([first], rows), [], []
    at_a_time = min(_ROWS_AT_A_TIME, _CELLS_AT_A_TIME // len(header.titles) + 1)
    with collector_paused():
        while batch := list(islice(rows, at_a_time)):
            names = np.array(naming.names(batch, path), np.dtypes.StringDType())
            columns = [_column(table, batch, at, mark, bool(profile)) for at in header.numeric]
            parts.append((np.array([line for line, _ in batch]), names, np.column_stack(columns)))
            if naming.is_numbered:
                numbers.append(_column(table, batch, 0, mark, False))
    lines, names, values = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()

    if not naming.is_numbered:
        _refuse_sums(path, lines, names, values, notify)
    nameless = np.flatnonzero(names == "")
    names[nameless] = np.strings.add("row-", (nameless + 1).astype(names.dtype))
    tell_apart(names, lines, path, notify)
    factors = np.ones(len(names)) if header.factor is None else values[:, 0]
    if profile:
        if not (factors > 0).any():
            raise InputError(f"{path}: the column {profile!r} has no value above 0")
        factors = factors / np.nanmax(factors)
    powers = values[:, len(header.numeric) - len(header.powers) :]
    index = np.concatenate(numbers) if numbers else None
    # Profiles and pandapower's tables are time series, though they need not say so.
    is_in_time = not naming.has_labels and bool(naming.template or profile or source.prefix)
    return TableFile(
        path, header, table.line, naming, is_in_time, lines, names, index, factors, powers
    )


def _without_header(text: str, path: Path, profile: str) -> CsvTable[Header] | None:
    """Give the table if its first line is data. The profile is then a column's number."""
    try:
        table = find_table(text, path, data_cells)
    except InputError:
        return None
    cells, place = table.header, f"{path}, line {table.line}"
    above = takewhile(lambda record: record[0] < table.line, table._replace(line=0).rows())
    is_pandas = profile == "0" and cells == list(map(str, range(len(cells))))
    if is_pandas or any(len(each) >= len(cells) for _, each in above):
        return None
    numbers = [str(number) for number in range(1, len(cells) + 1)]
    if profile not in numbers:
        raise InputError(
            f"{place}: it holds data, so the file has no header, and --profile takes a column's "
            f"number: {brief_list(numbers)}. If this line is the header, put a letter in a title"
        )
    if profile in cells and all(map(str.isdecimal, cells)):
        raise InputError(
            f"{place}: {profile} may be a title or a value; write {profile}.0 for a value, or put "
            "a letter in the title"
        )
    table = table._replace(line=table.line - 1)
    are_halves = (len(row) <= 2 and "".join(row).isdecimal() for _, row in table.rows())
    if (table.delimiter, len(cells), profile) == (",", 2, "1") and all(are_halves):
        raise InputError(
            f"{place}: {','.join(cells)} may be one number or two; add a header, such as `load`"
        )
    titles, factor = [f"column {number}" for number in numbers], numbers.index(profile)
    others = {at: title for at, title in enumerate(titles) if at != factor}
    header = Header(titles, factor, {}, others)
    return CsvTable(path, text, table.delimiter, table.line, header)


def _text(source: Source) -> str:
    if source.frame is not None:
        return source.frame_as_csv()
    content = read_bytes(path := source.path, CSV)
    if content.startswith(_ARCHIVES):
        raise InputError(
            f"{path}: it is a workbook or an archive; save the sheet with the scenarios as CSV"
        )
    return decode(content, path)


def _data_rows(table: CsvTable[Header], notify: Notify) -> Iterator[Record]:
    """The rows without comments and repeated headers, each with a cell for every column."""
    header, commented = table.header, []
    titles = [title.lower() for title in header.titles]
    width, last = len(titles), max(header.numeric)
    # A row that has this title in its place is a header, if the title is a word.
    words = [at for at in header.others if titles[at][:1].isalpha()]
    probe = (words or header.numeric)[0]
    has_comments = not all(_COMMENT.match(cells[0]) for _, cells in table.rows())  # or names: #1
    for line, cells in table.rows():
        if has_comments and _COMMENT.match(cells[0]):
            if any(map(NUMBER.fullmatch, cells[1:])):
                commented.append(line)
            continue
        if len(cells) != width:
            if len(cells) <= last or any(cells[width:]):
                raise InputError(
                    f"{table.path}, line {line}: {len(cells)} cells, but the header has {width}"
                )
            cells = (cells + [""] * width)[:width]
        cells[0] = cells[0].lstrip("\ufeff")  # files joined end to end keep this and their headers
        if cells[probe].lower() == titles[probe]:
            is_same = [cell.lower() for cell in cells] == titles
            if is_same and not all(map(NUMBER.fullmatch, titles)):
                continue
            if (is_same and width > 1) or words:  # sgen 0 may well give 0
                raise InputError(
                    f"{table.path}, line {line}: it seems to be another header, but not one that "
                    "can be skipped; remove it"
                )
        yield line, cells
    if commented:
        notify(f"{table.path}, line {brief_list(commented)}: left out, as it starts with #")


def _column(
    table: CsvTable[Header], rows: list[Record], place: int, mark: str, may_have_gaps: bool
) -> np.ndarray:
    texts = [cells[place] for _, cells in rows]
    if not re.search(rf"[^-+\deE{mark}]", "".join(texts), re.ASCII):  # most are this plain
        with suppress(ValueError):
            plain = np.array([float(text.replace(",", ".")) for text in texts])
            if abs(plain).max() <= _LARGEST:
                return plain
    values = []
    for (line, _), text in zip(rows, texts, strict=True):
        is_percent = place == table.header.factor and text.endswith("%")
        value = number_in(text[:-1].rstrip() if is_percent else text, mark)
        if may_have_gaps and text.lower() in _NO_VALUE:
            value = math.nan
        if value is None or abs(value) > _LARGEST:
            raise InputError(
                f"{table.path}, line {line}: column {table.header.titles[place]!r} has {text!r}, "
                "which is not a plain number; write each with one kind of decimal mark, and no "
                "grouping or unit"
            )
        values.append(0.01 * value if is_percent else value)
    return np.array(values)


def _refuse_sums(
    path: Path, lines: np.ndarray, names: np.ndarray, values: np.ndarray, notify: Notify
) -> None:
    """Refuse a row that is the sum of all others. One with a name may be meant, and gets a note."""
    half = np.nansum(values, axis=0) / 2
    if len(values) < 3 or not half.any():
        return
    is_no_accident = (len(values) - 1) * values.shape[1] >= 4  # as 0.4, 0.6 and 1.0 may be
    may_be_a_sum = (names == "") & (names != "").any()
    may_be_a_sum[[0, -1]] = True  # in the middle, a short day's noon may be half of all its sun
    for row in np.flatnonzero(may_be_a_sum & (abs(values - half) <= 5e-4 * abs(half)).all(axis=1)):
        cause = f"{path}, line {lines[row]}: this row is the sum of the others"
        if not names[row] and (is_no_accident or (names != "").any()):
            raise InputError(f"{cause}; remove it, or give it a name if it is a scenario")
        if is_no_accident:
            notify(f"{cause}, but is taken as a scenario")
