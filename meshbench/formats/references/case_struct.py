"""To and from the case struct of MATPOWER and its ports, for the reference rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from meshbench.common.settings import Status
from meshbench.formats.base import Answer, Times
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.dc_lines import with_terminals
from meshbench.grid.network import Network
from meshbench.grid.point import LimitPrices, OperatingPoint
from meshbench.grid.verify.outside import vector_group_angles
from meshbench.inputs.matpower.equivalent import split_rows
from meshbench.inputs.matpower.export import matpower_tables
from meshbench.solvers.problem.result import SolverResult

_ITERATION_LIMIT = 150  # the default of both programs
# Their test of feasibility is relative to the largest slack, and at its default of 5e-6 a large
# rating lets them stop outside the AC check's tolerance.
FEASIBILITY_TOLERANCE = 1e-8

SOURCE = "zimmerman2011"


def in_service_case(network: Network) -> dict[str, Any]:
    """A case struct in the network's own order, with buses numbered from 1."""
    generators, branches = network.generators, network.branches
    tables = matpower_tables(network, with_terminals(network.tables.with_costs_to_minimise()))
    bus, gen = tables["bus"][network.buses.row], tables["gen"][generators.row]
    branch = tables["branch"][branches.row]
    bus[:, Bus.BUS_I] = np.arange(len(bus)) + 1
    bus[:, Bus.VA] = np.degrees(network.buses.angle)
    gen[:, Gen.GEN_BUS] = generators.bus + 1
    gen[:, [Gen.PG, Gen.QG]] = 0  # not a start, but checked against a load's power factor
    branch[:, Branch.F_BUS], branch[:, Branch.T_BUS] = branches.from_bus + 1, branches.to_bus + 1
    blocks = tables["gencost"].reshape(-1, len(tables["gen"]), tables["gencost"].shape[1])
    case = {
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": np.concatenate(blocks[:, generators.row]),
    }
    return {"version": "2", "baseMVA": network.base_mva, **case, **_dc_line_rows(network)}


def _dc_line_rows(network: Network) -> dict[str, Any]:
    """The DC lines as user constraints l ≤ A·(Va, Vm, Pg, Qg) ≤ u, which both programs take."""
    lines, first = network.dc_lines, 2 * len(network.buses)
    if not len(lines):
        return {}
    weights = np.concatenate([1 - lines.loss_share, np.ones(len(lines))])
    places = np.tile(np.arange(len(lines)), 2), first + np.append(lines.from_end, lines.to_end)
    rows = csr_matrix((weights, places), (len(lines), first + 2 * len(network.generators)))
    return {"A": rows, "l": -lines.fixed_loss, "u": -lines.fixed_loss}


def read_answer(
    program: str,
    solver: str,
    result: Mapping[str, Any],
    network: Network,
    solved: Network,
    solve_s: float,
    times: Times,
) -> Answer:
    """`result` is for `solved`, the network's `equivalent`, whose order may be another."""
    iterations = int(np.asarray(result["iterations"]).item())
    if not result["success"]:
        status = Status.ITERATION_LIMIT if iterations >= _ITERATION_LIMIT else Status.ERROR
        message = f"{program} did not converge"
        return Answer(SolverResult(status, message, iterations, solve_s, solver=solver), times)
    bus = result["bus"][_places(network.buses.row, solved.buses.row)]
    gen = result["gen"][_places(network.generators.row, solved.generators.row)]
    branch = result["branch"][_places(network.branches.row, solved.branches.row)]
    split, power = split_rows(network), gen / network.base_mva
    is_split = np.isin(network.branches.row, split)
    added = len(network.tables.branch) + np.searchsorted(split, network.branches.row[is_split])
    second_halves = result["branch"][_places(added, solved.branches.row)]
    branch[is_split, Branch.MU_SF] += branch[is_split, Branch.MU_ST]
    branch[is_split, Branch.MU_ST] = second_halves[:, [Branch.MU_SF, Branch.MU_ST]].sum(axis=1)
    point = OperatingPoint(
        vm=bus[:, Bus.VM],
        va=np.radians(bus[:, Bus.VA]) + vector_group_angles(network),
        pg=power[:, Gen.PG],
        qg=power[:, Gen.QG],
        price=bus[:, Bus.LAM_P],
        limit_prices=_limit_prices(bus, gen, branch, network.base_mva),
    )
    return Answer(SolverResult(Status.SOLVED, "", iterations, solve_s, solver=solver), times, point)


def _places(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    order = np.argsort(among)
    return order[np.searchsorted(among, rows, sorter=order)]


def _limit_prices(bus: np.ndarray, gen: np.ndarray, branch: np.ndarray, base: float) -> LimitPrices:
    return {
        "demand_q": bus[:, Bus.LAM_Q],
        "v_min": bus[:, Bus.MU_VMIN],
        "v_max": bus[:, Bus.MU_VMAX],
        "p_min": gen[:, Gen.MU_PMIN] * base,
        "p_max": gen[:, Gen.MU_PMAX] * base,
        "q_min": gen[:, Gen.MU_QMIN] * base,
        "q_max": gen[:, Gen.MU_QMAX] * base,
        "rating": branch[:, [Branch.MU_SF, Branch.MU_ST]].T * base,
        "angle_min": branch[:, Branch.MU_ANGMIN] * 180 / np.pi,
        "angle_max": branch[:, Branch.MU_ANGMAX] * 180 / np.pi,
    }
