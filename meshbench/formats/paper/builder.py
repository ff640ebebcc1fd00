"""The one builder of all branch flow formats, and the reader of their solutions and prices."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.formats.paper.conventions import Conventions
from meshbench.formats.paper.published import AsPublished
from meshbench.formats.paper.recipes import AMPACITY_EQUATIONS, BUS_EQUATIONS, MVA_EQUATIONS, Recipe
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.angles import QUARTER_TURN, unwrapped_shifts
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint

_ANGLE_EQUATIONS = ("1c", "4a")


def _conventions_of(settings: Settings) -> Conventions:
    return AsPublished() if settings.as_published else Conventions()


class BranchFlowModel(Skeleton):
    """A model with the equations of a recipe, each as the rows `eq_<label>`."""

    def __init__(self, network: Network, recipe: Recipe, settings: Settings) -> None:
        self._recipe, self._limit = recipe, settings.limit
        self._conventions = conventions = _conventions_of(settings)
        super().__init__(
            network, "V" if recipe.convex else "v", branch_view=conventions.branch_view
        )
        po, qo = self.variables["po"], self.variables["qo"]
        conventions.restrict_losses(po, qo, network.branches, recipe)
        self._stated = self._add_equations(recipe.labels, ())
        if recipe.penalized:  # ξ is a price per Mvar
            price = settings.penalty * network.base_mva
            self.add_cost(self.branches, lambda b: price * conventions.penalty(b))

    def restate(self, added: Sequence[str], removed: Collection[str]) -> None:
        """Take other equations of the paper, each with its twin where R or X is zero."""
        for label in self._stated:
            del self.rows[f"eq_{label}"]
        self._stated = self._add_equations([*self._recipe.labels, *added], removed)

    def _add_equations(self, labels: Sequence[str], removed: Collection[str]) -> list[str]:
        conventions, branches = self._conventions, self.network.branches
        labels = [label for label in labels if label not in removed]
        limits = [label for label in _limit_labels(labels, self._limit) if label not in removed]
        others = [label for label in labels if label not in (*BUS_EQUATIONS, *AMPACITY_EQUATIONS)]
        where: dict[str, Any] = {label: None for label in labels if label in BUS_EQUATIONS}
        for chosen, among in ((others, True), (limits, branches.rating < np.inf)):
            for mask, of_class in conventions.labels_by_class(branches, chosen, self._recipe):
                if (mask & among).any():
                    for label in of_class:
                        where[label] = where.get(label, False) | (mask & among)

        # Without limits from the case, the angle rows hardly ever bind.
        wide_angles = not self.has_angle_limit.any()
        for label, mask in where.items():
            self.add_rows(
                f"eq_{label}",
                self.buses if label in BUS_EQUATIONS else self.branches,
                conventions.equation(label),
                mask,
                conventions.scale(label, branches, self.sizes),
                lazy=label == "1c_cos" or (wide_angles and label in _ANGLE_EQUATIONS),
            )
        return list(where)


def build(network: Network, recipe: Recipe, settings: Settings) -> Skeleton:
    return BranchFlowModel(network, recipe, settings)


def _limit_labels(labels: Sequence[str], limit: str) -> list[str]:
    ampacity = [label for label in labels if label in AMPACITY_EQUATIONS]
    if limit == "mva":
        return list(MVA_EQUATIONS)
    if limit == "current":
        return ampacity + [f"{label}_receiving" for label in ampacity]
    return ampacity


def read(solved: Readout) -> OperatingPoint:
    conventions, branches = _conventions_of(solved.settings), solved.network.branches
    point, is_convex = solved.point(), solved.has("V")
    squared = solved.values("V") if is_convex else point.vm**2
    p, q, po, qo = map(solved.values, ("p", "q", "po", "qo"))
    sending = conventions.squared_voltage_of_ell(squared[branches.from_bus], branches.tap)
    ell = (p**2 + q**2) / sending
    shunt = branches.g - 1j * branches.b
    return replace(
        point,
        vm=np.sqrt(np.maximum(squared, 0)),
        price=solved.prices("eq_2b" if is_convex else "eq_1h"),
        terminal_powers=(
            p + 1j * q + shunt * sending,
            po - p + 1j * (qo - q) + shunt * squared[branches.to_bus],
        ),
        free_power=np.maximum(branches.r * ell - po, 0)[branches.r < 0].sum(),
        gap_p=conventions.gap(po - branches.r * ell),
        gap_q=conventions.gap(qo - branches.x * ell),
    )


def prices(recipe: Recipe, solved: Readout) -> LimitPrices:
    known = solved.generator_prices("eq_2c" if recipe.convex else "eq_1i")
    angles = solved.branch_duals("eq_1c")[0] + (_through_4a(solved) if recipe.convex else 0)
    known |= solved.voltage_prices() | solved.angle_prices(angles)
    return known | {"rating": rating_prices(solved)}


def rating_prices(solved: Readout) -> np.ndarray:
    branches, published = solved.network.branches, solved.settings.as_published
    if solved.settings.limit == "mva":
        ends = [solved.branch_duals(f"eq_mva_{end}")[0] for end in ("sending", "receiving")]
        return -2 * np.stack(ends)
    factors = {"3g": 1, "3j": branches.r if published else 1, "3k": branches.x if published else 1}
    sending, receiving = (
        sum(
            factor * solved.branch_duals(f"eq_{label}{end}")[0] for label, factor in factors.items()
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
    saving = -solved.branch_duals("eq_4a")[0] * product * np.sin(2 * np.maximum(below, above))
    theta = branches.x * solved.values("p") - branches.r * solved.values("q")
    is_upper = np.where(np.isclose(below, above), theta > 0, above > below)
    return np.where(is_upper, -saving, saving)
