"""Numbers as text, a table of such text, and its dialects, which add nothing but syntax."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from tabulate import tabulate

from meshbench.folder.runs_file import csv_text, guard
from meshbench.report.escape import latex, markdown
from meshbench.settings import Status

# What fits on a landscape A4 page in `\footnotesize`.
_LATEX_WIDTH = 150  # characters, with the space between columns
_LATEX_ROWS = 39
_LATEX_COLUMN = 56  # one of an IEEE page's two
_LATEX_HEADER = 34  # a longer one wraps

MARKS: dict[str, str] = {
    Status.INACCURATE: "inaccurate",
    Status.INFEASIBLE: "infeasible",
    Status.ITERATION_LIMIT: "iter. limit",
    Status.TIMEOUT: "timeout",
    Status.ERROR: "error",
}
NOT_RUN, NO_VALUE = "not run", "n/a"

Style = Callable[[float], str]


def cost(value: float) -> str:
    """Cents, or as many more decimals as give five digits."""
    decimals = 4 - math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 2
    return f"{value:z.{min(max(decimals, 2), 6)}f}"


def fixed(decimals: int) -> Style:
    return lambda value: f"{value:z.{decimals}f}"


def scientific(value: float) -> str:
    return f"{value:z.2e}"


seconds = fixed(3)


def or_mark(style: Style, value: float) -> str:
    return NO_VALUE if math.isnan(value) else style(value)


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = field(default_factory=list)
    text_columns: int = 1  # so many first columns hold text; the others hold numbers or marks
    bold: tuple[Callable[[str], bool], str] | None = None  # in LaTeX: which numbers, and a note

    def widths(self, widest: int, gap: int) -> list[int]:
        columns = zip(self.header, *self.rows, strict=True)
        return [gap + min(max(map(len, column)), widest) for column in columns]

    def parts(self, width: int, height: int, widest: int, gap: int) -> Iterator["Table"]:
        """Pieces of at most so many characters and rows. Each repeats the first column."""
        widths, groups = self.widths(widest, gap), [[0]]
        for column in range(1, len(widths)):
            if len(groups[-1]) > 1 and sum(widths[i] for i in groups[-1]) + widths[column] > width:
                groups.append([0])
            groups[-1].append(column)
        for columns in groups:
            for top in range(0, max(len(self.rows), 1), height):
                yield replace(
                    self,
                    header=[self.header[i] for i in columns],
                    rows=[[row[i] for i in columns] for row in self.rows[top : top + height]],
                    text_columns=sum(i < self.text_columns for i in columns),
                )

    @property
    def alignments(self) -> list[str]:
        return ["left" if i < self.text_columns else "right" for i in range(len(self.header))]


def as_csv(table: Table) -> str:
    text = table.text_columns
    rows = [[*map(guard, row[:text]), *row[text:]] for row in table.rows]
    return csv_text([[guard(title) for title in table.header], *rows])


def as_markdown(table: Table) -> str:
    parts = [f"### {markdown(table.title)}"]
    for part in table.parts(width=200, height=10**9, widest=10**9, gap=3):
        rows = [[markdown(cell) for cell in row] for row in part.rows]
        header = [markdown(title) for title in part.header]
        parts.append(
            tabulate(rows, header, "pipe", colalign=part.alignments, disable_numparse=True)
        )
    return "\n\n".join([*parts, *map(markdown, table.notes)]) + "\n"


def as_text(table: Table, width: int) -> str:
    parts = [
        tabulate(part.rows, part.header, colalign=part.alignments, disable_numparse=True)
        for part in table.parts(width, height=10**9, widest=10**9, gap=4)
    ]
    return "\n".join([table.title, "\n\n".join(parts), *table.notes]) + "\n"


def as_latex(table: Table) -> str:
    """Needs only the package booktabs. A table too large for a page is split."""
    floats, (is_bold, bold_note) = [], table.bold or (lambda cell: False, "")
    notes = " ".join([*table.notes, bold_note]).strip()
    for number, part in enumerate(table.parts(_LATEX_WIDTH, _LATEX_ROWS, _LATEX_HEADER, gap=3)):
        # The paper's numbering is in the title, and would clash with the document's own.
        caption = re.sub(r"^Table [IVX]+\. ", "", table.title) + (" (continued)" if number else "")
        # IEEEtran sets captions in small capitals, which would turn [s] into [S].
        caption = re.sub(r"\{\[\}.*?\{\]\}", r"\\textnormal{\g<0>}", latex(caption))
        narrow = sum(part.widths(_LATEX_HEADER, gap=3)) <= _LATEX_COLUMN
        environment = "table" if narrow else "table*"
        lines = [
            rf"\begin{{{environment}}}",
            r"\centering\footnotesize",
            rf"\caption{{{caption}}}" + ("" if number else rf"\label{{tab:{table.name}}}"),
            rf"\begin{{tabular}}{{{''.join(side[0] for side in part.alignments)}}}",
            r"\toprule",
            _latex_row(part.header),
            r"\midrule",
            *(_latex_row(row, is_bold) for row in part.rows),
            r"\bottomrule",
            r"\end{tabular}",
            *([rf"\par\smallskip {latex(notes)}"] if notes else []),
            rf"\end{{{environment}}}",
        ]
        floats.append("\n".join(lines) + "\n")
    return "\n".join(floats)


def _latex_row(cells: Sequence[str], is_bold: Callable[[str], bool] = lambda cell: False) -> str:
    label, *others = map(_latex_cell, cells)
    others = [
        rf"\textbf{{{text}}}" if is_bold(cell) else text
        for cell, text in zip(cells[1:], others, strict=True)
    ]
    return " & ".join([label, *others]) + r" \\"


def _latex_cell(text: str) -> str:
    if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", text):
        return f"$-${text[1:]}"
    if len(text) <= _LATEX_HEADER:
        return latex(text)
    lines = (text[at : at + _LATEX_HEADER] for at in range(0, len(text), _LATEX_HEADER))
    return r"\shortstack[l]{" + r"\\".join(map(latex, lines)) + "}"
