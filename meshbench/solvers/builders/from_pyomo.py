"""Translate an ordinary Pyomo model into a `Problem`, row by row."""

from collections import Counter
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from scipy.sparse import csr_array

from meshbench.errors import InputError
from meshbench.solvers.builders.shapes import (
    NONLINEAR,
    NUMBERS,
    ShapeWalker,
    UnknownFunction,
    is_affine,
    is_constant,
)
from meshbench.solvers.problem.matrices import (
    ARGUMENT,
    Problem,
    ScaledProblem,
    Semidefinite,
    Shape,
    Terms,
)
from meshbench.solvers.problem.result import BuiltModel

_SUMS = (nodes.LinearExpression, nodes.SumExpression)


# Any other kind of component, such as a Disjunction, would be dropped without a word.
_UNDERSTOOD = frozenset({
    pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Param, pyo.Set,
    pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar,
    pyo.ExternalFunction,
})  # fmt: skip


class _Untranslatable(InputError):
    """Another solver may take such a model as it is."""

    def __init__(self, message: str, solvers: tuple[str, ...] = ("",)) -> None:
        super().__init__(message)
        self.solvers = solvers  # how their names begin; the others could drop the part unsaid


class PyomoModel(BuiltModel):
    by_row = True

    def __init__(self, model: Any) -> None:
        self.model = model
        self.refusal: _Untranslatable | None = None  # why there is no problem, if there is none
        try:
            self.scaled, self.variables, self.constraints, self.sense = _translate(model)
        except _Untranslatable as refusal:
            self.scaled, self.variables, self.constraints, self.sense = None, [], [], 1
            self.refusal = refusal

    def load(self, x: np.ndarray, row_duals: np.ndarray) -> None:
        """A suffix named `dual` is filled too, as Pyomo's own solvers do."""
        assert self.scaled
        values = (x * self.scaled.variable_scales).tolist()
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        suffix = self.model.component("dual")
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            duals = (self.sense * row_duals / self.scaled.row_scales).tolist()
            suffix.clear()
            for constraint, dual in zip(self.constraints, duals, strict=True):
                if not isnan(dual):
                    suffix[constraint] = dual

    def has(self, name: str) -> bool:
        return hasattr(self.model, name)

    def values(self, name: str) -> np.ndarray:
        return np.array([each.value for each in self.model.component(name).values()], dtype=float)

    def columns(self, name: str) -> np.ndarray:
        variables = getattr(self.model, name).values()
        return np.array([self._places.get(id(each), -1) for each in variables], dtype=int)

    def rows(self, name: str, keys: np.ndarray, parts: int) -> np.ndarray:
        found = np.full((parts, len(keys)), -1)
        elements = {key: at for at, key in enumerate(keys.tolist())}
        parts_seen = Counter[int]()
        for index, constraint in getattr(self.model, name, {}).items():
            at = elements.get(index[0] if isinstance(index, tuple) else index)
            if at is not None and parts_seen[at] < parts:
                found[parts_seen[at], at] = self._places.get(id(constraint), -1)
                parts_seen[at] += 1
        return found

    def attribute(self, name: str) -> Any:
        return getattr(self.model, name, None)

    @cached_property
    def _places(self) -> dict[int, int]:
        """Each variable's column and each constraint's row, by its `id`."""
        columns = {id(variable): at for at, variable in enumerate(self.variables)}
        return columns | {id(constraint): at for at, constraint in enumerate(self.constraints)}


def _translate(model: Any) -> tuple[ScaledProblem, list[Any], list[Any], int]:
    """Give the problem, the variable of each column, the constraint of each row, and the sense.

    The sense is -1 if the model maximises. A model may also have these attributes:

    - `scales_of`: by a component's name and index, the typical size of each variable or row.
    - `known_ranges`: likewise, ranges that all solutions keep without being held to them.
    - `lazy_constraints`: the names of rows that are left out unless the solution breaks one.
    - `semidefinite`: a list of symmetric matrices of affine expressions.
    """
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_data_objects(kind, active=True):
            raise _Untranslatable(
                f"{kind.__name__} {component.name}: this solver takes algebraic "
                "constraints only; transform it into such, or deactivate it",
                ("",) if kind is pyo.SOSConstraint else ("gdpopt", "mpec_"),
            )
    variables = list(model.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)))
    walker = _Walker(variables)
    # A Reference shows the same rows again.
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs one active objective, and has {len(objectives)}")
    bounds, sense = [], int(objectives[0].sense)
    try:
        for row in constraints:
            bounds.append(walker.add_constraint(row))
        row = objectives[0]
        walker.add(row.expr, sense, walker.rows, walker.rows.new())
    except UnknownFunction as error:
        raise _Untranslatable(f"{row.ctype.__name__.lower()} {row.name}: {error}") from None
    except KeyError:
        stranger = next(v for v in identify_variables(row.expr) if id(v) not in walker.column)
        raise InputError(
            f"{row.ctype.__name__.lower()} {row.name}: the variable {stranger.name} is not part of "
            "this model; after clone(), use the clone's own"
        ) from None
    for matrix in getattr(model, "semidefinite", ()):
        places = np.array([[walker.operand(entry)[1][0] for entry in line] for line in matrix])
        walker.matrices.append(Semidefinite(places, np.ones(places.shape)))
    problem, free = _assemble(walker, variables, np.array(bounds, dtype=float).reshape(-1, 2))

    stated, ranges = _by_member(model, "scales_of"), _by_member(model, "known_ranges")
    variable_scales = np.array([stated.get(id(variable), 1.0) for variable in free])
    known_range = np.array([ranges.get(id(variable), (-np.inf, np.inf)) for variable in free])
    row_scales = np.array([stated.get(id(row), np.nan) for row in constraints])
    lazy_names = getattr(model, "lazy_constraints", ())
    lazy = [row.parent_component().local_name in lazy_names for row in constraints]
    known_range, is_integer = known_range.reshape(-1, 2).T, _is_integer(free)
    scaled = ScaledProblem.of(
        problem, variable_scales, row_scales, np.array(lazy, dtype=bool), known_range, is_integer
    )
    return scaled, free, constraints, sense


def _by_member(model: Any, attribute: str) -> dict[int, Any]:
    """Key the values that a model states by component and index by the `id` of each member."""
    return {
        id(component[index]): value
        for name, values in getattr(model, attribute, {}).items()
        if (component := model.component(name)) is not None and component.is_indexed()
        for index, value in values.items()
        if index in component
    }


class _AffineRows:
    """A sparse matrix and an offset, growing entry by entry."""

    def __init__(self, identity: int = 0) -> None:
        self.entries: list[float] = []  # row, column, value, row, column, value, ...
        self.offset = [0.0] * identity
        self.identity = identity  # so many first rows are the variables themselves

    def new(self) -> int:
        self.offset.append(0.0)
        return len(self.offset) - 1

    def matrix(self, columns: int) -> csr_array:
        diagonal = np.arange(self.identity)
        identity = np.column_stack([diagonal, diagonal, np.ones(self.identity)])
        row, column, value = np.vstack([np.array(self.entries).reshape(-1, 3), identity]).T
        places = row.astype(np.int64), column.astype(np.int64)
        matrix = csr_array((value, places), shape=(len(self.offset), columns))
        matrix.eliminate_zeros()
        return matrix


class _Walker(ShapeWalker):
    def __init__(self, variables: list[Any]) -> None:
        super().__init__()
        self.column = {id(variable): index for index, variable in enumerate(variables)}
        self.rows = _AffineRows()
        self.arguments = _AffineRows(identity=len(variables))
        self.terms: dict[Shape, list[list[float]]] = {}  # row, weight, arguments...
        self.matrices: list[Semidefinite] = []

    def add_constraint(self, constraint: Any) -> tuple[float, float]:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        self.add(body, 1.0, self.rows, self.rows.new())
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def add(self, node: Any, weight: float, target: _AffineRows, row: int) -> None:
        """Add `weight * node` to a row. The commonest kinds of node come first."""
        kind = node.__class__
        if kind is VarData:
            target.entries += (row, self.column[id(node)], weight)
        elif kind in _SUMS:
            for part in node.args:
                if part.__class__ is VarData:  # as below, but without a call for each
                    target.entries += (row, self.column[id(part)], weight)
                else:
                    self.add(part, weight, target, row)
        elif kind in NUMBERS:
            target.offset[row] += weight * node
        elif kind is nodes.MonomialTermExpression:
            factor, variable = node.args
            if factor.__class__ not in NUMBERS:
                factor = pyo.value(factor)
            target.entries += (row, self.column[id(variable)], weight * factor)
        elif kind is not nodes.PowExpression and (scaled := self.scaled(node)):
            if scaled[0]:
                self.add(scaled[1], weight * scaled[0], target, row)
        elif kind in NONLINEAR or not (is_constant(node) or node.is_variable_type()):
            shape, arguments = self.nonlinear(node)
            self.terms.setdefault(shape, []).append([row, weight, *arguments])
        elif is_constant(node):
            target.offset[row] += weight * pyo.value(node)
        else:
            target.entries += (row, self.column[id(node)], weight)

    def operand(self, node: Any) -> tuple[Shape, list[int]]:
        if node.__class__ is VarData:
            return ARGUMENT, [self.column[id(node)]]
        if not is_affine(node):
            return self.nonlinear(node)
        row = self.arguments.new()
        self.add(node, 1.0, self.arguments, row)
        return ARGUMENT, [row]


def _assemble(
    walker: _Walker, variables: list[Any], row_bounds: np.ndarray
) -> tuple[Problem, list[Any]]:
    """Make matrices of what the walker found, without the fixed and the unused variables."""
    linear, arguments = (rows.matrix(len(variables)) for rows in (walker.rows, walker.arguments))
    terms = []
    used = np.zeros(len(variables), dtype=bool)
    used[linear.indices] = True
    for shape, found in walker.terms.items():
        table = np.array(found)
        places = table[:, 2:].astype(np.int64)
        terms.append(Terms(shape, table[:, 0].astype(np.int64), table[:, 1], places))
        used[arguments[places.ravel()].indices] = True
    for matrix in walker.matrices:
        used[arguments[matrix.arguments.ravel()].indices] = True

    values = np.array([variable.value or 0.0 for variable in variables], dtype=float)
    fixed = np.array([variable.fixed for variable in variables], dtype=bool)
    columns = np.flatnonzero(used & ~fixed)
    free = [variables[column] for column in columns.tolist()]
    for column in np.flatnonzero(used & fixed).tolist():
        if variables[column].value is None:
            raise InputError(f"the variable {variables[column].name} is fixed, but has no value")
    lower, upper = np.array([variable.bounds for variable in free], dtype=float).reshape(-1, 2).T
    problem = Problem(
        lower=np.where(np.isnan(lower), -np.inf, lower),
        upper=np.where(np.isnan(upper), np.inf, upper),
        start=values[columns],
        row_lower=row_bounds[:, 0],
        row_upper=row_bounds[:, 1],
        linear=linear[:, columns],
        offset=walker.rows.offset + linear @ (values * fixed),
        arguments=arguments[:, columns],
        argument_offset=walker.arguments.offset + arguments @ (values * fixed),
        terms=tuple(terms),
        semidefinite=tuple(walker.matrices),
    )
    return problem, free


def _is_integer(variables: list[Any]) -> np.ndarray:
    steps: dict[int, Any] = {}
    for variable in variables:
        if id(variable.domain) not in steps:
            steps[id(variable.domain)] = step = variable.domain.get_interval()[2]
            if step not in (0, 1):
                raise _Untranslatable(
                    f"the variable {variable.name} is neither continuous nor integer"
                )
    return np.array([steps[id(variable.domain)] for variable in variables], dtype=bool)
