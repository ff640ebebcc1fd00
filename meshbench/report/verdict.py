"""What the runs add up to, for people and for programs."""

import json
import math

import pandas as pd

from meshbench.errors import brief_list
from meshbench.report.context import busy_machine, other_optima, refuted_bounds
from meshbench.report.results import Results
from meshbench.report.speeds import FALSE_CLAIM_RATE
from meshbench.report.trade_off import (
    REGRET,
    SAME_ERROR_PCT,
    SHIFT,
    WORST_REGRET,
    WORST_SHIFT,
    Measure,
    beaten_by,
)
from meshbench.settings import Status
from meshbench.terminal import shell_line
from meshbench.traits import Kind

_MOST_CASES_TO_TYPE = 10


def verdict(results: Results) -> dict[str, str]:
    parts = {
        "Best dispatch": _best_dispatch(results),
        "Speed": _speed(results),
        "Fastest verified exact format": _fastest_exact(results),
        "Most accurate convex format": _most_accurate_convex(results),
        "What failed": _failures(results),
        "Warning": " ".join(_warnings(results)),
    }
    return {heading: text for heading, text in parts.items() if text}


def verdict_json(results: Results) -> str:
    def number(value: float) -> float | None:
        return round(value, 4) if 0 < value < math.inf else None

    ranking = [
        {
            "format": label,
            "rank": row["rank"],
            "groups": row.groups,
            "solved": row.solved,
            "cases": row.tried,
            "time_ratio": number(row.ratio),
            "interval": [number(row.low), number(row.high)],
        }
        for label, row in results.ranking.iterrows()
    ]
    content = {
        "generated_by": "meshbench",
        "false_claim_rate": FALSE_CLAIM_RATE,
        "repetitions": results.runs.repetition.nunique(),
        "faster": results.speeds.faster,
        "ranking": ranking,
        "least_regret": _least(results, REGRET).index.tolist(),
        "least_shift": _least(results, SHIFT).index.tolist(),
        "most_accurate": _most_accurate(results).index.tolist(),
        "unbeaten": [label for label, winner in beaten_by(results).items() if not winner],
        "command": _command(results),
        "warnings": _warnings(results),
        "text": verdict(results),
    }
    lines = (f"  {json.dumps(key)}: {_one_entry_a_line(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _one_entry_a_line(value: object) -> str:
    if not isinstance(value, list) or not value:
        return json.dumps(value)
    return "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in value) + "\n  ]"


def _warnings(results: Results) -> list[str]:
    return busy_machine(results) + other_optima(results)


def _command(results: Results) -> str:
    """That which would rank these formats."""
    runs, formats = results.runs, ",".join(results.labels.format.unique())
    commands = runs.command.unique()
    if len(commands) == 1 and commands[0]:
        start = commands[0]
    elif len(cases := runs.base_case.unique()) <= _MOST_CASES_TO_TYPE:
        words = [word for case in cases for word in ("--case", case)]
        if (runs.limit == "mva").all():
            words += ["--limit", "mva"]
        start = shell_line(["meshbench", "run", *words, "--format", formats])
    else:
        start = "meshbench run ..."
    if not (runs.looks > 1).any():
        return f"{start} --repeat auto"
    return f"{start} --repeat auto --budget {max(600 * math.ceil(runs.total_s.sum() / 100), 1200)}"


def _speed(results: Results) -> str:
    speeds, repetitions = results.speeds, results.runs.repetition.nunique()
    if not speeds.pairs:
        return ""
    if speeds.faster:
        shown = (
            f"{len(speeds.faster)} of {speeds.pairs} pairs of formats are told apart, with at most "
            f"a {FALSE_CLAIM_RATE:.0%} chance of any false claim."
        )
        settled = len(speeds.faster) == speeds.pairs or speeds.is_narrow()
        return shown if settled else f"{shown} For more, run: {_command(results)}"
    if results.runs.sitting.nunique() <= 1 and results.ranking.solved.all() and speeds.is_narrow():
        return "These runs cannot rank the formats, as their times agree within about 5%."
    sample = "one run of each" if repetitions == 1 else f"{repetitions} repetitions"
    return (
        f"These runs cannot rank the formats: with {sample}, any order may be luck. "
        f"To rank them, run: {_command(results)}"
    )


def _fastest_exact(results: Results) -> str:
    exact = results.ranking[(results.ranking.kind == Kind.EXACT) & ~results.ranking.convex]
    if not exact.verified.any():
        return "None passed the AC check." if len(exact) else "No exact format was run."
    passing = f"the AC check on {exact.verified.max()} of {len(results.cases)} cases"
    rivals = exact.index[exact.verified == exact.verified.max()].tolist()
    if len(rivals) == 1:
        return f"Only {rivals[0]} passes {passing}, so there is none to compare it with."
    beaten = [(w, loser) for w, loser in results.speeds.faster if w in rivals and loser in rivals]
    for label in rivals:
        if sum(winner == label for winner, _ in beaten) == len(rivals) - 1:
            return f"{label} is faster than all others that pass {passing}."
    if not beaten:
        return f"Not shown. The {len(rivals)} that pass {passing} cannot be told apart."
    unbeaten = [label for label in rivals if all(label != loser for _, loser in beaten)]
    return (
        f"No single one. Of the {len(rivals)} that pass {passing}, none is shown to be faster "
        f"than {', '.join(unbeaten)}."
    )


def _least(results: Results, measure: Measure) -> pd.DataFrame:
    """Of the formats that claim no AC solution, among those with the most restored dispatches."""
    ranking = results.ranking.loc[results.labels.index]
    rivals = ranking[ranking.kind.isin([Kind.APPROXIMATION, Kind.RELAXATION])]
    rivals = rivals[rivals.restored == rivals.restored.max()]
    values = rivals[measure.column].clip(lower=0)
    return rivals[values <= values.min() + measure.floor]


def _best_dispatch(results: Results) -> str:
    sentences = []
    for measure, worst, noun in ((REGRET, WORST_REGRET, "regret"), (SHIFT, WORST_SHIFT, "shift")):
        if (best := _least(results, measure)).empty:
            continue
        size = _percent(best[measure.column].max(), measure.floor)
        if best.restored.max() > 1:
            largest = _percent(best[worst.column].max(), measure.floor)
            size = f"{size} at the median and {largest} at worst, over {best.restored.max()} cases"
        sentences.append(f"The least {noun} is {size}, from {brief_list(best.index.tolist())}.")
    return " ".join(sentences)


def _percent(value: float, floor: float) -> str:
    return f"below {floor:g}%" if abs(value) < floor else f"{value:.2g}%"


def _unrestored(results: Results) -> list[str]:
    cells = results.cells
    failed = cells[cells.solved & ~cells.restored_status.isin(["", Status.SOLVED])]
    if failed.empty:
        return []
    which = [f"{row.label} on {row.case} ({row.restored_status})" for row in failed.itertuples()]
    return [f"No AC-feasible dispatch was found near that of {brief_list(which)}."]


def _most_accurate(results: Results) -> pd.DataFrame:
    ranking = results.ranking.loc[results.labels.index]
    convex = ranking[ranking.convex & (ranking.kind != Kind.EXACT)]
    convex = convex[convex.solved == convex.solved.max()]
    return convex[convex.cost_error <= convex.cost_error.min() + SAME_ERROR_PCT]


def _most_accurate_convex(results: Results) -> str:
    ranking = results.ranking[results.ranking.convex]
    convex, exact = ranking[ranking.kind != Kind.EXACT], ranking[ranking.kind == Kind.EXACT]
    if not convex.solved.any():
        return "None solved." if len(convex) else "No convex format was run."
    if (best := _most_accurate(results)).empty:
        return "Not known, as there is no exact solution to compare with."
    error = best.cost_error.min()
    size = f"below {SAME_ERROR_PCT:g}" if error < SAME_ERROR_PCT else f"of {error:.2g}"
    text = (
        f"{', '.join(best.index)}{' tie' if len(best) > 1 else ''}: a mean cost error {size}%, "
        f"solving {best.solved.max()} of {len(results.cases)} cases."
    )
    if not results.has_restorations and len(mismatches := best.mismatch_mva.dropna().sort_values()):
        ends = dict.fromkeys(f"{value:.3g}" for value in mismatches.iloc[[0, -1]])
        text += f" The median AC mismatch is {' to '.join(ends)} MVA."
    return text + "".join(
        f" {label}, by convex solves alone, is AC-feasible on {count} cases."
        for label, count in exact.verified.items()
    )


def _failures(results: Results) -> str:
    runs = results.runs
    failed = runs[runs.status != Status.SOLVED]
    absent = len(results.cases) * len(results.labels) - len(results.cells)
    unrun = f" {absent} pairs of case and format were not run." if absent else ""
    unrun = " ".join([unrun, *_unrestored(results), *refuted_bounds(results)])
    if failed.empty:
        return f"Nothing: {len(runs)} of {len(runs)} runs solved.{unrun}"
    counts = ", ".join(f"{n} {status}" for status, n in failed.status.value_counts().items())
    cases = brief_list(failed.case.unique().tolist())
    return f"{len(failed)} of {len(runs)} runs ({counts}), on {cases}.{_blame(results)}{unrun}"


def _blame(results: Results) -> str:
    cells = results.cells
    solvable = cells.case.isin(cells.case[cells.verified])
    own = cells[solvable & (cells.kind == Kind.APPROXIMATION) & (cells.status == Status.INFEASIBLE)]
    if own.empty:
        return ""
    return (
        f" An exact format solves {brief_list(own.case.unique().tolist())}, so there it is the "
        f"approximation that is infeasible, not the case: {brief_list(list(own.label.unique()))}."
    )
