"""A pandapower network's costs, as MATPOWER's cost tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.network.columns import PIECEWISE, POLYNOMIAL, Cost

SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # sign as generation
_POLYNOMIAL_COLUMNS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def cost_table(
    costs: tuple[Any, ...],
    rows: dict[tuple[str, int], int],
    count: int,
    source: str,
    notes: list[str],
) -> np.ndarray:
    curves: dict[int, list[float]] = {}
    unused = set()
    for element, power, curve in _cost_rows(costs[0], costs[1], source):
        if element not in rows:
            unused.add("{} {}".format(*element))
            continue
        row = rows[element] + (count if power == "q" else 0)
        if curves.setdefault(row, curve) is not curve:
            raise InputError("{}, {} {}: it has two costs".format(source, *element))
    if unused:
        notes.append(f"{brief_list(sorted(unused))}: not dispatched, so its cost is left out")
    if not curves:
        return np.zeros((0, 0))
    width = max(map(len, curves.values()))
    gencost = np.zeros((count if max(curves) < count else 2 * count, width))
    gencost[:, [Cost.MODEL, Cost.NCOST]] = POLYNOMIAL, 2
    for row, curve in curves.items():
        gencost[row, : len(curve)] = curve
    return gencost


def _cost_rows(
    polynomials: Any, piecewise: Any, source: str
) -> Iterator[tuple[tuple[str, int], str, list[float]]]:
    """Each cost as a `gencost` row. A load's is given in its consumption, and is mirrored."""
    for _, cost in polynomials.iterrows():
        for power, columns in _POLYNOMIAL_COLUMNS.items():
            square, linear, constant = (float(cost[column]) for column in columns)
            if square or linear or constant:
                row = [POLYNOMIAL, 0, 0, 3, square, SOURCES.get(cost.et, 1) * linear, constant]
                yield (cost.et, int(cost.element)), power, row
    for index, cost in piecewise.iterrows():
        lower, upper, slope = np.array(cost.points, dtype=float).T
        if (lower[1:] != upper[:-1]).any():
            raise InputError(f"{source}, pwl_cost {index}: its ranges do not follow each other")
        sign = SOURCES.get(cost.et, 1)
        heights = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        points = np.column_stack([sign * np.append(lower[0], upper), heights])[::sign]
        row = [PIECEWISE, 0, 0, len(points), *points.ravel().tolist()]
        yield (cost.et, int(cost.element)), cost.power_type, row
