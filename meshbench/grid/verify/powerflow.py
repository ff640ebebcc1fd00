"""What happens if a dispatch is used: a Newton power flow at its set points."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.sizes import sizes_of
from meshbench.grid.verify import ac
from meshbench.grid.verify.check import largest, outside, violations

_TOLERANCE, _MOST_STEPS = 1e-8, 30
_MOST_DENSE = 200  # unknowns; for so few, setting up a sparse matrix takes longer than solving


def try_dispatch(network: Network, point: OperatingPoint, limit: str) -> dict[str, float] | None:
    """The cost and the violations, if the generators' active powers and voltages are held.

    The slack generators take up what the losses were misjudged by. None if the flow diverges.
    """
    generators, base = network.generators, network.base_mva
    regulates = (generators.q_min < generators.q_max) & np.isnan(generators.q_per_p)
    if not point.reactive:  # a generator with no range has only one reactive power to give
        point = replace(
            point, qg=np.where(generators.q_min == generators.q_max, generators.q_min, point.qg)
        )
    slack = _slack_buses(network)
    held = np.setdiff1d(generators.bus[regulates], slack)
    voltage = _newton(network, point, slack, held)
    if voltage is None:
        return None

    change = ac.needed_generation(network, voltage) - ac.at_buses(network, point.pg + 1j * point.qg)
    is_own = np.arange(len(generators)) < network.own_generators.stop  # a DC line keeps its flow
    p_min, p_max = (np.where(is_own, p, point.pg) for p in (generators.p_min, generators.p_max))
    pg = _shared(network, point.pg, change.real, p_min, p_max)
    q_min, q_max = (np.where(regulates, q, point.qg) for q in (generators.q_min, generators.q_max))
    qg = _shared(network, point.qg, change.imag, q_min, q_max)
    va = point.va + np.angle(voltage * np.exp(-1j * point.va))  # in the same turn as before
    found = violations(network, OperatingPoint.of(network, pg, qg, abs(voltage), va), limit)
    for name, excess in (
        ("active_mw", outside(pg, p_min, p_max)),
        ("reactive_mvar", outside(qg, q_min, q_max)),
    ):
        # How a bus's generators share its excess is arbitrary, so their sum counts.
        at_a_bus = base * largest(ac.at_buses(network, np.maximum(excess, 0)))
        found[name] = found[name] and max(found[name], at_a_bus)
    return found | {"cost": network.cost(pg, qg)}


def _slack_buses(network: Network) -> np.ndarray:
    """The reference buses, or where those have no generator, the island's largest generator."""
    buses, generators = network.buses, network.generators
    slack = np.unique(generators.bus[buses.is_reference[generators.bus]])
    by_size = generators.bus[np.argsort(-generators.p_max, kind="stable")]
    islands, first = np.unique(buses.island[by_size], return_index=True)
    return np.union1d(slack, by_size[first[~np.isin(islands, buses.island[slack])]])


def _shared(
    network: Network, power: np.ndarray, change: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Share each bus's change among its generators, by the room that each has left."""
    bus = network.generators.bus
    room = np.clip(np.where(change[bus] > 0, upper - power, power - lower), 1e-12, 1e9)
    return power + change[bus] * room / ac.at_buses(network, room)[bus]


def _newton(
    network: Network, point: OperatingPoint, slack: np.ndarray, held: np.ndarray
) -> np.ndarray | None:
    """The unknowns are all voltage angles but the slack's, and the free voltage magnitudes."""
    buses, count = network.buses, len(network.buses)
    wanted = ac.at_buses(network, point.pg + 1j * point.qg) - buses.demand_p - 1j * buses.demand_q
    is_unknown = np.ones(2 * count, dtype=bool)
    is_unknown[np.concatenate([slack, count + slack, count + held]).astype(int)] = False
    admittance = ac.bus_admittance(network)
    entries = admittance.tocoo()
    state = np.concatenate([point.va, point.vm])
    tolerance = _TOLERANCE * sizes_of(network).power
    with np.errstate(all="ignore"):  # a diverging iteration overflows
        for _ in range(_MOST_STEPS + 1):
            voltage = state[count:] * np.exp(1j * state[:count])
            injected = voltage * (admittance @ voltage).conj()
            error = np.concatenate([(injected - wanted).real, (injected - wanted).imag])[is_unknown]
            if not np.isfinite(error).all():
                return None
            if abs(error).max(initial=0) < tolerance:
                return voltage
            try:
                slopes = ac.injection_slopes(entries, state[count:], state[:count])
                state[is_unknown] -= _step(slopes, is_unknown, error)
            except (np.linalg.LinAlgError, RuntimeError):  # the Jacobian is singular
                return None
    return None


def _step(slopes: tuple[np.ndarray, ...], is_unknown: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Newton's step, from the part of the Jacobian that belongs to the unknowns."""
    values, rows, columns = slopes
    kept = is_unknown[rows] & is_unknown[columns]
    place, size = np.cumsum(is_unknown) - 1, len(error)
    rows, columns, values = place[rows[kept]], place[columns[kept]], values[kept]
    if size > _MOST_DENSE:
        return splu(csc_array((values, (rows, columns)), shape=(size, size))).solve(error)
    jacobian = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
    return np.linalg.solve(jacobian, error)
