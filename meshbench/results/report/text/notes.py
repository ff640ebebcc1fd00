"""What a reader must know to trust the figures."""

import math

from meshbench.common.columns import BETWEEN_NOTES, Column
from meshbench.common.numbers import MONEY
from meshbench.common.settings import LIMIT_MEANINGS
from meshbench.common.traits import FAMILIES, METHOD, Kind
from meshbench.errors import brief_list
from meshbench.formats.parts.readout import NOTICEABLE
from meshbench.results.analysis.points import FEASIBLE, is_penalized, only_claims
from meshbench.results.analysis.results import Results, remembered
from meshbench.results.analysis.speeds import BY_EQUATION, BY_ROW, IN_ITS_CALL

REGRET_AND_SHIFT = (
    "Each dispatch is restored to the nearest one that is AC-feasible. Regret is what that costs "
    "above the optimum, and shift is the generation that moves, in percent of demand."
)
FEASIBLE_TIME = "The time to feasible is the run's, plus its restoration's if it needed one."
MISS_IS_WORST = "A miss counts as the worst, so a figure that depends on one reads as missed."

_SAME_OPTIMUM = 1e-5


def points_noun(results: Results) -> str:
    """What to call the points on which formats are compared, after their number."""
    noun = "scenarios" if results.has_scenarios else "cases"
    return noun if len(results.compared) == len(results.cells) else f"feasible {noun}"


def shared_points(results: Results) -> str:
    """The points that figures over many rest on."""
    if len(results.shared) == len(results.compared):
        return f"the {points_noun(results)}"
    return f"the {_counted(results, results.shared.case.nunique())} on which every format was run"


def common_points(results: Results, column: Column) -> str:
    count = results.shared.case[results.common(column)].nunique()
    whole = results.of_all_formats
    is_missed = (whole.sizes(column) == math.inf).groupby(whole.shared.label).all()
    but = " (of those with any answer)" if is_missed.any() else ""
    return f"the {_counted(results, count)} that no format{but} missed"


def _counted(results: Results, count: int) -> str:
    return f"{count} {points_noun(results)}".removesuffix("s" if count == 1 else "")


def assumptions(results: Results) -> list[str]:
    """The readers' notes, each once, with the cases that it is about."""
    cases_of: dict[str, list[str]] = {}
    for case, notes in results.runs.groupby("base_case", sort=False).case_notes.max().items():
        for note in filter(None, notes.split(BETWEEN_NOTES)):
            cases_of.setdefault(note.removesuffix(".").replace("`", ""), []).append(str(case))
    return [f"In {brief_list(cases)}, {note}." for note, cases in cases_of.items()]


def twin_formats(results: Results) -> str:
    """Formats N and N + 6 differ only in how they write a limit on current."""
    runs = results.runs[results.runs.family.isin(FAMILIES) & (results.runs.limit == "mva")]
    numbers = set(runs.format.str.extract(r"-(\d+)", expand=False).astype(int))
    if not any(number + 6 in numbers for number in numbers):
        return ""
    return "With MVA limits, formats 7 to 12 are the same problem as 1 to 6."


def untimed_restoring(results: Results) -> list[str]:
    if not results.has_restorations or results.has_feasible_times:
        return []
    return ["These runs have no time to feasible, so their times leave out the restoration."]


@remembered
def limit_note(results: Results) -> str:
    runs = results.runs
    ours = results.of_all_formats.runs[~results.of_all_formats.runs.is_another_problem]
    grids = ours.groupby("limit", sort=False).base_case.unique()
    meanings = [
        LIMIT_MEANINGS.get(limit, "not recorded")
        + (f" on {brief_list(list(cases))}" if len(grids) > 1 else "")
        for limit, cases in grids.items()
    ]
    note = f"Branch limits: {'; '.join(meanings)}."
    if results.units != MONEY:
        note = f"The cost that is minimised is the total active loss. {note}"
    if (runs.dc_lines > 0).any():
        note += " DC lines count."
    if (runs.as_published == 1).any():
        note += " The paper's conventions, as published."
    return note


def references(results: Results) -> list[str]:
    cells = results.cells[results.cells.kind == Kind.REFERENCE]
    notes = []
    for label, own in cells.groupby("label", sort=False):
        notes.append(f"{label} is {own.summary.iloc[0]}.")
        if limits := own.limit[own.is_another_problem].unique().tolist():
            notes.append(
                f"It cannot apply the chosen kind of limit, and limits {LIMIT_MEANINGS[limits[0]]} "
                "instead. That is another problem, so it gets no cost error or regret there."
            )
    return notes


def free_power(results: Results) -> list[str]:
    cases = results.cells.case[results.cells.free_power_mw > 0].unique()
    if not len(cases):
        return []
    return [
        f"On {brief_list(cases.tolist())}, the relaxed loss of a negative resistance creates "
        "power for free in some formats, so their cost is too low."
    ]


def slack(results: Results) -> list[str]:
    cells = results.cells[results.cells.slack_mw > NOTICEABLE * results.cells.demand_mw.abs()]
    notes = []
    for label, own in cells.groupby("label", sort=False):
        note = (
            f"On {brief_list(own.case.unique().tolist())}, {label} needs a slack in its "
            "equations, so its cost may be far off."
        )
        if (own.point_class != FEASIBLE).any():
            note += " A slack can also mean that a point has no AC solution."
        notes.append(note)
    return notes


def bound_scope(results: Results) -> str:
    scope = "A bound covers the AC solutions within ±90° across each branch."
    return " ".join([scope, *claimed_bounds(results), limit_note(results)])


def claimed_bounds(results: Results) -> list[str]:
    cells = results.by_point.cells
    if not (
        labels := cells.label[only_claims(cells) & cells.lower_bound.notna()].unique().tolist()
    ):
        return []
    return [
        f"The bounds of {brief_list(labels)} are claimed and not proved: they hold only if a "
        "relaxation allows every AC solution."
    ]


def flaws(results: Results) -> dict[str, str]:
    """For each invalid relaxation, what shows it to be one."""
    invalid = results.labels[results.labels.is_invalid]
    return {str(label): f"On {row.flawed_on}, {row.flaw}." for label, row in invalid.iterrows()}


def invalid_relaxations(results: Results) -> list[str]:
    return [
        f"{label} is an invalid relaxation, so it gives no bound and wins nothing. {flaw}"
        for label, flaw in flaws(results).items()
    ]


def bounds(results: Results) -> list[str]:
    cells = results.of_all_formats.cells
    bounding = " or ".join(cells.label[cells.lower_bound.notna() & ~only_claims(cells)].unique())
    best = results.best_bounds.reset_index().groupby("label", sort=False).case
    sources = "; ".join(f"{label} on {brief_list(list(cases), 9)}" for label, cases in best)
    return [
        f"The distance of each verified AC solution from the best lower bound of {bounding}. "
        f"That is from {sources}.",
        bound_scope(results),
    ]


def xi(results: Results) -> list[str]:
    """A note on the penalty. If that varies, the rows' names have it."""
    values = results.penalties
    return [f"ξ = {values[0]:g} {results.units.penalty}."] if len(values) == 1 else []


def penalized_prices(results: Results) -> list[str]:
    if not is_penalized(results.labels).any():
        return []
    return ["A penalized format's prices are those of its cost plus its penalty."]


def other_optima(results: Results) -> list[str]:
    cells = results.cells[results.cells.cost_spread > _SAME_OPTIMUM]
    if cells.empty:
        return []
    which = brief_list([f"{row.label} on {row.case}" for row in cells.itertuples()])
    return [
        f"Row orders reach different optima, up to {100 * cells.cost_spread.max():.2g}% apart: "
        f"{which}. Tables give the cost in the file's order."
    ]


def busy_machine(results: Results) -> list[str]:
    """Some systems count CPU time in steps of 10 ms, so a short run alone shows nothing."""
    runs = results.runs[results.runs.cpu_s.notna() & results.runs.total_s.notna()]
    waited = runs.total_s - runs.cpu_s
    stalled = (waited > 0.03) & (waited > runs.total_s / 3)
    if not (waited.sum() > max(runs.total_s.sum() / 4, 0.03) or stalled.mean() > 0.1):
        return []
    return [
        f"The machine was busy: CPU time is only {runs.cpu_s.sum() / runs.total_s.sum():.0%} of "
        "wall time, so the times are longer than on an idle one."
    ]


@remembered
def stated_times(results: Results) -> list[str]:
    runs = results.runs[results.runs.self_reported == 1]
    medians = runs.dropna(subset="stated_s").groupby("label", sort=False).stated_s.median()
    if not (listed := [f"{label} {seconds:.3g} s" for label, seconds in medians.items()]):
        return []
    return [f"Self-reported median times, which enter no claim about speed: {', '.join(listed)}."]


def fair_race(results: Results) -> list[str]:
    """Which claims about speed do not rest on the whole times."""
    speeds, sentences = results.speeds, []
    if not (users := speeds.built(BY_ROW)):
        return []
    if speeds.built(BY_EQUATION):
        sentences.append(
            "Against the built-in formats, claims about speed rest on the solver's time."
        )
    if calls := speeds.built(IN_ITS_CALL):
        sentences.append(
            f"To count as faster than such a model, the whole call of {brief_list(calls)} must "
            "beat its solver's time."
        )
    if not sentences:
        return []
    return [
        f"{brief_list(users)} {'is' if len(users) == 1 else 'are'} built row by row, which is the "
        f"slower way, and the times include that. {' '.join(sentences)}"
    ]


def repetitions_in_words(results: Results) -> str:
    """The number of repetitions: "3", or "1 to 3" if some runs were made more often."""
    counts = results.runs.groupby(["case", "label"]).size()
    return " to ".join(map(str, sorted({counts.min(), counts.max()})))


@remembered
def timing(results: Results) -> list[str]:
    runs, repetitions = results.runs, repetitions_in_words(results)
    sample = "from a single run" if repetitions == "1" else f"the median of {repetitions} runs"
    subject = "Each scenario's time" if results.has_scenarios else "Each time"
    notes = [f"{subject} covers building and solving the model, and is {sample}."]
    if repetitions != "1" and runs.seed.isna().all():
        notes.append("All repetitions have one row order, whose luck may make a difference.")
    for chosen, remark in (
        (
            (runs.family == METHOD) & (runs.self_reported != 1),
            "the whole call is timed, with no split into building and solving",
        ),
        (runs.by_row == 1, "built row by row, which takes longer than the built-in formats' way"),
    ):
        if chosen.any():
            notes.append(f"{brief_list(runs.label[chosen].unique().tolist())}: {remark}.")
    notes += stated_times(results) + busy_machine(results)
    if runs.sharing.max() > 1:
        notes.append(f"Up to {runs.sharing.max():.0f} runs shared a machine, which can slow them.")
    if len(cpus := list(filter(None, runs.cpu.unique()))) > 1:
        return [*notes, f"Times from different CPUs ({brief_list(cpus)}) do not compare."]
    return [*notes, *(f"CPU: {cpu}." for cpu in cpus)]
