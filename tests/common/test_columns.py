"""The list of columns is the only place that a new figure must be named in."""

import runpy
import shutil

import pytest
from support import ROOT, cli, read_csv, stored_runs

from meshbench.common.columns import STORED


def test_the_reference_pages_are_current_and_all_generated():
    folder = ROOT / "docs/reference"
    pages = runpy.run_path(folder / "generate.py")["pages"]()
    stored = {path.name: path.read_text("utf-8") for path in folder.glob("*.md")}
    assert stored == pages, "run `make reference`"


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/data/results_v*")), ids=lambda f: f.name)
def test_no_released_column_is_lost(folder):
    of_a_deleted_rule = {"merit_cost", "merit_shift_pct"}  # no table ever showed them
    assert set(stored_runs(folder)[0]) - of_a_deleted_rule <= set(STORED)


ENTRY = """    spare_mw: float = _figure(
        "Unused capacity", "MW", LOWER, 0.1, fixed(1), "Spare", in_summary=True
    )
    point_digest: str"""
COMPUTATION = """        spare_mw=820 - solution.loss_mw,
        point_digest="""


@pytest.mark.slow
@pytest.mark.real_processes
def test_a_new_figure_is_one_entry_and_one_computation(tmp_path):
    package = shutil.copytree(ROOT / "meshbench", tmp_path / "meshbench")
    shutil.copytree(ROOT / "cases/reference", tmp_path / "cases/reference")
    for name, old, new in (
        ("common/columns.py", "    point_digest: str", ENTRY),
        ("benchmark/measure.py", "        point_digest=", COMPUTATION),
    ):
        (package / name).write_text((package / name).read_text("utf-8").replace(old, new), "utf-8")
    for out, scale in (("old", 1), ("new", 1.2)):
        case = tmp_path / "grid.m"
        case.write_text(f"mpc = loadcase('case9'); mpc.bus(:, 3) = {scale} * mpc.bus(:, 3);")
        cli("run", "--case", case, "--format", "exact-1", "--out", out, cwd=tmp_path)
    spare = f"{float(stored_runs(tmp_path / 'old')[0]['spare_mw']):.1f}"
    assert spare == "816.7"  # 820 MW of generators, less 3.3 MW of losses
    assert read_csv(tmp_path / "old/tables/summary.csv")[0]["Spare [MW]"] == spare
    cli("report", "old", "--table", "spare_mw", cwd=tmp_path)
    assert read_csv(tmp_path / "old/tables/spare_mw.csv") == [{"Format": "exact-1", "grid": spare}]
    compared = cli("compare", "old", "new", cwd=tmp_path, expect=2).stdout
    assert compared.startswith("Not compared: the points' data differ")
    runs = shutil.copytree(tmp_path / "old", tmp_path / "edited") / "runs.csv"
    stored = stored_runs(tmp_path / "old")[0]["spare_mw"]
    runs.write_text(runs.read_text("utf-8").replace(stored, "817"), "utf-8")
    judged = cli("compare", "old", "edited", "--fail-on", "worse", cwd=tmp_path, expect=1).stdout
    assert "from 816.7 to 817.0 MW in its worst spare_mw" in judged
