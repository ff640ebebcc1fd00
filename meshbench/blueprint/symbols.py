"""A Pyomo parameter and a Pyomo variable that each stand for many elements at once."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import NumericValue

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
    """Among data it is NumPy's, at once. With a variable it is Pyomo's."""
    symbolic = getattr(NumericValue, name, _refuse)

    def apply(self: "Data", other: Any) -> Any:
        if other.__class__ is Data:
            if other.owners is not self.owners:
                raise NeedsRows
            other = other.values
        elif not isinstance(other, _NUMBERS):
            return symbolic(self, other)
        own = self.values if self.values.dtype != bool or name[2:-2] in _LOGIC else 1 * self.values
        return Data(function(other, own) if reflected else function(own, other), self.owners)

    return apply


class Data(NumericValue):
    """A number of each element. If they are members of others, `owners` says of which."""

    __slots__ = ("owners", "values")
    __hash__ = __str__ = __repr__ = __format__ = __index__ = __round__ = _refuse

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

    def __float__(self) -> float:
        return float(self.values[0]) if (self.values == self.values[0]).all() else _refuse()

    def __int__(self) -> int:
        return int(float(self))

    def __neg__(self) -> "Data":
        return Data(-self.values, self.owners)

    def __abs__(self) -> "Data":
        return Data(abs(self.values), self.owners)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        return (
            elementwise(function, *operands) if method == "__call__" and not options else _refuse()
        )


_LOGIC = ("and", "or")
for _name in ("add", "sub", "mul", "truediv", "pow", "mod", "floordiv", *_LOGIC):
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


def elementwise(function: Callable[..., Any], *operands: Any) -> Data:
    data = [operand for operand in operands if operand.__class__ is Data]
    if any(each.owners is not data[0].owners for each in data) or not all(
        isinstance(operand, (Data, *_NUMBERS)) for operand in operands
    ):
        raise NeedsRows
    values = (operand.values if operand.__class__ is Data else operand for operand in operands)
    return Data(function(*values), data[0].owners)
