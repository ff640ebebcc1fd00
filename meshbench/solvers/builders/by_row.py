"""Build an ordinary Pyomo model, whose every row is an object that can be edited."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from meshbench.solvers.builders.blueprint import Blueprint, Group, Relation, Rows, Variables, View


def build_by_row(blueprint: Blueprint) -> Any:
    model = pyo.ConcreteModel()
    model.lazy_constraints, model.scales_of, model.known_ranges = set(), {}, {}
    for name, value in blueprint.attributes.items():
        setattr(model, name, value)
    sets = {group: pyo.Set(initialize=list(group.keys)) for group in blueprint.groups.values()}
    for name, group in blueprint.groups.items():
        model.add_component(name, sets[group])
    views = _Views()
    for name, variables in blueprint.variables.items():
        group = variables.group
        model.add_component(name, component := pyo.Var(sets.get(group, list(group.keys))))
        model.scales_of[name] = dict(zip(group.keys, variables.scale.tolist(), strict=True))
        if np.isfinite(variables.known_range).any():
            ranges = variables.known_range.T.tolist()
            model.known_ranges[name] = dict(zip(group.keys, ranges, strict=True))
        for view, variable in zip(views[group], _filled(component, variables), strict=True):
            vars(view)[name] = variable
    for name, rows in blueprint.rows.items():
        relations, model.scales_of[name] = _relations(rows, views[rows.group])
        if relations:
            model.add_component(name, pyo.Constraint(list(relations), rule=relations))
            if rows.lazy:
                model.lazy_constraints.add(name)
    terms = (
        cost.equation(views[cost.group][at]) for cost in blueprint.costs for at in _where(cost)
    )
    model.objective = pyo.Objective(expr=sum(terms))
    if blueprint.semidefinite:
        every = [each for name in blueprint.variables for each in model.component(name).values()]
        model.semidefinite = [
            [
                [weight * every[column] for column, weight in zip(*line, strict=True)]
                for line in zip(columns.tolist(), weights.tolist(), strict=True)
            ]
            for columns, weights in blueprint.semidefinite
        ]
    if blueprint.extend:
        blueprint.extend(model)
    return model


class _Views(dict[Group, list[View]]):
    def __missing__(self, group: Group) -> list[View]:
        views = self[group] = [group.view() for _ in group.keys]
        columns = {name: column.tolist() for name, column in group.data.items()}
        for name, (other, positions) in group.links.items():
            columns[name] = list(map(self[other].__getitem__, positions.tolist()))
        for name, (other, owners) in group.members.items():
            columns[name] = [[] for _ in views]
            for member, owner in zip(self[other], owners.tolist(), strict=True):
                columns[name][owner].append(member)
        for view, values in zip(views, zip(*columns.values(), strict=True), strict=False):
            vars(view).update(zip(columns, values, strict=True))
        return views


def _filled(component: Any, variables: Variables) -> list[Any]:
    each = list(component.values())
    for variable, value in zip(each, variables.value.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    for at in np.flatnonzero(np.isfinite(variables.lower) | np.isfinite(variables.upper)).tolist():
        each[at].bounds = float(variables.lower[at]), float(variables.upper[at])
    for at in np.flatnonzero(variables.fixed).tolist():
        each[at].fix()
    return each


def _where(rows: Rows) -> Any:
    return range(len(rows.group)) if rows.where is None else rows.where.tolist()


def _relations(rows: Rows, views: list[View]) -> tuple[dict[Any, Relation], dict[Any, float]]:
    assert rows.scale is not None
    relations, scales, sizes = {}, {}, rows.scale.tolist()
    for at in _where(rows):
        key, result = rows.group.keys[at], rows.equation(views[at])
        if isinstance(result, dict):
            for part, relation in result.items():
                index = (key, *part) if isinstance(part, tuple) else (key, part)
                if relation is not None:
                    relations[index], scales[index] = relation, sizes[at]
        elif result is not None:
            relations[key], scales[key] = result, sizes[at]
    return relations, scales
