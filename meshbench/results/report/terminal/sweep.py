"""What a command prints of its results: the answer, one short table, and what to do next."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from meshbench.common.columns import COST_ERROR, FEASIBLE_TIME, REGRET, SCORE, SHIFT, TIME, Column
from meshbench.common.numbers import cost, significant
from meshbench.common.terminal import wrapped
from meshbench.common.traits import OWN
from meshbench.errors import brief_list
from meshbench.formats.registry import USUAL_RIVALS
from meshbench.results.analysis.accuracy import inexact, leaders
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import MARKS, NOT_RUN, Table, as_text, least_text_width, or_mark
from meshbench.results.report.tables.by_case import best_bound_table, published_table
from meshbench.results.report.tables.summary import summary_table
from meshbench.results.report.text import failures, notes
from meshbench.results.report.text.advice import advice, what_was_compared
from meshbench.results.report.text.commands import (
    command_for_the_worst_point,
    command_to_add,
    commands_to_explain,
)
from meshbench.results.report.text.families import families_briefly, numbered_family, short_names
from meshbench.results.report.text.optimum import optimum
from meshbench.results.report.text.verdict import verdict, warnings_on, way_to_rank

_MEASURES = COST_ERROR, REGRET, SHIFT
_PAIR = ("median", "worst")
_SAME = 0.02  # of an error; the table shows two digits
_SAME_COST = 1e-6
_FEW_ROWS, _LEAST_ROWS = 6, 8  # so few are never merged, and so many are never dropped
_MOST_LINES = 30
_WIDEST_PROSE = 100
_MOST_FAILURES = 8


def at_a_glance(results: Results, folder: Path, width: int) -> str:
    width = min(width, _WIDEST_PROSE)
    answer = wrapped(f"{optimum(results)} {failures.points(results)}", width)
    choices = "\n".join(wrapped(text, width, "  ") for text in advice(results))
    remarks = [choices, *(wrapped(text, width) for text in _remarks(results))]
    remarks = [f"{text}\n" for text in remarks if text]
    steps = ["Next:", *_next_steps(results, folder, width)]

    for table in _ever_shorter_tables(results, width):
        text = "\n".join([answer, "", as_text(table, width), *remarks, *steps])
        if _height(text, width) <= _MOST_LINES:
            break
    return text


def in_full(results: Results, folder: Path, width: int) -> str:
    findings = verdict(results)
    prose = min(width, _WIDEST_PROSE)
    tables = [summary_table(results), best_bound_table(results), published_table(results)]
    lines = [wrapped(findings.pop("Optimum"), prose), ""]
    lines += [as_text(table, width) for table in tables if table.rows]
    # These hold commands, which a line break would spoil.
    lines += [f"{heading}: {text}" for heading, text in findings.items()]
    causes = _causes(results)
    lines += [f"  {cause}" for cause in causes[:_MOST_FAILURES]]
    if len(causes) > _MOST_FAILURES:
        lines.append(f"  and {len(causes) - _MOST_FAILURES} more causes, which runs.csv lists")
    if commands := commands_to_explain(results, _MOST_FAILURES):
        lines += ["", "To find out why a run failed:"]
        lines += [f"  {command}" for command in commands]
    return "\n".join([*lines, "", f"Every table and plot is in {folder / 'report.html'}"])


def _remarks(results: Results) -> list[str]:
    remarks = [f"Warning: {warning}" for warning in warnings_on(results)]
    remarks += [*notes.untimed_restoring(results), *notes.stated_times(results)]
    remarks += notes.fair_race(results)
    if failures.has_trouble(results):
        causes = _causes(results)
        is_elsewhere = not results.failed_runs.case.isin(results.compared.case).any()
        example = "On the other points, an example" if is_elsewhere else "An example"
        first = f" {example} of a run that did not solve is {causes[0]}." if causes else ""
        remarks.append(f"What failed: {failures.failures(results)}{first}")
    return remarks


def _causes(results: Results) -> list[str]:
    """Runs share a line only if they failed for the same stated cause."""
    lines = []
    failed = results.failed_runs
    is_counted = failed.case.isin(results.compared.case)
    failed = failed.loc[is_counted.sort_values(ascending=False, kind="stable").index]
    for _, runs in failed.groupby(["level", "status", "message"], sort=False):
        first, labels = runs.iloc[0], brief_list(runs.label.unique().tolist(), 3)
        points = brief_list(runs.case.unique().tolist(), 1)
        lines.append(f"{points}, {labels}: {first.status}: {first.message}")
    return lines


def _next_steps(results: Results, folder: Path, width: int) -> list[str]:
    steps = {"Add --verbose for every row, or open": str(folder / "report.html")}
    if commands := commands_to_explain(results, 1):
        steps["Why a run failed:"] = commands[0]
    elif more := command_to_add(results, USUAL_RIVALS):
        steps[f"To add {' and '.join(USUAL_RIVALS)}:"] = more
    if worst := command_for_the_worst_point(results, local=True):
        steps["The worst scenario:"] = worst
    if results.speeds.pairs and not results.speeds.faster and results.ranking.solved.any():
        way = way_to_rank(results, local=True)
        steps["These runs cannot rank the formats by time. To do so:"] = way
    return [
        f"  {what} {how}" if len(what + how) + 3 <= width else f"  {what}\n    {how}"
        for what, how in steps.items()
    ]


def _height(text: str, width: int) -> int:
    """A command is never broken, but the terminal folds it."""
    return sum(1 + max(len(line) - 1, 0) // width for line in text.splitlines())


def _ever_shorter_tables(results: Results, width: int) -> Iterator[Table]:
    """Tables with a row for each result, then for each family, and then with ever fewer rows."""
    figures = _figures(results)
    alike = _with_same_result(figures)
    yield _table(results, figures, alike, width, [])
    if len(alike) <= _FEW_ROWS:
        return
    by_family: dict[object, list[str]] = {}
    for label, outcome in figures.outcome.items():
        by_family.setdefault((numbered_family(label) or label, outcome), []).append(label)
    families = list(by_family.values())
    notes = ["Such a row shows their largest errors."] if len(families) < len(alike) else []
    yield _table(results, figures, families, width, notes)
    # What a user has brought or marked is the last to go, and before that the most accurate.
    is_own = results.labels.family.str.startswith(OWN) | figures.index.isin(results.highlighted)
    best = {
        label for each in (SCORE, COST_ERROR) for label in leaders(results, each, inexact(results))
    }
    by_need = sorted(
        families, key=lambda labels: (not is_own[labels].any(), best.isdisjoint(labels))
    )
    for count in range(len(families) - 1, _LEAST_ROWS - 1, -1):
        shown = [labels for labels in families if labels in by_need[:count]]
        hidden = "; ".join(short_names(labels) for labels in families if labels not in shown)
        yield _table(results, figures, shown, width, [*notes, f"Left out: {hidden}."])


def _figures(results: Results) -> pd.DataFrame:
    """A row for each label. Its `outcome` is in words, and the other columns are numbers."""
    figures = results.ranking.loc[results.labels.index]
    figures = figures.assign(is_solved=figures.solved > 0)
    if len(results.cases) == 1:
        cells = results.cells.set_index("label").reindex(figures.index)
        errors = {f"{word} {each.name}": cells[each.name] for each in _MEASURES for word in _PAIR}
        outcome = ["" if each == "solved" else MARKS.get(each, NOT_RUN) for each in cells.status]
        return figures.assign(
            is_solved=cells.solved.eq(True),
            outcome=outcome,
            objective=cells.objective,
            time=cells.total_s,
            feasible=cells.feasible_s,
            **errors,
        )
    signed = results.compared.groupby("label").cost_error
    return figures.assign(
        outcome=[f"{row.solved} of {row.tried}" for row in figures.itertuples()],
        feasible=results.feasible_times,
        is_too_low=signed.min() <= -COST_ERROR.tolerance,
        is_too_high=signed.max() >= COST_ERROR.tolerance,
        **{f"median {each.name}": results.median(each) for each in _MEASURES},
        **{f"worst {each.name}": results.worst(each) for each in _MEASURES},
    )


def _with_same_result(figures: pd.DataFrame) -> list[list[str]]:
    columns = [f"{word} {each.name}" for each in _MEASURES for word in _PAIR]
    floors = [each.tolerance for each in _MEASURES for _ in _PAIR]
    values = dict(zip(figures.index, figures[columns].to_numpy(float), strict=True))
    outcomes = figures[["outcome", "verified"]].apply(tuple, axis=1).to_dict()
    costs = figures.get("objective", pd.Series(math.nan, figures.index)).to_dict()

    def is_same(one: str, other: str) -> bool:
        if not numbered_family(one) or numbered_family(one) != numbered_family(other):
            return False
        if np.isnan(values[one]).all() and math.isnan(costs[one]) and figures.solved[one]:
            return False  # nothing is known of its accuracy
        return bool(
            outcomes[one] == outcomes[other]
            and math.isnan(figures.time[one]) == math.isnan(figures.time[other])
            and np.isclose(costs[one], costs[other], _SAME_COST, equal_nan=True)
            and np.isclose(values[one], values[other], _SAME, floors, equal_nan=True).all()
        )

    groups: list[list[str]] = []
    for label in figures.index:
        if group := next((group for group in groups if is_same(label, group[0])), None):
            group.append(label)
        else:
            groups.append([label])
    return groups


def _table(
    results: Results, figures: pd.DataFrame, groups: list[list[str]], width: int, notes: list[str]
) -> Table:
    measures, is_one_point = list(filter(results.has, _MEASURES)), len(results.cases) == 1
    units = results.units
    times = {"time": TIME} | ({"feasible": FEASIBLE_TIME} if results.has_feasible_times else {})
    header = ["Format", f"{units.noun.capitalize()} [{units.cost}]" if is_one_point else "Solved"]
    header += [each.heading(units) for each in (*measures, *times.values())]
    rows = [
        [short_names(labels), *_cells(figures.loc[labels], measures, list(times), is_one_point)]
        for labels in groups
    ]
    explained = families_briefly(results)
    is_too_wide = least_text_width(Table("", header, rows)) > width
    if not is_one_point and is_too_wide and (figures.solved == figures.tried.max()).all():
        header, *rows = ([line[0], *line[2:]] for line in (header, *rows))
        explained.append(f"Each format solved {figures.outcome.iloc[0]}.")
    if REGRET in measures or SHIFT in measures:
        explained.append(
            "Regret is the extra cost of the nearest AC-feasible dispatch, and shift is how much "
            "generation moves to reach it."
        )
    if measures and not is_one_point:
        explained.append("Errors are given as median/worst. A failure counts as the worst.")
    if results.has_scenarios and len(results.by_grid.cases) > 1:
        explained.append("Each grid counts equally.")
    if not is_one_point and ((figures.solved > 0) & (figures.solved < figures.tried)).any():
        explained.append("In a time, a failure counts as a very slow run.")
    if any("±" in cell for row in rows for cell in row[1:]):
        explained.append("± marks a cost that is too high on some points and too low on others.")
    if len(groups) < sum(map(len, groups)):
        explained.append("A row of several formats shows their median time.")
    return Table(what_was_compared(results), header, rows, [" ".join([*explained, *notes])])


def _cells(
    own: pd.DataFrame, measures: list[Column], times: list[str], is_one_point: bool
) -> list[str]:
    outcome = own.outcome.iloc[0]
    if not own.is_solved.any():
        return [outcome, *[""] * (len(measures) + len(times))]

    def worst(column: Column, word: str) -> str:
        size = max(own[f"{word} {column.name}"].dropna(), key=abs, default=math.nan)
        return "0" if abs(size) < column.tolerance else or_mark(significant(2, 0, 4), size)

    if is_one_point:
        furthest = own["median cost_error"].abs().fillna(0).round(4).idxmax()
        cells = [cost(own.objective[furthest]), *(worst(each, "median") for each in measures)]
    else:
        cells = [outcome]
        for each in measures:
            sign = _sign(own) if each is COST_ERROR else ""
            pair = dict.fromkeys(worst(each, word) for word in _PAIR)
            signed = [sign + text if text != "0" and text[0].isdigit() else text for text in pair]
            cells.append("/".join(signed))
    return cells + [or_mark(significant(2), own[name].dropna().median()) for name in times]


def _sign(own: pd.DataFrame) -> str:
    """The sign of the cost errors, as their median and worst are those of their sizes."""
    if not own.is_too_low.eq(True).any():
        return ""
    return "±" if own.is_too_high.eq(True).any() else "-"
