"""Tables over many points: who finds a solution, and the errors, violations and curtailment."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshbench.common.columns import COLUMNS, OBJECTIVE, REGRET, RESTORING, SHIFT, Column
from meshbench.common.numbers import fixed, significant
from meshbench.results.analysis.accuracy import VIOLATED, violations
from meshbench.results.analysis.curtailment import CURTAILMENT, optimal_curtailment
from meshbench.results.analysis.estimates import (
    mean_over_grids,
    quantile_interval,
    quantiles_over_grids,
)
from meshbench.results.analysis.points import CLASSES
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import NO_VALUE, Number, Table, or_mark, texts
from meshbench.results.report.text import notes as words

_VIOLATIONS = {
    "voltage_pu": "Voltage", "active_mw": "Active generation",
    "reactive_mvar": "Reactive generation", "branch_pct": "Branch rating", "angle_deg": "Angle",
    "balance_mw": "Active balance", "balance_mvar": "Reactive balance",
}  # fmt: skip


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
    shared, sizes, rows = results.shared, results.sizes(column), []
    figures = shared[["label", "case", "base_case", "sample"]].assign(
        found=column.size(shared[column.name]),
        sizes=sizes,
        common=sizes.where(results.common(column)),
        is_done=shared.restored_cost.notna() if column.step == RESTORING else shared.solved,
        shifts=results.sizes(SHIFT),
    )
    for grid, cells in _blocks(results, figures):
        if cells.found.isna().all():
            continue
        means = mean_over_grids(cells, cells[["is_done", "common"]]).to_dict("index")
        for label, own in cells.groupby("label", sort=False):
            found, worst = own.found.to_numpy(), NO_VALUE
            if (largest := np.fmax.reduce(found)) > column.tolerance:
                worst = own.case.iloc[np.argmax(found == largest)].removeprefix(f"{grid}#")
            values = [*quantiles_over_grids(own, own.sizes, [0.5, 0.95, 1]), largest]
            values += [means[label]["common"], *quantile_interval(own, own.sizes, 0.95)]
            row = [grid, str(label), worst, or_mark(fixed(1), 100 * means[label]["is_done"])]
            row += texts(column.style, values)
            if column is REGRET:
                row += texts(SHIFT.style, quantiles_over_grids(own, own.shifts, [0.5, 1]))
            rows.append(row)
    header = ["Grid", "Format", "Worst point", "Solved [%]", "Median", "95th percentile", "Worst"]
    header += ["Worst solved", "Mean", "95th percentile, from", "95th percentile, to"]
    notes = [
        f"Over {words.shared_points(results)}. In the rows for all grids, each grid weighs the "
        f"same. {words.MISS_IS_WORST} The worst point is the worst that was solved. Means are "
        f"over {words.common_points(results, column)}.",
        "The worst value belongs to these very points. The 95th percentile of all such points lies "
        "within its interval with 95% confidence. It takes 72 samples to give that interval an "
        "upper end.",
    ]
    if column.step == RESTORING:
        notes += ["A dispatch that is not restored is a miss.", words.REGRET_AND_SHIFT]
    if column is REGRET:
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


def violations_table(results: Results) -> Table:
    """The violations by kind, as papers on learned OPF have them."""
    found = [violations(results, after_flow).to_dict("index") for after_flow in (False, True)]
    rows = []
    for label in results.labels.index if results.has(COLUMNS["own_active_mw"]) else ():
        for kind in VIOLATED:
            row = [label, COLUMNS[f"own_{kind}"].heading(results.units, _VIOLATIONS[kind])]
            for figures in found:
                mean, worst, share, has_miss = (
                    figures[label][name, kind] for name in ("mean", "worst", "share", "has_miss")
                )
                row += [_size(mean), Number("missed", math.inf) if has_miss == 1 else _size(worst)]
                row.append(or_mark(fixed(1), 100 * share))
            rows.append(row)
    header = ["Format", "Kind"]
    for place in ("Own", "After flow"):
        header += [f"{place}, mean", f"{place}, worst", f"{place}, violated [%]"]
    notes = [
        "Each point counts with its largest violation of a kind, and what the AC check tolerates "
        f"is none. Means rest on {words.common_points(results, OBJECTIVE)}. The other figures "
        f"rest on {words.shared_points(results)}, and a miss counts as the worst. Grids weigh the "
        "same.",
        "Own figures are at the format's own point, and n/a if its answer lacks the quantities. "
        "The others follow a power flow that holds its active powers and voltages, where the "
        "generators at the reference bus take up the imbalance.",
    ]
    return Table("Violations of limits and balances", header, rows, notes, text_columns=2)


def curtailment_table(results: Results) -> Table:
    """Each format stands beside the optimum on the same points, so that a miss gains it nothing."""
    cells = results.compared
    cells = cells[cells.case.isin(results.runs.case[results.runs.available_mw.notna()])]
    cells = cells.assign(optimal=cells.case.map(optimal_curtailment(results)))
    rows = []
    for level in cells.level.unique():
        at_level = cells[cells.level == level]
        if at_level.optimal.notna().any():
            at_level = at_level.dropna(subset="optimal")
        for label, tried in at_level.groupby("label", sort=False):
            own = tried[tried.solved]
            mw = own[["available_mw", "curtailed_mw", "optimal"]].mean()
            shares = 100 * mw.iloc[1:] / (mw.available_mw or math.nan)
            largest = (own.curtailed_mw - own.optimal).abs().max()
            row = [level, str(label), Number(f"{len(own)} of {len(tried)}", len(own))]
            rows.append(row + texts(CURTAILMENT.style, [*mw, largest]) + texts(fixed(2), shares))
    header = ["Grid", "Format", "Points solved", "Available [MW]", "Curtailed [MW]"]
    header += ["At the optimum [MW]", "Largest difference [MW]", "Curtailed [%]"]
    header.append("At the optimum [%]")
    notes = [
        "Curtailment is what a format's own dispatch, before any restoring, leaves unused of the "
        "power that the scenarios give as available. Powers are means over the points that the "
        "format solves, of those with a known optimum if there are any, and the optimum's is over "
        "the same points. For the energy, multiply by the hours that those points stand for.",
        "Less is not better: a format that curtails less than the optimum may break a limit, or "
        "burn the power in losses that do not exist. Dispatches of equal cost may differ too.",
    ]
    return Table("Curtailment", header, rows, notes, text_columns=2)


def _size(value: float) -> Number:
    return Number("diverged", value) if value == math.inf else or_mark(significant(3, 0, 6), value)
