"""`--resume` pools no stale run with fresh ones, and loses nothing of the user's."""

import math
import shutil
import sys
from functools import partial
from unittest.mock import Mock

import pytest
import same_process
from filelock import FileLock
from support import PLAIN, cli, stored_runs

import meshbench
from meshbench.benchmark.resume import cause_to_run_again
from meshbench.benchmark.task import Task
from meshbench.common.columns import Run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

METHOD = """
from meshbench import define_method
{imports}

def solve(case, limit):
    {lazy}
    return {{"pg": [share] * 3}}

FORMATS = [define_method("mine", solve, kind="approximation")]
"""


@pytest.fixture
def sweep(tmp_path, no_report):
    def resume(cases, formats="dc", library=None, **options):
        same_process.forget_plugins()
        if library:
            sys.path.insert(0, str(library))  # until plugins are next forgotten
        options |= {"out": tmp_path / "out", "resume": True, "restore": False}
        return meshbench.run_benchmark(cases, formats, **options)

    return resume


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_later_draws_of_an_edited_case_are_set_aside(tmp_path, sweep):
    case = shutil.copy(PLAIN, tmp_path / "grid.m")
    sweep(case, scenarios=6)
    assert len(sweep(case, scenarios=3)) == 6
    edit(case, "\t110\t", "\t120\t")
    assert sweep(case, scenarios=3).scenario.tolist() == ["draw-1", "draw-2", "draw-3"]


def test_a_plugin_may_not_take_a_built_in_name(tmp_path, sweep):
    plugin = tmp_path / "plugin.py"
    plugin.write_text("import meshbench\nFORMATS = [meshbench.derive_format('qc', 'approx-3')]")
    with pytest.raises(meshbench.InputError, match="'qc' is taken; rename it"):
        sweep("case9", "qc", plugins=[plugin])


@pytest.mark.parametrize("place", ["beside", pytest.param("on the path", marks=pytest.mark.slow)])
@pytest.mark.parametrize("when", ["imports", "lazy"])
def test_an_edit_to_a_module_that_the_plugin_imports(tmp_path, sweep, place, when):
    root = tmp_path if place == "beside" else tmp_path / "library"
    (root / "my_model").mkdir(parents=True)
    (root / "my_model/__init__.py").write_text("from .weights import share")
    (root / "my_model/weights.py").write_text("from my_numbers import share")
    (root / "my_numbers.py").write_text("share = 1.0")
    sweep = partial(sweep, library=None if place == "beside" else root)
    plugin = tmp_path / "plugin.py"
    plugin.write_text(
        METHOD.format(**{"imports": "", "lazy": "", when: "from my_model import share"})
    )
    first = sweep("case9", "mine", plugins=[plugin])
    assert first.status.tolist() == ["solved"]
    assert sweep("case9", "mine", plugins=[plugin]).total_s[0] == first.total_s[0]
    edit(root / "my_numbers.py", "1.0", "1.25")
    assert sweep("case9", "mine", plugins=[plugin]).objective[0] > first.objective[0] + 100


def test_two_plugins_do_not_get_each_others_modules(tmp_path):
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "my_numbers.py").write_text("share = 1.0")
        text = METHOD.format(imports="from my_numbers import share", lazy="")
        (tmp_path / name / "plugin.py").write_text(text.replace("mine", name))
    with pytest.raises(meshbench.InputError, match="module my_numbers of another plugin"):
        meshbench.run_benchmark("case9", "a,b", plugins=sorted(tmp_path.glob("*/plugin.py")))


@pytest.mark.parametrize("name", ["runs.csv", "solutions/buses.csv"])
def test_a_users_column_is_not_lost(tmp_path, sweep, name):
    sweep("case9", keep_solutions=True)
    path = tmp_path / "out" / name
    path.write_text(annotated := path.read_text().replace("\n", ",my remark\n"))
    with pytest.warns(UserWarning, match=f"{name}: edited by hand"):
        sweep("case9", "dc,soc", keep_solutions=True)
    assert (tmp_path / "out/earlier/1" / name).read_text() == annotated
    assert len((tmp_path / "out/solutions/buses.csv").read_text().splitlines()) == 1 + 2 * 9
    sweep("case9", "dc,soc", keep_solutions=True)
    assert not (tmp_path / "out/earlier/2").exists()


def test_report_respects_the_lock_and_clears_away_drafts(tmp_path, no_plots):
    meshbench.run_benchmark("case9", "dc", out=(out := tmp_path / "out"))
    drafts = [out / ".runs.csv.4711.tmp", out / "tables/.summary.csv.4711.tmp"]
    for path in (*drafts, out / ".mine.4711.tmp"):
        path.write_text("half")
    with FileLock(out / ".meshbench.lock"):
        assert "another meshbench command" in cli("report", out, expect=2).stderr
        cli("report", out, "--out", tmp_path / "paper")
    assert all(path.exists() for path in drafts)
    cli("report", out)
    assert list(out.rglob("*.tmp")) == [out / ".mine.4711.tmp"]


def test_resume_reuses_neither_an_edited_case_nor_other_settings(tmp_path, no_report):
    edited, out = shutil.copy(PLAIN, tmp_path / "edited.m"), tmp_path / "out"
    command = "run", "--case", PLAIN, "--case", edited, "--out", out, "--resume"
    command += "--format", "exact-1"
    cli(*command)
    first = stored_runs(out)
    edited.write_text(PLAIN.read_text().replace("\t110\t", "\t120\t"))
    assert "changed: edited" in cli(*command).stderr
    second = stored_runs(out)
    assert second[0] == first[0]
    assert float(second[1]["objective"]) > float(first[1]["objective"]) + 100
    assert stored_runs(out / "earlier" / "1") == first
    assert "changed: limit" in cli(*command, "--limit", "current").stderr
    assert [run["limit"] for run in stored_runs(out)] == ["current", "current"]


@pytest.mark.slow
def test_earlier_results_survive_unless_overwritten(tmp_path, no_plots):
    command, first = ("run", "--case", PLAIN, "--format"), tmp_path / "results" / "mesh_plain"
    cli(*command, "approx-1", cwd=tmp_path)
    original = stored_runs(first)
    cli(*command, "approx-1", cwd=tmp_path)
    assert stored_runs(first) == original
    second = tmp_path / "results" / "mesh_plain-2"
    cli(*command, "exact-1", "--out", second, "--overwrite")
    assert [run["format"] for run in stored_runs(second)] == ["exact-1"]
    assert not list(second.glob("tables/table_07*"))
    assert not (second / "earlier").exists()
    cli(*command, "dc", "--out", first)
    assert [run["format"] for run in stored_runs(first)] == ["dc"]
    assert stored_runs(first / "earlier" / "1") == original
    cli(*command, "soc", "--resume", cwd=tmp_path)  # which takes the latest folder
    assert [run["format"] for run in stored_runs(second)] == ["exact-1", "soc"]


@pytest.mark.parametrize(
    ("stored", "asked", "cause"),
    [
        ({"status": "timeout", "timeout_s": 5}, {"timeout": 6}, "that timed out"),
        ({"status": "timeout", "timeout_s": 5}, {}, "that timed out"),
        ({"status": "timeout", "timeout_s": 5}, {"timeout": 5, "restore": True}, ""),
        ({"status": "error", "timeout_s": 5}, {"keep_solution": True}, ""),
        ({}, {"keep_solution": True}, "whose solutions were"),
        ({}, {"restore": True}, "whose dispatch was"),
        ({"restored_status": "timeout", "timeout_s": 5}, {"restore": True},
         "whose restoration timed"),
        ({"restored_status": "timeout", "timeout_s": 5}, {"restore": True, "timeout": 5}, ""),
        ({"restored_status": "timeout", "timeout_s": 5}, {}, ""),
        ({"restored_status": "infeasible", "timeout_s": 5}, {"restore": True}, ""),
    ],
)  # fmt: skip
def test_a_stored_run_is_made_again_only_if_that_could_add_something(stored, asked, cause):
    run = Run(**{"status": "solved", "timeout_s": math.nan} | stored)
    task = Task(None, None, None, (), **{"timeout": None} | asked)
    assert cause_to_run_again(run, task, has_solution=False).split()[:3] == cause.split()


def test_a_run_that_is_made_again_for_its_solution_keeps_its_restoration(tmp_path, no_report):
    meshbench.run_benchmark("case9", "dc", out=tmp_path)
    for _ in range(2):
        again = meshbench.run_benchmark(
            "case9", "dc", out=tmp_path, resume=True, restore=False, keep_solutions=True
        )
        assert (again.sitting.tolist(), again.restored_status.tolist()) == ([2], ["solved"])


@pytest.mark.parametrize(
    ("narrow_at", "flags", "most_runs", "count", "cause"),
    [
        (8, {}, 100, 8, "narrow after 8"),
        (8, {"budget": 1e-6}, 100, 1, "budget of 1e-06 s ends after repetition 1"),
        (8, {}, 5, 5, "limit of runs ends it after repetition 5"),
    ],
)
def test_auto_stops_at_a_stopping_check_or_a_limit(
    sweep, monkeypatch, narrow_at, flags, most_runs, count, cause
):
    def summary(runs):
        return Mock(speeds=Mock(is_narrow=lambda: len(runs) >= narrow_at - 1))

    monkeypatch.setattr("meshbench.benchmark.repetition.summarise", summary)
    monkeypatch.setattr("meshbench.benchmark.repetition.MAX_RUNS", most_runs)
    with pytest.warns(UserWarning, match=cause):
        runs = sweep("case9", "merit", repeat="auto", **flags)
    assert runs.repetition.tolist() == list(range(1, count + 1))
