"""A pandapower network's costs, as MATPOWER's cost tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import PIECEWISE, POLYNOMIAL, Cost
from meshbench.inputs.pandapower.columns import FINITE, NUMBERS, Rows

SOURCES = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # sign as generation
_PRICED_TABLES = (*SOURCES, "dcline")
_POLYNOMIAL_COLUMNS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


Element = tuple[str, int]  # its table and its index there


@dataclass(frozen=True)
class Curve:
    """The cost of one element's active or reactive power."""

    origin: str  # such as "poly_cost 3"
    element: Element
    power: str  # "p" or "q"
    row: list[float]  # as in `gencost`


def cost_curves(
    net: Any, costs: tuple[Any, Any], dispatched: set[Element], source: str, notes: list[str]
) -> list[Curve]:
    """The costs of the elements whose power the OPF chooses."""
    polynomials, piecewise = Rows(costs[0], "poly_cost", source), Rows(costs[1], "pwl_cost", source)
    curves = [
        *_polynomial_curves(polynomials, dispatched),
        *_piecewise_curves(piecewise, dispatched),
    ]
    notes += _left_out(net, (polynomials, piecewise), dispatched)
    notes += _sign_warnings(curves)
    first: dict[tuple[Element, str], Curve] = {}
    for curve in curves:
        other = first.setdefault((curve.element, curve.power), curve)
        if other is not curve:
            name, index = curve.element
            cause = f"it has two costs, in {other.origin} and {curve.origin}"
            raise InputError(f"{source}, {name} {index}: {cause}")
    return curves


def cost_table(curves: list[Curve], rows: dict[Element, int], count: int) -> np.ndarray:
    """`gencost` for `count` generators, with `rows` saying which is which. The rest are free."""
    placed = {row: curve.row for row, curve in placed_curves(curves, rows, count).items()}
    width = max(map(len, placed.values()), default=Cost.COST + 2)
    has_reactive_costs = any(row >= count for row in placed)
    gencost = np.zeros((2 * count if has_reactive_costs else count, width))
    gencost[:, [Cost.MODEL, Cost.NCOST]] = POLYNOMIAL, 2
    for row, values in placed.items():
        gencost[row, : len(values)] = values
    return gencost


def placed_curves(curves: list[Curve], rows: dict[Element, int], count: int) -> dict[int, Curve]:
    """By row of the cost table, whose second half is for reactive power."""
    return {
        rows[curve.element] + (count if curve.power == "q" else 0): curve
        for curve in curves
        if curve.element in rows
    }


def _elements(costs: Rows) -> list[Element]:
    if costs.table.empty:
        return []
    cause = f"{{}}, but it must be one of {', '.join(_PRICED_TABLES)}"
    costs.refuse(~costs.is_one_of("et", *NUMBERS), cause, "et")
    indices = costs["element"]
    is_whole = np.isfinite(indices) & (indices == np.floor(indices))
    costs.refuse(~is_whole, "{}, but it must be the index of an element", "element")
    return list(zip(costs.table.et, map(int, indices), strict=True))


def _polynomial_curves(costs: Rows, dispatched: set[Element]) -> Iterator[Curve]:
    """A load's cost is given in its consumption, and is mirrored."""
    elements = _elements(costs)
    used = np.array([element in dispatched for element in elements], dtype=bool)
    for power, columns in _POLYNOMIAL_COLUMNS.items():
        for column in columns:
            costs.require(column, FINITE, where=used)
        coefficients = np.column_stack([costs[column] for column in columns])
        for position in np.flatnonzero(used & coefficients.any(axis=1)):
            square, linear, constant = coefficients[position].tolist()
            element = elements[position]
            row = [POLYNOMIAL, 0, 0, 3, square, SOURCES.get(element[0], 1) * linear, constant]
            yield Curve(f"poly_cost {costs.table.index[position]}", element, power, row)


def _piecewise_curves(costs: Rows, dispatched: set[Element]) -> Iterator[Curve]:
    elements = _elements(costs)
    used = np.array([element in dispatched for element in elements], dtype=bool)
    unknown = ~costs.is_one_of("power_type", "p", "q")
    costs.refuse(used & unknown, "{}, but it must be p or q", "power_type")
    for position in np.flatnonzero(used).tolist():
        element, origin = elements[position], f"pwl_cost {costs.table.index[position]}"
        lower, upper, slope = _ranges(costs, position).T
        sign = SOURCES.get(element[0], 1)
        heights = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        points = np.column_stack([sign * np.append(lower[0], upper), heights])[::sign]
        row = [PIECEWISE, 0, 0, len(points), *points.ravel().tolist()]
        yield Curve(origin, element, costs.table.power_type.iloc[position], row)


def _ranges(costs: Rows, position: int) -> np.ndarray:
    """The `points` of a piecewise cost: for each range its start, its end and its price."""
    try:
        ranges = np.array(costs.table["points"].iloc[position], dtype=float)
    except (KeyError, TypeError, ValueError):
        ranges = np.zeros(0)
    if ranges.shape[1:] != (3,) or not ranges.size or not np.isfinite(ranges).all():
        cause = "it must be a list of ranges, each three finite numbers: [from, to, price]"
    elif (ranges[:, 0] > ranges[:, 1]).any():
        cause = "each range must run from a lower power to a higher one"
    elif (ranges[1:, 0] != ranges[:-1, 1]).any():
        cause = "each range must start where the one before it ends"
    else:
        return ranges
    place = f"{costs.source}, pwl_cost {costs.table.index[position]}"
    raise InputError(f"{place}: {costs.quote(position, 'points')}, but {cause}")


def _left_out(net: Any, tables: tuple[Rows, Rows], dispatched: set[Element]) -> list[str]:
    notes, idle = [], set()
    for costs in tables:
        orphans, has_price = [], _has_price(costs)
        for position, (name, index) in enumerate(_elements(costs)):
            if index not in net[name].index:
                orphans.append(f"{costs.table.index[position]} (for {name} {index})")
            elif (name, index) not in dispatched and has_price[position]:
                idle.add(f"{name} {index}")
        if orphans:
            notes.append(
                f"{costs.name} {brief_list(orphans)}: the network has no such element, "
                "so the cost is left out"
            )
    if idle:
        notes.append(f"{brief_list(sorted(idle))}: not dispatched, so its cost is left out")
    return notes


def _sign_warnings(curves: list[Curve]) -> list[str]:
    """To mirror the cost of consumed power, `runopp` negates all terms, not only the linear one."""
    origins = []
    for curve in curves:
        if curve.row[Cost.MODEL] == POLYNOMIAL and SOURCES.get(curve.element[0], -1) < 0:
            square, _, constant = curve.row[Cost.COST :]
            if (square or constant) and curve.origin not in origins:
                origins.append(curve.origin)
    if not origins:
        return []
    return [
        f"{brief_list(origins)}: the quadratic and constant terms count as written, but runopp "
        "reverses their sign for a load, storage or dcline, so its cost differs"
    ]


def _has_price(costs: Rows) -> np.ndarray:
    """Leaving out a polynomial that is zero needs no warning."""
    if costs.name == "pwl_cost":
        return np.ones(len(costs.table), dtype=bool)
    columns = [*_POLYNOMIAL_COLUMNS["p"], *_POLYNOMIAL_COLUMNS["q"]]
    return np.any([costs[column] != 0 for column in columns], axis=0)
