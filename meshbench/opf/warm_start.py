"""Solve a case exactly, from a start of the caller's choice."""

from collections.abc import Mapping

import numpy as np

from meshbench.common.settings import Settings
from meshbench.errors import InputError
from meshbench.formats.base import Clock, Formulation
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.parts.warm import start_at, staying_near
from meshbench.formats.warm_starts import check_startable, run_from
from meshbench.grid.network import Network
from meshbench.opf.run import judge
from meshbench.opf.solution import Solution


def solve_from_solution(
    start: Solution, network: Network, exact: Formulation, settings: Settings
) -> Solution:
    check_startable(exact)
    if not isinstance(start, Solution) or start.point is None:
        raise InputError("start must be a result of solve that has a solution")
    if not np.array_equal(start.network.tables.bus[:, 0], network.tables.bus[:, 0]):
        raise InputError(f"start is a solution of {start.case}, which has other buses")
    settings = exact.obeyed(settings)
    answer = run_from(start.point, start.network, exact, network, settings)
    return judge(network, exact, settings, answer)


def solve_from(start: Mapping[str, np.ndarray], network: Network, settings: Settings) -> Solution:
    """`start` has values by the variables' names. The others begin where they always do."""
    exact = PAPER["exact-1"]
    assert exact.build
    clock, model = Clock(), exact.build(network, settings)
    start_at(model, start)
    settings = staying_near(settings)
    return judge(network, exact, settings, exact.solve(model, network, settings, clock))
