"""`define_format` and `derive_format`: a format from a Pyomo model, or from a built-in one."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name

from meshbench.common.settings import Settings
from meshbench.common.traits import GAPS, OWN, PENALIZED_GAPS, Kind
from meshbench.errors import InputError, Place, brief_list, callers_place, suggestion
from meshbench.formats.base import Formulation
from meshbench.formats.outline import named_equations
from meshbench.formats.parts.generation import dc_line_loss
from meshbench.formats.plugins import reading
from meshbench.formats.plugins.reading import MalformedModel
from meshbench.formats.plugins.variants import Variant
from meshbench.formats.selection import known_formulations
from meshbench.grid.network import Network
from meshbench.solvers.builders.blueprint import Equation

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_KINDS = (Kind.EXACT, Kind.RELAXATION, Kind.APPROXIMATION)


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
    A model from `build_model` is read as its format is. `files` names the data that `build` reads.
    """
    if not callable(build):
        raise InputError(f"format {name}: `build` must be a function of a case and a limit")
    defined_at, code = callers_place(), getattr(build, "__code__", None)
    place = Place(code.co_filename, code.co_firstlineno) if code else defined_at

    def build_checked(network: Network, settings: Settings) -> Any:
        model = build(network, settings.limit)
        if fault := _fault(model, network, is_exact=kind == Kind.EXACT):
            raise MalformedModel(f"{place}: format {name}: {fault}")
        has_dc_lines = reading.origin_of(model, network) and hasattr(model, "dc_line_loss")
        if not has_dc_lines and (rows := _dc_line_rows(network, model.pg)):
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
        read=partial(reading.point, is_exact=kind == Kind.EXACT),
        limit_prices=reading.limit_prices,
        remarks=reading.remarks,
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
    kind: str | None = None,
    files: Files = (),
) -> Formulation:
    """Make a format by changing a built-in model.

    `equations` maps a label to a function. A label that the base has is replaced, any other is
    added for each branch, and None removes one. `extend` may edit the finished Pyomo model.
    The format claims to be of its base's kind, unless `kind` says otherwise. `files` names the data
    that these functions read.
    """
    parent, place = _built_in_model(name, base), callers_place()
    if not isinstance(equations or {}, Mapping):
        raise InputError(f"format {name}: `equations` must map labels to functions")
    if extend is not None and not callable(extend):
        raise InputError(f"format {name}: `extend` must be a function of a Pyomo model")
    changes = {str(label): equation for label, equation in (equations or {}).items()}
    variant = Variant(parent, named_equations(parent), changes, extend)
    for label in changes:
        if fault := variant.fault_of(label):
            raise InputError(f"format {name}: {fault}")
    claimed = parent.kind if kind is None else checked_kind(name, kind)
    return replace(
        parent,
        name=name,
        summary=variant.summary,
        kind=claimed,
        convex=parent.convex and claimed != Kind.EXACT,
        build=variant.build,
        read=variant.read,
        limit_prices=variant.limit_prices,
        remarks=variant.remarks,
        # It is not the model that PGLib's published figures are of.
        figures=tuple(each for each in parent.figures if each in (GAPS, PENALIZED_GAPS)),
        ignores="",
        groups=("all",),
        family=_family(parent, claimed),
        defined_at=place,
        base=parent.name,
        files=data_files(name, files, place),
    )


def _built_in_model(name: str, base: str) -> Formulation:
    known = known_formulations()
    if not isinstance(base, str):
        raise InputError(f'format {name}: its base must be a built-in model\'s name, such as "soc"')
    if base not in known:
        raise InputError(
            f"format {name}: its base {base!r} is no built-in format.{suggestion(base, known)} "
            "`meshbench formats` lists them."
        )
    if not known[base].build:
        raise InputError(f"format {name}: its base {base} is not one model, so it has no equations")
    return known[base]


def _family(parent: Formulation, kind: Kind) -> str:
    if kind != Kind.APPROXIMATION:
        return f"{OWN}-{kind}"
    return f"{OWN}-penalized" if "penalty" in parent.takes else f"{OWN}-approx"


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


def _fault(model: Any, network: Network, is_exact: bool) -> str | None:
    if not isinstance(model, pyo.ConcreteModel):
        return f"`build` must return a ConcreteModel, not {type(model).__name__}"
    objectives = len(list(model.component_data_objects(pyo.Objective, active=True)))
    if objectives != 1:
        return f"the model needs one active objective, and has {objectives}"
    if reading.origin_of(model, network):
        return None
    for name in reading.NAMES:
        index, keys = reading.index_of(name, network)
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
