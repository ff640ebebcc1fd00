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
from meshbench.grid.verify.check import power_mismatch
from meshbench.grid.verify.outside import IN_A_CASE_FILE, RawAnswer, as_written, convert
from meshbench.opf.diagnosis.limits import element_name

# Mismatches, as shares of the grid's size of power.
_NEARLY_BALANCED, _NEAR_MISS = 1e-3, 1e-2


@dataclass(frozen=True)
class Saved:
    network: Network
    point: OperatingPoint
    notes: list[str]
    has_diverged: bool = False  # its numbers are too large to compute with


def saved_solution(network: Network, tolerance: float | None) -> Saved:
    """The solution that a case file holds. A file that holds none is refused."""
    source, stored = network.tables.source, network.tables.stored_point
    if stored is None:
        raise InputError(
            f"{source}: it holds no solution, as res_bus is empty. "
            "Save the network after runopp or runpp."
        )
    with np.errstate(all="ignore"):
        network, notes = _as_solved(network, stored)
    point, flaw, is_unrounded = convert(network, RawAnswer.of(network, stored), tolerance)
    if flaw:
        element = name_in_file(network, flaw.part, flaw.position)
        if flaw.state != "huge":
            raise InputError(
                f"{source}, {element}: it holds no solution, as this {flaw.what} is {flaw.state}"
            )
        note = f"The program has diverged, as the {flaw.what} of {element} is huge."
        return Saved(network, point, [f"{note} So no cost is given."], has_diverged=True)
    if not (point.has_voltages and (point.reactive or point.is_dc)):
        raise InputError(f"{source}: it holds no solution, as it lacks voltages or reactive powers")
    if point.is_dc:
        notes.append("It is a DC solution, which has no losses, voltages or reactive powers.")
    if is_unrounded:
        most = IN_A_CASE_FILE.voltage
        notes.append(f"The file's voltages were moved by at most {most:g}, to undo their rounding.")
    if not stored.is_result:
        _refuse_start_values(network, point, tolerance)
    return Saved(network, point, notes)


def name_in_file(network: Network, part: str, position: int) -> str:
    """An element's name, also for a bus that the file lacks and for the source at such a bus."""
    stored, row = network.tables.stored_point, -1
    if part in ("buses", "generators"):
        row = network.buses.row[position if part == "buses" else network.generators.bus[position]]
    return (stored and stored.added_buses.get(row)) or element_name(network, part, position)


def near_miss(network: Network, mismatch_mva: float) -> str:
    """The flag with which a small mismatch passes, or nothing for a large one."""
    if not 0 < mismatch_mva < _NEAR_MISS * sizes_of(network).power * network.base_mva:
        return ""
    unit = 10 ** math.floor(math.log10(mismatch_mva))
    return f"--tolerance {(math.floor(mismatch_mva / unit + 1e-9) + 1) * unit:.1g}"


def _as_solved(network: Network, stored: StoredPoint) -> tuple[Network, list[str]]:
    """The network with the DC lines that the program had, which a saved case does not state."""

    def imbalance(each: Network) -> float:
        return power_mismatch(each, as_written(each, RawAnswer.of(each, stored))).amount.sum()

    notes = list(stored.notes)
    if stored.dc_line_cells:
        lines = network.tables.dcline.copy()
        for cell, value in stored.dc_line_cells.items():
            lines[cell] = value
        network = edited(network, dcline=lines)
    with suppress(InputError):  # a faulty table, with which no program has solved the case
        counted = count_dc_lines(network)
        if counted is not network and imbalance(counted) < imbalance(network):
            network = counted
            notes.append("It uses the case's DC lines, so they count, as with --dc-lines.")
    return network, notes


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
