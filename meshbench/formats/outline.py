"""A model's variables and named equations, which are found by building it on a tiny grid."""

import inspect
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from meshbench.common.settings import LIMITS, Settings
from meshbench.formats.base import Formulation
from meshbench.grid.build import build_network
from meshbench.grid.network import Network
from meshbench.grid.tables import tables_from_fields


class NamedEquation(NamedTuple):
    component: str  # its name in the Pyomo model
    element: str  # what its function is called for, such as "branch"
    words: str
    limits: tuple[str, ...]  # the kinds of limit with which the model has it


@cache
def triangle() -> Network:
    """Three buses and three rated branches, which is enough for a model to have all its parts."""
    bus = [[n, 3 if n == 1 else 1, 20, 5, 0, 1, 1, 1, 0, 0, 1, 1.1, 0.9] for n in (1, 2, 3)]
    branch = [[n, n % 3 + 1, 0.01, 0.1, 0.02, 90, 0, 0, n == 3 and 1.02, 0, 1] for n in (1, 2, 3)]
    fields = {
        "baseMVA": 100,
        "bus": bus,
        "branch": branch,
        "gen": [[n, 0, 0, 50, -50, 1, 100, 1, 90, 0] for n in (1, 2)],
        "gencost": [[2, 0, 0, 3, 0.01, 10 * n, 0] for n in (1, 2)],
    }
    arrays = {name: np.array(value) for name, value in fields.items()}
    return build_network(tables_from_fields(arrays, "triangle"), "triangle")


def sample_model(formulation: Formulation, limit: str = "mva") -> Any:
    assert formulation.build
    return formulation.build(triangle(), formulation.obeyed(Settings(limit)))


def named_equations(formulation: Formulation) -> dict[str, NamedEquation]:
    """Give the equations that users may change, by label. It must build a `Blueprint`."""
    named: dict[str, NamedEquation] = {}
    for limit in LIMITS:
        for name, rows in sample_model(formulation, limit).rows.items():
            # What the case says of its generators is the same in all models, and is not offered.
            if rows.group.element and name != "power_factor":
                new = NamedEquation(name, rows.group.element, _words(rows.equation), ())
                known = named.get(label := name.removeprefix("eq_"), new)
                named[label] = known._replace(limits=(*known.limits, limit))
    return named


def _words(equation: Any) -> str:
    function = equation.func if isinstance(equation, partial) else equation
    return (inspect.getdoc(function) or "").partition("\n")[0]
