"""Variables that trouble a solver: far too expensive ones, and twins that replace each other."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from meshbench.common.settings import Status
from meshbench.solvers.problem.matrices import Problem
from meshbench.solvers.problem.result import SolverResult

# Variables that rest at a bound because they cost far more than they are worth.
#
# A generator that sheds load at 10,000 $/MWh is the usual example. Solvers measure their errors
# against the steepest cost, so such a variable spoils the accuracy of all the others. At a lower
# price that still keeps it idle, the optimum is the same and the solver can see it. The lowered
# objective is nowhere above the true one, so a lower bound on it holds for the true one too.

_AT_A_BOUND = 1e-5
_EXPENSIVE = 100  # times the highest price that matters at the solution
_LOWERED_TO = 3  # times that price


@dataclass(frozen=True)
class Discount:
    columns: np.ndarray
    bounds: np.ndarray  # where each rests
    amounts: np.ndarray  # taken off each one's slope

    def applied_to(self, problem: Problem) -> Problem:
        rows = np.full(len(self.columns), problem.row_count)
        change = csr_array((self.amounts, (rows, self.columns)), problem.linear.shape)
        offset = problem.offset.copy()
        offset[-1] += self.amounts @ self.bounds
        return replace(problem, linear=csr_array(problem.linear - change), offset=offset)


def find_discount(problem: Problem, solved: SolverResult) -> Discount | None:
    assert solved.x is not None and solved.row_duals is not None
    slope = problem.objective_gradient(solved.x)
    cheapest = np.where(slope > 0, problem.lower, problem.upper)
    is_idle = (slope != 0) & (abs(solved.x - cheapest) <= _AT_A_BOUND)
    in_use = abs(slope[~is_idle]).max(initial=0)
    if not (abs(slope[is_idle]) > _EXPENSIVE * in_use).any():
        return None
    # What a little more of each variable is worth to the rows. Without duals, only `in_use` counts.
    worth = abs(problem.linear[:-1].T @ np.nan_to_num(solved.row_duals))
    price = max(in_use, worth[is_idle].max(), 1e-9 * abs(slope).max())
    columns = np.flatnonzero(is_idle & (abs(slope) > _EXPENSIVE * price))
    if not len(columns):
        return None
    amounts = slope[columns] - np.sign(slope[columns]) * _LOWERED_TO * price
    return Discount(columns, cheapest[columns], amounts)


def without_discounts(result: SolverResult, discounts: list[Discount]) -> SolverResult | None:
    """Give the solution at the true prices, or None if it failed or uses a discounted variable."""
    if result.status != Status.SOLVED or result.x is None:
        return None
    x = result.x.copy()
    bound_duals = None if result.bound_duals is None else result.bound_duals.copy()
    for discount in discounts:
        if (abs(x[discount.columns] - discount.bounds) > _AT_A_BOUND).any():
            return None
        x[discount.columns] = discount.bounds
        if bound_duals is not None:
            bound_duals[discount.columns] += discount.amounts
    return replace(result, x=x, bound_duals=bound_duals)


# Variables that can stand in for each other without limit, such as two generators' reactive
# powers at one bus.
#
# Only their sum is determined. Newton's method then has a singular matrix, and the two drift apart
# until rounding swamps their row. So one takes the whole sum, and the others are held still.


@dataclass(frozen=True)
class Twins:
    columns: np.ndarray
    weights: np.ndarray  # in the one row that they share


def find_twins(problem: Problem) -> list[Twins]:
    """The members of a group appear in one linear row only, and at one price."""
    count, linear = len(problem.start), problem.linear
    end_of_rows = linear.indptr[problem.row_count]
    columns, weights = linear.indices[:end_of_rows], linear.data[:end_of_rows]
    is_unlimited = np.isinf(problem.upper - problem.lower)
    is_candidate = (np.bincount(columns, minlength=count) == 1) & is_unlimited
    entries = np.flatnonzero(is_candidate[columns] & (weights != 0))
    rows = np.searchsorted(linear.indptr, entries, side="right") - 1
    is_shared = np.bincount(rows, minlength=problem.row_count)[rows] > 1
    if not is_shared.any():
        return []

    is_nonlinear, cost = problem.nonlinear_variables(), problem.linear_cost()
    groups: dict[tuple[int, float], list[int]] = {}
    for entry, row in zip(entries[is_shared].tolist(), rows[is_shared].tolist(), strict=True):
        if not is_nonlinear[columns[entry]]:
            groups.setdefault((row, cost[columns[entry]] / weights[entry]), []).append(entry)
    found = [Twins(columns[own], weights[own]) for own in groups.values() if len(own) > 1]
    return [twins for twins in found if _sum_is_unlimited(problem, twins)]


def merged(problem: Problem, groups: list[Twins]) -> Problem:
    """The first of each group is free, and the others keep their start."""
    if not groups:
        return problem
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for twins in groups:
        first, others = twins.columns[0], twins.columns[1:]
        lower[others] = upper[others] = np.clip(problem.start, lower, upper)[others]
        lower[first], upper[first] = -np.inf, np.inf
    return replace(problem, lower=lower, upper=upper)


def shared_out(problem: Problem, groups: list[Twins], x: np.ndarray) -> np.ndarray:
    """Give a solution of the merged problem, with each member within its own bounds again."""
    x = x.copy()
    for twins in groups:
        surplus = 0.0
        for column, weight in zip(twins.columns, twins.weights, strict=True):
            wanted = x[column] + surplus / weight
            x[column] = np.clip(wanted, problem.lower[column], problem.upper[column])
            surplus = (wanted - x[column]) * weight
    return x


def _sum_is_unlimited(problem: Problem, twins: Twins) -> bool:
    ends = twins.weights * np.stack([problem.lower[twins.columns], problem.upper[twins.columns]])
    return bool(ends.min() == -np.inf and ends.max() == np.inf)
