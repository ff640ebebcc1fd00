"""Which of a model's variables have a known meaning, and which element a constraint is about."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.constraint import ConstraintList
from pyomo.core.expr.visitor import identify_variables

from meshbench.formats.warm_starts import values_at
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint

_OF_BUSES = ("v", "V", "magnitude", "theta", "e", "f")
_OF_GENERATORS = ("pg", "qg", "ir", "ii")
_OF_BRANCHES = ("p", "q", "po", "qo", "jr", "ji", "p_from", "q_from", "p_to", "q_to")
_OF_EVERY_MODEL = ("pg", "qg", "v", "theta")


class Known(NamedTuple):
    """A variable or an expression whose value follows from an AC point."""

    member: Any
    name: str  # in the model
    quantity: str  # a key of `true_values`
    at: int  # a position in that array
    part: str  # "bus", "generator" or "branch"
    key: int


def true_values(point: OperatingPoint, network: Network) -> dict[str, np.ndarray]:
    return values_at(point, network) | {"V": point.vm**2, "magnitude": point.vm}


def known_members(model: Any, network: Network) -> list[Known]:
    """A user's `p` may mean anything, so such a name counts only in a built-in model."""
    keys = _keys(network)
    names = [*_OF_EVERY_MODEL, *getattr(model, "scales_of", ())]
    quantities = {name: name for name in names}
    for variables in model.component_objects(pyo.Var, descend_into=False):
        if _is_squared_voltage(variables, network):
            quantities[variables.local_name] = "V"
    found = []
    for part, of_part in (
        ("bus", _OF_BUSES),
        ("generator", _OF_GENERATORS),
        ("branch", _OF_BRANCHES),
    ):
        for name, quantity in quantities.items():
            component = getattr(model, name, {})
            if quantity in of_part and hasattr(component, "keys"):
                found += [
                    Known(component[key], name, quantity, at, part, key)
                    for at, key in enumerate(keys[part])
                    if key in component
                ]
    return found


def _is_squared_voltage(variables: Any, network: Network) -> bool:
    """It goes by many names, but its bounds give it away."""
    buses = network.buses
    if not variables.is_indexed() or set(variables) != set(buses.id.tolist()):
        return False
    limits = np.stack([buses.v_min, buses.v_max], axis=1)
    bounds = np.array([variables[number].bounds for number in buses.id.tolist()], dtype=float)
    # Where buses have the same limits, a product of two voltages has these bounds too.
    is_telling = variables.local_name.lower() in ("v", "w") or len(set(buses.v_max)) == len(buses)
    return is_telling and np.allclose(bounds, limits**2, rtol=1e-12, atol=0)


def _keys(network: Network) -> dict[str, list[int]]:
    return {
        "bus": network.buses.id.tolist(),
        "generator": (network.generators.row + 1).tolist(),
        "branch": (network.branches.row + 1).tolist(),
    }


def element_of(row: Any, known: list[Known], network: Network) -> str:
    """Give words such as "bus 2" for a constraint, or none if that cannot be told."""
    used = {id(variable) for variable in identify_variables(row.expr)}
    keys = _keys(network)
    seen: dict[str, set[int]] = {part: set() for part in keys}
    for each in known:
        if id(each.member) in used:
            seen[each.part].add(each.key)
            if each.part == "generator" and len(used) > 2:  # as in a balance, and in no limit
                seen["bus"].add(keys["bus"][network.generators.bus[each.at]])
    component = row.parent_component()
    if component.is_indexed() and not isinstance(component, ConstraintList):
        indices = {_first(index) for index in component}
        parts = [part for part in keys if indices <= set(keys[part])]
        is_of_pairs = isinstance(row.index(), tuple) and row.index()[1] in keys["bus"]
        if parts == ["bus"] and not is_of_pairs:
            return f"bus {_first(row.index())}"
    ends = network.buses.id[np.stack([network.branches.from_bus, network.branches.to_bus], axis=1)]
    joining = [
        key
        for key, pair in zip(keys["branch"], ends.tolist(), strict=True)
        if set(pair) == seen["bus"]
    ]
    if not seen["generator"] and len(branches := seen["branch"] or joining) == 1:
        return f"branch {min(branches)}"
    for part in ("bus", "generator"):
        if len(seen[part]) == 1:
            return f"{part} {min(seen[part])}"
    return ""


def _first(index: Any) -> Any:
    return index[0] if isinstance(index, tuple) else index
