"""A study of available power: the table of curtailment, and the plot over time."""

from made_up_runs import INEXACT, run, stored, whole_table

from meshbench.results.report.choice import Choice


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
