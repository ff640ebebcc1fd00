"""Keep any text plain text in LaTeX and Markdown."""

import re
import unicodedata
from functools import cache

from pylatexenc.latexencode import unicode_to_latex

# For other letters, pylatexenc gives commands that need a package or font that a paper may lack.
_IN_EVERY_DOCUMENT = re.compile("(?![ÐÞðþĄąĐđĘęĮįŉŊŋŲų])[ -~À-žΑ-ΡΣ-ώΆΈ-ΊΌΎΏϵϕϑµ∆±°²³≤≥—]")
# Where pylatexenc's answer would print something else, or would not compile.
_EXCEPTIONS = {
    "[": "{[}", "]": "{]}", "*": "{*}",  # after `\\`, these would start an argument
    "`": r"\`{}", "|": r"\textbar{}", '"': r"{\ttfamily\char34}", "ΐ": r"$\acute{\ddot\iota}$",
    "–": "--",  # as BibTeX's styles want it between two pages
}  # fmt: skip
_LONGEST_WORD = 24


def latex(text: str) -> str:
    """Escape a text for pdflatex. A letter that it has no font for is shown as its code point."""
    # A control character becomes {}, which keeps -- and '' from joining into one sign.
    letters = re.sub(r"(?<=-)(?=-)|(?<=')(?=')", "\0", unicodedata.normalize("NFC", text))
    return "".join(map(_latex_letter, letters))


@cache
def _latex_letter(letter: str) -> str:
    if letter in _EXCEPTIONS:
        return _EXCEPTIONS[letter]
    if not _IN_EVERY_DOCUMENT.match(letter):
        return "{}" if letter.isascii() else f"(U+{ord(letter):04X})"
    # BibTeX wants an accented letter in braces of its own.
    braces = "braces" if letter.isascii() else "braces-all"
    return unicode_to_latex(letter, replacement_latex_protection=braces)


def is_spelt_out(letter: str) -> bool:
    return _latex_letter(letter).startswith("(U+")


def breakable_latex(text: str) -> str:
    """Escape running text. A long name may break anywhere, or it could be wider than a line."""
    words = unicodedata.normalize("NFC", text).split(" ")
    return " ".join(
        r"\allowbreak{}".join(map(latex, word)) if len(word) > _LONGEST_WORD else latex(word)
        for word in words
    )


def markdown(text: str) -> str:
    # An underscore between two letters or digits is no markup, and case names are full of them.
    escaped = re.sub(r"[\\`*{}\[\]#|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
