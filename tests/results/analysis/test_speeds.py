"""Claims about time, on simulated runs whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from meshbench.benchmark.request import STOPPING_CHECKS
from meshbench.results.analysis.speeds import Speeds


def simulated(seed, factors, cases=9, repetitions=10, looks=1):
    """Noise of 10%, a drift by a third, and one run in 20 up to five times as long."""
    random, count = np.random.default_rng(seed), len(factors)
    runs = pd.DataFrame(
        [
            (case, repetition, place)
            for repetition in range(1, repetitions + 1)
            for case in range(cases)
            for place in (random.permutation(count) if repetition > 1 else range(count))
        ],
        columns=["case", "repetition", "label"],
    )
    size, when = len(runs), np.arange(len(runs))
    drift = np.exp(0.3 * np.sin(when / 40 + random.uniform(0, 7)) + 0.3 * when / size)
    outliers = np.where(random.random(size) < 0.05, random.uniform(1.5, 5, size), 1)
    total = 2.0**runs.case * np.array(factors)[runs.label] * random.lognormal(0, 0.1, size)
    constant = {"solved": True, "timeout_s": np.nan, "sitting": 1, "cpu": "", "looks": looks}
    grids = {"base_case": runs.case, "level": runs.case, "scenario": "", "retries": 0}
    grids["sample"] = runs.case.astype(str)
    constant |= {"self_reported": 0, "built": "by equation"}
    times = total * drift * outliers
    return runs.assign(label=runs.label.astype(str), total_s=times, **constant, **grids)


def uneven(seed, factor=1.0, as_scenarios=False):
    """Format 0 is 8% quicker on seven grids and slower on two, which evens out. Its noise is
    skewed one way and its rival's the other, and both need retries, of different kinds."""
    runs, random = simulated(seed, [factor, 1]), np.random.default_rng([seed, 1])
    is_first, size = runs.label == "0", len(runs)
    effect = np.where(runs.case < 7, 0.92, 0.92**-3.5)
    skew = 0.08 * (random.exponential(size=size) - 1)
    # Often twice as long or seldom four times: the same on the whole.
    retried = random.random(size) < np.where(is_first, 0.04, 0.02)
    runs["total_s"] *= np.where(is_first, effect * np.exp(skew), np.exp(-skew))
    runs["total_s"] *= np.where(retried, np.where(is_first, 2, 4), 1)
    runs["retries"] = retried.astype(int)
    if as_scenarios:
        names = runs.repetition.astype(str)
        points = runs.case.astype(str) + "#" + names
        return runs.assign(scenario=names, case=points, sample=points, repetition=1)
    return runs


def speeds_of(runs):
    return Speeds(runs, sorted(runs.label.unique()))


@pytest.mark.parametrize(
    ("formats", "cases", "repetitions"), [(2, 9, 10), (12, 9, 10), (3, 1, 30), (2, 100, 1)]
)
@pytest.mark.slow
def test_with_no_true_difference_at_most_one_report_in_twenty_claims_any(
    formats, cases, repetitions
):
    reports = (speeds_of(simulated(seed, [1] * formats, cases, repetitions)) for seed in range(200))
    assert sum(bool(each.faster) for each in reports) <= 10


@pytest.mark.slow
def test_nor_do_the_stopping_checks_inflate_that():
    def claims_at_any_look(seed):
        runs = simulated(seed, [1, 1], 2, STOPPING_CHECKS[-1], len(STOPPING_CHECKS) + 1)
        return any(speeds_of(runs[runs.repetition <= look]).faster for look in STOPPING_CHECKS)

    assert sum(map(claims_at_any_look, range(100))) <= 5


@pytest.mark.parametrize(("formats", "least"), [(2, 98), (12, 90)])
@pytest.mark.slow
def test_a_true_difference_of_a_fifth_is_nearly_always_found(formats, least):
    reports = [speeds_of(simulated(seed, [1.2] + [1] * (formats - 1))) for seed in range(100)]
    assert sum(("1", "0") in each.faster for each in reports) >= least
    intervals = [each.ratio("0", "1") for each in reports]
    assert sum(each.low <= 1.2 <= each.high for each in intervals) >= 95


@pytest.mark.parametrize("as_scenarios", [False, True])
@pytest.mark.slow
def test_effects_that_differ_by_grid_and_even_out_give_no_winner(as_scenarios):
    equal = [speeds_of(uneven(seed, 1, as_scenarios)) for seed in range(200)]
    assert sum(bool(each.faster) for each in equal) <= 10
    slower = [speeds_of(uneven(seed, 1.2, as_scenarios)) for seed in range(100)]
    assert sum(each.faster == [("1", "0")] for each in slower) >= 90


@pytest.mark.slow
def test_a_format_that_is_mostly_quicker_but_now_and_then_very_slow_is_no_winner():
    def claims(seed):
        runs, random = simulated(seed, [1, 1]), np.random.default_rng([seed, 2])
        own = np.exp(2 * (random.random(len(runs)) < 0.05) - 0.1)
        runs["total_s"] *= np.where(runs.label == "0", own, 1)
        return bool(speeds_of(runs).faster)

    assert sum(map(claims, range(200))) <= 10


def test_a_grid_with_many_rounds_weighs_no_more():
    runs = simulated(0, [1, 1], cases=2, repetitions=200)
    runs["total_s"] = np.where(runs.label == "0", np.where(runs.case == 0, 2.0, 0.5), 1.0)
    few_of_one = runs[(runs.case == 0) | (runs.repetition <= 10)]
    assert speeds_of(few_of_one).ratio("0", "1").estimate == pytest.approx(1)


def test_on_one_grid_the_interval_is_that_of_scipys_paired_test():
    runs = simulated(0, [1, 1], cases=1, repetitions=20)
    noise = np.random.default_rng(0).lognormal(0, 0.05, len(runs))
    runs["total_s"] = noise * np.where(runs.label == "0", 1.3, 1)
    times = np.log(runs.pivot(index="repetition", columns="label", values="total_s"))
    low, high = ttest_rel(times["0"], times["1"]).confidence_interval(0.95)
    ratio, margin = speeds_of(runs).ratio("0", "1"), 0.01
    assert np.log([ratio.low, ratio.high]) == pytest.approx([low - margin, high + margin])


def test_a_failed_run_counts_against_its_format():
    runs = simulated(0, [1, 1.2])
    assert speeds_of(runs).faster == [("0", "1")]
    one_case = (runs.label == "0") & (runs.case == 3)
    assert ("0", "1") not in speeds_of(runs.assign(solved=~one_case)).faster
    most = (runs.label == "0") & (runs.case > 1)
    assert speeds_of(runs.assign(solved=~most)).faster == [("1", "0")]


@pytest.mark.parametrize("column", ["sitting", "cpu"])
def test_runs_of_different_commands_or_cpus_are_not_compared(column):
    runs = simulated(0, [1, 2])
    assert speeds_of(runs.assign(**{column: runs.label})).faster == []
