"""The compact summary that a command prints."""

from pathlib import Path

from meshbench.errors import brief_list
from meshbench.report.bound_tables import best_bound_table, published_table
from meshbench.report.measures import REGRET_AND_SHIFT
from meshbench.report.results import Results
from meshbench.report.table import Table, as_text, cost, fixed, or_mark, scientific, seconds
from meshbench.report.tables import cells_text, ranking_table
from meshbench.report.verdict import verdict
from meshbench.report.verdict_failures import failed_runs

_MOST_FAILURES = 8


def summary(results: Results, folder: Path, width: int) -> str:
    tables = [_one_case(results)] if len(results.cases) == 1 else []
    if not tables or (results.runs.repetition.nunique() > 1 and results.speeds.pairs):
        tables.append(ranking_table(results))
    if results.has_scenarios:
        tables = [_over_scenarios(results)]
    tables += [best_bound_table(results.by_grid), published_table(results.by_grid)]
    lines = [as_text(table, width) for table in tables if table.rows]
    lines += [f"{heading}: {text}" for heading, text in verdict(results).items()]
    # Runs share a line only if they failed for the same stated cause.
    failed = failed_runs(results).groupby(["level", "status", "message"], sort=False)
    for _, runs in list(failed)[:_MOST_FAILURES]:
        first, labels = runs.iloc[0], brief_list(runs.label.unique().tolist(), 3)
        points = brief_list(runs.case.unique().tolist(), 1)
        lines.append(f"  {points}, {labels}: {first.status}: {first.message}")
    if len(failed) > _MOST_FAILURES:
        lines.append(f"  and {len(failed) - _MOST_FAILURES} more causes, which runs.csv lists")
    lines += ["", f"Results are in {folder}: report.html, report.tex, runs.csv, tables and plots."]
    return "\n".join(lines)


def _one_case(results: Results) -> Table:
    columns = {
        "Cost [$/h]": ("objective", cost),
        "Error [%]": ("cost_error", fixed(4)),
    }
    if results.has_restorations:
        columns["Regret [%]"] = ("regret", fixed(4))
        columns["Shift [%]"] = ("restored_shift_pct", fixed(3))
    else:
        columns["Gap q"] = ("gap_q", scientific)
        columns["Miss [MVA]"] = ("mismatch_mva", scientific)
    columns["Time [s]"] = ("total_s", seconds)
    labels = list(results.labels.index)
    texts = [cells_text(results, labels, *column) for column in columns.values()]
    rows = [[label, *(text[index][1] for text in texts)] for index, label in enumerate(labels)]
    return Table(
        "summary",
        results.cases[0],
        ["Format", *columns],
        rows,
        [REGRET_AND_SHIFT] if results.has_restorations else [],
    )


def _over_scenarios(results: Results) -> Table:
    columns = {
        "Cost error [%]": ("median_cost_error", "worst_cost_error"),
        "Regret [%]": ("regret", "worst_regret"),
        "Shift [%]": ("shift_pct", "worst_shift_pct"),
    }
    rows = [
        [
            str(label),
            f"{row.solved} of {row.tried}",
            *(
                " / ".join(or_mark(fixed(3), row[each]) for each in pair)
                for pair in columns.values()
            ),
            or_mark(fixed(4), row.time),
        ]
        for label, row in results.ranking.loc[results.labels.index].iterrows()
    ]
    title = "Over the feasible scenarios, as median / worst"
    return Table(
        "summary", title, ["Format", "Solved", *columns, "Time [s]"], rows, [REGRET_AND_SHIFT]
    )
