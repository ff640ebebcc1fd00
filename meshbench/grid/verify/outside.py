"""The one path by which another program's solution becomes an operating point.

Each reader fills a `RawAnswer`. `check`, `--answers` and the format `stored` all pass it to
`convert`, and differ only in what they do about a flaw.

A value is flawed if it is NaN, a voltage that is not above 0, or over a million times the usual
size. Angles may be measured from any bus, be wrapped at ±180°, or leave out the vector groups.
Across a very short line, a saved voltage's last digit is worth more than the AC check allows, so a
point that fails is moved towards balance, but no further than its file's `Rounding` can explain.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import block_diag, csc_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import spsolve

from meshbench.errors import InputError
from meshbench.grid.angles import fit_angles, nearest_turn, unwrapped_shifts, with_fitting_turns
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.tables import StoredPoint
from meshbench.grid.verify import ac
from meshbench.grid.verify.check import TOLERANCE, check, power_mismatch

_HUGE = 1e6  # times the grid's size of power, or in p.u. or radians
_CLOCK_HOUR = np.pi / 6  # a transformer's vector group shifts by a multiple of this


class Rounding(NamedTuple):
    """How far saving may have moved each value, per unit or in radians."""

    voltage: float
    power: float
    is_relative: bool  # for values above 1


IN_A_CASE_FILE = Rounding(TOLERANCE, 0.0, is_relative=False)
SINGLE_PRECISION = Rounding(5e-7, 5e-7, is_relative=True)  # four units in the last place


@dataclass(frozen=True, eq=False)
class RawAnswer:
    """What a file says of one point, by the rows of the case's tables, per unit and in radians.

    A quantity is not given if it is None, or NaN for all elements that are in service.
    """

    place: str  # in the user's files
    pg: np.ndarray | None = None
    qg: np.ndarray | None = None
    vm: np.ndarray | None = None
    va: np.ndarray | None = None
    dc_lines: np.ndarray | None = None  # into each line: p and q at its from end, then its to end
    demand: np.ndarray | None = None  # active, if the file says what it was solved for
    seconds: float = math.nan
    failure: str = ""  # if the tool says that it has no solution
    rounding: Rounding | None = None  # None if the numbers count just as they are
    may_be_dc: bool = False  # a solved case marks a DC solution only by its voltages
    added_buses: Collection[int] = ()  # rows that meshbench made, for which the tool has no result

    @classmethod
    def of(cls, network: Network, stored: StoredPoint) -> Self:
        """From the result columns of a case, which are in MATPOWER's units."""
        pg, qg = stored.generation.T / network.base_mva
        vm, degrees = stored.voltages.T
        flows = None
        if len(network.dc_lines):
            p_from, p_to, q_from, q_to = stored.dc_lines.T / network.base_mva
            flows = np.column_stack([p_from, -q_from, -p_to, -q_to])
        return cls(
            network.tables.source, pg, qg, vm, np.radians(degrees), flows,
            rounding=IN_A_CASE_FILE, may_be_dc=stored.is_result, added_buses=stored.added_buses,
        )  # fmt: skip


class Flaw(NamedTuple):
    """A value with which nothing can be computed."""

    what: str  # "voltage" or "power"
    state: str  # "NaN", "huge" or "not above 0"
    part: str  # of the network
    position: int


class Converted(NamedTuple):
    point: OperatingPoint
    flaw: Flaw | None = None
    is_unrounded: bool = False


def convert(network: Network, raw: RawAnswer, tolerance_mva: float | None = None) -> Converted:
    """The point that an answer means. One with a flaw is left as it is written."""
    point = as_written(network, raw)
    if flaw := first_flaw(network, point):
        return Converted(point, flaw)
    if point.has_angles:
        point = replace(point, va=_in_the_cases_frame(network, point.va))
    if not (point.has_magnitudes and point.has_angles):
        return Converted(point)
    # After a DC solution, MATPOWER leaves the old reactive powers in the case.
    if raw.may_be_dc and (point.vm == 1).all() and not _is_balanced(network, point, tolerance_mva):
        return Converted(OperatingPoint.of(network, point.pg, va=point.va, of_a_model=True))
    if raw.rounding and (unrounded := _unrounded(network, point, raw.rounding, tolerance_mva)):
        return Converted(unrounded, is_unrounded=True)
    return Converted(point)


@np.errstate(all="ignore")  # a diverged solution overflows
def as_written(network: Network, raw: RawAnswer) -> OperatingPoint:
    """The values in the network's order. Those of added buses follow from the AC equations."""
    generators, lines, own = network.generators, network.dc_lines, network.own_generators
    power = np.empty((len(generators), 2))
    power[own] = np.column_stack([_at(each, generators.row[own]) for each in (raw.pg, raw.qg)])
    if len(lines):
        if raw.dc_lines is None:
            raise InputError(
                f"{raw.place}: it lacks the flows of the DC lines of {network.name}; give "
                "solved cases, or a folder with generators.csv and dc_lines.csv"
            )
        power[lines.from_end], power[lines.to_end] = np.hsplit(-raw.dc_lines[lines.row], 2)
    pg, qg = power.T
    vm, va = _at(raw.vm, network.buses.row), _at(raw.va, network.buses.row)
    if leaves_out_vector_groups(network, va):
        va = va + vector_group_angles(network)

    is_dc = raw.may_be_dc and np.isnan(vm).all()
    is_added = np.isin(network.buses.row, list(raw.added_buses))
    if is_added.any():
        vm, va = _with_added_buses(network, np.ones(len(vm)) if is_dc else vm, va, is_added)
        # The source inside a ward equivalent has no result, and gives what its bus needs.
        is_inner = np.isnan(pg) & is_added[generators.bus]
        needed = ac.needed_generation(network, vm * np.exp(1j * va))[generators.bus]
        pg, qg = np.where(is_inner, [generators.p_min, needed.imag], [pg, qg])
    if is_dc:
        return OperatingPoint.of(network, pg, va=va, of_a_model=True)
    given_qg = None if raw.qg is None or np.isnan(qg).all() else qg
    return OperatingPoint.of(network, pg, given_qg, None if np.isnan(vm).all() else vm, va)


def vector_group_angles(network: Network) -> np.ndarray:
    """How far the transformers' vector groups turn each bus against its island's reference.

    Taking these out of both the angles and the shifts changes no flow.
    """
    branches, unturned = network.branches, np.zeros(len(network.buses))
    if abs(branches.shift).max(initial=0) < 0.95 * _CLOCK_HOUR:
        return unturned
    shifts = unwrapped_shifts(network)
    hours = np.where(abs(shifts) < 0.95 * _CLOCK_HOUR, 0, np.round(shifts / _CLOCK_HOUR))
    angles = fit_angles(network, hours * _CLOCK_HOUR)
    turned = np.round((angles - angles[_first_reference(network)]) / _CLOCK_HOUR)
    left_over = hours - (turned[branches.from_bus] - turned[branches.to_bus])
    # A phase shifter in a loop drives a flow, and its shift would only move to other branches.
    return turned * _CLOCK_HOUR if abs(left_over).sum() < abs(hours).sum() else unturned


def leaves_out_vector_groups(network: Network, va: np.ndarray) -> bool:
    """An exported case has none, nor has pandapower without `calculate_voltage_angles`."""
    branches, turned = network.branches, vector_group_angles(network)

    def misfit(angles: np.ndarray) -> float:
        across = angles[branches.from_bus] - angles[branches.to_bus] - branches.shift
        return float(np.nansum(abs(nearest_turn(across, 0.0))))

    return bool(turned.any()) and misfit(va + turned) < misfit(va)


def _first_reference(network: Network) -> np.ndarray:
    """For each bus, the position of its island's first reference."""
    buses = network.buses
    references = np.flatnonzero(buses.is_reference)
    return references[np.unique(buses.island[references], return_index=True)[1]][buses.island]


def _at(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    return np.full(len(rows), np.nan) if values is None else values[rows]


def _with_added_buses(
    network: Network, vm: np.ndarray, va: np.ndarray, is_added: np.ndarray
) -> np.ndarray:
    """Magnitudes and angles. No current enters an added bus, such as that at an open switch."""
    is_hidden, voltage = is_added & np.isnan(vm + va), vm * np.exp(1j * va)
    if is_hidden.any() and np.isfinite(voltage[~is_hidden]).all():
        rows = ac.bus_admittance(network)[is_hidden]
        from_others = rows[:, ~is_hidden] @ voltage[~is_hidden]
        voltage[is_hidden] = spsolve(csc_array(rows[:, is_hidden]), -from_others)
    return np.where(is_hidden, [abs(voltage), np.angle(voltage)], [vm, va])


def first_flaw(network: Network, point: OperatingPoint) -> Flaw | None:
    """A missing value is named before a huge one, which is the mark of a solver that diverged."""
    voltages = np.maximum(abs(point.vm), abs(point.va) if point.has_angles else 0)
    powers = np.maximum(abs(point.pg), abs(point.qg)) / sizes_of(network).power
    for what, state, part, is_flawed in (
        ("voltage", "NaN", "buses", np.isnan(voltages)),
        ("power", "NaN", "generators", np.isnan(powers)),
        ("voltage", "huge", "buses", voltages > _HUGE),
        ("power", "huge", "generators", powers > _HUGE),
        ("voltage", "not above 0", "buses", point.vm < 1 / _HUGE),
    ):
        if is_flawed.any():
            return Flaw(what, state, part, int(is_flawed.argmax()))
    return None


def _in_the_cases_frame(network: Network, va: np.ndarray) -> np.ndarray:
    """Tools hold the reference bus at 0, or wrap angles at ±180°. Neither changes a flow."""
    buses, branches = network.buses, network.branches
    va = va + (buses.angle - va)[_first_reference(network)]
    across = va[branches.from_bus] - va[branches.to_bus] - unwrapped_shifts(network)
    is_wrapped = np.pi < abs(across).max(initial=0) < 1e3  # beyond that, it has diverged
    return with_fitting_turns(network, va) if is_wrapped else va


def _is_balanced(network: Network, point: OperatingPoint, tolerance_mva: float | None) -> bool:
    return bool(power_mismatch(network, point, tolerance_mva).share.max() <= TOLERANCE)


def _unrounded(
    network: Network, point: OperatingPoint, rounding: Rounding, tolerance_mva: float | None
) -> OperatingPoint | None:
    """The point with its rounding undone, if that makes it pass or explains most of its mismatch.

    MATPOWER saves nine digits, and single precision has seven. Across a very short line, the next
    digit of a voltage is worth more than the AC check allows.
    """
    before = check(network, point, network.limit, tolerance_mva)
    if before.passed or not (moved := _towards_balance(network, point, rounding)):
        return None
    after = check(network, moved, network.limit, tolerance_mva)
    is_better = after.mismatch_mva < before.mismatch_mva / 2
    is_better |= _is_balanced(network, moved, tolerance_mva)
    was_balanced = _is_balanced(network, point, tolerance_mva)
    return moved if after.passed or (is_better and not was_balanced) else None


def _towards_balance(
    network: Network, point: OperatingPoint, rounding: Rounding
) -> OperatingPoint | None:
    """One damped Gauss-Newton step on the mismatch, in which no value moves beyond its rounding."""
    buses, generators = len(network.buses), len(network.generators)
    values = np.concatenate([point.va, point.vm, point.pg, point.qg])
    room = np.repeat([rounding.voltage, rounding.power], [2 * buses, 2 * generators])
    if rounding.is_relative:
        room *= np.maximum(abs(values), 1)
    size, mismatch = sizes_of(network).power, ac.mismatch(network, point)
    weights = room / rounding.voltage  # a value that has no room does not move
    entries, rows, columns = ac.injection_slopes(
        ac.bus_admittance(network).tocoo(), point.vm, point.va
    )
    by_voltage = csc_array((entries, (rows, columns)))
    at_bus = csc_array(eye_array(buses))[:, network.generators.bus]
    slopes = hstack([by_voltage, -block_diag([at_bus, at_bus])]) @ diags_array(weights) / size
    normal, pull = slopes.T @ slopes, -slopes.T @ np.append(mismatch.real, mismatch.imag) / size
    # More damping leaves what the program itself left, and mends only the shortest lines.
    for damping in 1e-2, 1, 1e2, 1e4, 1e6:
        step = weights * spsolve(csc_array(normal + damping * eye_array(len(values))), pull)
        if (abs(step) <= room).all():
            va, vm, pg, qg = np.split(values + step, np.cumsum([buses, buses, generators]))
            return replace(point, va=va, vm=vm, pg=pg, qg=qg)
    return None
