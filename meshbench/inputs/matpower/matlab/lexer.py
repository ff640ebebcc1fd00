"""Split MATLAB text into tokens.

Hand-written because MATLAB's tokens depend on context: in brackets a space separates cells, so
`[1 -2]` has two and `[1 - 2]` has one, and a quote is a transpose or the start of a string.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from lark import Token

from meshbench.common.input_limits import MAX_ARRAY_CELLS, MAX_NESTING, MAX_TOKENS
from meshbench.inputs.matpower.matlab.builtins import COMMANDS
from meshbench.inputs.matpower.matlab.limits import (
    MatlabError,
)

_TOKEN = re.compile(
    r"""(?P<space>[ \t\f]+)
    | (?P<comment>[%\#][^\n]*)
    | (?P<continuation>\.\.\.[^\n]*\n?)
    | (?P<NUMBER>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
    | (?P<NAME>[A-Za-z]\w*)
    | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^<>=&|~!:.,;()\[\]{}'"\n])""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {"'": re.compile(r"'(?:[^'\n]|'')*+'"), '"': re.compile(r'"(?:[^"\n]|"")*+"')}
_HEADER = re.compile(
    r"function[ \t]*+(?:\[(?P<several>(?:[\w, \t]|\.\.\.[^\n]*+\n)*+)\]|(?P<one>\w++))"
    r"[ \t]*+=[ \t]*+[^\s;,%(]++[ \t]*+(?:\([\w, \t]*+\))?"
)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
# A row must not swallow the line that opens a block comment.
_ROW_END = r"(?:[;\n]|%(?!\{[ \t]*\n)[^\n]*+\n|(?=[\]}]))"
_LITERAL_ROW = {
    "[": re.compile(rf"((?:[-+0-9.eE \t,]++|Inf|NaN)*+){_ROW_END}"),
    "{": re.compile(rf"[ \t]*+('[^'\n]*+'|)[ \t]*+{_ROW_END}"),
}
_STRAY_COMMA = re.compile(r"(?:^|,)[ \t]*,")

_SYMBOLS = {
    **dict.fromkeys(["+", "-"], "SIGN"),
    **dict.fromkeys(["*", "/", ".*", "./"], "TIMES"),
    **dict.fromkeys(["^", ".^"], "POWER"),
    **dict.fromkeys(["==", "~=", "!=", "<", "<=", ">", ">="], "COMPARE"),
    **dict.fromkeys(["~", "!"], "NOT"),
    **dict.fromkeys(["'", ".'"], "TRANSPOSE"),
    "&": "AND", "|": "OR", "&&": "ANDAND", "||": "OROR", "=": "_ASSIGN", ":": "_COLON",
    ".": "_DOT", "(": "_LPAR", ")": "_RPAR", "[": "_LBRACKET", "]": "_RBRACKET",
    "{": "_LBRACE", "}": "_RBRACE",
}  # fmt: skip
_KEYWORDS = {
    "if": "_IF", "elseif": "_ELSEIF", "else": "_ELSE", "for": "_FOR", "while": "_WHILE",
    **dict.fromkeys(["return", "break", "continue"], "JUMP"),
    **dict.fromkeys(["end", "endif", "endfor", "endwhile", "endfunction"], "_END"),
}  # fmt: skip
_UNSUPPORTED = {"parfor", "switch", "try", "global", "persistent", "do"}
_CLOSERS = {"(": ")", "[": "]", "{": "}", "index{": "}"}
# `clear a b` means `clear('a', 'b')`.
_COMMAND_WORDS = re.compile(r"(?:[ \t]++-?[A-Za-z][\w*:.-]*+)++(?=[ \t]*+[;,%#\n])", re.ASCII)
_ENDS_VALUE = {"NUMBER", "NAME", "STRING", "LAST", "TRANSPOSE", "_RPAR", "_RBRACKET", "_RBRACE"}
_STARTS_VALUE = {"NUMBER", "NAME", "STRING", "LAST", "NOT", "_LPAR", "_LBRACKET", "_LBRACE"}
# These keywords are followed by a head: a condition, or the range of a loop.
_HAS_HEAD = {"_IF", "_ELSEIF", "_WHILE", "_FOR"}


@dataclass
class _LiteralRows:
    """Consecutive rows of nothing but numbers or names, which need no parsing."""

    rows: list[list[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def tokenize(text: str) -> list[Token]:
    return _Lexer(text + "\n").run()


class _Lexer:
    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.line = 1
        self.after_space = False
        self.in_head = False
        self.head_in_brackets = False  # as in `for (k = 1:3)`
        self.open: list[tuple[str, int]] = []
        self.tokens: list[Token] = []

    @property
    def previous(self) -> str:
        return self.tokens[-1].type if self.tokens else "_SEP"

    @property
    def in_table(self) -> bool:
        return bool(self.open) and self.open[-1][0] in ("[", "{")

    def run(self) -> list[Token]:
        while self.position < len(self.text):
            self.step()
            if len(self.tokens) > MAX_TOKENS:
                raise MatlabError(f"the file is over the limit of {MAX_TOKENS:,} tokens", self.line)
        if self.open:
            bracket, line = self.open[-1]
            last_line = self.text.rstrip().count("\n") + 1
            cause = f"the file ends before the `{bracket[-1]}` of line {line} is closed"
            raise MatlabError(cause, last_line)
        self.end_statement()
        return self.tokens

    def step(self) -> None:
        match = _TOKEN.match(self.text, self.position)
        if not match:
            letter = self.text[self.position]
            raise MatlabError(f"unexpected character {letter!r} (U+{ord(letter):04X})", self.line)
        kind, word = match.lastgroup, match[0]
        start, self.position = self.position, match.end()
        if kind == "comment":
            self.skip_block_comment(start)
        elif kind == "continuation":
            self.line += 1
        elif kind == "NUMBER":
            self.emit("NUMBER", word.lower().replace("d", "e"))
        elif kind == "NAME":
            self.name(word, start)
        elif kind == "symbol":
            self.symbol(word, start)
        self.after_space = kind in ("space", "continuation")

    def emit(self, kind: str, value: Any) -> None:
        self.end_head_before(kind)
        if kind in _HAS_HEAD:
            self.in_head = True
        elif kind == "_LPAR" and self.previous == "_FOR":
            self.head_in_brackets = True
        if self.after_space and self.in_table and self.previous in _ENDS_VALUE:
            unary_sign = kind == "SIGN" and self.text[self.position] not in " \t"
            if kind in _STARTS_VALUE or unary_sign:
                self.append("_COMMA", ",", self.line)
        self.append(kind, value, self.line)

    def append(self, kind: str, value: Any, line: int) -> None:
        token = Token(kind, value if isinstance(value, str) else kind.lower(), line=line)
        token.value = value
        self.tokens.append(token)

    def end_head_before(self, kind: str) -> None:
        """A head needs no comma after it: it ends at the first token that cannot continue it.

        So `if x y = 1` has a statement after `x`. A sign or a `(` does continue the head, whatever
        the spaces: `if x -1` tests `x - 1`, and `if v (1)` tests `v(1)`.
        """
        if not self.in_head or self.open or self.previous not in _ENDS_VALUE:
            return
        if self.previous == "NUMBER" and kind in ("NAME", "NUMBER") and not self.after_space:
            return  # `2i` and `0x1F` are numbers that are not supported, and must stay errors
        if kind in _STARTS_VALUE and kind != "_LPAR":
            self.end_statement()

    def end_statement(self) -> None:
        self.in_head = self.head_in_brackets = False
        if self.previous not in ("_SEP", "_ELSE"):
            self.emit("_SEP", "end of statement")

    def skip_block_comment(self, start: int) -> None:
        line_start = self.text.rfind("\n", 0, start) + 1
        opening = _BLOCK_MARK.match(self.text, line_start)
        if not opening or opening[1] != "{":
            return
        depth = 0
        for mark in _BLOCK_MARK.finditer(self.text, line_start):
            depth += 1 if mark[1] == "{" else -1
            if depth == 0:
                self.line += self.text.count("\n", start, mark.end())
                self.position = mark.end()
                return
        raise MatlabError("the block comment that starts here is never closed", self.line)

    def name(self, word: str, start: int) -> None:
        self.end_head_before("NAME")  # first, as a command is known by starting a statement
        if self.previous == "_DOT":
            self.emit("NAME", word)
        elif word == "function":
            self.header(start)
        elif word in _UNSUPPORTED:
            raise MatlabError(f"`{word}` statements are not supported", self.line)
        elif word == "end" and self.open:
            self.emit("LAST", word)
        elif (
            word in COMMANDS
            and self.previous in ("_SEP", "_ELSE")
            and (words := _COMMAND_WORDS.match(self.text, self.position))
        ):
            self.command(word, words)
        else:
            if word in _KEYWORDS and not self.open:
                self.end_statement()
            self.emit(_KEYWORDS.get(word, "NAME"), word)

    def command(self, name: str, words: re.Match[str]) -> None:
        self.emit("NAME", name)
        for number, word in enumerate(words[0].split()):
            self.emit(*(("_COMMA", ",") if number else ("_LPAR", "(")))
            self.emit("STRING", word)
        self.emit("_RPAR", ")")
        self.position = words.end()

    def header(self, start: int) -> None:
        if self.tokens:
            raise MatlabError("a function can only be defined at the top of the file", self.line)
        header = _HEADER.match(self.text, start)
        if not header:
            raise MatlabError("expected a function that returns a case", self.line)
        outputs = re.sub(r"\.\.\..*", " ", header["one"] or header["several"])
        self.emit("HEADER", re.findall(r"\w+", outputs))
        self.line += header[0].count("\n")
        self.position = header.end()

    def symbol(self, word: str, start: int) -> None:
        transposes = self.previous in _ENDS_VALUE and not (self.after_space and self.in_table)
        if word == '"' or (word == "'" and not transposes):
            string = _STRINGS[word].match(self.text, start)
            if not string:
                raise MatlabError("the text in quotes is not closed", self.line)
            self.position = string.end()
            self.emit("STRING", string[0][1:-1].replace(word * 2, word))
        elif word in ",;\n":
            self.separator(word)
        elif word in ")]}":
            if not self.open or _CLOSERS[self.open.pop()[0]] != word:
                raise MatlabError(f"`{word}` closes no matching bracket", self.line)
            self.emit(_SYMBOLS[word], word)
            if self.head_in_brackets and not self.open:
                self.end_statement()
        else:
            indexes = word == "{" and transposes  # as it follows a value directly
            self.emit("_LINDEX" if indexes else _SYMBOLS[word], word)
            if word in _CLOSERS:
                self.open.append(("index{" if indexes else word, self.line))
                if len(self.open) > MAX_NESTING:
                    raise MatlabError(f"nesting is over the limit of {MAX_NESTING}", self.line)
                self.literal_rows()

    def separator(self, word: str) -> None:
        if not self.open:
            self.end_statement()
        elif word == ",":
            self.emit("_COMMA", word)
        elif not self.in_table:
            raise MatlabError(f"the `{self.open[-1][0][-1]}` is not closed", self.open[-1][1])
        else:
            self.emit("_NEWROW", "end of row")
        self.line += word == "\n"
        if word != ",":
            self.literal_rows()

    def literal_rows(self) -> None:
        """At the start of a row, take as many literal rows as follow into one token."""
        if not self.in_table:
            return
        pattern, found, count = _LITERAL_ROW[self.open[-1][0]], _LiteralRows(), 0
        while (row := pattern.match(self.text, self.position)) and row.end() > self.position:
            cells = _literal_cells(row[1])
            if cells is None:
                break
            if (count := count + len(cells)) > MAX_ARRAY_CELLS:
                cause = f"the table is over the limit of {MAX_ARRAY_CELLS:,} numbers"
                raise MatlabError(cause, self.line)
            if cells:
                found.rows.append(cells)
                found.lines.append(self.line)
            self.position = row.end()
            self.line += self.text[self.position - 1] == "\n"
        if found.rows:
            self.append("ROWS", found, found.lines[0])
            self.append("_NEWROW", "end of row", self.line)


def _literal_cells(row: str) -> list[Any] | None:
    if row.startswith("'"):
        return [row[1:-1]]
    if "," in row:
        if _STRAY_COMMA.search(row):
            return None
        row = row.replace(",", " ")
    try:
        return list(map(float, row.split(maxsplit=MAX_ARRAY_CELLS)))
    except ValueError:  # arithmetic such as `1 - 2`, or a continued line
        return None
