"""`check`: judge the solution that another program has saved in a case file."""

import math
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from meshbench.common.costs import is_clearly_above, percent_above
from meshbench.common.numbers import MONEY, Units, units_of
from meshbench.common.settings import LIMIT_MEANINGS, LIMITS, Settings, Status, solver_time_limit
from meshbench.errors import InputError
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.registry import ANY_ANGLE
from meshbench.grid.network import Network
from meshbench.grid.verify.check import (
    BALANCE,
    TOLERANCE,
    check,
    dispatch_cost,
    excesses,
    power_mismatch,
)
from meshbench.opf.diagnosis.limits import in_unit
from meshbench.opf.restoration import NOT_TRIED, Restoration
from meshbench.opf.restore import restore
from meshbench.opf.run import run_formulation
from meshbench.opf.saved import Saved, name_in_file, near_miss, saved_solution

_MOST_VIOLATIONS, _MOST_SHOWN = 100, 8
_WIDEST_FIRST = ("mva", "current", "ampacity")


@dataclass
class Review:
    """The verdict on a saved solution. `str` gives it in words."""

    case: str
    feasible: bool
    limit: str  # the kind under which the rest is judged
    feasible_under: list[str]
    mismatch_mva: float | None  # None, like the cost, only if the program has diverged
    violations: list[dict[str, Any]]
    cost: float | None
    restored_cost: float | None = None
    restored_shift_pct: float | None = None
    restored_status: str = ""
    restored_message: str = ""
    optimum: float | None = None
    regret_pct: float | None = None
    notes: list[str] = field(default_factory=list)
    tolerance_mva: float | None = None  # if one was given
    case_notes: list[str] = field(default_factory=list)  # what was assumed in reading it
    units: Units = field(default=MONEY, repr=False)  # no public API

    def to_dict(self) -> dict[str, Any]:
        """What `meshbench check --json` prints."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def __str__(self) -> str:
        lines = [self._verdict()]
        if self.violations:
            lines += ["", f"The worst violations, with --limit {self.limit}:"]
            lines += [
                f"  {each['element']}: {each['what']} is off by {each['amount']:.4g} {each['unit']}"
                for each in self.violations[:_MOST_SHOWN]
            ]
            if len(self.violations) > _MOST_SHOWN:
                lines.append("  and more, which --json lists")
        verb = "costs" if self.units == MONEY else "loses"
        amount = partial(self.units.amount, style=".2f")
        lines.append("")
        if self.cost is not None:
            lines.append(f"Its dispatch {verb} {amount(self.cost)}.")
        if self.restored_cost is not None and (self.restored_shift_pct or not self.feasible):
            lines.append(
                f"The nearest AC-feasible dispatch {verb} {amount(self.restored_cost)}, and moves "
                f"{self.restored_shift_pct:.3g}% of demand."
            )
        elif self.restored_status not in ("", Status.SOLVED):
            lines.append(
                f"No AC-feasible dispatch was found near it ({self.restored_status}: "
                f"{self.restored_message})."
            )
        if self.regret_pct is not None and self.optimum is not None:
            lines.append(
                f"meshbench's optimum with --limit {self.limit} is {amount(self.optimum)}, so the "
                f"regret is {self.regret_pct:z.4f}%."
            )
        return "\n".join([*lines, *self.notes])

    def _verdict(self) -> str:
        def described(kinds: list[str]) -> str:
            return " or ".join(f"{LIMIT_MEANINGS[kind]} ({kind})" for kind in kinds)

        start = f"The solution in {self.case} is"
        others = sorted({*LIMITS} - {*self.feasible_under})
        if not others:
            return f"{start} AC-feasible, under every kind of limit."
        if not self.feasible_under:
            return f"{start} not AC-feasible, under any kind of limit."
        if self.feasible:
            return (
                f"{start} AC-feasible if a rating limits {described(self.feasible_under)}, "
                f"but not if it limits {described(others)}."
            )
        return (
            f"{start} not AC-feasible if a rating limits {described([self.limit])}. "
            f"It would be if a rating limited {described(self.feasible_under)}."
        )


def review(
    network: Network,
    restores: bool = True,
    seconds: float | None = None,
    tolerance: float | None = None,
) -> Review:
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"the tolerance must be a number of MVA above 0, not {tolerance}")
    saved = saved_solution(network, tolerance)
    network, point, notes = saved.network, saved.point, list(saved.notes)
    passing = [kind for kind in _WIDEST_FIRST if check(network, point, kind, tolerance).passed]
    limit = network.limit
    usual = check(network, point, limit)
    found = Review(
        case=network.name,
        feasible=limit in passing,
        limit=limit,
        feasible_under=passing,
        mismatch_mva=None,
        violations=_violations(saved, limit, tolerance),
        cost=None,
        notes=notes,
        tolerance_mva=tolerance,
        case_notes=list(network.warnings),
    )
    if saved.has_diverged:
        return found
    found.mismatch_mva, found.cost = usual.mismatch_mva, dispatch_cost(network, point)
    found.units = units_of(network.minimises_losses, network.loss_mw(point.pg))
    if found.feasible and not usual.passed:
        notes.append(
            f"It passes only with --tolerance {tolerance:g}, as its largest mismatch is "
            f"{usual.mismatch_mva:.3g} MVA."
        )
    is_only_unbalanced = {each["what"] for each in found.violations} == {BALANCE}
    if is_only_unbalanced and (flag := near_miss(network, usual.mismatch_mva)):
        notes.append(
            "The mismatch is small, so the program may only have stopped too early. "
            f"It passes with {flag}."
        )
    restoration = NOT_TRIED
    # Power that a wide tolerance lets go missing must not count as a saving.
    if restores and usual.passed:
        restoration = Restoration.of_verified(found.cost)
    elif restores:
        restoration = restore(network, point, limit, seconds)
    found.restored_status, found.restored_message = str(restoration.status), restoration.message
    if restoration.status == Status.SOLVED:
        found.restored_cost = restoration.cost
        found.restored_shift_pct = float(restoration.shift_pct)
        _add_regret(found, network, restoration.cost, seconds)
    return found


def _violations(saved: Saved, limit: str, tolerance: float | None) -> list[dict[str, Any]]:
    """The worst of each kind first, and then the others by their size beside the tolerance."""
    network, point, found = saved.network, saved.point, []
    with np.errstate(all="ignore"):  # what a diverged solution overflows is left out
        kinds = power_mismatch(network, point, tolerance), *excesses(network, point, limit)
        all_shares = [np.where(each.amount < 1e300, each.share, 0) for each in kinds]
    for excess, shares in zip(kinds, all_shares, strict=True):
        worst = np.argsort(-shares, kind="stable")[:_MOST_VIOLATIONS]
        for rank, at in enumerate(worst[shares[worst] > TOLERANCE].tolist()):
            violation = {
                "element": name_in_file(network, excess.part, at),
                "what": excess.name,
                "amount": in_unit(network, float(excess.amount[at]), excess.unit),
                "unit": excess.unit,
            }
            found.append(((rank > 0, -shares[at]), violation))
    found.sort(key=lambda pair: pair[0])
    return [violation for _, violation in found[:_MOST_VIOLATIONS]]


def _add_regret(found: Review, network: Network, cost: float, seconds: float | None) -> None:
    settings = Settings(found.limit, solver_options=solver_time_limit(seconds or math.inf))
    for formulation in (PAPER["exact-1"], ANY_ANGLE):
        exact = run_formulation(network, formulation, settings)
        if exact.status in (Status.SOLVED, Status.TIMEOUT):
            break
    if exact.status != Status.SOLVED:
        found.notes.append(f"There is no regret, as meshbench found no optimum ({exact.status}).")
        return
    found.optimum = exact.objective
    if not math.isnan(regret := float(percent_above(cost, exact.objective))):
        found.regret_pct = regret
        if is_clearly_above(exact.objective, cost):
            found.notes.append("That optimum is a local one, and this dispatch is better.")
