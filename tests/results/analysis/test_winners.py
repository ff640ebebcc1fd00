"""Which format is the more accurate, and which beats which, where the answer is plain."""

import pytest
from made_up_runs import INEXACT, on, run, stored

from meshbench.common.columns import COST_ERROR, REGRET, SCORE, SHIFT
from meshbench.results.analysis.accuracy import (
    mean_error,
    more_accurate,
    most_accurate,
    typical_error,
)
from meshbench.results.analysis.choices import beaten_by
from meshbench.results.report.text.advice import advice

BOTH = ["dc", "soc"]


def figures(error):
    """The same error in cost, regret and shift. None is a failed run."""
    if error is None:
        return {"status": "error"}
    restored = {"restored_cost": 100 + error, "restored_shift_pct": error}
    return {"objective": 100 - error, "restored_status": "solved", **restored, **INEXACT}


def with_errors(folder, make, **errors):
    rows = [make("a", n, "exact-1") for n in range(max(map(len, errors.values())))]
    for format, own in errors.items():
        rows += [make("a", n, format, **figures(error)) for n, error in enumerate(own)]
    return stored(folder, rows)


def as_a_grid(grid, number, format, **columns):
    return run(f"{grid}{number}", format, **columns)


def winners(folder, **errors):
    return more_accurate(with_errors(folder, on, **errors), COST_ERROR, BOTH)


def test_a_format_that_is_always_far_closer_wins_on_every_measure(tmp_path):
    results = with_errors(tmp_path, on, dc=[5] * 20, soc=[1] * 20)
    for column in (COST_ERROR, REGRET, SHIFT):
        assert more_accurate(results, column, BOTH) == [("soc", "dc")]
        assert most_accurate(results, column, BOTH) == ["soc"]


@pytest.mark.parametrize(("formats", "needed"), [(BOTH, 7), ([*BOTH, "qc", "sdp"], 10)])
def test_more_rivals_need_more_scenarios(tmp_path, formats, needed):
    """Three measures share 5% among 2 or 12 ordered pairs: 1/120 > 2⁻⁷, and 1/720 > 2⁻¹⁰."""
    for count in (needed - 1, needed):
        errors = dict.fromkeys(formats, (5,) * count) | {"soc": [1] * count}
        assert bool(winners(tmp_path, **errors)) == (count == needed)


@pytest.mark.parametrize(
    ("dc", "soc", "expected"),
    [(3.02, 3, []), (3.04, 3, [("soc", "dc")]), (9e-5, 1e-6, []), (None, 50, [("soc", "dc")])],
)
def test_errors_tie_within_a_percent_or_below_rounding(tmp_path, dc, soc, expected):
    assert winners(tmp_path, dc=[soc] + [dc] * 29, soc=[soc] * 30) == expected


def test_ties_take_nothing_from_a_lead_but_losses_do(tmp_path):
    assert winners(tmp_path, dc=[5] * 12 + [2] * 20, soc=[1] * 12 + [2] * 20) == [("soc", "dc")]
    assert winners(tmp_path, dc=[5] * 12 + [1] * 8, soc=[1] * 12 + [5] * 8) == []


def test_the_best_dispatch_by_hand(tmp_path):
    """soc has (2 + 2 + 2 + 100) / 4 on grid a and 4 on b. So dc wins, with 12 and 16."""
    errors = {"a": {"soc": [1, 1, 1, None], "dc": [6] * 4}, "b": {"soc": [2], "dc": [8]}}
    rows = [
        on(grid, n, format, **figures(error))
        for grid, by_format in errors.items()
        for format, own in by_format.items()
        for n, error in enumerate(own)
    ]
    rows += [on(grid, n, "exact-1") for grid, n in zip("aaaab", (0, 1, 2, 3, 0), strict=True)]
    results = stored(tmp_path, rows)
    assert mean_error(results, SCORE)[BOTH].tolist() == pytest.approx([14, 15.25])
    assert most_accurate(results, SCORE, BOTH) == ["dc"]


def test_a_miss_is_never_better_than_an_answer(tmp_path):
    """On PGLib's case197_snem__sad the optimum is 1.5 $/h, and regrets reach 3,000%."""
    results = with_errors(tmp_path, as_a_grid, dc=[2, None], soc=[1, 3000])
    assert mean_error(results, SCORE)[BOTH].tolist() == pytest.approx([52, 51])


def test_a_dispatch_that_cannot_be_restored_is_a_miss(tmp_path):
    lost = {"objective": 99.0, "restored_status": "error", **INEXACT}
    rows = [run(case, "exact-1") for case in "ab"] + [run(c, "dc", **figures(5)) for c in "ab"]
    results = stored(tmp_path, [*rows, run("a", "soc", **figures(0)), run("b", "soc", **lost)])
    assert mean_error(results, SCORE)[BOTH].tolist() == pytest.approx([10, 50])


@pytest.mark.parametrize(("draws", "shown"), [(5, []), (50, [("soc", "dc")])])
@pytest.mark.parametrize("blunder", [50, None])
def test_being_right_on_most_draws_does_not_win(tmp_path, draws, shown, blunder):
    results = with_errors(tmp_path, on, dc=[0, 0, 0, 0, blunder] * (draws // 5), soc=[0.1] * draws)
    for column in (COST_ERROR, SCORE, SHIFT):
        assert most_accurate(results, column, BOTH) == ["soc"]
        assert more_accurate(results, column, BOTH) == shown


@pytest.mark.parametrize(("draws", "best"), [(4, ["soc", "dc"]), (20, ["soc"])])
def test_a_near_rival_shares_the_win_until_it_is_shown_to_be_worse(tmp_path, draws, best):
    results = with_errors(tmp_path, on, dc=[1.5, 3.5] * (draws // 2), soc=[1, 3] * (draws // 2))
    assert most_accurate(results, SCORE, BOTH) == best


def test_grids_that_a_user_chose_are_no_sample_however_many_they_are(tmp_path):
    results = with_errors(tmp_path, as_a_grid, dc=[5] * 20, soc=[1] * 20)
    assert more_accurate(results, COST_ERROR, BOTH) == []


def test_a_scenario_that_one_format_never_ran_counts_for_neither(tmp_path):
    assert winners(tmp_path, dc=[5] * 30, soc=[1] * 10) == [("soc", "dc")]
    assert winners(tmp_path, dc=[5] * 3, soc=[1] * 30) == []


@pytest.mark.parametrize(
    ("dc", "soc", "best"),
    [
        ([1, 1, 4], [3, 3, 3], ["dc"]),  # by the mean
        ([1, 1, 4], [2, 2, 2], BOTH),
        ([2, 2, 2], [2.00005] * 3, BOTH),
        ([1e-5] * 3, [0.5] * 3, ["dc"]),
        ([1, 1, None], [3, 3, 3], ["soc"]),
    ],
)
def test_without_scenarios_the_figures_decide_as_they_stand(tmp_path, dc, soc, best):
    results = with_errors(tmp_path, as_a_grid, dc=dc, soc=soc)
    assert most_accurate(results, COST_ERROR, BOTH) == best
    assert more_accurate(results, COST_ERROR, BOTH) == []


def test_an_estimate_is_judged_by_its_mean_error(tmp_path):
    results = with_errors(tmp_path, as_a_grid, dc=[1, 1, 7])
    assert typical_error(results, COST_ERROR)["dc"] == pytest.approx(3)


@pytest.mark.parametrize("is_restored", [False, True])
@pytest.mark.parametrize(
    ("time", "errors", "is_beaten"),
    [
        (2.0, [3, 3], True),  # slower, and no better
        (2.0, [2.98, 2.98], True),
        (2.0, [2.9, 2.9], False),
        (1.0, [3, 3], False),
        (1.0, [3.02, 3.02], False),
        (1.0, [3.1, 3.1], True),  # as fast, and worse
        (1.0, [3, None], True),
        (0.5, [9, 9], False),
    ],
)
def test_a_format_is_beaten_by_one_that_is_better_in_one_way_and_worse_in_none(
    tmp_path, is_restored, time, errors, is_beaten
):
    rows = []
    for case, error in zip("ab", errors, strict=True):
        for format, seconds, own in (("exact-1", 99.0, 0), ("soc", 1.0, 3), ("dc", time, error)):
            columns = figures(own) | ({} if own else {"mismatch_mva": 1e-6})
            kept = {k: v for k, v in columns.items() if is_restored or "restored" not in k}
            rows += [run(case, format, seconds, repetition=n, **kept) for n in range(1, 9)]
    found = beaten_by(stored(tmp_path, rows))
    assert (found["dc"], found["exact-1"]) == ("soc" if is_beaten else "", "")


@pytest.mark.parametrize(("failing", "winner"), [("dc", "soc"), ("soc", "")])
def test_a_format_that_solves_fewer_points_beats_none(tmp_path, failing, winner):
    """soc is far faster even with a failure, and closer on all points that both solve."""
    rows = []
    for n in range(60):
        rows.append(on("a", n, "exact-1", total_s=2.0))
        for format, seconds, error in (("soc", 0.001, 1), ("dc", 1.0, 2)):
            status = "error" if (format, n) == (failing, 0) else "solved"
            figures = {"objective": 100 - error, "total_s": seconds, "status": status}
            rows.append(on("a", n, format, **figures, **INEXACT))
    results = stored(tmp_path, rows)
    assert ("soc", "dc") in results.speeds.faster
    assert beaten_by(results)["dc"] == winner


@pytest.mark.parametrize(("restored", "winner"), [(40, "soc"), (39, "")])
def test_a_format_whose_dispatches_are_restored_less_often_beats_none(tmp_path, restored, winner):
    """soc is far faster, and closer even with 100% for the dispatch that is not restored."""
    lost = {"objective": 99.0, "restored_status": "error", **INEXACT}
    rows = []
    for n in range(40):
        rows += [on("a", n, "exact-1", total_s=2.0), on("a", n, "dc", **figures(9))]
        rows.append(on("a", n, "soc", total_s=0.001, **figures(1) if n < restored else lost))
    assert beaten_by(stored(tmp_path, rows))["dc"] == winner


def test_one_run_each_cannot_show_that_the_better_format_is_as_fast(tmp_path):
    results = with_errors(tmp_path, as_a_grid, dc=[5], soc=[1], qc=[None])
    assert beaten_by(results).to_dict() == {"exact-1": "", "soc": "", "dc": ""}


@pytest.mark.parametrize("is_restored", [False, True])
def test_the_mismatch_counts_only_if_no_dispatch_was_restored(tmp_path, is_restored):
    """`dc` is the slower, and has the smaller mismatch but the same errors otherwise."""
    own = figures(3) if is_restored else {"objective": 97.0}
    rows = [run("a", "exact-1", 99.0, repetition=n) for n in range(1, 13)]
    for format, seconds, mismatch in (("soc", 1.0, 50.0), ("dc", 2.0, 5.0)):
        columns = own | {"mismatch_mva": mismatch}
        rows += [run("a", format, seconds, repetition=n, **columns) for n in range(1, 13)]
    assert beaten_by(stored(tmp_path, rows))["dc"] == ("soc" if is_restored else "")


def test_formats_that_share_no_point_are_not_set_against_each_other(tmp_path):
    rows = [run("a", "exact-1"), run("a", "dc", **figures(5))]
    rows += [run("b", "exact-1"), run("b", "soc", **figures(1))]
    results = stored(tmp_path, rows)
    assert most_accurate(results, COST_ERROR, BOTH) == []
    assert not beaten_by(results).any()
    assert advice(results)[0].startswith("No point was run with all of the formats")
    with_one_in_common = stored(tmp_path, [*rows, run("b", "dc", **figures(3))])
    assert most_accurate(with_one_in_common, COST_ERROR, BOTH) == ["soc"]


def test_the_plot_counts_a_miss_as_the_advice_does(tmp_path):
    results = with_errors(tmp_path, as_a_grid, dc=[1, None], soc=[2, 4])
    assert typical_error(results, COST_ERROR)[BOTH].tolist() == pytest.approx([50.5, 3])


def test_the_advice_says_where_it_caps_a_bounds_gap(tmp_path):
    rows = [run(case, "exact-1") for case in "ab"]
    rows += [run("a", "soc", lower_bound=90.0, **INEXACT), run("b", "soc", lower_bound=-900.0)]
    assert "by 55% on average, counting 100% for one point" in advice(stored(tmp_path, rows))[-1]
