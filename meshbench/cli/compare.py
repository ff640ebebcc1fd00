"""The command that sets two results folders side by side."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from meshbench.cli.options import PATH, terminal_width
from meshbench.cli.reports import stored_results
from meshbench.errors import InputError
from meshbench.terms.columns import COLUMNS

if TYPE_CHECKING:
    from meshbench.analysis.gate.pairs import Variant
    from meshbench.analysis.results import Results


def _parse_tolerances(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[str, float]:
    """That of the objective has no name."""
    tolerances = {}
    for text in (part for each in given for part in each.split(",")):
        name, _, number = text.rpartition("=")
        try:
            tolerances[name.strip()] = tolerance = float(number)
        except ValueError:
            raise click.BadParameter(f"{text!r} is neither a number nor FIGURE=NUMBER") from None
        if not tolerance >= 0:
            raise click.BadParameter(f"{text!r}: a tolerance is 0 or more")
    return tolerances


@click.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option(
    "--fail-on", type=click.Choice(["change", "worse"], case_sensitive=False), default="change",
    show_default=True, help="Exit with 1 on any change, or only if a format got worse.",
)  # fmt: skip
@click.option(
    "--format", "formats", multiple=True, metavar="SPEC",
    help="Only these formats or groups. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--figures", multiple=True, default=["default"], metavar="NAME,...",
    help="What can be worse: cost_error, regret, shift, mismatch, violations and bound, which are "
    "the default; time; or a column's name. default,time adds time to the default ones.",
)  # fmt: skip
@click.option(
    "--tolerance", "tolerances", multiple=True, metavar="FIGURE=X|X", callback=_parse_tolerances,
    help="How far a figure may move, in its unit: regret=0.01 allows 0.01 percentage points. For "
    "bound and time it is in percent. A bare X is the relative change of an objective that counts "
    "as a change [default: 1e-05].",
)  # fmt: skip
@click.option(
    "--max-time-ratio", type=click.FloatRange(0, min_open=True), metavar="X",
    help="Also fail if a format takes more than X times as long in NEW.",
)  # fmt: skip
@click.option("--markdown", is_flag=True, help="Print Markdown that fits a pull request's comment.")
@click.option(
    "--json", "as_json", is_flag=True,
    help="Print one JSON object. Its verdict is worse, better, same or not compared, and its lists "
    "worse and better have all changes.",
)  # fmt: skip
def compare(
    old: Path,
    new: Path,
    fail_on: str,
    formats: tuple[str, ...],
    figures: tuple[str, ...],
    tolerances: dict[str, float],
    max_time_ratio: float | None,
    markdown: bool,
    as_json: bool,
) -> int:
    """Say what got worse, what got better and what changed between two results folders.

    Exits with 1 if a status or an objective changed, or if NEW lacks a run that OLD has. With
    --fail-on worse, it exits with 1 only if a format got worse, and with 2 if no run is comparable.

    \b
    Examples:
      meshbench compare results/paper results/paper-2 --markdown
      meshbench compare old new --fail-on worse --format mine --tolerance regret=0.01
    """
    from meshbench.analysis.compare import Comparison
    from meshbench.analysis.gate.changes import Gate
    from meshbench.analysis.gate.figures import chosen_figures
    from meshbench.analysis.gate.pairs import Pairs
    from meshbench.report.terminal.comparison import Page

    is_a_gate = fail_on == "worse"
    if markdown and as_json:
        raise InputError("--markdown and --json exclude each other")
    if is_a_gate and "" in tolerances:
        raise InputError("--tolerance: with --fail-on worse, name a figure, as in regret=0.01")
    of_objective = tolerances.pop("", COLUMNS["objective"].tolerance)
    words = [word for each in figures for word in each.split(",")]
    if is_a_gate and max_time_ratio:
        if max_time_ratio < 1:
            raise InputError("--max-time-ratio: with --fail-on worse, it must be 1 or more")
        words.append("time")
        tolerances, max_time_ratio = {"time": 100 * (max_time_ratio - 1)} | tolerances, None
    judged = chosen_figures(words, tolerances)

    before, after = stored_results(old), stored_results(new)
    if before.units.stored != after.units.stored:
        raise InputError("one folder's runs minimise the cost, and the other's the losses")
    chosen = None
    if formats:
        chosen = _variants(formats, after, new)
        with suppress(InputError):  # a format may be new
            chosen |= _variants(formats, before, old)
    comparison = Comparison(before, after, of_objective, max_time_ratio, chosen)
    gate = Gate(Pairs(before, after, chosen), judged)
    page = Page(gate, comparison, is_a_gate)
    if as_json:
        click.echo(json.dumps(page.record(), indent=2, allow_nan=False))
    else:
        click.echo(page.markdown() if markdown else page.text(terminal_width()))
    if not is_a_gate:
        return int(comparison.differs)
    return 2 if gate.pairs.cells.empty else int(bool(gate.worse))


def _variants(formats: tuple[str, ...], results: "Results", folder: Path) -> set["Variant"]:
    from meshbench.report.choice import Choice

    try:
        labels = Choice(formats).applied_to(results).labels
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    return set(zip(labels.format, labels.penalty, strict=True))
