"""Text that survives any terminal, Windows' among them."""

import codecs
import os
import shlex
import textwrap
from collections.abc import Iterable

import mslex

SPELL_OUT = "meshbench.spell_out"  # an error handler for `codecs`

_SPELLINGS = {
    "→": "->", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "±": "+-", "°": " deg", "·": "*",
    "×": "x", "²": "^2", "√": "sqrt", "Σ": "sum", "θ": "theta", "ξ": "xi", "δ": "delta",
    "ℓ": "l", "Π": "Pi", "µ": "u",
}  # fmt: skip


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """A symbol that an encoding lacks becomes ASCII, and any other letter its code point."""
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    spelt = "".join(_SPELLINGS.get(letter, letter) for letter in letters)
    return spelt.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def wrapped(text: str, width: int, indent: str = "") -> str:
    """Names such as approx-3 stay whole. `indent` is for the lines after the first."""
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def shell_line(words: Iterable[str], windows: bool = os.name == "nt") -> str:
    """A command to paste into a POSIX shell, or on Windows into cmd.exe."""
    return mslex.join(list(words)) if windows else shlex.join(words)
