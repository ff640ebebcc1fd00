"""The rows that bus injection models share, with a power at each end of a branch."""

import math
from functools import partial

import numpy as np

from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.views import BranchView, BusView
from meshbench.grid.point import LimitPrices
from meshbench.solvers.builders.blueprint import Relation

TERMINAL_POWERS = ("p_from", "q_from", "p_to", "q_to")


def add_flows(model: Skeleton) -> None:
    model.add_rows("flow", model.branches, _flows, scale=model.sizes.flow)


def add_ratings_and_balances(model: Skeleton, limit: str) -> None:
    rated = model.network.branches.rating < math.inf
    model.add_rows("rating", model.branches, partial(_ratings, limit), rated, model.sizes.flow)
    model.add_rows("balance_p", model.buses, _active_balance, scale=model.sizes.balance)
    model.add_rows("balance_q", model.buses, _reactive_balance, scale=model.sizes.balance)


def _flows(b: BranchView) -> dict[tuple[str, str], Relation]:
    """the power that enters at each end, from Vs, Vr, wr and wi"""
    # The series admittance is g + jy.
    g, y, (real, imaginary) = b.R / b.Z**2, -b.X / b.Z**2, b.product
    return {
        ("p", "from"): b.p_from == (g + b.G) * b.Vs - g * real - y * imaginary,
        ("q", "from"): b.q_from == y * real - g * imaginary - (y + b.B) * b.Vs,
        ("p", "to"): b.p_to == (g + b.G) * b.Vr - g * real + y * imaginary,
        ("q", "to"): b.q_to == y * real + g * imaginary - (y + b.B) * b.Vr,
    }


def _ratings(limit: str, b: BranchView) -> dict[str, Relation]:
    """p² + q² ≤ rating² at each limited end, times V for a limit on current"""
    ends = [("from", b.p_from, b.q_from, b.sending), ("to", b.p_to, b.q_to, b.receiving)]
    return {
        end: (p**2 + q**2) / b.rating <= b.rating * (1 if limit == "mva" else bus.V)
        for end, p, q, bus in ends[: 1 if limit == "ampacity" else 2]
    }


def _active_balance(n: BusView) -> Relation:
    """generation − G·V − Σ_out p_from − Σ_in p_to = demand"""
    out = sum(b.p_from for b in n.leaving) + sum(b.p_to for b in n.arriving)
    return sum(n.pg) - n.G * n.V - out == n.demand_p


def _reactive_balance(n: BusView) -> Relation:
    """generation + B·V − Σ_out q_from − Σ_in q_to = demand"""
    out = sum(b.q_from for b in n.leaving) + sum(b.q_to for b in n.arriving)
    return sum(n.qg) + n.B * n.V - out == n.demand_q


def terminal_powers(solved: Readout) -> tuple[np.ndarray, np.ndarray]:
    p_from, q_from, p_to, q_to = map(solved.values, TERMINAL_POWERS)
    return p_from + 1j * q_from, p_to + 1j * q_to


def prices(solved: Readout) -> LimitPrices:
    """Price the generators' limits and the ratings."""
    squared = abs(np.array(terminal_powers(solved))) ** 2
    slope = 2 * squared / solved.network.branches.rating**2  # of a row that binds
    rating = -solved.branch_duals("rating", 2) * slope
    return solved.generator_prices() | {"rating": rating}
