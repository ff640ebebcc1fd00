"""A data set's own AC solution, as a format."""

import math
from dataclasses import replace

from meshbench.common.settings import Settings, Status
from meshbench.common.traits import Kind
from meshbench.errors import InputError
from meshbench.formats.base import Answer, Formulation, Times
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify.outside import SINGLE_PRECISION, RawAnswer, convert
from meshbench.inputs.datasets.base import label_of
from meshbench.solvers.problem.result import SolverResult

NEEDS_A_SET = "the format stored is a data set's own solution, so it needs --dataset"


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
    rounding = SINGLE_PRECISION if label.is_single else None
    raw = replace(RawAnswer.of(network, label), rounding=rounding, may_be_dc=False)
    point, flaw, _ = convert(network, raw)
    if flaw:
        return answer(Status.ERROR, f"the set's solution has a {flaw.what} that is {flaw.state}")
    return answer(Status.SOLVED, "", point)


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
