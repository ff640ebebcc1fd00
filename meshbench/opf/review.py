"""`check`: judge the solution that another program has saved in a case file."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from meshbench.common.costs import is_clearly_above, percent_above
from meshbench.common.numbers import MONEY, Units, units_of
from meshbench.common.settings import LIMIT_MEANINGS, LIMITS, Settings, Status, solver_time_limit
from meshbench.errors import InputError
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.selection import ANY_ANGLE
from meshbench.grid.build import count_dc_lines, edited
from meshbench.grid.columns import Branch
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.tables import StoredPoint
from meshbench.grid.verify.check import (
    BALANCE,
    TOLERANCE,
    check,
    dispatch_cost,
    excesses,
    power_mismatch,
)
from meshbench.grid.verify.outside import (
    IN_A_CASE_FILE,
    Converted,
    RawAnswer,
    as_written,
    convert,
    leaves_out_vector_groups,
)
from meshbench.opf.diagnosis.limits import element_name, in_unit
from meshbench.opf.restoration import NOT_TRIED, Restoration
from meshbench.opf.restore import restore
from meshbench.opf.run import run_formulation

_MOST_VIOLATIONS, _MOST_SHOWN = 100, 8
_WIDEST_FIRST = ("mva", "current", "ampacity")
_NEARLY_BALANCED, _NEAR_MISS = 1e-3, 1e-2  # mismatches, as shares of the grid's size of power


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
    if (stored := network.tables.stored_point) is None:
        raise InputError(
            f"{network.tables.source}: it holds no solution, as res_bus is empty. "
            "Save the network after runopp or runpp."
        )
    network, notes = _as_solved(network, stored)
    saved = convert(network, RawAnswer.of(network, stored), tolerance)
    point = saved.point
    _refuse_no_solution(network, saved)
    if not (stored.is_result or saved.flaw):
        _refuse_start_values(network, point, tolerance)
    notes += _notes_on(network, saved) or _notes_on_shifts(network, stored, point)
    passing = [kind for kind in _WIDEST_FIRST if check(network, point, kind, tolerance).passed]
    limit = network.limit
    usual = check(network, point, limit)
    found = Review(
        case=network.name,
        feasible=limit in passing,
        limit=limit,
        feasible_under=passing,
        mismatch_mva=None,
        violations=_violations(network, point, limit, tolerance),
        cost=None,
        notes=notes,
        tolerance_mva=tolerance,
        case_notes=list(network.warnings),
    )
    if saved.flaw:  # it has diverged
        return found
    found.mismatch_mva, found.cost = usual.mismatch_mva, dispatch_cost(network, point)
    found.units = units_of(network.minimises_losses, network.loss_mw(point.pg))
    if found.feasible and not usual.passed:
        notes.append(
            f"It passes only with --tolerance {tolerance:g}, as its largest mismatch is "
            f"{usual.mismatch_mva:.3g} MVA."
        )
    is_only_unbalanced = {each["what"] for each in found.violations} == {BALANCE}
    if is_only_unbalanced and (flag := _near_miss(network, usual.mismatch_mva)):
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


@np.errstate(all="ignore")  # a diverged solution overflows
def _as_solved(network: Network, stored: StoredPoint) -> tuple[Network, list[str]]:
    """The network with the DC lines that the program had, which a saved case does not state."""

    def imbalance(each: Network) -> float:
        return power_mismatch(each, as_written(each, RawAnswer.of(each, stored))).amount.sum()

    notes = list(stored.notes)
    if stored.dc_line_cells:
        lines = network.tables.dcline.copy()
        for cell, value in stored.dc_line_cells.items():
            lines[cell] = value
        network = edited(network, dcline=lines)
    with suppress(InputError):  # a faulty table, with which no program has solved the case
        counted = count_dc_lines(network)
        if counted is not network and imbalance(counted) < imbalance(network):
            network = counted
            notes.append("It uses the case's DC lines, so they count, as with --dc-lines.")
    return network, notes


def _refuse_no_solution(network: Network, saved: Converted) -> None:
    source, point, flaw = network.tables.source, saved.point, saved.flaw
    if flaw and flaw.state != "huge":
        element = _name_in_file(network, flaw.part, flaw.position)
        raise InputError(
            f"{source}, {element}: it holds no solution, as this {flaw.what} is {flaw.state}"
        )
    if not (point.has_voltages and (point.reactive or point.is_dc)):
        raise InputError(f"{source}: it holds no solution, as it lacks voltages or reactive powers")


def _refuse_start_values(network: Network, point: OperatingPoint, tolerance: float | None) -> None:
    mismatch = power_mismatch(network, point).amount.max() * network.base_mva
    nearly = _NEARLY_BALANCED * sizes_of(network).power * network.base_mva
    if mismatch <= max(nearly, tolerance or 0):
        return
    advice = "In MATPOWER, save a solution with runopf(case, mpoption, '', 'solved.m')."
    if network.tables.source.lower().endswith(".mat"):
        advice = (
            "Of a workspace, `mpc` is read, or the result beside it if there is just one of that "
            "case. Save the one to check alone, as in save('solved.mat', 'results')."
        )
    if flag := _near_miss(network, mismatch):
        advice = f"If they are a solution whose program stopped early, give {flag}."
    raise InputError(
        f"{network.tables.source}: it holds no solution. It has no branch flows or prices, and its "
        f"voltages miss the power balance by {mismatch:.3g} MVA, so they are only start values. "
        f"{advice}"
    )


def _notes_on(network: Network, saved: Converted) -> list[str]:
    if flaw := saved.flaw:
        value = f"the {flaw.what} of {_name_in_file(network, flaw.part, flaw.position)}"
        return [f"The program has diverged, as {value} is huge. So no cost is given."]
    if saved.point.is_dc:
        return ["It is a DC solution, which has no losses, voltages or reactive powers."]
    if saved.is_unrounded:
        most = IN_A_CASE_FILE.voltage
        return [f"The file's voltages were moved by at most {most:g}, to undo their rounding."]
    return []


def _notes_on_shifts(network: Network, stored: StoredPoint, point: OperatingPoint) -> list[str]:
    if not network.branches.shift.any():
        return []
    branch, raw = network.tables.branch.copy(), RawAnswer.of(network, stored)
    branch[:, Branch.SHIFT] = 0
    unshifted = edited(network, branch=branch)
    as_it_is, without = (
        power_mismatch(each, at).share.max()
        for each, at in ((network, point), (unshifted, as_written(unshifted, raw)))
    )
    cause = "as pandapower's do with calculate_voltage_angles=False"
    if as_it_is > max(TOLERANCE, 100 * without):
        return [
            f"Its angles leave out the transformers' phase shifts, {cause}, and it "
            "balances only without them."
        ]
    if raw.va is not None and leaves_out_vector_groups(network, raw.va[network.buses.row]):
        return [
            f"Its angles leave out the transformers' vector groups, {cause}. That changes no flow."
        ]
    return []


def _violations(
    network: Network, point: OperatingPoint, limit: str, tolerance: float | None
) -> list[dict[str, Any]]:
    """The worst of each kind first, and then the others by their size beside the tolerance."""
    found = []
    with np.errstate(all="ignore"):  # what a diverged solution overflows is left out
        kinds = power_mismatch(network, point, tolerance), *excesses(network, point, limit)
        all_shares = [np.where(each.amount < 1e300, each.share, 0) for each in kinds]
    for excess, shares in zip(kinds, all_shares, strict=True):
        worst = np.argsort(-shares, kind="stable")[:_MOST_VIOLATIONS]
        for rank, at in enumerate(worst[shares[worst] > TOLERANCE].tolist()):
            violation = {
                "element": _name_in_file(network, excess.part, at),
                "what": excess.name,
                "amount": in_unit(network, float(excess.amount[at]), excess.unit),
                "unit": excess.unit,
            }
            found.append(((rank > 0, -shares[at]), violation))
    found.sort(key=lambda pair: pair[0])
    return [violation for _, violation in found[:_MOST_VIOLATIONS]]


def _name_in_file(network: Network, part: str, position: int) -> str:
    """An element's name, also for a bus that the file lacks and for the source at such a bus."""
    stored, row = network.tables.stored_point, -1
    if part in ("buses", "generators"):
        row = network.buses.row[position if part == "buses" else network.generators.bus[position]]
    return (stored and stored.added_buses.get(row)) or element_name(network, part, position)


def _near_miss(network: Network, mismatch_mva: float) -> str:
    """The flag with which a small mismatch passes, or nothing for a large one."""
    if not 0 < mismatch_mva < _NEAR_MISS * sizes_of(network).power * network.base_mva:
        return ""
    unit = 10 ** math.floor(math.log10(mismatch_mva))
    return f"--tolerance {(math.floor(mismatch_mva / unit + 1e-9) + 1) * unit:.1g}"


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
