"""How far from the global optimum a solution can be."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from meshbench.formulations import OTHERS
from meshbench.modelling.formulation import Formulation
from meshbench.runner.bound import has_convex_costs
from meshbench.runner.solution import Solution
from meshbench.settings import Settings, Status, solver_time_limit
from meshbench.traits import Kind

CLOSED_GAP_PCT = 0.01
RELAXATIONS = [each for each in OTHERS if each.kind == Kind.RELAXATION]  # the quickest first

# Runs a relaxation on the solution's network, if possible within so many seconds.
Run = Callable[[Formulation, Settings, float | None], Solution]


def certify(solution: Solution, run: Run, seconds: float | None = None) -> Solution:
    """Try the relaxations in turn, until the gap is closed or the time is nearly up."""
    if solution.status != Status.SOLVED:
        return solution
    if not has_convex_costs(solution._network):
        return replace(solution, certificate="No bound can be proved, as a cost is not convex.")
    deadline, took = time.monotonic() + (math.inf if seconds is None else seconds), 0.0
    bound, source, remarks = -math.inf, "", []
    for relaxation in RELAXATIONS:
        if solution._verified and _gap_pct(solution.objective, bound) <= CLOSED_GAP_PCT:
            break
        started = time.monotonic()
        if (left := deadline - started) <= took:  # it takes longer than the one before
            remarks.append(f"There was no time for {relaxation.name}.")
            continue
        # A solver that stops early still leaves a bound.
        settings = Settings(solution.limit, solver_options=solver_time_limit(0.7 * left))
        relaxed = run(relaxation, settings, left if left < math.inf else None)
        took = time.monotonic() - started
        if relaxed.lower_bound > bound:
            bound, source = relaxed.lower_bound, relaxation.name
        if relaxed.status != Status.SOLVED or math.isnan(relaxed.lower_bound):
            remarks.append(f"{relaxation.name} is {relaxed.status}: {relaxed.message}.")
    if not source:
        return replace(solution, certificate=" ".join(["No bound was proved.", *remarks]))
    gap = _gap_pct(solution.objective, bound) if solution._verified else math.nan
    words = " ".join([_in_words(gap, bound, source), *remarks])
    return replace(solution, lower_bound=bound, certified_gap_pct=gap, certificate=words)


def _gap_pct(cost: float, bound: float) -> float:
    """Relative, but to 1 $/h where the cost is nothing."""
    return 100 * max(cost - bound, 0) / (abs(cost) if abs(cost) > 1e-6 else 1)


def _in_words(gap: float, bound: float, source: str) -> str:
    proof = f"{source} proves that no AC solution costs less than {bound:.8g} $/h."
    if math.isnan(gap):
        return f"This solution is not AC-feasible, so it has no gap. {proof}"
    step = 10.0 ** (math.floor(math.log10(max(gap, 1e-4))) - 1)
    shown = f"{math.ceil(max(gap, 1e-4) / step) * step:.3g}"  # rounded up, as it is a guarantee
    if gap <= CLOSED_GAP_PCT:
        return f"This is the global optimum to within {shown}%: {proof}"
    return (
        f"This solution is at most {shown}% above the global optimum: {proof} "
        "It may well be the optimum, as a relaxation need not reach that."
    )
