"""The one builder of all branch flow formats."""

import math
from collections import defaultdict

from meshbench.model.conventions import Conventions
from meshbench.model.formats import AMPACITY_EQUATIONS, BUS_EQUATIONS, Format
from meshbench.model.published import AsPublished
from meshbench.model.skeleton import Skeleton
from meshbench.model.views import QUARTER_TURN, BranchView
from meshbench.network.data import Network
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
        conventions.restrict_losses(branch)
        for label in conventions.labels_for(branch, rated if branch.rating < math.inf else unrated):
            views[label].append(branch)

    # Without limits from the case, the angle rows hardly ever bind.
    wide_angles = not any(map(has_angle_limit, skeleton.branches))
    for label, chosen in views.items():
        equation = format.own_equations.get(label) or conventions.equation(label)
        lazy = label == "1c_cos" or (wide_angles and label in _ANGLE_EQUATIONS)
        skeleton.add_equation(f"eq_{label}", equation, chosen, lazy)

    objective = skeleton.cost
    if format.penalized:  # ξ is a price per Mvar
        objective += settings.penalty * network.base_mva * conventions.penalty(skeleton.branches)
    skeleton.minimise(objective)
    if format.extend:
        format.extend(skeleton.model)
    return skeleton


def has_angle_limit(branch: BranchView) -> bool:
    return branch.theta_bounds != (-QUARTER_TURN, QUARTER_TURN)


def _limit_labels(format: Format, limit: str) -> list[str]:
    ampacity = [label for label in format.labels if label in AMPACITY_EQUATIONS]
    if limit == "mva":
        return ["mva_sending", "mva_receiving"]
    if limit == "current":
        return ampacity + [f"{label}_receiving" for label in ampacity]
    return ampacity
