"""Run the statements of a parsed case file."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from lark import Token, Tree

from meshbench.common.input_limits import MAX_NESTING
from meshbench.grid.tables import NUMERIC_FIELDS
from meshbench.inputs.matpower.matlab import arrays
from meshbench.inputs.matpower.matlab.builtins import INDEX_FUNCTIONS, SILENT
from meshbench.inputs.matpower.matlab.expressions import Expressions, Node, is_rule
from meshbench.inputs.matpower.matlab.limits import MatlabError
from meshbench.inputs.matpower.matlab.parser import first_line

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_STATEMENTS = ("define_constants", "clear", "clearvars", "error", "assert")


class Evaluator(Expressions):
    def case_fields(self, file: Tree) -> dict[str, Any]:
        line = first_line(file.children[0]) or 1
        outputs = self.run_file(file)
        outputs = self.script_outputs(line) if outputs is None else outputs
        if len(outputs) == 1 and isinstance(self.variables.get(outputs[0]), dict):
            return _numeric(self.variables[outputs[0]])
        if len(outputs) not in (4, 6):
            raise MatlabError("the function does not return a case", line)
        fields = {"version": "1"}
        for field, name in zip(_VERSION_1_OUTPUTS, outputs, strict=False):
            if name in self.variables:
                fields[field] = self.variables[name]
        return _numeric(fields)

    def single_output(self, file: Tree, otherwise: str) -> Any:
        """`otherwise` names the variable that stands for a script's result."""
        outputs = self.run_file(file)
        outputs = [otherwise] if outputs is None else outputs
        return self.variables.get(outputs[0]) if len(outputs) == 1 else None

    def run_file(self, file: Tree) -> list[str] | None:
        """Gives the names of a function's results, or None for a script."""
        *header, block = list[Node](file.children)
        with np.errstate(all="ignore"):  # MATLAB divides by zero without complaint
            jump = self.run_block(block, depth=0)
        if jump not in (None, "return"):
            raise MatlabError(f"`{jump}` stands outside a loop", jump.line)
        return header[0].value if header else None

    def script_outputs(self, line: int) -> list[str]:
        structs = [name for name, value in self.variables.items() if isinstance(value, dict)]
        if "mpc" in structs or len(structs) == 1:
            return ["mpc"] if "mpc" in structs else structs
        raise MatlabError("the file defines no case: expected `function mpc = ...`", line)

    def run_block(self, block: Node, depth: int) -> Node:
        """Run statements up to any `return`, `break` or `continue`, and give that."""
        if depth > MAX_NESTING:
            raise MatlabError(f"nesting is over the limit of {MAX_NESTING}")
        for statement in block.children:
            if isinstance(statement, Token):
                return statement
            try:
                if statement.data == "assignment":
                    self.run_assignment(*statement.children)
                elif statement.data == "command":
                    self.run_command(*statement.children)
                elif jump := self.run_compound(statement, depth + 1):
                    return jump
            except MatlabError as error:
                error.line = error.line or first_line(statement) or 1
                raise
            except RecursionError:
                raise MatlabError("nesting is over the limit", first_line(statement)) from None
        return None

    def run_compound(self, statement: Node, depth: int) -> Node:
        parts = statement.children
        if statement.data == "conditional":
            for condition, block in zip(parts[::2], parts[1::2], strict=False):
                if arrays.is_true(self.evaluate(condition)):
                    return self.run_block(block, depth)
            return self.run_block(parts[-1], depth) if len(parts) % 2 else None
        passes = self.each_column if statement.data == "each" else self.while_true
        for _ in passes(*parts[:-1]):
            jump = self.run_block(parts[-1], depth)
            if jump in ("return", "break"):
                return jump if jump == "return" else None
        return None

    def each_column(self, name: Token, expression: Node) -> Iterator[None]:
        table = self.copy(arrays.array(self.evaluate(expression)))
        columns = table.shape[1] if table.size else 0
        self.spend(columns, "passes of a loop")  # at once, so that a refusal is quick
        self.variables[str(name)] = np.zeros((0, 0))
        for column in range(columns):
            self.variables[str(name)] = table[:, [column]]
            yield

    def while_true(self, condition: Node) -> Iterator[None]:
        while arrays.is_true(self.evaluate(condition)):
            self.spend(1, "passes of a loop")
            yield

    def run_command(self, expression: Node) -> None:
        """What a statement prints is dropped, but it is evaluated, so that nothing is skipped."""
        parts: list[Node] = expression.children if is_rule(expression, "reference") else [""]
        name, *rest = parts
        is_call = name not in self.variables and all(is_rule(part, "arguments") for part in rest)
        if not is_call or name not in (*SILENT, *_STATEMENTS):
            self.variables["ans"] = self.copy(self.evaluate(expression))
            return
        values = [self.evaluate(argument) for part in rest for argument in part.children]
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {name: arrays.scalar(n) for name, n in constants.items()}
            self.spend(len(self.variables), "operations")
        elif name in ("clear", "clearvars"):
            self.clear(list(map(arrays.known_text, values)))
        elif name == "error" or (name == "assert" and not (values and arrays.is_true(values[0]))):
            said = next((value for value in values if type(value) is str), "")
            raise MatlabError(f"the file stops itself with `{name}`: {said[:100]!r}")

    def clear(self, words: list[str]) -> None:
        at = words.index("-except") if "-except" in words else len(words)
        named, kept = words[:at], words[at + 1 :]
        if option := next((word for word in named if word[:1] == "-" and word != "-all"), None):
            raise MatlabError(f"`clear {option[:40]}` is not supported")
        patterns = ["*"] if {"all", "-all", "variables"}.intersection(named) else named or ["*"]
        self.spend(len(self.variables) * (len(words) + 1), "operations")
        for name in list(self.variables):
            cleared, spared = (any(fnmatchcase(name, p) for p in side) for side in (patterns, kept))
            if cleared and not spared:
                del self.variables[name]

    def run_assignment(self, target: Node, expression: Node) -> None:
        if is_rule(target, "matrix"):
            self.unpack(target, expression)
            return
        if not is_rule(target, "reference"):
            raise MatlabError("the left side of `=` is not a variable")
        value = self.evaluate(expression)
        names = list(target.children)
        arguments = names.pop() if isinstance(names[-1], Tree) else None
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
        if is_rule(arguments, "contents") or (arguments is not None and isinstance(value, list)):
            cells = scope.get(name, [])
            self.contents(arguments, [] if getattr(cells, "size", 1) == 0 else cells)
            value = [value]
        elif arguments is not None:
            table = arrays.array(scope.get(name, np.zeros((0, 0))))
            indices = self.indices(arguments, table)
            if is_rule(expression, "matrix") and not expression.children:
                value = arrays.delete(table, indices)
            else:
                value = arrays.assign(table, indices, arrays.array(value))
            self.spend(value.size if value is not table else _cells_named(indices, table))
        scope[name] = value

    def unpack(self, target: Node, expression: Node) -> None:
        """`[PQ, PV, ...] = idx_bus`, and `[rows, columns] = size(table)`."""
        row: Node = target.children[0] if len(target.children) == 1 else None
        names = [_bare_name(cell) for cell in row.children] if is_rule(row, "row") else [""]
        if not all(names):
            raise MatlabError("the left side of `=` is not a list of names")
        if (function := _bare_name(expression)) in INDEX_FUNCTIONS:
            values = list(INDEX_FUNCTIONS[function].values())
        else:
            result = self.evaluate(expression)
            if not (is_rule(expression, "reference") and expression.children[0] == "size"):
                raise MatlabError("only `size` and the `idx_` functions give several results")
            values = result.ravel().tolist() if len(names) == 2 else []
        if len(names) > len(values):
            raise MatlabError("the names on the left do not match the function's results")
        self.variables |= dict(zip(names, map(arrays.scalar, values), strict=False))


def _numeric(fields: dict[str, Any]) -> dict[str, Any]:
    for name in NUMERIC_FIELDS:
        if isinstance(text := fields.get(name), arrays.UnknownText) and text.line:
            raise MatlabError(f"expected numbers in `{name}`, but found text", text.line)
    return fields


def _cells_named(indices: list[arrays.Index], table: np.ndarray) -> int:
    extents = table.shape if len(indices) == 2 else (table.size,)
    counts = [n if index is None else index.size for index, n in zip(indices, extents, strict=True)]
    return int(np.prod(counts))


def _bare_name(node: Node) -> str:
    """The name in `name` or `name()`, and the empty string for any other expression."""
    if not is_rule(node, "reference"):
        return ""
    name, *rest = node.children
    return (
        "" if any(not is_rule(part, "arguments") or part.children for part in rest) else str(name)
    )
