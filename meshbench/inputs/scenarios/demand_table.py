"""Scenarios from a CSV file of demands: its header, its numbers, and what they mean on a grid."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from meshbench.common.csv_files import NUMBER, CsvTable, Record, find_table, number_in
from meshbench.common.files import decode, read_bytes
from meshbench.common.processes import collector_paused
from meshbench.errors import InputError, brief_list, suggestion
from meshbench.grid.columns import Bus
from meshbench.grid.loads import Loads, bus_regions, bus_rows
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.row_names import DATE_OR_CLOCK, Naming, may_name_rows, tell_apart
from meshbench.inputs.scenarios.scenario import RegionDemand, Scenario

_REMARK = re.compile(r"(remark|note|comment)s?|weekday|time ?zone|dst ?(flag)?")
_DEMAND = re.compile(
    r"(?:(?P<before>[pq])d? ?)?(?:(?P<kind>bus|area|zone)[ -]?)?(?P<number>\d{1,15})(?:\.0)?"
    r"(?: ?(?P<after>[pq])d?)?(?: ?[(\[]?(?P<unit>mw|mvar)[)\]]?)?",
    re.ASCII,
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r"#(?!N/[AV]$|[A-Z/0]+[!?]$)")
_COLUMN_OF = {"area": Bus.BUS_AREA, "zone": Bus.ZONE}
_CELLS_AT_A_TIME = 20_000
_LARGEST = 1e12
_NO_VALUE = ("", "-", "n/a", "#n/a", "na", "n/e", "nan", "null")  # in a published profile
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx, .ods and .zip begin, and .xls

Notify = Callable[[str], None]


class Demand(NamedTuple):
    """What a column gives the demand of."""

    kind: str  # "bus", "area" or "zone"
    number: int
    is_reactive: bool = False


@dataclass(frozen=True)
class Header:
    titles: list[str]
    factor: int | None  # the place of `scale`, or of the profile
    demands: dict[Demand, int]  # each with its place
    others: dict[int, str]  # by place, the plain titles of the columns that may name the rows

    @property
    def numeric(self) -> list[int]:
        return [*([] if self.factor is None else [self.factor]), *self.demands.values()]


def _header_of(cells: list[str], profile: str | None) -> Header:
    """Read a line as the header, and raise a ValueError if it cannot be one."""
    titles = list(cells)
    while not titles[-1]:
        titles.pop()
    plain = [_plain(title) for title in titles]
    if plain.count(_plain(profile or "scale")) > 1:
        raise ValueError(f"the column {profile or 'scale'!r} is there twice")
    if DATE_OR_CLOCK.match(plain[0]):
        raise ValueError("the header is missing, as this line holds data")
    if profile is None:
        return _of_demands(titles, plain)
    if _plain(profile) not in plain:
        known = brief_list([repr(title) for title in titles if title], 12)
        hint = suggestion(profile, titles) or f" There are {known}."
        raise ValueError(f"the header has no column {profile!r}.{hint}")
    factor = plain.index(_plain(profile))
    return Header(titles, factor, {}, {at: each for at, each in enumerate(plain) if at != factor})


def _unknown_column(title: str) -> str:
    return (
        f"the column {title!r} is no time, `scenario`, `scale`, bus or area."
        f"{suggestion(title, ['scenario', 'scale'])} To take one column as the shape of all "
        "demand, and ignore the others, use --profile COLUMN."
    )


def _of_demands(titles: list[str], plain: list[str]) -> Header:
    factor, demands, others = None, dict[Demand, int](), dict[int, str]()
    for place, title in enumerate(plain):
        demand = _demand(title)
        if demand in demands or title in others.values():
            raise ValueError(f"the column {titles[place]!r} is there twice")
        if title == "scale":
            factor = place
        elif demand:
            demands[demand] = place
        elif _REMARK.fullmatch(title):
            continue
        elif may_name_rows(title, place):
            others[place] = title
        elif re.fullmatch(r"[-+]?\d*[.,]\d+", title):
            raise ValueError("the header is missing, as this line holds data")
        elif number := re.fullmatch(r"(\d+)\W*(mw\W*)?", title):
            raise ValueError(
                f"the title {titles[place]!r} may mean `bus {number[1]}`, `area {number[1]}` or "
                f"`zone {number[1]}`; write one of these, or take the column as the shape of all "
                "demand with --profile COLUMN. If the header is missing, add one, such as `scale`"
            )
        else:
            raise ValueError(_unknown_column(titles[place]))
    if factor is None and not demands:
        raise ValueError(
            "the header needs a column `scale`, or one for each bus or area; "
            "or name the column of a load profile with --profile COLUMN"
        )
    return Header(titles, factor, demands, others)


def _plain(title: str) -> str:
    """A title in lower case and with single spaces. NumPy starts its header with #."""
    return " ".join(title.lstrip("#").lower().replace("_", " ").split())


def _demand(title: str) -> Demand | None:
    if not (match := _DEMAND.fullmatch(title)):
        return None
    powers = {word in ("q", "mvar") for word in match.group("before", "after", "unit") if word}
    is_reactive = True in powers
    # Only a bus has a title such as P7, or a reactive demand.
    kind = match["kind"] or ("bus" if match["before"] or match["after"] or is_reactive else None)
    if kind is None or len(powers) > 1 or (is_reactive and kind != "bus"):
        return None
    return Demand(kind, int(match["number"]), is_reactive)


@dataclass(frozen=True)
class DemandTable:
    """A file's names and numbers. They are plain arrays, as it may have millions of rows."""

    path: Path
    header: Header
    header_line: int
    goes_by_row: bool  # a range such as 1..24 counts rows, as the names are times
    lines: np.ndarray
    names: np.ndarray
    factors: np.ndarray  # on all demand; NaN where a profile has no value
    demands: np.ndarray  # a column for each of the header's


def read_demand_table(
    path: Path, profile: str | None, most_rows: int | None, notify: Notify
) -> DemandTable:
    table = find_table(_text(path), path, lambda cells: _header_of(cells, profile))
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
        cause = _unknown_column(header.titles[naming.unknown[0]])
        raise InputError(f"{path}, line {table.line}: {cause}")
    mark = table.decimal_mark(header.numeric, [] if profile else [header.factor], notify)

    rows, parts = chain([first], rows), []
    with collector_paused():
        while batch := list(islice(rows, _CELLS_AT_A_TIME // len(header.titles) + 1)):
            names = np.array(naming.names(batch, path), np.dtypes.StringDType())
            columns = [_column(table, batch, at, mark, bool(profile)) for at in header.numeric]
            parts.append((np.array([line for line, _ in batch]), names, np.column_stack(columns)))
    lines, names, values = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()

    _refuse_sums(path, lines, names, values, notify)
    nameless = np.flatnonzero(names == "")
    names[nameless] = np.strings.add("row-", (nameless + 1).astype(names.dtype))
    tell_apart(names, lines, path, notify)
    factors = np.ones(len(names)) if header.factor is None else values[:, 0]
    if profile:
        if not (factors > 0).any():
            raise InputError(f"{path}: the column {profile!r} has no value above 0")
        factors = factors / np.nanmax(factors)
    demands = values[:, len(header.numeric) - len(header.demands) :]
    return DemandTable(path, header, table.line, naming.goes_by_row, lines, names, factors, demands)


def _text(path: Path) -> str:
    content = read_bytes(path)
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
            if is_same or words:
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
    for row in np.flatnonzero((abs(values - half) <= 5e-4 * abs(half)).all(axis=1)):
        cause = f"{path}, line {lines[row]}: this row is the sum of the others"
        if not names[row] and (is_no_accident or (names != "").any()):
            raise InputError(f"{cause}; remove it, or give it a name if it is a scenario")
        if is_no_accident:
            notify(f"{cause}, but is taken as a scenario")


@dataclass(frozen=True)
class _Rows(Sequence[Scenario]):
    """The scenarios of some rows. Each is made when it is asked for."""

    table: DemandTable
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Rows(self.table, self.rows[index])
        table, row = self.table, self.rows[index]
        regions, active, reactive = [], dict[int, float](), dict[int, float]()
        for column, power in zip(table.header.demands, table.demands[row].tolist(), strict=True):
            if column.kind == "bus":
                (reactive if column.is_reactive else active)[column.number] = power
            else:
                of_buses = int(_COLUMN_OF[column.kind])
                regions.append(RegionDemand(of_buses, column.number, power, True))
        factor = float(table.factors[row])
        return Scenario(table.names[row], factor, None, tuple(regions), active, reactive)


def without_gaps(table: DemandTable, rows: np.ndarray, notify: Notify) -> np.ndarray:
    """Leave out the rows in which a profile has no value."""
    if (is_gap := np.isnan(table.factors[rows])).any():
        gaps = f"{table.path}, line {brief_list(table.lines[rows[is_gap]].tolist())}"
        if is_gap.all():
            raise InputError(f"{gaps}: the profile has no value")
        notify(f"{gaps}: left out, as the profile has no value")
    return rows[~is_gap]


def scenarios_of(
    table: DemandTable, rows: np.ndarray, network: Network, notify: Notify
) -> Sequence[Scenario]:
    _check_columns(table, network, notify)
    for row in rows[table.factors[rows] <= 0][:1]:
        raise InputError(
            f"{table.path}, line {table.lines[row]}: the scale is {table.factors[row]:g}, "
            "but must be above 0"
        )
    return _Rows(table, rows)


def _check_columns(table: DemandTable, network: Network, notify: Notify) -> None:
    """The grid must have every bus, area and zone of the header, and no two may overlap."""
    loads, row_of = Loads(network.tables), bus_rows(network.tables)
    place, columns = f"{table.path}, line {table.header_line}", table.header.demands
    buses = [each.number for each in columns if each.kind == "bus"]
    if unknown := [number for number in buses if number not in row_of]:
        raise InputError(f"{place}: {network.name} has no bus {brief_list(unknown)}")
    regions = {kind: bus_regions(network.tables, column) for kind, column in _COLUMN_OF.items()}
    given = Counter[int]()  # how many columns give each bus its active demand
    for kind, number, is_reactive in columns:
        if kind == "bus":
            given[number] += not is_reactive
        elif loads.power[loads.in_region(_COLUMN_OF[kind], number), 0].sum():
            members = [bus for bus, region in regions[kind].items() if region == number]
            given.update(members)
            if len(members) == len(row_of):  # as in a file whose writer filled the column with 1
                notify(
                    f"{place}: every bus of {network.name} is in {kind} {number}, so that column "
                    "gives the demand of the whole grid"
                )
        else:
            raise InputError(f"{place}: {network.name} {_lack_of(kind, number, regions)}")
    for number, count in given.items():
        if count > 1:
            raise InputError(f"{place}: two columns give the demand of bus {number}")


def _lack_of(kind: str, number: int, regions: dict[str, dict[int, float]]) -> str:
    lack = f"has no {kind} {number} with any demand to scale"
    if not regions[kind]:
        lack = f"gives its buses no {kind} numbers"
    article, other = ("a", "zone") if kind == "area" else ("an", "area")
    if number in regions[other].values():
        lack += f", but it has {article} `{other} {number}`"
    return lack
