"""What `derive_format` makes: a built-in model, with some of its named equations changed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.errors import in_a_sentence, suggestion
from meshbench.formats.base import Formulation
from meshbench.formats.outline import NamedEquation, sample_model
from meshbench.formats.paper.builder import BranchFlowModel
from meshbench.formats.paper.recipes import LABELS
from meshbench.formats.parts.readout import Readout
from meshbench.formats.plugins import reading
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.blueprint import Blueprint, Equation

# The equations whose duals are the buses' prices.
_ACTIVE_BALANCES = ("1h", "2b", "balance_p", "kirchhoff")
_REACTIVE_BALANCES = ("1i", "2c", "balance_q", "kirchhoff")


@dataclass(frozen=True)
class Variant:
    parent: Formulation
    named: Mapping[str, NamedEquation]  # the parent's, by label
    changes: Mapping[str, Equation | None]
    extend: Callable[[Any], None] | None

    @property
    def replaced(self) -> list[str]:
        return [x for x, own in self.changes.items() if own is not None and x in self.named]

    @property
    def added(self) -> list[str]:
        return [label for label in self.changes if label not in self.named]

    @property
    def removed(self) -> list[str]:
        return [label for label, own in self.changes.items() if own is None]

    @property
    def summary(self) -> str:
        done = {"replaced": self.replaced, "added": self.added, "removed": self.removed}
        phrases = [f"({') ('.join(labels)}) {verb}" for verb, labels in done.items() if labels]
        if self.extend:
            phrases.append("its Pyomo model edited")
        return f"{self.parent.name}, with {in_a_sentence(phrases) or 'no change'}"

    def fault_of(self, label: str) -> str | None:
        base, equation = self.parent.name, self.changes[label]
        if equation is not None and not callable(equation):
            return f"equation {label!r} is not a function"
        if label in self.named:
            return None
        if (meant := label.lower().strip("() ").removeprefix("eq_")) in self.named:
            return f"write {meant!r} for that equation of {base}, and not {label!r}"
        if equation is None:
            return (
                f"{base} has no equation {label!r} to remove.{suggestion(label, self.named)} "
                f"`meshbench formats {base}` lists them."
            )
        if "branches" not in sample_model(self.parent).groups:
            return f"{base} has no branches to add equation {label!r} to; use `extend`"
        return None

    def build(self, network: Network, settings: Settings) -> Blueprint:
        assert self.parent.build
        model: Blueprint = self.parent.build(network, settings)
        added, removed = self.added, self.removed
        # The paper's equations have twins, which come and go with them.
        if isinstance(model, BranchFlowModel) and (removed or LABELS.intersection(added)):
            model.restate([label for label in added if label in LABELS], removed)
            added = [label for label in added if label not in LABELS]
            removed = [label for label in removed if label not in LABELS]
        for label, equation in self.changes.items():
            name = self.named[label].component if label in self.named else f"eq_{label}"
            if label in removed:
                model.rows.pop(name, None)
            elif equation is not None and label in added:
                model.add_rows(name, model.groups["branches"], equation, scale=np.nan)
            elif equation is not None and (rows := model.rows.get(name)):
                unknown = np.full(len(rows.group), np.nan)
                model.rows[name] = replace(rows, equation=equation, scale=unknown)
        model.has_users_equations, model.extend = bool(self.replaced or self.added), self.extend
        return model

    def read(self, solved: Readout) -> OperatingPoint:
        point = self.parent.read(solved)
        for label in (*self.replaced, *self.removed):
            if label in _ACTIVE_BALANCES:
                return replace(
                    point, price=reading.balance_prices(solved, self.named[label].component)
                )
        return point

    def limit_prices(self, solved: Readout) -> LimitPrices:
        prices = self.parent.limit_prices(solved) if self.parent.limit_prices else {}
        if self.changes.keys() & _REACTIVE_BALANCES:
            prices.pop("demand_q", None)
        has_users_rows = self.replaced or self.added or self.extend
        return reading.of_generators(prices) if has_users_rows else prices

    def remarks(self, solved: Readout) -> list[str]:
        remarks = self.parent.remarks(solved) if self.parent.remarks else []
        limit = solved.settings.limit
        is_idle = [x in self.named and limit not in self.named[x].limits for x in self.changes]
        if is_idle and all(is_idle) and not self.extend:
            remarks.append(
                f"with {limit} limits it is the same as {self.parent.name}, as the equations "
                "that it changes belong to another kind of limit"
            )
        return remarks
