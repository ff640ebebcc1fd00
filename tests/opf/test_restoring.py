"""The nearest AC-feasible dispatch, against a separate model and a calculation by hand."""

import json
import math

import numpy as np
import pytest
from sampling import every, sampled
from support import (
    PAPER_CASES,
    PLAIN,
    QUIRKS,
    ROOT,
    SMALL,
    cli,
    edited,
    load,
    pglib_cases,
    read_csv,
    solved,
    stored_runs,
)

import meshbench
from meshbench.grid.build import scale_load
from meshbench.grid.point import OperatingPoint
from meshbench.opf.restoration import Known, Prospect
from meshbench.opf.restore import restore


@pytest.mark.parametrize(
    "row",
    every(5, read_csv(ROOT / "cases/reference/restored.csv")),
    ids=lambda r: f"{r['case']}-{r['format']}",
)
def test_against_a_separate_model(row):
    solution = solved(load(row["case"]), row["format"], limit=row["limit"])
    assert solution.restored_cost == pytest.approx(float(row["restored_cost"]), rel=1e-5)
    assert solution.restored_shift_pct == pytest.approx(float(row["restored_shift_pct"]), abs=1e-3)


def test_without_losses_a_shortfall_is_shared_equally():
    branch = load("case9").tables.branch.copy()
    branch[:, 2] = 0
    network = edited(load("case9"), branch=branch)
    found = restore(
        network, OperatingPoint.of(network, np.array([0.9, 1.2, 0.75])), "mva"
    )  # 30 MW short of 315
    assert found.pg == pytest.approx([1.0, 1.3, 0.85], abs=1e-7)
    assert found.shift_pct == pytest.approx(100 * 30 / 315)


@pytest.mark.parametrize(
    "case",
    [*sampled(PAPER_CASES, ["case30"]), *every(3, [SMALL / f"{quirk}.m" for quirk in QUIRKS])],
    ids=str,
)
def test_an_exact_optimum_hardly_moves(case):
    exact = solved(load(case))
    assert (exact.restored_cost, exact.restored_shift_pct) == (exact.objective, 0)
    found = restore(load(case), OperatingPoint.of(load(case), exact.point.pg), exact.limit)
    assert found.shift_pct < 1e-3
    assert found.cost == pytest.approx(exact.objective, rel=1e-5)


@pytest.mark.parametrize("case", pglib_cases(quick=0, most=800))
def test_every_dispatch_on_pglib_is_restored(case):
    for format in ("dc", "soc", "lpac", "approx-3"):
        solution = meshbench.solve(load(case), format, limit="mva")
        assert solution.restored_status == ("solved" if solution.point else "")


def test_python_restores_only_when_asked():
    solution = solved(load(PLAIN), "dc")
    assert "restored" not in repr(solution)
    assert not solution.buses.empty
    assert "_restored" not in vars(solution)
    assert solution.to_dict()["restored_cost"] > solved(load(PLAIN)).objective
    assert "_restored" in vars(solution)


def test_a_failed_restoration_leaves_the_run_solved():
    solution = solved(scale_load(load("case30"), 1.2), "dc", limit="mva")
    assert (solution.restored_status, math.isnan(solution.restored_cost)) == ("infeasible", True)
    assert "no AC solution" in solution.restored_message


def test_equal_dispatches_are_restored_once():
    network, known = load("case30"), Known(Prospect.OPEN)
    first, same, other = (solved(network, each).point for each in ("approx-2", "approx-8", "dc"))
    known.add(first, found := restore(network, first, "ampacity"))
    shared = known.find(network, same)
    assert (shared.cost, shared.seconds) == (found.cost, found.seconds)
    assert known.find(network, other) is None


WB5 = ROOT / "cases/local_optima/wb5.m"


def test_a_dispatch_is_restored_to_the_optimum_that_it_is_near():
    """A separate model, started at sdp's own point, needs 0.62%; the usual start needs 57%."""
    assert solved(load(WB5), "sdp").restored_shift_pct == pytest.approx(0.62, abs=0.01)


def test_so_is_a_bare_dispatch_by_way_of_a_relaxation():
    best = solved(load(WB5), "sdp+exact-1")
    found = restore(load(WB5), OperatingPoint.of(load(WB5), best.point.pg), best.limit)
    assert found.shift_pct < 1e-3
    assert found.cost == pytest.approx(946.58, abs=0.01)  # Bukhsh and others' global optimum


@pytest.mark.slow
def test_the_commands_restore_unless_told_not_to(tmp_path):
    solve = "solve", "--case", "case30", "--limit", "ampacity", "--format", "dc", "--json"
    assert json.loads(cli(*solve).stdout)["restored_cost"] == pytest.approx(577.788, abs=2e-3)
    assert json.loads(cli(*solve, "--no-restore").stdout)["restored_cost"] is None

    run = (
        "run",
        "--case",
        "case30",
        "--format",
        "exact-1,approx-3,dc",
        "--limit",
        "ampacity",
        "--repeat",
        2,
        "--out",
        tmp_path,
    )
    cli(*run, "--no-restore")
    assert {each["restored_cost"] for each in stored_runs(tmp_path)} == {""}
    assert not (tmp_path / "tables/regret.csv").exists()
    done = cli(*run, "--resume", "--verbose")
    costs = [float(each["restored_cost"]) for each in stored_runs(tmp_path)]
    assert costs[:3] == pytest.approx(costs[3:], rel=1e-6)  # also in another row order
    regret = {
        row["Format"]: float(row["case30"]) for row in read_csv(tmp_path / "tables/regret.csv")
    }
    assert regret["dc"] == pytest.approx(100 * (577.788 / 576.891 - 1), abs=3e-4)
    assert "Best dispatch: approx-3 has the least" in done.stdout
    assert "true cost" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.real_processes
def test_a_restoration_that_times_out_is_shown_as_such(tmp_path):
    # The DC OPF takes a fraction of a second here, and an AC solve half a minute.
    cases = "--case", "case9", "--case", "case13659pegase"
    cli("run", *cases, "--format", "dc", "--timeout", 8, "--out", tmp_path / "out")
    (run,) = (each for each in stored_runs(tmp_path / "out") if each["case"] != "case9")
    assert (run["status"], run["restored_status"], run["restored_cost"]) == (
        "solved",
        "timeout",
        "",
    )
    cli("report", tmp_path / "out", "--table", "restored_cost")
    assert "timed out" in (tmp_path / "out/tables/restored_cost.csv").read_text()
