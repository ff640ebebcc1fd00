"""Tables with a row for each case, as in PGLib's baseline: costs, gaps and lower bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from meshbench.common.columns import COST_ERROR, TIME
from meshbench.common.costs import gap_pct, percent_above
from meshbench.common.numbers import Style, cost, fixed, rounded_down, rounded_up, seconds
from meshbench.common.settings import Status
from meshbench.results.analysis.points import gives_optimum, has, only_claims
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import MARKS, NO_VALUE, NOT_RUN, Number, Table, or_mark, texts
from meshbench.results.report.tables.figures import cell_texts, over_scenarios
from meshbench.results.report.text import notes as words

_GAP = replace(COST_ERROR, name="bound_gap", style=rounded_up(fixed(2)))
_AS_PGLIB = "{:.4e}".format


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
    claiming = bounding.intersection(cells.label[only_claims(cells)])
    of_bounds = cell_texts(with_gaps, labels, _GAP, _GAP.style)
    of_costs = cell_texts(results, labels, COST_ERROR, COST_ERROR.style)
    for label, gap, error in zip(labels, of_bounds, of_costs, strict=True):
        word = "claimed gap" if label in claiming else "gap" if label in bounding else "error"
        columns[f"{label} {word} [%]"] = gap if label in bounding else error
    for label, times in zip(labels, cell_texts(results, labels, TIME, seconds), strict=True):
        columns[f"{label} time [s]"] = times

    notes = ["The AC optimum is the cheapest AC-feasible solution that was found."]
    if bounding:
        bound = "a bound" if claiming else "a proved bound"
        notes.append(f"A gap is how far {bound} lies below it, rounded up.")
    notes += words.claimed_bounds(results) + words.invalid_relaxations(results)
    if len(bounding) < len(labels):
        notes.append("An error is a format's own cost against the optimum.")
    notes += [*over_scenarios(results, TIME), words.limit_note(results), *words.timing(results)]
    return Table.of("Quality and time on each case", columns, notes)


def best_bound_table(results: Results) -> Table:
    results = results.by_grid
    cells = results.of_all_formats.cells
    verified = cells[cells.verified & ~cells.is_another_problem & ~cells.beyond_bounds].groupby(
        "case"
    )
    cheapest, gap = verified.objective.min(), verified.certified_gap.min()
    proved, claimed, unit = results.best_bounds, results.best_claims, results.units.cost
    cases = [case for case in results.cases if case in proved.index or case in claimed.index]
    proved, claimed = proved.reindex(cases), claimed.reindex(cases)
    columns: dict[str, Sequence[str]] = {
        "Case": cases,
        "Proved by": list(proved.label.fillna("none")),
        f"Lower bound [{unit}]": texts(rounded_down(cost), proved.lower_bound),
        f"Best AC cost [{unit}]": texts(cost, cheapest.reindex(cases)),
        "Certified gap [%]": texts(rounded_up(fixed(4)), gap.reindex(cases)),
    }
    notes = ["The global optimum lies between the bound and the cost.", words.bound_scope(results)]
    if len(results.best_claims):
        columns["Claimed by"] = list(claimed.label.fillna("none"))
        columns[f"Claimed bound [{unit}]"] = texts(rounded_down(cost), claimed.lower_bound)
        notes[0] = "The global optimum lies between the proved bound and the cost."
    if results.runs.repetition.max() > 1:
        notes.append("Each bound is the best of all repetitions, so a single run may prove less.")
    return Table.of("The best lower bound", columns, notes)


def published_table(results: Results) -> Table:
    cells = results.cells[results.cells.published_ac.notna() & (results.cells.limit == "mva")]
    of_case = dict(list(cells.groupby("case")))
    rows = [[case, *_beside_published(of_case[case])] for case in results.cases if case in of_case]
    header = ["Case", "AC, PGLib", "AC, ours", "Difference [%]", "SOC gap, PGLib [%]"]
    header += ["SOC gap, ours [%]", "DC, PGLib", "DC, ours"]
    header += ["QC gap, PGLib [%]", "QC gap, ours [%]"]
    note = (
        "Costs in $/h, with MVA limits. PGLib prints five digits. Its DC model takes the "
        "susceptance from R and X and leaves out taps and shifts; ours is MATPOWER's."
    )
    return Table("PGLib's published baseline beside ours", header, rows, [note])


def _beside_published(cells: pd.DataFrame) -> list[str]:
    def ours(value: float, style: Style, runs: pd.DataFrame) -> str:
        if not math.isnan(value):
            return or_mark(style, value)
        return Number(MARKS.get(runs.status.iloc[0], NO_VALUE) if len(runs) else NOT_RUN)

    first, exact = cells.iloc[0], cells.exact_cost.iloc[0]
    dc = first.published_dc
    conic, linear, enveloped = (
        cells[has(cells, name) & ~only_claims(cells)]
        for name in ("published_soc_gap", "published_dc", "published_qc_gap")
    )
    return [
        or_mark(_AS_PGLIB, first.published_ac),
        ours(exact, cost, cells[gives_optimum(cells)]),
        or_mark(fixed(4), percent_above(exact, first.published_ac)),
        or_mark(fixed(2), first.published_soc_gap),
        ours(gap_pct(exact, conic.lower_bound.max()), rounded_up(fixed(2)), conic),
        Number(MARKS[Status.INFEASIBLE]) if pd.isna(dc) else or_mark(_AS_PGLIB, dc),
        ours(linear.objective.max(), cost, linear),
        or_mark(fixed(2), first.published_qc_gap),
        ours(gap_pct(exact, enveloped.lower_bound.max()), rounded_up(fixed(2)), enveloped),
    ]
