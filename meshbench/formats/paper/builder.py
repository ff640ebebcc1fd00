"""The one builder of all branch flow formats, and the reader of their solutions."""

from dataclasses import replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.formats.paper.conventions import Conventions
from meshbench.formats.paper.published import AsPublished
from meshbench.formats.paper.recipes import AMPACITY_EQUATIONS, BUS_EQUATIONS, MVA_EQUATIONS, Recipe
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint

_ANGLE_EQUATIONS = ("1c", "4a")


def conventions_of(settings: Settings) -> Conventions:
    return AsPublished() if settings.as_published else Conventions()


def build(network: Network, recipe: Recipe, settings: Settings) -> Skeleton:
    conventions, branches = conventions_of(settings), network.branches
    model = Skeleton(network, "V" if recipe.convex else "v", branch_view=conventions.branch_view)
    conventions.restrict_losses(model.variables["po"], model.variables["qo"], branches, recipe)

    limits = _limit_labels(recipe, settings.limit)
    others = [
        label for label in recipe.labels if label not in (*BUS_EQUATIONS, *AMPACITY_EQUATIONS)
    ]
    where: dict[str, Any] = {label: None for label in recipe.labels if label in BUS_EQUATIONS}
    for labels, among in ((others, True), (limits, branches.rating < np.inf)):
        for mask, own_labels in conventions.labels_by_class(branches, labels, recipe):
            if (mask & among).any():
                for label in own_labels:
                    where[label] = where.get(label, False) | (mask & among)

    # Without limits from the case, the angle rows hardly ever bind.
    wide_angles = not model.has_angle_limit.any()
    for label, mask in where.items():
        own = recipe.own_equations.get(label)
        model.add_rows(
            f"eq_{label}",
            model.buses if label in BUS_EQUATIONS else model.branches,
            own or conventions.equation(label),
            mask,
            np.nan if own else conventions.scale(label, branches, model.sizes),
            lazy=label == "1c_cos" or (wide_angles and label in _ANGLE_EQUATIONS),
        )
    if recipe.penalized:  # ξ is a price per Mvar
        price = settings.penalty * network.base_mva
        model.add_cost(model.branches, lambda b: price * conventions.penalty(b))
    model.has_users_equations, model.extend = bool(recipe.own_equations), recipe.extend
    return model


def read(solved: Readout) -> OperatingPoint:
    conventions, branches = conventions_of(solved.settings), solved.network.branches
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


def _limit_labels(recipe: Recipe, limit: str) -> list[str]:
    ampacity = [label for label in recipe.labels if label in AMPACITY_EQUATIONS]
    if limit == "mva":
        return list(MVA_EQUATIONS)
    if limit == "current":
        return ampacity + [f"{label}_receiving" for label in ampacity]
    return ampacity
