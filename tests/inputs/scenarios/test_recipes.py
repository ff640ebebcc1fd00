"""What each part of a scenario does to a grid."""

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line

from meshbench import InputError
from meshbench.grid.columns import Bus
from meshbench.inputs.scenarios.outages import Switching
from meshbench.inputs.scenarios.scenario import (
    BASE,
    Networks,
    Noise,
    RegionDemand,
    Scenario,
    outages_of,
)


def test_active_and_reactive_demand_have_independent_noise_over_the_whole_range():
    buses = [bus(n, PD=100, QD=100) for n in range(1, 301)]
    network = grid(buses, [gen(1)], [line(1, n) for n in range(2, 301)])
    drawn = Scenario("s", noise=Noise((1,), 0.2)).applied_to(network).buses
    assert abs(np.corrcoef(drawn.demand_p, drawn.demand_q)[0, 1]) < 0.2
    for factors in (drawn.demand_p, drawn.demand_q):
        assert [factors.min(), factors.max()] == pytest.approx([0.8, 1.2], abs=0.01)


def two_areas():
    buses = [bus(1, PD=10, QD=2), bus(2, PD=30, QD=6), bus(3, PD=50, QD=20, BUS_AREA=2)]
    lines = [line(1, 2), line(2, 3), line(3, 1), line(1, 2, BR_STATUS=0)]
    return grid(buses, [gen(1), gen(2)], lines)


def demands(scenario):
    return pytest.approx(scenario.applied_to(two_areas()).tables.bus[:, [Bus.PD, Bus.QD]].ravel())


def test_the_noise_is_numpys_for_its_seed_with_a_pair_for_each_bus():
    """A stored seed must give the same point again."""
    factors = np.random.default_rng((4, 2)).uniform(0.7, 1.3, 6)
    assert demands(Scenario("s", noise=Noise((4, 2), 0.3))) == factors * [10, 2, 30, 6, 50, 20]


def test_a_scale_comes_first_then_a_regions_total_then_single_buses():
    regions = (RegionDemand(Bus.BUS_AREA, 1, 120),)
    assert demands(Scenario("s")) == [10, 2, 30, 6, 50, 20]
    assert demands(Scenario("s", 2, regions=regions)) == [30, 6, 90, 18, 100, 40]
    assert demands(Scenario("s", 2, None, regions, {2: 45})) == [30, 6, 45, 9, 100, 40]


def test_a_load_level_multiplies_every_stated_demand():
    regions = (RegionDemand(Bus.BUS_AREA, 1, 20),)
    scenario = Scenario("s", regions=regions, demand_mw={3: 7}, demand_mvar={3: 5})
    assert demands(scenario.at_level(3)) == [15, 3, 45, 9, 21, 15]


def test_scenarios_are_a_sequence_of_named_networks_and_the_base_is_the_grid_itself():
    network = two_areas()
    networks = Networks(network, [Scenario(""), Scenario("high", 2), Scenario("low", 0.5)])
    assert networks[0] is network
    assert BASE.name_on(network) == Scenario("").name_on(network) == network.name
    assert [each.name for each in networks[1:]] == [f"{network.name}#{n}" for n in ("high", "low")]


def test_an_outage_is_of_what_was_in_service():
    lost = [Switching("branch", 1), Switching("gen", 1, -1)]
    others = [Switching("branch", 3), Switching("branch", 0, 1)]
    assert Scenario("s", switchings=(*others, *lost)).outages(two_areas()) == lost


def test_a_user_counts_rows_from_one():
    assert [each.row for each in outages_of(two_areas(), "branch", [1, 3, np.int64(4)])] == [
        0,
        2,
        3,
    ]
    for row in (0, 5, 1.5, "1"):
        with pytest.raises(InputError, match="has branch rows 1 to 4, and no row"):
            outages_of(two_areas(), "branch", [row])
