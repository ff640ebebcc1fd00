"""The AC equations in admittance form."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint


def branch_admittances(network: Network) -> tuple[np.ndarray, ...]:
    """Each branch's two-port: from-from, from-to, to-from and to-to."""
    branches = network.branches
    series = 1 / (branches.r + 1j * branches.x)
    own = series + branches.g + 1j * branches.b
    ratio = branches.tap * np.exp(1j * branches.shift)
    return own / branches.tap**2, -series / ratio.conj(), -series / ratio, own


def bus_admittance(network: Network) -> csr_array:
    buses, start, end = network.buses, network.branches.from_bus, network.branches.to_bus
    each = np.arange(len(buses))
    values = np.concatenate([*branch_admittances(network), buses.shunt_g + 1j * buses.shunt_b])
    rows = np.concatenate([start, start, end, end, each])
    columns = np.concatenate([start, end, start, end, each])
    return csr_array((values, (rows, columns)), shape=(len(buses),) * 2)


def terminal_powers(network: Network, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex power that enters each branch at its from bus and at its to bus."""
    ff, ft, tf, tt = branch_admittances(network)
    start, end = voltage[network.branches.from_bus], voltage[network.branches.to_bus]
    return start * (ff * start + ft * end).conj(), end * (tf * start + tt * end).conj()


def limited_flow(
    network: Network, vm: np.ndarray, powers: tuple[np.ndarray, np.ndarray], limit: str
) -> np.ndarray:
    """What each branch's rating is compared with, under a kind of limit."""
    sending, receiving = map(abs, powers)
    if limit == "mva":
        return np.maximum(sending, receiving)
    sending = sending / vm[network.branches.from_bus]
    if limit == "ampacity":
        return sending
    return np.maximum(sending, receiving / vm[network.branches.to_bus])


def at_buses(network: Network, of_generators: np.ndarray) -> np.ndarray:
    """Sum a quantity over the generators of each bus."""
    total = np.zeros(len(network.buses), dtype=of_generators.dtype)
    np.add.at(total, network.generators.bus, of_generators)
    return total


def needed_generation(network: Network, voltage: np.ndarray) -> np.ndarray:
    """The complex generation that would balance each bus at these voltages."""
    buses, branches = network.buses, network.branches
    shunts = (buses.shunt_g - 1j * buses.shunt_b) * abs(voltage) ** 2
    needed = buses.demand_p + 1j * buses.demand_q + shunts
    at_from_end, at_to_end = terminal_powers(network, voltage)
    np.add.at(needed, branches.from_bus, at_from_end)
    np.add.at(needed, branches.to_bus, at_to_end)
    return needed


def mismatch(network: Network, point: OperatingPoint) -> np.ndarray:
    """The complex power that each bus needs beyond what its generators give."""
    return needed_generation(network, point.voltage) - at_buses(network, point.pg + 1j * point.qg)


def injection_slopes(
    admittance: coo_array, vm: np.ndarray, va: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, rows and columns of the power flow's Jacobian. Values at one place add up.

    Its rows are the active and then the reactive injections. Its columns are the angles and then
    the magnitudes.
    """
    count, each, voltage = len(vm), np.arange(len(vm)), vm * np.exp(1j * va)
    injected = voltage * (admittance @ voltage).conj()
    terms = voltage[admittance.row] * (admittance.data * voltage[admittance.col]).conj()
    rows, columns = np.append(admittance.row, each), np.append(admittance.col, each)
    by_angle = 1j * np.append(-terms, injected)
    by_magnitude = np.append(terms, injected) / vm[columns]
    return (
        np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]),
        np.concatenate([rows, rows, count + rows, count + rows]),
        np.concatenate([columns, count + columns, columns, count + columns]),
    )
