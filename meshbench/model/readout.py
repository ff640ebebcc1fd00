"""Read the operating point out of a solved model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshbench.model.conventions import Conventions
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint

_ACTIVE_BALANCES = ("eq_1h", "eq_2b", "balance_p")


def values(variable: Any) -> np.ndarray:
    return np.array([entry.value for entry in variable.values()], dtype=float)


def prices(model: Any, duals: Mapping[int, float]) -> np.ndarray:
    found = (model.component(name) for name in _ACTIVE_BALANCES)
    balance: Any = next((component for component in found if component is not None), {})
    rows = (balance[bus] if bus in balance else None for bus in model.buses)  # noqa: SIM401
    return np.array([duals.get(id(row), np.nan) for row in rows]) / model.network.base_mva


def branch_flow_point(
    model: Any, duals: Mapping[int, float], conventions: Conventions
) -> OperatingPoint:
    network: Network = model.network
    branches = network.branches
    squared = values(model.v) ** 2 if model.component("V") is None else values(model.V)
    p, q, po, qo = map(values, (model.p, model.q, model.po, model.qo))
    sending = conventions.squared_voltage_of_ell(squared[branches.from_bus], branches.tap)
    ell = (p**2 + q**2) / sending
    shunt = branches.g - 1j * branches.b
    return OperatingPoint(
        vm=np.sqrt(np.maximum(squared, 0)),
        va=values(model.theta),
        pg=values(model.pg),
        qg=values(model.qg),
        price=prices(model, duals),
        terminal_powers=(
            p + 1j * q + shunt * sending,
            po - p + 1j * (qo - q) + shunt * squared[branches.to_bus],
        ),
        gap_p=conventions.gap(po - branches.r * ell),
        gap_q=conventions.gap(qo - branches.x * ell),
    )
