"""Which cells of the paper's Tables V to XII the runs reproduce, and why the others differ."""

from functools import lru_cache

import numpy as np
import pandas as pd

from meshbench.common.files import bundled
from meshbench.common.settings import COST, DEFAULT_PENALTY
from meshbench.inputs.catalog import CaseSource, known_cases
from meshbench.inputs.load import load_network
from meshbench.results.analysis.results import Results

# A cell that is not reproduced is explained if it has a reason. Times are not compared.
MATCHED, EXPLAINED, UNEXPLAINED, TIMED = "matched", "explained", "unexplained", "not compared"
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 2e-6, 0.025  # of a cost
GAP_TOLERANCE = 0.01  # twice the most that is lost in rounding to the paper's three digits
CLOSED_GAP = 1e-5  # any smaller gap is only the solver's tolerance

# Each table's family of formats, and its column of `runs.csv`.
TABLES = {
    "V": ("exact", "objective"),
    "VI": ("exact", "total_s"),
    "VII": ("approx", "objective"),
    "VIII": ("approx", "total_s"),
    "IX": ("approx", "gap_p"),
    "X": ("approx", "gap_q"),
    "XI": ("penalized", "gap_p"),
    "XII": ("penalized", "gap_q"),
}

_ILL_POSED_RANGE = 0.01  # the paper's own formats stray by up to 0.6% for this reason
_ILL_POSED = (
    "As printed, (1m) and (1o) leave the reactive loss free on a branch with R = 0, so the cost "
    "depends on where the solver stops."
)
_OFFSET = (
    "The printed cost differs from ours by a whole number of $/h, the same in several formats. "
    "That points to a constant in the paper's objective, but the paper states none."
)
_NEGATIVE_REACTANCE = (
    "The grid has a branch with X < 0. Its relaxed loss has no floor, so it makes reactive power "
    "for free, which other branches burn as a gap. The paper does not say how it treats X < 0."
)
_NOT_UNIQUE = (
    "Without the penalty the reactive loss has no price, so solutions of the same cost have "
    "different gaps, and the solver picks one."
)


@lru_cache(maxsize=1)  # each of the tables asks
def against_the_paper(results: Results) -> pd.DataFrame:
    """A row for each printed cell that was run as published. `ours` is NaN if the run failed."""
    runs = results.cells
    runs = runs[(runs.as_published == 1) & (runs.minimises == COST)]
    runs = runs[(runs.family != "penalized") | (runs.penalty == DEFAULT_PENALTY)]
    printed = pd.read_csv(bundled("reference/paper_tables.csv"), dtype={"format": str})
    family = printed.table.map(lambda table: TABLES[table][0])
    cells = printed.rename(columns={"value": "printed"}).assign(
        run=(family + "-" + printed.format).mask(printed.format == "MATPOWER", "pypower"),
        figure=printed.table.map(lambda table: TABLES[table][1]),
    )
    ours = runs.rename(columns={"format": "run"}).melt(
        ["case", "run", "status", "summary"], cells.figure.unique().tolist(), "figure", "ours"
    )
    cells = cells.merge(ours, on=["case", "run", "figure"])
    if cells.empty:
        return cells.assign(verdict="", reason="")
    is_time, agrees = cells.figure == "total_s", _agree(cells)
    reasons = _reasons(cells, agrees).mask(is_time | agrees, "")
    verdicts = np.select([is_time, agrees, reasons != ""], [TIMED, MATCHED, EXPLAINED], UNEXPLAINED)
    return cells.assign(verdict=verdicts, reason=reasons)


def is_reproduced(results: Results) -> bool:
    """Whether every cost matches, or differs for a known reason."""
    cells = against_the_paper(results)
    return not (cells.verdict[cells.figure == "objective"] == UNEXPLAINED).any()


def _agree(cells: pd.DataFrame) -> pd.Series:
    difference, size = (cells.ours - cells.printed).abs(), cells.printed.abs()
    as_costs = difference <= (RELATIVE_TOLERANCE * size).clip(lower=ABSOLUTE_TOLERANCE)
    are_closed = (cells.ours <= CLOSED_GAP) & (cells.printed <= CLOSED_GAP)
    as_gaps = are_closed | (difference <= GAP_TOLERANCE * size)
    return as_costs.where(cells.figure == "objective", as_gaps)


def _reasons(cells: pd.DataFrame, agrees: pd.Series) -> pd.Series:
    """Why each cell may differ. A reason holds only where the grid, equations and size fit it."""
    branches = {
        name: load_network(CaseSource(name, known_cases()[name])).branches
        for name in cells.case.unique()
    }
    has_zero_r = cells.case.isin([name for name, own in branches.items() if (own.r == 0).any()])
    has_negative_x = cells.case.isin([name for name, own in branches.items() if (own.x < 0).any()])
    is_cost, is_solved = cells.figure == "objective", cells.ours.notna()
    is_gap = cells.figure.isin(["gap_p", "gap_q"]) & is_solved
    difference = cells.ours - cells.printed

    frees_qo = cells.summary.map(lambda equations: "(1m) (1o)" in equations).astype(bool)
    is_near = ~is_solved | (difference.abs() <= _ILL_POSED_RANGE * cells.printed)
    is_whole = is_cost & ~agrees & ((difference - difference.round()).abs() <= ABSOLUTE_TOLERANCE)
    alike = is_whole.groupby([cells.table, cells.case, difference.round()]).transform("sum")
    # A constant that we had lost would be missing from all of our formats.
    any_match = (agrees & (cells.format != "MATPOWER")).groupby([cells.table, cells.case])
    is_offset = is_whole & (alike > 2) & any_match.transform("any")
    has_its_cost = (
        (is_cost & (agrees | is_offset)).groupby([cells.case, cells.run]).transform("any")
    )
    where = {
        _ILL_POSED: is_cost & frees_qo & has_zero_r & is_near,
        _OFFSET: is_offset,
        _NEGATIVE_REACTANCE: is_gap & has_negative_x,
        _NOT_UNIQUE: is_gap & (cells.table == "X") & has_its_cost,
    }
    return pd.Series(np.select(list(where.values()), list(where), ""), cells.index, dtype=object)
