"""Numbers as text, a table of such text, and its dialects, which add nothing but syntax."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from tabulate import tabulate

from meshbench.common.csv_files import csv_text, guard
from meshbench.common.numbers import Style
from meshbench.common.settings import Status
from meshbench.common.terminal import wrapped
from meshbench.results.report.escape import markdown

MARKS: dict[str, str] = {
    Status.INACCURATE: "inaccurate",
    Status.INFEASIBLE: "infeasible",
    Status.ITERATION_LIMIT: "iter. limit",
    Status.TIMEOUT: "timeout",
    Status.ERROR: "error",
}
NOT_RUN, NO_VALUE = "not run", "n/a"

_MOST_NAME_COLUMNS = 2
_HEADING_WIDTHS = (100, 13, 11, 9, 7, 1)


class Number(str):
    """A cell that shows a number, or a mark in its place. Any other cell is text.

    It keeps the number unrounded, for a DataFrame.
    """

    value: float

    def __new__(cls, text: str, value: float = math.nan) -> Self:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell


def or_mark(style: Style, value: float) -> Number:
    """A value as a cell. A miss, which is infinite, reads "missed", and NaN reads "n/a"."""
    if value == math.inf:
        return Number("missed", value)
    return Number(NO_VALUE if math.isnan(value) else style(value), value)


def texts(style: Style, values: Iterable[float]) -> list[str]:
    return [or_mark(style, value) for value in values]


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = field(default_factory=list)
    text_columns: int = 1  # so many first columns hold text; the others hold numbers or marks
    bold: tuple[Callable[[str], bool], str] | None = None  # in LaTeX: which numbers, and a note
    highlighted: Sequence[str] = ()  # the names that are set in bold
    name: str = ""  # of its files
    for_programs: Sequence[Sequence[str]] = ()  # other rows, if a shown cell has two figures

    @classmethod
    def of(
        cls, title: str, columns: Mapping[str, Iterable[str]], *details: Any, **named: Any
    ) -> Self:
        """Make a table from each heading's cells."""
        rows = list(zip(*columns.values(), strict=True))
        return cls(title, list(columns), rows, *details, **named)

    def side_by_side(self, widths: Sequence[float], most: float) -> Iterator["Table"]:
        """Split the table into parts that are narrow enough. Each repeats the rows' names."""
        names = list(range(self.name_columns))
        groups = [names.copy()]
        for column in range(len(names), len(widths)):
            is_full = sum(widths[i] for i in groups[-1]) + widths[column] > most
            if is_full and groups[-1] != names:
                groups.append(names.copy())
            groups[-1].append(column)
        for columns in groups:
            yield replace(
                self,
                header=[self.header[i] for i in columns],
                rows=[[row[i] for i in columns] for row in self.rows],
                text_columns=sum(i < self.text_columns for i in columns),
            )

    @property
    def plain_rows(self) -> Sequence[Sequence[str]]:
        return self.for_programs or self.rows

    @property
    def name_columns(self) -> int:
        """So many first columns tell one row from another."""
        return min(self.text_columns, _MOST_NAME_COLUMNS, len(self.header))

    @property
    def alignments(self) -> list[str]:
        return ["left" if i < self.text_columns else "right" for i in range(len(self.header))]


def as_csv(table: Table) -> str:
    """Whatever is not a number is guarded, wherever it stands."""
    rows = [table.header, *table.plain_rows]
    return csv_text(
        [each if isinstance(each, Number) else guard(each) for each in row] for row in rows
    )


def as_markdown(table: Table) -> str:
    def text(cell: str) -> str:
        return f"**{markdown(cell)}**" if cell in table.highlighted else markdown(cell)

    parts = [f"### {markdown(table.title)}"]
    widths = [3 + max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    for part in table.side_by_side(widths, most=200):
        rows = [list(map(text, row)) for row in part.rows]
        header = [markdown(title) for title in part.header]
        parts.append(
            tabulate(rows, header, "pipe", colalign=part.alignments, disable_numparse=True)
        )
    return "\n\n".join([*parts, *map(markdown, table.notes)]) + "\n"


def as_text(table: Table, width: int) -> str:
    """Lay a table out for a terminal. If it is too wide, its headings wrap, or else it is split."""
    parts = [table]
    if least_text_width(table) > width:
        widths = [each + 2 for each in _text_widths(_heading_lines(table, _HEADING_WIDTHS[-1]))]
        # Of the splits into the fewest parts, the narrowest leaves no column by itself.
        empty = replace(table, rows=[])
        most = min(range(width + 3), key=lambda most: len([*empty.side_by_side(widths, most)]))
        parts = list(table.side_by_side(widths, most))
    body = "\n\n".join(_aligned(part, width) for part in parts)
    blocks = wrapped(table.title, width), body, *(wrapped(note, width) for note in table.notes)
    return "\n".join(filter(None, blocks)) + "\n"


def least_text_width(table: Table) -> int:
    """The width below which `as_text` splits the table into parts."""
    return len(_heading_lines(table, _HEADING_WIDTHS[-1])[-1])


def _heading_lines(table: Table, letters: int) -> list[str]:
    """The headings and the rule below them. Each wraps at so many letters, or at its cells' width.

    They are given as a row, since tabulate would make each column of a header two letters wider.
    """
    columns = range(len(table.header))
    widths = [max([1, *(len(row[i]) for row in table.rows)]) for i in columns]
    _, *headings, _, rule = tabulate(
        [table.header, ["-" * each for each in widths]],
        maxcolwidths=[max(each, letters) for each in widths],
        break_long_words=False,
        break_on_hyphens=False,
        colalign=table.alignments,
        disable_numparse=True,
    ).splitlines()
    return [*headings, rule]


def _text_widths(heading_lines: list[str]) -> list[int]:
    return [len(dashes) for dashes in heading_lines[-1].split()]


def _aligned(table: Table, width: int) -> str:
    """The rows are padded here, as tabulate would take seconds for those of a large grid."""
    for letters in _HEADING_WIDTHS:
        lines = _heading_lines(table, letters)
        if len(lines[-1]) <= width:
            break
    columns = list(zip(_text_widths(lines), table.alignments, strict=True))
    for row in table.rows:
        cells = zip(row, columns, strict=True)
        padded = (cell.ljust(n) if side == "left" else cell.rjust(n) for cell, (n, side) in cells)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)
