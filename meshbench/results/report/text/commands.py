"""The command lines that a report offers. Each is made from the requests that the folder records.

Their paths are cut down, so that they can be published. A `local` one, for the terminal, is whole.
"""

import math
from collections.abc import Sequence
from typing import Any

from meshbench.common.columns import COST_ERROR, SCORE, TIME
from meshbench.common.settings import DEFAULT_PENALTY, MAX_RUNS, Status
from meshbench.common.terminal import shell_line
from meshbench.results.analysis.points import FEASIBLE
from meshbench.results.analysis.results import Results
from meshbench.results.folder.command import EFFORT, Request, command_line, point_flags, without

# The lists that one command can join, with what each holds if it is not given.
_LISTS: dict[str, list[Any]] = {
    "cases": [], "plugins": [], "only": [], "penalties": [DEFAULT_PENALTY], "load_scales": [1],
}  # fmt: skip
_MORE_DRAWS, _LEAST_DRAWS = 4, 20


def commands_to_repeat(results: Results) -> list[str]:
    """The commands that made the runs, in their order. There are none if any is not recorded."""
    lines = list(dict.fromkeys(map(command_line, _requests(results, local=False))))
    if len(lines) < 2:
        return lines
    return [f"{lines[0]} --out repeated", *(f"{x} --out repeated --resume" for x in lines[1:])]


def command_to_rank(results: Results, local: bool = False) -> str:
    """One command for all of the runs, as times from two are not compared. It may be empty."""
    runs, request = results.of_all_formats.runs, _one_request(results, local)
    if not request or (runs.self_reported == 1).all():
        return ""
    # The times of answers rank nothing, and they answer no further draws.
    answered = set(runs.format[runs.self_reported == 1])
    timed = [word for word in request["formats"].split(",") if word.strip().lower() not in answered]
    request = without(request, "repeat", "budget", "answers") | {"formats": ",".join(timed)}
    if isinstance(request.get("scenarios"), int):
        # The draws are the samples there, so more of them say more than repetitions do.
        draws = runs.scenario.nunique()
        most = MAX_RUNS // (runs.level.nunique() * runs.label.nunique())
        if (more := min(max(_MORE_DRAWS * draws, _LEAST_DRAWS), most)) > draws:
            return command_line(without(request, "only") | {"scenarios": more})
    if (runs.looks > 1).any():  # the last budget was not enough
        request["budget"] = max(600 * math.ceil(runs.total_s.sum() / 100), 1200)
    return command_line(request | {"repeat": "auto"})


def command_to_add(results: Results, formats: Sequence[str]) -> str:
    """The same sweep with further formats, for the terminal. Empty if it has one of them."""
    request = _one_request(results, local=True)
    if not request or results.of_all_formats.labels.format.isin(formats).any():
        return ""
    return command_line(request | {"formats": ",".join([request["formats"], *formats])})


def commands_to_explain(results: Results, most: int) -> list[str]:
    """An `explain` of the first run that failed on each point, for the terminal.

    A timeout on a feasible point needs no reason.
    """
    failed = results.failed_runs
    is_feasible = failed.case.map(results.points.point_class) == FEASIBLE
    failed = failed[~(is_feasible & (failed.status == Status.TIMEOUT))]
    failed = failed[(failed.case_flags != "") & (failed.self_reported != 1)]
    failed = failed.drop_duplicates("case").head(most)
    return [one_run_command("explain", _local(results, row)) for _, row in failed.iterrows()]


def command_for_the_worst_point(results: Results, local: bool = False) -> str:
    """A `solve` of the scenario with the most regret plus shift, or else cost error or time."""
    cells = results.compared[results.compared.scenario != ""]
    for column in (SCORE, COST_ERROR, TIME):
        if (sizes := column.size(cells[column.name])).notna().any():
            worst = cells.loc[sizes.idxmax()]
            return one_run_command("solve", _local(results, worst) if local else worst)
    return ""


def one_run_command(verb: str, run: Any) -> str:
    """The `solve` or `explain` command for a `Run` or a cell. Empty if its case has no file.

    Neither takes a file of answers, so for such a run it is that of an exact format on its point.
    """
    if not run.case_flags:
        return ""
    format = (run.format.partition("+")[2] or "exact-1") if run.self_reported == 1 else run.format
    words = [] if format == "exact-1" else ["--format", format]
    if run.penalty and run.penalty != DEFAULT_PENALTY:
        words += ["--penalty", f"{run.penalty:.12g}"]
    return f"meshbench {verb} {run.case_flags} {shell_line(words)}".rstrip()


def _local(results: Results, row: Any) -> Any:
    """A run or a cell, with whole paths in its `case_flags`."""
    request = results.manifest.get("local", {}).get(f"{row.sitting:.0f}", {})
    flags, row = point_flags(request, row.base_case, row.load_scale, row.scenario), row.copy()
    row["case_flags"] = flags or row.case_flags
    return row


def _requests(results: Results, local: bool) -> list[Request]:
    """The requests of the invocations with runs. Empty if no command would make some of those."""
    numbers = [f"{each:.0f}" for each in sorted(set(results.of_all_formats.runs.sitting.fillna(0)))]
    if local:
        requests = [results.manifest.get("local", {}).get(each, {}) for each in numbers]
    else:
        records = results.manifest.get("invocations", {})
        requests = [records.get(each, {}).get("request", {}) for each in numbers]
    return requests if all(map(command_line, requests)) else []


def _one_request(results: Results, local: bool) -> Request:
    """One request that covers all runs. Empty if they differ in a flag that a command has once."""
    if not (requests := _requests(results, local)):
        return {}
    joined = requests[-1].copy()
    for name, usual in _LISTS.items():
        values = list(dict.fromkeys(x for each in requests for x in each.get(name, usual)))
        if values != usual:
            joined[name] = values
    if not all("only" in each for each in requests):
        joined.pop("only", None)
    words = (word for each in requests for word in each["formats"].split(","))
    joined["formats"] = ",".join(dict.fromkeys(words))
    if answers := {name: at for each in requests for name, at in each.get("answers", {}).items()}:
        joined["answers"] = answers
    free = [*_LISTS, *EFFORT, "formats", "answers", "grids"]
    if all(isinstance(each.get("scenarios"), int) for each in requests):
        joined["scenarios"] = max(each["scenarios"] for each in requests)
        free.append("scenarios")
    if len(suites := {each["suite"] for each in requests if "suite" in each}) == 1:
        joined["suite"] = suites.pop()
        free.append("suite")
    return joined if all(without(x, *free) == without(joined, *free) for x in requests) else {}
