"""`--as-published`: the conventions that give the paper's printed numbers.

They are inferred from its tables, and with taps they are not quite the AC power flow. The one
convention that is not part of a model, MVA limits in the reference row, is in
`Formulation.obeyed`.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from meshbench.formats.paper.conventions import CURRENT_LIMIT_ROWS, LOSS_ROWS, Conventions
from meshbench.formats.paper.equations import receiving_ampacity, sending_ampacity
from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.parts.views import BranchView
from meshbench.grid.network import Branches
from meshbench.grid.sizes import Sizes
from meshbench.solvers.builders.blueprint import Equation, Expression, Relation, Variables


class _PublishedBranch(BranchView):
    """The current, the line charging and the rating all ignore the tap."""

    @property
    def Vs_pi(self) -> Expression:
        return self.sending.V

    @property
    def sending_rating(self) -> float:
        return self.rating


def _eq_2e(b: BranchView) -> Relation:
    return b.theta / b.tap == b.X * b.p - b.R * b.q


def _eq_2f(b: BranchView) -> Relation:
    return b.Vs - (b.sending.V + b.Vr) / (2 * b.tap) == b.R * b.p + b.X * b.q


_EQUATIONS: dict[str, Equation] = {
    "2e": _eq_2e,
    "2f": _eq_2f,
    "1c_cos": lambda b: None,
    # As printed, so neither scaled nor flipped. The cones (2g) and (2h) do stay flipped for a
    # negative R or X: only so does case300 give the paper's costs, and its gaps of 1e4 and more.
    "1o": lambda b: b.po * b.X == b.qo * b.R,
    "3j": lambda b: b.po <= b.R * sending_ampacity(b),
    "3k": lambda b: b.qo <= b.X * sending_ampacity(b),
    "3j_receiving": lambda b: b.po <= b.R * receiving_ampacity(b),
    "3k_receiving": lambda b: b.qo <= b.X * receiving_ampacity(b),
}


class AsPublished(Conventions):
    branch_view = _PublishedBranch

    def equation(self, label: str) -> Equation:
        return _EQUATIONS.get(label) or super().equation(label)

    def scale(self, label: str, branches: Branches, sizes: Sizes) -> Any:
        """The rows as printed are not scaled branch by branch either."""
        if label == "1o":
            return 1.0
        if label in CURRENT_LIMIT_ROWS or label in LOSS_ROWS:
            return sizes.power
        return super().scale(label, branches, sizes)

    def labels_by_class(
        self, branches: Branches, labels: list[str], recipe: Recipe
    ) -> list[tuple[np.ndarray, Collection[str]]]:
        return [(np.ones(len(branches), dtype=bool), labels)]

    def restrict_losses(
        self, po: Variables, qo: Variables, branches: Branches, recipe: Recipe
    ) -> None:
        po.lower[branches.r >= 0] = qo.lower[branches.x >= 0] = 0.0

    def penalty(self, b: BranchView) -> Expression:
        return b.qo

    def squared_voltage_of_ell(self, squared: np.ndarray, tap: np.ndarray) -> np.ndarray:
        return squared

    def gap(self, excess_loss: np.ndarray) -> np.ndarray:
        return excess_loss
