"""From a model's duals to what each of the case's limits costs."""

import numpy as np

from meshbench.formats.parts.readout import Readout
from meshbench.grid.angles import QUARTER_TURN, unwrapped_shifts
from meshbench.grid.point import LimitPrices


def two_sided(name: str, duals: np.ndarray) -> LimitPrices:
    return {f"{name}_min": np.maximum(duals, 0), f"{name}_max": np.maximum(-duals, 0)}


def of_generators(solved: Readout, balance_q: str = "balance_q") -> LimitPrices:
    """With the buses' reactive prices."""
    prices = two_sided("p", solved.bound_duals("pg"))
    if solved.has("qg"):
        prices |= two_sided("q", solved.bound_duals("qg")) | {"demand_q": solved.prices(balance_q)}
    return prices


def of_voltages(solved: Readout) -> LimitPrices:
    if solved.has("v"):
        return two_sided("v", solved.bound_duals("v"))
    return two_sided("v", 2 * np.sqrt(abs(solved.values("V"))) * solved.bound_duals("V"))


def of_branches(solved: Readout, rows: str, parts: int = 1) -> np.ndarray:
    return solved.duals(rows, solved.network.branches.row + 1, parts)


def of_angles(solved: Readout, duals: np.ndarray) -> LimitPrices:
    """Of rows that also hold θ within ±90°, which is no limit of the case's."""
    branches, shift = solved.network.branches, unwrapped_shifts(solved.network)
    return {
        "angle_min": np.maximum(duals, 0) * (branches.angle_min - shift > -QUARTER_TURN),
        "angle_max": np.maximum(-duals, 0) * (branches.angle_max - shift < QUARTER_TURN),
    }
