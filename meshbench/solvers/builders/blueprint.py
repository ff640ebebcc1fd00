"""The description that both builders read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np

Expression = Any  # a Pyomo variable or expression
Relation = Any
# Of a view. It gives a relation, None where it does not apply, or a dict of several relations.
Equation = Callable[[Any], Any]


class View:
    """An element as an equation sees it: its group's data, variables and links, as attributes."""

    def __getattr__(self, name: str) -> Any:
        follow = self.__dict__.get("_follow")
        if follow is None or name.startswith("_"):
            raise AttributeError(
                f"this model has no `{name}` here; `meshbench formats NAME` lists what it has"
            )
        value = self.__dict__[name] = follow(name)
        return value


@dataclass(eq=False)
class Group:
    """Elements of one kind. All arrays follow `keys`, which index the model's components."""

    keys: Sequence[Any]
    view: type[View] = View
    data: dict[str, np.ndarray] = field(default_factory=dict)
    variables: dict[str, "Variables"] = field(default_factory=dict)
    # For each element the position of one in another group, and the other way round.
    links: dict[str, tuple["Group", np.ndarray]] = field(default_factory=dict)
    members: dict[str, tuple["Group", np.ndarray]] = field(default_factory=dict)
    element: str = ""  # what one is called, such as "bus", if users ever meet one

    def __len__(self) -> int:
        return len(self.keys)


@dataclass(eq=False)
class Variables:
    group: Group
    value: np.ndarray  # the start, and after a solve the solution
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    fixed: np.ndarray
    # The least and the most that any solution has. They are no bounds, and serve only proofs.
    known_range: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    group: Group
    equation: Equation
    where: np.ndarray | None = None  # positions; None for all
    scale: np.ndarray | None = None  # each element's rows' size; NaN if that is to be guessed
    lazy: bool = False  # left out for as long as the solution satisfies them


@dataclass(eq=False)
class Blueprint:
    groups: dict[str, Group] = field(default_factory=dict)  # those that become named sets
    variables: dict[str, Variables] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)
    costs: list[Rows] = field(default_factory=list)  # each gives terms of the objective
    # Matrices without negative eigenvalues, as the `columns` of their entries and their weights.
    semidefinite: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    has_users_equations: bool = False
    extend: Callable[[Any], None] | None = None  # edits the ordinary model
    attributes: dict[str, Any] = field(default_factory=dict)  # for the ordinary model to carry

    def add_variables(
        self,
        name: str,
        group: Group,
        start: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        scale: Any = 1.0,
    ) -> Variables:
        value, lower, upper, scale = (_spread(each, group) for each in (start, lower, upper, scale))
        fixed = np.zeros(len(group), dtype=bool)
        anywhere = np.full((2, len(group)), [[-np.inf], [np.inf]])
        added = Variables(group, value, lower, upper, scale, fixed, anywhere)
        group.variables[name] = self.variables[name] = added
        return added

    def add_rows(
        self,
        name: str,
        group: Group,
        equation: Equation,
        where: np.ndarray | None = None,
        scale: Any = 1.0,
        lazy: bool = False,
    ) -> None:
        """`where` is a mask. The default scale suits rows in voltages and angles."""
        self.rows[name] = Rows(group, equation, _positions(where), _spread(scale, group), lazy)

    def columns(self, name: str) -> np.ndarray:
        """Give the places of some variables among all."""
        before = takewhile(lambda other: other != name, self.variables)
        first = sum(len(self.variables[other].group) for other in before)
        return first + np.arange(len(self.variables[name].group))

    def add_cost(self, group: Group, term: Equation, where: np.ndarray | None = None) -> None:
        self.costs.append(Rows(group, term, _positions(where)))


def _spread(values: Any, group: Group) -> np.ndarray:
    return np.full(len(group), values, dtype=float)


def _positions(mask: np.ndarray | None) -> np.ndarray | None:
    return None if mask is None or mask.all() else np.flatnonzero(mask)
