"""Evaluate a parsed case file. Values are arrays, strings, lists (cells) and dicts (structs)."""

import inspect
from collections import Counter
from typing import Any

import numpy as np
from lark import Token, Tree

from meshbench.casefiles.matlab import arrays
from meshbench.casefiles.matlab.builtins import FUNCTIONS, INDEX_FUNCTIONS
from meshbench.casefiles.matlab.limits import MAX_NESTING, MAX_TOTAL_CELLS, MatlabError, check_size
from meshbench.casefiles.matlab.parser import first_line

Node = Any  # a Tree or a Token

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_COST_OF_AN_OBJECT = 200  # in cells, so that copying structs counts against the budget too


class Evaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.extents: list[int] = []  # what `end` means in each enclosing index
        self.cells_made = 0

    def case_fields(self, file: Tree) -> dict[str, Any]:
        *header, body = children = list[Node](file.children)
        with np.errstate(all="ignore"):  # MATLAB divides by zero without complaint
            self.run_block(body, depth=0)
        line = first_line(children[0]) or 1
        outputs = header[0].value if header else self.script_outputs(line)
        if len(outputs) == 1 and isinstance(self.variables.get(outputs[0]), dict):
            return self.variables[outputs[0]]
        if len(outputs) not in (4, 6):
            raise MatlabError("the function does not return a case", line)
        fields = {"version": "1"}
        for field, name in zip(_VERSION_1_OUTPUTS, outputs, strict=False):
            if name in self.variables:
                fields[field] = self.variables[name]
        return fields

    def script_outputs(self, line: int) -> list[str]:
        structs = [name for name, value in self.variables.items() if isinstance(value, dict)]
        if "mpc" in structs or len(structs) == 1:
            return ["mpc"] if "mpc" in structs else structs
        raise MatlabError("the file defines no case: expected `function mpc = ...`", line)

    # Statements

    def run_block(self, block: Node, depth: int) -> bool:
        """Run statements, and tell whether one of them was `return`."""
        for statement in block.children:
            if isinstance(statement, Token):
                return True
            try:
                if statement.data == "assignment":
                    self.run_assignment(*statement.children)
                elif statement.data == "command":
                    self.run_command(*statement.children)
                elif self.run_conditional(statement.children, depth + 1):
                    return True
            except MatlabError as error:
                error.line = error.line or first_line(statement) or 1
                raise
            except RecursionError:
                raise MatlabError("nesting is over the limit", first_line(statement)) from None
        return False

    def run_conditional(self, parts: list[Node], depth: int) -> bool:
        if depth > MAX_NESTING:
            raise MatlabError(f"nesting is over the limit of {MAX_NESTING}")
        for condition, block in zip(parts[::2], parts[1::2], strict=False):
            if arrays.is_true(self.evaluate(condition)):
                return self.run_block(block, depth)
        return len(parts) % 2 == 1 and self.run_block(parts[-1], depth)

    def run_command(self, expression: Node) -> None:
        if _bare_name(expression) == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {name: arrays.scalar(n) for name, n in constants.items()}
        else:
            self.evaluate(expression)
            raise MatlabError("expected an assignment")

    def run_assignment(self, target: Node, expression: Node) -> None:
        if _is(target, "matrix"):
            self.unpack(target, expression)
            return
        if not _is(target, "reference"):
            raise MatlabError("the left side of `=` is not a variable")
        value = self.evaluate(expression)
        names = list(target.children)
        arguments = names.pop() if _is(names[-1], "arguments") else None
        if not all(isinstance(name, Token) for name in names):
            raise MatlabError("arrays of structs are not supported")
        if names[0] in ("Inf", "NaN") or len(names) > MAX_NESTING:
            raise MatlabError(f"`{names[0]}` cannot be set in this way")
        # Each variable owns its arrays, so that setting a cell need not copy a large table.
        value = self.copy(value)
        scope = self.variables
        for name in names[:-1]:
            scope = scope.setdefault(str(name), {})
            if not isinstance(scope, dict):
                raise MatlabError(f"`{name}` is not a struct")
        name = str(names[-1])
        if arguments is not None:
            table = arrays.array(scope.get(name, np.zeros((0, 0))))
            indices = self.indices(arguments, table)
            if _is(expression, "matrix") and not expression.children:
                value = arrays.delete(table, indices)
            else:
                value = arrays.assign(table, indices, arrays.array(value))
            self.spend(value.size if value is not table else _cells_named(indices, table))
        scope[name] = value

    def unpack(self, target: Node, expression: Node) -> None:
        """`[PQ, PV, ...] = idx_bus`, and `[rows, columns] = size(table)`."""
        row: Node = target.children[0] if len(target.children) == 1 else None
        names = [_bare_name(cell) for cell in row.children] if _is(row, "row") else [""]
        if not all(names):
            raise MatlabError("the left side of `=` is not a list of names")
        if (function := _bare_name(expression)) in INDEX_FUNCTIONS:
            values = list(INDEX_FUNCTIONS[function].values())
        else:
            result = self.evaluate(expression)
            if not (_is(expression, "reference") and expression.children[0] == "size"):
                raise MatlabError("only `size` and the `idx_` functions give several results")
            values = result.ravel().tolist() if len(names) == 2 else []
        if len(names) > len(values):
            raise MatlabError("the names on the left do not match the function's results")
        self.variables |= dict(zip(names, map(arrays.scalar, values), strict=False))

    def copy(self, value: Any) -> Any:
        if isinstance(value, dict):
            self.spend(_COST_OF_AN_OBJECT * (len(value) + 1))
            return {name: self.copy(field) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value

    def spend(self, cells: int) -> None:
        self.cells_made += cells
        if self.cells_made > MAX_TOTAL_CELLS:
            raise MatlabError(f"the statements are over the limit of {MAX_TOTAL_CELLS:,} numbers")

    # Expressions

    def evaluate(self, node: Node) -> Any:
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
        elif accessors and _is(accessors[0], "arguments"):
            value, accessors = self.call(name, accessors[0].children), accessors[1:]
        else:
            value = self.call(name, [])
        for accessor in accessors:
            if isinstance(accessor, Tree):
                value = arrays.select(arrays.array(value), self.indices(accessor, value))
                self.spend(value.size)
            elif isinstance(value, dict) and accessor in value:
                value = value[accessor]
            else:
                raise MatlabError(f"there is no field `{accessor}`", accessor.line)
        return value

    def call(self, name: Token, arguments: list[Node]) -> Any:
        if name not in FUNCTIONS:
            cause = f"`{name[:60]}` is not a variable, nor a function that meshbench evaluates"
            raise MatlabError(cause, name.line)
        values = [self.evaluate(argument) for argument in arguments]
        try:
            inspect.signature(FUNCTIONS[name]).bind(*values)
        except TypeError:
            cause = f"`{name}` with {len(values)} arguments is not supported"
            raise MatlabError(cause, name.line) from None
        result = FUNCTIONS[name](*values)
        read = [] if name in ("size", "numel", "length", "isempty") else values
        self.spend(sum(getattr(value, "size", 0) for value in [result, *read]))
        return result

    def indices(self, arguments: Node, table: np.ndarray) -> list[arrays.Index]:
        extents = table.shape if len(arguments.children) == 2 else (table.size,)
        found: list[arrays.Index] = []
        for position, argument in enumerate(arguments.children):
            self.extents.append(extents[position % len(extents)])
            whole = _is(argument, "everything")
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
        for row in rows:
            if isinstance(row, Token):
                blocks.append(row.value.rows)
                widths += zip(map(len, row.value.rows), row.value.lines, strict=True)
                continue
            cells = [self.evaluate(cell) for cell in row.children]
            if len(rows) == 1 and all(isinstance(cell, str) for cell in cells):
                check_size(1, sum(map(len, cells)))
                self.spend(sum(map(len, cells)))
                return "".join(cells)
            blocks.append(arrays.concatenate(cells, axis=1))
            self.spend(blocks[-1].size)
            if blocks[-1].size:
                widths.append((blocks[-1].shape[1], first_line(row)))
        _require_one_width(widths)
        return arrays.concatenate([np.asarray(block) for block in blocks], axis=0)


def _require_one_width(widths: list[tuple[int, int | None]]) -> None:
    counts = Counter(width for width, _ in widths)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        width, line = next(row for row in widths if row[0] != usual)
        raise MatlabError(f"the row has {width} columns, but the others have {usual}", line)


def _cells_named(indices: list[arrays.Index], table: np.ndarray) -> int:
    extents = table.shape if len(indices) == 2 else (table.size,)
    counts = [n if index is None else index.size for index, n in zip(indices, extents, strict=True)]
    return int(np.prod(counts))


def _is(node: Node, rule: str) -> bool:
    return isinstance(node, Tree) and node.data == rule


def _bare_name(node: Node) -> str:
    """The name in `name` or `name()`, and the empty string for any other expression."""
    if not _is(node, "reference"):
        return ""
    name, *rest = node.children
    return "" if any(not _is(part, "arguments") or part.children for part in rest) else str(name)
