"""What the case's limits cost in a branch flow format."""

import numpy as np

from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.parts import limit_prices
from meshbench.formats.parts.limit_prices import of_branches
from meshbench.formats.parts.readout import Readout
from meshbench.grid.angles import QUARTER_TURN, unwrapped_shifts
from meshbench.grid.point import LimitPrices


def prices(recipe: Recipe, solved: Readout) -> LimitPrices:
    """A user's equation may use any limit in any way, so then only the generators' are known."""
    known = limit_prices.of_generators(solved, "eq_2c" if recipe.convex else "eq_1i")
    if recipe.own_equations or recipe.extend:
        return known
    angles = of_branches(solved, "eq_1c")[0] + (_through_4a(solved) if recipe.convex else 0)
    known |= limit_prices.of_voltages(solved) | limit_prices.of_angles(solved, angles)
    return known | {"rating": of_ratings(solved)}


def of_ratings(solved: Readout) -> np.ndarray:
    branches, published = solved.network.branches, solved.settings.as_published
    if solved.settings.limit == "mva":
        ends = [of_branches(solved, f"eq_mva_{end}")[0] for end in ("sending", "receiving")]
        return -2 * np.stack(ends)
    factors = {"3g": 1, "3j": branches.r if published else 1, "3k": branches.x if published else 1}
    sending, receiving = (
        sum(
            factor * of_branches(solved, f"eq_{label}{end}")[0] for label, factor in factors.items()
        )
        for end in ("", "_receiving")
    )
    rating = np.where(np.isinf(branches.rating), 0, branches.rating)
    return -2 * rating * np.stack([sending * (1 if published else branches.tap**2), receiving])


def _through_4a(solved: Readout) -> np.ndarray:
    """(4a) widens with the wider of a branch's two limits. Signed as the duals of (1c) are."""
    branches, squared = solved.network.branches, solved.values("V")
    limits = np.stack([branches.angle_min, branches.angle_max]) - unwrapped_shifts(solved.network)
    below, above = np.minimum(abs(limits), QUARTER_TURN)
    product = squared[branches.from_bus] / branches.tap**2 * squared[branches.to_bus]
    saving = -of_branches(solved, "eq_4a")[0] * product * np.sin(2 * np.maximum(below, above))
    theta = branches.x * solved.values("p") - branches.r * solved.values("q")
    is_upper = np.where(np.isclose(below, above), theta > 0, above > below)
    return np.where(is_upper, -saving, saving)
