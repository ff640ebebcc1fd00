"""What counts as reproducing a cell of the paper, and which reasons excuse one that differs."""

import pytest
from made_up_runs import INEXACT, run, stored, table

from meshbench.results.analysis.reproduction import against_the_paper, is_reproduced
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.report.write import GENERATED, write_reports


def published(case, format, **figures):
    usual = {"as_published": 1, "minimises": "cost", "penalty": 0.3 * ("penalized" in format)}
    return run(case, format, **usual | INEXACT | figures)


def judged(folder, number, *rows):
    cells = against_the_paper(stored(folder, list(rows)))
    return cells[cells.table == number]


@pytest.mark.parametrize(
    ("case", "gap", "verdict"),
    [
        ("case57", 0.0311, "matched"),  # the paper prints 0.0309
        ("case57", 0.0313, "unexplained"),
        ("case57", 1e-9, "unexplained"),
        ("case9", 9e-6, "matched"),  # 3.94e-10
        ("case9", 2e-5, "unexplained"),
        ("case300", 0.09, "matched"),  # 0.0896
        ("case300", 80_000.0, "explained"),  # this grid has a series capacitor
    ],
)
def test_open_gaps_are_compared_by_size(tmp_path, case, gap, verdict):
    cells = judged(tmp_path, "XII", published(case, "penalized-4", gap_q=gap))
    assert cells.verdict.tolist() == [verdict]


@pytest.mark.parametrize(("cost", "reason"), [(5296.69, "solver picks one"), (5300.3, "")])
def test_another_gap_is_the_solvers_choice_only_at_the_same_cost(tmp_path, cost, reason):
    (found,) = judged(
        tmp_path, "X", published("case9", "approx-1", objective=cost, gap_q=9.0)
    ).reason
    assert found.endswith(f"{reason}.") if reason else not found


@pytest.mark.parametrize(
    ("case", "cost", "format", "is_excused"),
    [
        ("case9", 5296.7, "exact-2", True),  # the paper prints 5314.02
        ("case9", 5500.0, "exact-2", False),
        ("case9", 5300.3, "exact-1", False),
        ("case_ACTIVSg200", 27560.0, "exact-2", False),  # no branch has R = 0
    ],
)
def test_an_ill_posed_format_excuses_only_a_small_difference(
    tmp_path, case, cost, format, is_excused
):
    results = stored(tmp_path, [published(case, format, objective=cost)])
    assert is_reproduced(results) == is_excused


@pytest.mark.parametrize(
    ("first", "others", "is_excused"),
    [(5296.69, 5296.49, True), (5296.69, 5296.0, False), (5277.69, 5296.49, False)],
)
def test_a_whole_offset_is_the_papers_only_if_other_formats_match(
    tmp_path, first, others, is_excused
):
    """The paper prints 5296.69 for format 1, and 5315.49 for the others."""
    rows = [published("case9", f"approx-{n}", objective=others) for n in (6, 10, 12)]
    rows.append(published("case9", "approx-1", objective=first))
    assert is_reproduced(stored(tmp_path, rows)) == is_excused


def test_a_failed_run_reproduces_nothing(tmp_path):
    results = stored(tmp_path, [published("case300", "approx-4", status="timeout")])
    assert set(against_the_paper(results).verdict) == {"unexplained", "not compared"}
    assert table(results, "reproduced_10")["approx-4"] == ["ours", "timeout (unexplained)"]


@pytest.mark.parametrize("other", [{"as_published": 0}, {"penalty": 1.0}, {"minimises": "losses"}])
def test_another_problem_is_not_set_against_the_paper(tmp_path, other):
    assert not table(stored(tmp_path, [published("case9", "penalized-4", **other)]), "reproduced")


def test_the_page_and_latex_have_both_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("meshbench.results.report.write.PLOTS", {})
    rows = [published("case300", "penalized-4", gap_p=0.0, gap_q=80_000.0)]
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    for name in ("report.html", "report.tex", "tables/reproduced_12.tex"):
        text = (tmp_path / name).read_text("utf-8")
        assert all(words in text for words in ("8.96", "8.00", "Not reproduced"))
    assert "reproduce 1 of 2 loss gaps" in (tmp_path / "report.html").read_text("utf-8")
