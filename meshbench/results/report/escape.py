"""Keep any text plain text in LaTeX and Markdown."""

import re
import unicodedata

_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P "
    "Sigma T Upsilon Phi X Psi Omega epsilon phi vartheta mu Delta"
)
# The last five are other shapes, the micro sign, and the sign for an increment.
_GREEK_LETTERS = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩϵϕϑµ∆"
_LATEX = {
    # LaTeX has no name for a letter that looks like a Latin one.
    **{
        letter: name if len(name) == 1 else f"$\\{name}$"
        for letter, name in zip(_GREEK_LETTERS, _GREEK_NAMES.split(), strict=True)
    },
    **{letter: f"\\{letter}" for letter in "_%&$#{}"},
    # After `\\`, LaTeX would read a bracket or a star as an argument.
    "[": "{[}", "]": "{]}", "*": "{*}", "`": r"\`{}",
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"{\ttfamily\char34}",
    "±": r"$\pm$", "°": r"$^\circ$", "²": "$^2$", "≤": r"$\le$", "≥": r"$\ge$", "—": "---",
    "×": r"$\times$", "–": "--", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}",
    "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ł": r"\l{}", "Ł": r"\L{}",
}  # fmt: skip
_LONGEST_WORD = 24
_GREEK_ACCENTS = {"\u0301": "acute", "\u0308": "ddot"}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip


def latex(text: str) -> str:
    """A letter that pdflatex has no font for is shown as its code point."""
    letters = unicodedata.normalize("NFC", text)
    return re.sub(r"(?<=-)(?=-)|(?<=')(?=')", "\0", letters).translate(_LatexLetters())


def is_spelt_out(letter: str) -> bool:
    return not letter.isascii() and latex(letter).startswith("(U+")


def breakable_latex(text: str) -> str:
    """For running text. A long name may break anywhere, or it could be wider than a line."""
    words = unicodedata.normalize("NFC", text).split(" ")
    return " ".join(
        r"\allowbreak{}".join(map(latex, word)) if len(word) > _LONGEST_WORD else latex(word)
        for word in words
    )


class _LatexLetters(dict[int, str]):
    def __missing__(self, code: int) -> str:
        letter = chr(code)
        if letter in _LATEX:
            return _LATEX[letter]
        if letter.isascii():
            return letter if letter.isprintable() else "{}"  # which also breaks a ligature
        base, *marks = list(unicodedata.normalize("NFD", letter))
        if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        if base in _GREEK_LETTERS and set(marks) <= set(_GREEK_ACCENTS):
            name = _LATEX[base].strip("$")
            for mark in marks:
                name = f"\\{_GREEK_ACCENTS[mark]}{{{name}}}"
            return f"${name}$"
        return f"(U+{code:04X})"


def markdown(text: str) -> str:
    # An underscore between two letters or digits is no markup, and case names are full of them.
    escaped = re.sub(r"[\\`*{}\[\]#|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
