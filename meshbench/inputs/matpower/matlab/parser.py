"""The grammar of the MATLAB subset. Operators are listed from the loosest to the tightest."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedToken
from lark.lexer import Lexer

from meshbench.inputs.matpower.matlab.lexer import tokenize
from meshbench.inputs.matpower.matlab.limits import MatlabError

_GRAMMAR = """
start: (HEADER _SEP)? block (_END _SEP)?
block: (_statement _SEP)*
_statement: assignment | command | conditional | each | repeat | JUMP
assignment: expression _ASSIGN expression
command: expression
conditional: _IF _guarded (_ELSEIF _guarded)* (_ELSE block)? _END
each: _FOR (NAME _ASSIGN expression | _LPAR NAME _ASSIGN expression _RPAR) _SEP block _END
repeat: _WHILE _guarded _END
_guarded: expression _SEP block

?expression: both (OROR both)*
?both: union (ANDAND union)*
?union: intersection (OR intersection)*
?intersection: comparison (AND comparison)*
?comparison: span (COMPARE span)*
?span: sum (_COLON sum (_COLON sum)?)?
?sum: product (SIGN product)*
?product: prefixed (TIMES prefixed)*
?prefixed: (SIGN | NOT)* power
?power: operand (POWER exponent | TRANSPOSE)*
?exponent: operand | (SIGN | NOT)+ operand -> prefixed
?operand: NUMBER | STRING | LAST | reference | matrix | cell | _LPAR expression _RPAR

reference: NAME (_DOT NAME | arguments | contents)*
contents: _LINDEX _argument (_COMMA _argument)* _RBRACE
arguments: _LPAR (_argument (_COMMA _argument)*)? _RPAR
_argument: expression | everything
everything: _COLON
matrix: _LBRACKET _rows _RBRACKET
cell: _LBRACE _rows _RBRACE
_rows: (row | ROWS)? (_NEWROW (row | ROWS)?)*
row: expression (_COMMA expression)* _COMMA?

%declare HEADER JUMP NUMBER STRING NAME LAST ROWS SIGN TIMES POWER COMPARE NOT TRANSPOSE
%declare AND OR ANDAND OROR _SEP _IF _ELSEIF _ELSE _END _ASSIGN _COLON _DOT _COMMA _NEWROW
%declare _LPAR _RPAR _LBRACKET _RBRACKET _LBRACE _RBRACE _LINDEX _FOR _WHILE
"""


class _Feed(Lexer):
    """Hands ready-made tokens to Lark."""

    def __init__(self, configuration: Any) -> None:
        pass

    def lex(self, tokens: list[Token]) -> Iterator[Token]:  # type: ignore[override]
        return iter(tokens)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_Feed)


def parse(text: str) -> Tree:
    tokens: Any = tokenize(text)
    if not tokens:
        raise MatlabError("the file defines no case", 1)
    try:
        return _parser().parse(tokens)
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise MatlabError("the file ends inside an `if` or a loop", tokens[-1].line) from None
        cause = f"unexpected `{error.token[:40]}`; this is not the MATLAB that case files use"
        raise MatlabError(cause, error.token.line) from None


def first_line(node: Tree | Token) -> int | None:
    pending: list[Any] = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Token):
            return node.line
        pending += reversed(node.children)
    return None
