"""Tables with one row for each format: how reliable, how accurate, and how fast."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from meshbench.common.columns import (
    COST_ERROR,
    FEASIBLE_TIME,
    FIGURES,
    LOWER,
    MISMATCH,
    NEARER_ZERO,
    OBJECTIVE,
    PRICE_ERROR,
    REGRET,
    RESTORING,
    SCORE,
    SHIFT,
    TIME,
    Column,
)
from meshbench.common.numbers import Style, fixed
from meshbench.errors import InputError, suggestion
from meshbench.results.analysis.accuracy import MISS_PCT, mean_error, typical_error
from meshbench.results.analysis.choices import beaten_by
from meshbench.results.analysis.estimates import FALSE_CLAIM_RATE
from meshbench.results.analysis.points import only_claims
from meshbench.results.analysis.results import Results
from meshbench.results.analysis.speeds import FAILURE_FACTOR, IN_ITS_CALL, NARROW, SOLVER, WHOLE
from meshbench.results.report.table import Number, Table, texts
from meshbench.results.report.tables.figures import cell_texts
from meshbench.results.report.text import notes as words

Columns = dict[str, Iterable[str]]

_UNRANKED = "These runs cannot rank the formats by time."
# What `--columns` calls a figure, where that is not its name in `runs.csv`.
_NAMES = {
    OBJECTIVE.name: "cost", SHIFT.name: "shift", TIME.name: "time",
    FEASIBLE_TIME.name: "time_to_feasible",
}  # fmt: skip
_ALWAYS = OBJECTIVE, TIME, FEASIBLE_TIME  # they have places of their own


class _Shown(NamedTuple):
    name: str  # for `--columns`, with any statistic after a colon
    heading: str
    cells: Sequence[str]


def summary_table(results: Results) -> Table:
    """A report's first table, with the usual columns or with those that a paper wants."""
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
    kinds = ranking.kind.mask(only_claims(ranking), "claimed relaxation")
    columns.append(_Shown("kind", "Kind", list(kinds.mask(ranking.is_invalid, "invalid"))))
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
    notes = [words.limit_note(results), *words.invalid_relaxations(results)]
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
    notes += words.untimed_restoring(results)
    if shown & {"time", "time_to_feasible"}:
        if results.speeds.pairs and not results.speeds.faster:
            notes.append(_UNRANKED)
        notes += words.stated_times(results) + words.fair_race(results)
    return notes


def _name(column: Column) -> str:
    return _NAMES.get(column.name, column.name)


def _title(column: Column) -> str:
    """A figure's title, or its name if it has none, or shares that of all times."""
    is_unclear = column.title == TIME.title and column is not TIME
    return column.name if is_unclear or not column.title else column.title


def _on_one_point(results: Results, figures: list[Column]) -> list[_Shown]:
    def cells(column: Column, style: Style | None = None) -> list[str]:
        rows = cell_texts(results, list(results.labels.index), column, style or column.style)
        return [row[0] for row in rows]

    units = results.units
    times = [TIME, FEASIBLE_TIME] if results.has_feasible_times else [TIME]
    passed = cells(replace(OBJECTIVE, name="verified"), lambda passed: "yes" if passed else "no")
    return [
        _Shown("feasible", "AC-feasible", passed),
        _Shown("cost", OBJECTIVE.heading(units, units.noun.capitalize()), cells(OBJECTIVE)),
        *(
            _Shown(_name(each), each.heading(units, _title(each)), cells(each))
            for each in (*figures, *times)
        ),
    ]


def _over_points(results: Results, figures: list[Column]) -> list[_Shown]:
    ranking = results.ranking.loc[results.labels.index]
    columns = [
        _Shown("solved", "Solved", _solved_counts(ranking)),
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
    times = _time_columns(results, ranking.index).items()
    for each, (heading, cells) in zip((TIME, FEASIBLE_TIME), times, strict=False):
        columns.append(_Shown(_name(each), heading, list(cells)))
    return columns


def _time_columns(results: Results, labels: Any) -> Columns:
    columns: Columns = {"Time [s]": texts(TIME.style, results.ranking.time[labels])}
    if results.has_feasible_times:
        times = results.feasible_times[labels]
        columns[FEASIBLE_TIME.heading(results.units)] = texts(TIME.style, times)
    return columns


def ranking_table(results: Results) -> Table:
    ranking = results.ranking

    def ratios(name: str) -> list[str]:
        is_known = (ranking.solved > 0) & ranking[name].between(0, math.inf, "neither")
        return texts(fixed(2), ranking[name].where(is_known))

    columns: Columns = {
        "Format": ranking.index,
        "Rank": texts(fixed(0), ranking["rank"].astype(float)),
        "Solved": _solved_counts(ranking),
        "Time [s]": texts(TIME.style, ranking.time),
        "Cost error [%]": texts(COST_ERROR.style, results.mean(COST_ERROR)[ranking.index]),
        "Mismatch [MVA]": texts(MISMATCH.style, results.median(MISMATCH)[ranking.index]),
        "Time ratio": ratios("ratio"),
        "From": ratios("low"),
        "To": ratios("high"),
    }
    if fair_race := words.fair_race(results):
        solving = [results.speeds.typical_time(label, SOLVER) for label in ranking.index]
        is_split = (ranking.solved > 0) & ~ranking.index.isin(results.speeds.built(IN_ITS_CALL))
        columns["Ratio of"] = ranking.clock.map({WHOLE: "time", SOLVER: "solver's time"})
        columns["Solver's time [s]"] = texts(
            TIME.style, pd.Series(solving, ranking.index).where(is_split)
        )
    notes = [
        *([] if results.speeds.faster else [_UNRANKED]),
        *words.stated_times(results),
        *fair_race,
        *words.invalid_relaxations(results),
        "Only the feasible points count, and all grids weigh the same. A format ranks above "
        "another only if it solves more of them or is shown to be faster.",
        "Time is the typical time: the geometric mean on each grid, and then over the grids. A "
        f"failure counts as {FAILURE_FACTOR} times the point's slowest success, or the timeout if "
        "that is longer. A run far from its point's other repetitions counts as nearer to them.",
        f"Ratios are to {ranking.is_fastest.idxmax()}, on the same points and row orders, and all "
        f"intervals hold together with {1 - FALSE_CLAIM_RATE:.0%} confidence.",
        f"Cost error is the mean magnitude over {words.common_points(results, COST_ERROR)}. "
        f"Mismatch is the median. {words.MISS_IS_WORST}",
    ]
    return Table.of("Formats by success rate, then time", columns, notes)


def trade_off_table(results: Results) -> Table:
    winners, units = beaten_by(results), results.units
    labels = results.labels_where(results.labels.index.isin(winners.index) & (len(winners) > 1))
    columns: Columns = {"Format": labels, "Solved": _solved_counts(results.ranking.loc[labels])}
    of_dispatch = [REGRET, SHIFT, SCORE] if results.has_restorations else []
    for each in (*of_dispatch, COST_ERROR, PRICE_ERROR, MISMATCH):
        columns[each.heading(units)] = texts(each.style, typical_error(results, each)[labels])
        if each in of_dispatch:
            worst = results.worst(each)[labels]
            columns[each.heading(units, f"Worst {each.title.lower()}")] = texts(each.style, worst)
    columns |= _time_columns(results, labels)
    columns["Beaten by"] = [winners[label] or "none" for label in labels]
    notes = [
        f"Over {words.shared_points(results)}, with the grids weighed equally. The cost error is "
        f"a mean magnitude in which a miss counts as {MISS_PCT:g}%. The price error is one over "
        f"{words.common_points(results, PRICE_ERROR)}, and times are typical ones. The other "
        "figures are medians, unless they are the worst. " + words.MISS_IS_WORST,
        "A format beats another if it is better in something and worse in nothing. Errors within "
        f"1% of each other tie, and so do all below {REGRET.tolerance:g}% of cost, "
        f"{SHIFT.tolerance:g}% of demand, 0.001 MVA and 0.001 {units.price}. A format counts "
        f"as equally fast only if the runs show that it takes at most {NARROW:.0%} longer.",
    ]
    if results.has_restorations:
        counted = (
            f"Regret + shift is a mean in which a miss counts as {MISS_PCT:g}%. Regret and shift "
            "count only as this mean, and the mismatch does not count."
        )
        notes = [words.REGRET_AND_SHIFT, *notes, counted]
    if results.has_feasible_times:
        notes.append(f"{words.FEASIBLE_TIME} That is the time that counts.")
    notes += words.untimed_restoring(results) + words.fair_race(results)
    notes += words.invalid_relaxations(results)
    return Table.of("Accuracy against time", columns, notes, bold=(lambda cell: cell == "none", ""))


def _solved_counts(ranking: pd.DataFrame) -> list[str]:
    return [Number(f"{row.solved} of {row.tried}", row.solved) for row in ranking.itertuples()]
