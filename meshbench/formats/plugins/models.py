"""`define_format` and `derive_format`: a formulation from a Pyomo model or from the paper's."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name

from meshbench.common.settings import Settings
from meshbench.common.traits import OWN, Kind
from meshbench.errors import InputError, Place, brief_list, callers_place
from meshbench.formats.base import Formulation
from meshbench.formats.paper.formulations import PAPER, from_recipe
from meshbench.formats.paper.recipes import RECIPES
from meshbench.formats.parts.generation import dc_line_loss
from meshbench.formats.parts.readout import Readout
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.builders.blueprint import Equation

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_KINDS = (Kind.EXACT, Kind.RELAXATION, Kind.APPROXIMATION)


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
    """Make a format from a function `build(case, limit)` that gives a Pyomo model.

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


def derive_format(
    name: str,
    base: str,
    *,
    equations: Mapping[str, Equation | None] | None = None,
    extend: Callable[[Any], None] | None = None,
    files: Files = (),
) -> Formulation:
    """Make a format by changing one of the paper's.

    `equations` maps a label to a function of a branch. A label that the base format has is
    replaced, any other is added, and None removes one. `extend` may edit the finished model.
    `files` names the data that these functions read.
    """
    if base not in RECIPES:
        raise InputError(f"format {name}: its base {base!r} is not one of the paper's 36 formats")
    parent, changes = RECIPES[base], dict(equations or {})
    for label, equation in changes.items():
        if equation is None and label not in parent.labels:
            raise InputError(f"format {name}: {base} has no equation {label!r} to remove")
        if equation is not None and not callable(equation):
            raise InputError(f"format {name}: equation {label!r} is not a function")
    own = {label: equation for label, equation in changes.items() if equation is not None}
    labels = [label for label in parent.labels if label not in changes or label in own]
    labels += [label for label in own if label not in labels]
    recipe = replace(parent, labels=tuple(labels), plugin_equations=own, extend=extend)
    formulation = from_recipe(name, recipe, f"{OWN}-{PAPER[base].family}", groups=("all",))
    place = callers_place()
    return replace(formulation, defined_at=place, files=data_files(name, files, place))


def checked_kind(name: str, kind: str) -> Kind:
    if kind not in _KINDS:
        raise InputError(f"format {name}: its kind is {kind!r}, not one of {', '.join(_KINDS)}")
    return Kind(kind)


def summary_line(summary: str, function: Callable[..., Any]) -> str:
    """Without a summary, the first line of a plain function's docstring."""
    if not summary and hasattr(function, "__code__"):
        summary = function.__doc__ or ""
    return " ".join(summary.strip().split("\n")[0].split())


def data_files(name: str, files: Files, defined_at: Place) -> tuple[str, ...]:
    """Give absolute paths. A relative name is sought in the working folder and beside the code."""
    given = [files] if isinstance(files, str | os.PathLike) else files
    if not isinstance(given, Iterable):
        raise InputError(f"format {name}: `files` must be a list of paths")
    found: list[Path] = []
    for entry in given:
        if not isinstance(entry, str | os.PathLike):
            raise InputError(f"format {name}: `files` holds {entry!r}, which is not a path")
        places = [Path(entry), Path(defined_at.path).parent / entry]
        if not any(path.exists() for path in places):
            raise InputError(f"format {name}: its file {os.fspath(entry)} does not exist")
        for path in places:
            found += sorted(path.rglob("*")) if path.is_dir() else [path]
    # Path.resolve would follow links, and the user's code opens a file by the name that it gave.
    absolute = (os.path.abspath(path) for path in found if path.is_file())  # noqa: PTH100
    return tuple(dict.fromkeys(absolute))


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
