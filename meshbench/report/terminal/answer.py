"""What a command prints of its results: the answer, one table, and what to do next."""

from pathlib import Path

from meshbench.analysis.results import Results
from meshbench.errors import brief_list
from meshbench.formulations.rivals import USUAL_RIVALS
from meshbench.report.table import as_text
from meshbench.report.tables.bounds import best_bound_table, published_table
from meshbench.report.tables.summary import summary_table
from meshbench.report.terminal.glance import ever_shorter_tables
from meshbench.report.text import failures, notes
from meshbench.report.text.advice import advice
from meshbench.report.text.commands import (
    command_for_the_worst_point,
    command_to_add,
    commands_to_explain,
)
from meshbench.report.text.optimum import optimum
from meshbench.report.text.verdict import verdict, warnings_on, way_to_rank
from meshbench.system.terminal import wrapped

_MOST_LINES = 30
_WIDEST_PROSE = 100
_MOST_FAILURES = 8


def at_a_glance(results: Results, folder: Path, width: int) -> str:
    width = min(width, _WIDEST_PROSE)
    answer = wrapped(f"{optimum(results)} {failures.points(results)}", width)
    choices = "\n".join(wrapped(text, width, "  ") for text in advice(results))
    remarks = [choices, *(wrapped(text, width) for text in _remarks(results))]
    remarks = [f"{text}\n" for text in remarks if text]
    steps = ["Next:", *_next_steps(results, folder, width)]

    for table in ever_shorter_tables(results, width):
        text = "\n".join([answer, "", as_text(table, width), *remarks, *steps])
        if _height(text, width) <= _MOST_LINES:
            break
    return text


def in_full(results: Results, folder: Path, width: int) -> str:
    findings = verdict(results)
    prose = min(width, _WIDEST_PROSE)
    tables = [summary_table(results), best_bound_table(results), published_table(results)]
    lines = [wrapped(findings.pop("Optimum"), prose), ""]
    lines += [as_text(table, width) for table in tables if table.rows]
    # These hold commands, which a line break would spoil.
    lines += [f"{heading}: {text}" for heading, text in findings.items()]
    causes = _causes(results)
    lines += [f"  {cause}" for cause in causes[:_MOST_FAILURES]]
    if len(causes) > _MOST_FAILURES:
        lines.append(f"  and {len(causes) - _MOST_FAILURES} more causes, which runs.csv lists")
    if commands := commands_to_explain(results, _MOST_FAILURES):
        lines += ["", "To find out why a run failed:"]
        lines += [f"  {command}" for command in commands]
    return "\n".join([*lines, "", f"Every table and plot is in {folder / 'report.html'}"])


def _remarks(results: Results) -> list[str]:
    remarks = [f"Warning: {warning}" for warning in warnings_on(results)]
    remarks += [*notes.older_release(results), *notes.stated_times(results)]
    if failures.has_trouble(results):
        causes = _causes(results)
        first = f" An example of a run that did not solve is {causes[0]}." if causes else ""
        remarks.append(f"What failed: {failures.failures(results)}{first}")
    return remarks


def _causes(results: Results) -> list[str]:
    """Runs share a line only if they failed for the same stated cause."""
    lines = []
    failed = results.failed_runs
    is_counted = failed.case.isin(results.compared.case)
    failed = failed.loc[is_counted.sort_values(ascending=False, kind="stable").index]
    for _, runs in failed.groupby(["level", "status", "message"], sort=False):
        first, labels = runs.iloc[0], brief_list(runs.label.unique().tolist(), 3)
        points = brief_list(runs.case.unique().tolist(), 1)
        lines.append(f"{points}, {labels}: {first.status}: {first.message}")
    return lines


def _next_steps(results: Results, folder: Path, width: int) -> list[str]:
    steps = {"Add --verbose for every row, or open": str(folder / "report.html")}
    if commands := commands_to_explain(results, 1):
        steps["Why a run failed:"] = commands[0]
    elif more := command_to_add(results, USUAL_RIVALS):
        steps[f"To add {' and '.join(USUAL_RIVALS)}:"] = more
    if worst := command_for_the_worst_point(results, local=True):
        steps["The worst scenario:"] = worst
    if results.speeds.pairs and not results.speeds.faster and results.ranking.solved.any():
        way = way_to_rank(results, local=True)
        steps["These runs cannot rank the formats by time. To do so:"] = way
    return [
        f"  {what} {how}" if len(what + how) + 3 <= width else f"  {what}\n    {how}"
        for what, how in steps.items()
    ]


def _height(text: str, width: int) -> int:
    """A command is never broken, but the terminal folds it."""
    return sum(1 + max(len(line) - 1, 0) // width for line in text.splitlines())
