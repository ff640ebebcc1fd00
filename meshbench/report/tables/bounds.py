"""Tables of lower bounds: our best, and those that PGLib publishes."""

import math

import pandas as pd

from meshbench.analysis.costs import gap_pct, percent_above
from meshbench.analysis.formats import has, is_yardstick
from meshbench.analysis.results import Results
from meshbench.report.table import MARKS, NO_VALUE, NOT_RUN, Number, Table, or_mark
from meshbench.report.text.notes import bound_scope
from meshbench.terms.numbers import Style, cost, fixed, rounded_down, rounded_up
from meshbench.terms.settings import Status

_AS_PGLIB = "{:.4e}".format


def best_bound_table(results: Results) -> Table:
    results = results.by_grid
    cells = results.of_all_formats.cells
    verified = cells[cells.certified_gap.notna()].groupby("case")
    cheapest, gap = verified.objective.min(), verified.certified_gap.min()
    rows = [
        [
            str(case),
            row.label,
            or_mark(rounded_down(cost), row.lower_bound),
            or_mark(cost, cheapest.get(case, math.nan)),
            or_mark(rounded_up(fixed(4)), gap.get(case, math.nan)),
        ]
        for case, row in results.best_bounds.iterrows()
    ]
    unit = results.units.cost
    header = ["Case", "Proved by", f"Lower bound [{unit}]", f"Best AC cost [{unit}]"]
    header.append("Certified gap [%]")
    notes = ["The global optimum lies between the bound and the cost.", bound_scope(results)]
    if results.runs.repetition.max() > 1:
        notes.append("Each bound is the best of all repetitions, so a single run may prove less.")
    return Table("The best lower bound", header, rows, notes)


def published_table(results: Results) -> Table:
    cells = results.cells[results.cells.published_ac.notna() & (results.cells.limit == "mva")]
    of_case = dict(list(cells.groupby("case")))
    rows = [[case, *_beside_published(of_case[case])] for case in results.cases if case in of_case]
    header = ["Case", "AC, PGLib", "AC, ours", "Difference [%]", "SOC gap, PGLib [%]"]
    header += [
        "SOC gap, ours [%]",
        "DC, PGLib",
        "DC, ours",
        "QC gap, PGLib [%]",
        "QC gap, ours [%]",
    ]
    note = (
        "Costs in $/h, with MVA limits. PGLib prints five digits. Its DC model takes the "
        "susceptance from R and X and leaves out taps and shifts; ours is MATPOWER's."
    )
    return Table("PGLib's published baseline beside ours", header, rows, [note])


def _beside_published(cells: pd.DataFrame) -> list[str]:
    def ours(value: float, style: Style, runs: pd.DataFrame) -> str:
        statuses = runs.status
        if not math.isnan(value):
            return or_mark(style, value)
        return Number(MARKS.get(statuses.iloc[0], NO_VALUE) if len(statuses) else NOT_RUN)

    first, exact = cells.iloc[0], cells.exact_cost.iloc[0]
    dc = first.published_dc
    conic, linear, enveloped = (
        cells[has(cells, name)]
        for name in ("published_soc_gap", "published_dc", "published_qc_gap")
    )
    return [
        or_mark(_AS_PGLIB, first.published_ac),
        ours(exact, cost, cells[is_yardstick(cells)]),
        or_mark(fixed(4), percent_above(exact, first.published_ac)),
        or_mark(fixed(2), first.published_soc_gap),
        ours(gap_pct(exact, conic.lower_bound.max()), rounded_up(fixed(2)), conic),
        Number(MARKS[Status.INFEASIBLE]) if pd.isna(dc) else or_mark(_AS_PGLIB, dc),
        ours(linear.objective.max(), cost, linear),
        or_mark(fixed(2), first.published_qc_gap),
        ours(gap_pct(exact, enveloped.lower_bound.max()), rounded_up(fixed(2)), enveloped),
    ]
