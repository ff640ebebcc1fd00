"""A study of available power: the table of curtailment, and the plot over time."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_runs import INEXACT, run, stored, whole_table

from meshbench.results.report.choice import Choice
from meshbench.results.report.plots.series import over_time
from meshbench.results.report.plots.style import plot_style


def at(hour, format, curtailed, **columns):
    known = {"base_case": "feeder", "scenario": f"h{hour}", "demand_mw": 5.0 + hour % 3}
    known |= {"available_mw": 10.0 * (1 + hour % 3), "curtailed_mw": curtailed}
    return run(f"feeder#h{hour}", format, **known | columns)


def three_hours():
    """10, 20 and 30 MW are available. exact-2 stops at a dearer point, and dc misses an hour."""
    return [
        *(at(hour, "exact-2", 9.0, objective=120.0) for hour in range(3)),
        *(at(hour, "exact-1", mw) for hour, mw in enumerate([0.0, 3.0, 12.0])),
        *(at(hour, "dc", mw, objective=99.0, **INEXACT) for hour, mw in enumerate([0.0, 1.0])),
        at(2, "dc", 0.0, status="error"),
    ]


def test_each_format_stands_beside_the_optimum_on_its_own_points(tmp_path):
    results = stored(tmp_path, three_hours())
    rows = {row[1]: row[2:] for row in whole_table(results, "curtailment").rows}
    assert rows == {
        "exact-1": ["3 of 3", "20.000", "5.000", "5.000", "0.000", "25.00", "25.00"],
        "exact-2": ["3 of 3", "20.000", "9.000", "5.000", "9.000", "45.00", "25.00"],
        "dc": ["2 of 3", "15.000", "0.500", "1.500", "2.000", "3.33", "10.00"],
    }
    (alone,) = whole_table(Choice(formats=["dc"]).applied_to(results), "curtailment").rows
    assert alone[2:] == rows["dc"]


def test_without_an_exact_format_the_optimums_is_unknown(tmp_path):
    results = stored(tmp_path, [row for row in three_hours() if row["format"] == "dc"])
    ((*_, own, optimal),) = whole_table(results, "curtailment").rows
    assert (own, optimal) == ("3.33", "n/a")


def test_a_study_without_available_power_has_no_such_table(tmp_path):
    assert not whole_table(stored(tmp_path, [run("a", "exact-1")]), "curtailment").rows


def plotted(folder, rows):
    steps = {row["scenario"]: int(row["scenario"][1:]) for row in rows}
    manifest = {"invocations": {"1": {"time_steps": steps}}}
    with plot_style():
        return over_time(replace(stored(folder, rows), manifest=manifest)).axes


def lines(axes):
    return np.array([line.get_ydata() for line in axes.lines])


def test_the_plot_follows_time_and_not_the_order_of_the_runs(tmp_path):
    power, curtailment, cost = plotted(tmp_path, three_hours()[::-1])
    assert lines(power).tolist() == [[5, 6, 7], [10, 20, 30]]
    used = power.collections[0].get_paths()[0].vertices
    assert {(0, 10), (1, 17), (2, 18)} <= set(map(tuple, used))
    np.testing.assert_array_equal(lines(curtailment), [[0, 0, 0], [9, 6, -3], [0, -2, np.nan]])
    assert lines(cost)[-1] == pytest.approx([1, 1, 100])  # the miss
    assert [each.get_text() for each in cost.get_xticklabels()] == ["h0", "h1", "h2"]


def test_a_long_series_has_means_and_a_break_where_steps_are_left_out(tmp_path):
    hours = [*range(24), *range(1200, 1248)]
    power, *_, last = plotted(tmp_path, [at(hour, "exact-1", 0.0) for hour in hours])
    np.testing.assert_array_equal(lines(power)[0], [6, *[np.nan] * 49, 6, 6])
    assert last.get_xlabel() == "Means of 24 steps each"


def test_scenarios_that_are_no_times_have_no_such_plot(tmp_path):
    assert over_time(stored(tmp_path, three_hours())) is None
