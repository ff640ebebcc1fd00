"""The AC equations in admittance form."""

import numpy as np
from scipy.sparse import csr_array

from meshbench.grid.network import Network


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
