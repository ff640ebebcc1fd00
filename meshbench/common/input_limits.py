"""How large an input may be. Each limit is above the largest real input of its kind.

A few bytes of a file can become a hundred in memory, so a limit on bytes is not enough. What a
reader would build is counted first, while the file streams past.
"""

import io
import json
from collections import Counter
from pathlib import Path
from typing import IO, NamedTuple

from meshbench.errors import InputError

MIB = 2**20
MAX_FILE_BYTES = 128 * MIB
MAX_ARRAY_BYTES = 256 * MIB  # of what can only be loaded whole: a .npz array or an HDF5 chunk

# The 82,000-bus case has 4 million numbers, 2.2 million of them in its largest table.
MAX_ARRAY_CELLS = 10_000_000  # of one table or sheet
MAX_ELEMENTS = 400_000  # of one kind, such as branches
MAX_MAT_CELLS = 500_000  # of all cell and struct arrays in a .mat file, such as buses' names
MAX_COLUMNS = 250_000  # of a CSV file, which may give each bus's active and reactive demand
MAX_COST_VALUES = 1000  # of one generator
MAX_NESTING = 40
MAX_RAW_FIELDS = 200  # in one line; the widest record has about 40
MAX_TOKENS = 1_000_000  # of MATLAB; a run of rows of literal numbers or names counts as one
# What a MATLAB file may use in all, together with the cases that it builds on.
MATLAB_BUDGET = {
    "numbers": 100_000_000,
    "operations": 2_000_000,
    "passes of a loop": 200_000,
    "calls of other cases": 40,
}


class Count(NamedTuple):
    what: str
    marks: str  # each of these characters stands for one; without any, each word does
    most: int

    def in_text(self, text: str) -> int:
        if not self.marks:
            return len(text.replace(",", " ").split())
        return sum(text.count(mark) for mark in self.marks if mark in text)  # `in` is far quicker


class FileLimits(NamedTuple):
    size: int = MAX_FILE_BYTES
    counts: tuple[Count, ...] = ()
    line_length: int = 0  # 0 allows any


def _lines(most: int) -> Count:
    return Count("lines", "\n", most)


def _words(most: int) -> Count:
    return Count("numbers and words", "", most)


def _json(size: int, values: int) -> FileLimits:
    containers = Count("lists and objects", "[{", 3_000_000)
    return FileLimits(size, (containers, Count("keys and values", ",:", values)))


# PGLib's largest case, as PowerModels' JSON, has 8 million keys and values in about 100 MiB.
JSON = _json(256 * MIB, 16_000_000)
PGLEARN_GRID = _json(512 * MIB, 32_000_000)  # it has each formulation's solution too
# A year of quarter hours for 4,000 loads has 140 million cells.
CSV = FileLimits(
    1024 * MIB, (_lines(10_000_000), Count("cells", ",;\t|", 200_000_000)), line_length=8_000_000
)
SUITE = FileLimits(MIB, (_lines(10_000),))
WORKBOOK = FileLimits(counts=(Count("XML tags", "<", 12_000_000),))  # unpacked; a cell has four
_BY_SUFFIX = {
    ".csv": CSV,
    ".json": JSON,
    # The 82,000-bus case has about 320,000 lines, and a million as Octave's text.
    ".m": FileLimits(
        counts=(_lines(1_500_000), Count("rows", ";", 1_500_000), _words(MAX_ARRAY_CELLS))
    ),
    ".mat": FileLimits(counts=(_lines(3_000_000), _words(20_000_000))),
    ".raw": FileLimits(
        counts=(_lines(1_000_000), Count("fields", ",", 12_000_000)), line_length=10_000
    ),
}


def limits_of(path: Path) -> FileLimits:
    return _BY_SUFFIX.get(path.suffix.lower(), FileLimits())


def check_bytes(size: int, limits: FileLimits, source: object) -> None:
    if size > limits.size:
        raise InputError(f"{source}: it is over the limit of {limits.size // MIB:,} MiB")


def check_content(
    file: IO[bytes], limits: FileLimits, source: object, found: Counter[str] | None = None
) -> None:
    """Go through a file, and back to its start. Files that share `found` share the limits."""
    found = Counter() if found is None else found
    encoding = json.detect_encoding(file.read(4))
    file.seek(0)
    text, line = io.TextIOWrapper(file, encoding, errors="replace"), 1
    try:
        while block := text.read(MIB) + text.readline(limits.line_length + 1):
            check_bytes(file.tell(), limits, source)
            for count in limits.counts:
                found[count.what] += count.in_text(block)
                if found[count.what] > count.most:
                    raise InputError(
                        f"{source}: it is over the limit of {count.most:,} {count.what}"
                    )
            if limits.line_length:
                lengths = list(map(len, block.split("\n")))
                if (longest := max(lengths)) > limits.line_length:
                    raise InputError(
                        f"{source}, line {line + lengths.index(longest)}: it is over the limit "
                        f"of {limits.line_length:,} characters in a line"
                    )
                line += len(lengths) - 1
    finally:
        text.detach()
    file.seek(0)
