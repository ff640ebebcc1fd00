"""A data set's own AC solution, as a format."""

import math

import numpy as np
from scipy.sparse import block_array, coo_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from meshbench.common.settings import Settings, Status
from meshbench.common.traits import Kind
from meshbench.errors import InputError
from meshbench.formats.base import Answer, Formulation, Times
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac
from meshbench.grid.verify.saved_point import mismatch_slopes
from meshbench.inputs.datasets.base import label_of
from meshbench.solvers.problem.result import SolverResult

NEEDS_A_SET = "the format stored is a data set's own solution, so it needs --dataset"
_ROUNDING = 5e-7  # four units in the last place of single precision


def run(network: Network, settings: Settings) -> Answer:
    if (label := label_of(network)) is None:
        raise InputError(NEEDS_A_SET)

    def answer(status: Status, message: str, point: OperatingPoint | None = None) -> Answer:
        result = SolverResult(status, message, solve_s=math.nan)
        return Answer(result, Times(label.seconds, math.nan), point)

    if label.status == Status.INFEASIBLE:
        return answer(Status.INFEASIBLE, "the set labels it infeasible, which is no proof")
    if label.status != Status.SOLVED:
        cause = f", as its solver ended with {label.status}" if label.status else ""
        return answer(Status.ERROR, f"the set has no AC solution of this point{cause}")
    vm, degrees = label.voltages[network.buses.row].T
    pg, qg = label.generation[network.generators.row].T / network.base_mva
    if not np.isfinite(np.concatenate([vm, degrees, pg, qg])).all():
        return answer(Status.ERROR, "the set's solution has a value that is not finite")
    point = OperatingPoint.of(network, pg, qg, vm, np.radians(degrees))
    return answer(Status.SOLVED, "", _in_double(network, point) if label.is_single else point)


def _in_double(network: Network, point: OperatingPoint) -> OperatingPoint:
    """The nearest balanced point, if rounding alone explains the distance. Else the point itself.

    Across a short branch, the eighth digit of a voltage is worth more than the check allows.
    """
    values = np.concatenate([point.va, point.vm, point.pg, point.qg])
    sizes, buses = np.maximum(abs(values), 1), len(network.buses)
    error = ac.needed_generation(network, point.voltage)
    error -= ac.at_buses(network, point.pg + 1j * point.qg)
    each = np.arange(len(point.pg))
    at_bus = coo_array((-np.ones(len(each)), (network.generators.bus, each)), (buses, len(each)))
    by_power = block_array([[at_bus, None], [None, at_bus]])
    slopes = block_array([[mismatch_slopes(network, point), by_power]]) @ diags_array(sizes)
    least_step = block_array([[eye_array(len(values)), slopes.T], [slopes, None]], format="csc")
    wanted = np.concatenate([np.zeros(len(values)), -error.real, -error.imag])
    try:
        step = splu(least_step).solve(wanted)[: len(values)]
    except RuntimeError:  # it is singular
        return point
    if not abs(step).max() <= _ROUNDING:
        return point
    va, vm, pg, qg = np.split(values + sizes * step, np.cumsum([buses, buses, len(each)]))
    return OperatingPoint.of(network, pg, qg, vm, va)


FORMULATION = Formulation(
    "stored",
    "the data set's own AC solution",
    "",
    Kind.REFERENCE,
    convex=False,
    procedure=run,
    limits=("mva",),
    self_reported=True,
)
