"""Tables over many points: who finds a solution, and how the errors are spread."""

from collections.abc import Iterator

import pandas as pd

from meshbench.analysis.estimates import mean_over_grids, quantile_interval, quantiles_over_grids
from meshbench.analysis.points import CLASSES
from meshbench.analysis.results import Results
from meshbench.report.table import NO_VALUE, Number, Table, or_mark, texts
from meshbench.report.text import notes as words
from meshbench.terms.columns import REGRET, RESTORING, SHIFT, Column
from meshbench.terms.numbers import fixed


def outcome_table(results: Results) -> Table:
    rows = []
    for grid, cells in _blocks(results, results.cells):
        for label, own in cells.groupby("label", sort=False):
            feasible, *others = (own.solved[own.point_class == each] for each in CLASSES)
            counts = [Number(f"{of.sum()} of {len(of)}", of.sum()) for of in (~feasible, *others)]
            rows.append([grid, str(label), *counts])
    header = ["Grid", "Format", "Misses a feasible point", "Answers an infeasible one"]
    header.append("Answers an unknown one")
    note = "To answer is to report a solution. Where there is none, the right report is infeasible."
    return Table("Missed and false answers", header, rows, [note], text_columns=2)


def spread(column: Column, title: str, results: Results) -> Table:
    rows, sizes, is_common = [], results.sizes(column), results.common(column)
    shifts = results.sizes(SHIFT) if column is REGRET else None
    for grid, cells in _blocks(results, results.shared):
        if cells[column.name].isna().all():
            continue
        is_done = cells.restored_cost.notna() if column.step == RESTORING else cells.solved
        shares = mean_over_grids(cells, is_done)
        means = mean_over_grids(cells, sizes[cells.index].where(is_common))
        for label, own in cells.groupby("label", sort=False):
            found, worst = column.size(own[column.name]), NO_VALUE
            if found.max() > column.tolerance:
                worst = own.case[found.idxmax()].removeprefix(f"{grid}#")
            figures = [*quantiles_over_grids(own, sizes[own.index], [0.5, 0.95, 1]), found.max()]
            figures += [means[label], *quantile_interval(own, sizes[own.index], 0.95)]
            row = [grid, str(label), worst, or_mark(fixed(1), 100 * shares[label])]
            row += texts(column.style, figures)
            if shifts is not None:
                row += texts(SHIFT.style, quantiles_over_grids(own, shifts[own.index], [0.5, 1]))
            rows.append(row)
    header = ["Grid", "Format", "Worst point", "Solved [%]", "Median", "95th percentile", "Worst"]
    header += ["Worst solved", "Mean", "95th percentile, from", "95th percentile, to"]
    notes = [
        f"Over {words.shared_points(results)}. In the rows for all grids, each grid weighs the "
        f"same. {words.MISS_IS_WORST} The worst point is the worst that was solved. Means are "
        f"over {words.common_points(results, column)}.",
        "The worst value belongs to these very points. The 95th percentile of all such points lies "
        "within its interval with 95% confidence. That has no upper end below 72 samples.",
    ]
    if column.step == RESTORING:
        notes += ["A dispatch that is not restored is a miss.", words.REGRET_AND_SHIFT]
    if shifts is not None:
        header += ["Shift, median [%]", "Shift, worst [%]"]
    return Table(title, header, rows, notes, text_columns=3)


def _blocks(results: Results, cells: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """All grids together, and then each that has more than one point."""
    if len(results.cases) < 2 or cells.empty:
        return
    sizes = results.runs.groupby("base_case", sort=False).case.nunique()
    if len(sizes) > 1:
        yield "all", cells
    for grid in sizes.index[sizes > 1]:
        yield grid, cells[cells.base_case == grid]
