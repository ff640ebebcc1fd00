"""Read the solution of a user's model. A figure that the model does not give stays empty."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from meshbench.errors import InputError, brief_list
from meshbench.formats.base import Origin
from meshbench.formats.parts.readout import Readout
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.solvers.builders.from_pyomo import PyomoModel

NAMES = ("pg", "qg", "v", "theta")  # the components that the manual asks for
_OF_GENERATORS = ("p_min", "p_max", "q_min", "q_max", "demand_q")


class MalformedModel(InputError):
    """A user's model lacks something that every format has."""


def index_of(name: str, network: Network) -> tuple[str, list[int]]:
    if name in ("pg", "qg"):
        return "generator row", (network.generators.row + 1).tolist()
    return "bus number", network.buses.id.tolist()


def origin_of(model: Any, network: Network) -> Origin | None:
    """Say what `build_model` made this model as, if it can still be read as that."""
    origin = getattr(model, "origin", None)
    if not isinstance(origin, Origin):
        return None
    has_its_variables = all(isinstance(model.component(x), pyo.Var) for x in origin.variables)
    has_users_names = any(hasattr(model, x) for x in NAMES if x not in origin.variables)
    has_same_elements = np.array_equal(origin.network.buses.id, network.buses.id) and all(
        np.array_equal(getattr(origin.network, part).row, getattr(network, part).row)
        for part in ("generators", "branches")
    )
    return origin if has_its_variables and has_same_elements and not has_users_names else None


def point(solved: Readout, is_exact: bool) -> OperatingPoint:
    if origin := _origin(solved):
        return origin.formulation.read(_as_built(solved, origin))
    pg = _values(solved, "pg")
    qg, vm, va = (
        _values(solved, x) if is_exact or _is_used(solved, x) else None for x in NAMES[1:]
    )
    if vm is None and _has_squared_voltages(solved):
        vm = np.sqrt(np.maximum(_values(solved, "V"), 0))
    price = balance_prices(solved, "balance_p")
    # A model with reactive power is no DC model, so its voltages are unknown and not 1 p.u.
    return OperatingPoint.of(solved.network, pg, qg, vm, va, price, of_a_model=qg is None)


def limit_prices(solved: Readout) -> LimitPrices:
    origin = _origin(solved)
    if not (origin and origin.formulation.limit_prices):
        return {}
    prices = origin.formulation.limit_prices(_as_built(solved, origin))
    constraints = _model(solved).component_objects(pyo.Constraint, active=True)
    is_a_copy = all(each.name in origin.equations for each in constraints)
    return prices if is_a_copy else of_generators(prices)


def remarks(solved: Readout) -> list[str]:
    origin = _origin(solved)
    if not (origin and origin.formulation.remarks):
        return []
    return origin.formulation.remarks(_as_built(solved, origin))


def of_generators(prices: LimitPrices) -> LimitPrices:
    """A user's equation may use any other limit in any way, so only these prices are known."""
    return {name: each for name, each in prices.items() if name in _OF_GENERATORS}


def balance_prices(solved: Readout, balance: str) -> np.ndarray:
    """Pyomo may turn a row round. Its dual is the price only if its bound is the demand."""
    buses, rows = solved.network.buses, solved.attribute(balance)
    unknown = np.full(len(buses), np.nan)
    if rows is None:
        return unknown
    numbers = buses.id.tolist()
    bounds = [getattr(rows[n], "ub", None) if n in rows else None for n in numbers]
    if (abs(np.array(bounds, dtype=float) - buses.demand_p) > 1e-9 * abs(buses.demand_p)).any():
        return unknown
    return np.where([n in rows for n in numbers], solved.prices(balance), unknown)


def _model(solved: Readout) -> Any:
    assert isinstance(solved.built, PyomoModel)
    return solved.built.model


def _origin(solved: Readout) -> Origin | None:
    return origin_of(_model(solved), solved.network)


def _as_built(solved: Readout, origin: Origin) -> Readout:
    return replace(solved, network=origin.network, settings=origin.settings)


def _is_used(solved: Readout, name: str) -> bool:
    """Variables that are in no constraint still hold their start, which is no answer."""
    component = solved.attribute(name)
    if not (isinstance(component, pyo.Var) and solved.built.scaled):
        return component is not None
    is_fixed = all(each.fixed for each in component.values())
    return is_fixed or bool((solved.built.columns(name) >= 0).any())


def _has_squared_voltages(solved: Readout) -> bool:
    """Some write V for the magnitude, so its bounds must show that it is the square."""
    buses, squared = solved.network.buses, solved.attribute("V")
    numbers = buses.id.tolist()
    if not (isinstance(squared, pyo.Var) and set(squared) == set(numbers)):
        return False
    upper = np.array([squared[n].ub for n in numbers], dtype=float)
    lower = np.array([squared[n].lb for n in numbers], dtype=float)
    is_square = np.allclose([lower, upper], [buses.v_min**2, buses.v_max**2])
    return is_square and _is_used(solved, "V")


def _values(solved: Readout, name: str) -> np.ndarray:
    """A user's components may be expressions, and in any order."""
    (index, keys), component = index_of(name, solved.network), solved.attribute(name)
    values = [pyo.value(component[key], exception=False) for key in keys]
    if unset := [key for key, value in zip(keys, values, strict=True) if value is None]:
        raise MalformedModel(
            f"`{name}` has no value for {index} {brief_list(unset)}: "
            "neither the objective nor a constraint uses it"
        )
    return np.array(values, dtype=float)
