"""The tables of a results folder. Each is listed here once, under the name of its files."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from meshbench.analysis.results import Results
from meshbench.report.table import Table
from meshbench.report.tables import bounds, by_case, distributions, overview, summary, violations
from meshbench.terms.columns import COST_ERROR, FEASIBLE_TIME, REGRET, SHIFT, TIME

TABLES: dict[str, Callable[[Results], Table]] = {
    "summary": summary.summary_table,
    **by_case.OF_THE_PAPER,
    "ranking": overview.ranking_table,
    "accuracy_vs_time": overview.trade_off_table,
    "points": distributions.points_table,
    "outcomes": distributions.outcome_table,
    "distribution_cost_error": partial(
        distributions.spread, COST_ERROR, "Cost error, in magnitude [%]"
    ),
    "distribution_regret": partial(distributions.spread, REGRET, "Regret [%]"),
    "distribution_shift": partial(distributions.spread, SHIFT, "Shift [% of demand]"),
    "distribution_time": partial(distributions.spread, TIME, "Time of a run [s]"),
    "distribution_feasible_time": partial(
        distributions.spread, FEASIBLE_TIME, "Time to feasible [s]"
    ),
    "violations": violations.violations_table,
    **by_case.FURTHER,
    "best_bound": bounds.best_bound_table,
    "pglib_baseline": bounds.published_table,
    "model_size": overview.size_table,
}


def all_tables(results: Results) -> list[Table]:
    """Those that the runs do not support have no rows."""
    return [
        replace(make(results), name=name, highlighted=results.highlighted)
        for name, make in TABLES.items()
    ]
