"""Fill in what the runs of older format versions lack. No other code asks for a run's version."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

from meshbench.terms.columns import Run
from meshbench.terms.settings import COST
from meshbench.terms.traits import OWN

# The files that a report had before version 5, and no longer has unasked.
RETIRED_FILES = re.compile(
    r"tables/(summary|table_\d\d_\w+|ranking|accuracy_vs_time|points|violations|regret|best_bound"
    r"|pglib_baseline|distribution_(cost_error|regret))\.md"
    r"|tables/((exact|approx|penalized)_(iterations|solver_time)|penalized_(objective|time)"
    r"|dispatch_(cost|voltage|active|reactive|branch)|distribution_(shift|time|feasible_time)"
    r"|restored_(cost|shift)|price_error_(mean|max)|cost_error|ac_mismatch|certified_gap"
    r"|feasible_time|model_size|outcomes)\.(csv|tex|md)"
    r"|plots/(cost_error|ac_mismatch|time|performance_profile)\.(png|pdf)"
)


def upgraded(runs: list[Run]) -> list[Run]:
    buses, repetitions = dict[str, int](), dict[int | None, int]()
    for run in runs:
        grid = run.base_case or run.case
        buses[grid] = max(buses.get(grid, 0), run.buses or 0)
        repetitions[run.sitting] = max(repetitions.get(run.sitting, 1), run.repetition)
    return [run if run.sample else _upgraded(run, buses, repetitions[run.sitting]) for run in runs]


def _upgraded(run: Run, buses: dict[str, int], repetitions: int) -> Run:
    grid = run.base_case or run.case
    changes: dict[str, Any] = {"base_case": grid, "minimises": run.minimises or COST}
    # Before version 4, the buses in service stand in for the size that seeds a grid's draws.
    is_from_a_file = " --scenarios " in run.case_flags
    changes["sample"] = (
        run.scenario if is_from_a_file else f"{run.scenario} of {buses[grid] or grid}"
    )
    if run.command and repetitions > 1 and " --repeat " not in run.command:  # version 2
        changes["command"] = f"{run.command} --repeat {repetitions}"
    is_own = run.family.startswith(OWN)
    if not (run.source or is_own):  # before version 3
        changes["source"] = (
            _built_in_traits().get(run.format.partition("@")[0], {}).get("source", "")
        )
    if not run.kind:
        # Version 1 stored no traits, but its formats are built in, or derived from one that is.
        known, family = _built_in_traits(), run.family or f"{OWN}-approx"
        base = known.get(f"{family.removeprefix(f'{OWN}-')}-1", known["approx-1"])
        is_built_in = run.format in known and not is_own
        changes |= known[run.format] if is_built_in else base | {"family": family, "summary": ""}
        if free := re.search(r"create (\d[\d.]*(?:e[-+]\d+)?) MW for free", run.message):
            changes["free_power_mw"] = float(free[1])
    return replace(run, **changes)


@cache
def _built_in_traits() -> dict[str, dict[str, Any]]:
    from meshbench.formulations.selection import known_formulations  # which is slow to import

    return {name: each.traits for name, each in known_formulations().items()}
