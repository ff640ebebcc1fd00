"""Put an AC point into a model, solve for the variables left open, and see what breaks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name

from meshbench.common.settings import Settings
from meshbench.common.traits import Kind
from meshbench.errors import in_a_sentence
from meshbench.formats.base import Formulation
from meshbench.grid.angles import QUARTER_TURN, widest_angle
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.check import check, largest, power_mismatch
from meshbench.opf.audit import completion
from meshbench.opf.audit.naming import element_of, known_members, true_values
from meshbench.solvers.builders.from_pyomo import PyomoModel

TOLERANCE = 1e-5  # of a row's size
COST_TOLERANCE = 1e-4
_STARTS = 4


@dataclass(frozen=True)
class Misfit:
    """A constraint or a bound that an AC point breaks."""

    constraint: str  # as the model names it, with its index
    element: str  # such as "bus 2"; empty if that cannot be told
    amount: float  # in the constraint's own units
    words: str = "`{}` is off"
    # If the model has variables of its own, the error may lie in whatever else sets them.
    together_with: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.constraint.partition("[")[0]

    def __str__(self) -> str:
        text = f"{self.words.format(self.constraint)} by {self.amount:.2g}"
        if self.element:
            text += f" at {self.element}"
        if self.together_with:
            names = in_a_sentence([f"`{name}`" for name in self.together_with])
            text += f", given {names}"
        return text


@dataclass(frozen=True)
class Fit:
    misfits: list[Misfit]  # the worst first
    x: np.ndarray  # the point in the scaled problem's variables


def cut_off(
    formulation: Formulation, network: Network, settings: Settings, point: OperatingPoint
) -> Misfit | None:
    """Say how a format's model excludes an AC-feasible point, or prices it above its cost.

    None means that it does neither, or that this cannot be told.
    """
    if formulation.build is None or widest_angle(network, point.va) >= QUARTER_TURN:
        return None
    settings = formulation.obeyed(settings)
    model = Probe(formulation, network, settings, tolerance_at(network, point, settings.limit))
    if model.refusal or (fit := model.fit(point)) is None:
        return None
    if fit.misfits:
        return fit.misfits[0]
    return overpricing(model, model.objective(fit), network.cost(point.pg, point.qg))


def tolerance_at(network: Network, point: OperatingPoint, limit: str) -> float:
    """A solver's point is only nearly true, and the model is not to blame for that."""
    mismatch = largest(power_mismatch(network, point).share)
    return max(TOLERANCE, 100 * mismatch, 100 * check(network, point, limit).violation)


def overpricing(model: "Probe", objective: float, cost: float) -> Misfit | None:
    """A relaxation whose objective is above the cost gives no lower bound."""
    excess = objective - cost
    if model.kind == Kind.RELAXATION and excess > COST_TOLERANCE * max(abs(cost), 1):
        return Misfit(model.objective_name, "", excess, "the objective `{}` exceeds the true cost")
    return None


class Probe:
    """A format's model of one network, ready to take AC points."""

    def __init__(
        self,
        formulation: Formulation,
        network: Network,
        settings: Settings,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.network, self._tolerance = network, tolerance
        self.kind = formulation.kind
        model = formulation.pyomo_model(network, settings)
        self.objective_name = next(model.component_data_objects(pyo.Objective, active=True)).name
        self._known = []
        # An expression gets a variable to stand for it, and a row that ties the two.
        block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "audit"), block)
        block.value, block.tie = pyo.VarList(), pyo.ConstraintList()
        self._ties: dict[int, Any] = {}
        for each in known_members(model, network):
            if isinstance(each.member, pyo.NumericValue) and each.member.is_variable_type():
                self._known.append(each)
            elif (
                self.kind == Kind.EXACT or each.name != "theta"
            ):  # other kinds may only estimate angles
                stand_in = block.value.add()
                self._ties[id(block.tie.add(each.member == stand_in))] = each
                self._known.append(each._replace(member=stand_in))
        self._built = built = PyomoModel(model)
        model.del_component(block)
        self.refusal = built.refusal
        self._column = {id(variable): at for at, variable in enumerate(built.variables)}

    @property
    def scaled(self) -> Any:
        if self.refusal:
            raise self.refusal
        return self._built.scaled

    def fit(self, point: OperatingPoint, starts: int = _STARTS) -> Fit | None:
        """None if the solver failed. Several starts keep a local minimum from taking the blame."""
        fit = self._fit(point, starts)
        buses = self.network.buses
        turn = buses.angle[buses.is_reference][0]
        if fit and fit.misfits and turn and self.kind != Kind.EXACT:  # it may measure angles from 0
            turned = self._fit(replace(point, va=point.va - turn), starts)
            if turned is None or not turned.misfits:
                return turned
        return fit

    def objective(self, fit: Fit) -> float:
        """Give the least that the objective can be at a point that fits, or NaN if not found."""
        return completion.least_objective(self.scaled.problem, fit.x, self._is_set)

    def distances(self, point: OperatingPoint) -> dict[str, tuple[float, Misfit | None]]:
        """Give for each equation how far the variables must move to meet it, whatever its units."""
        if (fit := self.fit(point)) is None:
            return {}
        problem, step = self.scaled.problem, 1e-6
        values = problem.evaluate(fit.x)[0][:-1]
        moves = step * np.diag(1 / self.scaled.variable_scales)
        slopes = [(problem.evaluate(fit.x + move)[0][:-1] - values) / step for move in moves]
        with np.errstate(all="ignore"):
            distances = abs(values - problem.row_upper) / np.linalg.norm(slopes, axis=0)
        misfits = {misfit.name: misfit for misfit in fit.misfits}
        found: dict[str, tuple[float, Misfit | None]] = {}
        equations = np.flatnonzero(problem.row_lower == problem.row_upper)
        for at in equations[np.argsort(distances[equations])]:
            name = self._built.constraints[at].parent_component().name
            found[name] = float(distances[at]), misfits.get(name)
        return found

    def _fit(self, point: OperatingPoint, starts: int) -> Fit | None:
        problem, scales = self.scaled.problem, self.scaled.variable_scales
        values = true_values(point, self.network)
        x, self._is_set = problem.start.copy(), np.zeros(len(scales), dtype=bool)
        misfits = []
        for each in self._known:
            variable, value = each.member, float(values[each.quantity][each.at])
            scale = 1.0
            if (at := self._column.get(id(variable))) is not None:
                scale = scales[at]
                x[at], self._is_set[at] = value / scale, True
            elif not variable.fixed or variable.value is None:
                continue  # nothing uses it
            for words, excess in _beyond_bounds(variable, value):
                if excess > self._tolerance * max(scale, abs(value)):
                    misfits.append(Misfit(variable.name, f"{each.part} {each.key}", excess, words))
        for column in np.flatnonzero((problem.lower > problem.upper) & ~self._is_set).tolist():
            excess = (problem.lower - problem.upper)[column] * scales[column]
            if excess > self._tolerance * scales[column]:
                name = self._built.variables[column].name
                misfits.append(Misfit(name, "", excess, "the bounds of `{}` cross"))

        is_open = completion.open_rows(problem, self._is_set)
        misfits += self._broken_rows(x, ~is_open)
        if misfits and self.kind != Kind.APPROXIMATION:  # whose every error is of interest
            return Fit(misfits, x)
        is_tie = np.array([id(row) in self._ties for row in self._built.constraints], dtype=bool)
        best = completion.complete(problem, x, self._is_set, is_tie, self._tolerance, starts)
        if best is None:
            return Fit(misfits, x) if misfits else None
        if best.error > self._tolerance:
            misfits += self._of_completion(best, is_open)
        return Fit(misfits, best.x)

    def _broken_rows(self, x: np.ndarray, among: np.ndarray) -> list[Misfit]:
        """Give the worst row of each constraint."""
        problem = self.scaled.problem
        shares, values = problem.row_violations(x), problem.evaluate(x)[0][:-1]
        amounts = np.maximum(problem.row_lower - values, values - problem.row_upper)
        broken = np.flatnonzero(among & (shares > self._tolerance))
        worst: dict[str, Misfit] = {}
        for at in broken[np.argsort(-shares[broken], kind="stable")].tolist():
            row, amount = self._built.constraints[at], amounts[at] * self.scaled.row_scales[at]
            if tied := self._ties.get(id(row)):
                name, element = f"{tied.name}[{tied.key}]", f"{tied.part} {tied.key}"
                worst.setdefault(tied.name, Misfit(name, element, float(amount)))
            elif (name := row.parent_component().name) not in worst:
                element = element_of(row, self._known, self.network)
                worst[name] = Misfit(row.name, element, float(amount))
        return list(worst.values())

    def _of_completion(self, best: completion.Completion, is_open: np.ndarray) -> list[Misfit]:
        """Name the row that gave way most, and all else that took part."""
        misfits = self._broken_rows(best.x, is_open)
        if not misfits:
            return [Misfit("semidefinite", "", best.error, "an eigenvalue of `{}` is below 0")]
        rows = [self._built.constraints[at] for at in best.binding_rows]
        names = [row.parent_component().name for row in rows if id(row) not in self._ties]
        names += [self._built.variables[at].parent_component().name for at in best.binding_bounds]
        others = dict.fromkeys(name for name in names if name != misfits[0].name)
        return [replace(misfits[0], together_with=tuple(others))]

    def fingerprints(self) -> dict[str, list[float]]:
        """Give numbers for each constraint and variable that change if its data or bounds do."""
        problem, scaled = self.scaled.problem, self.scaled
        x = np.random.default_rng(0).uniform(0.9, 1.1, len(problem.start))
        values = problem.evaluate(x / scaled.variable_scales)[0][:-1]
        of_rows = (np.stack([problem.row_lower, problem.row_upper]) - values) * scaled.row_scales
        of_variables = np.stack([problem.lower, problem.upper]) * scaled.variable_scales
        members = [*self._built.constraints, *self._built.variables]
        found: dict[str, list[float]] = {}
        for member, numbers in zip(members, np.hstack([of_rows, of_variables]).T, strict=True):
            found.setdefault(member.parent_component().name, []).extend(numbers)
        return found


def _beyond_bounds(variable: Any, value: float) -> list[tuple[str, float]]:
    if variable.fixed:
        return [("`{}` is fixed, and off", abs(value - variable.value))]
    lower, upper = variable.bounds
    return [
        ("the lower bound of `{}` is too high", -np.inf if lower is None else lower - value),
        ("the upper bound of `{}` is too low", -np.inf if upper is None else value - upper),
    ]
