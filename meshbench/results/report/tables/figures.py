"""Tables of one figure, with formats down and cases across. The paper's are of this kind."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from meshbench.common.columns import COLUMNS, FIGURE, POWER_FLOW, REGRET, RESTORING, SHIFT, Column
from meshbench.common.numbers import Style, seconds
from meshbench.common.settings import Status
from meshbench.common.traits import GAPS, METHOD, OWN, PENALIZED_GAPS
from meshbench.results.analysis.cells import WORKED_OUT
from meshbench.results.analysis.points import FEASIBLE, has, is_penalized, solves_ac
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import MARKS, NO_VALUE, NOT_RUN, Number, Table
from meshbench.results.report.text import notes
from meshbench.results.report.text.families import LOSS_GAP, XI

Formats = Callable[[Results], list[str]]
Note = str | Callable[[Results], list[str]]

_EXPLAINING = "label", "case", "misses", "solved", "status", "restored_status", "pf_converged"
_FAILED = {RESTORING: "not restored", POWER_FLOW: "diverged"}


@dataclass(frozen=True)
class FigureTable:
    column: str
    title: str  # in which {cost} and {price} stand for those units
    formats: Formats
    notes: Sequence[Note] = ()
    style: Style | None = None  # in place of the column's
    beside: Column | None = None  # a figure without which this one misleads

    def __call__(self, results: Results) -> Table:
        results, column, units = results.by_grid, COLUMNS[self.column], results.units
        labels = self.formats(results)
        if not labels:
            return Table(self.title, [], [])
        cells = cell_texts(results, labels, column, self.style or column.style)
        words = over_scenarios(results, column)
        for note in self.notes:
            words += [note] if isinstance(note, str) else note(results)
        rows = shown = [[label, *row] for label, row in zip(labels, cells, strict=True)]
        if self.beside:
            others = cell_texts(results, labels, self.beside, self.beside.style)
            shown = [
                [label, *map(_both, row, more)]
                for label, row, more in zip(labels, cells, others, strict=True)
            ]
            words.append(f"In brackets is the {self.beside.heading(units).lower()}.")
        is_a_gap = self.column in ("gap_p", "gap_q")
        return Table(
            self.title.format(cost=units.cost, price=units.price),
            ["Format", *results.cases],
            shown,
            words,
            bold=(_is_open, f"Gaps above {column.tolerance:g} are bold.") if is_a_gap else None,
            for_programs=rows,
        )


def cell_texts(
    results: Results, labels: list[str], column: Column, style: Style
) -> list[list[Number]]:
    """A row for each label, in which only a solved run is a number."""
    needed = [name for name in {*_EXPLAINING, column.name, column.step} if name in results.cells]
    cells = results.cells[needed][results.cells.label.isin(labels)]
    cells = cells.rename(columns={column.step: "failed"})
    found = {}
    for cell, value in zip(cells.itertuples(), cells[column.name], strict=True):
        mark = _instead(cell, column, value)
        found[cell.label, cell.case] = Number(mark) if mark else Number(style(value), value)
    absent = Number(NOT_RUN)
    return [[found.get((label, case), absent) for case in results.cases] for label in labels]


def _instead(cell: pd.Series, column: Column, value: float) -> str:
    """What stands in the place of a figure that a cell lacks."""
    if misses := getattr(cell, "misses", 0):
        return "none feasible" if math.isnan(misses) else f"missed {misses:.0f}"
    if not cell.solved:
        return MARKS[cell.status]
    if not math.isnan(value):
        return ""
    if getattr(cell, "failed", 0):
        return f"{cell.failed:.0f} {_FAILED[column.step]}"
    if column.step == RESTORING and cell.restored_status in MARKS:
        return "restoring timed out" if cell.restored_status == Status.TIMEOUT else "not restored"
    return "diverged" if column.step == POWER_FLOW and cell.pf_converged == 0 else NO_VALUE


def _both(figure: Number, other: Number) -> str:
    return figure if figure == other and math.isnan(figure.value) else f"{figure} ({other})"


def over_scenarios(results: Results, column: Column) -> list[str]:
    if not results.has_scenarios:
        return []
    is_known = (results.points.point_class == FEASIBLE).any()
    return [
        f"Each figure is the {'largest' if column.is_largest else 'median'} over a grid's "
        f"{'feasible scenarios' if is_known else 'scenarios that are not proved infeasible'}. A "
        "format that has none for some of them has their number in its place."
    ]


def _is_open(gap: str) -> bool:
    return isinstance(gap, Number) and abs(gap.value) > COLUMNS["gap_p"].tolerance


def _where(test: Callable[[pd.DataFrame], pd.Series]) -> Formats:
    return lambda results: results.labels_where(test(results.labels))


def _with_gaps(results: Results) -> list[str]:
    """Whether a user's own model has gaps is known only from its runs."""
    labels, found = results.labels, results.labels_with("gap_p", among=False)
    return results.labels_where(
        has(labels, GAPS) | (labels.family.eq(OWN) & labels.index.isin(found))
    )


def _having(column: Column, results: Results) -> list[str]:
    """The formats that have a figure, or would have it if they had not failed."""
    labels = results.labels
    if not results.has(column):
        return []
    if column.step == RESTORING:
        return list(labels.index)
    if column.step == POWER_FLOW:
        return results.labels_with("pf_converged", ~solves_ac(labels))
    if column.name in ("lower_bound", "certified_gap") and results.has_scenarios:
        return []  # a median of bounds bounds nothing
    found = results.labels_with(column.name)
    if column.name in ("build_s", "solve_s"):  # a method's call is timed as a whole
        return [label for label in found if labels.family[label] != METHOD]
    return found


def _of_figure(column: Column) -> FigureTable:
    title = column.meaning.partition(". ")[0].removeprefix("The ")
    title = title[0].upper() + title[1:] + (f" [{column.unit}]" if column.unit else "")
    remarks = [*_NOTES.get(column.name, ()), *_NOTES.get(column.step, ())]
    if column.unit == "s":
        remarks.append(notes.timing)
    style: Style | None = "{:.10g}".format if column.type is int else None
    if column is SHIFT:
        style = REGRET.style  # to which it is added
    beside = SHIFT if column.name in ("regret", "restored_cost") else None
    return FigureTable(column.name, title, partial(_having, column), remarks, style, beside)


_EXACT = _where(solves_ac)
_CONVEX = _where(lambda labels: ~solves_ac(labels) & ~is_penalized(labels))
_PENALIZED_GAPS = _where(lambda labels: has(labels, PENALIZED_GAPS))
_COSTS = [lambda results: [notes.limit_note(results)], notes.other_optima]
_OPTIMUM = "Against the cheapest AC-feasible solution of the case in this run."
_PRICES = "Against the cheapest exact solution of the case in this run."
# By a figure's name, or by the step that gives it.
_NOTES: dict[str, Sequence[Note]] = {
    "objective": [*_COSTS, notes.free_power, notes.slack],
    "cost_error": [_OPTIMUM],
    "regret": [_OPTIMUM],
    "feasible_s": [notes.FEASIBLE_TIME],
    "lower_bound": [lambda results: [notes.bound_scope(results)]],
    "certified_gap": [notes.bounds],
    "iterations": ["Different solvers' iterations do not compare."],
    "price_error_mean": [_PRICES, notes.penalized_prices],
    "price_error_max": [_PRICES, notes.penalized_prices],
    "mismatch_mva": [
        "At each format's own or fitted angles, where a small error across a short line is many "
        "MVA. It does not measure how far the dispatch is from a feasible one."
    ],
    RESTORING: [notes.REGRET_AND_SHIFT],
    POWER_FLOW: [
        "From a Newton power flow that holds the dispatch's active powers and voltages. It "
        "enforces no limit, so its cost can be below the optimum."
    ],
}

OF_THE_PAPER = {
    "table_05_exact_objective": FigureTable("objective",
        "Table V. Objective of the exact OPF model [{cost}]", _EXACT, [*_COSTS, notes.references]),
    "table_06_exact_time": FigureTable("total_s",
        "Table VI. Time of the exact OPF model [s]", _EXACT,
        [notes.timing, notes.references], seconds),
    "table_07_approx_objective": FigureTable("objective",
        "Table VII. Objective of the approximate OPF model [{cost}]",
        _CONVEX, [*_COSTS, notes.free_power, notes.slack]),
    "table_08_approx_time": FigureTable("total_s",
        "Table VIII. Time of the approximate OPF model [s]", _CONVEX, [notes.timing], seconds),
    "table_09_gap_p": FigureTable("gap_p", "Table IX. Largest active loss gap [p.u.]",
        _with_gaps, [LOSS_GAP]),
    "table_10_gap_q": FigureTable("gap_q", "Table X. Largest reactive loss gap [p.u.]",
        _with_gaps,
        [LOSS_GAP, "The reactive loss is often not unique, so its gap depends on the solver."]),
    "table_11_penalized_gap_p": FigureTable("gap_p",
        "Table XI. Largest active loss gap with the penalty [p.u.]",
        _PENALIZED_GAPS, [LOSS_GAP, XI, notes.xi]),
    "table_12_penalized_gap_q": FigureTable("gap_q",
        "Table XII. Largest reactive loss gap with the penalty [p.u.]",
        _PENALIZED_GAPS, [LOSS_GAP, XI, notes.xi]),
}  # fmt: skip
OF_ANY_FIGURE = {
    name: _of_figure(column)
    for name, column in (COLUMNS | WORKED_OUT).items()
    if column.role == FIGURE and column.type is not str
}
