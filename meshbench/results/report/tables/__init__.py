"""The tables of a results folder. Each is listed here once, under the name of its files."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from meshbench.common.columns import COST_ERROR, FEASIBLE_TIME, REGRET, SHIFT, TIME
from meshbench.errors import InputError, suggestion
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import Number, Table
from meshbench.results.report.tables import by_case, distributions, figures, reproduction, summary
from meshbench.results.report.tables.distributions import spread

Makers = dict[str, Callable[[Results], Table]]

TABLES: Makers = {
    "summary": summary.summary_table,
    **figures.OF_THE_PAPER,
    **reproduction.TABLES,
    "by_case": by_case.by_case_table,
    "pglib_baseline": by_case.published_table,
    "best_bound": by_case.best_bound_table,
    "regret": figures.OF_ANY_FIGURE["regret"],
    "ranking": summary.ranking_table,
    "accuracy_vs_time": summary.trade_off_table,
    "distribution_cost_error": partial(spread, COST_ERROR, "Cost error, in magnitude [%]"),
    "distribution_regret": partial(spread, REGRET, "Regret [%]"),
    "violations": distributions.violations_table,
    "curtailment": distributions.curtailment_table,
}
ON_REQUEST: Makers = {
    **figures.OF_ANY_FIGURE,
    "outcomes": distributions.outcome_table,
    "distribution_shift": partial(spread, SHIFT, "Shift [% of demand]"),
    "distribution_time": partial(spread, TIME, "Time of a run [s]"),
    "distribution_feasible_time": partial(spread, FEASIBLE_TIME, "Time to feasible [s]"),
}
_KNOWN = TABLES | ON_REQUEST


def all_tables(results: Results, requested: Iterable[str] = ()) -> list[Table]:
    """The usual tables and the requested ones. Those that the runs do not support have no rows."""
    return [_made(results, name) for name in dict.fromkeys([*TABLES, *requested])]


def named_table(results: Results, name: str) -> Table:
    """The table that a user asks for by name, who must be told if there is none."""
    if name not in _KNOWN:
        raise InputError(
            f"there is no table {name!r}.{suggestion(name, _KNOWN)} Name a figure of runs.csv, "
            "such as iterations, or a table of the report, such as summary."
        )
    table = _made(results, name)
    if not any(isinstance(cell, Number) for row in table.plain_rows for cell in row):
        raise InputError(f"these runs have no figures for the table {name!r}")
    return table


def _made(results: Results, name: str) -> Table:
    return replace(_KNOWN[name](results), name=name, highlighted=results.highlighted)
