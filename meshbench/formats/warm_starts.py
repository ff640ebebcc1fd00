"""Start an exact model at a known point, as the format `approx-3+exact-1` does."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from meshbench.common.processes import collector_paused
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import WARM, Kind
from meshbench.errors import InputError
from meshbench.formats.base import Answer, Clock, Formulation, Times
from meshbench.formats.parts.injection import TERMINAL_POWERS
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.costs import Piecewise
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac
from meshbench.solvers.problem.result import joined

# Ipopt would otherwise first move a start far from the limits that it touches.
_STAY_NEAR = {"ipopt.mu_init": 1e-5, "ipopt.bound_push": 1e-6, "ipopt.bound_frac": 1e-6}


def check_startable(formulation: Formulation) -> None:
    if formulation.kind != Kind.EXACT or not formulation.build or formulation.defined_at:
        raise InputError(
            f"{formulation.name} cannot take a start; only a built-in exact model can, such as "
            "exact-1"
        )


def one_after_the_other(first: Formulation, second: Formulation) -> Formulation:
    check_startable(second)
    return replace(
        second,
        name=f"{first.name}+{second.name}",
        summary=f"{second.name}, started at the answer of {first.name}",
        build=None,
        procedure=partial(_run, first, second),
        parts=(first, second),
        groups=(),
        family=WARM,
        takes=tuple(dict.fromkeys([*second.takes, *set(first.takes) & {"penalty"}])),
        check_installed=first.check_installed,
        self_reported=first.self_reported,
        defined_at=first.defined_at,
        files=first.files,
    )


def run_from(
    start: OperatingPoint, grid: Network, exact: Formulation, network: Network, settings: Settings
) -> Answer:
    """`start` is a point of `grid`. If it leads to no solution, the usual start is tried."""
    assert exact.build
    with collector_paused():
        clock, model = Clock(), exact.build(network, settings)
        start_at(model, values_at(start, grid, network))
        warm = exact.solve(model, network, replace(staying_near(settings), retry=False), clock)
    if warm.result.status in (Status.SOLVED, Status.TIMEOUT):
        return warm
    cold = exact.run(network, settings)
    result = replace(
        cold.result,
        message=joined(f"started anew, as {warm.result.message}", cold.result.message),
        iterations=(warm.result.iterations or 0) + (cold.result.iterations or 0),
        solve_s=warm.result.solve_s + cold.result.solve_s,
        retries=cold.result.retries + 1,
    )
    return replace(cold, result=result, times=clock.read())


def _run(first: Formulation, second: Formulation, network: Network, settings: Settings) -> Answer:
    before, settings = first.run(network, first.obeyed(settings)), second.obeyed(settings)
    if before.result.status == Status.ERROR and first.defined_at:  # a fault in the user's code
        return before
    if before.point:
        after, note = run_from(before.point, network, second, network, settings), ""
    else:
        after, note = second.run(network, settings), f"{first.name} gave no start"
    # A method's call is not split, so all of it counts as solving.
    solving = before.times.total_s if math.isnan(before.result.solve_s) else before.result.solve_s
    result = replace(
        after.result,
        message=joined(note, after.result.message),
        solve_s=solving + after.result.solve_s,
    )
    return replace(
        after, result=result, times=Times(*map(sum, zip(before.times, after.times, strict=True)))
    )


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


def values_at(
    point: OperatingPoint, network: Network, target: Network | None = None
) -> dict[str, np.ndarray]:
    """Give a point in the variables of all exact formats. `target` may have other outages."""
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
    values: dict[str, np.ndarray] = {}
    for part, own in by_part.items():
        place_of = {row: at for at, row in enumerate(getattr(network, part).row.tolist())}
        places = [place_of.get(row, -1) for row in getattr(target or network, part).row.tolist()]
        values |= {name: np.append(each, np.nan)[places] for name, each in own.items()}
    return values
