"""The table that papers on OPF formats have: a row for each case, as in PGLib's baseline."""

from collections.abc import Sequence
from dataclasses import replace

from meshbench.analysis.costs import gap_pct
from meshbench.analysis.results import Results
from meshbench.report.table import Table, texts
from meshbench.report.tables.figures import cell_texts, over_scenarios
from meshbench.report.text import notes as words
from meshbench.terms.columns import COST_ERROR, TIME
from meshbench.terms.numbers import cost, fixed, rounded_up, seconds

_GAP = replace(COST_ERROR, name="bound_gap", style=rounded_up(fixed(2)))


def by_case_table(results: Results) -> Table:
    results, cases = results.by_grid, results.by_grid.cases
    cells, labels = results.cells, list(results.labels.index)
    sizes = results.runs.groupby("level")[["buses", "branches"]].max().loc[cases]
    optima = cells.groupby("case").exact_cost.first().loc[cases]
    columns: dict[str, Sequence[str]] = {
        "Case": cases,
        "Buses": texts(fixed(0), sizes.buses),
        "Branches": texts(fixed(0), sizes.branches),
        f"AC optimum [{results.units.cost}]": texts(cost, optima),
    }
    gaps = gap_pct(cells.exact_cost, cells.lower_bound)
    with_gaps = replace(results, cells=cells.assign(bound_gap=gaps))
    bounding = set(cells.label[cells.lower_bound.notna()])
    for label in labels:
        word, figure = ("gap", _GAP) if label in bounding else ("error", COST_ERROR)
        (columns[f"{label} {word} [%]"],) = cell_texts(with_gaps, [label], figure, figure.style)
    for label, times in zip(labels, cell_texts(results, labels, TIME, seconds), strict=True):
        columns[f"{label} time [s]"] = times

    notes = ["The AC optimum is the cheapest AC-feasible solution that was found."]
    if bounding:
        notes.append("A gap is how far a proved bound lies below it, rounded up.")
    if len(bounding) < len(labels):
        notes.append("An error is a format's own cost against the optimum.")
    notes += [*over_scenarios(results, TIME), words.limit_note(results), *words.timing(results)]
    return Table.of("Quality and time on each case", columns, notes)
