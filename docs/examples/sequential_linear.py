"""A method that is no Pyomo model: sequential linear programming, with NumPy and SciPy alone.

meshbench run --case case30 --format exact-1,dc,slp --plugin sequential_linear.py

Each step linearises the AC equations and the costs at the present point, and solves that linear
program within a box. The box narrows for each variable that turns back, and widens for the
others, so the steps shrink round the optimum. To stay short, the method refuses a case with
rarer parts, such as DC lines. Its matrices are dense, so it suits small cases only.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import linprog

from meshbench import define_method

PRICE_OF_VIOLATION = 20  # times the highest marginal cost


def violations(case, limit, x):
    """At x = (theta, v, pg, qg): what must be zero, and what must be at most zero."""
    buses, lines, generators = case.buses, case.branches, case.generators
    theta, v, pg, qg = split(case, x)
    voltage = v * np.exp(1j * theta)
    behind_tap = voltage[lines.from_bus] / (lines.tap * np.exp(1j * lines.shift))
    at_to_bus = voltage[lines.to_bus]
    current, shunt = (behind_tap - at_to_bus) / (lines.r + 1j * lines.x), lines.g + 1j * lines.b
    sent = behind_tap * np.conj(current + shunt * behind_tap)
    returned = at_to_bus * np.conj(shunt * at_to_bus - current)

    surplus = -(buses.demand_p + 1j * buses.demand_q) - (buses.shunt_g - 1j * buses.shunt_b) * v**2
    np.add.at(surplus, generators.bus, pg + 1j * qg)
    np.add.at(surplus, lines.from_bus, -sent)
    np.add.at(surplus, lines.to_bus, -returned)

    rated, ends = np.isfinite(lines.rating), [(sent, lines.from_bus), (returned, lines.to_bus)]
    overloads = [
        (abs(power) / (1 if limit == "mva" else v[bus]) - lines.rating)[rated]
        for power, bus in (ends[:1] if limit == "ampacity" else ends)
    ]
    across = theta[lines.from_bus] - theta[lines.to_bus]
    too_wide = np.append(lines.angle_min - across, across - lines.angle_max)
    excesses = np.concatenate([*overloads, too_wide[np.isfinite(too_wide)]])
    return np.append(surplus.real, surplus.imag), excesses


def split(case, x):
    buses, generators = len(case.buses), len(case.generators)
    return np.split(x, [buses, 2 * buses, 2 * buses + generators])


def linearised(case, limit, x):
    """Both kinds of violation, each with its slopes by central differences."""
    steps = 1e-6 * np.eye(len(x))
    ahead, behind = ([violations(case, limit, x + sign * s) for s in steps] for sign in (1, -1))
    return [
        (
            now,
            np.column_stack([a[kind] - b[kind] for a, b in zip(ahead, behind, strict=True)]) / 2e-6,
        )
        for kind, now in enumerate(violations(case, limit, x))
    ]


def best_step(slope, equal, unequal, bounds, price):
    """The linear program. Slack variables let each violation stand, at a price."""
    (h, of_h), (g, of_g) = equal, unequal
    result = linprog(
        np.append(slope, np.full(2 * len(h) + len(g), price)),
        A_eq=np.hstack([of_h, np.eye(len(h)), -np.eye(len(h)), np.zeros((len(h), len(g)))]),
        b_eq=-h,
        A_ub=np.hstack([of_g, np.zeros((len(g), 2 * len(h))), -np.eye(len(g))]),
        b_ub=-g,
        bounds=[*bounds, *[(0, None)] * (2 * len(h) + len(g))],
    )
    return (result.x[: len(slope)], result.eqlin.marginals) if result.success else (None, None)


def refuse_rarer_parts(case):
    has = {
        "piecewise costs": any(hasattr(curve, "segments") for curve in case.p_costs),
        "reactive costs": len(case.q_costs),
        "capability curves": len(case.capability_limits),
        "dispatchable loads": np.isfinite(case.generators.q_per_p).any(),
        "DC lines": len(case.dc_lines),
    }
    for part, is_present in has.items():
        if is_present:
            raise NotImplementedError(f"this method takes no {part}")


def solve(case, limit):
    """sequential linear programming"""
    refuse_rarer_parts(case)
    buses, generators = case.buses, case.generators
    costs = [Polynomial(curve.coefficients) for curve in case.p_costs]
    free = np.where(buses.is_reference, 0, np.inf)
    lower = np.concatenate([buses.angle - free, buses.v_min, generators.p_min, generators.q_min])
    upper = np.concatenate([buses.angle + free, buses.v_max, generators.p_max, generators.q_max])
    flat = [np.full(len(buses), buses.angle[buses.is_reference][0]), np.ones(len(buses))]
    x = np.clip(np.concatenate([*flat, np.zeros(2 * len(generators))]), lower, upper)
    # Powers may move ten times as far as voltages.
    reach = widest = np.repeat([0.1, 1.0], [2 * len(buses), 2 * len(generators)])
    price = PRICE_OF_VIOLATION * max(
        cost.deriv()(min(most, 10)) for cost, most in zip(costs, generators.p_max, strict=True)
    )

    last_step = np.zeros(len(x))
    for iteration in range(1, 301):
        marginal = [cost.deriv()(p) for cost, p in zip(costs, split(case, x)[2], strict=True)]
        slope = np.concatenate([np.zeros(2 * len(buses)), marginal, np.zeros(len(generators))])
        box = zip(np.maximum(lower - x, -reach), np.minimum(upper - x, reach), strict=True)
        step, duals = best_step(slope, *linearised(case, limit, x), box, price)
        if step is None:
            return None
        x = x + step
        reach = np.where(step * last_step < 0, reach / 2, np.minimum(1.2 * reach, widest))
        last_step = step
        equal, unequal = violations(case, limit, x)
        if max(abs(equal).max(), unequal.max(initial=0)) < 1e-9:
            theta, v, pg, qg = split(case, x)
            prices = duals[: len(buses)]
            return {
                "pg": pg,
                "qg": qg,
                "v": v,
                "theta": theta,
                "price": prices,
                "iterations": iteration,
            }
    return None


FORMATS = [define_method("slp", solve, kind="exact")]
