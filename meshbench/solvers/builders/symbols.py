"""Symbols that each stand for many elements, and their expressions as matrix entries and terms."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numeric_expr import NumericValue
from scipy.sparse import csr_array

from meshbench.solvers.builders.shapes import ShapeWalker, is_affine, is_constant
from meshbench.solvers.problem.matrices import ARGUMENT, Shape, Terms, Triplets

_NUMBERS = (int, float, np.number, np.bool_)


class Split(BaseException):
    """A condition holds for some elements only. No `except Exception` in Pyomo hides it."""

    def __init__(self, holds: np.ndarray) -> None:
        self.holds = holds


class NeedsRows(Exception):
    """The equation does something that has a meaning for a single element only.

    That is a fault in one of meshbench's own equations, which must be written another way.
    """


def _refuse(*arguments: Any) -> Any:
    raise NeedsRows


def _operation(name: str, function: Callable[..., Any], reflected: bool = False) -> Any:
    """Make an operator of `Data`. NumPy applies it to other data, and Pyomo to a variable."""
    symbolic = getattr(NumericValue, name, _refuse)

    def apply(self: "Data", other: Any) -> Any:
        if other.__class__ is Data:
            if other.owners is not self.owners:
                raise NeedsRows
            other = other.values
        elif not isinstance(other, _NUMBERS):
            return symbolic(self, other)
        own = 1 * self.values if self.values.dtype == bool else self.values
        return Data(function(other, own) if reflected else function(own, other), self.owners)

    return apply


class Data(NumericValue):
    """A parameter of each element. If they are members of others, `owners` says of which."""

    __slots__ = ("owners", "values")
    __hash__ = __str__ = __repr__ = __format__ = __index__ = __round__ = __float__ = __int__ = (
        _refuse
    )

    def __init__(self, values: np.ndarray, owners: np.ndarray | None) -> None:
        self.values, self.owners = values, owners

    def is_potentially_variable(self) -> bool:
        return False

    def __call__(self, exception: bool = True) -> "Data":
        return self

    def __bool__(self) -> bool:
        holds = self.values.astype(bool)
        if (count := np.count_nonzero(holds)) in (0, len(holds)):
            return bool(count)
        raise Split(holds) if self.owners is None else NeedsRows

    def __neg__(self) -> "Data":
        return Data(-self.values, self.owners)

    def __abs__(self) -> "Data":
        return Data(abs(self.values), self.owners)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise NeedsRows
        return _elementwise(function, *operands)


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _function = getattr(operator, f"__{_name}__")
    setattr(Data, f"__{_name}__", _operation(f"__{_name}__", _function))
    setattr(Data, f"__r{_name}__", _operation(f"__r{_name}__", _function, reflected=True))
for _name in ("__lt__", "__le__", "__gt__", "__ge__", "__eq__", "__ne__"):
    setattr(Data, _name, _operation(_name, getattr(operator, _name)))


class Symbol(NumericValue):
    """A variable of each element, as its columns in the problem."""

    __slots__ = ("columns", "owners")

    def __init__(self, columns: np.ndarray, owners: np.ndarray | None) -> None:
        self.columns, self.owners = columns, owners

    def is_potentially_variable(self) -> bool:
        return True

    def is_variable_type(self) -> bool:
        return True

    __call__ = __str__ = __repr__ = is_fixed = _refuse


def _elementwise(function: Callable[..., Any], *operands: Any) -> Data:
    data = [operand for operand in operands if operand.__class__ is Data]
    if any(each.owners is not data[0].owners for each in data) or not all(
        isinstance(operand, (Data, *_NUMBERS)) for operand in operands
    ):
        raise NeedsRows
    values = (operand.values if operand.__class__ is Data else operand for operand in operands)
    return Data(function(*values), data[0].owners)


class _AffineBlocks:
    """A sparse matrix and an offset, growing block by block."""

    def __init__(self) -> None:
        self.count = 0
        self.entries = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
        self.constants = [(np.zeros(0, dtype=np.int64), np.zeros(0))]

    def new(self, count: int) -> np.ndarray:
        self.count += count
        return np.arange(self.count - count, self.count)

    def finished(
        self, place: np.ndarray, column: np.ndarray, fixed_values: np.ndarray
    ) -> tuple[csr_array, np.ndarray]:
        """`place` and `column` give the final positions. A variable at -1 keeps its fixed value."""
        rows, variables, weights = map(np.concatenate, zip(*self.entries, strict=True))
        constant_rows, constants = map(np.concatenate, zip(*self.constants, strict=True))
        rows, size = place[rows], place.max(initial=-1) + 1
        offset = np.zeros(size)
        offset += np.bincount(place[constant_rows], constants, size)
        offset += np.bincount(rows, weights * fixed_values[variables], size)
        kept = (column[variables] >= 0) & (weights != 0)
        entries = Triplets(rows[kept], column[variables[kept]], weights[kept])
        return entries.compressed((size, column.max(initial=-1) + 1)), offset


class ArrayWalker(ShapeWalker):
    """Turns expressions of symbols into matrix entries and terms, many rows at a time."""

    def __init__(self, variables: int) -> None:
        super().__init__()
        self.size = 0  # of the class of elements that is being walked
        self.rows, self.arguments = _AffineBlocks(), _AffineBlocks()
        each = self.arguments.new(variables)  # the first arguments are the variables themselves
        self.arguments.entries.append((each, each, np.ones(variables)))
        self.terms: dict[Shape, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}

    def value(self, constant: Any) -> Any:
        if not hasattr(constant, "args"):
            return constant() if callable(constant) else constant
        operands = [self.value(operand) for operand in constant.args]
        if isinstance(constant, nodes.UnaryFunctionExpression) and operands[0].__class__ is Data:
            return _elementwise(getattr(np, constant.getname()), *operands)
        return constant._apply_operation(operands)

    def add(self, node: Any, weight: Any, target: _AffineBlocks, rows: np.ndarray) -> None:
        """Add `weight * node` to some rows: one for each element, or the same for all."""
        kind = node.__class__
        if kind is Symbol:
            at, weights = _spread(weight, node.owners, rows)
            target.entries.append((at, node.columns, weights))
        elif kind is nodes.MonomialTermExpression:
            self.add(node.args[1], weight * self.value(node.args[0]), target, rows)
        elif kind is nodes.LinearExpression or kind is nodes.SumExpression:
            for part in node.args:
                self.add(part, weight, target, rows)
        elif is_constant(node):
            total = weight * self.value(node)
            target.constants.append(_spread(total, getattr(total, "owners", None), rows))
        elif scaled := self.scaled(node) or self.scaled_power(node):
            self.add(scaled[1], weight * scaled[0], target, rows)
        else:
            shape, arguments = self.nonlinear(node)
            at, weights = _spread(weight, _first_symbol(node).owners, rows)
            self.terms.setdefault(shape, []).append((at, weights, np.column_stack(arguments)))

    def scaled_power(self, node: Any) -> tuple[Any, Any] | None:
        """(c·x)² as c²·x², so that such terms of one row merge."""
        if node.__class__ is not nodes.PowExpression or node.args[1].__class__ is not int:
            return None
        base, exponent = node.args
        if base.__class__ is not nodes.MonomialTermExpression:
            return None
        return self.value(base.args[0]) ** exponent, base.args[1] ** exponent

    def operand(self, node: Any) -> tuple[Shape, list[Any]]:
        if node.__class__ is Symbol:
            return ARGUMENT, [node.columns]
        if not is_affine(node):
            return self.nonlinear(node)
        if _owners_within(node):
            raise NeedsRows
        rows = self.arguments.new(self.size)
        self.add(node, 1.0, self.arguments, rows)
        return ARGUMENT, [rows]

    def finished_terms(self, place: np.ndarray) -> list[Terms]:
        found = []
        for shape, blocks in self.terms.items():
            rows, weights, arguments = map(np.concatenate, zip(*blocks, strict=True))
            terms = Terms(shape, place[rows], weights, arguments).only(weights != 0)
            if terms.arity == 1:
                pairs = terms.rows * self.arguments.count + terms.arguments[:, 0]
                _, first, merged = np.unique(pairs, return_index=True, return_inverse=True)
                summed = np.bincount(merged, terms.weights)
                terms = Terms(shape, terms.rows[first], summed, terms.arguments[first])
            if len(terms.rows):
                found.append(terms)
        return found


def _spread(weight: Any, owners: np.ndarray | None, rows: np.ndarray) -> tuple[Any, np.ndarray]:
    """Give the row and the weight for each element, or for each of their members."""
    at = rows if owners is None else rows[owners]
    if weight.__class__ is not Data:
        return at, np.full(len(at), weight, dtype=float)
    if weight.owners is owners:
        return at, weight.values.astype(float, copy=False)
    if weight.owners is None:
        return at, weight.values[owners].astype(float, copy=False)
    raise NeedsRows


def _first_symbol(node: Any) -> Any:
    if node.__class__ is Symbol:
        return node
    return _first_symbol(next(part for part in node.args if not is_constant(part)))


def _owners_within(node: Any) -> bool:
    if hasattr(node, "args"):
        return any(map(_owners_within, node.args))
    return getattr(node, "owners", None) is not None
