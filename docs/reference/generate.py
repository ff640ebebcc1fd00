"""`make reference`: `columns.md` from the list of columns, and `flags.md` from the help."""

import inspect
import re
import textwrap
from pathlib import Path

import click

from meshbench.cli import commands
from meshbench.common.columns import COST, DERIVED, PRICE, STORED, Column

INTRODUCTION = """# The columns of runs.csv

This page is generated from [the list of columns](../../meshbench/common/columns.py). [Results](../results.md) describes the file.

An *identity* says which run it is, and a *setting* how it was asked for. A *fact* describes the point or the format, a *figure* is a result,
and *provenance* records where and when it was made. Two values of a figure are equally good if they are within its tolerance.
"""  # noqa: E501


def table(columns: dict[str, Column]) -> str:
    lines = ["| Column | Role | Meaning | Unit | Better | Tolerance |", "|---|---|---|---|---|---|"]
    for name, each in columns.items():
        unit = {COST: "$/h", PRICE: "$/MWh"}.get(each.unit, each.unit)
        tolerance = f"{each.tolerance:g}{' of itself' if each.unit == COST else ''}"
        cells = [f"`{name}`", each.role, each.meaning, unit, each.better or ""]
        lines.append(f"| {' | '.join(cells)} | {tolerance if each.tolerance else ''} |")
    return "\n".join(lines) + "\n"


def columns_page() -> str:
    derived = "A report works these out from all runs of a point. They are not stored.\n"
    return "\n".join([INTRODUCTION, table(STORED), "## Derived columns\n", derived, table(DERIVED)])


def described(context: click.Context) -> list[str]:
    """The paragraphs of a command's help: its usage, its text and a table of its flags."""
    command = context.command
    parts = ["    " + " ".join([context.command_path, *command.collect_usage_pieces(context)])]
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        if paragraph.startswith("\b"):  # click's mark for lines that must stay as they are
            _, title, examples = paragraph.split("\n", 2)
            parts += [title, textwrap.indent(textwrap.dedent(examples), "    ")]
        else:
            parts.append(paragraph)
    records = filter(None, (each.get_help_record(context) for each in command.params))
    options = [(flag, text) for flag, text in records if flag.startswith("-")]
    rows = [f"| `{cell(flag)}` | {cell(text)} |" for flag, text in options]
    return [*parts, "\n".join(["| Flag | Meaning |", "|---|---|", *rows])] if rows else parts


def cell(text: str) -> str:
    return re.sub(r"\s+", " ", text).replace("|", "\\|")


def flags_page() -> str:
    root = click.Context(commands, info_name="meshbench")
    parts = ["# Commands and flags", "This page is generated from each command's `--help`."]
    parts += described(root)
    for name, command in commands.commands.items():
        parts += [f"## {name}", *described(click.Context(command, root, name))]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[str, str]:
    return {"columns.md": columns_page(), "flags.md": flags_page()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
