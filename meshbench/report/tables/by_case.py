"""Tables of one figure, with formats down and cases across. The paper's are of this kind."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from meshbench.analysis.formats import has, is_penalized, solves_ac
from meshbench.analysis.points import FEASIBLE
from meshbench.analysis.results import Results
from meshbench.report.table import MARKS, NO_VALUE, NOT_RUN, Table
from meshbench.report.text import notes
from meshbench.report.text.families import LOSS_GAP, XI
from meshbench.terms.columns import COLUMNS, FIGURES, POWER_FLOW, RESTORING, SHIFT, Column
from meshbench.terms.numbers import Style, fixed, seconds
from meshbench.terms.settings import Status
from meshbench.terms.traits import GAPS, METHOD, PENALIZED_GAPS

Formats = Callable[[Results], list[str]]
Note = str | Callable[[Results], list[str]]

_EXPLAINING = "label", "case", "misses", "solved", "status", "restored_status", "pf_converged"
_FAILED = {RESTORING: "not restored", POWER_FLOW: "diverged"}


@dataclass(frozen=True)
class ByCase:
    column: str
    title: str  # in which {cost} and {price} stand for those units
    formats: Formats | None = None  # by default, those that have the figure
    notes: Sequence[Note] = ()
    style: Style | None = None  # in place of the column's
    beside: Column | None = None  # a figure without which this one misleads

    def __call__(self, results: Results) -> Table:
        results, column, units = results.by_grid, COLUMNS[self.column], results.units
        labels = self.formats(results) if self.formats else results.labels_with(self.column)
        if not labels:
            return Table(self.title, [], [])
        cells = cell_texts(results, labels, column, self.style or column.style)
        words = _over_scenarios(results, column)
        for note in self.notes:
            words += [note] if isinstance(note, str) else note(results)
        rows = shown = [[label, *row] for label, row in zip(labels, cells, strict=True)]
        if self.beside:
            others = cell_texts(results, labels, self.beside, self.beside.style)
            shown = [
                [row[0], *map(_both, row[1:], more)] for row, more in zip(rows, others, strict=True)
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
) -> list[list[str]]:
    """A row for each label, in which only a solved run is a number."""
    needed = [name for name in {*_EXPLAINING, column.name, column.step} if name in results.cells]
    cells = results.cells[needed][results.cells.label.isin(labels)]
    cells = cells.rename(columns={column.step: "failed"})
    found = {
        (cell.label, cell.case): _instead(cell, column, value) or style(value)
        for cell, value in zip(cells.itertuples(), cells[column.name], strict=True)
    }
    return [[found.get((label, case), NOT_RUN) for case in results.cases] for label in labels]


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


def _both(figure: str, other: str) -> str:
    return figure if figure == other and not _is_a_number(figure) else f"{figure} ({other})"


def _over_scenarios(results: Results, column: Column) -> list[str]:
    if not results.has_scenarios:
        return []
    is_known = (results.points.point_class == FEASIBLE).any()
    return [
        f"Each figure is the {'largest' if column.is_largest else 'median'} over a grid's "
        f"{'feasible scenarios' if is_known else 'scenarios that are not proved infeasible'}. A "
        "format that has none for some of them has their number in its place; see the tables of "
        "distributions."
    ]


def _is_a_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", text))


def _is_open(gap: str) -> bool:
    return _is_a_number(gap) and abs(float(gap)) > COLUMNS["gap_p"].tolerance


def _where(test: Callable[[pd.DataFrame], pd.Series]) -> Formats:
    return lambda results: results.labels_where(test(results.labels))


def _all_if(test: Callable[[Results], bool]) -> Formats:
    return lambda results: list(results.labels.index) if test(results) else []


def _flowed(results: Results) -> list[str]:
    return results.labels_with("pf_converged", ~solves_ac(results.labels))


def _certified(results: Results) -> list[str]:
    labels = results.labels_with("certified_gap", solves_ac(results.labels))
    return [] if results.has_scenarios else labels


def _in_the_solver(name: str, model: str, formats: Formats) -> dict[str, ByCase]:
    def with_a_solver(results: Results) -> list[str]:
        return [label for label in formats(results) if results.labels.family[label] != METHOD]

    note = "Over all attempts. Different solvers' iterations do not compare."
    return {
        f"{name}_solver_time": ByCase(
            "solve_s", f"Time in the solver, for the {model} model [s]", with_a_solver
        ),
        f"{name}_iterations": ByCase(
            "iterations",
            f"Solver iterations, for the {model} model",
            formats,
            [note],
            "{:g}".format,
        ),
    }


_EXACT, _PENALIZED = _where(solves_ac), _where(is_penalized)
_CONVEX = _where(lambda labels: ~solves_ac(labels) & ~is_penalized(labels))
_GAPS = _where(lambda labels: has(labels, GAPS))
_PENALIZED_GAPS = _where(lambda labels: has(labels, PENALIZED_GAPS))
_RESTORED = _all_if(lambda results: results.has_restorations)
_REGRETS = _all_if(lambda results: results.has_restorations and results.has(COLUMNS["exact_cost"]))
_COSTS = [lambda results: [notes.limit_note(results)], notes.other_optima]
_OPTIMUM = "Against the cheapest AC-feasible solution of the case in this run."
_PRICES = "Against the cheapest exact solution of the case in this run."
_FLOW = (
    "From a Newton power flow that holds the dispatch's active powers and voltages. It enforces no "
    "limit, so its cost can be below the optimum."
)
_OWN_ANGLES = (
    "At each format's own or fitted angles, where a small error across a short line is many MVA. "
    "It does not measure how far the dispatch is from a feasible one."
)

OF_THE_PAPER = {
    "table_05_exact_objective": ByCase("objective",
        "Table V. Objective of the exact OPF model [{cost}]", _EXACT, [*_COSTS, notes.references]),
    "table_06_exact_time": ByCase("total_s",
        "Table VI. Time of the exact OPF model [s]", _EXACT,
        [notes.timing, notes.references], seconds),
    **_in_the_solver("exact", "exact", _EXACT),
    "table_07_approx_objective": ByCase("objective",
        "Table VII. Objective of the approximate OPF model [{cost}]",
        _CONVEX, [*_COSTS, notes.free_power, notes.slack]),
    "table_08_approx_time": ByCase("total_s",
        "Table VIII. Time of the approximate OPF model [s]", _CONVEX, [notes.timing], seconds),
    **_in_the_solver("approx", "approximate", _CONVEX),
    "table_09_gap_p": ByCase("gap_p", "Table IX. Largest active loss gap [p.u.]",
        _GAPS, [LOSS_GAP]),
    "table_10_gap_q": ByCase("gap_q", "Table X. Largest reactive loss gap [p.u.]",
        _GAPS,
        [LOSS_GAP, "The reactive loss is often not unique, so its gap depends on the solver."]),
    "table_11_penalized_gap_p": ByCase("gap_p",
        "Table XI. Largest active loss gap with the penalty [p.u.]",
        _PENALIZED_GAPS, [LOSS_GAP, XI, notes.xi]),
    "table_12_penalized_gap_q": ByCase("gap_q",
        "Table XII. Largest reactive loss gap with the penalty [p.u.]",
        _PENALIZED_GAPS, [LOSS_GAP, XI, notes.xi]),
}  # fmt: skip
FURTHER = {
    "regret": ByCase("regret", "Regret: the restored cost above the optimum [%]",
        _REGRETS, [notes.REGRET_AND_SHIFT, _OPTIMUM], beside=SHIFT),
    "restored_shift": ByCase("restored_shift_pct",
        "Shift to the nearest AC-feasible dispatch [% of demand]",
        _RESTORED, [notes.REGRET_AND_SHIFT], fixed(4)),
    "restored_cost": ByCase("restored_cost", "Cost of the nearest AC-feasible dispatch [{cost}]",
        _RESTORED, [notes.REGRET_AND_SHIFT], beside=SHIFT),
    "feasible_time": ByCase("feasible_s", "Time to an AC-feasible dispatch [s]",
        _all_if(lambda results: results.has_feasible_times), [notes.FEASIBLE_TIME]),
    "penalized_objective": ByCase("objective", "Cost with the penalty, which it excludes [{cost}]",
        _PENALIZED, [notes.free_power]),
    "penalized_time": ByCase("total_s", "Time with the penalty [s]",
        _PENALIZED, [notes.timing], seconds),
    **_in_the_solver("penalized", "penalized", _PENALIZED),
    "cost_error": ByCase("cost_error", "Cost error: the format's own cost against the optimum [%]",
        notes=[_OPTIMUM]),
    "ac_mismatch": ByCase("mismatch_mva",
        "Largest AC power mismatch at the format's own voltages [MVA]",
        _all_if(lambda results: True), [_OWN_ANGLES]),
    "certified_gap": ByCase("certified_gap", "Certified optimality gap [%]",
        _certified, [notes.bounds]),
    **{
        f"dispatch_{name}": ByCase(column, f"Power flow at the dispatch: {what}", _flowed, [_FLOW])
        for name, column, what in (
            ("cost", "pf_cost", "cost, with limits perhaps broken [{cost}]"),
            ("voltage", "pf_voltage_pu", "worst voltage violation [p.u.]"),
            ("active", "pf_active_mw", "worst active power violation [MW]"),
            ("reactive", "pf_reactive_mvar", "worst reactive power violation [Mvar]"),
            ("branch", "pf_branch_pct", "worst branch overload [% of rating]"),
        )
    },
    "price_error_mean": ByCase("price_error_mean", "Mean error of the nodal prices [{price}]",
        notes=[_PRICES, notes.penalized_prices]),
    "price_error_max": ByCase("price_error_max", "Largest error of the nodal prices [{price}]",
        notes=[_PRICES, notes.penalized_prices]),
}  # fmt: skip
_SHOWN = {table.column for table in (*OF_THE_PAPER.values(), *FURTHER.values())}
FURTHER |= {
    each.name: ByCase(each.name, f"{each.title} [{each.unit}]", notes=[f"{each.meaning}."])
    for each in FIGURES
    if each.in_summary and each.name not in _SHOWN
}
