"""MATLAB's operators, concatenation and indexing, on two-dimensional NumPy arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from meshbench.inputs.matpower.matlab.limits import MatlabError, check_size

Index = np.ndarray | None  # None stands for `:`

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide,
    "./": np.divide, "^": np.power, ".^": np.power, "==": np.equal, "~=": np.not_equal,
    "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def scalar(value: float) -> np.ndarray:
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def array(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        other = "a struct" if isinstance(value, dict) else "a cell array"
        kind = "text" if isinstance(value, str) else other
        raise MatlabError(f"expected numbers, but found {kind}")
    return value


def numbers(value: Any) -> np.ndarray:
    return array(value).astype(float, copy=False)


def single(value: Any) -> float:
    if array(value).size != 1:
        raise MatlabError(f"expected one number, but found {value.size}")
    return float(value.item())


def is_true(value: Any) -> bool:
    if np.isnan(numbers(value)).any():
        raise MatlabError("NaN is neither true nor false")
    return bool(value.size and value.all())


def elementwise(function: Callable[..., np.ndarray], *operands: Any) -> np.ndarray:
    arrays = [numbers(operand) for operand in operands]
    try:
        check_size(*np.broadcast_shapes(*(operand.shape for operand in arrays)))
    except ValueError:
        raise MatlabError(f"the sizes {' and '.join(map(_size, arrays))} do not agree") from None
    return function(*arrays)


def binary(operator: str, left: Any, right: Any) -> np.ndarray:
    left, right = numbers(left), numbers(right)
    if operator == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != right.shape[0]:
            raise MatlabError(f"cannot multiply {_size(left)} by {_size(right)}; is `.*` meant?")
        check_size(left.size, right.shape[1])
        return left @ right
    if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
        raise MatlabError(f"`{operator}` with a matrix is not supported; is `.{operator}` meant?")
    result = elementwise(_ARITHMETIC[operator], left, right)
    return real(result, left, right) if "^" in operator else result


def real(result: np.ndarray, *operands: np.ndarray) -> np.ndarray:
    """Refuse a NaN that MATLAB would have made a complex number."""
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise MatlabError("the result is not a real number")
    return result


def span(start: float, step: float, stop: float) -> np.ndarray:
    if not np.isfinite([start, step, stop]).all():
        raise MatlabError("a range must be finite")
    count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    check_size(1, count)
    return (start + step * np.arange(int(count)))[None, :]


def concatenate(parts: Sequence[Any], axis: int) -> np.ndarray:
    filled = [part for part in map(array, parts) if part.size]
    if not filled:
        return np.zeros((0, 0))
    if len({part.shape[1 - axis] for part in filled}) > 1:
        raise MatlabError("the parts in brackets do not have matching sizes")
    check_size(sum(part.shape[axis] for part in filled), filled[0].shape[1 - axis])
    return np.concatenate(filled, axis=axis)


def select(table: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
    if len(indices) == 2:
        rows, columns = (_positions(*pair) for pair in zip(indices, table.shape, strict=True))
        check_size(len(rows), len(columns))
        return table[np.ix_(rows, columns)]
    index = _only(indices)
    values = table.T.flat[_positions(index, table.size)]
    if index is None:
        return values[:, None]
    if table.size != 1 and 1 in table.shape and (1 in index.shape or index.dtype == bool):
        return values[None, :] if table.shape[0] == 1 else values[:, None]
    if index.dtype == bool:
        return values[None, :] if index.shape[0] == 1 else values[:, None]
    return values.reshape(index.shape, order="F")


def assign(table: np.ndarray, indices: Sequence[Index], value: np.ndarray) -> np.ndarray:
    """Set cells in place, or in a larger table where the indices reach beyond it."""
    if table.dtype != value.dtype:
        table = table.astype(float)
    if len(indices) != 2:
        return _assign_linear(table, _only(indices), value)
    extents = value.shape if table.shape == (0, 0) else table.shape
    rows, columns = (_positions(*pair, grow=True) for pair in zip(indices, extents, strict=True))
    wanted = (len(rows), len(columns))
    check_size(*wanted)
    if value.size != 1:
        if [n for n in value.shape if n != 1] != [n for n in wanted if n != 1]:
            raise MatlabError(f"cannot put {_size(value)} values into {wanted[0]}x{wanted[1]}")
        value = value.reshape(wanted)
    table = _grown(table, rows.max(initial=-1) + 1, columns.max(initial=-1) + 1)
    table[np.ix_(rows, columns)] = value
    return table


def delete(table: np.ndarray, indices: Sequence[Index]) -> np.ndarray:
    if len(indices) == 2 and (indices[0] is None or indices[1] is None):
        axis = 0 if indices[1] is None else 1
        return np.delete(table, _positions(indices[axis], table.shape[axis]), axis=axis)
    if len(indices) == 1 and 1 in table.shape:
        axis = 1 if table.shape[0] == 1 else 0
        return np.delete(table, _positions(indices[0], table.size), axis=axis)
    raise MatlabError("only whole rows or columns can be deleted")


def _assign_linear(table: np.ndarray, index: Index, value: np.ndarray) -> np.ndarray:
    positions = _positions(index, table.size, grow=min(table.shape) <= 1)
    if value.size not in (1, len(positions)):
        raise MatlabError(f"cannot put {value.size} values into {len(positions)} cells")
    needed = positions.max(initial=-1) + 1
    if needed > table.size:
        table = _grown(table, *((needed, 1) if table.shape[0] > 1 else (1, needed)))
    table.T.flat[positions] = value.ravel(order="F")
    return table


def _grown(table: np.ndarray, rows: int, columns: int) -> np.ndarray:
    extra = np.maximum(np.subtract((rows, columns), table.shape), 0)
    if not extra.any():
        return table
    check_size(*(extra + table.shape).tolist())
    return np.pad(table, [(0, extra[0]), (0, extra[1])])


def _only(indices: Sequence[Index]) -> Index:
    if len(indices) != 1:
        raise MatlabError(f"a table takes one or two indices, not {len(indices)}")
    return indices[0]


def _positions(index: Index, extent: int, grow: bool = False) -> np.ndarray:
    if index is None:
        return np.arange(extent)
    flat = index.ravel(order="F")
    counted = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    invalid = counted[~(counted >= 1) | (counted != np.floor(counted))]
    if len(invalid):
        raise MatlabError(f"index {invalid[0]:g} is not a positive whole number")
    largest = float(counted.max(initial=0))
    if largest > extent and not grow:
        raise MatlabError(f"index {largest:g} is beyond the size {extent}")
    check_size(largest, 1)
    return counted.astype(np.int64) - 1


def _size(table: np.ndarray) -> str:
    return f"{table.shape[0]}x{table.shape[1]}"


class UnknownText(str):
    """Text whose letters are not worked out, as no optimal power flow reads them."""

    line: int | None = None


def known_text(value: Any) -> str:
    if not isinstance(value, str) or isinstance(value, UnknownText):
        raise MatlabError("expected text in quotes")
    return value
