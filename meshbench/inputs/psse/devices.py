"""Equipment in a RAW file that meshbench has no model of, and can only pass over if it is off."""

import math
from collections.abc import Iterator
from typing import NamedTuple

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
