"""The command that sets two results folders side by side."""

import json
from pathlib import Path

import click

from meshbench.cli.options import PATH, notify, terminal_width
from meshbench.errors import InputError


@click.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option(
    "--fail-on", type=click.Choice(["worse", "change"], case_sensitive=False), default="worse",
    show_default=True, help="Fail only if a format got worse, or on any change.",
)  # fmt: skip
@click.option(
    "--format", "formats", multiple=True, metavar="SPEC",
    help="Only these formats or groups. Comma-separated, or repeated.",
)  # fmt: skip
@click.option(
    "--figures", multiple=True, default=["default"], metavar="NAME,...",
    help="What is compared besides the statuses: objective, cost_error, regret, shift, mismatch, "
    "violations, bound and prices, which are the default; time; or a column's name. default,time "
    "adds time to the default ones.",
)  # fmt: skip
@click.option(
    "--tolerance", "tolerances", multiple=True, metavar="FIGURE=X",
    help="How far a figure may move, in its unit: regret=0.01 allows 0.01 percentage points. For "
    "objective, bound and time it is in percent.",
)  # fmt: skip
@click.option("--markdown", is_flag=True, help="Print Markdown that fits a pull request's comment.")
@click.option(
    "--json", "as_json", is_flag=True,
    help="Print one JSON object. Its verdict is worse, changed, better, same or not compared, and "
    "its lists worse, better and changed have all changes.",
)  # fmt: skip
def compare(
    old: Path,
    new: Path,
    fail_on: str,
    formats: tuple[str, ...],
    figures: tuple[str, ...],
    tolerances: tuple[str, ...],
    markdown: bool,
    as_json: bool,
) -> int:
    """Say what got worse, what got better and what changed between two results folders.

    The first words are the verdict, and give the exit status: 0 for "Better" or "Not worse", 1 for
    "Worse" or "Changed", and 2 for "Not compared". Only --fail-on change gives "Changed".

    \b
    Examples:
      meshbench compare old new --format mine --tolerance regret=0.01
      meshbench compare results/paper results/paper-2 --fail-on change --figures objective
    """
    from meshbench.analysis.gate.changes import EXIT_STATUS, Gate
    from meshbench.analysis.gate.figures import chosen_figures
    from meshbench.analysis.gate.pairs import Folder, Pairs
    from meshbench.analysis.results import summarise
    from meshbench.folder.runs_file import read_manifest, stored_columns
    from meshbench.report.choice import Choice
    from meshbench.report.loaded import runs_to_show
    from meshbench.report.terminal import comparison

    if markdown and as_json:
        raise InputError("--markdown and --json exclude each other")
    judged = chosen_figures(figures, tolerances)
    before, after = (
        Folder(runs_to_show(path, notify), stored_columns(path), read_manifest(path))
        for path in (old, new)
    )
    if before.runs[0].minimises != after.runs[0].minimises:
        raise InputError("one folder's runs minimise the cost, and the other's the losses")
    labels = Choice(formats).applied_to(summarise([*before.runs, *after.runs])).labels.index
    gate = Gate(Pairs(before, after, labels), judged, fails_on_change=fail_on == "change")
    if as_json:
        click.echo(json.dumps(comparison.record(gate), indent=2, allow_nan=False))
    else:
        click.echo(comparison.page(gate) if markdown else comparison.text(gate, terminal_width()))
    return EXIT_STATUS[gate.verdict]
