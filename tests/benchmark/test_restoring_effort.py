"""Which solves a restoration spends, and which of them count in the time to feasible."""

from dataclasses import replace

import pytest
from support import ROOT, load, solved

import meshbench
from meshbench.benchmark import measure
from meshbench.formats.base import Clock, Times
from meshbench.grid.point import OperatingPoint
from meshbench.opf import restore as restoring

pytestmark = pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")

CONGESTED = "pglib_opf_case73_ieee_rts__api"


@pytest.fixture
def solves(monkeypatch):
    """The models that restorations solve, in order. The solves are real."""
    measure._warm_up_restoring("mva")  # noqa: SLF001
    seen, build = [], restoring.nearest_dispatch_model

    def noting(formulation, *arguments):
        seen.append(formulation.name)
        return build(formulation, *arguments)

    monkeypatch.setattr(restoring, "nearest_dispatch_model", noting)
    return seen


def test_the_time_ends_at_the_first_verified_dispatch_and_the_search_goes_on(solves, monkeypatch):
    network = load(ROOT / "cases/local_optima/wb5.m")
    best = solved(network, "sdp+exact-1")
    monkeypatch.setattr(Clock, "read", lambda self: Times(len(solves), 0))  # a second for each
    found = restoring.restore(network, OperatingPoint.of(network, best.point.pg), best.limit)
    assert solves == ["exact-1", "soc", "exact-1"]
    assert found.seconds == 1
    assert found.cost == pytest.approx(946.58, abs=0.01)  # which only the last start reaches


def sweep(formats, draw):
    options = {"scenarios": draw, "scenario": f"draw-{draw}", "demand": (0.8, 1), "outages": True}
    runs = meshbench.run_benchmark(CONGESTED, formats, limit="mva", **options)
    return runs.set_index("format")


@pytest.mark.parametrize("formats", ["dc", "dc,soc", "soc,dc"])
def test_a_scenario_that_is_proved_infeasible_gets_no_restoration(solves, formats):
    dc = sweep(formats, 5).loc["dc"]
    assert (dc.status, dc.restored_status, dc.proved_infeasible) == ("solved", "infeasible", 1)
    assert solves == []


def test_a_search_for_any_solution_fails_once_for_all_formats(solves, monkeypatch):
    """No exact format solves this draw, and `soc` does not rule it out."""
    searches, with_even_costs = [], restoring.with_even_costs
    monkeypatch.setattr(
        restoring, "with_even_costs", lambda grid: searches.append(1) or with_even_costs(grid)
    )
    runs = sweep("dc,soc,elastic", 12)
    assert set(runs.restored_status) == {"infeasible"}
    assert not runs.proved_infeasible.any()
    assert (solves, searches) == (["exact-1"] * 3, [1])


def test_a_start_that_leads_nowhere_is_followed_by_one_from_any_solution(solves):
    network = load("case30")
    point = solved(network, "dc", limit="mva").point
    usual = restoring.restore(network, point, "mva")
    solves.clear()
    scrambled = replace(point, va=point.va + 3 * (network.buses.row % 2), vm=point.vm * 0)
    found = restoring.restore(network, scrambled, "mva")
    assert solves[:2] == ["exact-1", "polar"]
    assert found.cost == pytest.approx(usual.cost, rel=1e-6)
