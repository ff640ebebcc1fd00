"""An operating point as tables of buses, generators, branches and DC lines, in MW and degrees."""

import numpy as np

from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.prices import priced_limits
from meshbench.verify import ac

Tables = dict[str, dict[str, np.ndarray]]

_BINDING_PCT = 99.99


def terminal_powers(network: Network, point: OperatingPoint) -> tuple[np.ndarray, np.ndarray]:
    """A model's own flows if it has any, and else those that its voltages imply."""
    voltage = point.voltage if point.has_voltages else point.voltage * np.nan
    return point.terminal_powers or ac.terminal_powers(network, voltage)


def loading_pct(network: Network, point: OperatingPoint, limit: str) -> np.ndarray:
    """Each branch's flow as a share of its rating, under a kind of limit. NaN if it has none."""
    rating = network.branches.rating
    flow = ac.limited_flow(network, point.vm, terminal_powers(network, point), limit)
    return np.where(np.isinf(rating), np.nan, 100 * flow / rating)


def solution_tables(network: Network, point: OperatingPoint, limit: str) -> Tables:
    ids, branches, base = network.buses.id, network.branches, network.base_mva
    powers = terminal_powers(network, point)
    sending, receiving = (power * base for power in powers)
    loading = loading_pct(network, point, limit)
    own, lines, at_bus = network.own_generators, network.dc_lines, ids[network.generators.bus]
    no_gaps = np.full(len(branches), np.nan)
    gap_p, gap_q = (no_gaps if gap is None else gap for gap in (point.gap_p, point.gap_q))
    vm = np.where(point.has_set_points, point.vm, np.nan)
    qg = np.where(point.reactive or point.is_dc, point.qg, np.nan)
    tables = {
        "buses": {
            "id": ids,
            "vm": vm,
            "va_deg": np.degrees(point.va),
            "price": point.price,
            "demand_mw": network.buses.demand_p * base,
            "demand_mvar": network.buses.demand_q * base,
        },
        "generators": {
            "row": network.generators.row[own] + 1,
            "bus": at_bus[own],
            "p_mw": point.pg[own] * base,
            "q_mvar": qg[own] * base,
        },
        "branches": {
            "row": branches.row + 1,
            "from_bus": ids[branches.from_bus],
            "to_bus": ids[branches.to_bus],
            "p_from_mw": sending.real,
            "q_from_mvar": sending.imag,
            "p_to_mw": receiving.real,
            "q_to_mvar": receiving.imag,
            "loss_mw": (sending + receiving).real,
            "loss_mvar": (sending + receiving).imag,
            "loading_pct": loading,
            "binding": loading >= _BINDING_PCT,
            "gap_p": gap_p,
            "gap_q": gap_q,
        },
        "dc_lines": {
            "row": lines.row + 1,
            "from_bus": at_bus[lines.from_end],
            "to_bus": at_bus[lines.to_end],
            "p_from_mw": -point.pg[lines.from_end] * base,
            "q_from_mvar": -qg[lines.from_end] * base,
            "p_to_mw": -point.pg[lines.to_end] * base,
            "q_to_mvar": -qg[lines.to_end] * base,
            "loss_mw": -(point.pg[lines.from_end] + point.pg[lines.to_end]) * base,
        },
    }
    for name, columns in priced_limits(network, point).items():
        tables[name] |= {key: column for key, column in columns.items() if key.endswith("_price")}
    return tables
