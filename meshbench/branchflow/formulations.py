"""The paper's formats, and those that users derive from them, as formulations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from meshbench.blueprint.model import Equation
from meshbench.branchflow import builder, duals
from meshbench.branchflow.formats import FORMATS, Format
from meshbench.errors import InputError, callers_place
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.readout import Readout
from meshbench.traits import GAPS, OWN, PENALIZED_GAPS, Kind

SOURCE = "Yuan, Formulations and approximations of the branch flow model for mesh power networks"


def formulation(name: str, format: Format) -> Formulation:
    family, _, number = name.partition("-")
    return Formulation(
        name,
        " ".join(f"({label})" for label in [*format.labels, *["5a"] * format.penalized]),
        SOURCE,
        Kind.APPROXIMATION if format.convex else Kind.EXACT,
        format.convex,
        build=lambda network, settings: builder.build(network, format, settings),
        read=builder.read,
        limit_prices=partial(duals.prices, format),
        remarks=_on_penalized_prices if format.penalized else None,
        figures=(PENALIZED_GAPS if format.penalized else GAPS,) * format.convex,
        groups=("all", family, number),
        family=family,
        takes=("as_published", *["penalty"] * format.penalized),
    )


def _on_penalized_prices(solved: Readout) -> list[str]:
    if not solved.settings.penalty:
        return []
    return ["its prices are those of the cost plus the penalty, which the objective leaves out"]


PAPER = {name: formulation(name, format) for name, format in FORMATS.items()}


def derive_format(
    name: str,
    base: str,
    *,
    equations: Mapping[str, Equation | None] | None = None,
    extend: Callable[[Any], None] | None = None,
) -> Formulation:
    """A format of one's own, made from one of the paper's.

    `equations` maps a label to a function of a branch. A label that the base format has is
    replaced, any other is added, and None removes one. `extend` may edit the finished model.
    """
    if base not in FORMATS:
        raise InputError(f"format {name}: its base {base!r} is not one of the paper's 36 formats")
    parent, changes = FORMATS[base], dict(equations or {})
    for label, equation in changes.items():
        if equation is None and label not in parent.labels:
            raise InputError(f"format {name}: {base} has no equation {label!r} to remove")
        if equation is not None and not callable(equation):
            raise InputError(f"format {name}: equation {label!r} is not a function")
    own = {label: equation for label, equation in changes.items() if equation is not None}
    labels = [label for label in parent.labels if label not in changes or label in own]
    labels += [label for label in own if label not in labels]
    format = replace(parent, labels=tuple(labels), own_equations=own, extend=extend)
    return replace(
        formulation(name, format),
        family=f"{OWN}-{PAPER[base].family}",
        groups=("all",),
        defined_at=callers_place(),
    )
