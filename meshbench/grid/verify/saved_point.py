"""The operating point that a case file holds, as another program left it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array, sparray
from scipy.sparse.linalg import spsolve

from meshbench.grid.angles import unwrapped_shifts, with_fitting_turns
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.tables import StoredPoint
from meshbench.grid.verify import ac
from meshbench.grid.verify.check import TOLERANCE

ROUNDING = TOLERANCE  # of a voltage in a file, in p.u. and in radians


def point_of(network: Network, stored: StoredPoint) -> OperatingPoint:
    """What the file does not show is filled in from the AC equations. Anything else stays NaN."""
    generators, lines, own = network.generators, network.dc_lines, network.own_generators
    power = np.full((len(generators), 2), np.nan)
    power[own] = stored.generation[generators.row[own]]
    if len(lines):
        p_from, p_to, q_from, q_to = stored.dc_lines[lines.row].T
        power[lines.from_end] = np.column_stack([-p_from, q_from])
        power[lines.to_end] = np.column_stack([p_to, q_to])
    pg, qg = power.T / network.base_mva
    vm, degrees = stored.voltages[network.buses.row].T
    va = np.radians(degrees)
    is_added = np.isin(network.buses.row, list(stored.added_buses))
    # The source inside a ward equivalent has no result of its own, and gives what its bus needs.
    is_inner = np.isnan(pg) & is_added[generators.bus]
    pg = np.where(is_inner, generators.p_min, pg)
    is_dc = np.isnan(vm).all()
    vm = np.ones(len(vm)) if is_dc else vm
    is_hidden = is_added & np.isnan(vm + va)
    if is_hidden.any() and np.isfinite(vm + va)[~is_hidden].all():
        voltage = _with_hidden_buses(network, vm * np.exp(1j * va), is_hidden)
        vm, va = np.where(is_hidden, [abs(voltage), np.angle(voltage)], [vm, va])
    across = va[network.branches.from_bus] - va[network.branches.to_bus] - unwrapped_shifts(network)
    if np.pi < abs(across).max(initial=0) < 1e3:  # wrapped at ±180°, and not diverged
        va = with_fitting_turns(network, va)
    if is_dc:
        return OperatingPoint.of(network, pg, va=va, of_a_model=True)
    needed = ac.needed_generation(network, vm * np.exp(1j * va))[generators.bus]
    qg = np.where(is_inner, needed.imag, qg)
    return OperatingPoint.of(network, pg, qg, vm, va)


def _with_hidden_buses(network: Network, voltage: np.ndarray, is_hidden: np.ndarray) -> np.ndarray:
    """No current enters a bus that the converter has added, as at an open switch."""
    rows = ac.bus_admittance(network)[is_hidden]
    from_others = rows[:, ~is_hidden] @ voltage[~is_hidden]
    voltage = voltage.copy()
    voltage[is_hidden] = spsolve(csc_array(rows[:, is_hidden]), -from_others)
    return voltage


def mismatch_slopes(network: Network, point: OperatingPoint) -> sparray:
    """Of the buses' active and then reactive mismatch, by their angles and then magnitudes."""
    admittance, of_voltage = ac.bus_admittance(network), diags_array(point.voltage)
    of_current = diags_array(admittance @ point.voltage)
    direction = diags_array(np.exp(1j * point.va))
    by_angle = 1j * of_voltage @ (of_current - admittance @ of_voltage).conj()
    by_magnitude = of_voltage @ (admittance @ direction).conj() + of_current.conj() @ direction
    return block_array([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]])


def unrounded(network: Network, point: OperatingPoint) -> OperatingPoint | None:
    """Voltages that balance the file's powers better, by no more than rounding can explain.

    MATPOWER saves nine digits. Across a very short line, the tenth is worth more than the AC check
    allows. This is one damped Gauss-Newton step on the mismatch.
    """
    size, voltage = sizes_of(network).power, point.voltage
    mismatch = ac.needed_generation(network, voltage) - ac.at_buses(
        network, point.pg + 1j * point.qg
    )
    slopes = mismatch_slopes(network, point) / size
    normal, pull = slopes.T @ slopes, -slopes.T @ np.append(mismatch.real, mismatch.imag) / size
    # More damping leaves what the program itself left, and mends only the shortest lines.
    for damping in 1e-2, 1, 1e2, 1e4, 1e6:
        step = spsolve(csc_array(normal + damping * eye_array(2 * len(voltage))), pull)
        if abs(step).max() <= ROUNDING:
            of_angles, of_magnitudes = np.split(step, 2)
            return replace(point, va=point.va + of_angles, vm=point.vm + of_magnitudes)
    return None
