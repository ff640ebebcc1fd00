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
    """A miss counts as the worst, which is infinite."""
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
        """From each heading's cells."""
        rows = list(zip(*columns.values(), strict=True))
        return cls(title, list(columns), rows, *details, **named)

    def widths(self, gap: int) -> list[float]:
        """In characters."""
        return [gap + max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

    def side_by_side(self, widths: Sequence[float], most: float) -> Iterator["Table"]:
        """Pieces that are narrow enough. Each repeats the columns that name a row."""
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
    for part in table.side_by_side(table.widths(gap=3), most=200):
        rows = [list(map(text, row)) for row in part.rows]
        header = [markdown(title) for title in part.header]
        parts.append(
            tabulate(rows, header, "pipe", colalign=part.alignments, disable_numparse=True)
        )
    return "\n\n".join([*parts, *map(markdown, table.notes)]) + "\n"


def as_text(table: Table, width: int) -> str:
    """For a terminal. A heading takes several lines if the table is otherwise too wide."""
    for letters in _HEADING_WIDTHS:
        headings, widths = _broken_headings(table, letters)
        if _line_width(widths) <= width:
            break
    height = max(map(len, headings))
    above = list(zip(*([""] * (height - len(each)) + each for each in headings), strict=True))
    whole = replace(table, rows=[*above, ["-" * each for each in widths], *table.rows])
    parts = [
        "\n".join(_aligned(part)) for part in whole.side_by_side([w + 2 for w in widths], width + 2)
    ]
    blocks = [wrapped(table.title, width), "\n\n".join(parts)]
    return (
        "\n".join(filter(None, [*blocks, *(wrapped(note, width) for note in table.notes)])) + "\n"
    )


def least_text_width(table: Table) -> int:
    """In a narrower terminal, `as_text` splits the table into parts."""
    return _line_width(_broken_headings(table, _HEADING_WIDTHS[-1])[1])


def _broken_headings(table: Table, letters: int) -> tuple[list[list[str]], list[int]]:
    """Each column's heading in lines, and the column's width."""
    columns = list(zip(*table.rows, strict=True)) or [()] * len(table.header)
    of_cells = [max(map(len, column), default=1) for column in columns]
    headings = [
        wrapped(title, max(cells, letters)).split("\n")
        for title, cells in zip(table.header, of_cells, strict=True)
    ]
    return headings, [max(n, *map(len, each)) for n, each in zip(of_cells, headings, strict=True)]


def _line_width(widths: list[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)


def _aligned(table: Table) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    for row in table.rows:
        cells = zip(row, widths, table.alignments, strict=True)
        padded = (cell.ljust(n) if side == "left" else cell.rjust(n) for cell, n, side in cells)
        yield "  ".join(padded).rstrip()
