"""How far apart two costs are. Each function takes numbers or whole columns."""

from typing import Any

import numpy as np

CLOSED_GAP_PCT = 0.01
SAME_COST_PCT = 1e-3
NO_COST = 1e-6  # no percentage of so little means anything
_ROUNDING = 1e-5  # of a cost, as the AC check has tolerances


def percent_above(cost: Any, optimum: Any) -> Any:
    """A format's own cost gives its cost error, and its restored cost gives its regret."""
    return 100 * (cost - optimum) / np.where(abs(optimum) > NO_COST, abs(optimum), np.nan)


def gap_pct(cost: Any, bound: Any) -> Any:
    """The gap is a share of the cost, not of the bound. If the cost is zero, it is one of 1 $/h."""
    return 100 * (cost - bound) / np.where(abs(cost) > NO_COST, abs(cost), 1)


def is_clearly_above(value: Any, verified_cost: Any) -> Any:
    return value > verified_cost + _ROUNDING * np.maximum(abs(verified_cost), 1)
