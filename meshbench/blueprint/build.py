"""Choose between the two ways of building."""

from typing import Any

from meshbench.blueprint.by_equation import build_by_equation
from meshbench.blueprint.by_row import build_by_row
from meshbench.blueprint.model import Blueprint
from meshbench.solvers.translation.built import BuiltModel
from meshbench.solvers.translation.pyomo_model import PyomoModel


def built(model: Blueprint | Any) -> BuiltModel:
    """Of a blueprint or an ordinary Pyomo model.

    The quick way shows an equation symbols in place of numbers. Tests hold our own equations to
    the same result both ways, but a user's may do anything, so those are always built row by row.
    """
    if not isinstance(model, Blueprint):
        return PyomoModel(model)
    if model.has_users_equations or model.extend:
        return PyomoModel(build_by_row(model))
    return build_by_equation(model)
