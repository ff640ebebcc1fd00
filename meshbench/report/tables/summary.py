"""The first table of a report, with the usual columns or with those that a paper wants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from meshbench.analysis.accuracy import mean_error
from meshbench.analysis.results import Results
from meshbench.errors import InputError, suggestion
from meshbench.report.table import Table, texts
from meshbench.report.tables.figures import cell_texts
from meshbench.report.tables.overview import UNRANKED, solved_counts, time_columns
from meshbench.report.text import notes as words
from meshbench.terms.columns import (
    COLUMNS,
    COST_ERROR,
    FEASIBLE_TIME,
    FIGURES,
    LOWER,
    NEARER_ZERO,
    REGRET,
    RESTORING,
    SCORE,
    SHIFT,
    TIME,
    Column,
)
from meshbench.terms.numbers import Style, fixed

_COST = COLUMNS["objective"]
# What `--columns` calls a figure, where that is not its name in `runs.csv`.
_NAMES = {
    _COST.name: "cost", SHIFT.name: "shift", TIME.name: "time",
    FEASIBLE_TIME.name: "time_to_feasible",
}  # fmt: skip
_ALWAYS = _COST, TIME, FEASIBLE_TIME  # they have places of their own


class _Shown(NamedTuple):
    name: str  # for `--columns`, with any statistic after a colon
    heading: str
    cells: Sequence[str]


def summary_table(results: Results) -> Table:
    wanted = [_usual_name(word) for word in results.summary_columns]
    further = {word.split(":")[0] for word in wanted} - set(map(_name, _ALWAYS))
    figures = [
        each
        for each in FIGURES
        if (each.in_summary and (results.has_restorations or each.step != RESTORING))
        or (_name(each) in further and each.better in (LOWER, NEARER_ZERO) and results.has(each))
    ]
    ranking = results.ranking.loc[results.labels.index]
    columns = (_on_one_point if len(results.cases) == 1 else _over_points)(results, figures)
    columns.append(_Shown("kind", "Kind", list(ranking.kind)))
    if wanted:
        columns = [each for word in wanted for each in _named(word, columns)]
    which = "All" if len(results.labels) == len(results.of_all_formats.labels) else "The chosen"
    subject = results.cases[0] if len(results.cases) == 1 else f"the {words.points_noun(results)}"
    return Table.of(
        f"{which} formats on {subject}",
        {"Format": ranking.index} | {each.heading: each.cells for each in columns},
        _notes(results, {each.name.split(":")[0] for each in columns}),
    )


def _usual_name(word: str) -> str:
    name, colon, statistic = word.partition(":")
    return _NAMES.get(name, name) + colon + statistic


def _named(word: str, columns: list[_Shown]) -> list[_Shown]:
    if found := [each for each in columns if word in (each.name, each.name.split(":")[0])]:
        return found
    known = [each.name for each in columns]
    raise InputError(
        f"--columns: the summary of these results has no column {word!r}."
        f"{suggestion(word, known)} It has {', '.join(known)}."
    )


def _notes(results: Results, shown: set[str]) -> list[str]:
    notes = [words.limit_note(results)]
    if COST_ERROR.name in shown:
        notes.append("Cost error is a format's own cost against the optimum.")
    if len(results.cases) > 1:
        notes.append(
            f"Errors are magnitudes, over {words.shared_points(results)}. {words.MISS_IS_WORST} "
            "Grids weigh the same. Time is a geometric mean, in which a failure counts as slow."
        )
    if shown & {REGRET.name, "shift", SCORE.name}:
        notes.append(words.REGRET_AND_SHIFT)
    if SCORE.name in shown and len(results.cases) > 1:
        notes.append("The best dispatch has the least mean of their sum, in which a miss is 100%.")
    if "time_to_feasible" in shown:
        notes.append(words.FEASIBLE_TIME)
    notes += words.older_release(results)
    if shown & {"time", "time_to_feasible"}:
        if results.speeds.pairs and not results.speeds.faster:
            notes.append(UNRANKED)
        notes += words.stated_times(results)
    return notes


def _name(column: Column) -> str:
    return _NAMES.get(column.name, column.name)


def _title(column: Column) -> str:
    """A figure that no other table shows has none, and all times share one."""
    is_unclear = column.title == TIME.title and column is not TIME
    return column.name if is_unclear or not column.title else column.title


def _on_one_point(results: Results, figures: list[Column]) -> list[_Shown]:
    def cells(column: Column, style: Style | None = None) -> list[str]:
        rows = cell_texts(results, list(results.labels.index), column, style or column.style)
        return [row[0] for row in rows]

    units = results.units
    times = [TIME, FEASIBLE_TIME] if results.has_feasible_times else [TIME]
    passed = cells(replace(_COST, name="verified"), lambda passed: "yes" if passed else "no")
    return [
        _Shown("feasible", "AC-feasible", passed),
        _Shown("cost", _COST.heading(units, units.noun.capitalize()), cells(_COST)),
        *(
            _Shown(_name(each), each.heading(units, _title(each)), cells(each))
            for each in (*figures, *times)
        ),
    ]


def _over_points(results: Results, figures: list[Column]) -> list[_Shown]:
    ranking = results.ranking.loc[results.labels.index]
    columns = [
        _Shown("solved", "Solved", solved_counts(ranking)),
        _Shown("feasible", "AC-feasible", texts(fixed(0), ranking.verified)),
    ]
    if results.has_restorations and (ranking.restored < ranking.solved).any():
        columns.append(_Shown("restored", "Restored", texts(fixed(0), ranking.restored)))
    if len(results.false_answers):
        counts = results.false_answers.reindex(ranking.index, fill_value=0)
        columns.append(_Shown("false_answers", "False answers", texts(fixed(0), counts)))
    for each in figures:
        for word, values in (("median", results.median(each)), ("worst", results.worst(each))):
            heading = each.heading(results.units, f"{_title(each)}, {word}")
            columns.append(_Shown(f"{_name(each)}:{word}", heading, texts(each.style, values)))
    if results.has_restorations:
        heading = SCORE.heading(results.units, f"{SCORE.title}, mean")
        columns.append(
            _Shown("score:mean", heading, texts(SCORE.style, mean_error(results, SCORE)))
        )
    times = time_columns(results, ranking.index).items()
    for each, (heading, cells) in zip((TIME, FEASIBLE_TIME), times, strict=False):
        columns.append(_Shown(_name(each), heading, list(cells)))
    return columns
