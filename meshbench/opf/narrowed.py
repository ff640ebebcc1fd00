"""A relaxation within narrowed limits. It is built once, and then solved for many objectives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshbench.common.settings import Settings, SolverOptions
from meshbench.formats.base import Formulation
from meshbench.formats.parts.pairs import add_current_cuts
from meshbench.grid.angles import QUARTER_TURN, angles_of_flows, nearest_turn, unwrapped_shifts
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.opf.bound import ALLOWANCE
from meshbench.solvers.attempts import far_from_binding, rows_with_variables
from meshbench.solvers.backends import clarabel
from meshbench.solvers.builders.by_equation import built
from meshbench.solvers.problem.certificate import safe_bound
from meshbench.solvers.problem.conic_program import ConicProgram, conic_program

LOWER, UPPER = 0, 1
_MARGIN = 1e-6  # for solutions that pass the AC check only within its tolerance
# A limit need be found only to a thousandth of its width. Looser feasibility would cost more in
# the safe bound than it saves in iterations.
_ROUGH: SolverOptions = {
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e-3,
    "iterative_refinement_enable": False,
    "max_iter": 60,
}
_ABOVE_THE_COST = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits to narrow, as one list: each bus's squared voltage, then each branch's angle.

    A branch's angle is the one across its series impedance, so without its shift.
    """

    case: Network
    sides: np.ndarray  # two rows: LOWER and UPPER

    @classmethod
    def of(cls, case: Network) -> Self:
        """Take the case's own limits, and the ±90° that every bound assumes."""
        voltages = np.stack([case.buses.v_min, case.buses.v_max]) ** 2
        angles = np.stack([case.branches.angle_min, case.branches.angle_max])
        angles = np.clip(angles - unwrapped_shifts(case), -QUARTER_TURN, QUARTER_TURN)
        return cls(case, np.hstack([voltages, angles]))

    @property
    def widths(self) -> np.ndarray:
        """An infinite one counts as a wide one."""
        return np.minimum(self.sides[UPPER] - self.sides[LOWER], np.pi)

    def branch_at(self, position: int) -> int | None:
        """None if the limit is a bus's."""
        buses = len(self.case.buses)
        return position - buses if position >= buses else None

    def values_at(self, point: OperatingPoint) -> np.ndarray:
        branches = self.case.branches
        angles = point.va[branches.from_bus] - point.va[branches.to_bus] - branches.shift
        return np.append(point.vm**2, nearest_turn(angles, 0.0))

    def narrowed_to(self, proved: np.ndarray) -> Self:
        """`proved` is shaped like `sides`, and infinite where nothing is proved."""
        lower = np.maximum(self.sides[LOWER], proved[LOWER] - _MARGIN)
        upper = np.minimum(self.sides[UPPER], proved[UPPER] + _MARGIN)
        return replace(self, sides=np.stack([lower, upper]))

    def network(self) -> Network:
        """Give the case with these limits in place of its own."""
        case, count = self.case, len(self.case.buses)
        v_min, v_max = np.sqrt(self.sides[:, :count])
        angle_min, angle_max = self.sides[:, count:] + unwrapped_shifts(case)
        return replace(
            case,
            buses=replace(case.buses, v_min=v_min, v_max=v_max),
            branches=replace(case.branches, angle_min=angle_min, angle_max=angle_max),
        )


class Relaxed:
    """Every figure that it proves is a safe bound, however early `should_stop` ends a solve."""

    def __init__(
        self, relaxation: Formulation, limits: Limits, limit: str, should_stop: Callable[[], bool]
    ) -> None:
        assert relaxation.build
        self.limits, self._network, self._should_stop = limits, limits.network(), should_stop
        model = relaxation.build(self._network, Settings(limit))
        add_current_cuts(model, limit)
        self._is_first = model.branches.data["is_first"]  # of those in parallel
        self._built = built(model)
        assert self._built.scaled
        self._scaled = self._built.scaled
        problem = self._scaled.problem
        needed = rows_with_variables(problem) & ~far_from_binding(problem)
        self._program = conic_program(problem.with_rows(needed), cautious=False)

        # These matrices give the model's quantities from a point x of the program.
        branches = self._network.branches
        r, x = diags_array(branches.r), diags_array(branches.x)
        self._V, p, q = map(self._variables, ("V", "p", "q"))
        self._Vs = diags_array(branches.tap**-2.0) @ self._V[branches.from_bus]
        self._Vr = self._V[branches.to_bus]
        self._real, self._imaginary = self._Vs - r @ p - x @ q, x @ p - r @ q  # vs·vr·exp(jθ)

    def least_cost(self) -> tuple[float, np.ndarray | None]:
        """Give a lower bound within the limits, and the point that the solver ended at."""
        result = clarabel.solve_program(self._program, {}, False, self._should_stop)
        if result.x is None or not np.isfinite(result.x).all():
            return -math.inf, None
        bound = safe_bound(*result.proofs[0], self._scaled.box)
        return bound - ALLOWANCE * abs(bound), result.x

    def costing_at_most(self, cost: float, bound: float, x: np.ndarray) -> ConicProgram:
        """`bound` and `x` are those of `least_cost`, and serve the scaling only."""
        most = cost + _ABOVE_THE_COST * abs(cost)
        return self._program.with_objective_at_most(most, x, room=cost - bound)

    def furthest(
        self, program: ConicProgram, position: int, side: int, known: float
    ) -> tuple[float, np.ndarray | None]:
        """Give a limit that no AC solution in `program` passes, and the point that came nearest.

        `known` is the value at a verified solution, which the limit always includes.
        """
        outwards, branch = -1 if side == LOWER else 1, self.limits.branch_at(position)
        if branch is None:
            objective = self._V[[position]]
        else:  # vs·vr·sin(θ − known)
            objective = math.cos(known) * self._imaginary[[branch]]
            objective -= math.sin(known) * self._real[[branch]]
        program = replace(
            program,
            linear=-outwards * objective.toarray().ravel(),
            scale=1 / self.limits.widths[position],
        )
        result = clarabel.solve_program(program, _ROUGH, False, self._should_stop)
        if result.x is None or not np.isfinite(result.x).all():
            return outwards * math.inf, None
        most = -safe_bound(*result.proofs[0], self._scaled.box)
        if branch is None:
            distance = max(most - outwards * known, 0)
        else:
            so_far = outwards * (self.limits.sides[side, position] - known)
            distance = widest_angle_within(most, self._least_product(branch), so_far)
        return known + outwards * distance, result.x

    def values_at(self, x: np.ndarray) -> np.ndarray:
        """Give a point's squared voltages and angles, in the order of the limits."""
        return np.append(self._V @ x, np.arctan2(self._imaginary @ x, self._real @ x))

    def looseness_at(self, x: np.ndarray) -> np.ndarray:
        """How far the point is from AC at each limit: about the power that is lost for no cause.

        In AC, the product of a branch's voltages has the magnitude vs·vr, and here it may have
        less. A bus counts as its worst branch, and one branch stands for those parallel to it.
        """
        branches = self._network.branches
        magnitude = np.sqrt(np.maximum((self._Vs @ x) * (self._Vr @ x), 0))
        lacking = np.maximum(magnitude - np.hypot(self._real @ x, self._imaginary @ x), 1e-12)
        of_branches = np.where(self._is_first, lacking / np.hypot(branches.r, branches.x), 0)
        of_buses = np.zeros(len(self._network.buses))
        for ends in (branches.from_bus, branches.to_bus):
            np.maximum.at(of_buses, ends, of_branches)
        return np.append(of_buses, of_branches)

    def exact_start(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Give the point in the variables of an exact format."""
        start = {name: self._variables(name) @ x for name in ("pg", "qg", "p", "q", "po", "qo")}
        buses = self._network.buses
        v = np.clip(np.sqrt(np.maximum(self._V @ x, 0)), buses.v_min, buses.v_max)
        theta = angles_of_flows(self._network, v, start["p"] + 1j * start["q"])
        return start | {"v": v, "theta": theta}

    def _least_product(self, branch: int) -> float:
        v_min, branches = self._network.buses.v_min, self._network.branches
        ends = v_min[branches.from_bus[branch]] * v_min[branches.to_bus[branch]]
        return float(ends / branches.tap[branch])

    def _variables(self, name: str) -> csr_array:
        """A variable that no row uses, such as a lone bus's voltage, reads as 0."""
        columns, scales = self._built.columns(name), self._scaled.variable_scales
        used = np.flatnonzero(columns >= 0)
        entries = scales[columns[used]], (used, columns[used])
        return csr_array(entries, shape=(len(columns), len(scales)))


def widest_angle_within(most: float, least_product: float, so_far: float) -> float:
    """Bound φ ≤ `so_far`, if m·sin φ ≤ `most` for some m ≥ `least_product`, but not below 0."""
    if not max(most, 0) < least_product:
        return math.inf
    angle = math.asin(max(most, 0) / least_product)
    # Beyond 90°, the sine falls again.
    return angle if so_far < math.pi - angle else math.inf
