"""CSV files: read as people and spreadsheets save them, and written so that they open as meant."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from meshbench.common.input_limits import MAX_COLUMNS
from meshbench.errors import InputError

NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# Such as 1,234.5 or 1 234, which can be read in one way only.
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}([.,](?=.*[.,])|[ \xa0\u202f'’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?",
    re.ASCII,
)
_LINES_ABOVE_A_HEADER = 30

Record = tuple[int, list[str]]  # its line and its cells
Header = TypeVar("Header")


class CsvTable(NamedTuple, Generic[Header]):
    path: Path
    text: str
    delimiter: str
    line: int  # of the header
    header: Header

    def rows(self) -> Iterator[Record]:
        """The rows below the header that are not empty. Each is read when it is asked for."""
        return _records(self.text, self.delimiter, self.path, self.line)

    def decimal_mark(
        self,
        columns: Sequence[int],
        small: Collection[int | None] = (),
        notify: Callable[[str], None] = lambda text: None,
    ) -> str:
        """Whether the numbers in these columns have a decimal point or a decimal comma.

        A number such as 1.050 is ambiguous, unless another shows what the mark means, or it is in
        one of the `small` columns, which cannot hold thousands.
        """
        doubts, with_hundreds = dict[int, tuple[int, str, bool]](), set()
        for line, cells in self.rows():
            for at in columns:
                text = cells[at].rstrip("% ") if at < len(cells) else ""
                if text.isdigit():
                    if len(text) == 3:
                        with_hundreds.add(at)
                elif _MAYBE_GROUPED.fullmatch(text):
                    if "," in text or at not in small:
                        doubts.setdefault(at, (line, text, len(cells) > 1))
                elif ("." in text or "," in text) and NUMBER.fullmatch(text):
                    return "," if "," in text else "."
                elif (grouped := _GROUPED.fullmatch(text)) and grouped[3]:
                    return grouped[3]
        for at, (line, text, has_delimiter) in doubts.items():
            # Semicolons go with a decimal comma, and 980 beside 1.050 suggests thousands.
            if "," in text or (has_delimiter and self.delimiter == ";") or at in with_hundreds:
                raise InputError(
                    f"{self.path}, line {line}: {text} may have a decimal mark or a mark for "
                    f"thousands, so it is ambiguous; write {re.sub('[.,]', '', text)} or {text}0"
                )
        if doubts and self.delimiter != ",":
            line, text, _ = min(doubts.values())
            notify(f"{self.path}, line {line}: the point in {text} is read as a decimal point")
        return "."


def number_in(text: str, decimal_mark: str) -> float | None:
    if NUMBER.fullmatch(text) and ("." if decimal_mark == "," else ",") not in text:
        return float(text.replace(",", "."))
    if (grouped := _GROUPED.fullmatch(text)) and grouped[3] in (None, decimal_mark):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    return None


def find_table(text: str, path: Path, header_of: Callable[[list[str]], Header]) -> CsvTable[Header]:
    """Find the delimiter and the header together, as a title may stand above the header.

    The header is the first of the widest lines that `header_of` takes without a ValueError.
    """
    found, complaints = [], []
    for delimiter in ",;\t|":
        if delimiter not in ",;" and delimiter not in text:
            continue
        widest, is_found = 0, False
        for line, cells in islice(_records(text, delimiter, path), _LINES_ABOVE_A_HEADER + 1):
            filled = [cell for cell in cells if cell]
            width = max(place for place, cell in enumerate(cells, start=1) if cell)
            # Numbers below a header, or below a line of their own width, are data.
            if (is_found or widest >= width) and all(map(NUMBER.fullmatch, filled)):
                break
            widest = max(widest, width)
            try:
                table = CsvTable(path, text, delimiter, line, header_of(cells))
            except ValueError as cause:
                if is_found and any(map(NUMBER.fullmatch, filled)):
                    break
                is_split = not re.search(r"[;\t]", "".join(cells))
                rank = not is_split, -width, line
                complaints.append((rank, f"{path}, line {line}: {cause}"))
            else:
                # A single column has no delimiter, and a comma in it is a decimal mark.
                found.append(((-width, line, delimiter == ","), table))
                is_found = True
    if found:
        return min(found, key=lambda each: each[0])[1]
    if not complaints:
        raise InputError(f"{path}: the file is empty")
    raise InputError(min(complaints, key=lambda each: each[0])[1])


def _records(text: str, delimiter: str, path: Path, below: int = 0) -> Iterator[Record]:
    """Without `below`, the delimiter is only a guess, and what it cannot split is no error."""
    # Pieces of whole lines, as a StringIO of all the text would take four bytes a letter.
    pieces = re.finditer(r"(?s).{1,100000}[^\n]*\n?", text)
    lines = chain.from_iterable(io.StringIO(piece[0]) for piece in pieces)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                raise InputError(
                    f"{path}, line {line}: it is over the limit of {MAX_COLUMNS:,} columns"
                )
            if reader.line_num > line >= below > 0 and _holds_rows(row, delimiter):
                raise csv.Error
            if line > below and any(cells := [*map(str.strip, row)]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if below:
            raise InputError(
                f"{path}, line {line}: a quotation mark is not closed, or a cell is far too long"
            ) from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed rows, and so is no long remark."""
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(NUMBER.fullmatch(part.strip()) for line in later for part in line.split(delimiter))


# What a spreadsheet or R would take for a formula, a number, a date, a truth value or a blank.
_NEEDS_GUARD = re.compile(
    r"[=+\-@'\s]|(?:[\d\s.,:/eE%$()+-]+|(?i:true|false|inf|infinity|nan)|T|F|NA)$"
)


def guard(text: str) -> str:
    """Keep a user's text plain text in a spreadsheet and in R, by the usual leading apostrophe."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
