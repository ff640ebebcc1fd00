"""What the runs add up to, for people and for programs."""

import json
import math
from itertools import product

from meshbench.common.columns import COST_ERROR, SCORE, SHIFT
from meshbench.common.traits import Kind
from meshbench.results.analysis.accuracy import (
    JUDGED,
    inexact,
    inexact_and_convex,
    mean_error,
    more_accurate,
    most_accurate,
)
from meshbench.results.analysis.choices import beaten_by
from meshbench.results.analysis.estimates import FALSE_CLAIM_RATE
from meshbench.results.analysis.points import FEASIBLE, only_claims
from meshbench.results.analysis.reproduction import MATCHED, TIMED, against_the_paper
from meshbench.results.analysis.results import Results
from meshbench.results.analysis.speeds import BY_EQUATION, BY_ROW, Speeds
from meshbench.results.report.text import failures, notes
from meshbench.results.report.text.advice import advice, least_error
from meshbench.results.report.text.commands import command_for_the_worst_point, command_to_rank
from meshbench.results.report.text.families import short_names
from meshbench.results.report.text.optimum import optimum

ADVICE = "Which format to use"

_MOST_NAMED_POINTS = 40  # verdict.json has them all


def verdict(results: Results) -> dict[str, str]:
    parts = {
        "Optimum": optimum(results),
        ADVICE: " ".join(advice(results)),
        "Against the paper": _against_the_paper(results),
        "Points": failures.points(results, _MOST_NAMED_POINTS),
        "To see why a point has no solution": failures.command_for_no_solution(results),
        "Best dispatch": least_error(results, SCORE, inexact(results)),
        "Most accurate convex format": least_error(
            results, COST_ERROR, inexact_and_convex(results)
        ),
        "To see the worst scenario": command_for_the_worst_point(results),
        "Speed": " ".join([*notes.fair_race(results), _speed(results)]).strip(),
        "Fastest to a feasible dispatch": _fastest_to_feasible(results),
        "Fastest verified exact format": _fastest_exact(results),
        "What failed": failures.failures(results),
        "Warning": " ".join(warnings_on(results)),
    }
    return {heading: text for heading, text in parts.items() if text}


def verdict_json(results: Results, findings: dict[str, str]) -> str:
    def number(value: float) -> float | None:
        return round(value, 4) if 0 < value < math.inf else None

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
            "ratio_of": row.clock,
        }
        for label, row in results.ranking.iterrows()
    ]
    rivals, classes, speeds = inexact(results), results.points.point_class, results.speeds
    content = {
        "generated_by": "meshbench",
        "false_claim_rate": FALSE_CLAIM_RATE,
        "repetitions": results.runs.repetition.nunique(),
        "faster": speeds.faster,
        "faster_to_feasible": results.feasible_speeds.faster if results.has_feasible_times else [],
        "by_solvers_time": list(product(speeds.built(BY_ROW), speeds.built(BY_EQUATION))),
        "ranking": ranking,
        "only_claimed": results.labels_where(only_claims(results.labels)),
        "invalid": notes.flaws(results),
        "points": classes.value_counts().to_dict(),
        "no_solution": classes[classes != FEASIBLE].to_dict(),
        "least_regret": most_accurate(results, SCORE, rivals),
        "least_shift": most_accurate(results, SHIFT, rivals),
        "most_accurate": most_accurate(results, COST_ERROR, inexact_and_convex(results)),
        "more_accurate": {
            key: more_accurate(results, each, rivals) for key, each in JUDGED.items()
        },
        "mean_error": {
            key: mean_error(results, each).dropna().round(6).to_dict()
            for key, each in JUDGED.items()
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
    return [warning for find in (notes.invalid_relaxations, *finders) for warning in find(results)]


def _against_the_paper(results: Results) -> str:
    cells = against_the_paper(results)
    cells = cells[cells.verdict != TIMED]
    kinds = cells.figure.map({"objective": "costs"}).fillna("loss gaps")
    counts = [
        f"{own.sum()} of {len(own)} {kind}"
        for kind, own in (cells.verdict == MATCHED).groupby(kinds)
    ]
    if not counts:
        return ""
    return f"These runs reproduce {' and '.join(counts)} of the paper's tables."


def _speed(results: Results) -> str:
    speeds = results.speeds
    if not speeds.pairs or results.compared.empty:
        return ""
    if speeds.faster:
        text = (
            f"{_fastest(speeds, speeds.labels)} The runs show which is faster in "
            f"{len(speeds.faster)} of {speeds.pairs} pairs of formats. The chance that any of "
            f"these claims is false is at most {FALSE_CLAIM_RATE:.0%}."
        )
        settled = len(speeds.faster) == speeds.pairs or speeds.is_narrow()
        return text if settled else f"{text} To order more pairs, run: {way_to_rank(results)}"
    if results.runs.sitting.nunique() <= 1 and results.ranking.solved.all() and speeds.is_narrow():
        return "These runs cannot rank the formats, as their times agree within about 5%."
    return (
        "These runs cannot rank the formats, as the differences in time may be luck. "
        f"To rank them, run: {way_to_rank(results)}"
    )


def way_to_rank(results: Results, local: bool = False) -> str:
    more = "more scenarios" if results.has_scenarios else "--repeat auto"
    return command_to_rank(results, local) or f"the whole sweep again, with {more}"


def _fastest_to_feasible(results: Results) -> str:
    speeds = results.feasible_speeds
    if not results.has_feasible_times or not speeds.faster:
        return " ".join(notes.untimed_restoring(results))
    restored = [label for label in speeds.labels if results.ranking.restored[label]]
    return f"This time includes restoring the dispatch. {_fastest(speeds, restored)}"


def _fastest_exact(results: Results) -> str:
    ranking = results.ranking.loc[results.speeds.labels]
    passed = ranking.verified[(ranking.kind == Kind.EXACT) & ~ranking.convex]
    if len(passed) < 2 or not passed.any():
        return ""
    best = passed.index[passed == passed.max()].tolist()
    text = f"{short_names(best)} passed the AC check"
    if (tried := results.compared.case.nunique()) > 1:
        text += f" on {passed.max()} of {tried} {notes.points_noun(results)}"
    return f"{text}. {_fastest(results.speeds, best)}" if len(best) > 1 else f"{text}."


def _fastest(speeds: Speeds, labels: list[str]) -> str:
    unbeaten = speeds.not_slower(labels)
    if len(unbeaten) == 1:
        return f"The fastest is {unbeaten[0]}."
    if unbeaten == labels:
        return "These runs cannot show which is the fastest."
    return f"The fastest is one of {short_names(unbeaten)}."
