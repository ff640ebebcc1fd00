"""What the layouts of data sets share: solved samples, checked arrays, and the grid's tables."""

import hashlib
import json
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np

from meshbench.common.input_limits import FileLimits, check_content
from meshbench.common.processes import collector_paused
from meshbench.errors import InputError
from meshbench.grid.build import build_network
from meshbench.grid.columns import POLYNOMIAL, PQ, PV, REFERENCE, Branch, Bus, Gen
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables, StoredPoint, tables_from_fields
from meshbench.inputs.catalog import CaseSource, printable

_ROUNDING = 1e-11  # of a branch's series admittance


@dataclass(frozen=True, eq=False, kw_only=True)
class Label(StoredPoint):
    """What a set stores as the AC solution of a sample."""

    status: str = ""  # `solved`, `infeasible`, or the set's own word. Empty if nothing is stored
    cost: float = np.nan
    seconds: float = np.nan
    is_single: bool = False  # its numbers were rounded to single precision

    @classmethod
    def of(cls, vm: Any, va: Any, pg: Any, qg: Any, base_mva: float, **facts: Any) -> "Label":
        """Make a label from values that are per unit and in radians."""
        voltages = np.column_stack([vm, np.degrees(va, dtype=float)])
        generation = np.column_stack([pg, qg]).astype(float) * base_mva
        return cls(voltages, generation, np.zeros((0, 4)), True, **facts)


NO_LABEL = replace(Label.of([], [], [], [], 1), is_result=False)


def label_of(network: Network) -> Label | None:
    """The stored solution, or None unless the network is a sample of a data set."""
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
        """The grid with all its elements, of which a sample may lack some."""

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def name_at(self, place: int) -> str: ...

    @abstractmethod
    def place_of(self, name: str) -> int | None: ...

    @abstractmethod
    def read(self, places: Sequence[int]) -> list[Sample]:
        """Read the samples at these places, which are in ascending order."""


@contextmanager
def reading(place: object) -> Iterator[None]:
    """Whatever a damaged file makes a library raise becomes one message."""
    try:
        yield
    except InputError:
        raise
    except EOFError:
        raise InputError(f"{place}: it ends too early, as after a broken download") from None
    except (OSError, ValueError, RuntimeError, KeyError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise InputError(f"{place}: it cannot be read ({cause})") from None


class Fields:
    """The arrays of a JSON document, each checked as it is taken."""

    def __init__(self, document: Any, source: str) -> None:
        self._document, self.source = document, source

    @classmethod
    def read(cls, file: IO[bytes], limits: FileLimits, source: str) -> "Fields":
        check_content(file, limits, source)
        with collector_paused():
            return cls(json.load(file), source)

    def get(self, key: str) -> Any:
        """The value at a path such as grid.nodes.bus, or None if there is none."""
        value = self._document
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def numbers(self, key: str, *shape: int) -> np.ndarray:
        """The array at a path. One length in `shape` may be -1, which stands for any."""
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
        """The one number at a path. It may stand alone in nested lists."""
        value = self.get(key)
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"{self.source}: `{key}` must be one number")
        return float(value)

    def indices(self, key: str, length: int, among: range) -> np.ndarray:
        """The indices at a path, which must be in `among`. The result counts them from 0."""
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


@dataclass(frozen=True, kw_only=True)
class GridArrays:
    """A set's grid, per unit and in radians, from which MATPOWER's tables are made.

    Buses are counted from 0. Each array of limits has a row of lower ones and a row of upper ones.
    """

    base_mva: float
    base_kv: np.ndarray
    is_reference: np.ndarray
    v_limits: np.ndarray
    demand: np.ndarray  # complex, as are all admittances
    shunt: np.ndarray
    gen_bus: np.ndarray
    p_limits: np.ndarray
    q_limits: np.ndarray
    costs: np.ndarray  # rows of quadratic, linear and constant terms
    ends: np.ndarray  # a row of from buses, and one of to buses
    impedance: np.ndarray
    end_shunts: np.ndarray  # likewise, both behind the transformer
    tap: np.ndarray
    shift: np.ndarray
    rating: np.ndarray
    angle_limits: np.ndarray

    def tables(self, source: str) -> CaseTables:
        base, count = self.base_mva, len(self.gen_bus)
        gencost = np.tile([POLYNOMIAL, 0.0, 0, 3, 0, 0, 0], (count, 1))
        gencost[:, -3:] = self.costs.T / [base**2, base, 1]
        fields = {
            "version": "2", "baseMVA": np.array(base), "bus": self._bus(), "gen": self._gen(),
            "branch": self._branch(), "gencost": gencost, "branch_g": 2 * self.end_shunts[1].real,
        }  # fmt: skip
        # A MATPOWER branch has equal ends, so what the from end has more goes to its bus.
        surplus = self.end_shunts[0] - self.end_shunts[1]
        surplus[abs(surplus * self.impedance) < _ROUNDING] = 0
        warnings = []
        if surplus.any():
            at_bus = base * surplus / self.tap**2
            fields["branch_shunts"] = np.c_[at_bus.real, at_bus.imag, np.zeros((len(at_bus), 2))]
            warnings.append(
                f"{np.count_nonzero(surplus)} branches have unequal charging at their ends. The "
                "difference is a shunt at the from bus, which the branch's rating does not cover"
            )
        tables = tables_from_fields(fields, source)
        return replace(tables, stored_point=None, warnings=(*tables.warnings, *warnings))

    def _bus(self) -> np.ndarray:
        bus = np.zeros((len(self.base_kv), Bus.VMIN + 1))
        bus[:, Bus.BUS_I] = np.arange(1, len(bus) + 1)
        bus[:, Bus.BUS_TYPE] = PQ
        bus[self.gen_bus, Bus.BUS_TYPE] = PV
        bus[self.is_reference, Bus.BUS_TYPE] = REFERENCE
        bus[:, [Bus.PD, Bus.QD]] = in_mva(self.demand, self.base_mva)
        bus[:, [Bus.GS, Bus.BS]] = in_mva(self.shunt, self.base_mva)
        bus[:, [Bus.BUS_AREA, Bus.VM, Bus.ZONE]] = 1
        bus[:, Bus.BASE_KV] = self.base_kv
        bus[:, [Bus.VMIN, Bus.VMAX]] = self.v_limits.T
        return bus

    def _gen(self) -> np.ndarray:
        gen = np.zeros((len(self.gen_bus), Gen.PMIN + 1))
        gen[:, Gen.GEN_BUS] = self.gen_bus + 1
        gen[:, [Gen.VG, Gen.MBASE, Gen.GEN_STATUS]] = 1, self.base_mva, 1
        gen[:, [Gen.PMIN, Gen.PMAX]] = self.p_limits.T * self.base_mva
        gen[:, [Gen.QMIN, Gen.QMAX]] = self.q_limits.T * self.base_mva
        return gen

    def _branch(self) -> np.ndarray:
        branch = np.zeros((len(self.tap), Branch.ANGMAX + 1))
        branch[:, [Branch.F_BUS, Branch.T_BUS]] = self.ends.T + 1
        branch[:, Branch.BR_R], branch[:, Branch.BR_X] = self.impedance.real, self.impedance.imag
        branch[:, Branch.BR_B] = 2 * self.end_shunts[1].imag
        branch[:, Branch.RATE_A] = self.rating * self.base_mva
        branch[:, Branch.TAP], branch[:, Branch.SHIFT] = self.tap, np.degrees(self.shift)
        branch[:, Branch.BR_STATUS] = 1
        branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = np.degrees(self.angle_limits.T)
        return branch


def at_buses(bus: np.ndarray, real: np.ndarray, imaginary: np.ndarray, count: int) -> np.ndarray:
    """The sum of some elements' complex values at each bus."""
    return np.bincount(bus, real, count) + 1j * np.bincount(bus, imaginary, count)


def in_mva(power: np.ndarray, base_mva: float) -> np.ndarray:
    """A column of MW, and one of Mvar."""
    return np.column_stack([power.real, power.imag]) * base_mva
