"""The solution in a case file, with the problem that its program solved, ready to be judged."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from meshbench.errors import InputError
from meshbench.grid.build import count_dc_lines, edited
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.tables import StoredPoint
from meshbench.grid.verify.check import TOLERANCE, check, power_mismatch
from meshbench.grid.verify.saved_point import ROUNDING, point_of, unrounded
from meshbench.opf.diagnosis.limits import element_name

# Mismatches, as shares of the grid's size of power.
_NEARLY_BALANCED, _NEAR_MISS = 1e-3, 1e-2
_HUGE = 1e6  # times that size, or in p.u. or radians


@dataclass(frozen=True)
class Saved:
    network: Network
    point: OperatingPoint
    notes: list[str]
    has_diverged: bool = False  # its numbers are too large to compute with


def saved_solution(network: Network, tolerance: float | None) -> Saved:
    """Refuses a file that holds none."""
    source, stored = network.tables.source, network.tables.stored_point
    if stored is None:
        raise InputError(
            f"{source}: it holds no solution, as res_bus is empty. "
            "Save the network after runopp or runpp."
        )
    with np.errstate(all="ignore"):
        network, notes = _as_solved(network, stored)
        point = point_of(network, stored)
        if huge := _huge_value(network, point):
            note = f"The program has diverged, as {huge} is huge. So no cost is given."
            return Saved(network, point, [note], has_diverged=True)
    is_balanced = power_mismatch(network, point, tolerance).share.max() <= TOLERANCE
    # MATPOWER marks a DC solution only by its voltages, and leaves the old reactive powers.
    if stored.is_result and (not point.reactive or ((point.vm == 1).all() and not is_balanced)):
        notes.append("It is a DC solution, which has no losses, voltages or reactive powers.")
        point = OperatingPoint.of(network, point.pg, va=point.va, of_a_model=True)
    elif mended := _mended(network, point, tolerance):
        point = mended
        notes.append(
            f"The file's voltages were moved by at most {ROUNDING:g}, to undo their rounding."
        )
    if not stored.is_result:
        _refuse_start_values(network, point, tolerance)
    return Saved(network, point, notes)


def name_in_file(network: Network, part: str, position: int) -> str:
    """Also for a bus that the file lacks, and for the source at such a bus."""
    stored, row = network.tables.stored_point, -1
    if part in ("buses", "generators"):
        row = network.buses.row[position if part == "buses" else network.generators.bus[position]]
    return (stored and stored.added_buses.get(row)) or element_name(network, part, position)


def near_miss(network: Network, mismatch_mva: float) -> str:
    """The flag with which a small mismatch passes. Empty for a large one."""
    if not 0 < mismatch_mva < _NEAR_MISS * sizes_of(network).power * network.base_mva:
        return ""
    unit = 10 ** math.floor(math.log10(mismatch_mva))
    return f"--tolerance {(math.floor(mismatch_mva / unit + 1e-9) + 1) * unit:.1g}"


def _as_solved(network: Network, stored: StoredPoint) -> tuple[Network, list[str]]:
    """With the DC lines that the program had. A saved case does not say whether they counted."""

    def imbalance(each: Network) -> float:
        return power_mismatch(each, point_of(each, stored)).amount.sum()

    notes = list(stored.notes)
    if stored.dc_line_cells:
        lines = network.tables.dcline.copy()
        for cell, value in stored.dc_line_cells.items():
            lines[cell] = value
        network = edited(network, dcline=lines)
    with suppress(InputError):  # a faulty table, with which no program has solved the case
        counted = count_dc_lines(network)
        if counted is not network and imbalance(counted) < imbalance(network):
            return counted, [
                *notes,
                "It uses the case's DC lines, so they count, as with --dc-lines.",
            ]
    return network, notes


def _huge_value(network: Network, point: OperatingPoint) -> str:
    """Names the first, if there is any. Refuses a value that is absent."""
    size, huge = sizes_of(network).power, []
    for part, what, values in (
        ("buses", "voltage", np.maximum(abs(point.vm), abs(point.va))),
        ("generators", "power", np.maximum(abs(point.pg), abs(point.qg)) / size),
    ):
        at = int(values.argmax())  # which is the first NaN, if there is any
        element = name_in_file(network, part, at)
        if np.isnan(values[at]):
            raise InputError(
                f"{network.tables.source}, {element}: it holds no solution, as it has no number "
                f"for this {what}"
            )
        if values[at] > _HUGE:
            huge.append(f"the {what} of {element}")
    if not huge and point.vm.min() < 1 / _HUGE:
        element = name_in_file(network, "buses", int(point.vm.argmin()))
        raise InputError(
            f"{network.tables.source}, {element}: it holds no solution, as this voltage is not "
            "above 0"
        )
    return huge[0] if huge else ""


def _mended(
    network: Network, point: OperatingPoint, tolerance: float | None
) -> OperatingPoint | None:
    """With its rounding undone, if that makes it pass or explains most of its mismatch."""
    before = check(network, point, network.limit, tolerance)
    if before.passed or not (mended := unrounded(network, point)):
        return None
    is_unbalanced = power_mismatch(network, point, tolerance).share.max() > TOLERANCE
    after = check(network, mended, network.limit, tolerance)
    is_balanced = power_mismatch(network, mended, tolerance).share.max() <= TOLERANCE
    is_better = is_balanced or after.mismatch_mva < before.mismatch_mva / 2
    return mended if after.passed or (is_unbalanced and is_better) else None


def _refuse_start_values(network: Network, point: OperatingPoint, tolerance: float | None) -> None:
    mismatch = power_mismatch(network, point).amount.max() * network.base_mva
    nearly = _NEARLY_BALANCED * sizes_of(network).power * network.base_mva
    if mismatch <= max(nearly, tolerance or 0):
        return
    advice = "In MATPOWER, save a solution with runopf(case, mpoption, '', 'solved.m')."
    if flag := near_miss(network, mismatch):
        advice = f"If they are a solution whose program stopped early, give {flag}."
    raise InputError(
        f"{network.tables.source}: it holds no solution. It has no branch flows or prices, and its "
        f"voltages miss the power balance by {mismatch:.3g} MVA, so they are only start values. "
        f"{advice}"
    )
