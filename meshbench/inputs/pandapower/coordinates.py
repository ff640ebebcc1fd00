"""Where a network's buses are drawn. Only plain numbers are read, and anything else is skipped."""

import json
import math
from contextlib import suppress
from typing import Any

import pandas as pd

from meshbench.inputs.pandapower.schema import as_number


def bus_coordinates(bus: Any, geodata: Any) -> pd.DataFrame:
    """Give x and y by bus, from the column `geo`, or from pandapower 2's table `bus_geodata`."""
    found: list[tuple[Any, tuple[Any, Any]]] = []
    with suppress(AttributeError, TypeError):
        found += zip(geodata.index, zip(geodata.x, geodata.y, strict=True), strict=True)
    with suppress(AttributeError, TypeError):
        found += zip(bus.index, map(_point, bus.geo), strict=True)
    rows = [[as_number(each) for each in (index, *point)] for index, point in found]
    points = {row[0]: row[1:] for row in rows if all(map(math.isfinite, row))}
    return pd.DataFrame(list(points.values()), list(points), ["x", "y"])


def _point(cell: Any) -> tuple[Any, Any]:
    """Read a point of GeoJSON, which is text, and in a workbook text within text."""
    with suppress(LookupError, RecursionError, TypeError, ValueError):
        while isinstance(cell, str):
            cell = json.loads(cell)
        x, y, *_ = cell["coordinates"]
        return x, y
    return None, None
