"""The command lines that a report offers. Each is made from those that the folder records."""

import math
from collections.abc import Sequence
from typing import Any

from meshbench.analysis.points import FEASIBLE
from meshbench.analysis.results import Results
from meshbench.folder.working_folder import WORD
from meshbench.system.terminal import shell_line, unquoted
from meshbench.terms.columns import COST_ERROR, REGRET, TIME
from meshbench.terms.settings import DEFAULT_PENALTY, MAX_RUNS, Status

Flags = dict[str, list[str]]  # with their values, still quoted for the shell

_SWITCHES = ("--dc-lines", "--as-published", "--outages", "--no-restore", "--keep-solutions")
_ADDITIVE = ("--answers", "--case", "--format", "--plugin", "--scenario", "--suite")
# These do not change what a run means, so merged folders may differ in them.
_OF_A_SITTING = (
    "--repeat", "--budget", "--timeout", "--jobs", "--no-restore", "--keep-solutions",
    "--load-scale", "--penalty",
)  # fmt: skip
_MORE_DRAWS, _LEAST_DRAWS = 4, 20


def commands_to_repeat(results: Results) -> list[str]:
    """Those that made the runs, in their order. Empty if any is not recorded."""
    by_sitting, lines, folders = _by_sitting(results), list[str](), list[str]()
    for part in results.manifest.get("merged", ()):
        if own := [by_sitting.pop(each) for each in part["sittings"] if each in by_sitting]:
            folders.append(f"repeated-{len(folders) + 1}")
            lines += _into(folders[-1], own)
    later = list(dict.fromkeys(by_sitting.values()))
    if not folders:
        return _into("repeated", later) if len(later) > 1 else later
    lines.append(f"meshbench merge {' '.join(folders)} --out repeated")
    return lines + [f"{each} --out repeated --resume" for each in later]


def flags_of_the_study(results: Results) -> dict[str, list[str]]:
    """Those of one command for all of the runs, if there is one. A switch has no values."""
    return {
        flag: [] if flag in _SWITCHES else list(map(unquoted, values))
        for flag, values in _merged(results).items()
    }


def _by_sitting(results: Results) -> dict[int, str]:
    runs = results.of_all_formats.runs
    commands = {
        int(sitting): _of_the_manifest(results, int(sitting), own.command.iloc[0])
        for sitting, own in runs.groupby(runs.sitting.fillna(0))
    }
    return commands if all(commands.values()) else {}


def _into(folder: str, commands: list[str]) -> list[str]:
    first, *later = dict.fromkeys(commands)
    return [f"{first} --out {folder}", *(f"{each} --out {folder} --resume" for each in later)]


def command_to_rank(results: Results) -> str:
    """One command for all of the runs, as times from two are not compared. It may be empty."""
    runs, flags = results.of_all_formats.runs, _merged(results)
    if not flags or len(flags.get("--suite", ())) > 1 or (runs.self_reported == 1).all():
        return ""
    for flag in ("--repeat", "--budget", "--out", "--resume"):
        flags.pop(flag, None)
    if flags.pop("--answers", None):  # their times rank nothing, and they answer no further draws
        answered = set(runs.format[runs.self_reported == 1])
        timed = [word for word in _specs(flags) if word.strip().lower() not in answered]
        flags["--format"] = _one_list(timed)
    if _draws(flags):
        # The draws are the samples there, so more of them say more than repetitions do.
        draws = runs.scenario.nunique()
        most = MAX_RUNS // (runs.level.nunique() * runs.label.nunique())
        if (more := min(max(_MORE_DRAWS * draws, _LEAST_DRAWS), most)) > draws:
            flags.pop("--scenario", None)
            return _line(flags | {"--scenarios": [str(more)]})
    flags["--repeat"] = ["auto"]
    if (runs.looks > 1).any():  # the last budget was not enough
        flags["--budget"] = [str(max(600 * math.ceil(runs.total_s.sum() / 100), 1200))]
    return _line(flags)


def command_to_add(results: Results, formats: Sequence[str]) -> str:
    """The same sweep with further formats. It is empty if the sweep has one of them already."""
    flags = _merged(results)
    if "--format" not in flags or len(flags.get("--suite", ())) > 1:
        return ""
    if results.of_all_formats.labels.format.isin(formats).any():
        return ""
    for flag in ("--out", "--resume"):
        flags.pop(flag, None)
    return _line(flags | {"--format": _one_list([*_specs(flags), *formats])})


def commands_to_explain(results: Results, most: int) -> list[str]:
    """For the first run that failed on each point. A timeout on a feasible one needs no reason."""
    failed = results.failed_runs
    is_feasible = failed.case.map(results.points.point_class) == FEASIBLE
    failed = failed[~(is_feasible & (failed.status == Status.TIMEOUT))]
    failed = failed[(failed.case_flags != "") & (failed.self_reported != 1)]
    failed = failed.drop_duplicates("case").head(most)
    return [one_run_command("explain", row) for _, row in failed.iterrows()]


def command_for_the_worst_point(results: Results) -> str:
    """That which solves the scenario with the largest regret, or else cost error or time."""
    cells = results.compared[results.compared.scenario != ""]
    for column in (REGRET, COST_ERROR, TIME):
        if (sizes := column.size(cells[column.name])).notna().any():
            return one_run_command("solve", cells.loc[sizes.idxmax()])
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


def _of_the_manifest(results: Results, sitting: int, of_the_rows: str) -> str:
    """`run.json` has all commands as from one working folder, and those too long for every row."""
    command, by_sitting = "", results.manifest.get("commands")
    if isinstance(by_sitting, dict):
        command = by_sitting.get(str(sitting), "")
    elif not of_the_rows and results.of_all_formats.runs.sitting.nunique() <= 1:
        command = results.manifest.get("command", "")
    is_usable = isinstance(command, str) and command and command.isprintable()
    return command if is_usable else of_the_rows


def _merged(results: Results) -> Flags:
    """`--resume` keeps only runs with the last command's settings, so all others agree with it."""
    commands = [_flags(each) for each in _by_sitting(results).values()]
    if len(commands) < 2:
        return commands[0] if commands else {}
    if "merged" in results.manifest and any(
        _settings(each) != _settings(commands[0]) for each in commands
    ):
        return {}
    if len({tuple(each.get("--dataset", ())) for each in commands}) > 1:
        return {}  # a command takes one set
    merged, runs = dict(commands[-1]), results.of_all_formats.runs
    if all(draws := [_draws(each) for each in commands]):
        merged["--scenarios"] = [str(max(draws))]
    for flag in _ADDITIVE:
        if values := [value for each in commands for value in each.get(flag, [])]:
            merged[flag] = list(dict.fromkeys(values))
    if "--format" in merged:
        merged["--format"] = _one_list(_specs(merged))
    answers = [value for each in commands for value in each.get("--answers", [])]
    if latest := {unquoted(each).partition("=")[0]: each for each in answers}:
        merged["--answers"] = list(latest.values())
    if not all("--scenario" in each for each in commands):
        merged.pop("--scenario", None)
    for flag, numbers, usual in (
        ("--load-scale", runs.load_scale.unique(), 1),
        ("--penalty", results.of_all_formats.penalties, DEFAULT_PENALTY),
    ):
        if set(numbers) - {usual}:
            merged[flag] = [",".join(f"{number:.12g}" for number in numbers)]
    return merged


def _specs(flags: Flags) -> list[str]:
    return [word for each in flags["--format"] for word in unquoted(each).split(",")]


def _one_list(specs: list[str]) -> list[str]:
    """The values of a single `--format` for all of them."""
    return [shell_line([",".join(dict.fromkeys(specs))])]


def _settings(flags: Flags) -> Flags:
    settings = {flag: flags[flag] for flag in flags.keys() - {*_ADDITIVE, *_OF_A_SITTING}}
    return settings | ({"--scenarios": ["draws"]} if _draws(flags) else {})


def _draws(flags: Flags) -> int:
    count = flags.get("--scenarios", [""])[0]
    return int(count) if count.isdecimal() else 0


def _flags(command: str) -> Flags:
    flags: Flags = {}
    words = iter(WORD.findall(command)[2:])
    for flag in words:
        flags.setdefault(flag, []).append("" if flag in _SWITCHES else next(words, ""))
    return flags


def _line(flags: Flags) -> str:
    given = (f"{flag} {value}".strip() for flag, values in flags.items() for value in values)
    return " ".join(["meshbench run", *given])
