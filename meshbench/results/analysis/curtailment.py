"""How much of the available power the optimum leaves unused."""

import pandas as pd

from meshbench.common.columns import COLUMNS
from meshbench.common.costs import is_clearly_above
from meshbench.results.analysis.points import gives_optimum
from meshbench.results.analysis.results import Results

CURTAILMENT = COLUMNS["curtailed_mw"]


def optimal_curtailment(results: Results) -> pd.Series:
    """In MW, by point. A point has none if its optimum is only known from a restored dispatch."""
    cells = results.of_all_formats.cells.dropna(subset="exact_cost")
    factor = results.units.factor
    is_dearer = is_clearly_above(cells.objective / factor, cells.exact_cost / factor)
    optimal = cells[cells.verified & ~cells.is_another_problem & ~is_dearer]
    optimal = optimal.assign(is_other=~gives_optimum(optimal)).sort_values(
        ["is_other", "objective"]
    )
    return optimal.groupby("case").curtailed_mw.first()
