"""`.mat` files: MATLAB's versions 4 to 7.3, and the text that Octave saves by default."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from meshbench.common.files import decode, stored_in
from meshbench.common.input_limits import MAX_FILE_BYTES, MAX_MAT_CELLS, MAX_NESTING
from meshbench.errors import InputError, one_line
from meshbench.grid.columns import Branch, Bus, Gen

_KEYWORD = re.compile(r"# (\w+): ?(.*)")
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_COMPRESSED_ELEMENT = 15
# How a cell or struct array begins: its class, and then the length in bytes of its dimensions.
_CONTAINER = re.compile(rb"\x06\0\0\0\x08\0\0\0[\x01\x02].{7}\x05\0\0\0(.)\0\0\0", re.DOTALL)
_TOO_LARGE = f"it unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB"


def read_mat(content: bytes, path: Path) -> dict[str, Any]:
    """Give the fields of the case in a file: a struct of any name, or separate variables."""
    if content.startswith((b"Octave-1", _HDF5_MARK, b"\x1f\x8b")):
        raise InputError(f"{path}: a binary format of Octave's own; save it with `save -v7`")
    try:
        if content.startswith(b"#"):
            variables = _OctaveText(decode(content, path)).variables()
        elif content[512:520] == _HDF5_MARK:
            variables = _read_hdf5(content)
        else:
            variables = _read_classic(content)
    except InputError:
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise InputError(f"{path}: not a readable .mat file ({one_line(error)})") from None

    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    for name in ["mpc"] if "mpc" in cases else cases:
        # A saved workspace has the case, and beside it what runopf made of it.
        solved = [each for each in cases if _is_solution_of(variables[each], variables[name])]
        if len(solved) == 1 and (name == "mpc" or len(cases) == 2):
            return variables[solved[0]]
    if "mpc" in cases or len(cases) == 1:
        return variables["mpc" if "mpc" in cases else cases[0]]
    if cases:
        raise InputError(f"{path}: holds several cases ({', '.join(cases)}); name one of them mpc")
    return variables


def _is_solution_of(result: dict[str, Any], case: dict[str, Any]) -> bool:
    """Whether `result` states the same problem as an unsolved case, so that either may be read."""
    inputs: dict[str, Any] = {
        "baseMVA": slice(None),
        "bus": [*range(Bus.VM), Bus.VMAX, Bus.VMIN],
        "gen": [Gen.GEN_BUS, Gen.QMAX, Gen.QMIN, Gen.GEN_STATUS, Gen.PMAX, Gen.PMIN],
        "branch": slice(Branch.PF),
        "gencost": slice(None),
    }
    if "success" not in result or "success" in case:
        return False
    try:
        return all(
            np.array_equal(result[name][:, columns], case[name][:, columns], equal_nan=True)
            for name, columns in inputs.items()
            if name in case or name in result
        )
    except (KeyError, IndexError, TypeError):  # then it is no case, which a later step says
        return False


def _read_classic(content: bytes) -> dict[str, Any]:
    room, cells = MAX_FILE_BYTES, _count_cells(content, 0)
    for element in _compressed_elements(content):
        unpacked = zlib.decompressobj().decompress(element, room + 1)
        if (room := room - len(unpacked)) < 0:
            raise ValueError(_TOO_LARGE)
        cells = _count_cells(unpacked, cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = scipy.io.loadmat(io.BytesIO(content))
    return {name: _from_scipy(value, 0) for name, value in variables.items() if name[:2] != "__"}


def _count_cells(content: bytes, cells: int) -> int:
    """Add those of each cell or struct array, as SciPy would make an object of every one."""
    for head in _CONTAINER.finditer(content):
        cells += math.prod(struct.unpack_from(f"<{head[1][0] // 4}I", content, head.end()))
        if cells > MAX_MAT_CELLS:
            raise ValueError(f"it is over the limit of {MAX_MAT_CELLS:,} cells")
    return cells


def _compressed_elements(content: bytes) -> Iterator[bytes]:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    position = 128
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        position += 8 + size
        if kind == _COMPRESSED_ELEMENT:
            yield content[position - size : position]


def _from_scipy(value: Any, depth: int) -> Any:
    _check_depth(depth)
    if scipy.sparse.issparse(value) or not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _from_scipy(value.flat[0][name], depth + 1) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return "".join(value.ravel().tolist())
    if value.dtype.kind == "O":
        return [_from_scipy(cell, depth + 1) for cell in value.flat]
    return value


def _read_hdf5(content: bytes) -> dict[str, Any]:
    import h5py

    cells = 0

    def convert(node: Any, depth: int) -> Any:
        nonlocal cells
        _check_depth(depth)
        if node is None:
            raise ValueError("it links to other data")
        cells += getattr(node, "size", 0) or 10_000
        if cells > MAX_FILE_BYTES // 8:
            raise ValueError(_TOO_LARGE)
        if isinstance(node, h5py.Group):
            names = [name for name in node if not name.startswith("#")]
            return {name: convert(stored_in(node, name), depth + 1) for name in names}
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, node[()].ravel()))
        if node.attrs.get("MATLAB_class") == b"cell":
            return []  # names, which no model reads
        return node[()].T  # MATLAB stores by columns

    with h5py.File(io.BytesIO(content)) as file:
        return convert(file, 0)


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"nesting is over the limit of {MAX_NESTING}")


class _Unread(NamedTuple):
    """A value of a type that no table has, such as a sparse matrix or a function."""

    shape: tuple[int, ...]


class _OctaveText:
    """The format that Octave's `save` writes unless told otherwise, whatever the suffix."""

    def __init__(self, text: str) -> None:
        self.lines = text.split("\n")
        self.position = 0

    def variables(self) -> dict[str, Any]:
        """Raises ValueError, naming the line, for what it cannot read."""
        try:
            variables = []
            while self.skip_to_variable():
                variables.append(self.variable(depth=0))
            return dict(variables)
        except IndexError:
            raise ValueError(f"line {self.position}: the file ends too early") from None
        except ValueError as error:
            raise ValueError(f"line {self.position}: {error}") from None

    def line(self) -> str:
        line = self.lines[self.position]
        self.position += 1
        return line

    def keyword(self, expected: str) -> str:
        found = _KEYWORD.fullmatch(self.line())
        if not found or found[1] != expected:
            raise ValueError(f"expected `# {expected}:`")
        return found[2].strip()

    def skip_to_variable(self) -> bool:
        while self.position < len(self.lines):
            if self.lines[self.position].startswith("# name:"):
                return True
            if self.line().strip()[:1] not in ("", "#"):
                raise ValueError("expected `# name:`")
        return False

    def members(self, count: int, depth: int) -> list[tuple[str, Any]]:
        _check_depth(depth)
        members = []
        for _ in range(count):
            self.skip_to_variable()
            members.append(self.variable(depth + 1))
        return members

    def variable(self, depth: int) -> tuple[str, Any]:
        name, kind = self.keyword("name"), self.keyword("type").removeprefix("global ")
        is_flat = self.lines[self.position].startswith(("# rows:", "# elements:"))
        if kind in ("scalar", "bool"):
            return name, np.array([[float(self.line())]])
        if kind in ("matrix", "null_matrix") and is_flat:
            rows, columns = int(self.keyword("rows")), int(self.keyword("columns"))
            table = [self.line().split() for _ in range(rows)]
            return name, np.array(table, dtype=float).reshape(rows, columns)
        if kind in ("string", "sq_string", "null_string", "null_sq_string") and is_flat:
            return name, "".join(self.text() for _ in range(int(self.keyword("elements"))))
        if kind == "lazy_index":  # it wraps a matrix
            return name, self.members(1, depth)[0][1]
        sizes = self.skip_value()
        if kind == "cell":
            count = math.prod(sizes.get(key, 1) for key in ("rows", "columns", "ndims"))
            return name, [value for _, value in self.members(count, depth)]
        members = self.members(
            sizes.get("length", 0), depth
        )  # a function or an object has some too
        if kind == "scalar struct":
            return name, dict(members)
        return name, _Unread(tuple(size for key, size in sizes.items() if key != "nnz"))

    def text(self) -> str:
        left, lines = int(self.keyword("length")), [self.line()]
        while (left := left - len(lines[-1].encode()) - 1) >= 0:
            lines.append(self.line())
        return "\n".join(lines)

    def skip_value(self) -> dict[str, int]:
        """Go on to the next name, and give the sizes on the way. `ndims` is the count of cells."""
        sizes = {}
        while self.position < len(self.lines) and not self.lines[self.position].startswith(
            "# name:"
        ):
            found = _KEYWORD.fullmatch(self.line())
            if found and found[1] == "ndims":
                sizes["ndims"] = math.prod(map(int, self.line().split()[:64]))
            elif found and found[2].isdecimal():
                sizes[found[1]] = int(found[2])
        return sizes
