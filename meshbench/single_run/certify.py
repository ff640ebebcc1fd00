"""How far from the global optimum a solution can be."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from meshbench.formulations.base import Formulation
from meshbench.formulations.registry import RELAXATIONS
from meshbench.network.angles import WIDEST_COVERED_DEG
from meshbench.settings import Settings, Status, solver_time_limit
from meshbench.single_run.limit_kind import caveat, depends_on_limit
from meshbench.single_run.solution import Solution
from meshbench.units import MONEY, Units

CLOSED_GAP_PCT = 0.01
_ROUNDING = 1e-5  # of a cost, as the AC check has tolerances

# Runs a relaxation on the solution's network, if possible within so many seconds.
Run = Callable[[Formulation, Settings, float | None], Solution]


def certify(solution: Solution, run: Run, seconds: float | None = None) -> Solution:
    """Try the relaxations in turn, until the gap is closed or the time is nearly up."""
    if solution.status != Status.SOLVED:
        return solution
    if not solution.network.has_convex_costs():
        return replace(solution, certificate="No bound can be proved, as a cost is not convex.")
    if solution.verified and solution.widest_angle_deg > WIDEST_COVERED_DEG:
        words = (
            f"This solution has {solution.widest_angle_deg:.0f}° across a branch, if a whole turn "
            "round a loop is counted too. The relaxations cover only solutions within ±90°, so its "
            "distance from the optimum cannot be certified."
        )
        return replace(solution, certificate=words)
    deadline, took = time.monotonic() + (math.inf if seconds is None else seconds), 0.0
    cost = solution.objective if solution.verified else math.inf
    bound, source, remarks = -math.inf, None, []
    for relaxation in RELAXATIONS:
        if solution.verified and _gap_pct(solution.objective, bound) <= CLOSED_GAP_PCT:
            break
        started = time.monotonic()
        if (left := deadline - started) <= took:  # it takes longer than the one before
            remarks.append(f"There was no time for {relaxation.name}.")
            continue
        # A solver that stops early still leaves a bound.
        settings = Settings(solution.limit, solver_options=solver_time_limit(0.7 * left))
        relaxed = run(relaxation, settings, left if left < math.inf else None)
        took = time.monotonic() - started
        if _is_refuted(relaxed, cost):
            remarks.append(f"This solution contradicts {relaxation.name}, which is left out.")
            continue
        if relaxed.lower_bound > bound:
            bound, source = min(relaxed.lower_bound, cost), relaxed
        if relaxed.status != Status.SOLVED or math.isnan(relaxed.lower_bound):
            remarks.append(f"{relaxation.name} is {relaxed.status}: {relaxed.message}.")
    if source is None:
        return replace(solution, certificate=" ".join(["No bound was proved.", *remarks]))
    gap = _gap_pct(cost, bound) if solution.verified else math.nan
    sentences = [_in_words(gap, bound, source.format, solution.units), *remarks]
    if any(depends_on_limit(each.network, each.point, each.limit) for each in (solution, source)):
        sentences.append(caveat("This certificate", solution.limit))
    words = " ".join(sentences)
    return replace(solution, lower_bound=bound, certified_gap_pct=gap, certificate=words)


def _is_refuted(relaxed: Solution, verified_cost: float) -> bool:
    """Whether a relaxation rules out a solution that passes the AC check."""
    if relaxed.status == Status.INFEASIBLE:
        return verified_cost < math.inf
    return relaxed.lower_bound > verified_cost + _ROUNDING * max(abs(verified_cost), 1)


def _gap_pct(cost: float, bound: float) -> float:
    """Relative, but to 1 $/h where the cost is nothing."""
    return 100 * (cost - bound) / (abs(cost) if abs(cost) > 1e-6 else 1)


def _in_words(gap: float, bound: float, source: str, units: Units) -> str:
    verb = "costs" if units == MONEY else "loses"
    proof = (
        f"{source} proves that no AC solution within ±90° across each branch {verb} less than "
        f"{units.amount(bound, '.8g')}."
    )
    if math.isnan(gap):
        return (
            "This solution is not AC-feasible, so its distance from the optimum cannot be "
            f"certified. {proof}"
        )
    step = 10.0 ** (math.floor(math.log10(max(gap, 1e-4))) - 1)
    shown = f"{math.ceil(max(gap, 1e-4) / step) * step:.3g}"  # rounded up, as it is a guarantee
    if gap <= CLOSED_GAP_PCT:
        return f"This is the global optimum to within {shown}%: {proof}"
    return (
        f"This solution is at most {shown}% above the global optimum: {proof} "
        "It may well be the optimum, as a relaxation need not reach that."
    )
