"""Translate a Pyomo model into a `Problem`.

This walks the expressions once, by direct recursion. Pyomo's own visitors and its NL writer cost
more than a solve.
"""

from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct
from scipy.sparse import csr_array

from meshbench.errors import InputError
from meshbench.solvers.problem import ARGUMENT, FUNCTIONS, SQUARE, Problem, Shape, Terms

_NUMBERS = (float, int)
_AFFINE = frozenset({VarData, nodes.MonomialTermExpression, nodes.LinearExpression, *_NUMBERS})
_NONLINEAR = frozenset({nodes.PowExpression, nodes.ProductExpression, nodes.DivisionExpression})
_SUMS = (nodes.LinearExpression, nodes.SumExpression)


# Any other kind of component, such as a Disjunction, would be dropped without a word.
_UNDERSTOOD = frozenset({
    pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Param, pyo.Set,
    pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar,
    pyo.ExternalFunction,
})  # fmt: skip


class Untranslatable(InputError):
    """Another solver may take such a model as it is."""

    def __init__(self, message: str, solvers: tuple[str, ...] = ("",)) -> None:
        super().__init__(message)
        self.solvers = solvers  # how their names begin; the others could drop the part unsaid


@dataclass(frozen=True)
class Translation:
    problem: Problem  # in the units below
    variables: list[Any]
    constraints: list[Any]
    variable_units: np.ndarray
    row_units: np.ndarray
    lazy: np.ndarray  # rows of the components that the model names in `lazy_constraints`
    is_integer: np.ndarray
    sense: int  # -1 if the model maximises

    def point(self) -> np.ndarray:
        """The values that the model's variables hold."""
        return np.array([each.value for each in self.variables], dtype=float) / self.variable_units

    def load(self, model: Any, x: np.ndarray, duals: np.ndarray) -> dict[int, float]:
        """Put a solution into the model. Gives the duals by `id` of the constraint."""
        for variable, value in zip(self.variables, (x * self.variable_units).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        signed = (self.sense * duals / self.row_units).tolist()
        suffix = model.component("dual")
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(
                pair for pair in zip(self.constraints, signed, strict=True) if not isnan(pair[1])
            )
        return dict(zip(map(id, self.constraints), signed, strict=True))


def translate(model: Any) -> Translation:
    """`model.units_of` may give, by a component's name, the size of each variable or row."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_data_objects(kind, active=True):
            raise Untranslatable(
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
    except _Unknown as error:
        raise Untranslatable(f"{row.ctype.__name__.lower()} {row.name}: {error}") from None
    except KeyError:
        stranger = next(v for v in identify_variables(row.expr) if id(v) not in walker.column)
        raise InputError(
            f"{row.ctype.__name__.lower()} {row.name}: the variable {stranger.name} is not part of "
            "this model; after clone(), use the clone's own"
        ) from None
    problem, free = _assemble(walker, variables, np.array(bounds, dtype=float).reshape(-1, 2))

    stated = {
        id(component[index]): unit
        for name, units in getattr(model, "units_of", {}).items()
        if (component := model.component(name)) is not None and component.is_indexed()
        for index, unit in units.items()
        if index in component
    }
    variable_units = np.array([stated.get(id(variable), 1.0) for variable in free])
    row_units = np.array([stated.get(id(row), np.nan) for row in constraints])
    row_units = problem.completed_units(variable_units, row_units)
    lazy_names = getattr(model, "lazy_constraints", ())
    lazy = [row.parent_component().local_name in lazy_names for row in constraints]
    return Translation(
        problem.in_units(variable_units, row_units),
        free,
        constraints,
        variable_units,
        row_units,
        np.array(lazy, dtype=bool),
        _is_integer(free),
        sense,
    )


class _Unknown(Exception):
    pass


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


class _Walker:
    def __init__(self, variables: list[Any]) -> None:
        self.column = {id(variable): index for index, variable in enumerate(variables)}
        self.rows = _AffineRows()
        self.arguments = _AffineRows(identity=len(variables))
        self.terms: dict[Shape, list[list[float]]] = {}  # row, weight, arguments...
        self.seen: dict[int, tuple[Shape, list[int]]] = {}  # subexpressions that rows share
        self.alive: list[Any] = []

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
        elif kind in _NUMBERS:
            target.offset[row] += weight * node
        elif kind is nodes.MonomialTermExpression:
            factor, variable = node.args
            if factor.__class__ not in _NUMBERS:
                factor = pyo.value(factor)
            target.entries += (row, self.column[id(variable)], weight * factor)
        elif kind is not nodes.PowExpression and (scaled := _scaled(node)):
            self.add(scaled[1], weight * scaled[0], target, row)
        elif kind in _NONLINEAR or not (_is_constant(node) or node.is_variable_type()):
            shape, arguments = self.nonlinear(node)
            self.terms.setdefault(shape, []).append([row, weight, *arguments])
        elif _is_constant(node):
            target.offset[row] += weight * pyo.value(node)
        else:
            target.entries += (row, self.column[id(node)], weight)

    def operand(self, node: Any) -> tuple[Shape, list[int]]:
        if node.__class__ is VarData:
            return ARGUMENT, [self.column[id(node)]]
        if not _is_affine(node):
            return self.nonlinear(node)
        row = self.arguments.new()
        self.add(node, 1.0, self.arguments, row)
        return ARGUMENT, [row]

    def nonlinear(self, node: Any) -> tuple[Shape, list[int]]:
        found = self.seen.get(id(node))
        if found is None:
            found = self.seen[id(node)] = self.shape(node)
            self.alive.append(node)  # or its `id` could be given to another
        return found

    def shape(self, node: Any) -> tuple[Shape, list[int]]:
        kind, operands = node.__class__, node.args
        if kind is nodes.PowExpression:
            if _is_constant(operands[1]):
                shape, arguments = self.operand(operands[0])
                return ("power", shape, _value(operands[1])), arguments
            operation = "raised"
        elif kind is nodes.ProductExpression:
            if operands[0] is operands[1] and _is_affine(operands[0]):
                return SQUARE, self.operand(operands[0])[1]
            operation = "product"
        elif kind is nodes.DivisionExpression:
            operation = "quotient"
        elif kind is nodes.SumExpression:
            operation = "sum"
        elif kind is nodes.NegationExpression:
            operation, operands = "product", (-1.0, operands[0])
        elif node.is_named_expression_type():
            return self.operand(node.expr)
        elif (operation := node.getname().replace("abs", "fabs")) not in FUNCTIONS:
            raise _Unknown(f"the built-in solvers cannot take `{node.getname()}`")
        shapes, arguments = [operation], []
        for operand in operands:
            shape, more = self.operand(operand)
            shapes.append(shape)
            arguments += more
        return tuple(shapes), arguments


def _is_constant(node: Any) -> bool:
    kind = node.__class__
    if kind in _NUMBERS or kind in _NONLINEAR or kind is VarData:
        return kind in _NUMBERS
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


def _value(constant: Any) -> float:
    return constant if constant.__class__ in _NUMBERS else pyo.value(constant)


def _scaled(node: Any) -> tuple[float, Any] | None:
    """The factor and the rest, if a node only scales another."""
    kind = node.__class__
    if kind is nodes.ProductExpression:
        left, right = node.args
        if _is_constant(left):
            return _value(left), right
        if left.__class__ is nodes.MonomialTermExpression and right.__class__ is VarData:
            return _value(left.args[0]), nodes.ProductExpression((left.args[1], right))  # c * x * y
        return (_value(right), left) if _is_constant(right) else None
    if kind is nodes.NegationExpression:
        return -1.0, node.args[0]
    if kind is nodes.DivisionExpression:
        left, right = node.args
        return (1 / _value(right), left) if _is_constant(right) else None
    if not _is_constant(node) and node.is_named_expression_type():
        return 1.0, node.expr
    return None


def _is_affine(node: Any) -> bool:
    kind = node.__class__
    if kind in _AFFINE or kind is nodes.PowExpression:
        return kind in _AFFINE
    if kind is nodes.SumExpression:
        return all(map(_is_affine, node.args))
    if scaled := _scaled(node):
        return _is_affine(scaled[1])
    return _is_constant(node) or node.is_variable_type()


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
    )
    return problem, free


def _is_integer(variables: list[Any]) -> np.ndarray:
    steps: dict[int, Any] = {}
    for variable in variables:
        if id(variable.domain) not in steps:
            steps[id(variable.domain)] = step = variable.domain.get_interval()[2]
            if step not in (0, 1):
                raise Untranslatable(
                    f"the variable {variable.name} is neither continuous nor integer"
                )
    return np.array([steps[id(variable.domain)] for variable in variables], dtype=bool)
