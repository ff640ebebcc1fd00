"""The answer to a run's first question: what is the optimum, and do the exact formats agree?"""

from meshbench.common.costs import SAME_COST_PCT, gap_pct, percent_above
from meshbench.common.numbers import cost, short_gap
from meshbench.common.settings import Status
from meshbench.common.traits import Kind
from meshbench.errors import brief_list
from meshbench.results.analysis.points import FEASIBLE, INFEASIBLE, gives_optimum, verified_costs
from meshbench.results.analysis.results import Results, remembered
from meshbench.results.report.text.notes import limit_note, twin_formats

_MOST_CASES = 9
_MOST_RANGES = 2


def optimum(results: Results, with_limit: bool = True) -> str:
    results = results.of_all_formats
    sentences = [
        _value(results),
        limit_note(results) if with_limit else "",
        _agreement(results),
        twin_formats(results),
        _lowered(results),
        _proof(results),
        _stored_optima(results),
        _stored_labels(results),
    ]
    return " ".join(filter(None, sentences))


def _value(results: Results) -> str:
    points, unit = results.points, results.units.cost
    known = points.dropna(subset="exact_cost")
    if (points.point_class == INFEASIBLE).all():
        return f"It is proved that there is no solution of {brief_list(results.cases, 3)}."
    if known.empty and gives_optimum(results.labels).any():
        return "The optimum is not known, as no exact format found a solution."
    if known.empty:
        return "The optimum is not known. To find it, add exact-1 to the formats."
    if len(points) == 1:
        return f"The optimum of {points.index[0]} is {cost(points.exact_cost.iloc[0])} {unit}."
    if results.has_scenarios:
        ranges = [
            f"from {cost(own.min())} to {cost(own.max())} {unit} on {level}"
            for level, own in known.groupby("level", sort=False).exact_cost
        ]
        text = f"Over the scenarios, the optimum ranges {' and '.join(ranges[:_MOST_RANGES])}."
        return text if len(ranges) <= _MOST_RANGES else f"{text} The tables have the other grids."
    values = [f"{case} {cost(value)}" for case, value in known.exact_cost.items()]
    return f"The optima, in {unit}: {brief_list(values, _MOST_CASES)}."


@remembered
def _agreement(results: Results) -> str:
    cells = results.cells[results.cells.exact_cost.notna()]
    cells = cells.assign(cost_error=cells.cost_error - cells.lowered_pct)  # from the best of them
    exact, references = cells[gives_optimum(cells)], cells[cells.kind == Kind.REFERENCE]
    if (count := exact.label.nunique()) < 2:
        return ""
    everyone = "Both exact formats agree" if count == 2 else f"All {count} exact formats agree"
    for own, start in ((exact, "The exact formats disagree:"), (references, f"{everyone}, but")):
        if own.cost_error.abs().max() > SAME_COST_PCT:
            cell = own.loc[own.cost_error.abs().idxmax()]
            distance = f"{abs(cell.cost_error):.2g}% {'above' if cell.cost_error > 0 else 'below'}"
            return f"{start} {cell.label} is {distance} the best exact cost on {cell.case}."
    if failing := exact.label[~exact.solved].unique().tolist():
        return f"The exact formats agree, but some runs of {brief_list(failing, 3)} failed."
    others = " and ".join(references.label[references.cost_error.notna()].unique())
    return f"{everyone}, also with {others}." if others else f"{everyone}."


def _lowered(results: Results) -> str:
    lowered = results.points[results.points.lowered_pct > 0]
    if lowered.empty:
        return ""
    case = lowered.lowered_pct.idxmax()
    runs = results.runs[results.runs.case == case]
    best = runs.loc[verified_costs(runs).idxmin()]
    what = "solution" if best.verified else "restored dispatch"
    others = f" That happens on {len(lowered)} points." if len(lowered) > 1 else ""
    return (
        f"The best exact cost on {case} is a local optimum, {lowered.lowered_pct[case]:.2g}% "
        f"above the {what} of {best.label}. The cheaper one counts as the optimum.{others}"
    )


def _proof(results: Results) -> str:
    """The certified gap of the stated optimum, which need not be the cheapest solution."""
    cells = results.cells
    if len(results.cases) > 1 or cells.certified_gap.isna().all() or cells.cost_error.isna().all():
        return ""
    best = results.best_bounds.iloc[0]
    return (
        f"{best.label} proves that no solution is more than "
        f"{short_gap(gap_pct(best.exact_cost, best.lower_bound))}% lower, unless it has over 90° "
        "across a branch."
    )


def _stored_optima(results: Results) -> str:
    """A data set's optima against those of our exact formats."""
    cells = results.cells[results.cells.stored_cost.notna()]
    exact = cells[cells.verified & gives_optimum(cells)].groupby("case", sort=False)
    if (above := percent_above(exact.stored_cost.first(), exact.objective.min()).dropna()).empty:
        return ""
    differing = above[above.abs() > SAME_COST_PCT].sort_values(key=abs, ascending=False)
    among = f"of the {len(above)} points where both are known"
    if differing.empty:
        return (
            f"The data set's optimum is within {SAME_COST_PCT:g}% of ours on {len(above)} {among}."
        )
    listed = [
        f"{abs(pct):.2g}% {'higher' if pct > 0 else 'lower'} on {case}"
        for case, pct in differing.items()
    ]
    return (
        f"The data set's optimum differs from ours on {len(differing)} {among}: it is "
        f"{brief_list(listed, 3)}. runs.csv has each as stored_cost."
    )


def _stored_labels(results: Results) -> str:
    cells, sentences = results.cells, []
    for label, found, words in (
        (Status.INFEASIBLE, FEASIBLE, "a verified solution exists"),
        (Status.SOLVED, INFEASIBLE, "it is proved that no solution exists"),
    ):
        wrong = cells.case[(cells.stored_status == label) & (cells.point_class == found)]
        if cases := brief_list(wrong.unique().tolist(), 3):
            sentences.append(f"The data set labels {cases} {label}, but {words}.")
    return " ".join(sentences)
