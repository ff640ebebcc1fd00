"""The one builder of all branch flow formats, and the reader of their solutions."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from meshbench.branchflow.conventions import Conventions
from meshbench.branchflow.formats import AMPACITY_EQUATIONS, BUS_EQUATIONS, Format
from meshbench.branchflow.published import AsPublished
from meshbench.modelling.readout import Readout
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import QUARTER_TURN, BranchView
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.settings import Settings

_ANGLE_EQUATIONS = ("1c", "4a")


def conventions_of(settings: Settings) -> Conventions:
    return AsPublished() if settings.as_published else Conventions()


def build(network: Network, format: Format, settings: Settings) -> Skeleton:
    """The format's model, complete, with the views that further rows would need."""
    conventions = conventions_of(settings)
    voltage = "V" if format.convex else "v"
    skeleton = Skeleton(network, voltage, branch_view=conventions.branch_view)

    unrated = [
        label
        for label in format.labels
        if label not in BUS_EQUATIONS and label not in AMPACITY_EQUATIONS
    ]
    rated = unrated + _limit_labels(format, settings.limit)
    views: dict[str, list] = defaultdict(list)
    views |= {label: skeleton.buses for label in format.labels if label in BUS_EQUATIONS}
    for branch in skeleton.branches:
        conventions.restrict_losses(branch, format)
        for label in conventions.labels_for(
            branch, rated if branch.rating < math.inf else unrated, format
        ):
            views[label].append(branch)

    # Without limits from the case, the angle rows hardly ever bind.
    wide_angles = not any(map(has_angle_limit, skeleton.branches))
    for label, chosen in views.items():
        equation = format.own_equations.get(label) or conventions.equation(label)
        unit = None if label in format.own_equations else conventions.unit(label)
        lazy = label == "1c_cos" or (wide_angles and label in _ANGLE_EQUATIONS)
        skeleton.add_equation(f"eq_{label}", equation, chosen, unit, lazy)

    objective = skeleton.cost
    if format.penalized:  # ξ is a price per Mvar
        objective += settings.penalty * network.base_mva * conventions.penalty(skeleton.branches)
    skeleton.minimise(objective)
    if format.extend:
        format.extend(skeleton.model)
    return skeleton


def read(solved: Readout) -> OperatingPoint:
    conventions, branches = conventions_of(solved.settings), solved.network.branches
    point, is_convex = solved.point(), hasattr(solved.model, "V")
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


def has_angle_limit(branch: BranchView) -> bool:
    return branch.theta_bounds != (-QUARTER_TURN, QUARTER_TURN)


def _limit_labels(format: Format, limit: str) -> list[str]:
    ampacity = [label for label in format.labels if label in AMPACITY_EQUATIONS]
    if limit == "mva":
        return ["mva_sending", "mva_receiving"]
    if limit == "current":
        return ampacity + [f"{label}_receiving" for label in ampacity]
    return ampacity
