"""Cut a RAW file into sections and records, whose fields have names but no meaning yet.

powerio knows a section only by the comment before it, skips blank fields, takes 0 for a missing
limit, and accepts a file that is cut short. Each of these would misread a file in silence. So the
records are read here, and it is given only transformers, with all their fields written out.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn

from meshbench.common.input_limits import MAX_ELEMENTS, MAX_RAW_FIELDS
from meshbench.errors import InputError
from meshbench.grid.columns import ISOLATED
from meshbench.inputs.assembly import USED, FieldUse, warned, warnings_for
from meshbench.inputs.psse.devices import UNMODELLED, read_device
from meshbench.inputs.psse.fields import (
    BUS_FIELDS,
    FACTS,
    NEEDED,
    REVISIONS,
    SECTIONS,
    SYSTEM_BASE,
    SYSTEM_WIDE,
    WINDING,
    Field,
    defaults,
    layout,
    sections_of,
)

_FIELD = re.compile(
    r"""\s*(?P<field>
        '[^',]*'[^',/]*'(?=\s*(?:[,/]|$))  # with one apostrophe anywhere, as in 'KINGS' CROSS'
      | '(?:''|[^']|'(?![\s,/]|$))*+'
      | "[^"]*"
      | (?:[^\s,/'"](?:[^\s,/'"]|(?<=[A-Za-z])')*)?
    )\s*(?P<comma>,?)""",
    re.VERBOSE,
)
_REVISION_IN_COMMENT = re.compile(r"PSS\W*(?:(?:tm|R)\W*)?E\W*(\d\d)\b|RAWD?\W*(\d\d)\b", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_LARGEST = 1e30  # so that no conversion overflows
_LAST_NEEDED = "switched shunt"  # many programs end a file after this section, without a Q


@dataclass(frozen=True)
class Record:
    section: str
    line: int
    values: dict[str, str]  # of all its fields, by name; by place in a section that is not read
    given: frozenset[str] = frozenset()  # those that are not blank in the file
    warnings: tuple[str, ...] = ()  # of the fields that are left out

    def text(self, field: str) -> str:
        return self.values[field].strip("'\" ")

    def number(self, field: str) -> float:
        return float(self.values[field])

    def bus(self, field: str = "I") -> int:
        return int(self.number(field))

    def complex_number(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def cells(self, fields: Mapping[int, str]) -> dict[int, float]:
        """`fields` has the field for each column of a case table."""
        return {column: self.number(field) for column, field in fields.items()}

    @property
    def has_three_windings(self) -> bool:
        return "WINDV3" in self.values


class Outline:
    """The header of a RAW file, and its records by section."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.sections: dict[str, list[Record]] = defaultdict(list)
        self.is_change = False  # IC is 1
        self.ratings_are_currents: dict[str, bool] = {}  # by XFRRAT and NXFRAT, where given
        self.substation_lines: list[tuple[int, list[str]]] = []  # each with its number
        self.dead_buses: set[float] = set()
        self._base_kv: dict[float, str] = {}
        self._lines: Iterator[tuple[int, str]] = (
            (number, line)
            for number, line in enumerate(text.rstrip().split("\n"), start=1)
            if not line.lstrip().startswith("@!")
        )
        self.base_mva, self.revision = self._read_header()
        self._read_sections()
        if self.is_change and not (self.sections["bus"] and self.sections["generator"]):
            self._refuse(1, "IC is 1, so the file holds changes, and they are no whole case")

    def _refuse(self, line: int, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, line {line}: {cause}")

    def _read_header(self) -> tuple[float, int]:
        line, text = next((each for each in self._lines if each[1].strip()), (1, ""))
        fields = [*self._fields(line, text), *[""] * 5]
        change, base, revision = fields[0] or "0", fields[1] or "100", fields[2]
        if not text or not all(map(_NUMBER.fullmatch, (change, base, revision or "0"))):
            self._refuse(line, "not a RAW file, which begins with IC, SBASE and REV: 0, 100.0, 33")
        if not revision and (found := _REVISION_IN_COMMENT.search(text)):
            revision = found[1] or found[2]  # PSS/E 30 has no REV, but signs its files
        if _value(revision or "0") not in REVISIONS:
            which, remedy = f"is of revision {revision}", "Save it from PSS/E as one of those"
            if not revision:
                which, remedy = "states no revision", "Write it after SBASE, as in 0, 100.0, 30"
            self._refuse(
                line,
                f"the file {which}, and meshbench reads revisions 30 to 35. {remedy}, or convert "
                "an older one in MATPOWER: psse2mpc('old.raw', 'grid.m')",
            )
        if _value(change) not in (0, 1):
            self._refuse(line, f"IC is {change}, but must be 0 or 1")
        self.is_change = _value(change) == 1
        for name, units in zip(("XFRRAT", "NXFRAT"), fields[3:], strict=False):
            if _NUMBER.fullmatch(units):
                self.ratings_are_currents[name] = _value(units) > 0
        if not 0 < _value(base) < math.inf:
            self._refuse(line, f"SBASE is {base}, but must be above 0")
        for _ in ("title", "subtitle"):
            next(self._lines, None)
        return _value(base), int(_value(revision))

    def _read_sections(self) -> None:
        section, *coming = sections_of(self.revision)
        line = 1
        for line, text in self._lines:
            if not any(fields := self._fields(line, text)):
                continue
            if fields[0].upper() == "Q" and not any(fields[1:]):
                return self._refuse_further_data()
            if section == SYSTEM_WIDE and fields[0].isdecimal() and fields[0] != "0":
                section = coming.pop(0)  # that section may be missing
            if section == "substation":  # it has sections of its own
                self.substation_lines.append((line, fields))
                continue
            is_read = bool(layout(section, self.revision))
            if fields[0] == "0" and (is_read or not any(map(_NUMBER.fullmatch, fields[1:]))):
                coming = coming[_announced(text, coming) :]
                section = coming.pop(0)
                continue
            if section in UNMODELLED:
                self._refuse_if_in_service(section, line, fields)
                continue
            self.sections[section].append(self._record(section, line, fields))
            if len(self.sections[section]) > MAX_ELEMENTS:
                self._refuse(
                    line, f"the {section} data is over the limit of {MAX_ELEMENTS:,} records"
                )
        if _LAST_NEEDED in (section, *coming):
            self._refuse(
                line, f"the file ends in the {section} data without a Q, so it is cut short"
            )
        return None

    def _refuse_further_data(self) -> None:
        """Two files that are joined would otherwise pass for the first."""
        for line, text in self._lines:
            if text.count(",") > 1 and _NUMBER.match(text.strip()):
                self._refuse(line, "there is data after the Q that ends the case")

    def _refuse_if_in_service(self, section: str, line: int, first: list[str]) -> None:
        further = (self._fields(number, text) for number, text in self._lines)
        try:
            device = read_device(section, first, further)
        except (OverflowError, ValueError) as error:
            self._refuse(line, f"this {section} record cannot be read ({error})")
        if device.is_on and not self.dead_buses.issuperset(device.buses or [0]):
            self._refuse(
                line,
                f"{device.name} is in service, and meshbench has no model of it. Set its "
                f"{device.status_field} to 0, and enter its power as a load or a generator",
            )

    def _record(self, section: str, line: int, first: list[str]) -> Record:
        third_bus = first[2] if section == "transformer" and len(first) > 2 else ""
        has_three = bool(_NUMBER.fullmatch(third_bus) and _value(third_bus))
        if not (lines := layout(section, self.revision, has_three)):
            return Record(section, line, {str(at): each or "0" for at, each in enumerate(first)})
        given, left_out = self._given(section, line, first, lines[0])
        for fields in lines[1:]:
            number, text = next(self._lines, (0, ""))
            if not number:
                self._refuse(line, f"the file ends within this {section} record")
            values, others = self._given(section, number, self._fields(number, text), fields)
            given |= values
            left_out += others
        values = defaults(section, has_three) | given
        for name in values.keys() - given.keys():
            if values[name] == SYSTEM_BASE:
                values[name] = repr(self.base_mva)
        record = Record(section, line, values, frozenset(given), tuple(warnings_for(left_out)))
        if section == "bus":
            self._add_bus(record)
        self._check_buses(record)
        if section == "transformer":
            self._complete_windings(record)
        return record

    def _given(
        self, section: str, line: int, texts: list[str], fields: list[Field]
    ) -> tuple[dict[str, str], list[tuple[str, FieldUse]]]:
        """Give the fields of one line that are not blank, and those that call for a warning."""
        given, left_out = {}, []
        for place, (name, default, use) in enumerate(fields):
            text = texts[place] if place < len(texts) else ""
            if not text and default != NEEDED:
                continue
            # Some numbers that are not used may be the name of a bus instead.
            if default.startswith("'") or (use != USED and text[:1] in ("'", '"')):
                given[name], value = "'" + re.sub("['\"]", "", text) + "'", math.nan
            elif _NUMBER.fullmatch(text) and abs(value := _value(text)) < _LARGEST:
                given[name] = text.upper().replace("D", "E") if abs(value) > 1 / _LARGEST else "0"
            else:
                fault = f"is {text[:40]}, which is no usable number" if text else "is missing"
                self._refuse(line, f"field {place + 1} of this {section} record {fault} ({name})")
            if use.kind == "warned" and (default == NEEDED or value != float(default)):
                left_out.append((name, use))
        for place, text in enumerate(texts[len(fields) :], start=len(fields)):
            if text.strip("'\" 0."):
                use = warned(f"as revision {self.revision} has no more fields in that line")
                left_out.append((f"field {place + 1}", use))
        return given, left_out

    def _add_bus(self, record: Record) -> None:
        number = record.number("I")
        if not (number.is_integer() and 0 < number < 1e15):
            self._refuse(record.line, f"{record.text('I')} is not a valid bus number")
        if number in self._base_kv:
            self._refuse(record.line, f"bus {number:.0f} is listed twice")
        self._base_kv[number] = record.values["BASKV"]
        if record.number("IDE") == ISOLATED:
            self.dead_buses.add(number)

    def _check_buses(self, record: Record) -> None:
        if record.section == "branch":  # a minus sign only marks the metered end
            record.values["J"] = record.values["J"].removeprefix("-")
        for field, line in BUS_FIELDS.get(record.section, {}).items():
            bus = record.number(field)
            may_be_none = field == "K" or (field, record.section) == ("J", FACTS)
            if bus not in self._base_kv and not (may_be_none and bus == 0):
                cause = f"bus {bus:.15g} does not exist"
                if self.is_change:
                    cause += ". IC is 1, so the file holds changes, and they are no whole case"
                self._refuse(record.line + line, cause)

    def _complete_windings(self, record: Record) -> None:
        is_in_kv = record.number("CW") == 2
        for ratio, bus in (("WINDV1", "I"), ("WINDV2", "J"), ("WINDV3", "K")):
            if record.values.get(ratio) == WINDING:
                record.values[ratio] = self._base_kv[record.number(bus)] if is_in_kv else "1"

    def _fields(self, line: int, text: str) -> list[str]:
        """Split a line at commas or spaces. A slash begins a comment."""
        fields, position = [], 0
        while (match := _FIELD.match(text, position)) and (match["field"] or match["comma"]):
            fields.append(match["field"])
            position = match.end()
            if len(fields) > MAX_RAW_FIELDS:
                self._refuse(line, f"it is over the limit of {MAX_RAW_FIELDS} fields in a line")
        if text[position:].lstrip()[:1] in ("'", '"'):
            self._refuse(line, "a quotation mark is not closed")
        return fields


def _value(number: str) -> float:
    return float(number.upper().replace("D", "E"))


def _announced(comment: str, coming: list[str]) -> int:
    """Count the sections that a comment skips, as some programs leave out the empty ones."""
    for place, section in enumerate(coming):
        if re.search(rf"BEGIN\s+({SECTIONS[section]})", comment, re.IGNORECASE):
            return place
    return 0
