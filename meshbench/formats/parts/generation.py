"""Generators, dispatchable loads and DC lines, with their costs: (1d) to (1g), and (4f)."""

from functools import partial
from typing import Any

import numpy as np

from meshbench.formats.parts.start import Start
from meshbench.grid.costs import CostCurve, Piecewise, Polynomial
from meshbench.grid.network import Network
from meshbench.grid.sizes import Sizes
from meshbench.solvers.builders.blueprint import Blueprint, Expression, Group, Relation


def add_generators(
    model: Blueprint, network: Network, start: Start, sizes: Sizes, reactive: bool
) -> Group:
    generators, lines = network.generators, network.dc_lines
    rows = (generators.row + 1).tolist()
    group = Group(rows, data={"q_per_p": generators.q_per_p}, element="generator")
    model.add_variables("pg", group, start.pg, generators.p_min, generators.p_max, sizes.pg)
    data = {"fixed": lines.fixed_loss, "share": lines.loss_share}
    ends = {"start": (group, lines.from_end), "end": (group, lines.to_end)}
    model.add_rows(
        "dc_line_loss",
        Group((lines.row + 1).tolist(), data=data, links=ends),
        lambda line: dc_line_loss(line.start.pg, line.end.pg, line.fixed, line.share),
        scale=sizes.power,
    )
    _add_cost(model, group, "p", network.p_costs, sizes.power)
    if not reactive:
        return group
    model.add_variables("qg", group, start.qg, generators.q_min, generators.q_max, sizes.qg)
    tied = ~np.isnan(generators.q_per_p)
    model.add_rows("power_factor", group, lambda g: g.qg == g.q_per_p * g.pg, tied, sizes.power)
    sides = network.capability_limits
    data = {
        name: np.array([getattr(side, name) for side in sides])
        for name in ("p_weight", "q_weight", "bound")
    }
    owner = {"g": (group, np.array([side.generator for side in sides], dtype=int))}
    model.add_rows(
        "capability",
        Group(range(len(sides)), data=data, links=owner),
        lambda side: side.p_weight * side.g.pg + side.q_weight * side.g.qg <= side.bound,
        scale=sizes.power,
    )
    _add_cost(model, group, "q", network.q_costs, sizes.power)
    return group


def dc_line_loss(at_start: Expression, at_end: Expression, fixed: float, share: float) -> Relation:
    """PT = PF − (LOSS0 + LOSS1·PF), where the ends generate −PF and PT"""
    return at_end + (1 - share) * at_start == -fixed


def _add_cost(
    model: Blueprint, generators: Group, kind: str, curves: tuple[CostCurve, ...], scale: float
) -> None:
    power = f"{kind}g"
    polynomials = [curve.coefficients if isinstance(curve, Polynomial) else () for curve in curves]
    for degree in range(max(map(len, polynomials), default=0)):
        factors = np.array([each[degree] if degree < len(each) else 0.0 for each in polynomials])
        generators.data[name := f"c{kind}{degree}"] = factors
        model.add_cost(generators, partial(_monomial, name, power, degree), factors != 0)

    piecewise = {at: curve for at, curve in enumerate(curves) if isinstance(curve, Piecewise)}
    if not piecewise:
        return
    # A variable above all segments. Divided by the steepest slope, it is of the size of a power.
    height, start = f"{kind}_cost", generators.variables[power].value
    steepest = np.array(
        [max(abs(slope) for slope, _ in c.segments) or 1 / scale for c in piecewise.values()]
    )
    link = {"g": (generators, np.array(list(piecewise)))}
    owners = Group(
        [generators.keys[at] for at in piecewise], data={"steepest": steepest}, links=link
    )
    at_start = np.array([curve(start[at]) for at, curve in piecewise.items()])
    model.add_variables(height, owners, at_start / steepest, scale=scale)
    model.add_cost(owners, lambda each: each.steepest * getattr(each, height))

    counts = [len(curve.segments) for curve in piecewise.values()]
    owner = np.repeat(np.arange(len(owners)), counts)
    lines = np.concatenate([curve.segments for curve in piecewise.values()]).T / steepest[owner]
    keys = [
        (key, number)
        for key, count in zip(owners.keys, counts, strict=True)
        for number in range(count)
    ]
    model.add_rows(
        f"{height}_segments",
        Group(keys, data={"slope": lines[0], "intercept": lines[1]}, links={"of": (owners, owner)}),
        lambda s: getattr(s.of, height) >= s.slope * getattr(s.of.g, power) + s.intercept,
        scale=scale,
    )


def _monomial(factor: str, power: str, degree: int, generator: Any) -> Expression:
    return getattr(generator, factor) * (getattr(generator, power) ** degree if degree else 1)
