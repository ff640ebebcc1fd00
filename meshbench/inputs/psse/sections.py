"""The sections of a RAW file, in their order, with those whose equipment has no model here."""

import math
from collections.abc import Iterator
from typing import NamedTuple

# The sections of a RAW file, in their order.

SYSTEM_WIDE, SWITCH = "system-wide", "system switching device"
CORRECTION, MULTI_SECTION = "impedance correction", "multi-section line"
VSC, FACTS = "VSC DC line", "FACTS device"

# Each with the words by which a comment may announce it.
SECTIONS = {
    SYSTEM_WIDE: "SYSTEM.WIDE",
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED (BUS )?SHUNT",
    "generator": "GENERATOR",
    "branch": "(NON.TRANSFORMER )?BRANCH",
    SWITCH: "(SYSTEM )?SWITCHING",
    "transformer": "TRANSFORMER(?! IMP)",
    "area": "AREA",
    "two-terminal DC": "TWO.TERMINAL",
    VSC: "VSC|VOLTAGE SOURCE",
    CORRECTION: "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI.TERMINAL",
    MULTI_SECTION: "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.?AREA",
    "owner": "OWNER",
    FACTS: "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}
# The fields that name a bus, each with its line of the record.
BUS_FIELDS = {
    **{name: {"I": 0} for name in ("load", "fixed shunt", "generator", "switched shunt")},
    **{name: {"I": 0, "J": 0} for name in ("branch", SWITCH, FACTS)},
    "transformer": {"I": 0, "J": 0, "K": 0},
    "two-terminal DC": {"IPR": 1, "IPI": 2},
    VSC: {"IBUS1": 1, "IBUS2": 2},
}


def sections_of(revision: int) -> list[str]:
    names = [name for name in SECTIONS if revision >= 34 or name not in (SYSTEM_WIDE, SWITCH)]
    if revision == 30:
        names.remove("fixed shunt")
        names.remove("switched shunt")
        names.insert(names.index(CORRECTION), "switched shunt")
    return names


# Equipment in a RAW file that meshbench has no model of, and can only pass over if it is off.

UNMODELLED = ("multi-terminal DC", "GNE", "induction machine")
_PER_LINE = 10  # of a GNE device's own values


class Device(NamedTuple):
    name: str
    status_field: str
    is_on: bool
    buses: list[float]


def read_device(section: str, first: list[str], further: Iterator[list[str]]) -> Device:
    """Takes the record's other lines from `further`. Raises ValueError if it has no meaning."""
    if section == "induction machine":
        bus = _number(first, 0)
        name = f"induction machine {_text(first, 1) or 1} at bus {bus:.15g}"
        return Device(name, "STAT", _number(first, 2, default=1) != 0, [bus])
    if section == "multi-terminal DC":
        converters, dc_buses, links = (int(_number(first, place)) for place in (1, 2, 3))
        buses = [_number(line, 0) for line in _take(further, converters)]
        _take(further, dc_buses + links)
        name = f"multi-terminal DC line {_text(first, 0)}"
        return Device(name, "MDC", _number(first, 4) != 0, buses)
    end = 3 + int(_number(first, 2, default=1))  # of its buses, after which it counts its values
    buses = [_number(first, place) for place in range(3, min(end, len(first)))]
    lines = sum(math.ceil(_number(first, end + place) / _PER_LINE) for place in range(3))
    second, *_ = _take(further, 1 + lines)
    is_on = _number(second, 0, default=1) != 0
    return Device(f"GNE device {_text(first, 0)}", "STATUS", is_on, buses)


def _take(lines: Iterator[list[str]], count: int) -> list[list[str]]:
    taken = [line for _, line in zip(range(count), lines, strict=False)]
    if len(taken) != count:
        raise ValueError("the file ends within it")
    return taken


def _text(fields: list[str], place: int) -> str:
    return fields[place].strip("'\" ") if place < len(fields) else ""


def _number(fields: list[str], place: int, default: float = 0) -> float:
    return float(_text(fields, place) or default)
