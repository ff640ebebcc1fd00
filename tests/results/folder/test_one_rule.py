"""In a folder one name means one thing, and a command touches only what it names."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
from made_up_sets import write_pglearn
from support import ROOT, load

from meshbench import InputError
from meshbench.benchmark.answers.export import check_empty, export
from meshbench.benchmark.answers.reading import PointToAnswer
from meshbench.inputs.scenarios.scenario import BASE
from meshbench.results.folder.runs_file import read_runs

DAY = "--case case9 --scenarios day.csv"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_old_answers_are_not_scored_on_new_points(desk, capsys):
    np.savez("two.npz", pg=[[1, 1, 1], [0.9, 1, 1]])
    desk.run("--case case9 --scenarios 4 --scenario 1..2 --format dc --answers nn=two.npz --out A")
    desk.run("--out A --resume --scenario 3..4")
    answered = {case for case, format in desk.rows("A") if format == "nn"}
    assert (answered, len(desk.rows("A"))) == ({"case9#draw-1", "case9#draw-2"}, 6)
    assert "nn cannot run without --plugin or --answers" in capsys.readouterr().err


def test_no_code_is_taken_from_a_folder(desk):
    desk.run("--case case9 --format mine,soc --plugin mine.py --out B")
    assert desk.witness.exists()
    for flags in ("--format dc", "", "--load-scale 0.9"):
        desk.run(f"--out B --resume {flags}")
        assert not desk.witness.exists()
    assert [case for case, format in desk.rows("B") if format == "mine"] == ["case9"]
    with pytest.raises(InputError, match="mine cannot run without --plugin"):
        desk.run("--out B --resume --format mine")
    desk.run("--out B --resume --format mine --plugin mine.py")
    assert ("case9@0.9", "mine") in desk.rows("B")


@pytest.mark.parametrize(
    ("flags", "refused"),
    [
        ("--format dc --solver highs", "--solver highs"),
        ("--format dc@highs", "--format dc@highs"),
        ("--format dc --solver-option ipopt.output_file=log.txt", "--solver-option ipopt.output"),
    ],
)
def test_nor_is_an_outside_solver_or_a_solvers_file(desk, flags, refused):
    desk.run(f"--case case9 {flags} --out B")
    with pytest.raises(InputError, match=f"its study has {refused}.* never taken from a folder"):
        desk.run("--out B --resume --load-scale 0.9")
    desk.run(f"--out B --resume --load-scale 0.9 {flags}")
    assert len(desk.rows("B")) == 2


def test_a_data_set_is_extended_on_its_chosen_samples(desk):
    write_pglearn(desk.folder / "four/test")
    desk.run("--dataset four/test --scenario 1..2 --format dc --out B")
    desk.run("--out B --resume --format soc")
    desk.run("--out B --resume --scenario 3..3")
    assert sorted(format for _, format in desk.rows("B")) == 3 * ["dc"] + 3 * ["soc"]


def test_runs_stay_when_files_that_the_command_does_not_name_are_gone(desk):
    desk.run(f"{DAY} --format mine --plugin mine.py --answers net=net.npz --out C")
    before = desk.rows("C")
    for name in ("net.npz", "mine.py"):
        Path(name).unlink()
    desk.run("--out C --resume --format dc")
    assert len(desk.rows("C")) == 9
    assert {each.run_key for each in before.values()} < {r.run_key for r in desk.rows("C").values()}
    assert not Path("C/earlier").exists()


def test_ctrl_c_while_solutions_are_added_loses_no_run(desk):
    desk.run(f"{DAY} --format dc,soc --out D")
    with desk.stopped(after=30, by_ctrl_c=True):
        desk.run("--out D --resume --keep-solutions")
    sittings = [run.sitting for run in desk.rows("D").values()]
    assert (len(sittings), set(sittings)) == (6, {1, 2})


@pytest.mark.parametrize("path", ["D/solutions", "D", "D/solutions/generators.csv"])
def test_overwrite_does_not_delete_its_own_input(desk, path):
    desk.run("--case case9 --format dc --keep-solutions --out D")
    before = contents("D")
    with pytest.raises(InputError, match="would delete this input"):
        desk.run(f"--case case9 --format dc --answers old={path} --out D --overwrite")
    assert contents("D") == before


def test_a_format_is_added_on_the_points_of_the_study_only(desk):
    Path("grids").mkdir()
    shutil.copy("grid.m", "grids/a.m")
    desk.run("--case case9 --case grids --format soc --out E")
    desk.run("--case case14 --load-scale 0.9 --limit current --format soc --out E --resume")
    shutil.copy("grid.m", "grids/b.m")
    desk.run("--out E --resume --format dc")
    added = {case: run.limit for (case, format), run in desk.rows("E").items() if format == "dc"}
    assert added == {"case9": "mva", "a": "mva", "case14@0.9": "current"}


def test_of_two_exports_into_one_folder_only_one_succeeds(tmp_path):
    both_have_checked = Barrier(2)

    def one_export(case):
        check_empty(tmp_path)
        both_have_checked.wait(60)
        export([PointToAnswer(network[case], BASE)], tmp_path)

    network = {case: load(case) for case in ("case9", "case14")}
    with ThreadPoolExecutor(2) as threads:
        errors = [each.exception() for each in [threads.submit(one_export, c) for c in network]]
    assert sorted(type(each).__name__ for each in errors) == ["InputError", "NoneType"]
    assert len(list(tmp_path.glob("*.m"))) == 1


@pytest.mark.parametrize(
    ("edited", "flags", "staying"),
    [
        ("grid.m", "--case grid.m --format merit", {"case9"}),
        ("grid.m", "--case case9 --format merit", {"case9", "grid"}),
        ("day.csv", f"{DAY} --scenario h2 --format merit", {"case9#h2", "case9#h3"}),
        ("day.csv", "--case case9 --format merit", {"case9", "grid"}),
    ],
)
def test_a_name_with_a_new_meaning_moves_the_runs_that_rest_on_it(desk, edited, flags, staying):
    desk.run(f"{DAY} --case grid.m --format dc --out F")
    before = desk.rows("F")
    desk.edit(edited, 1)
    desk.run(f"{flags} --out F --resume")
    expected = {case for case, _ in before if {case, case.partition("#")[0]} & staying}
    assert {case for case, format in desk.rows("F") if format == "dc"} == expected
    assert len(expected) == 6 or desk.rows("F/earlier/1").keys() == before.keys()


def test_of_changed_answers_those_stay_whose_own_key_matches(desk):
    desk.run(f"{DAY} --format dc --answers net=net.npz --out G")
    desk.edit("net.npz", 1)
    desk.run("--out G --resume --answers net=net.npz --scenario 1..2")
    found = {run.scenario: run.sitting for run in desk.rows("G").values() if run.format == "net"}
    assert found == {"h1": 2, "h2": 1}


def test_an_edited_scenario_keeps_its_place_among_the_points(desk):
    desk.run(f"{DAY} --format exact-1,dc --out A")
    desk.edit("day.csv", 1)
    desk.run(f"{DAY} --format dc --out A --resume")
    assert list(dict.fromkeys(run.scenario for run in desk.rows("A").values())) == [
        "h1",
        "h2",
        "h3",
    ]


def test_answers_that_name_other_points_are_refused(desk):
    np.savez("named.npz", pg=np.ones((3, 3)), case=["case9#h1", "case9#h3", "case9#h4"])
    desk.run(f"{DAY} --scenario h1 --format dc --answers net=named.npz")
    with pytest.raises(InputError, match="but not case9#h2"):
        desk.run(f"{DAY} --format dc --answers net=named.npz")


@pytest.mark.parametrize(
    ("edited", "flags", "cause"),
    [
        ("grid.m", "", r"grid \(grid\)"),
        ("day.csv", "", "scenarios of day.csv"),
        ("mine.py", "--limit current", "limit on grid"),
        ("mine.py", "--solver-option tol=1e-9", "solver_options on grid"),
    ],
)
def test_a_study_that_has_changed_is_not_extended(desk, edited, flags, cause):
    desk.run("--case grid.m --scenarios day.csv --format dc --out H")
    before = contents("H")
    desk.edit(edited, 1)
    with pytest.raises(InputError, match=f"differ from this command's in {cause}"):
        desk.run(f"--out H --resume --format soc {flags}")
    assert contents("H") == before


@pytest.mark.parametrize("version", [2, 3, 4])
def test_an_old_study_is_extended_with_the_limit_that_it_was_run_with(desk, version):
    shutil.copytree(ROOT / f"tests/data/results_v{version}", "old")
    before = read_runs(Path("old"))[0]
    desk.run("--out old --resume --format lpac --repeat 1")
    after = read_runs(Path("old"))[0]
    old_keys = {run.run_key for run in before}
    assert old_keys < {run.run_key for run in after}
    added = {(run.case, run.format, run.limit) for run in after if run.run_key not in old_keys}
    assert added == {(run.case, "lpac", "ampacity") for run in before}
    assert desk.method("old").count("--limit ampacity") == 2
    assert "meshbench_source" in json.loads(Path("old/run.json").read_text())["mixed"]
    if version == 4:
        assert "lpac" in set(pd.read_csv("old/solutions/buses.csv").format)


def test_version_1_has_no_command_so_only_its_built_in_cases_are_found(desk):
    shutil.copytree(ROOT / "tests/data/results_v1", "old")
    with pytest.raises(InputError, match="Give --case"):
        desk.run("--out old --resume --format dc")
    shutil.copytree("old", "whole")
    desk.run("--case case9 --limit ampacity --out whole --resume --format dc")
    assert len(read_runs(Path("whole"))[0]) == 15
    lines = Path("old/runs.csv").read_text("utf-8").splitlines(keepends=True)
    Path("old/runs.csv").write_text("".join(x for x in lines if not x.startswith("bad")), "utf-8")
    desk.run("--out old --resume --format dc")
    assert len(read_runs(Path("old"))[0]) == 8
    assert desk.rows("old")["case9", "dc"].limit == "ampacity"


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--resume", "--overwrite", ""])
def test_a_kill_at_any_change_leaves_a_folder_that_goes_on(desk, flag):
    desk.run("--case grid.m --case case9 --format mine --plugin mine.py --out start")
    desk.edit("grid.m", 1)
    command = "--case grid.m --case case9 --format mine --plugin mine.py --keep-solutions --out"
    for after in count():
        out = shutil.copytree("start", f"out-{after}")
        with desk.stopped(after) as changes:
            desk.run(f"{command} {out} {flag}")
        if len(changes) <= after:
            break
        stored = desk.rows(out)
        assert flag != "--resume" or ("case9", "mine") in stored
        desk.run(f"{command} {out} --resume")
        assert len(pd.read_csv(f"{out}/runs.csv")) == 2
        for table, lines in (("buses", 5 + 9), ("generators", 3 + 3)):
            assert len(pd.read_csv(f"{out}/solutions/{table}.csv")) == lines
    assert after > 20


@pytest.mark.parametrize("step", [11, pytest.param(1, marks=pytest.mark.slow)])
def test_a_row_may_be_cut_at_any_byte(desk, step):
    shutil.copy("grid.m", 'Zürich,"n".m')
    desk.run('--case Zürich,"n".m --format dc,soc --out I')
    path = Path("I/runs.csv")
    whole = path.read_bytes()
    for size in range(len(whole) - 2, whole.rindex(b"\n", 0, -1), -step):
        path.write_bytes(whole[:size])
        assert [run.case for run in read_runs(path.parent)[0]] == ['Zürich,"n"']


@pytest.mark.parametrize(
    "damage", [{"invocations": []}, {"local": 1}, {"digests": 1}, {"format_version": "x"}]
)
def test_a_damaged_manifest_counts_as_a_missing_one(desk, damage):
    desk.run("--case grid.m --format dc --out J")
    path = Path("J/run.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    desk.run("--out J --resume --format soc")
    assert len(desk.rows("J")) == 2


def test_without_out_each_command_gets_a_folder_and_resume_takes_the_latest(desk):
    for flags in ("dc --resume", "merit", "soc --resume"):
        desk.run(f"--case case9 --format {flags}")
    assert list(desk.rows("results/case9")) == [("case9", "dc")]
    assert [format for _, format in desk.rows("results/case9-2")] == ["merit", "soc"]
    desk.run("--case case9 --format merit --overwrite")
    assert not Path("results/case9-2/earlier").exists()
    desk.run("--case case9 --format dc --out results/case9-2")
    assert list(desk.rows("results/case9-2/earlier/1")) == [("case9", "merit")]
    assert list(desk.rows("results/case9-2")) == [("case9", "dc")]
