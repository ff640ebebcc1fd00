"""What every data set gives, whatever its layout."""

import hashlib
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from meshbench.catalog.sources import CaseSource, printable
from meshbench.errors import InputError
from meshbench.network.build import build_network
from meshbench.network.data import Network
from meshbench.network.tables import CaseTables, StoredPoint


@dataclass(frozen=True, eq=False, kw_only=True)
class Label(StoredPoint):
    """What a set stores as the AC solution of a sample."""

    status: str = ""  # `solved`, `infeasible`, or the set's own word. Empty if nothing is stored
    cost: float = np.nan
    seconds: float = np.nan
    is_single: bool = False  # its numbers were rounded to single precision

    @classmethod
    def of(cls, vm: Any, va: Any, pg: Any, qg: Any, base_mva: float, **facts: Any) -> "Label":
        """From values per unit and in radians."""
        voltages = np.column_stack([vm, np.degrees(va, dtype=float)])
        generation = np.column_stack([pg, qg]).astype(float) * base_mva
        return cls(voltages, generation, np.zeros((0, 4)), True, **facts)


NO_LABEL = replace(Label.of([], [], [], [], 1), is_result=False)


def label_of(network: Network) -> Label | None:
    """None unless the network is a sample of a data set."""
    stored = network.tables.stored_point
    return stored if isinstance(stored, Label) else None


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    demand: np.ndarray  # MW and Mvar, by row of the bus table
    in_service: dict[str, np.ndarray]  # by row of the tables "branch" and "gen"
    label: Label

    def digest(self) -> str:
        label = self.label
        arrays = self.demand, label.voltages, label.generation
        content = b"".join(each.tobytes() for each in arrays)
        return hashlib.sha256(content + f"{label.status} {label.cost}".encode()).hexdigest()[:20]


class Dataset(ABC):
    """Nothing is read until it is asked for. A *place* is a sample's position, counted from 0."""

    layout: ClassVar[str]

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def case(self) -> CaseSource:
        whole = Path(os.path.abspath(self.path))  # noqa: PTH100 - a link keeps its own name
        return CaseSource(printable(self._name(whole)), self.path)

    def network(self, objective: str) -> Network:
        return build_network(replace(self.tables(), objective=objective), self.case.name)

    @abstractmethod
    def _name(self, whole_path: Path) -> str: ...

    @abstractmethod
    def tables(self) -> CaseTables:
        """The whole grid."""

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def name_at(self, place: int) -> str: ...

    @abstractmethod
    def place_of(self, name: str) -> int | None: ...

    @abstractmethod
    def read(self, places: Sequence[int]) -> list[Sample]:
        """The places are in ascending order."""


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Whatever a damaged file makes a library raise becomes one message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, KeyError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise InputError(f"{place}: it cannot be read ({cause})") from None


class Fields:
    """The arrays of a JSON document, each checked as it is taken."""

    def __init__(self, document: Any, source: str) -> None:
        self._document, self.source = document, source

    def get(self, key: str) -> Any:
        """By a path such as grid.nodes.bus. None if there is nothing."""
        value = self._document
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def numbers(self, key: str, *shape: int) -> np.ndarray:
        """One length in `shape` may be -1, for any."""
        if (value := self.get(key)) is None:
            raise InputError(f"{self.source}: it has no `{key}`")
        try:
            array = np.array(value, float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{self.source}: `{key}` is not an array of numbers") from None
        if not array.size and shape and shape[0] <= 0:
            return np.zeros((0, *shape[1:]))
        check_shape(array.shape, shape, f"{self.source}: `{key}`")
        if np.isnan(array).any():
            raise InputError(f"{self.source}: `{key}` has a value that is not a number")
        return array

    def number(self, key: str) -> float:
        """It may stand alone in nested lists."""
        value = self.get(key)
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"{self.source}: `{key}` must be one number")
        return float(value)

    def indices(self, key: str, length: int, among: range) -> np.ndarray:
        """Counted from 0, wherever `among` starts."""
        array = self.numbers(key, length)
        if len(wrong := array[~np.isin(array, among)]):
            raise InputError(
                f"{self.source}: `{key}` has {wrong[0]:g}, but must be from {among.start} to "
                f"{among.stop - 1}"
            )
        return array.astype(int) - among.start


def check_shape(found: tuple[int, ...], wanted: tuple[int, ...], subject: str) -> None:
    if len(found) != len(wanted) or any(
        w not in (f, -1) for f, w in zip(found, wanted, strict=True)
    ):
        needed = " × ".join("any" if length < 0 else str(length) for length in wanted)
        shape = " × ".join(map(str, found)) or "1"
        raise InputError(f"{subject} has {shape} values, but needs {needed}")
