"""A pandapower network's costs, as MATPOWER's cost tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import PIECEWISE, POLYNOMIAL, Cost, DcLine
from meshbench.grid.costs import FREE, cost_table
from meshbench.inputs.pandapower.conversion import SOURCES, Conversion, Element
from meshbench.inputs.pandapower.schema import FINITE, SCHEMA, Rows

_POLYNOMIAL_COLUMNS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


@dataclass(frozen=True)
class _Curve:
    """The cost of one element's active or reactive power."""

    origin: str  # such as "poly_cost 3"
    element: Element
    power: str  # "p" or "q"
    row: list[float]  # as in `gencost`


def cost_tables(
    case: Conversion, dcline: np.ndarray, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[tuple[str, int], str]]:
    """Give `gencost` and `dclinecost`, and the cost that each row of `gencost` is made from."""
    net, count, is_on = case.net, len(case.gen), dcline[:, DcLine.BR_STATUS] > 0
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        if is_on.any():
            notes.append("as in runopp, the losses of DC lines do not count as generation")
        # It counts each end as a generator at 1 $/MWh, and the two generate minus the loss.
        refunds = np.tile(FREE, (len(dcline), 1))
        refunds[:, Cost.COST :] = -dcline[:, [DcLine.LOSS1, DcLine.LOSS0]]
        return {"dclinecost": refunds}, {}
    lines = [("dcline", index) for index in net.dcline.index.tolist()]
    curves = _curves(case, {*case.generator_rows, *compress(lines, is_on)}, notes)
    of_generators, of_lines, names = {}, {}, {}
    for curve in curves:
        if curve.element in case.generator_rows:
            row = case.generator_rows[curve.element] + (count if curve.power == "q" else 0)
            of_generators[row], names["gencost", row] = curve.row, curve.origin
        elif curve.power == "p":
            of_lines[curve.element] = curve.row
        else:
            cause = f"a cost on the reactive power of dcline {curve.element[1]} is not modelled"
            raise InputError(f"{case.source}, {curve.origin}: {cause}")
    if not curves:
        notes.append(
            "no dispatched element has a cost other than 0, so every feasible "
            "operating point is optimal, at a cost of 0"
        )
    # As in runopp, one cost row of any kind makes the elements without a cost free.
    rows = range(2 * count if any(curve.power == "q" for curve in curves) else count)
    gencost = cost_table([of_generators.get(row, FREE) for row in rows])
    return {"gencost": gencost, "dclinecost": cost_table(list(map(of_lines.get, lines)))}, names


def _curves(case: Conversion, dispatched: set[Element], notes: list[str]) -> list[_Curve]:
    """Read the costs of the elements whose power the OPF chooses, and warn of the others."""
    curves: dict[tuple[Element, str], _Curve] = {}
    idle = set()
    for table, read in (("poly_cost", _polynomial_curves), ("pwl_cost", _piecewise_curves)):
        costs = Rows(case.net[table], table, case.source)
        elements, orphans, has_price = _elements(costs), [], _has_price(costs)
        used = np.array([element in dispatched for element in elements], dtype=bool)
        for curve in read(costs, elements, used):
            if (other := curves.setdefault((curve.element, curve.power), curve)) is not curve:
                name, index = curve.element
                cause = f"it has two costs, in {other.origin} and {curve.origin}"
                raise InputError(f"{case.source}, {name} {index}: {cause}")
        for position, (name, index) in enumerate(elements):
            if index not in case.net[name].index:
                orphans.append(f"{costs.table.index[position]} (for {name} {index})")
            elif has_price[position] and not used[position]:
                idle.add(f"{name} {index}")
        if orphans:
            cause = "the network has no such element, so the cost is left out"
            notes.append(f"{table} {brief_list(orphans)}: {cause}")
    if idle:
        notes.append(f"{brief_list(sorted(idle))}: not dispatched, so its cost is left out")
    if origins := dict.fromkeys(each.origin for each in curves.values() if _differs(each)):
        notes.append(
            f"{brief_list([*origins])}: the quadratic and constant terms count as written, but "
            "runopp reverses their sign for a load, storage or dcline, so its cost differs"
        )
    return list(curves.values())


def _elements(costs: Rows) -> list[Element]:
    if costs.table.empty:
        return []
    cause = f"{{}}, but it must be one of {', '.join(SOURCES)}, dcline"
    costs.refuse(~costs.is_one_of("et", *SCHEMA), cause, "et")
    indices = costs["element"]
    is_whole = np.isfinite(indices) & (indices == np.floor(indices))
    costs.refuse(~is_whole, "{}, but it must be the index of an element", "element")
    return list(zip(costs.table.et, map(int, indices), strict=True))


def _polynomial_curves(costs: Rows, elements: list[Element], used: np.ndarray) -> Iterator[_Curve]:
    """A load's cost is given in its consumption, and is mirrored."""
    for power, columns in _POLYNOMIAL_COLUMNS.items():
        for column in columns:
            costs.require(column, FINITE, where=used)
        coefficients = np.column_stack([costs[column] for column in columns])
        for position in np.flatnonzero(used & coefficients.any(axis=1)):
            square, linear, constant = coefficients[position].tolist()
            element = elements[position]
            row = [POLYNOMIAL, 0, 0, 3, square, SOURCES.get(element[0], 1) * linear, constant]
            yield _Curve(f"poly_cost {costs.table.index[position]}", element, power, row)


def _piecewise_curves(costs: Rows, elements: list[Element], used: np.ndarray) -> Iterator[_Curve]:
    unknown = ~costs.is_one_of("power_type", "p", "q")
    costs.refuse(used & unknown, "{}, but it must be p or q", "power_type")
    for position in np.flatnonzero(used).tolist():
        element, origin = elements[position], f"pwl_cost {costs.table.index[position]}"
        lower, upper, slope = _ranges(costs, position).T
        sign = SOURCES.get(element[0], 1)
        heights = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        points = np.column_stack([sign * np.append(lower[0], upper), heights])[::sign]
        row = [PIECEWISE, 0, 0, len(points), *points.ravel().tolist()]
        yield _Curve(origin, element, costs.table.power_type.iloc[position], row)


def _ranges(costs: Rows, position: int) -> np.ndarray:
    """Read the `points` of a piecewise cost: for each range its start, its end and its price."""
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


def _differs(curve: _Curve) -> bool:
    """To mirror the cost of consumed power, `runopp` negates all terms, not only the linear one."""
    if curve.row[Cost.MODEL] != POLYNOMIAL or SOURCES.get(curve.element[0], -1) > 0:
        return False
    square, _, constant = curve.row[Cost.COST :]
    return bool(square or constant)


def _has_price(costs: Rows) -> np.ndarray:
    """Leaving out a polynomial that is zero needs no warning."""
    if costs.name == "pwl_cost":
        return np.ones(len(costs.table), dtype=bool)
    columns = [*_POLYNOMIAL_COLUMNS["p"], *_POLYNOMIAL_COLUMNS["q"]]
    return np.any([costs[column] != 0 for column in columns], axis=0)
