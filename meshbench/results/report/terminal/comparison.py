"""What `compare` prints: the verdict, what moved, and what could not be judged."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from meshbench.common.columns import COST, COST_ERROR, POWER_FLOW, REGRET, RESTORING, Column
from meshbench.common.numbers import significant, units_of
from meshbench.common.settings import LOSSES
from meshbench.common.terminal import wrapped
from meshbench.errors import brief_list
from meshbench.results.analysis import regression
from meshbench.results.analysis.pairs import ONLY_NEW, ONLY_OLD, OTHER_DATA, Folder
from meshbench.results.analysis.points import only_claims
from meshbench.results.analysis.regression import (
    COUNTS,
    INVALID,
    LACKING,
    MISSED,
    NOT_RUN,
    Change,
    RegressionCheck,
)
from meshbench.results.report.escape import markdown
from meshbench.results.report.table import Table, as_markdown, as_text
from meshbench.results.report.text.commands import one_run_command

# With these, the Markdown stays well within the 65,536 characters of a comment on GitHub.
_MOST_ROWS, _LONGEST_NAME, _LONGEST_COMMAND = 20, 60, 1000

_STEPS = {RESTORING: "a restored dispatch", POWER_FLOW: "a converged power flow"}
_POINTS = {
    MISSED: "feasible points missed",
    INVALID: "points that show it to be invalid",
    NOT_RUN: "points not run",
}
_CAUSES = {
    ONLY_OLD: "NEW lacks them",
    ONLY_NEW: "OLD lacks them",
    OTHER_DATA: "the points' data differ",
    "solver_options": "--solver-option differs",
}


def text(check: RegressionCheck, width: int) -> str:
    parts = [_verdict(check) + "\n", *(as_text(table, width) for table in _tables(check))]
    parts += _worst_point(check, lambda line: wrapped(line, width))
    parts += [wrapped(line, width, "  ") for line in _caveats(check)]
    return "\n".join(parts).rstrip()


def page(check: RegressionCheck) -> str:
    """The comparison in Markdown, as for a comment on a pull request."""
    parts = [f"**{markdown(_verdict(check))}**\n", *map(as_markdown, _tables(check))]
    parts += _worst_point(check, markdown)
    parts += [f"- {markdown(line)}" for line in _caveats(check)]
    return "\n".join(parts).rstrip()


def record(check: RegressionCheck) -> dict[str, Any]:
    """The comparison for programs, in which nothing is cut short."""
    return {
        "verdict": check.verdict,
        "summary": _verdict(check),
        "differs": check.differs,
        "old_commit": _commit(check.pairs.old),
        "new_commit": _commit(check.pairs.new),
        "runs_compared": len(check.pairs.cells),
        "tolerances": {column.name: value for column, value in check.figures.items()},
        "worse": [_record(each) for each in check.worse],
        "better": [_record(each) for each in check.changes if not each.is_worse],
        "changed": check.changed_runs.rename(columns={"label": "format"}).to_dict("records"),
        "not_compared": check.pairs.left_out.rename(columns={"label": "format"}).to_dict("records"),
        "notes": list(_caveats(check)),
    }


def _verdict(check: RegressionCheck) -> str:
    cells, left_out = check.pairs.cells, check.pairs.left_out
    scope = f"{_count(cells.label.nunique(), 'format')} on {_count(cells.case.nunique(), 'point')}"
    if check.verdict == regression.NOT_COMPARED:
        causes = map(_cause, sorted(set(left_out.cause) - {ONLY_OLD, ONLY_NEW}))
        return f"Not compared: {' and '.join(causes) or 'the folders have no run in common'}."
    if check.verdict == regression.WORSE:
        line = f"Worse: {_short(check.worse[0].label)} {_told(check.worse[0])}."
        if others := len({each.label for each in check.worse}) - 1:
            line += f" {_count(others, 'more format')} got worse too."
    elif check.verdict == regression.CHANGED:
        line = f"Changed: the folders differ, though nothing got worse ({scope})."
    elif check.verdict == regression.BETTER:
        improved = _names(each.label for each in check.changes)
        line = f"Better: {improved} improved, and nothing got worse ({scope})."
    elif check.judged.empty:
        line = "Not worse: every point is proved infeasible, so there is nothing to judge."
    elif len(check.changed_runs):
        line = f"Not worse: some runs changed, but no figure got better or worse ({scope})."
    else:
        line = f"Not worse: nothing moved beyond its tolerance ({scope})."
    if len(left_out):
        line += f" {len(left_out)} of {len(left_out) + len(cells)} runs could not be compared."
    return line


def _caveats(check: RegressionCheck) -> Iterator[str]:
    """All that the verdict does not cover."""
    pairs, judged = check.pairs, check.judged
    for label, cell in check.invalid.iterrows():
        yield (
            f"In NEW, {_short(str(label))} is an invalid relaxation, so none of its figures counts "
            f"as better. On {_short(cell.case)}, {cell.flaw_new}."
        )
    moved = {x.label for x in check.changes if x.column and x.column.name == "lower_bound"}
    is_claimed = only_claims(judged.rename(columns=lambda name: name.removesuffix("_new")))
    if len(claiming := judged.label[is_claimed & judged.label.isin(moved)]):
        yield f"The bounds of {_names(claiming)} are only claimed, and not proved."
    for cause, cells in pairs.left_out.groupby("cause", sort=False):
        yield (
            f"Not compared, as {_cause(cause)}: {_count(len(cells), 'run')} of "
            f"{_names(cells.label)}, on {_names(cells.case)}."
        )
    if unconfirmed := pairs.cells.case[~pairs.cells.has_digests].nunique():
        yield (
            f"No digest confirms that the data of {_count(unconfirmed, 'point')} are "
            "the same, as a folder has no point_digest. The names, sizes, total demand, outages "
            "and settings agree, as far as both folders record them."
        )
    if infeasible := pairs.cells.case.nunique() - judged.case.nunique():
        yield f"Not judged, as proved infeasible: {_count(infeasible, 'point')}."
    for cause, cells in {
        "no run shows that the point has a solution": judged[judged.missed & ~check.must_be_solved],
        "OLD too took over half of the time limit": judged[check.chance_timeouts],
    }.items():
        if len(cells):
            where = f"{_names(cells.label)} on {_names(cells.case)}"
            yield f"Missed but not counted, as {cause}: {where}."
    without = judged.case[judged.solved_new & judged.exact_cost_new.isna()].nunique()
    if without and {COST_ERROR, REGRET} & set(check.figures):
        yield (
            f"Neither folder has an optimum for {_count(without, 'point')}. There, cost error is "
            "not judged, and regret is measured against the cheapest AC-feasible dispatch, if any."
        )
    if check.unrecorded:
        names = _names(each.name for each in check.unrecorded)
        yield f"Not judged, as a folder has no column for them: {names}."
    for doubt in dict.fromkeys(time.doubt for time in check.times.values() if time.doubt):
        labels = [label for (label, _), time in check.times.items() if time.doubt == doubt]
        yield f"The time of {_names(labels)} is not judged, as {doubt}."


def _subject(change: Change) -> str:
    if change.column is None:
        return _POINTS[change.statistic]
    if change.statistic == LACKING:
        return f"points without {_STEPS.get(change.column.step, change.column.name)}"
    unit = _unit_of(change, change.column)
    return f"{change.statistic} {change.column.name}" + (f" [{unit}]" if unit else "")


def _unit_of(change: Change, column: Column) -> str:
    units = units_of(change.run is not None and change.run.minimises == LOSSES, None)
    return "% above optimum" if column.unit == COST else column.unit.format(price=units.price)


def _amounts(change: Change) -> tuple[str, str, str]:
    """Old, new and their difference, with the digits that it takes to tell the two apart."""
    old, new = change.old, change.new
    if change.statistic in COUNTS:
        return f"{old}", f"{new}", f"{new - old:+}"
    digits = next((n for n in range(3, 12) if f"{old:.{n}g}" != f"{new:.{n}g}"), 3)
    style = significant(digits, most_decimals=digits + 3)
    return style(old), style(new), ("+" if new > old else "") + significant(3, 0, 6)(new - old)


def _short(name: str) -> str:
    """Cut a long name in its middle, as its end may hold the scenario."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}...{name[-half:]}"


def _told(change: Change) -> str:
    if change.statistic == NOT_RUN:
        return f"is in OLD, but NEW lacks it on {_count(change.points, 'point')}"
    if change.statistic == INVALID:
        return f"is now an invalid relaxation, as {_count(int(change.new), 'point')} can show"
    if change.column is None:
        return f"newly misses {_count(int(change.new - change.old), 'feasible point')}"
    if change.statistic == LACKING:
        return f"went from {change.old} to {change.new} {_subject(change)}"
    old, new, _ = _amounts(change)
    amount = f"{old} to {new} {_unit_of(change, change.column)}".rstrip()
    return f"went from {amount} in its {change.statistic} {change.column.name}"


def _cause(cause: str) -> str:
    return _CAUSES.get(cause, f"--{cause.replace('_', '-')} differs")


def _names(names: Iterable[str]) -> str:
    return brief_list([_short(name) for name in dict.fromkeys(names)], 3)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _tables(check: RegressionCheck) -> list[Table]:
    rows = [
        [f"{cell:.9g}" if isinstance(cell, float) else cell for cell in run]
        for run in check.changed_runs.itertuples(index=False)
    ]
    header = ["Case", "Format", "Old", "New"]
    changed = Table("Runs with another status or objective", header, rows, text_columns=2)
    tables = _moved(check, is_worse=True), _moved(check, is_worse=False), changed
    return [_cut(table) for table in tables if table.rows]


def _moved(check: RegressionCheck, is_worse: bool) -> Table:
    """Of a figure's mean and worst, only the one that moved further has a row."""
    rows: dict[tuple[Any, ...], list[str]] = {}
    for change in check.changes:
        if change.is_worse == is_worse:
            subject = _subject(change)
            key = change.label, subject if change.statistic in COUNTS else change.column
            rows.setdefault(key, [change.label, subject, *_amounts(change)])
    title = "What got worse" if is_worse else "What got better"
    header = ["Format", "Figure", "Old", "New", "Change"]
    return Table(title, header, list(rows.values()), text_columns=2)


def _cut(table: Table) -> Table:
    rows = [list(map(_short, row)) for row in table.rows[:_MOST_ROWS]]
    more = len(table.rows) - len(rows)
    return replace(table, rows=rows, notes=[f"And {more} more."] if more else [])


def _worst_point(check: RegressionCheck, as_prose: Callable[[str], str]) -> Iterator[str]:
    """Where the change that the verdict names is at its worst, and a command that shows it."""
    if check.worse and (change := check.worse[0]).run is not None:
        where = f"The worst point of {_short(change.label)} is {_short(change.run.case)}."
        if 0 < len(command := _command(change)) <= _LONGEST_COMMAND:
            yield f"{as_prose(where + ' This shows it:')}\n\n    {command}\n"
        else:
            yield f"{as_prose(where)}\n"


def _command(change: Change) -> str:
    if change.run is None or change.run.self_reported == 1:  # `solve` takes no file of answers
        return ""
    is_a_miss = change.statistic == MISSED and change.is_worse
    command = one_run_command("explain" if is_a_miss else "solve", change.run)
    return command if command.isprintable() else ""


def _commit(folder: Folder) -> str | None:
    match folder.manifest.get("repository"):
        case {"commit": str(commit), "modified": modified}:
            return commit + ("-dirty" if modified else "")
    return None


def _record(change: Change) -> dict[str, Any]:
    values = {"old": change.old, "new": change.new, "change": change.new - change.old}
    return {
        "format": change.label,
        "figure": change.column and change.column.name,
        "statistic": change.statistic,
        **{name: value if math.isfinite(value) else None for name, value in values.items()},
        "points": change.points,
        "case": None if change.run is None else change.run.case,
        "command": _command(change) or None,
    }
