"""A table as LaTeX floats that fit a page of IEEEtran. They need only the package booktabs."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from meshbench.results.report.escape import breakable_latex, is_spelt_out, latex
from meshbench.results.report.table import Table

# In points, and a little less than IEEEtran has.
_COLUMN, _PAGE = 248.0, 510.0
# Ever tighter: the padding on each side of a cell, and the letters after which a heading wraps.
_FITS = ((6, 100), (6, 12), (4, 12), (4, 7), (3, 7))
_WIDEST_WORD, _WIDEST_PHRASE = 140.0, 70.0  # a longer text wraps; no name of PGLib's does
_MOST_LINES = 54

# Times in `\footnotesize`, in ems. No letter is wider than its class says.
_EM, _BOLD = 8.0, 1.12
_WIDTHS = {
    **dict.fromkeys(" .,", 0.25),
    **dict.fromkeys("ijlt:;/", 0.28),
    **dict.fromkeys("frI-()[]!'", 0.34),
    **dict.fromkeys("0123456789abcdeghknopqsuvxyz_$#*–ξ?{}\\|", 0.5),
    **dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZ", 0.73),
}


def as_latex(table: Table, prefix: str = "") -> str:
    """A table that is too large is split. Its label is `tab:`, the prefix, and its name."""
    floats: list[str] = []
    for part in table.side_by_side(_column_widths(table, *_FITS[-1]), _PAGE):
        for rows in _pages(part.rows):
            label = "" if floats else f"tab:{prefix}{table.name}"
            page = replace(part, rows=rows, notes=() if floats else table.notes)
            floats.append(_float(page, label))
    return "\n".join(floats)


def fits_a_column(table: Table) -> bool:
    return _layout(table)[0] == _COLUMN


def _float(table: Table, label: str) -> str:
    """One float. Without a label, it continues an earlier one, under the same number."""
    room, padding, letters = _layout(table)
    environment = "table" if room == _COLUMN else "table*"
    # The paper's numbering is in the title, and would clash with the document's own.
    caption = re.sub(r"^Table [IVX]+\. ", "", table.title) + ("" if label else " (continued)")
    # IEEEtran sets captions in small capitals, which would turn [s] into [S].
    caption = re.sub(r"\{\[\}.*?\{\]\}", r"\\textnormal{\g<0>}", breakable_latex(caption))
    notes = " ".join([*table.notes, table.bold[1] if table.bold else ""]).strip()
    headings = _headings(table, letters)
    sides = [side[0] for side in table.alignments]
    titles = [
        rf"\textbf{{{text}}}" if _is_about(title, table.highlighted) else text
        for title, text in zip(table.header, map(_stacked, headings, sides), strict=True)
    ]
    lines = [
        rf"\begin{{{environment}}}",
        rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{padding}pt}}",
        rf"\caption{{{caption}}}\label{{{label}}}"
        if label
        else rf"\addtocounter{{table}}{{-1}}\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        r"\toprule",
        " & ".join(titles) + r" \\",
        r"\midrule",
        *(_row(table, row) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        *([rf"\par\smallskip {breakable_latex(notes)}"] if notes else []),
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"


def _is_about(title: str, names: Sequence[str]) -> bool:
    """Whether a column's title is a format's name, a word and a unit, as in "mine gap [%]"."""
    return title.endswith("]") and title.rsplit(" ", 2)[0] in names


def _layout(table: Table) -> tuple[float, int, int]:
    """The least room that the table fits, and the loosest padding and headings for that."""
    for room in (_COLUMN, _PAGE):
        for fit in _FITS:
            if sum(_column_widths(table, *fit)) <= room:
                return room, *fit
    return _PAGE, *_FITS[-1]


def _column_widths(table: Table, padding: int, letters: int) -> list[float]:
    headings = _headings(table, letters)
    weights = [_BOLD if _is_about(title, table.highlighted) else 1 for title in table.header]
    return [
        max(cells, weight * max(map(_width, heading))) + 2 * padding
        for cells, heading, weight in zip(_cell_widths(table), headings, weights, strict=True)
    ]


def _cell_widths(table: Table) -> list[float]:
    def width(cell: str) -> float:
        return _cell_width(cell) * (_BOLD if cell in table.highlighted else 1)

    columns = list(zip(*table.rows, strict=True)) or [()] * len(table.header)
    return [max(map(width, set(column)), default=0) for column in columns]


@cache
def _cell_width(cell: str) -> float:
    minus = 0.45 * _EM if cell.startswith("-") else 0  # which is longer than a hyphen
    return minus + max(map(_width, _lines(cell)))


def _headings(table: Table, least_letters: int) -> list[Sequence[str]]:
    """Each heading's lines, broken between words to about the width of its cells."""
    headings: list[Sequence[str]] = []
    for title, cells in zip(table.header, _cell_widths(table), strict=True):
        letters = max(int(cells / (0.45 * _EM)), least_letters)
        lines = textwrap.wrap(title, letters, break_long_words=False, break_on_hyphens=False)
        headings.append([piece for line in lines or [""] for piece in _lines(line)])
    return headings


def _pages(rows: Sequence[Sequence[str]]) -> Iterator[list[Sequence[str]]]:
    page: list[Sequence[str]] = []
    height = 0
    for row in rows:
        own = max(len(_lines(cell)) for cell in row)
        if page and height + own > _MOST_LINES:
            yield page
            page, height = [], 0
        page.append(row)
        height += own
    yield page


def _row(table: Table, cells: Sequence[str]) -> str:
    texts = []
    for column, cell in enumerate(cells):
        is_negative = re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell)
        text = f"$-${cell[1:]}" if is_negative else _stacked(_lines(cell), "l")
        is_marked = column >= table.text_columns and table.bold and table.bold[0](cell)
        texts.append(rf"\textbf{{{text}}}" if is_marked or cell in table.highlighted else text)
    return " & ".join(texts) + r" \\"


def _stacked(lines: Sequence[str], side: str) -> str:
    if len(lines) == 1:
        return latex(lines[0])
    stack = r"\\".join(map(latex, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"


@cache
def _lines(text: str) -> tuple[str, ...]:
    lines = [text]
    for most, may_break_words in ((_WIDEST_PHRASE, False), (_WIDEST_WORD, True)):
        for letters in range(len(text), 0, -1):
            if max(map(_width, lines)) <= most:
                break
            lines = textwrap.wrap(
                text, letters, break_long_words=may_break_words, break_on_hyphens=False
            )
    return tuple(lines)


@cache
def _width(text: str) -> float:
    def ems(letter: str) -> float:
        if is_spelt_out(letter):
            return 4.7
        return _WIDTHS.get(letter, 1.0 if letter in "MW@ÆŒ—" else 0.84)

    return _EM * sum(map(ems, text))
