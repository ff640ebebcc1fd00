"""The operating point that a case file holds, as another program left it."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve

from meshbench.network.angles import with_fitting_turns
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.sizes import sizes_of
from meshbench.network.tables import StoredPoint
from meshbench.verify import ac
from meshbench.verify.check import TOLERANCE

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
    if np.isnan(vm).all():  # a DC solution
        return OperatingPoint.of(network, np.nan_to_num(pg), va=np.nan_to_num(va))
    is_hidden = np.isnan(vm + va)
    if is_hidden.any():
        voltage = _with_hidden_buses(network, vm * np.exp(1j * va), is_hidden)
        vm, va = abs(voltage), with_fitting_turns(network, np.angle(voltage))
    # The source inside a ward equivalent has no result of its own, and gives what its bus needs.
    is_fixed = generators.p_max - generators.p_min < 1e-6
    is_inner = np.isnan(pg) & is_fixed
    needed = ac.needed_generation(network, vm * np.exp(1j * va))[generators.bus]
    pg, qg = np.where(is_inner, generators.p_min, pg), np.where(is_inner, needed.imag, qg)
    return OperatingPoint.of(network, pg, qg, vm, va)


def _with_hidden_buses(network: Network, voltage: np.ndarray, is_hidden: np.ndarray) -> np.ndarray:
    """No current enters a bus that the converter has added, as at an open switch."""
    rows = ac.bus_admittance(network)[is_hidden]
    from_others = rows[:, ~is_hidden] @ voltage[~is_hidden]
    voltage = voltage.copy()
    voltage[is_hidden] = spsolve(csc_array(rows[:, is_hidden]), -from_others)
    return voltage


def unrounded(network: Network, point: OperatingPoint) -> OperatingPoint | None:
    """Voltages that balance the file's powers better, if rounding alone can explain the change.

    MATPOWER saves nine digits. Across a very short line, the tenth is worth more than the AC check
    allows. This is one damped Gauss-Newton step on the mismatch.
    """
    size, voltage = sizes_of(network).power, point.voltage
    mismatch = ac.needed_generation(network, voltage) - ac.at_buses(
        network, point.pg + 1j * point.qg
    )
    admittance, of_voltage = ac.bus_admittance(network), diags_array(voltage)
    of_current, direction = diags_array(admittance @ voltage), diags_array(np.exp(1j * point.va))
    by_angle = 1j * of_voltage @ (of_current - admittance @ of_voltage).conj()
    by_magnitude = of_voltage @ (admittance @ direction).conj() + of_current.conj() @ direction
    slopes = (
        block_array([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]) / size
    )
    normal = slopes.T @ slopes + 1e-2 * eye_array(2 * len(voltage))
    step = spsolve(csc_array(normal), -slopes.T @ np.append(mismatch.real, mismatch.imag) / size)
    if not abs(step).max() <= ROUNDING:
        return None
    of_angles, of_magnitudes = np.split(step, 2)
    return replace(point, va=point.va + of_angles, vm=point.vm + of_magnitudes)
