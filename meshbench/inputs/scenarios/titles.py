"""The header of a scenario file: what each column's title says that it gives."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from meshbench.common.csv_files import NUMBER
from meshbench.errors import brief_list, suggestion
from meshbench.inputs.scenarios.row_names import DATE_OR_CLOCK, may_name_rows
from meshbench.inputs.scenarios.sources import KINDS

_REMARK = re.compile(r"(remark|note|comment)s?|weekday|time ?zone|dst ?(flag)?")
_POWER = re.compile(
    rf"(?:(?P<before>[pq])d? ?)?(?:(?P<kind>{'|'.join(KINDS)})[ -]?)?(?P<number>\d{{1,15}})(?:\.0)?"
    r"(?: ?(?P<after>[pq])d?)?(?: ?[(\[]?(?P<unit>mw|mvar)[)\]]?)?",
    re.ASCII,
)
_BARE = re.compile(r"(\d{1,15})\W*(mw\W*)?", re.ASCII)
_NO_HEADER = "to take a file without one as the shape of all demand, use --profile 1"


class Power(NamedTuple):
    """What a column gives the power of."""

    kind: str  # one of `KINDS`
    number: int
    is_reactive: bool = False

    @property
    def owner(self) -> str:
        return f"{self.kind} {self.number}"


@dataclass(frozen=True)
class Header:
    titles: list[str]
    factor: int | None  # the place of `scale`, or of the profile
    powers: dict[Power, int]  # each with its place
    others: dict[int, str]  # by place, the plain titles of the columns that may name the rows

    @property
    def numeric(self) -> list[int]:
        return [*([] if self.factor is None else [self.factor]), *self.powers.values()]


def header_of(cells: list[str], prefix: str, profile: str | None) -> Header:
    """Read a line as the header, and raise a ValueError if it cannot be one."""
    titles = _trimmed(cells)
    plain = [_plain(title) for title in titles]
    if plain.count(_plain(profile or "scale")) > 1:
        raise ValueError(f"the column {profile or 'scale'!r} is there twice")
    if DATE_OR_CLOCK.match(plain[0]):
        raise ValueError("the header is missing, as this line holds data")
    if profile is None:
        return _of_powers(titles, plain, prefix)
    if _plain(profile) not in plain:
        known = brief_list([repr(title) for title in titles if title], 12)
        hint = suggestion(profile, titles) or f" There are {known}."
        raise ValueError(f"the header has no column {profile!r}.{hint}")
    factor = plain.index(_plain(profile))
    return Header(titles, factor, {}, {at: each for at, each in enumerate(plain) if at != factor})


def data_cells(cells: list[str]) -> list[str]:
    """Give a line's cells if all are numbers or times. Raise a ValueError if not."""
    cells = _trimmed(cells)
    if not all(NUMBER.fullmatch(cell.rstrip("% ")) or _is_a_time(cell) for cell in cells):
        raise ValueError("it is no line of data")
    return cells


def unknown_column(title: str) -> str:
    return (
        f"the column {title!r} is no time, `scenario`, `scale`, bus, area, or element such as "
        f"`gen 2`.{suggestion(title, ['scenario', 'scale'])} To take one column as the shape of "
        "all demand, and ignore the others, use --profile COLUMN."
    )


def _is_a_time(cell: str) -> bool:
    return bool(DATE_OR_CLOCK.match(cell)) and not re.search(r"[;\t|]|:\d\d\S*,", cell)


def _trimmed(cells: list[str]) -> list[str]:
    titles = list(cells)
    while not titles[-1]:
        titles.pop()
    return titles


def _of_powers(titles: list[str], plain: list[str], prefix: str) -> Header:
    factor, powers, others = None, dict[Power, int](), dict[int, str]()
    kind, _, reactive = prefix.rstrip("=").partition("_")
    for place, title in enumerate(plain):
        power, bare = _power(title), _BARE.fullmatch(title)
        # After the title of a time or an index, 1.0 is no value of a file without a header.
        number = title.removesuffix(".0") if others else title
        if prefix and number.isdecimal() and _BARE.fullmatch(number):
            power = Power(kind, int(number), bool(reactive))
        elif prefix and power and (power.kind, power.is_reactive) != (kind, bool(reactive)):
            raise ValueError(f"the column {titles[place]!r} does not go with {prefix}")
        if power in powers or title in others.values():
            raise ValueError(f"the column {titles[place]!r} is there twice")
        if title == "scale":
            factor = place
        elif power:
            powers[power] = place
        elif _REMARK.fullmatch(title):
            continue
        elif may_name_rows(title, place):
            others[place] = title
        elif re.fullmatch(r"[-+]?\d*[.,]\d+", title):
            advice = "" if prefix else f"; {_NO_HEADER}"
            raise ValueError(f"the header is missing, as this line holds data{advice}")
        elif prefix:
            raise ValueError(
                f"the title {titles[place]!r} is no time, and not the number of a {kind}, as "
                f"{prefix} asks"
            )
        elif bare:
            raise ValueError(
                f"the title {titles[place]!r} may mean `load {bare[1]}`, `bus {bare[1]}` or "
                "another. Say what the titles count, with --scenarios load=FILE, or with sgen=, "
                f"gen=, storage=, bus=, area= or zone=. If the header is missing: {_NO_HEADER}"
            )
        else:
            raise ValueError(unknown_column(titles[place]))
    if factor is None and not powers:
        raise ValueError(
            "the header needs a column `scale`, or one for each bus, area or element; "
            "or name the column of a load profile with --profile COLUMN"
        )
    return Header(titles, factor, powers, others)


def _plain(title: str) -> str:
    """A title in lower case and with single spaces. NumPy starts its header with #."""
    return " ".join(title.lstrip("#").lower().replace("_", " ").split())


def _power(title: str) -> Power | None:
    if not (match := _POWER.fullmatch(title)):
        return None
    powers = {word in ("q", "mvar") for word in match.group("before", "after", "unit") if word}
    is_reactive = True in powers
    # Only a bus has a title such as P7, and a region has no reactive demand to give.
    kind = match["kind"] or ("bus" if match["before"] or match["after"] or is_reactive else None)
    if kind is None or len(powers) > 1 or (is_reactive and kind in ("area", "zone")):
        return None
    return Power(kind, int(match["number"]), is_reactive)
