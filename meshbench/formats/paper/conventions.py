"""What the paper leaves open, settled so that all exact formats are the AC power flow."""

from collections.abc import Collection
from typing import Any

import numpy as np

from meshbench.formats.paper import equations
from meshbench.formats.paper.recipes import BUS_EQUATIONS, MVA_EQUATIONS, Recipe, paper_equation
from meshbench.formats.parts.views import BranchView
from meshbench.grid.network import Branches
from meshbench.grid.sizes import NEGLIGIBLE, Sizes
from meshbench.solvers.builders.blueprint import Equation, Expression, Variables

_REACTIVE_TWIN = {"1m": "1n", "2g": "2h", "3j": "3k", "3j_receiving": "3k_receiving"}
_ACTIVE_TWIN = {reactive: active for active, reactive in _REACTIVE_TWIN.items()}
LOSS_ROWS = ("1m", "1n", "1o", "2g", "2h")
# Where both losses are 0, the rating is stated on ℓ itself.
_IN_ELL = {"3j": "3g", "3k": "3g", "3j_receiving": "3g_receiving", "3k_receiving": "3g_receiving"}
CURRENT_LIMIT_ROWS = frozenset({*_IN_ELL, *_IN_ELL.values()})


class Conventions:
    branch_view: type[BranchView] = BranchView

    def equation(self, label: str) -> Equation:
        return paper_equation(label)

    def scale(self, label: str, branches: Branches, sizes: Sizes) -> Any:
        """Give the size of a row, so that a small rating is held as closely as a large one."""
        if label in BUS_EQUATIONS:
            return sizes.balance
        if label == "1o":
            r, x = abs(branches.r), abs(branches.x)
            return np.maximum(sizes.po * x, sizes.qo * r) / np.maximum(r, x)
        if label in LOSS_ROWS:
            return sizes.po if label in _REACTIVE_TWIN else sizes.qo
        if label in CURRENT_LIMIT_ROWS:
            return sizes.flow**2
        return sizes.flow if label in MVA_EQUATIONS else 1.0

    def labels_by_class(
        self, branches: Branches, labels: list[str], recipe: Recipe
    ) -> list[tuple[np.ndarray, Collection[str]]]:
        """Sort the branches into classes, and give a mask of each class with the rows that it has.

        Where R is 0, so is po, and a row in po says nothing: the rating would be lost, and with
        (1o) qo would be free. Its twin in qo takes its place. The same goes for an R so small that
        po is below a solver's tolerance, and there (1o) gives po. Likewise for X.
        """
        r, x, (no_po, no_qo) = abs(branches.r), abs(branches.x), self.lossless(branches, recipe)
        in_qo, in_po = (no_po | (r <= NEGLIGIBLE * x)), (no_qo | (x <= NEGLIGIBLE * r))

        def twins(twin: dict[str, str]) -> list[str]:
            return [twin.get(label, label) for label in labels if label != "1o"]

        return [
            (~in_po & ~in_qo, labels),
            (in_qo & ~in_po, twins(_REACTIVE_TWIN)),
            (in_po & ~in_qo, twins(_ACTIVE_TWIN)),
            (in_po & in_qo, [label for label in twins(_IN_ELL) if label not in LOSS_ROWS]),
            ((in_po | in_qo) & ~no_po & ~no_qo, ["1o"]),
        ]

    def lossless(self, branches: Branches, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """Where po is 0, and where qo is.

        The relaxed loss of a negative resistance has no floor, and would be power for free.
        """
        dropped = recipe.approximates & (branches.r < 0)
        no_reactance = abs(branches.x) <= NEGLIGIBLE * abs(branches.r)
        return (branches.r == 0) | dropped, (branches.x == 0) | (dropped & no_reactance)

    def restrict_losses(
        self, po: Variables, qo: Variables, branches: Branches, recipe: Recipe
    ) -> None:
        po.fixed, qo.fixed = self.lossless(branches, recipe)

    def penalty(self, b: BranchView) -> Expression:
        return equations.eq_5a(b)

    def squared_voltage_of_ell(self, squared: np.ndarray, tap: np.ndarray) -> np.ndarray:
        """`BranchView.Vs_pi` in numbers, from the squared voltages of the from buses."""
        return squared / tap**2

    def gap(self, excess_loss: np.ndarray) -> np.ndarray:
        """(4b) and (4c). A negative loss is relaxed downwards, so the sign is dropped."""
        return abs(excess_loss)
