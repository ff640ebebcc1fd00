"""A case in figures, for `meshbench cases`."""

import numpy as np

from meshbench.grid.costs import Piecewise
from meshbench.grid.loads import Loads
from meshbench.grid.network import Network


def describe(network: Network) -> dict[str, str]:
    buses, branches, generators = network.buses, network.branches, network.generators
    tables, base = network.tables, network.base_mva
    islands = int(buses.island.max()) + 1
    shifters = branches.shift != 0
    own = network.own_generators
    p_min, p_max = generators.p_min[own], generators.p_max[own]
    dispatchable = (p_min < 0) & (p_max * base <= 1e-9)
    kinds = {
        "piecewise linear" if isinstance(curve, Piecewise) else "polynomial"
        for curve in network.p_costs + network.q_costs
    }
    costs = " and ".join(sorted(kinds)) + (", also on reactive power" if network.q_costs else "")
    return {
        "file": tables.source,
        "base": f"{base:g} MVA",
        "buses": _in_service(len(buses), len(tables.bus)),
        "generators": _in_service(len(p_max), len(tables.gen)),
        "branches": _in_service(len(branches), len(tables.branch)),
        "DC lines": _in_service(len(network.dc_lines), len(tables.dcline)),
        **_demand(network),
        "dispatchable loads": str(dispatchable.sum()),
        "capacity": f"{p_max.sum() * base:.10g} MW",
        "costs": "none" if tables.gencost is None else costs,
        "islands": str(islands),
        "loops": str(len(branches) - len(buses) + islands),
        "transformers": f"{((branches.tap != 1) | shifters).sum()} with a tap or a shift, "
        f"{shifters.sum()} of them phase shifters",
        "rated branches": str(np.isfinite(branches.rating).sum()),
        "angle limits": str(
            (np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max)).sum()
        ),
        "degenerate branches": f"{((branches.r <= 0) | (branches.x <= 0)).sum()} "
        f"(R = 0: {(branches.r == 0).sum()}, X = 0: {(branches.x == 0).sum()}, "
        f"R < 0: {(branches.r < 0).sum()}, X < 0: {(branches.x < 0).sum()})",
    }


def _demand(network: Network) -> dict[str, str]:
    buses, loads = network.buses, Loads(network.tables)
    net = np.array([buses.demand_p.sum(), buses.demand_q.sum()]) * network.base_mva
    words = "{:.10g} MW, {:.10g} Mvar".format
    if not network.tables.elements or not network.tables.elements.fixed_demand:
        return {"load": words(*net)}
    own = loads.power[np.isin(loads.row, buses.row)].sum(axis=0)
    return {"load": words(*own), "fixed generation": words(*(own - net).round(9) + 0)}


def _in_service(count: int, rows: int) -> str:
    return str(count) if count == rows else f"{count} in service, of {rows}"
