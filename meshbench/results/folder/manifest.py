"""`run.json`: what each name in a folder means, and how each invocation made its runs.

`digests` has the one meaning of each name that runs rest on, and `cases` that of each point.
`invocations` has a record for each value of the column `sitting`. Its request is fit to publish,
and `local` has the same request with whole paths.
"""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from meshbench.common.columns import Run
from meshbench.common.files import write_atomically
from meshbench.inputs.scenarios.sources import split_prefix
from meshbench.results.folder.command import Request, relative, with_other_paths

FORMAT_VERSION = 5
MANIFEST = "run.json"
BUILT_IN, NOT_RECORDED = "built in", "not recorded"  # in place of a format's digest

Manifest = dict[str, Any]

_SETTINGS = ("limit", "as_published", "solver", "solver_options")


def empty_manifest() -> Manifest:
    return {part: {} for part in ("invocations", "local", "digests", "cases", "headers")}


def digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def invocation_of(run: Run) -> str:
    return str(run.sitting or 0)


def first_stage(format: str) -> str:
    """The first stage of ridge+exact-1@ipopt is ridge. No later stage can be a user's."""
    return format.partition("@")[0].partition("+")[0]


def format_name(format: str) -> str:
    return f"{first_stage(format)} (format)"


def grid_name(grid: str) -> str:
    return f"{grid} (grid)"


def source_name(request: Request, grid: str) -> str:
    """A file of scenarios serves any grid, but each grid has draws or samples of its own."""
    if isinstance(source := request.get("scenarios"), str | list):
        files = map(split_prefix, [source] if isinstance(source, str) else source)
        names = sorted(prefix + PureWindowsPath(path).name for prefix, path in files)
        return f"scenarios of {', '.join(names)}"
    return f"{'draws' if source else 'samples'} on {grid}"


def time_steps(manifest: Manifest) -> dict[str, int]:
    """Each scenario's place in time, by its name. It is empty unless all share one time series."""
    records = list(manifest.get("invocations", {}).values())
    sources = {source_name(each.get("request", {}), "") for each in records}
    if len(sources) != 1 or not all(each.get("time_steps") for each in records):
        return {}
    return {name: step for each in records for name, step in each["time_steps"].items()}


def settings_digests(settings: Mapping[str, Any], grid: str) -> dict[str, Any]:
    """All formats must solve one problem on a grid, and all grids have one objective."""
    digests = {f"{name} on {grid}": settings[name] for name in _SETTINGS if name in settings}
    if (scenarios := settings.get("scenarios") or {}).get("kind") == "draws":
        digests[f"draws on {grid}"] = digest_of([scenarios, settings.get("seed")])
    return digests | {"objective": settings["objective"]}


def rests_on(run: Run, manifest: Manifest) -> list[str]:
    """The names in `digests` whose meaning decides a run. Any source of scenarios is the last."""
    grid = run.base_case
    names = ["objective", *(f"{name} on {grid}" for name in _SETTINGS)]
    names += [grid_name(grid), format_name(run.format)]
    if run.scenario:
        request = manifest["invocations"].get(invocation_of(run), {}).get("request", {})
        names.append(source_name(request, grid))
    return names


def write_manifest(folder: Path, manifest: Manifest, counted: Collection[str]) -> None:
    """It begins with what the `counted` invocations agree on, which is all that a report claims."""
    records = [manifest["invocations"].get(number, {}) for number in sorted(counted)] or [{}]
    content: Manifest = {"format_version": FORMAT_VERSION, "mixed": []}
    for part in ("settings", "versions"):
        stated = [record.get(part, {}) for record in records]
        content[part] = _common(stated, list(stated[0]))
        # An outside solver's version is recorded only where it ran.
        in_all = [name for name in stated[0] if all(name in each for each in stated)]
        content["mixed"] += [name for name in in_all if name not in content[part]]
    # These would describe the runs wrongly without the setting that they go with.
    for name, dependent in (("seed", "scenarios"), ("solver_options", "default_solver_options")):
        if name not in content["settings"]:
            content["settings"].pop(dependent, None)
    content |= _common(records, ["cpu", "cores"])
    content |= {part: manifest.get(part) for part in ("repository", *empty_manifest())}
    local = content.pop("local")
    if any(with_other_paths(each, lambda path: "") != each for each in local.values()):
        content["local"] = {"started_in": relative(Path.cwd(), folder.resolve()), "requests": local}
    write_atomically(folder / MANIFEST, json.dumps(content, indent=2) + "\n")


def _common(records: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Manifest:
    first = records[0]
    return {
        name: first[name]
        for name in names
        if all(name in each and each[name] == first[name] for each in records)
    }
