"""The parts that models share, on grids whose answers can be worked out by hand."""

import math

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line

from meshbench.formats.parts.pairs import add_pairs
from meshbench.formats.parts.readout import burnt_power, created_power
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.formats.parts.start import starting_point


def test_the_start_is_within_the_limits_and_differs_between_twin_generators():
    twin = gen(1, PMIN=100, PMAX=300, QMIN=20)
    gens = [twin, twin, gen(2, PMIN=30, PMAX=math.inf)]
    start = starting_point(grid([bus(1), bus(2, VMIN=1.05)], gens, [line(1, 2)]))
    assert start.v.tolist() == [1, 1.05]
    assert start.qg == pytest.approx([0.2, 0.2, 0])
    # A fifth of the range, times −0.5 and then 0.618 − 0.5, from the middle.
    assert start.pg == pytest.approx([1.8, 2.0472, 0.3], abs=1e-4)


def test_parallel_branches_form_one_pair_with_the_tightest_limits():
    lines = [line(2, 1, ANGMIN=-10, ANGMAX=40), line(2, 3), line(1, 2, ANGMIN=-25, ANGMAX=-5)]
    model = Skeleton(grid([bus(1), bus(2), bus(3)], [gen(1)], lines), "V")
    pairs = add_pairs(model)
    assert pairs.keys == [1, 2]
    assert model.branches.data["direction"].tolist() == [1, 1, -1]
    assert model.branches.data["is_first"].tolist() == [True, True, False]
    angles = [pairs.data[f"theta_{name}"] for name in ("min", "max", "widest", "nearest")]
    assert np.degrees(angles).T.ravel() == pytest.approx([5, 25, 25, 5, -90, 90, 90, 0])
    assert pairs.data["is_limited"].tolist() == [True, False]
    assert pairs.data["is_narrowed"].tolist() == [False, True]


def test_only_a_noticeable_unreal_loss_gets_a_remark():
    """That is more than 0.01 MW here. A negative resistance has a right to a negative loss."""
    lines = [line(1, 2, BR_R=-0.01), line(1, 2), line(1, 2)]
    network = grid([bus(1), bus(2, PD=100)], [gen(1)], lines)
    assert burnt_power(network, np.array([-1, 4e-5, 5e-5])) == []
    (burnt,) = burnt_power(network, np.array([-1, 5e-5, 6e-5]))
    assert "burn 0.011 MW beyond their losses, most in branch 3;" in burnt
    (created,) = created_power(network, np.array([-1, -0.02, 0.5]))
    assert created.endswith("create 2 MW, most in branch 2")
