"""The names of a scenario file's rows, which come from its columns of labels, dates and times."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshbench.common.csv_files import NUMBER, Record
from meshbench.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d{{4}}[-/]\d\d\b|\d\d?[-. ]*{_MONTH}\b|\b{_MONTH}\.? \d",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"(?P<hour>\d\d?):\d\d(?::\d\d)?(?P<pm> ?pm)?", re.IGNORECASE)
DATE_OR_CLOCK = re.compile(f"{_DATE.pattern}|{_CLOCK.pattern}", re.IGNORECASE)

_LABELS = ("scenario", "name", "label", "id")
_MAIN_TIMES = ("hour", "time", "date", "timestamp")
_INDEX = ("", "index", "unnamed: 0")  # as pandas writes it
# These titles make a column a time, even if it holds plain numbers.
_TIME = re.compile(
    r"year|month|week|day|(hour|hr)( ?(end|ending|beginning|of day|of year))?|he|minute|t"
    r"|(time ?)?step|time ?stamp|(date ?)?time|snapshots?"
    r"|(settlement|delivery|trading)? ?(date|hour|period|interval)"
)
# These do only if it holds a date or a time of day.
_MAYBE_TIME = re.compile(r"dat[eu]|day|time|zeit|hour|period|interval|utc|mtu|start|end|from|^to$")
# How a column's cell is joined to that of the column before it, for 2020-01-31 13:05.
_JOINTS = {("year", "month"): "-", ("month", "day"): "-", ("hour", "minute"): ":"}
_SUM = re.compile(r"^((grand )?(total|sum)s?|summe|gesamt):?$", re.IGNORECASE | re.MULTILINE)
_NIGHT_HOURS = (23, 24, 0, 1, 2, 3, 4)  # when clocks are put back


def may_name_rows(title: str, place: int) -> bool:
    if title in _INDEX:
        return place == 0 or bool(title)
    return title in _LABELS or bool(_TIME.fullmatch(title) or _MAYBE_TIME.search(title))


@dataclass(frozen=True)
class Naming:
    """How a row's name is put together from its cells."""

    template: str  # for `str.format`, with a row's cells
    times: list[int]  # the places of the dates and times that begin with a digit
    unknown: list[int]  # the places of the columns that turned out to be neither
    goes_by_row: bool  # the names are times, so the number that ends one means nothing
    has_labels: bool  # the names are more than times
    is_numbered: bool  # the rows have no names, but the numbers that pandas writes before them

    @classmethod
    def of(cls, titles: Mapping[int, str], first: list[str], is_profile: bool) -> "Naming":
        """Choose the columns by their titles, and by what the `first` row holds in them."""
        labels, times, index, unknown = [], [], [], []
        for place, title in titles.items():
            if title in _LABELS:
                labels.append(place)
            elif title in _INDEX and place == 0:
                index = [] if NUMBER.fullmatch(first[0]) else [0]
            elif _TIME.fullmatch(title) or DATE_OR_CLOCK.match(first[place]):
                times.append(place)
            elif title not in _INDEX:
                unknown.append(place)
        if index and not labels and DATE_OR_CLOCK.match(first[0]):
            times.insert(0, 0)
        # One whole time is enough, of a start and an end, or of UTC and the local time.
        stamps = [at for at in times if _DATE.search(first[at]) and _CLOCK.search(first[at])]
        if stamps:
            times = [at for at in times if at == stamps[0] or titles[at] in _MAIN_TIMES]
        if is_profile and times:
            labels = [at for at in labels if titles[at] == "scenario"]
        template, before = "", ""
        for place in sorted(labels + times) or index:
            joint = _JOINTS.get((before, titles[place]))
            template += f"{joint}{{{place}:0>2}}" if joint else f" {{{place}}}"
            before = titles[place]
        name = template.format(*first).strip()
        is_counted = len(times) == 1 and re.fullmatch(r"\D*\d{1,4}", first[times[0]])
        goes_by_row = bool(DATE_OR_CLOCK.search(name) or (times and not is_counted))
        with_digit = [at for at in times if first[at][:1].isdigit()]
        has_labels = bool(labels or (index and not times))
        is_numbered = not template and titles.get(0) in _INDEX
        return cls(template, with_digit, unknown, goes_by_row, has_labels, is_numbered)

    def names(self, rows: list[Record], path: Path) -> list[str]:
        """The name of each row, which is empty if the row has none."""
        names = [" ".join(self.template.format(*cells).split()) for _, cells in rows]
        if found := _SUM.search("\n".join(names)):
            raise InputError(
                f"{path}, line {rows[names.index(found[0])][0]}: the row {found[0]!r} seems to be "
                "a sum and no scenario; remove or rename it"
            )
        for line, cells in rows if self.times else ():
            # A spreadsheet may give the date only in the first row of each day.
            starts = "".join([cells[place][:1] for place in self.times])
            if not starts.isdigit():
                raise InputError(
                    f"{path}, line {line}: it lacks a time like that of the first row; give it "
                    "one, or remove it if it is a sum or a remark"
                )
        return names


def tell_apart(
    names: np.ndarray, lines: np.ndarray, path: Path, notify: Callable[[str], None]
) -> None:
    """Add "(2)" to the hour that comes again when the clocks go back. Refuse any other repeat."""
    hashes = np.fromiter(map(hash, names), np.int64, len(names))  # smaller than a set of all names
    ordered, first_rows, hours = np.sort(hashes), dict[str, int](), dict[str, int]()
    again = dict[str, int]()
    for row in np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])).tolist():
        if (first := first_rows.setdefault(name := names[row], row)) == row:
            continue
        day, hour = _day_and_hour(name)
        if name in again or hour not in _NIGHT_HOURS or hours.setdefault(day, hour) != hour:
            advice = ". If each time has a row for each zone, keep those of one zone" if day else ""
            raise InputError(
                f"{path}, line {lines[row]}: the name {name!r} is also that of line "
                f"{lines[first]}{advice}"
            )
        again[name], names[row] = row, f"{name} (2)"
    if again:
        row = min(again.values())
        notify(
            f"{path}, line {lines[row]}: a time comes again, as when the clocks go back, "
            f"and is named {names[row]!r}"
        )


def _day_and_hour(name: str) -> tuple[str, int]:
    """The day and the hour in a name, or ("", -1) if the name is no time."""
    if clock := _CLOCK.search(name):
        return f"day {name[: clock.start()]}", int(clock["hour"]) + (12 if clock["pm"] else 0)
    day, _, hour = name.rpartition(" ")
    return (day, int(hour)) if _DATE.search(day) and re.fullmatch(r"\d\d?", hour) else ("", -1)
