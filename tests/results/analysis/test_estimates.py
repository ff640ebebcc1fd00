"""Means and quantiles over grids, against hand calculations and SciPy's tests."""

import math
from dataclasses import astuple
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import sem, ttest_ind

from meshbench.results.analysis.estimates import (
    Design,
    Estimate,
    chance_of_lead,
    mean_over_grids,
    medians_over_grids,
    quantiles_over_grids,
)


def estimated(levels):
    """The mean, error, freedom and count. Levels such as a@1 and a@2 share grid a's samples."""
    rows = [
        (level[0], level, f"{level[0]}{number}", value)
        for level, own in levels.items()
        for number, repetitions in enumerate(own)
        for value in np.atleast_1d(repetitions)
    ]
    frame = pd.DataFrame(rows, columns=["base_case", "level", "sample", "value"])
    return pytest.approx(astuple(Design(frame).estimate(frame.value.to_numpy(float))))


def test_one_grid_gives_the_usual_standard_error():
    assert estimated({"a": [1, 2, 6, 7]}) == (4, sem([1, 2, 6, 7]), 3, 4)
    assert estimated({"a": [1, 5]}) == (3, 2, 1, 2)


def test_two_grids_give_welchs_error_and_degrees_of_freedom():
    a, b = [1, 2, 6], [10, 11, 15, 30, 34]
    freedom = ttest_ind(a, b, equal_var=False).df
    assert estimated({"a": a, "b": b}) == (11.5, math.hypot(sem(a), sem(b)) / 2, freedom, 8)


def test_levels_that_share_their_samples_count_once():
    assert estimated({"a@1": [1, 2, 9], "a@2": [3, 6, 9]}) == (5, sem([2, 4, 9]), 2, 3)


def test_the_repetitions_of_a_sample_count_once():
    assert estimated({"a": [[0, 1, 5], 4, [8, 10]]}) == (5, sem([2, 4, 9]), 2, 3)


def test_a_grid_with_more_levels_weighs_no_more():
    levels = {"a@1": [0, 0], "a@2": [3, 3], "a@3": [6, 6], "b": [11, 11, 11]}
    assert estimated(levels) == (7, 0, 3, 5)


def test_unknown_values_are_left_out():
    assert estimated({"a": [1, math.nan, 5], "b": [math.nan]}) == (3, 2, 1, 2)
    design = Design(pd.DataFrame({"base_case": ["a"], "level": "a", "sample": ""}))
    nothing = design.estimate(np.array([math.nan]))
    assert math.isnan(nothing.mean)
    assert (nothing.error, nothing.freedom, nothing.count) == (math.inf, 0, 0)


def test_one_observation_shows_no_error():
    assert estimated({"a": [4]}) == (4, math.inf, 0, 1)
    assert Estimate(4, math.inf, 0, 1).reach(0.05) == math.inf


def test_grids_with_one_sample_each_take_their_spread_for_noise():
    assert estimated({"a": [1], "b": [2], "c": [6], "d": [7]}) == (4, sem([1, 2, 6, 7]), 3, 4)
    assert estimated({"a": [1], "b": [5]}) == (3, 2, 1, 2)
    assert estimated({"a@1": [0], "a@2": [2], "b": [5]}) == (3, 2, 1, 2)


@pytest.mark.parametrize("size", [1, 0.01])
def test_a_single_such_grid_is_taken_to_be_as_noisy_as_the_noisiest(size):
    """The variances are 2 and 9, so the three means have 2/2, 9/3 and 9/1."""
    levels = {"c": [7], "a": [1, 3], "b": [0, 3, 6]}
    found = estimated({level: size * np.array(own) for level, own in levels.items()})
    assert found == (4 * size, size * math.sqrt(13) / 3, 13**2 / (1 / 1 + 9 / 2 + 81 / 2), 6)


def test_a_single_sample_may_err_together_with_the_same_sample_at_another_level():
    """The halved means have the variances 1 and 2, and twice their covariance is at most 2."""
    assert estimated({"a@1": [0, 4], "a@2": [6]}) == (4, math.sqrt(5), 9 / 5, 2)


def test_levels_have_the_degrees_of_freedom_of_those_that_the_error_comes_from():
    assert estimated({"a@1": [1, 2, 6], "a@2": [5] * 6}) == (4, sem([1, 2, 6]) / 2, 2, 6)
    # Their standard errors are 1 and 3, with 1 and 3 degrees of freedom.
    found = estimated({"a@1": [1, -1], "a@2": [6, -3, -6, 3] / np.sqrt(10 / 12)})
    error = math.sqrt(1 / 4 + 9 / 4 + 2 * 9 / math.sqrt(20) / 4)
    assert found == (0, error, (1 + 3) / (1 / 1 + 3 / 3), 4)


def test_the_chance_of_a_lead_is_never_below_that_of_all_ways_to_flip_its_signs():
    random, signs = np.random.default_rng(0), np.array(list(product([1, -1], repeat=10)))
    for _ in range(200):
        leads = random.lognormal(0, 1.5, 10) * random.choice([1, -1], 10, p=[0.8, 0.2])
        exact = np.mean(signs @ leads >= leads.sum() - 1e-9)
        assert exact <= chance_of_lead(leads) * (1 + 1e-9) <= 20 * exact


def test_one_huge_lead_does_not_hide_nine_small_ones():
    assert chance_of_lead(np.array([0.01] * 9 + [100, 0])) == pytest.approx(2**-10)


def test_the_reach_is_that_of_students_table():
    assert Estimate(0, 2, 10, 11).reach(0.025) == pytest.approx(2 * 2.228, abs=1e-3)


def test_five_samples_fall_on_one_side_once_in_32_times():
    five = Estimate(1, 0, 4, 5)
    assert [five.has_enough_samples(alpha) for alpha in (1 / 33, 1 / 32, 1 / 31)] == [
        False,
        True,
        True,
    ]


def test_each_formats_mean_and_median_weigh_the_grids_equally():
    cells = pd.DataFrame({"base_case": [*"aaab", *"abc"], "label": [*"xxxx", *"yyy"]})
    values = pd.Series([1, 2, 3, 11, 1, 2, 9])
    assert mean_over_grids(cells, values).to_dict() == {"x": 6.5, "y": 4}
    assert medians_over_grids(cells, values).to_dict() == pytest.approx({"x": 5, "y": 2})


def test_a_grid_with_many_scenarios_weighs_no_more_in_a_quantile():
    """Grid a's four values stand at 1/16, 3/16, 5/16 and 7/16, and b's only one at 12/16."""
    cells = pd.DataFrame({"base_case": [*"abaaab"]})
    values = pd.Series([3, 104, 1, 4, 2, math.nan])
    found = quantiles_over_grids(cells, values, [0, 3 / 16, 0.5, 0.75, 1])
    assert found == pytest.approx([1, 2, 24, 104, 104])
    assert np.isnan(quantiles_over_grids(cells, values * math.nan, [0.5, 1])).tolist() == [True] * 2
