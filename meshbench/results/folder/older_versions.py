"""Bring folders of older format versions to today's form. No other code asks for a version.

Only they store a command as text, so only this module reads one back.
"""

import hashlib
import json
import re
import shlex
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from meshbench.common.columns import Run
from meshbench.common.settings import COST, Status
from meshbench.common.traits import CLAIMS_NO_SOLUTION, FAMILIES, OWN, Kind
from meshbench.formats.registry import MODULES
from meshbench.inputs.catalog import known_cases
from meshbench.results.folder import command
from meshbench.results.folder import manifest as today
from meshbench.results.folder.command import FLAGS, Request, published, published_settings, without
from meshbench.results.folder.manifest import Manifest

_WORD = re.compile(r"""(?:'[^']*'|"[^"]*"|\S)+""")  # with its quotes
_SWITCHES = ("dc_lines", "as_published", "outages", "restore", "keep_solutions")

# The formulations know their names too, but importing them takes a second.
BUILT_IN_NAMES = {
    *(f"{family}-{number}" for family in FAMILIES for number in range(1, 13)),
    *(module.partition(".")[2].replace("_", "-") for module in MODULES),
}

# The files that a report had before version 5, and no longer has unasked.
RETIRED_FILES = re.compile(
    r"tables/(summary|table_\d\d_\w+|ranking|accuracy_vs_time|violations|regret|best_bound"
    r"|pglib_baseline|distribution_(cost_error|regret))\.md"
    r"|tables/((exact|approx|penalized)_(iterations|solver_time)|penalized_(objective|time)"
    r"|dispatch_(cost|voltage|active|reactive|branch)|distribution_(shift|time|feasible_time)"
    r"|restored_(cost|shift)|price_error_(mean|max)|cost_error|ac_mismatch|certified_gap"
    r"|feasible_time|model_size|outcomes|points)\.(csv|tex|md)"
    r"|plots/(cost_error|ac_mismatch|time|performance_profile|ranking|time_vs_size|load_levels)"
    r"\.(png|pdf)"
)


def upgraded(runs: list[Run], columns: list[str]) -> list[Run]:
    """Fill in what a `runs.csv` with these columns lacks, and cut down its paths."""
    runs = _completed(runs)
    if "cut_off" not in columns:
        runs = list(map(_without_a_users_proof, runs))
    return runs if "case_notes" in columns else list(map(_published, runs))


def _completed(runs: list[Run]) -> list[Run]:
    buses, repetitions = dict[str, int](), dict[int | None, int]()
    for run in runs:
        grid = run.base_case or run.case
        buses[grid] = max(buses.get(grid, 0), run.buses or 0)
        repetitions[run.sitting] = max(repetitions.get(run.sitting, 1), run.repetition)
    return [run if run.sample else _upgraded(run, buses, repetitions[run.sitting]) for run in runs]


def _without_a_users_proof(run: Run) -> Run:
    """A user's relaxation once counted as a proof. A restoration's and a shortfall's still do."""
    is_a_users = run.kind == Kind.RELAXATION and run.family.startswith(OWN)
    is_its_own = run.status == Status.INFEASIBLE and " MW above what " not in run.message
    if not (is_a_users and is_its_own and run.proved_infeasible):
        return run
    return replace(run, proved_infeasible=0, message=f"{run.message}; {CLAIMS_NO_SOLUTION}")


def _published(run: Run) -> Run:
    """Before version 5, a row held whole paths, and a command left out the limit `ampacity`."""
    changes: Request = {
        name: command.published_text(getattr(run, name)) for name in command.WITH_PATHS
    }
    changes["command"] = _published_line(run.command)
    changes["case_flags"] = _published_line(run.case_flags).removeprefix("meshbench run ")
    is_the_same = all(getattr(run, name) == text for name, text in changes.items())
    return run if is_the_same else replace(run, **changes)


@lru_cache(maxsize=1024)
def _published_line(text: str) -> str:
    request = _request(text)
    return command.command_line(published(request and {"limit": "ampacity"} | request))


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
    is_a_plugin = run.family.startswith(OWN)
    if not (run.source or is_a_plugin):  # before version 3
        traits = _built_in_traits().get(run.format.partition("@")[0], {})
        changes["source"] = traits.get("source", "")
    if not run.kind:
        # Version 1 stored no traits, but its formats are built in, or derived from one that is.
        known, family = _built_in_traits(), run.family or f"{OWN}-approx"
        base = known.get(f"{family.removeprefix(f'{OWN}-')}-1", known["approx-1"])
        is_built_in = run.format in known and not is_a_plugin
        changes |= known[run.format] if is_built_in else base | {"family": family, "summary": ""}
        if free := re.search(r"create (\d[\d.]*(?:e[-+]\d+)?) MW for free", run.message):
            changes["free_power_mw"] = float(free[1])
    return replace(run, **changes)


@cache
def _built_in_traits() -> dict[str, dict[str, Any]]:
    from meshbench.formats.selection import known_formulations  # which is slow to import

    return {name: each.traits for name, each in known_formulations().items()}


def upgraded_manifest(old: Manifest, runs: list[Run], folder: Path) -> Manifest:
    """`old` is empty if the folder has lost its `run.json`. What is not recorded is left out."""
    new = old | today.empty_manifest() | {part: old.get(part, {}) for part in ("cases", "headers")}
    if "settings" in old:
        new["settings"] = old["settings"] | published_settings(old["settings"])
    if old.get("format_version", 3) < 3:  # a point's digest was its network's
        from meshbench.inputs.scenarios.scenario import BASE

        for name, digest in new["cases"].items():
            inputs = f"{digest} {BASE}".encode()
            new["cases"][name] = f"sha256:{hashlib.sha256(inputs).hexdigest()[:20]}"
    by_invocation = defaultdict(list)
    for run in _completed(runs):
        by_invocation[today.invocation_of(run)].append(run)
        new["digests"][today.format_name(run.format)] = _format_digest(run, old)
    starts = [folder / each for each in old.get("started_in", [])]
    for number, made in sorted(by_invocation.items(), key=lambda item: int(item[0])):
        part = next((x for x in old.get("merged", ()) if int(number) in x["sittings"]), old)
        record = {name: part[name] for name in ("versions", "cpu", "cores") if name in part}
        settings = part.get("settings", {}) | published_settings(part.get("settings", {}))
        # A reference may have taken another kind of limit than the study's.
        limits = {run.base_case: settings.get("limit") for run in made}
        limits |= {run.base_case: run.limit for run in made if run.kind != Kind.REFERENCE}
        shown = {"objective": made[0].minimises, "as_published": bool(made[0].as_published)}
        for grid, limit in limits.items():
            known = shown | without(settings, "limit") | ({"limit": limit} if limit else {})
            new["digests"] |= today.settings_digests(known, grid)
        new["invocations"][number] = record | {"settings": without(settings, "limit")}
        if request := _old_request(old, number, made, limits):
            new["invocations"][number]["request"] = published(request)
            new["local"][number] = command.from_here(request, starts)
    return new


def _format_digest(run: Run, old: Manifest) -> str:
    name = today.first_stage(run.format)
    if len(files := old.get("answer_files", {}).get(name, [])) == 1:
        return files[0]["digest"]
    is_built_in = name in BUILT_IN_NAMES and not run.family.startswith(OWN)
    unrecorded = today.BUILT_IN if is_built_in else today.NOT_RECORDED
    return old.get("plugins", {}).get(run.format, unrecorded)


def _old_request(old: Manifest, number: str, runs: list[Run], limits: dict[str, Any]) -> Request:
    is_alone = "commands" not in old and number == "1"
    text = old.get("commands", {}).get(number) or runs[0].command
    request = _request(text or (old.get("command", "") if is_alone else ""))
    if old.get("format_version") == 1 and set(limits) <= set(known_cases()):  # it has no command
        request = {name: old[name] for name in ("penalties", "load_scales", "repeat")}
        request |= {name: old["settings"][name] for name in FLAGS if old["settings"].get(name)}
        request |= {"cases": list(limits), "formats": ",".join(old["formats"])}
    if not request:
        return {}
    request.setdefault("formats", "all")
    if len(kinds := set(limits.values())) == 1 and all(kinds):
        request["limit"] = kinds.pop()
    files = {Path(word).stem: word for word in request.get("cases", [])}
    request["grids"] = {}
    for grid, run in {run.base_case: run for run in runs}.items():
        of_point = _request(run.case_flags)
        flags = {name: of_point[name] for name in ("cases", "dataset") if name in of_point}
        if not flags and (word := files.get(grid, grid if grid in known_cases() else "")):
            flags = {"cases": [word]}  # version 2
        request["grids"][grid] = flags
    return request


def _request(text: str) -> Request:
    """Read a command, or some of its flags. One that cannot be read gives an empty request."""
    names, request = {flag: name for name, flag in FLAGS.items()}, Request()
    with suppress(ValueError, StopIteration):
        words = map(unquoted, _WORD.findall(text if text.isprintable() else ""))
        for name in filter(None, map(names.get, words)):
            value = "" if name in _SWITCHES else next(words)
            if name in _SWITCHES:
                request[name] = name != "restore"
            elif name in ("cases", "plugins", "only"):
                request.setdefault(name, []).append(value)
            elif name in ("answers", "solver_options"):
                key, _, value = value.partition("=")
                request.setdefault(name, {})[key] = value if name == "answers" else _typed(value)
            elif name in ("penalties", "load_scales"):
                request[name] = list(map(float, value.split(",")))
            else:
                is_text = name in ("suite", "dataset", "formats", "profile")
                request[name] = value if is_text else _typed(value)
        return request
    return {}


def _typed(word: str) -> Any:
    with suppress(ValueError):
        return json.loads(word.lower())
    return word


def unquoted(word: str) -> str:
    """Take the quotes off one word of a command, whichever system wrote it."""
    if word.startswith("'"):
        return shlex.split(word)[0]
    if not word.startswith('"'):
        return word
    inner = word[1:-1].replace('"^%"', "%").replace('""', '"')
    return re.sub(r'(\\+)\1(?="|\Z)', r"\1", inner)
