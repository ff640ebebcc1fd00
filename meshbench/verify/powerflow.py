"""What happens if a dispatch is used: pandapower's Newton power flow at its set points."""

import warnings
from dataclasses import dataclass

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.sizes import sizes_of
from meshbench.verify import ac
from meshbench.verify.check import largest, outside

_OPTIONS = {
    "algorithm": "nr",
    "max_iteration": 30,
    "numba": False,
    "voltage_depend_loads": False,
    "distributed_slack": False,
    "v_debug": False,
    "use_umfpack": False,
    "permc_spec": None,
}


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
    is_unit = np.arange(len(generators)) < network.units.stop  # a DC line keeps its flow
    p_min, p_max = (np.where(is_unit, p, point.pg) for p in (generators.p_min, generators.p_max))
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
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeYbus import makeYbus
    from pandapower.pypower.newtonpf import newtonpf

    buses, branches, base = network.buses, network.branches, network.base_mva
    bus = np.zeros((len(buses), idx_bus.bus_cols))
    bus[:, [idx_bus.BUS_I, idx_bus.GS, idx_bus.BS]] = np.column_stack(
        [np.arange(len(buses)), buses.shunt_g * base, buses.shunt_b * base]
    )
    branch = np.zeros((len(branches), idx_brch.branch_cols))
    branch[:, : idx_brch.ANGMIN] = network.tables.branch[branches.row, : idx_brch.ANGMIN]
    branch[:, [idx_brch.F_BUS, idx_brch.T_BUS, idx_brch.BR_G]] = np.column_stack(
        [branches.from_bus, branches.to_bus, 2 * branches.g]
    )
    absent = ("gen", "bus_dc", "branch_dc", "tcsc", "svc", "ssc", "vsc", "source_dc")
    tables = dict.fromkeys(absent, np.zeros((0, 50))) | {"bus": bus, "branch": branch}
    case = tables | {"baseMVA": base, "internal": {}}
    injection = (
        ac.at_buses(network, point.pg + 1j * point.qg) - buses.demand_p - 1j * buses.demand_q
    )
    free = np.setdiff1d(np.arange(len(buses)), np.union1d(slack, held))
    options = _OPTIONS | {"tolerance_mva": 1e-8 * sizes_of(network).power}  # per unit, in fact
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a diverging iteration overflows
        admittance = makeYbus(base, bus, branch)[0]
        result = newtonpf(admittance, injection, point.voltage, slack, held, free, case, options)
    return result[0] if result[1] else None
