"""(1k) to first order, with a slack. It stands in for (2e), which is its tangent at no load."""

import numpy as np
from pyomo.core import cos, sin

from meshbench.blueprint.model import Relation
from meshbench.modelling.skeleton import Skeleton
from meshbench.modelling.views import BranchView

SLACKS = ("over", "under")
_LEAST_VOLTAGE = 1e-4  # squared
# A slack is small and dear. At the size of a flow, its cost would dwarf all others in the solver.
_SLACK_SIZE = 0.01


def add_tangent(model: Skeleton) -> None:
    """`touch_at` says where it touches, and the slacks still need a cost."""
    model.add_rows("eq_1k_tangent", model.branches, _tangent_of_1k)
    for name in SLACKS:
        model.add_variables(name, model.branches, lower=0, scale=_SLACK_SIZE * model.sizes.power)


def touch_at(model: Skeleton, squared_voltage: np.ndarray, across: np.ndarray) -> None:
    """The voltages are those of the buses, and the angles are those across the branches."""
    branches = model.network.branches
    sending, receiving = squared_voltage[branches.from_bus], squared_voltage[branches.to_bus]
    model.branches.data |= {
        "Vs0": np.maximum(sending / branches.tap**2, _LEAST_VOLTAGE),
        "Vr0": np.maximum(receiving, _LEAST_VOLTAGE),
        "theta0": across,
    }


def _tangent_of_1k(b: BranchView) -> Relation:
    """√(Vs·Vr)·sin θ = X·p − R·q, to first order. The slack is a power."""
    product = (b.Vs0 * b.Vr0) ** 0.5
    tangent = product * sin(b.theta0) / 2 * (b.Vs / b.Vs0 + b.Vr / b.Vr0)
    tangent += product * cos(b.theta0) * (b.theta - b.theta0)
    return tangent == b.X * b.p - b.R * b.q + b.Z * (b.over - b.under)
