"""Which elements may fail, and what a failure changes in the tables."""

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line
from support import assert_same_tables

from meshbench import InputError
from meshbench.grid.columns import ISOLATED, PQ, REFERENCE, Branch, Bus, Gen
from meshbench.grid.elements import Elements, Load
from meshbench.inputs.scenarios.outages import Switching, single_outages, switched

CHAIN = [bus(1), bus(2), bus(3, PD=50)]
RING = [line(1, 2), line(2, 3), line(3, 1)]
ITS_LOAD = (Load(3, 50),)


def test_either_of_two_parallel_lines_may_fail_but_not_a_single_one():
    found = single_outages(grid(CHAIN, [gen(1)], [line(1, 2), line(2, 3), line(2, 1)]))
    assert found.branches == [Switching("branch", 0), Switching("branch", 2)]
    assert found.left_out == 2  # the single line, and the only generator


def test_a_row_of_two_circuits_may_lose_one():
    elements = Elements(ITS_LOAD, circuits={0: 1, 1: 2})
    found = single_outages(grid(CHAIN, [gen(1)], [line(1, 2), line(2, 3)], elements=elements))
    assert found.branches == [Switching("branch", 1)]


def test_only_plants_fail_and_never_the_last_of_an_island():
    buses = [*CHAIN, bus(4, BUS_TYPE=REFERENCE, PD=5), bus(5)]
    gens = [gen(1, GEN_STATUS=0), gen(1), gen(2, PMIN=-30), gen(3, PMAX=0), gen(4), gen(2)]
    gens += [gen(5, PMIN=-0.5, PMAX=0, QMIN=0, QMAX=0), gen(3, PMIN=-5, PMAX=1e-3)]
    elements = Elements(ITS_LOAD, equivalents=frozenset({5}))
    found = single_outages(grid(buses, gens, [*RING, line(4, 5)], elements=elements))
    assert found.generators == [Switching("gen", row) for row in (1, 2, 3, 7)]
    assert found.left_out == 2  # the second island's line and generator


def with_star_point(gens=(), **at_the_star):
    """Rows 0, 2 and 3 are the windings of one transformer, whose star point is bus 9."""
    lines = [line(1, 9), line(1, 2), line(9, 2), line(3, 9), line(2, 3)]
    elements = Elements(ITS_LOAD, inner_buses=frozenset({9}))
    return grid([*CHAIN, bus(9, **at_the_star)], [gen(1), *gens], lines, elements=elements)


def test_the_windings_of_a_transformer_fail_and_return_together():
    network = with_star_point()
    found = single_outages(network)
    assert [each.row for each in found.branches] == [0, 1, 4]
    assert [each.row for each in found.further_rows] == [2, 3]
    off = switched(network.tables, [Switching("branch", 2)])
    assert off.branch[:, Branch.BR_STATUS].tolist() == [0, 1, 0, 0, 1]
    assert off.bus[:, Bus.BUS_TYPE].tolist() == [REFERENCE, PQ, PQ, ISOLATED]
    assert_same_tables(switched(off, [Switching("branch", 3, 1)]), network.tables)
    other = switched(network.tables, [Switching("branch", 1)])
    assert other.branch[:, Branch.BR_STATUS].tolist() == [1, 0, 1, 1, 1]
    assert other.bus[3, Bus.BUS_TYPE] == PQ


@pytest.mark.parametrize(
    "there", [{"PD": 1}, {"QD": -1}, {"PD": -1}, {"QD": 1}, {"gens": [gen(9)]}]
)
def test_a_star_point_with_demand_or_a_generator_is_never_cut_off_in_silence(there):
    network = with_star_point(**there)
    assert [each.row for each in single_outages(network).branches] == [1, 4]
    assert switched(network.tables, [Switching("branch", 0)]).bus[3, Bus.BUS_TYPE] == PQ


def test_one_of_three_circuits_takes_a_third_of_the_admittance_and_the_ratings():
    cells = {"BR_R": 0.02, "BR_X": 0.2, "BR_B": 0.3, "RATE_A": 90, "RATE_B": 120, "RATE_C": 150}
    rating = "branch", 1, "RATE_A"
    tables = grid(
        CHAIN,
        [gen(1)],
        [line(1, 2), line(2, 3, TAP=1.05, **cells)],
        elements=Elements(ITS_LOAD, circuits={1: 3}),
        branch_g=np.array([0.01, 0.06]),
        own_names={rating: ("line 7", "max_i_ka", 4.0)},
    ).tables
    fails = Switching("branch", 1)
    two = switched(tables, [fails])
    kept = two.branch[1, Branch.BR_R : Branch.BR_STATUS + 1]
    assert kept == pytest.approx([0.03, 0.3, 0.2, 60, 80, 100, 1.05, 0, 1])
    assert two.branch_g == pytest.approx([0.01, 0.04])
    assert two.own_names[rating][2] == pytest.approx(6)  # the same current in each circuit
    one, none = (switched(tables, [fails] * count).branch[1] for count in (2, 3))
    assert (one[Branch.RATE_A], one[Branch.BR_STATUS]) == (pytest.approx(30), 1)
    assert none[Branch.BR_STATUS] == 0
    assert_same_tables(switched(tables, [Switching("branch", 1, 1)]), tables)
    assert tables.branch[1, Branch.RATE_A] == 90


@pytest.mark.parametrize("status", [0, -1])
def test_an_equivalent_of_another_grid_cannot_be_switched_off(status):
    elements = Elements(ITS_LOAD, equivalents=frozenset({1}))
    tables = grid(CHAIN, [gen(1), gen(2)], RING, elements=elements).tables
    changes = [Switching("gen", 0, status), Switching("gen", 1, 1)]
    assert switched(tables, changes).gen[:, Gen.GEN_STATUS].tolist() == [status, 1]
    with pytest.raises(InputError, match="gen row 2: it is the equivalent"):
        switched(tables, [Switching("gen", 1, status)])
