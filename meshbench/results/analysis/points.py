"""What all runs of a point show together: whether it has a solution, its optimum and its bound."""

import numpy as np
import pandas as pd

from meshbench.common.costs import gap_pct, is_clearly_above
from meshbench.common.settings import Status
from meshbench.common.traits import CLAIMS_NO_SOLUTION, METHOD, OWN, Kind
from meshbench.grid.angles import WIDEST_COVERED_DEG

FEASIBLE, INFEASIBLE, UNKNOWN = CLASSES = "feasible", "proved infeasible", "unknown"

_SAME_OPTIMUM = 1e-6


def has(rows: pd.DataFrame, *figures: str) -> pd.Series:
    """Whether each row's format lists any of these among its further `figures`."""
    return rows.figures.map(lambda own: not set(figures).isdisjoint(own.split())).astype(bool)


def solves_ac(rows: pd.DataFrame) -> pd.Series:
    """Whether each row's format takes the AC problem as it is."""
    return rows.kind.isin([Kind.EXACT, Kind.REFERENCE]) & ~rows.convex


def is_penalized(rows: pd.DataFrame) -> pd.Series:
    """Whether each row's format takes ξ, as the paper's and those derived from them do."""
    return rows.family.isin(["penalized", f"{OWN}-penalized"])


def only_claims(rows: pd.DataFrame) -> pd.Series:
    """Whether each row's format is a user's relaxation, which nobody has proved to be valid."""
    return (
        (rows.kind == Kind.RELAXATION) & rows.family.str.startswith(OWN) & (rows.family != METHOD)
    )


def gives_optimum(rows: pd.DataFrame) -> pd.Series:
    """Whether each row's format gives the reference optimum, against which all are measured.

    A derived format may well have further limits, and a method may be a heuristic.
    """
    is_the_plain_problem = ~rows.family.isin([f"{OWN}-exact", METHOD])
    return (rows.kind == Kind.EXACT) & ~rows.convex & is_the_plain_problem


def classes(runs: pd.DataFrame) -> pd.Series:
    """Each point's class. A restored dispatch is a solution too, which outweighs any proof."""
    is_solution = runs.verified | (runs.restored_status == Status.SOLVED)
    is_solution &= ~runs.is_another_problem
    has_solution = is_solution.groupby(runs.case).any()
    is_proved = (runs.proved_infeasible == 1).groupby(runs.case).any()
    found = np.select([has_solution, is_proved], [FEASIBLE, INFEASIBLE], UNKNOWN)
    return pd.Series(found, has_solution.index)


def exact_optima(rows: pd.DataFrame) -> pd.Series:
    """Each point's lowest verified exact cost, or else, and as published, its first one."""
    exact = rows[rows.solved & gives_optimum(rows)]
    lowest = exact[exact.verified & (exact.as_published != 1)].groupby("case").objective.min()
    return lowest.combine_first(exact.groupby("case").objective.first())


def optima(rows: pd.DataFrame) -> pd.Series:
    """Each point's optimum: the exact cost, unless some verified solution is clearly cheaper."""
    exact = exact_optima(rows)
    cheapest = verified_costs(rows).groupby(rows.case).min().reindex(exact.index)
    return exact.mask(is_clearly_above(exact, cheapest), cheapest)


def verified_costs(rows: pd.DataFrame) -> pd.Series:
    """Each row's AC-feasible cost, its own or restored. Runs as published are another problem."""
    costs = rows.objective.where(rows.verified, rows.restored_cost)
    return costs.mask((rows.as_published == 1) | rows.is_another_problem)


def optimal_runs(rows: pd.DataFrame) -> pd.Series:
    """For each point, the key of the first exact run that reaches their optimum."""
    optimum = rows.case.map(exact_optima(rows))
    reaches = (rows.objective - optimum).abs() <= _SAME_OPTIMUM * optimum.abs()
    return rows[rows.solved & gives_optimum(rows) & reaches].groupby("case").run_key.first()


def with_certified_gaps(cells: pd.DataFrame) -> pd.DataFrame:
    """Add the gaps. A bound above a verified cost is `refuted`, or lowered if only by rounding.

    A claimed bound certifies nothing. A `flaw` on one point takes all of its format's bounds.
    """
    comparable = cells.verified & ~cells.is_another_problem
    covered = comparable & ~(cells.widest_angle_deg > WIDEST_COVERED_DEG)

    def cheapest(chosen: pd.Series) -> pd.Series:
        return cells.objective.where(chosen).groupby(cells.case).transform("min")

    refuted = is_clearly_above(cells.lower_bound, cheapest(comparable))
    is_claimed, known = only_claims(cells), cheapest(covered & solves_ac(cells))
    refuted |= is_claimed & is_clearly_above(cells.lower_bound, cells.exact_cost)
    flaw = cells.cut_off.astype(object)
    for shows, words in (
        (is_clearly_above(cells.lower_bound, known), "its bound is above an AC solution's cost"),
        (cells.message.str.contains(CLAIMS_NO_SOLUTION) & known.notna(),
         "it has no solution, though an AC solution exists"),
    ):  # fmt: skip
        flaw = flaw.mask(is_claimed & shows & (flaw == ""), words)
    is_invalid = (flaw != "").groupby(cells.label).transform("any")
    bounds = cells.lower_bound.mask(refuted | is_invalid).clip(upper=cheapest(comparable))
    best = bounds.mask(is_claimed).groupby(cells.case).transform("max")
    return cells.assign(
        beyond_bounds=comparable & ~covered,
        refuted=refuted & ~is_invalid,
        flaw=flaw,
        lower_bound=bounds,
        certified_gap=gap_pct(cells.objective, best).where(covered),
    )
