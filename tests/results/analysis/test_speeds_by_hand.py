"""Intervals, claims and ranks, on runs whose times are chosen."""

import math

import numpy as np
import pandas as pd
import pytest
from made_up_runs import on, run, stored
from scipy.stats import sem, t, ttest_1samp

from meshbench.results.analysis.speeds import Ratio, Speeds, charged_times

WOBBLE = np.tile([0.02, -0.02, 0.01, -0.01], 5)
EVEN = np.zeros(20)


def rounds(case, logs, **columns):
    """`logs` has a list for each format, with the logarithm of each repetition's time."""
    return [
        run(case, format, math.exp(log), repetition=number, **columns)
        for format, own in logs.items()
        for number, log in enumerate(own, start=1)
    ]


def paired(case, logs, **columns):
    """`dc` takes exp(log) times as long as `soc`."""
    return rounds(case, {"dc": logs, "soc": np.zeros(len(logs))}, **columns)


def speeds_of(rows, *choice):
    """Without a folder, which would take longer than all else."""
    usual = {"timeout_s": math.nan, "sitting": 1, "cpu": "", "scenario": "", "retries": 0}
    usual |= {"looks": 1, "self_reported": 0, "built": "by equation"}
    runs = pd.DataFrame([usual | {"base_case": row["case"]} | row for row in rows])
    runs = runs.assign(label=runs.format, solved=runs.status == "solved", level=runs.base_case)
    return Speeds(runs.assign(sample=runs.case), runs.label.unique().tolist(), *choice)


def on_grids(**logs):
    return speeds_of([row for case, own in logs.items() for row in paired(case, own)])


def interval(logs, chance, margin=0.01):
    low, high = ttest_1samp(logs, 0).confidence_interval(1 - chance)
    return pytest.approx(np.exp([low - margin, high + margin]))


def ends(ratio):
    return [ratio.low, ratio.high]


def test_a_failure_costs_ten_times_its_points_slowest_success_or_else_its_timeout():
    runs = pd.DataFrame(
        {
            "case": [*"aaaaab"],
            "solved": [True, True, False, False, False, False],
            "total_s": [2, 3, 50, 1, 1, 1],
            "timeout_s": [60, 60, math.nan, 5, 60, 60],
        }
    )
    assert charged_times(runs).tolist() == pytest.approx([2, 3, 30, 30, 60, math.nan], nan_ok=True)


def test_the_typical_time_is_a_geometric_mean_and_a_ratio_reads_both_ways():
    speeds = on_grids(a=math.log(2) + WOBBLE, b=math.log(8) + WOBBLE[:12])
    assert [speeds.typical_time("dc"), speeds.typical_time("soc")] == pytest.approx([4, 1])
    there, back = speeds.ratio("dc", "soc"), speeds.ratio("soc", "dc")
    assert [there.estimate, back.estimate] == pytest.approx([4, 0.25])
    assert ends(back) == pytest.approx([1 / there.high, 1 / there.low])
    assert speeds.ratio("soc", "".join("soc")) == Ratio(1, 1, 1)


@pytest.mark.parametrize(("looks", "shares"), [(None, 1), (0, 1), (1, 1), (5, 5)])
def test_each_stopping_check_takes_a_share_of_the_chance_of_a_false_claim(tmp_path, looks, shares):
    ratio = stored(tmp_path, paired("a", 0.3 + WOBBLE, looks=looks)).speeds.ratio("dc", "soc")
    assert ends(ratio) == interval(0.3 + WOBBLE, 0.05 / shares)


def test_so_does_each_pair_of_formats_even_if_hidden_and_each_way_to_choose_the_grids():
    rows = rounds("a", {"dc": 0.3 + WOBBLE, "soc": EVEN, "qc": EVEN, "sdp": EVEN}, looks=2)
    assert speeds_of(rows).pairs == 6
    chosen = speeds_of(rows, ["dc", "soc"], 7)
    assert (chosen.pairs, chosen.faster) == (1, [("soc", "dc")])
    assert ends(chosen.ratio("dc", "soc")) == interval(0.3 + WOBBLE, 0.05 / (6 * 7 * 2))


def test_two_grids_pool_their_rounds():
    ratio = on_grids(a=WOBBLE, b=WOBBLE).ratio("dc", "soc")
    reach = t.isf(0.025, 38) * sem(WOBBLE) / math.sqrt(2) + 0.01
    assert np.log(ends(ratio)) == pytest.approx([-reach, reach])


@pytest.mark.parametrize(("count", "margin"), [(8, 0.2 / 8), (40, 0.01)])
def test_the_fixed_order_of_a_first_round_widens_the_interval(count, margin):
    logs = np.resize(WOBBLE, count)
    assert ends(on_grids(a=logs).ratio("dc", "soc")) == interval(logs, 0.05, margin)


def test_scenarios_are_the_samples_however_often_each_is_repeated():
    rows = [
        on("a", number, format, total_s=math.exp(own), repetition=repetition)
        for number, log in enumerate(WOBBLE[:8])
        for format, own in (("dc", log), ("soc", 0))
        for repetition in (1, 2)
    ]
    assert ends(speeds_of(rows).ratio("dc", "soc")) == interval(WOBBLE[:8], 0.05)


def test_five_rounds_bound_nothing_and_six_do():
    five, six = on_grids(a=1 + EVEN[:5]), on_grids(a=1 + EVEN[:6])
    assert ends(five.ratio("dc", "soc")) == ends(five.ratio("soc", "dc")) == [0, math.inf]
    assert five.ratio("dc", "soc").estimate == pytest.approx(math.e)
    assert (five.faster, five.is_narrow()) == ([], False)
    assert (six.faster, six.is_narrow()) == ([("soc", "dc")], True)


def test_an_interval_beyond_a_factor_of_a_thousand_is_unbounded():
    swings = np.tile([1.0, -1.0], 3)
    widest = (math.log(1000) - 0.2 / 6) / (t.isf(0.025, 5) * sem(swings))
    assert on_grids(a=0.99 * widest * swings).ratio("dc", "soc").high < 1000
    assert ends(on_grids(a=1.01 * widest * swings).ratio("dc", "soc")) == [0, math.inf]


@pytest.mark.parametrize(
    ("log", "faster"),
    [(0.009, []), (-0.009, []), (0.011, [("soc", "dc")]), (-0.011, [("dc", "soc")])],
)
def test_a_difference_below_one_percent_is_never_claimed(log, faster):
    assert on_grids(a=log + EVEN).faster == faster


@pytest.mark.parametrize(
    ("log", "width", "is_narrow"),
    [
        (0, 0.099, True),
        (0, 0.101, False),
        (0.6, 0.29, True),
        (-0.6, 0.29, True),
        (0.6, 0.31, False),
    ],
)
def test_an_interval_is_narrow_within_a_tenth_or_within_half_its_log_ratio(log, width, is_narrow):
    noise = WOBBLE * (width / 2 - 0.01) / (t.isf(0.025, 19) * sem(WOBBLE))
    assert on_grids(a=log + noise).is_narrow() == is_narrow


def typical_log(logs, **of_the_last):
    """Of `dc`, beside two formats whose times never vary."""
    still = np.zeros(len(logs))
    rows = rounds("a", {"soc": still, "qc": still, "dc": logs})
    rows[-1] |= of_the_last
    return pytest.approx(math.log(speeds_of(rows).typical_time("dc")))


def test_a_stray_run_counts_only_a_little_unless_it_has_a_cause():
    assert typical_log([1, 1, 1, 1, 6]) == 1 + 0.3 / 5
    assert typical_log([1, 1, -4]) == 1 - 0.3 / 3
    assert typical_log([1, 1, 1, 1, 6], retries=1) == 2
    assert typical_log([1, 1, 1, 1, 1], status="error", timeout_s=math.exp(6)) == 2


def test_a_scenario_that_is_hard_for_one_format_is_no_stray():
    """As noon is on a sunny feeder, for a format that needs one solve at night."""
    rows = [
        on("a", hour, format, total_s=math.exp(own), repetition=1)
        for hour, log in enumerate([0, 0, 0, 2, 3])
        for format, own in (("refined", log), ("soc", 0), ("dc", 0))
    ]
    assert math.log(speeds_of(rows).typical_time("refined")) == pytest.approx(1)


def test_a_round_that_is_slow_for_all_formats_is_no_stray():
    slow = np.array([0, 0, 0, 0, 5])
    speeds = speeds_of(rounds("a", {"dc": 1 + slow, "soc": slow, "qc": 3 + slow}))
    assert math.log(speeds.typical_time("dc")) == pytest.approx(2)


def test_on_a_noisy_grid_a_stray_counts_up_to_three_standard_deviations():
    """Each round's and each format's median is 0, and the median distance from 0 is 0.5."""
    logs = {"dc": [0.5, -0.5, 0], "soc": [-0.5, 0, 0.5], "qc": [0, 9, -0.5]}
    typical = speeds_of(rounds("a", logs)).typical_time("qc")
    assert math.log(typical) == pytest.approx((3 * 1.48 * 0.5 - 0.5) / 3)


@pytest.mark.parametrize(("formats", "chance"), [(2, 0.02), (3, 0.02 / 3), (5, 0.005)])
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_winner_must_also_win_with_its_strays_counted_in_full(formats, chance, factor):
    """One stray of size s in 20 rounds adds s/20 to the mean, and has the standard error s/20."""
    logs = -1 + EVEN
    logs[7] += factor * 20 / (1 + t.isf(chance, 19))
    speeds = speeds_of(rounds("a", {"dc": logs} | {f"f{n}": EVEN for n in range(1, formats)}))
    assert speeds.ratio("dc", "f1").high < 1
    assert (("dc", "f1") in speeds.faster) == (factor < 1)


def ranking_of(folder, logs):
    """Of formats whose typical times are exp(log), with intervals of ±1%."""
    traits = {"kind": "approximation", "family": "own-approx"}
    return stored(folder, rounds("a", {n: log + EVEN for n, log in logs.items()}, **traits)).ranking


def test_a_rank_ends_only_where_all_above_are_faster_than_all_below(tmp_path):
    logs = {"u": 0.016, "v": 0.008, "w": 0, "x": 2, "y": 1.005, "z": 1}
    ranking = ranking_of(tmp_path, logs)
    assert ranking.index.tolist() == [*"wvuzyx"]
    assert ranking["rank"].tolist() == [1, 1, 1, 4, 4, 6]
    assert ranking.is_fastest.tolist() == [True] + [False] * 5
    assert np.log(ranking.ratio).tolist() == pytest.approx(sorted(logs.values()))


def test_solving_more_points_ranks_above_being_faster(tmp_path):
    rows = [on("a", n, "exact-1", total_s=9.0) for n in range(3)] + [on("b", 0, "exact-1")]
    for grid, n in (("a", 0), ("a", 1), ("a", 2), ("b", 0)):
        restored = {"restored_cost": 101.0} if n == 0 else {}
        rows.append(
            on(grid, n, "dc", total_s=1e-5, status="error" if n == 2 else "solved", **restored)
        )
        rows.append(on(grid, n, "soc", status="error"))
    rows += [on("c", 0, "qc", status="error")]  # on no point that is compared
    ranking = stored(tmp_path, rows).ranking
    assert ranking.index.tolist() == ["exact-1", "dc", "soc", "qc"]
    assert ranking["rank"].tolist() == [1, 2, 3, 3]
    assert ranking.is_fastest.tolist() == [True, False, False, False]
    assert (ranking.solved.tolist(), ranking.tried.tolist()) == ([4, 3, 0, 0], [4, 4, 4, 0])
    assert ranking.rate.tolist() == pytest.approx([1, (2 / 3 + 1) / 2, 0, 0])
    assert ranking.restored_rate.tolist() == pytest.approx([0, (1 / 3 + 1) / 2, 0, 0])
    assert ranking.time.isna().tolist() == [False, False, True, True]


def test_runs_on_a_point_without_a_solution_rank_nothing(tmp_path):
    rows = paired("a", 1 + EVEN, status="infeasible", proved_infeasible=1)
    results = stored(tmp_path, rows)
    assert (results.speeds.faster, results.ranking["rank"].tolist()) == ([], [1, 1])
