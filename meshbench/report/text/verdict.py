"""What the runs add up to, for people and for programs."""

import json
import math

from meshbench.analysis.accuracy import (
    JUDGED,
    inexact,
    inexact_and_convex,
    more_accurate,
    most_accurate,
)
from meshbench.analysis.estimates import FALSE_CLAIM_RATE
from meshbench.analysis.results import Results
from meshbench.analysis.trade_off import beaten_by
from meshbench.report.text import accuracy, failures, notes
from meshbench.report.text.advice import advice
from meshbench.report.text.commands import command_for_the_worst_point, command_to_rank
from meshbench.report.text.optimum import optimum
from meshbench.terms.columns import COST_ERROR, SCORE, SHIFT, TIME
from meshbench.terms.traits import Kind

ADVICE = "Which format to use"


def verdict(results: Results) -> dict[str, str]:
    parts = {
        "Optimum": optimum(results),
        ADVICE: " ".join(advice(results)),
        "Points": failures.points(results),
        "Best dispatch": accuracy.best_dispatch(results),
        "Speed": _speed(results),
        "Fastest to a feasible dispatch": _fastest_to_feasible(results),
        "Fastest verified exact format": _fastest_exact(results),
        "Most accurate convex format": accuracy.best_estimate(results),
        "What failed": failures.failures(results),
        "To look at the worst point": command_for_the_worst_point(results),
        "Older runs": " ".join(notes.older_release(results)),
        "Warning": " ".join(warnings_on(results)),
    }
    return {heading: text for heading, text in parts.items() if text}


def verdict_json(results: Results, findings: dict[str, str]) -> str:
    def number(value: float) -> float | None:
        return round(value, 4) if 0 < value < math.inf else None

    def lead(ahead: float, behind: float) -> float | None:
        return round(behind - ahead, 6) if math.isfinite(behind) and math.isfinite(ahead) else None

    false_answers = results.false_answers.to_dict()
    ranking = [
        {
            "format": label,
            "rank": row["rank"],
            "solved": row.solved,
            "cases": row.tried,
            "missed": row.tried - row.solved,
            "answered_infeasible": false_answers.get(label, 0),
            "time_ratio": number(row.ratio),
            "interval": [number(row.low), number(row.high)],
        }
        for label, row in results.ranking.iterrows()
    ]
    rivals = inexact(results)
    judged = dict(zip(("cost_error", "regret", "shift_pct"), JUDGED, strict=True))
    pairs = {key: more_accurate(results, column, rivals) for key, column in judged.items()}
    medians = {key: results.median(column) for key, column in judged.items()}
    content = {
        "generated_by": "meshbench",
        "false_claim_rate": FALSE_CLAIM_RATE,
        "repetitions": results.runs.repetition.nunique(),
        "faster": results.speeds.faster,
        "faster_to_feasible": results.feasible_speeds.faster if results.has_feasible_times else [],
        "ranking": ranking,
        "points": results.points.point_class.value_counts().to_dict(),
        "least_regret": most_accurate(results, SCORE, rivals),
        "least_shift": most_accurate(results, SHIFT, rivals),
        "most_accurate": most_accurate(results, COST_ERROR, inexact_and_convex(results)),
        "more_accurate": pairs,
        "median_lead": {
            key: [lead(medians[key][winner], medians[key][loser]) for winner, loser in own]
            for key, own in pairs.items()
        },
        "unbeaten": [label for label, winner in beaten_by(results).items() if not winner],
        "command": command_to_rank(results),
        "warnings": warnings_on(results),
        "text": findings,
    }
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def warnings_on(results: Results) -> list[str]:
    finders = notes.assumptions, notes.busy_machine, notes.other_optima, notes.slack
    return [warning for find in finders for warning in find(results)]


def _speed(results: Results) -> str:
    speeds = results.speeds
    if not speeds.pairs or results.compared.empty:
        return ""
    if speeds.faster:
        shown = (
            f"{len(speeds.faster)} of {speeds.pairs} pairs of formats are told apart by their "
            f"typical time over these grids, with at most a {FALSE_CLAIM_RATE:.0%} chance of any "
            "false claim."
        )
        settled = len(speeds.faster) == speeds.pairs or speeds.is_narrow()
        return shown if settled else f"{shown} For more, run: {way_to_rank(results)}"
    if results.runs.sitting.nunique() <= 1 and results.ranking.solved.all() and speeds.is_narrow():
        return "These runs cannot rank the formats, as their times agree within about 5%."
    return (
        "These runs cannot rank the formats, as any order that they show may be luck. "
        f"To rank them, run: {way_to_rank(results)}"
    )


def way_to_rank(results: Results) -> str:
    more = "more scenarios" if results.has_scenarios else "--repeat auto"
    return command_to_rank(results) or f"the whole sweep again, with {more}"


def _fastest_to_feasible(results: Results) -> str:
    if not results.has_feasible_times or not (faster := results.feasible_speeds.faster):
        return ""
    times, losers = results.feasible_times.dropna(), {loser for _, loser in faster}
    best = [label for label in results.labels.index if label in times and label not in losers]
    span = " to ".join(dict.fromkeys(map(TIME.style, (times[best].min(), times[best].max()))))
    names = notes.short_names(best)
    return f"With restoring counted, none is shown to be faster than {names}: {span} s."


def _fastest_exact(results: Results) -> str:
    exact = results.ranking[(results.ranking.kind == Kind.EXACT) & ~results.ranking.convex]
    if not exact.verified.any():
        return "None passed the AC check." if len(exact) else "No exact format was run."
    best = exact.index[exact.verified == exact.verified.max()]
    rivals = results.labels_where(results.labels.index.isin(best))
    losers = {loser for winner, loser in results.speeds.faster if winner in rivals}
    passing = f"{exact.verified.max()} of {exact.tried.max()} {notes.points_noun(results)}"
    start = f"The AC check is passed on {passing} by {notes.short_names(rivals)}."
    if len(rivals) == 1:
        return start
    unbeaten = [label for label in rivals if label not in losers]
    others = "another" if unbeaten == rivals else notes.short_names(unbeaten)
    return f"{start} None of them is shown to be faster than {others}."
