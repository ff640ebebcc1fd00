"""What the paper leaves open, settled so that all exact formats are the AC power flow."""

from collections.abc import Collection

import numpy as np

from meshbench.branchflow import equations
from meshbench.branchflow.formats import paper_equation
from meshbench.modelling.views import BranchView, Equation, Expression

_NEGLIGIBLE = 1e-5
_REACTIVE_TWIN = {"1m": "1n", "2g": "2h", "3j": "3k", "3j_receiving": "3k_receiving"}
_ACTIVE_TWIN = {reactive: active for active, reactive in _REACTIVE_TWIN.items()}


class Conventions:
    branch_view: type[BranchView] = BranchView

    def equation(self, label: str) -> Equation:
        return paper_equation(label)

    def labels_for(self, b: BranchView, labels: Collection[str]) -> Collection[str]:
        """The rows of one branch.

        Where R is 0, so is po, and a row in po says nothing: the rating would be lost, and with
        (1o) qo would be free. Its twin in qo takes its place. The same goes for an R so small that
        po is below a solver's tolerance, and there (1o) gives po. Likewise for X.
        """
        if min(abs(b.R), abs(b.X)) > _NEGLIGIBLE * max(abs(b.R), abs(b.X)):
            return labels
        twin = _ACTIVE_TWIN if abs(b.R) > abs(b.X) else _REACTIVE_TWIN
        twins = dict.fromkeys(twin.get(label, label) for label in labels if label != "1o")
        return [*twins, "1o"] if b.R and b.X else twins

    def restrict_losses(self, b: BranchView) -> None:
        if not b.R:
            b.po.fix(0.0)
        if not b.X:
            b.qo.fix(0.0)

    def penalty(self, branches: list[BranchView]) -> Expression:
        return equations.eq_5a(branches)

    def squared_voltage_of_ell(self, squared: np.ndarray, tap: np.ndarray) -> np.ndarray:
        """`BranchView.Vs_pi` in numbers, from the squared voltages of the from buses."""
        return squared / tap**2

    def gap(self, excess_loss: np.ndarray) -> np.ndarray:
        """(4b) and (4c). A negative loss is relaxed downwards, so the sign is dropped."""
        return abs(excess_loss)
