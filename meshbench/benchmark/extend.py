"""`--resume` with no case: each request of the folder is made again, with the flags now given."""

import json
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import filterfalse

from meshbench.benchmark.request import Sweep, with_scenarios
from meshbench.errors import InputError, brief_list
from meshbench.inputs.catalog import CaseSource, find_case
from meshbench.results.folder.command import EFFORT, Request, command_line, without
from meshbench.results.folder.manifest import BUILT_IN, first_stage, format_name
from meshbench.results.folder.runs_file import read_manifest, read_runs

# A folder may come from anyone, so no code and no answers are taken from it.
_NEVER_TAKEN = ("plugins", "answers", "from_python", "jobs")


def extensions(
    sweep: Sweep, plugins: Collection[str], notify: Callable[[str], None]
) -> list[Sweep]:
    """Give a sweep for each set of points in the study. `plugins` names the given formats."""
    assert sweep.out
    given, runs = dict(sweep.extends or {}), read_runs(sweep.out)[0]
    manifest = read_manifest(sweep.out)
    requests = [manifest["local"].get(number) for number in manifest["invocations"]]
    if not requests or not all(each and all(each["grids"].values()) for each in requests):
        raise InputError(
            f"{sweep.out}: it does not record the files of all its cases, so it cannot be "
            "extended as it is. Give --case and the other flags."
        )

    def is_lacking(format: str) -> bool:
        is_a_users = manifest["digests"].get(format_name(format), BUILT_IN) != BUILT_IN
        return is_a_users and first_stage(format) not in (*plugins, *given.get("answers", ()))

    alike: dict[str, Request] = {}
    for request in requests:
        _refuse_programs(without(request, *given), sweep)
        new = _with_given(request, given)
        # Formats that run together can be timed against each other.
        ignored = ("formats", *EFFORT) if "formats" in given else ("formats",)
        points = json.dumps(without(new, *ignored), sort_keys=True, default=str)
        words = [*alike.get(points, {}).get("formats", ()), *_words(new)]
        alike[points] = new | {"formats": list(filterfalse(is_lacking, dict.fromkeys(words)))}
    sweeps = [_sweep(each) for each in alike.values() if each["formats"] or "answers" in each]
    wanted = _words(given) if "formats" in given else {run.format for run in runs}
    lacking = sorted(filter(is_lacking, wanted))
    cause = (
        f"{brief_list(lacking) or 'its formats'} cannot run without --plugin or --answers, as code "
        "and answers are never taken from a folder"
    )
    if not sweeps or (lacking and "formats" in given):
        raise InputError(f"{sweep.out}: {cause}")
    if lacking:
        notify(f"{cause}; the stored runs stay")
    return sweeps


def _refuse_programs(taken: Request, sweep: Sweep) -> None:
    """An outside solver is a program or a module, and a solver's option may load or write files."""
    from meshbench.solvers.backends import options

    solvers = {"solver": [taken.get("solver")]}
    solvers["formats"] = [word.partition("@")[2] for word in _words(taken)]
    names = [name for name, used in solvers.items() if set(used) - {None, "", *options.BUILT_IN}]
    values = taken.get("solver_options", {}).values()
    if any(isinstance(value, str) and re.search(r"[/\\.]", value) for value in values):
        names.append("solver_options")
    if names:
        flags = command_line({name: taken[name] for name in names}).removeprefix("meshbench run ")
        raise InputError(
            f"{sweep.out}: its study has {flags}. An outside solver, or a solver's file, is never "
            "taken from a folder; give that again if you trust it."
        )


def _words(request: Request) -> list[str]:
    return [word.strip().lower() for word in request.get("formats", "").split(",")]


def _with_given(request: Request, given: Request) -> Request:
    """A flag that is given also replaces any that only qualifies it."""
    qualifiers = {"scenarios": "only", "repeat": "budget"}
    replaced = [qualifier for name, qualifier in qualifiers.items() if name in given]
    return without(request, *_NEVER_TAKEN, *replaced) | given


def _sweep(request: Request) -> Sweep:
    """It loads the study's own grids, though a glob or a suite may stand for others by now."""
    sources: list[CaseSource] = [
        replace(find_case(flags["cases"][0]), name=name, limit=flags.get("limit"))
        for name, flags in request["grids"].items()
        if "cases" in flags
    ]
    flags = without(request, "grids") | {"formats": ",".join(request["formats"])}
    return Sweep(**with_scenarios(flags), sources=sources)
