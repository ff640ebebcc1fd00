"""The verdict's sentences on which points have a solution, and on what failed."""

import pandas as pd

from meshbench.analysis.points import CLASSES, FEASIBLE, INFEASIBLE, UNKNOWN
from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.terms.settings import Status
from meshbench.terms.traits import OWN

_MOST_SENTENCES = 2  # on one kind of trouble


def points(results: Results) -> str:
    """Empty for plain cases that are all feasible, or of which nothing is known."""
    classes = results.points.point_class
    if not results.has_scenarios and set(classes) in ({FEASIBLE}, {UNKNOWN}):
        return ""
    counts = classes.value_counts().reindex(CLASSES).dropna().astype(int)
    listed = ", ".join(f"{n} {'is' if n == 1 else 'are'} {name}" for name, n in counts.items())
    sentences = [f"Of {len(classes)} points, {listed}."]
    if len(classes) == 1:
        sentences = [f"The one point is {classes.iloc[0]}."]
    if FEASIBLE in counts:
        sentences.append("Formats are compared on the feasible ones.")
    if left_out := results.points.groupby("level").left_out.max().sum():
        sentences.append(
            f"{left_out:.0f} outages are left out, as each would split the grid or take its last "
            "generator."
        )
    if len(wrong := results.false_answers):
        sentences.append(f"Some formats report a solution where there is none: {_counted(wrong)}.")
    return " ".join(sentences)


def has_trouble(results: Results) -> bool:
    """Whether `failures` has more to say than that nothing failed."""
    return bool(len(results.failed_runs) or _further_trouble(results))


def failures(results: Results) -> str:
    return " ".join([_count(results), *_further_trouble(results)])


def _count(results: Results) -> str:
    """A format is not blamed where nothing is known to work."""
    runs = results.runs
    if runs.solved.all():
        return f"Nothing: {len(runs)} of {len(runs)} runs solved."
    counted = runs[runs.case.isin(results.compared.case)]
    if counted.empty:
        return "No run counts as a failure, as there is no solution to find."
    classes, failed = results.points.point_class, counted[~counted.solved]
    where = "" if len(counted) == len(runs) else " on the points that have a solution"
    if FEASIBLE not in set(classes):
        where = where and " on the points that may have a solution"
    text = f"No run{where}."
    if len(failed):
        counts = ", ".join(f"{n} {status}" for status, n in failed.status.value_counts().items())
        cases = brief_list(failed.level.unique().tolist())
        text = f"{len(failed)} of {len(counted)} runs{where} ({counts}), on {cases}."
    others = runs.drop(counted.index)
    if len(others := others[~others.solved & (others.case.map(classes) == UNKNOWN)]):
        cases = brief_list(others.case.unique().tolist(), 2)
        text += f" Where no solution is known or ruled out, {len(others)} failed: on {cases}."
    return text


def _further_trouble(results: Results) -> list[str]:
    cells, sentences = results.cells, []
    is_feasible = cells.point_class == FEASIBLE
    if len(missed := cells.label[is_feasible & ~cells.solved].value_counts()):
        sentences.append(f"These found no solution where there is one: {_counted(missed)}.")
    if absent := len(results.cases) * len(results.labels) - len(cells):
        sentences.append(f"{absent} pairs of case and format were not run.")
    is_unrestored = cells.solved & ~cells.restored_status.isin(["", Status.SOLVED])
    is_false = cells.no_relaxation & cells.family.str.startswith(OWN)
    is_bounded = cells.case.isin(cells.case[cells.lower_bound.notna() | cells.refuted])
    for chosen, words in (
        (is_unrestored & (cells.point_class != INFEASIBLE),
         "No AC-feasible dispatch was found near that of {} on {}."),
        (is_false, "{} is no relaxation: it costs more than a verified solution on {}."),
        (cells.refuted & ~is_false,
         "The bound of {} is left out on {}, as a verified solution costs less."),
        (is_feasible & (cells.proved_infeasible == 1),
         "{} wrongly rules out any solution of {}, where one passes the AC check."),
        (cells.beyond_bounds & is_bounded,
         "The bounds cover only ±90° across each branch, so there is no gap for {} on {}."),
    ):  # fmt: skip
        # Formats with the same trouble on the same points share a sentence.
        where = (
            cells[chosen]
            .groupby("label", sort=False)
            .case.agg(lambda own: brief_list(list(own), 3))
        )
        groups = list(where.groupby(where, sort=False))
        for cases, labels in groups[:_MOST_SENTENCES]:
            sentences.append(words.format(brief_list(list(labels.index), 3), cases))
        if others := [label for _, labels in groups[_MOST_SENTENCES:] for label in labels.index]:
            sentences.append(f"On other points, the same holds for {brief_list(others, 3)}.")
    return sentences


def _counted(counts: pd.Series) -> str:
    return brief_list([f"{label} on {count}" for label, count in counts.items()])
