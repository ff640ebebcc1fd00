"""Start an exact model at a known point, and not where all formats start."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings
from meshbench.formats.parts.injection import TERMINAL_POWERS
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.costs import Piecewise
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac

Values = dict[str, np.ndarray]  # by the variables' names

# Ipopt would otherwise first move a start far from the limits that it touches.
_STAY_NEAR = {"ipopt.mu_init": 1e-5, "ipopt.bound_push": 1e-6, "ipopt.bound_frac": 1e-6}


def staying_near(settings: Settings) -> Settings:
    return replace(settings, solver_options={**_STAY_NEAR, **settings.solver_options})


def start_at(model: Skeleton, values: Mapping[str, np.ndarray]) -> None:
    """Variables that have no value, or NaN, begin where they always do."""
    for name in model.variables.keys() & values.keys():
        variables = model.variables[name]
        stays = variables.fixed | ~np.isfinite(values[name])
        variables.value = np.where(stays, variables.value, values[name])
    for kind, curves in (("p", model.network.p_costs), ("q", model.network.q_costs)):
        if heights := model.variables.get(f"{kind}_cost"):
            powers = zip(curves, model.variables[f"{kind}g"].value, strict=True)
            costs = [curve(power) for curve, power in powers if isinstance(curve, Piecewise)]
            heights.value = np.array(costs) / heights.group.data["steepest"]


def values_at(point: OperatingPoint, network: Network, target: Network | None = None) -> Values:
    """Of all exact formats' variables. `target` is the same grid, perhaps with other outages."""
    branches, voltage = network.branches, point.voltage
    # A relaxed model's own flows are nearer the truth than those that its voltages imply.
    leaving, arriving = point.terminal_powers or ac.terminal_powers(network, voltage)
    shunt = branches.g - 1j * branches.b
    series = leaving - shunt * (point.vm[branches.from_bus] / branches.tap) ** 2
    loss = series + arriving - shunt * point.vm[branches.to_bus] ** 2
    with np.errstate(all="ignore"):  # a method may give any voltage
        behind_tap = voltage[branches.from_bus] / (branches.tap * np.exp(1j * branches.shift))
        current = (series / behind_tap).conj()
        injected = ((point.pg + 1j * point.qg) / voltage[network.generators.bus]).conj()
    terminals = leaving.real, leaving.imag, arriving.real, arriving.imag
    by_part = {
        "buses": {"v": point.vm, "theta": point.va, "e": voltage.real, "f": voltage.imag},
        "generators": {"pg": point.pg, "qg": point.qg, "ir": injected.real, "ii": injected.imag},
        "branches": {
            "p": series.real, "q": series.imag, "po": loss.real, "qo": loss.imag,
            "jr": current.real, "ji": current.imag,
            **dict(zip(TERMINAL_POWERS, terminals, strict=True)),
        },
    }  # fmt: skip
    values: Values = {}
    for part, own in by_part.items():
        place_of = {row: at for at, row in enumerate(getattr(network, part).row.tolist())}
        places = [place_of.get(row, -1) for row in getattr(target or network, part).row.tolist()]
        values |= {name: np.append(each, np.nan)[places] for name, each in own.items()}
    return values
