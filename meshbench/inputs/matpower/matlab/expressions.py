"""The values of expressions: arrays, strings, lists (cells) and dicts (structs)."""

import inspect
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from lark import Token, Tree

from meshbench.grid.tables import as_version_2
from meshbench.inputs.matpower.matlab import arrays
from meshbench.inputs.matpower.matlab.builtins import FUNCTIONS
from meshbench.inputs.matpower.matlab.limits import Budget, MatlabError, check_size
from meshbench.inputs.matpower.matlab.parser import first_line

Node = Any  # a Tree or a Token
OtherCase = Callable[[str], dict[str, Any] | None]  # the fields of the case of that name, if any

_COST_OF_AN_OBJECT = 200  # in cells, so that copying structs counts against the budget too
_signature = cache(inspect.signature)


class Expressions:
    def __init__(self, budget: Budget, other_case: OtherCase) -> None:
        self.variables: dict[str, Any] = {}
        self.extents: list[int] = []  # what `end` means in each enclosing index
        self.spend = budget.spend
        self.other_case = other_case

    def copy(self, value: Any) -> Any:
        if isinstance(value, dict):
            self.spend(_COST_OF_AN_OBJECT * (len(value) + 1))
            return {name: self.copy(field) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value

    def evaluate(self, node: Node) -> Any:
        self.spend(1, "operations")
        if isinstance(node, Token):
            return self.literal(node)
        value = getattr(self, f"evaluate_{node.data}", self.evaluate_chain)(*node.children)
        # A variable's own value costs nothing to name; `evaluate_reference` counts the rest.
        if isinstance(value, np.ndarray) and node.data != "reference":
            self.spend(value.size)
        return value

    def literal(self, token: Token) -> Any:
        if token.type == "STRING":
            return str(token)
        if token.type == "NUMBER":
            return arrays.scalar(float(token))
        if not self.extents:
            raise MatlabError("`end` stands outside an index", token.line)
        return arrays.scalar(self.extents[-1])

    def evaluate_chain(self, first: Node, *rest: Node) -> Any:
        """Operands with operators of one precedence between them, from left to right."""
        value, pending = self.evaluate(first), iter(rest)
        for operator in pending:
            if operator.type == "TRANSPOSE":
                value = value if isinstance(value, list) else arrays.array(value).T
            elif operator.type in ("ANDAND", "OROR"):
                right = next(pending)
                decided = arrays.is_true(value) == (operator.type == "OROR")
                value = arrays.scalar(arrays.is_true(value if decided else self.evaluate(right)))
            else:
                value = arrays.binary(str(operator), value, self.evaluate(next(pending)))
                self.spend(value.size)
        return value

    def evaluate_prefixed(self, *parts: Node) -> np.ndarray:
        value = self.evaluate(parts[-1])
        for operator in reversed(parts[:-1]):
            value = arrays.numbers(value)
            value = value == 0 if operator.type == "NOT" else -value if operator == "-" else value
            self.spend(value.size)
        return value

    def evaluate_span(self, *parts: Node) -> np.ndarray:
        start, *step, stop = (arrays.single(self.evaluate(part)) for part in parts)
        return arrays.span(start, step[0] if step else 1, stop)

    def evaluate_reference(self, name: Token, *accessors: Node) -> Any:
        if name in self.variables:
            value = self.variables[name]
        elif accessors and is_rule(accessors[0], "arguments"):
            value, accessors = self.call(name, accessors[0].children), accessors[1:]
        else:
            value = self.call(name, [])
        for accessor in accessors:
            if is_rule(accessor, "contents"):
                value = self.contents(accessor, value)
            elif isinstance(accessor, Tree):
                value = arrays.select(arrays.array(value), self.indices(accessor, value))
                self.spend(value.size)
            elif isinstance(value, dict) and accessor in value:
                value = value[accessor]
            else:
                raise MatlabError(f"there is no field `{accessor}`", accessor.line)
        return value

    def call(self, name: Token, arguments: list[Node]) -> Any:
        if name == "loadcase" and len(arguments) == 1:
            return self.load_case(self.evaluate(arguments[0]))
        if name not in FUNCTIONS:
            if not arguments and (case := self.other_case(f"{name}.m")) is not None:
                return case
            cause = f"`{name[:60]}` is not a variable, nor a function that meshbench evaluates"
            raise MatlabError(cause, name.line)
        values = [self.evaluate(argument) for argument in arguments]
        try:
            _signature(FUNCTIONS[name]).bind(*values)
        except TypeError:
            cause = f"`{name}` with {len(values)} arguments is not supported"
            raise MatlabError(cause, name.line) from None
        result = FUNCTIONS[name](*values)
        read = [] if name in ("size", "numel", "length", "isempty") else values
        self.spend(sum(getattr(value, "size", 0) for value in [result, *read]))
        return result

    def load_case(self, case: Any) -> dict[str, Any]:
        if not isinstance(case, dict):
            name, case = case, self.other_case(arrays.known_text(case))
            if case is None:
                raise MatlabError(
                    f"{name[:60]!r} is neither a known case nor a file beside this one"
                )
        return as_version_2(case)

    def contents(self, index: Node, cells: Any) -> arrays.UnknownText:
        """`cells{...}`. Their layout is not kept, so what comes out is good for printing only."""
        if not isinstance(cells, list):
            raise MatlabError("only a cell array takes an index in braces")
        self.indices(index, np.zeros((1, 1)))
        return arrays.UnknownText()

    def indices(self, arguments: Node, table: np.ndarray) -> list[arrays.Index]:
        extents = table.shape if len(arguments.children) == 2 else (table.size,)
        found: list[arrays.Index] = []
        for position, argument in enumerate(arguments.children):
            self.extents.append(extents[position % len(extents)])
            whole = is_rule(argument, "everything")
            found.append(None if whole else arrays.array(self.evaluate(argument)))
            self.extents.pop()
        return found

    def evaluate_everything(self) -> None:
        raise MatlabError("`:` stands outside an index")

    def evaluate_cell(self, *rows: Node) -> list[Any]:
        # Cells hold names, which no model reads, so their layout is not kept.
        cells: list[Any] = []
        for row in rows:
            if isinstance(row, Token):
                cells += [name for names in row.value.rows for name in names]
            else:
                for value in map(self.evaluate, row.children):
                    cells += value if isinstance(value, list) else [self.copy(value)]
                    check_size(len(cells), 1)
        self.spend(len(cells))
        return cells

    def evaluate_matrix(self, *rows: Node) -> Any:
        blocks: list[Any] = []
        widths: list[tuple[int, int | None]] = []  # with the line of each row
        text: arrays.UnknownText | None = None
        for row in rows:
            if isinstance(row, Token):
                blocks.append(row.value.rows)
                widths += zip(map(len, row.value.rows), row.value.lines, strict=True)
                continue
            cells = [self.evaluate(cell) for cell in row.children]
            if len(rows) == 1 and all(type(cell) is str for cell in cells):
                check_size(1, sum(map(len, cells)))
                self.spend(sum(map(len, cells)))
                return "".join(cells)
            if any(isinstance(cell, str | list) for cell in cells):  # which makes it all text
                text = text if text is not None else arrays.UnknownText()
                text.line = text.line or first_line(row)
                continue
            blocks.append(arrays.concatenate(cells, axis=1))
            self.spend(blocks[-1].size)
            if blocks[-1].size:
                widths.append((blocks[-1].shape[1], first_line(row)))
        if text is not None:
            return text
        _require_one_width(widths)
        return arrays.concatenate([np.asarray(block) for block in blocks], axis=0)


def _require_one_width(widths: list[tuple[int, int | None]]) -> None:
    counts = Counter(width for width, _ in widths)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        width, line = next(row for row in widths if row[0] != usual)
        raise MatlabError(f"the row has {width} columns, but the others have {usual}", line)


def is_rule(node: Node, rule: str) -> bool:
    return isinstance(node, Tree) and node.data == rule
