"""What happens if a dispatch is used: PYPOWER's Newton power flow at its set points."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.sizes import sizes_of
from meshbench.verify import ac
from meshbench.verify.check import largest, outside


@dataclass(frozen=True)
class DispatchOutcome:
    """The true cost, and the worst violations."""

    cost: float
    voltage_pu: float
    active_mw: float  # of the slack generators, which take up what the losses were misjudged by
    reactive_mvar: float
    branch_pct: float


def try_dispatch(network: Network, point: OperatingPoint, limit: str) -> DispatchOutcome | None:
    """Hold the generators' active power and voltages. None if the power flow diverges."""
    buses, generators, base = network.buses, network.generators, network.base_mva
    regulates = (generators.q_min < generators.q_max) & np.isnan(generators.q_per_p)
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
    flow = ac.limited_flow(network, abs(voltage), ac.terminal_powers(network, voltage), limit)

    def worst_bus(excess: np.ndarray) -> float:
        return base * largest(ac.at_buses(network, np.maximum(excess, 0)))

    return DispatchOutcome(
        cost=network.cost(pg, qg),
        voltage_pu=largest(outside(abs(voltage), buses.v_min, buses.v_max)),
        active_mw=worst_bus(outside(pg, p_min, p_max)),
        reactive_mvar=worst_bus(outside(qg, q_min, q_max)),
        branch_pct=100 * largest(flow / network.branches.rating - 1),
    )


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
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    buses = network.buses
    injection = (
        ac.at_buses(network, point.pg + 1j * point.qg) - buses.demand_p - 1j * buses.demand_q
    )
    free = np.setdiff1d(np.arange(len(buses)), np.union1d(slack, held))
    if not len(free) + len(held):
        return point.voltage
    options = ppoption(PF_TOL=1e-8 * sizes_of(network).power, PF_MAX_IT=30, VERBOSE=0)
    admittance = csr_matrix(ac.bus_admittance(network))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a diverging iteration overflows
        voltage, converged, _ = newtonpf(
            admittance, injection, point.voltage, slack, held, free, options
        )
    return voltage if converged else None
