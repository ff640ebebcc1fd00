"""What the method, the commands and `compare` say of answers, load levels and working folders."""

import pytest
from made_up_runs import on, stored
from support import cli

from meshbench.results.report.text.commands import command_for_the_worst_point
from meshbench.results.report.text.method import method


def study(folder, formats, costs=(100, 100, 100)):
    """exact-1 finds 100 on each of three draws. The other formats rest on files."""
    rows = []
    for number, cost in enumerate(costs, 1):
        flags = {"case_flags": f"--case a --scenario {number}"}
        rows.append(on("a", number, "exact-1", objective=100, **flags))
        found = {"objective": cost, "restored_cost": cost} if cost else {"status": "error"}
        found |= {"self_reported": 1, "kind": "approximation", "family": "own-method"}
        rows += [on("a", number, format, **found, **flags) for format in formats]
    folder.mkdir(exist_ok=True)
    return stored(folder, rows)


@pytest.mark.parametrize(("format", "cost"), [("nn", 120), ("nn+exact-1", 120), ("stored", None)])
def test_compare_names_the_point_of_an_answer_and_offers_no_command(tmp_path, format, cost):
    study(tmp_path / "old", [format])
    worst = study(tmp_path / "new", [format], (100, cost, 100)).cases[1]
    text = cli("compare", "old", "new", "--fail-on", "worse", cwd=tmp_path, expect=1).stdout
    assert f"The worst point of {format} is {worst}.\n" in text + "\n"
    assert "meshbench" not in text


def test_the_worst_scenario_may_be_that_of_an_answer(tmp_path):
    results = study(tmp_path, ["nn"], (100, 120, 100))
    assert command_for_the_worst_point(results) == "meshbench solve --case a --scenario 2"


def test_of_a_started_format_only_the_start_was_read(tmp_path):
    text = method(study(tmp_path, ["nn", "nn+exact-1"]))
    assert "The answers of nn were computed elsewhere" in text
    assert "meshbench solved nn+exact-1 from starts that were read from files" in text


@pytest.mark.parametrize(
    ("draws", "scales", "count", "total"),
    [
        ({"a": 3}, [1], "3 scenarios.", "Of these, 3 are"),
        ({"a": 3}, [0.9, 1], "3 scenarios.", "Of the 6 points"),
        ({"a": 3, "b": 3}, [0.9, 1], "3 scenarios for each case.", "Of the 12 points"),
        ({"a": 2, "b": 3}, [1], "2 to 3 scenarios for each case.", "Of the 5 points"),
    ],
)
def test_scenarios_are_not_counted_once_for_each_level(tmp_path, draws, scales, count, total):
    rows = [
        on(grid, n, "exact-1") | {"case": f"{grid}@{scale}#draw-{n}", "load_scale": scale}
        for grid, last in draws.items()
        for n in range(1, last + 1)
        for scale in scales
    ]
    assert f"There were {count} {total}" in method(stored(tmp_path, rows))
