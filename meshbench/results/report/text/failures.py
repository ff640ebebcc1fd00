"""The verdict's sentences on which points have a solution, and on what failed."""

import pandas as pd

from meshbench.common.settings import Status
from meshbench.errors import brief_list
from meshbench.results.analysis.points import FEASIBLE, INFEASIBLE, UNKNOWN, only_claims
from meshbench.results.analysis.results import Results
from meshbench.results.report.text.commands import one_run_command
from meshbench.results.report.text.notes import points_noun

_MOST_SENTENCES = 2  # on one kind of trouble


def points(results: Results, most_named: int = 3) -> str:
    """Which points have no solution. Plain cases need no word if all are feasible, or unknown."""
    classes, noun = results.points.point_class, "scenario" if results.has_scenarios else "case"
    if not results.has_scenarios and set(classes) in ({FEASIBLE}, {UNKNOWN}):
        return ""
    sentences = []
    for point_class, words in (
        (FEASIBLE, "feasible"),
        (INFEASIBLE, "proved infeasible"),
        (UNKNOWN, "without a known solution, though one may exist"),
    ):
        if (own := results.points[classes == point_class]).empty:
            continue
        subject = f"1 {noun} is" if len(own) == 1 else f"{len(own)} {noun}s are"
        names = "" if point_class == FEASIBLE else f": {_named(own, most_named)}"
        sentences.append(f"{subject} {words}{names}.")
    if FEASIBLE in set(classes) and classes.nunique() > 1:
        sentences.append("Formats are compared on the feasible ones.")
    if left_out := results.points.groupby("level").left_out.max().sum():
        sentences.append(
            f"{left_out:.0f} outages are left out, as each would split the grid or take its last "
            "generator."
        )
    if len(wrong := results.false_answers):
        listed = brief_list([f"{label} on {count}" for label, count in wrong.items()])
        sentences.append(f"Some formats report a solution where there is none: {listed}.")
    return " ".join(sentences)


def _named(points: pd.DataFrame, most: int) -> str:
    """Name some points, as in "draw-4, draw-8 of case30; draw-2 of case57"."""
    by_level = points.head(most).groupby("level", sort=False).scenario.agg(", ".join)
    text = "; ".join(
        f"{names} of {level}" if names else str(level) for level, names in by_level.items()
    )
    return f"{text}; and {len(points) - most} more" if len(points) > most else text


def command_for_no_solution(results: Results) -> str:
    """An `explain` of the most heavily loaded point that has no known solution."""
    cells = results.cells[~results.cells.solved & (results.cells.point_class != FEASIBLE)]
    if cells.empty:
        return ""
    loads = (cells.demand_mw / cells.base_demand_mw).fillna(0)
    return one_run_command("explain", cells.loc[loads.idxmax()])


def has_trouble(results: Results) -> bool:
    """Whether `failures` has more to say than that nothing failed."""
    return bool(len(results.failed_runs) or _further_trouble(results))


def failures(results: Results) -> str:
    return " ".join([_count(results), *_further_trouble(results)])


def _count(results: Results) -> str:
    """A format is not blamed where nothing is known to work."""
    cells = results.compared
    if cells.empty:
        return "No run counts as a failure, as there is no solution to find."
    if (failed := cells[~cells.solved]).empty:
        where = "" if len(cells) == len(results.cells) else f" on the {points_noun(results)}"
        return f"No run failed{where}."
    if len(results.cases) == 1:
        return f"{brief_list([f'{cell.label} ({cell.status})' for cell in failed.itertuples()])}."
    (first, most), *others = failed.label.value_counts().items()
    listed = [f"{first} failed on {most} of the {points_noun(results)}"]
    listed += [f"{label} on {count}" for label, count in others]
    grids = brief_list(failed.level.unique().tolist(), 3)
    return f"{brief_list(listed)}. The failures are on {grids}."


def _further_trouble(results: Results) -> list[str]:
    cells, sentences = results.cells, []
    is_feasible = cells.point_class == FEASIBLE
    if absent := len(results.cases) * len(results.labels) - len(cells):
        sentences.append(f"Not every format was run on every point: {absent} runs are missing.")
    is_unrestored = cells.solved & ~cells.restored_status.isin(["", Status.SOLVED])
    has_a_bound = (cells.lower_bound.notna() | cells.refuted) & ~only_claims(cells)
    is_bounded = cells.case.isin(cells.case[has_a_bound])
    for chosen, words in (
        (is_unrestored & cells.case.isin(results.compared.case),
         "The dispatch of {} could not be restored to an AC-feasible one on {}."),
        (cells.refuted, "The bound of {} is left out on {}, as a verified solution costs less."),
        (is_feasible & (cells.proved_infeasible == 1),
         "{} wrongly rules out any solution of {}, where one passes the AC check."),
        (cells.beyond_bounds & is_bounded,
         "No gap is certified for {} on {}, as the bounds do not cover over 90° across a branch."),
    ):  # fmt: skip
        # Formats with the same trouble on the same points share a sentence.
        cases_of = cells[chosen].groupby("label", sort=False).case
        where = cases_of.agg(lambda own: brief_list(list(own), 3))
        groups = list(where.groupby(where, sort=False))
        for cases, labels in groups[:_MOST_SENTENCES]:
            sentences.append(words.format(brief_list(list(labels.index), 3), cases))
        if others := [label for _, labels in groups[_MOST_SENTENCES:] for label in labels.index]:
            sentences.append(f"On other points, the same holds for {brief_list(others, 3)}.")
    return sentences
