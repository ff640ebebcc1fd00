"""`define_format`: a formulation from any Pyomo model that has the agreed components."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name

from meshbench.errors import InputError, Place, brief_list, callers_place
from meshbench.formulations.base import Formulation
from meshbench.formulations.own.definition import Files, checked_kind, data_files, summary_line
from meshbench.modelling.generation import dc_line_loss
from meshbench.modelling.readout import Readout
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.terms.settings import Settings
from meshbench.terms.traits import OWN, Kind


class MalformedModel(InputError):
    """A user's model lacks something that every format has."""


def define_format(
    name: str,
    build: Callable[[Network, str], Any],
    *,
    kind: str,
    convex: bool | None = None,
    files: Files = (),
    summary: str = "",
    source: str = "",
) -> Formulation:
    """A format of one's own, from a function `build(case, limit)` that gives a Pyomo model.

    The model has one objective, `pg` and `qg` by generator row, and `v` and `theta` by bus number.
    Only an exact one needs more than `pg`. Any other is taken as convex, unless `convex` says not.
    `files` names the data that `build` reads.
    """
    if not callable(build):
        raise InputError(f"format {name}: `build` must be a function of a case and a limit")
    defined_at, code = callers_place(), getattr(build, "__code__", None)
    place = Place(code.co_filename, code.co_firstlineno) if code else defined_at

    def build_checked(network: Network, settings: Settings) -> Any:
        model = build(network, settings.limit)
        if fault := _fault(model, network, is_exact=kind == Kind.EXACT):
            raise MalformedModel(f"{place}: format {name}: {fault}")
        if rows := _dc_line_rows(network, model.pg):
            own_name = unique_component_name(model, "dc_line_loss")
            model.add_component(own_name, pyo.Constraint(list(rows), rule=rows))
        return model

    return Formulation(
        name,
        summary_line(summary, build),
        source,
        checked_kind(name, kind),
        kind != Kind.EXACT if convex is None else convex,
        build=build_checked,
        read=_read,
        groups=("all",),
        family=OWN,
        defined_at=defined_at,
        files=data_files(name, files, defined_at),
    )


def _dc_line_rows(network: Network, pg: Any) -> dict[int, Any]:
    lines, rows = network.dc_lines, (network.generators.row + 1).tolist()
    data = (lines.row, lines.from_end, lines.to_end, lines.fixed_loss, lines.loss_share)
    return {
        row + 1: dc_line_loss(pg[rows[start]], pg[rows[end]], fixed, share)
        for row, start, end, fixed, share in zip(*(column.tolist() for column in data), strict=True)
    }


def _indices(network: Network) -> dict[str, tuple[str, list[int]]]:
    rows = "generator row", (network.generators.row + 1).tolist()
    numbers = "bus number", network.buses.id.tolist()
    return {"pg": rows, "qg": rows, "v": numbers, "theta": numbers}


def _fault(model: Any, network: Network, is_exact: bool) -> str | None:
    if not isinstance(model, pyo.ConcreteModel):
        return f"`build` must return a ConcreteModel, not {type(model).__name__}"
    objectives = len(list(model.component_data_objects(pyo.Objective, active=True)))
    if objectives != 1:
        return f"the model needs one active objective, and has {objectives}"
    for name, (index, keys) in _indices(network).items():
        if not hasattr(model, name):
            if is_exact or name == "pg":
                who = "every format" if name == "pg" else "an exact format"
                return f"the model has no `{name}`, which {who} needs, by {index}"
            continue
        component = getattr(model, name)
        present = set(component.keys()) if hasattr(component, "keys") else set()
        if missing := [key for key in keys if key not in present]:
            start = ", counted from 1" if name in ("pg", "qg") else ""
            return f"`{name}` has no entry for {index} {brief_list(missing)}{start}"
    return None


def _values(solved: Readout, name: str) -> np.ndarray | None:
    """A user's components may be expressions, and in any order."""
    if not solved.has(name):
        return None
    (index, keys), component = _indices(solved.network)[name], solved.attribute(name)
    values = [pyo.value(component[key], exception=False) for key in keys]
    if unset := [key for key, value in zip(keys, values, strict=True) if value is None]:
        raise MalformedModel(
            f"`{name}` has no value for {index} {brief_list(unset)}: "
            "neither the objective nor a constraint uses it"
        )
    return np.array(values, dtype=float)


def _prices(solved: Readout) -> np.ndarray | None:
    """Pyomo may turn a row round. Its dual is the price only if its bound is the demand."""
    buses, rows = solved.network.buses, solved.attribute("balance_p")
    if rows is None:
        return None
    bounds = [getattr(rows[n], "ub", None) if n in rows else None for n in buses.id.tolist()]
    if (abs(np.array(bounds, dtype=float) - buses.demand_p) > 1e-9 * abs(buses.demand_p)).any():
        return None
    return solved.prices()


def _read(solved: Readout) -> OperatingPoint:
    pg, qg, vm, va = (_values(solved, name) for name in ("pg", "qg", "v", "theta"))
    assert pg is not None
    return OperatingPoint.of(solved.network, pg, qg, vm, va, _prices(solved), of_a_model=True)
