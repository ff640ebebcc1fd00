"""How far from the global optimum a solution can be."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from meshbench.common.costs import CLOSED_GAP_PCT, NO_COST, gap_pct, is_clearly_above
from meshbench.common.numbers import MONEY, Units, short_gap
from meshbench.common.settings import Settings, Status, solver_time_limit
from meshbench.formats.base import Formulation
from meshbench.formats.selection import QUICKEST_RELAXATION, RELAXATIONS
from meshbench.grid.angles import WIDEST_COVERED_DEG
from meshbench.opf.solution import Solution
from meshbench.opf.tightening import Budget, Ending, tighten

# Runs a relaxation on the solution's network, if possible within so many seconds.
Run = Callable[[Formulation, Settings, float | None], Solution]


@dataclass
class _Proof:
    """What is known so far."""

    bound: float = -math.inf
    source: Solution | None = None  # the best of the relaxations' runs
    prover: str = ""
    remarks: list[str] = field(default_factory=list)
    # The relaxations that gave a bound, the strongest last, with the seconds that each took.
    usable: list[tuple[Formulation, float]] = field(default_factory=list)
    cheaper: Solution | None = None
    was_interrupted: bool = False


def certify(
    solution: Solution, run: Run, seconds: float | None = None, budget: Budget | None = None
) -> Solution:
    """Try the relaxations in turn, until the gap is closed or the time is nearly up.

    With a `budget`, limits are narrowed after that, and Ctrl-C gives the bound so far.
    """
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
    proof = _Proof()
    try:
        _try_relaxations(proof, solution, run, seconds)
    except KeyboardInterrupt:
        if budget is None:
            raise
        proof.was_interrupted = True
        proof.remarks.append("It was interrupted before any limit was narrowed.")
    if budget and proof.source and not (proof.was_interrupted or _is_closed(proof, solution)):
        _narrow_limits(proof, solution, budget)
    return _with_proof(solution, proof)


def _try_relaxations(proof: _Proof, solution: Solution, run: Run, seconds: float | None) -> None:
    deadline, took = time.monotonic() + (math.inf if seconds is None else seconds), 0.0
    cost = solution.objective if solution.verified else math.inf
    for relaxation in RELAXATIONS:
        if _is_closed(proof, solution):
            break
        started = time.monotonic()
        if (left := deadline - started) <= took:  # it takes longer than the one before
            proof.remarks.append(f"There was no time for {relaxation.name}.")
            continue
        # A solver that stops early still leaves a bound.
        settings = Settings(solution.limit, solver_options=solver_time_limit(0.7 * left))
        relaxed = run(relaxation, settings, left if left < math.inf else None)
        took = time.monotonic() - started
        if _is_refuted(relaxed, cost):
            proof.remarks.append(f"This solution contradicts {relaxation.name}, which is left out.")
            continue
        if relaxed.lower_bound > proof.bound:
            proof.bound = min(relaxed.lower_bound, cost)
            proof.source, proof.prover = relaxed, relaxation.name
        if not math.isnan(relaxed.lower_bound):
            proof.usable.append((relaxation, relaxed.total_s))
        if relaxed.status != Status.SOLVED or math.isnan(relaxed.lower_bound):
            proof.remarks.append(f"{relaxation.name} is {relaxed.status}: {relaxed.message}.")


def _narrow_limits(proof: _Proof, solution: Solution, budget: Budget) -> None:
    if not solution.verified:
        proof.remarks.append(
            "No limit was narrowed, as that needs an AC-feasible solution, such as exact-1 gives."
        )
        return
    in_time = [relaxation for relaxation, took in proof.usable if took < budget.seconds]
    relaxation = in_time[-1] if in_time else QUICKEST_RELAXATION
    done = tighten(solution, relaxation, proof.bound, budget)
    if done.bound > proof.bound:
        proof.bound, proof.prover = done.bound, f"{relaxation.name} with tightening"
    proof.cheaper = done.best if done.best is not solution else None
    proof.was_interrupted = done.ending == Ending.INTERRUPTED
    solves = f"{done.solves} {'solve' if done.solves == 1 else 'solves'}"
    proof.remarks.append(
        f"Tightening ended after {done.seconds:.1f} s and {solves}, as {done.ending}."
    )


def _with_proof(solution: Solution, proof: _Proof) -> Solution:
    solution = replace(solution, was_interrupted=proof.was_interrupted)
    if proof.source is None:
        return replace(solution, certificate=" ".join(["No bound was proved.", *proof.remarks]))
    cost = solution.objective if solution.verified else math.nan
    gap = float(gap_pct(cost, proof.bound))
    sentences = [_certificate(cost, proof.bound, proof.prover, solution.units)]
    if proof.cheaper:
        cheaper = _with_proof(proof.cheaper, replace(proof, cheaper=None))
        solution = replace(solution, cheaper=cheaper)
        sentences.append(
            f"A better solution exists: a start at the relaxation's point gave "
            f"{cheaper.units.amount(cheaper.objective, '.8g')}, and passes the AC check."
        )
    elif gap > CLOSED_GAP_PCT:
        sentences.append("It may well be the optimum, as a relaxation need not reach that.")
    if solution.bound_is_claimed:
        claim = solution.units.bound(solution.lower_bound)
        sentences.append(
            f"{solution.format} only claims its bound of {claim}, so that is not used."
        )
    sentences += proof.remarks
    words = " ".join(sentences)
    return replace(
        solution,
        lower_bound=proof.bound,
        bound_is_claimed=False,
        certified_gap_pct=gap,
        certificate=words,
    )


def gap_in_words(cost: float, bound: float, units: Units) -> str:
    """The gap is a share of the cost, and not of the optimum."""
    gap = gap_pct(cost, bound)
    if abs(cost) > NO_COST:
        distance = f"{short_gap(gap)}%"
    else:
        distance = f"{short_gap(units.factor * (cost - bound))} {units.cost}"
    return f"global optimum is at most {distance} below this solution's {units.noun}"


def _certificate(cost: float, bound: float, source: str, units: Units) -> str:
    """The cost is NaN for a solution that is not verified."""
    verb = "costs" if units == MONEY else "loses"
    proof = (
        f"{source} proves that no AC solution within ±90° across each branch {verb} less than "
        f"{units.bound(bound)}."
    )
    if math.isnan(cost):
        return (
            "This solution is not AC-feasible, so its distance from the optimum cannot be "
            f"certified. {proof}"
        )
    if (gap := gap_pct(cost, bound)) <= CLOSED_GAP_PCT and abs(cost) > NO_COST:
        return (
            f"This is the global optimum to within {short_gap(gap)}% of its {units.noun}: {proof}"
        )
    return f"The {gap_in_words(cost, bound, units)}: {proof}"


def _is_closed(proof: _Proof, solution: Solution) -> bool:
    return solution.verified and gap_pct(solution.objective, proof.bound) <= CLOSED_GAP_PCT


def _is_refuted(relaxed: Solution, verified_cost: float) -> bool:
    """Say whether a relaxation rules out a solution that passes the AC check."""
    if relaxed.status == Status.INFEASIBLE:
        return verified_cost < math.inf
    return is_clearly_above(relaxed.lower_bound, verified_cost)
