"""What the paper leaves open, settled so that all exact formats are the AC power flow."""

from collections.abc import Collection

import numpy as np

from meshbench.branchflow import equations
from meshbench.branchflow.formats import BUS_EQUATIONS, Format, paper_equation
from meshbench.modelling.views import BranchView, Equation, Expression, as_number, as_power
from meshbench.network.sizes import NEGLIGIBLE

_REACTIVE_TWIN = {"1m": "1n", "2g": "2h", "3j": "3k", "3j_receiving": "3k_receiving"}
_ACTIVE_TWIN = {reactive: active for active, reactive in _REACTIVE_TWIN.items()}
LOSS_ROWS = ("1m", "1n", "1o", "2g", "2h")
_IN_ELL = {label: f"3g{label[2:]}" for label in (*_REACTIVE_TWIN, *_ACTIVE_TWIN) if label[0] == "3"}


class Conventions:
    branch_view: type[BranchView] = BranchView

    def equation(self, label: str) -> Equation:
        return paper_equation(label)

    def unit(self, label: str) -> Equation:
        """The size of a row, so that a small rating is held as closely as a large one."""
        if label in BUS_EQUATIONS or label.startswith("mva"):
            return as_power
        if label == "1o":
            return lambda b: (
                max(b.po_unit * abs(b.X), b.qo_unit * abs(b.R)) / max(abs(b.R), abs(b.X))
            )
        if label in LOSS_ROWS:
            return (lambda b: b.po_unit) if label in _REACTIVE_TWIN else (lambda b: b.qo_unit)
        return (lambda b: b.unit**2) if label.startswith("3") else as_number

    def labels_for(self, b: BranchView, labels: Collection[str], format: Format) -> Collection[str]:
        """The rows of one branch.

        Where R is 0, so is po, and a row in po says nothing: the rating would be lost, and with
        (1o) qo would be free. Its twin in qo takes its place. The same goes for an R so small that
        po is below a solver's tolerance, and there (1o) gives po. Likewise for X.
        """
        is_lossless = format.approximates and b.R < 0
        if not is_lossless and min(abs(b.R), abs(b.X)) > NEGLIGIBLE * max(abs(b.R), abs(b.X)):
            return labels
        if is_lossless and abs(b.X) <= NEGLIGIBLE * abs(b.R):  # then no loss can stand for ℓ
            return [_IN_ELL.get(label, label) for label in labels if label not in LOSS_ROWS]
        twin = _ACTIVE_TWIN if abs(b.R) > abs(b.X) and not is_lossless else _REACTIVE_TWIN
        twins = dict.fromkeys(twin.get(label, label) for label in labels if label != "1o")
        return [*twins, "1o"] if b.R and b.X and not is_lossless else twins

    def restrict_losses(self, b: BranchView, format: Format) -> None:
        """A relaxed loss of a negative resistance has no floor, and would be power for free."""
        is_lossless = format.approximates and b.R < 0
        if not b.R or is_lossless:
            b.po.fix(0.0)
        if not b.X or (is_lossless and abs(b.X) <= NEGLIGIBLE * abs(b.R)):
            b.qo.fix(0.0)

    def penalty(self, branches: list[BranchView]) -> Expression:
        return equations.eq_5a(branches)

    def squared_voltage_of_ell(self, squared: np.ndarray, tap: np.ndarray) -> np.ndarray:
        """`BranchView.Vs_pi` in numbers, from the squared voltages of the from buses."""
        return squared / tap**2

    def gap(self, excess_loss: np.ndarray) -> np.ndarray:
        """(4b) and (4c). A negative loss is relaxed downwards, so the sign is dropped."""
        return abs(excess_loss)
