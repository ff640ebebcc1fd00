"""The semidefinite relaxation: its cliques, its costs and its memory."""

import numpy as np
import pytest
from support import (
    CLAIMS,
    edited,
    load,
    solved,
    with_cell,
)

import meshbench
from meshbench.formats.others.sdp import chordal_cliques
from meshbench.grid.columns import Cost, Gen


def test_the_cliques_are_those_of_a_chordal_graph_that_holds_every_branch():
    import networkx

    network, graph = load("case118"), networkx.Graph()
    cliques = {frozenset(clique.tolist()) for clique in chordal_cliques(network)}
    for clique in cliques:
        graph.update(networkx.complete_graph(clique))
    assert all(map(graph.has_edge, network.branches.from_bus, network.branches.to_bus))
    assert set(networkx.chordal_graph_cliques(graph)) == cliques


def test_sdp_stops_before_cliques_that_would_exhaust_memory():
    count, tables = 400, load("case9").tables
    bus = np.tile(tables.bus[4], (count, 1))
    bus[:, 0], bus[0, 1], bus[:, 2:4] = np.arange(count) + 1, 3, 0.1
    branch = np.tile(tables.branch[1], (20 * count, 1))
    branch[:, :2] = np.random.default_rng(0).integers(1, count + 1, (len(branch), 2))
    dense = edited(load("case9"), bus=bus, branch=branch, branch_g=np.zeros(len(branch)))
    solution = meshbench.solve(dense, "sdp")
    assert (solution.status, solution.iterations) == ("error", None)
    assert "GiB of memory" in solution.message


def test_the_model_of_sdp_can_be_edited_and_stays_on_clarabel():
    case = load("pglib_opf_case5_pjm")
    model = meshbench.build_model(case, "sdp", limit="mva").clone()
    assert solved(model).lower_bound == pytest.approx(16635.78, abs=0.05)
    assert solved(case, "sdp", solver="ipopt").solver == "clarabel"


@pytest.mark.parametrize("most", [300, 99999, np.inf])
@pytest.mark.parametrize("higher", [(0, 1e-4), (2e-6, -2e-4)], ids=["cubic", "quartic"])
def test_sdp_is_tight_on_case9_with_a_convex_cost_of_any_degree(higher, most):
    network = with_cell(load(CLAIMS / "cubic_wide_limits.m"), "gen", slice(None), Gen.PMAX, most)
    costs = np.insert(network.tables.gencost, Cost.COST, higher[0], axis=1)
    costs[:, Cost.NCOST], costs[:, Cost.COST + 1] = 5, higher[1]
    exact, relaxed = (solved(edited(network, gencost=costs), each) for each in ("exact-1", "sdp"))
    assert relaxed.objective == pytest.approx(exact.objective, rel=1e-6)
    assert exact.objective * (1 - 1e-4) < relaxed.lower_bound < exact.objective
