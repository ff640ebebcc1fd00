"""Build a `Problem` by calling each equation once for each class of element.

The classes are not known beforehand. If an equation tests its data, as in `if b.R > 0`, the
elements are split by the result, and the equation is called once for each part.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import relational_expr as relations

from meshbench.solvers.builders.blueprint import Blueprint, Group, Rows, View
from meshbench.solvers.builders.by_row import build_by_row
from meshbench.solvers.builders.from_pyomo import PyomoModel
from meshbench.solvers.builders.shapes import is_constant
from meshbench.solvers.builders.symbols import ArrayWalker, Data, NeedsRows, Split, Symbol
from meshbench.solvers.problem.matrices import Problem, ScaledProblem, Semidefinite
from meshbench.solvers.problem.result import BuiltModel

_MOST_CLASSES = 64


class RowPlaces(NamedTuple):
    """Of the rows of one name."""

    rows: np.ndarray  # in the problem
    elements: np.ndarray  # in their group
    parts: np.ndarray  # which of its element's relations each is


@dataclass
class BuiltByEquation(BuiltModel):
    scaled: ScaledProblem
    blueprint: Blueprint
    column_of: np.ndarray  # each of the blueprint's variables in the problem, or -1
    row_places: dict[str, RowPlaces]
    by_row = False

    def load(self, x: np.ndarray, row_duals: np.ndarray) -> None:
        variables = list(self.blueprint.variables.values())
        values = np.concatenate([each.value for each in variables])
        values[self.column_of >= 0] = x * self.scaled.variable_scales
        for each in variables:
            each.value, values = values[: len(each.group)], values[len(each.group) :]

    def has(self, name: str) -> bool:
        return name in self.blueprint.variables

    def values(self, name: str) -> np.ndarray:
        return self.blueprint.variables[name].value

    def columns(self, name: str) -> np.ndarray:
        return self.column_of[self.blueprint.columns(name)]

    def rows(self, name: str, keys: np.ndarray, parts: int) -> np.ndarray:
        found = np.full((parts, len(keys)), -1)
        if places := self.row_places.get(name):
            found[places.parts, places.elements] = places.rows
        return found

    def attribute(self, name: str) -> Any:
        return self.blueprint.attributes.get(name)


def build_by_equation(blueprint: Blueprint) -> BuiltByEquation:
    """Raises `NeedsRows` if an equation does what has a meaning for one element only."""
    return _Builder(blueprint).build()


class _Builder:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        sizes = [len(each.group) for each in blueprint.variables.values()]
        self.first_column = dict(
            zip(blueprint.variables, np.cumsum([0, *sizes]).tolist(), strict=False)
        )
        self.walker = ArrayWalker(sum(sizes))
        self.views: dict[tuple[Group, bytes], View] = {}
        # Of each row: its component, element, place among the element's, bounds, scale and laziness
        self.blocks = [np.zeros((7, 0))]

    def build(self) -> BuiltByEquation:
        for number, rows in enumerate(self.blueprint.rows.values()):
            for positions, result in self.results(rows):
                several = result.values() if isinstance(result, dict) else [result]
                for part, relation in enumerate(several):
                    if relation is not None:
                        self.add_rows(rows, (number, positions, part), relation)
        (objective,) = self.walker.rows.new(1)
        for cost in self.blueprint.costs:
            for positions, term in self.results(cost):
                self.walker.size = len(positions)
                self.walker.add(term, 1.0, self.walker.rows, np.full(len(positions), objective))
        return self.assemble()

    def results(self, rows: Rows) -> Iterator[tuple[np.ndarray, Any]]:
        pending, calls = [np.arange(len(rows.group)) if rows.where is None else rows.where], 0
        while pending and len(positions := pending.pop()):
            calls += 1
            if calls > 2 * _MOST_CLASSES:
                raise NeedsRows
            key = rows.group, positions.tobytes()
            if key not in self.views:
                self.views[key] = self.view(rows.group, positions, None, has_members=True)
            try:
                with np.errstate(divide="raise", over="raise", invalid="raise"):  # as Python does
                    result = rows.equation(self.views[key])
            except Split as split:
                pending += [positions[~split.holds], positions[split.holds]]
            else:
                yield positions, result

    def view(
        self, group: Group, at: np.ndarray, owners: np.ndarray | None, has_members: bool
    ) -> View:
        view = group.view()
        known = vars(view)
        known |= {name: Data(column[at], owners) for name, column in group.data.items()}
        known |= {name: Symbol(self.first_column[name] + at, owners) for name in group.variables}
        known["_follow"] = partial(self.follow, group, at, owners, has_members)
        return view

    def follow(
        self, group: Group, at: np.ndarray, owners: np.ndarray | None, has_members: bool, name: str
    ) -> Any:
        if name in group.links:
            other, positions = group.links[name]
            return self.view(other, positions[at], owners, has_members=False)
        if name not in group.members:
            raise AttributeError(name)
        if not has_members:
            raise NeedsRows
        # One view stands for all members, so only a plain sum over them means what it says.
        other, owner = group.members[name]
        place = np.full(len(group), -1)
        place[at] = np.arange(len(at))
        chosen = np.flatnonzero(place[owner] >= 0)
        return [self.view(other, chosen, place[owner[chosen]], has_members=False)]

    def add_rows(self, rows: Rows, place: tuple[int, np.ndarray, int], relation: Any) -> None:
        walker, (lower, sides, upper) = self.walker, _bounded(relation)
        walker.size = len(place[1])
        new = walker.rows.new(walker.size)
        for side, sign in zip(sides, (1.0, -1.0), strict=False):
            walker.add(side, sign, walker.rows, new)
        bounds = [getattr(value, "values", value) for value in map(walker.value, (lower, upper))]
        assert rows.scale is not None
        block: Any = np.empty((7, walker.size))
        for line, values in zip(
            block, (*place, *bounds, rows.scale[place[1]], rows.lazy), strict=True
        ):
            line[:] = values
        self.blocks.append(block)

    def assemble(self) -> BuiltByEquation:
        walker, blocks = self.walker, np.hstack(self.blocks)
        order = np.lexsort(blocks[2::-1])  # that of a model built row by row
        component, element, part, row_lower, row_upper, row_scales, lazy = blocks[:, order]
        place = np.append(np.argsort(order), len(order))
        value, lower, upper, scale, fixed, known_range = (
            np.concatenate([getattr(each, name) for each in self.blueprint.variables.values()], -1)
            for name in ("value", "lower", "upper", "scale", "fixed", "known_range")
        )
        terms = walker.finished_terms(place)
        is_used = np.zeros(walker.arguments.count, dtype=bool)
        for each in terms:
            is_used[each.arguments] = True
        matrices = tuple(Semidefinite(*each) for each in self.blueprint.semidefinite)
        for matrix in matrices:
            is_used[matrix.arguments] = True
        for rows, columns, weights in walker.arguments.entries[2:]:
            is_used[columns[is_used[rows] & (weights != 0)]] = True
        for _, columns, weights in walker.rows.entries:
            is_used[columns[weights != 0]] = True
        is_free = is_used[: len(value)] & ~fixed
        column = np.where(is_free, np.cumsum(is_free) - 1, -1)
        linear, offset = walker.rows.finished(place, column, value * fixed)
        arguments = walker.arguments.finished(
            np.arange(walker.arguments.count), column, value * fixed
        )
        problem = Problem(
            lower[is_free], upper[is_free], value[is_free], row_lower, row_upper, linear, offset,
            *arguments, tuple(terms), matrices,
        )  # fmt: skip
        ends = np.searchsorted(component, np.arange(len(self.blueprint.rows) + 1)).tolist()
        row_places = {
            name: RowPlaces(
                np.arange(start, end), element[start:end].astype(int), part[start:end].astype(int)
            )
            for name, start, end in zip(self.blueprint.rows, ends, ends[1:], strict=False)
        }
        no_integers = np.zeros(is_free.sum(), dtype=bool)
        scaled = ScaledProblem.of(
            problem,
            scale[is_free],
            row_scales,
            lazy.astype(bool),
            known_range[:, is_free],
            no_integers,
        )
        return BuiltByEquation(scaled, self.blueprint, column, row_places)


def _bounded(relation: Any) -> tuple[Any, tuple[Any, ...], Any]:
    """The bounds and the body, as Pyomo takes them. Of two sides, the second is subtracted."""
    # A range says of each of its two sides whether it is strict.
    if getattr(relation, "strict", False) not in (False, (False, False)):
        raise NeedsRows
    if isinstance(relation, relations.RangedExpression):
        relation = tuple(relation.args)
    if isinstance(relation, tuple) and len(relation) == 3:
        lower, body, upper = relation
        if is_constant(lower) and is_constant(upper):
            return -np.inf if lower is None else lower, (body,), np.inf if upper is None else upper
    elif isinstance(relation, relations.EqualityExpression | relations.InequalityExpression):
        (left, right), equal = relation.args, isinstance(relation, relations.EqualityExpression)
        if is_constant(right):
            return right if equal else -np.inf, (left,), right
        if is_constant(left):
            return left, (right,), left if equal else np.inf
        return 0.0 if equal else -np.inf, (left, right), 0.0
    raise NeedsRows


# Choose between the two ways of building.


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
