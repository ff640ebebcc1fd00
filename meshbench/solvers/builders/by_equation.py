"""Build a `Problem` by calling each equation once for each class of element.

The classes are not known beforehand. If an equation tests its data, as in `if b.R > 0`, the
elements are split by the result, and the equation is called once for each part.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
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


def built(model: Blueprint | Any) -> BuiltModel:
    """Make a blueprint or an ordinary Pyomo model ready for a solver, in the quickest safe way.

    The quick way shows an equation symbols in place of numbers. Tests hold our own equations to
    the same result both ways, but a user's may do anything, so those are always built row by row.
    """
    if not isinstance(model, Blueprint):
        return PyomoModel(model)
    if model.has_users_equations or model.extend:
        return PyomoModel(build_by_row(model))
    return build_by_equation(model)


class _RowFacts(NamedTuple):
    """Where rows come from, and how they are held. Each array has one value for each row."""

    component: np.ndarray  # the position of the row's name among those of the blueprint
    element: np.ndarray  # the position of its bus or branch in their group
    part: np.ndarray  # which of that element's relations it is
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    lazy: np.ndarray


@dataclass
class _Built(BuiltModel):
    scaled: ScaledProblem
    blueprint: Blueprint
    column_of: np.ndarray  # each of the blueprint's variables in the problem, or -1
    facts: _RowFacts  # in the order of the problem's rows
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
        if name in self.blueprint.rows:
            rows = np.flatnonzero(self.facts.component == list(self.blueprint.rows).index(name))
            found[self.facts.part[rows], self.facts.element[rows]] = rows
        return found

    def attribute(self, name: str) -> Any:
        return self.blueprint.attributes.get(name)


def build_by_equation(blueprint: Blueprint) -> _Built:
    """Raises `NeedsRows` if an equation does what has a meaning for one element only."""
    return _Builder(blueprint).build()


class _Builder:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        sizes = [len(each.group) for each in blueprint.variables.values()]
        firsts = accumulate(sizes, initial=0)
        self.first_column = dict(zip(blueprint.variables, firsts, strict=False))
        self.walker = ArrayWalker(sum(sizes))
        self.views: dict[tuple[Group, bytes], View] = {}
        self.blocks: list[_RowFacts] = []

    def build(self) -> _Built:
        for component, rows in enumerate(self.blueprint.rows.values()):
            for positions, result in self.results(rows):
                several = result.values() if isinstance(result, dict) else [result]
                for part, relation in enumerate(several):
                    if relation is not None:
                        self.add_rows(rows, relation, component, positions, part)
        (objective,) = self.walker.rows.new(1)
        for cost in self.blueprint.costs:
            for positions, term in self.results(cost):
                self.walker.size = len(positions)
                self.walker.add(term, 1.0, self.walker.rows, np.full(len(positions), objective))
        return self.assemble()

    def results(self, rows: Rows) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield the positions of each class of elements, and what the equation gives for it."""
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

    def add_rows(
        self, rows: Rows, relation: Any, component: int, positions: np.ndarray, part: int
    ) -> None:
        walker, (lower, sides, upper) = self.walker, _bounded(relation)
        walker.size = count = len(positions)
        new = walker.rows.new(count)
        for side, sign in zip(sides, (1.0, -1.0), strict=False):
            walker.add(side, sign, walker.rows, new)
        lower, upper = (getattr(each, "values", each) for each in map(walker.value, (lower, upper)))
        assert rows.scale is not None
        facts = _RowFacts(
            component=np.full(count, component),
            element=positions,
            part=np.full(count, part),
            lower=np.full(count, lower, dtype=float),
            upper=np.full(count, upper, dtype=float),
            scale=rows.scale[positions],
            lazy=np.full(count, rows.lazy),
        )
        self.blocks.append(facts)

    def assemble(self) -> _Built:
        walker, facts = self.walker, _RowFacts(*map(np.concatenate, zip(*self.blocks, strict=True)))
        # The rows get the order of a model that is built row by row, with the objective last.
        order = np.lexsort((facts.part, facts.element, facts.component))
        facts = _RowFacts(*(each[order] for each in facts))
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
            lower[is_free], upper[is_free], value[is_free], facts.lower, facts.upper, linear,
            offset, *arguments, tuple(terms), matrices,
        )  # fmt: skip
        no_integers = np.zeros(is_free.sum(), dtype=bool)
        scaled = ScaledProblem.of(
            problem, scale[is_free], facts.scale, facts.lazy, known_range[:, is_free], no_integers
        )
        return _Built(scaled, self.blueprint, column, facts)


def _bounded(relation: Any) -> tuple[Any, tuple[Any, ...], Any]:
    """Split a relation as Pyomo does, into lower bound, sides to subtract, and upper bound."""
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
