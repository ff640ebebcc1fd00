"""What MATPOWER's tables forget about another program's elements, and a scenario needs.

The tables have one net demand for a bus, and a branch for each winding of a transformer. In a
MATPOWER case those are the elements, so it has none of this.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple


class Load(NamedTuple):
    bus: int  # by the user's number, which the tables may lack
    power: complex  # MW and Mvar
    is_scalable: bool = True
    name: str = ""  # as in `Elements.units`

    def __repr__(self) -> str:
        """A network's digest is made of this, and does not depend on names."""
        return f"Load(bus={self.bus!r}, power={self.power!r}, is_scalable={self.is_scalable!r})"


class Role(Enum):
    LOAD = auto()  # one of `Elements.loads`
    FIXED = auto()  # a part of `Elements.fixed_demand`
    MOVABLE = auto()  # a generator whose output the OPF chooses
    HELD = auto()  # a generator whose active power is fixed
    SHEDDABLE = auto()  # a generator that is a load
    OFF = auto()  # it is not in the tables


class Unit(NamedTuple):
    """A load or a source that has a number of its own in the user's file."""

    role: Role
    bus: int
    row: int | None = None  # of the gen table
    power: complex = 0  # what a fixed one takes from its bus
    scaling: float = 1  # pandapower's factor on its stated power


class VoltageLimit(NamedTuple):
    value: float
    generator: int | None  # the row that it lasts as long as; None for the bus's own
    name: tuple[str, str] | None  # the element and its column, if the user has stated it


@dataclass(frozen=True)
class Elements:
    """Buses are given by number, and generators and branches by row."""

    loads: tuple[Load, ...] = ()
    # The part of a bus's PD and QD that is no load, such as fixed generation.
    fixed_demand: Mapping[int, complex] = field(default_factory=dict)
    # For a bus that closed switches have made part of another, that other bus.
    joined_to: Mapping[int, int] = field(default_factory=dict)
    # The generators that are loads. It is no part of the digest, as their rows are.
    dispatchable_loads: frozenset[int] = field(default=frozenset(), repr=False)
    # Points inside an element, such as a star point. The branches that meet there fail together.
    inner_buses: frozenset[int] = frozenset()
    # The branches that stand for several equal circuits.
    circuits: Mapping[int, float] = field(default_factory=dict)
    # By bus, and VMIN or VMAX. The last one holds that has not failed with its generator.
    voltage_limits: Mapping[tuple[int, str], tuple[VoltageLimit, ...]] = field(default_factory=dict)
    # The generators that stand for a neighbouring grid's voltage, and are no plant that can fail.
    equivalents: frozenset[int] = frozenset()
    # By BUS_AREA or ZONE, if that column has stand-ins: the user's own, for each bus that has one.
    # Only a scenario that names a region depends on them, so they stay out of a network's digest.
    regions: Mapping[int, Mapping[int, float]] = field(default_factory=dict, repr=False)
    # By names such as "sgen 4". Likewise, only a scenario that names one depends on them.
    units: Mapping[str, Unit] = field(default_factory=dict, repr=False)
