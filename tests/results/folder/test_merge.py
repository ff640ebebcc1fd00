"""Merging and extending studies."""

import json
import shlex

import pytest
from made_up_runs import on, stored
from support import PLAIN, ROOT, cli, read_csv, solved

from meshbench import InputError
from meshbench.common.terminal import shell_line
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.merge import Merger
from meshbench.results.folder.older_versions import unquoted
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.folder.runs_file import read_manifest, read_runs
from meshbench.results.report.text.commands import command_to_rank, commands_to_repeat
from meshbench.results.report.text.method import method

DRAWS = {"kind": "draws", "demand": [0.8, 1.1], "noise": 0.1, "outages": False}


def study(folder, formats, grid="a", seed=0, manifest=None, **columns):
    """`formats` has each one's time."""
    command = f"meshbench run --case {grid} --format {','.join(formats)} --scenarios 30"
    command += f" --seed {seed}" if seed else ""
    shared = {"sitting": 1, "limit": "ampacity", "command": command} | columns
    rows = [
        on(grid, n, format, total_s=time + n / 1000, **{"point_digest": f"p{seed}-{n}"} | shared)
        for n in range(1, 31)
        for format, time in formats.items()
    ]
    stored(folder, rows)
    settings = {"seed": seed, "scenarios": DRAWS, "limit": shared["limit"], "solver_options": {}}
    content = {"format_version": 4, "settings": settings} | (manifest or {})
    (folder / "run.json").write_text(json.dumps(content))
    return folder


def merged(out, *folders, notify=print):
    with (files := OwnFiles(out, (), notify)).locked():
        Merger(folders, out, notify).write(files)
    return summarise(read_runs(out)[0], read_manifest(out))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_times_of_different_folders_are_never_paired(tmp_path):
    first = study(tmp_path / "a", {"exact-1": 1, "exact-2": 2})
    second = study(tmp_path / "b", {"exact-1": 100, "exact-3": 50})
    results = merged(tmp_path / "c", first, second, notify=(notes := []).append)
    assert results.speeds.faster == [("exact-1", "exact-2")]
    assert notes == ["30 runs repeat one of another folder, and are left out"]
    assert "made by 2 commands" in method(results)
    assert " --format exact-1,exact-2,exact-3 " in command_to_rank(results)
    again = merged(tmp_path / "e", tmp_path / "c", study(tmp_path / "d", {"exact-4": 9}))
    assert again.runs.groupby("format").sitting.first().tolist() == [1, 1, 2, 3]
    assert commands_to_repeat(again)[2:] == [
        "meshbench run --case a --format exact-4 --limit ampacity --scenarios 30 --out repeated "
        "--resume"
    ]


def test_no_two_folders_share_the_number_of_an_invocation(tmp_path):
    folders = [study(tmp_path / name, {name: 1}) for name in ("dc", "soc", "qc")]
    results = merged(tmp_path / "all", *folders)
    assert results.runs.groupby("format").sitting.first().to_dict() == {"dc": 1, "soc": 2, "qc": 3}
    assert not results.speeds.faster
    # A folder of several invocations takes as many numbers, and each keeps its own command.
    parts = study(tmp_path / "a", {"lpac": 1}), tmp_path / "all", study(tmp_path / "b", {"sdp": 1})
    results = merged(tmp_path / "more", *parts)
    requests = {
        n: each["request"]["formats"] for n, each in results.manifest["invocations"].items()
    }
    assert requests == {"1": "lpac", "2": "dc", "3": "soc", "4": "qc", "5": "sdp"}
    assert {str(int(run.sitting)): run.format for run in results.runs.itertuples()} == requests


@pytest.mark.parametrize(
    ("first", "second", "winner", "differs"),
    [
        ({}, {"restored_status": "solved"}, 2, False),
        ({"restored_status": "solved"}, {"objective": 100.01}, 1, True),
        ({}, {"status": "error", "restored_status": "solved"}, 1, True),
        ({"status": "timeout", "timeout_s": 5}, {"status": "timeout", "timeout_s": 5}, 1, False),
    ],
)
def test_of_two_equal_runs_the_first_counts_unless_the_second_has_more(
    tmp_path, first, second, winner, differs
):
    one = study(tmp_path / "a", {"dc": 1}, iterations=1, **first)
    two = study(tmp_path / "b", {"dc": 1}, iterations=2, **second)
    results = merged(tmp_path / "c", one, two, notify=(notes := []).append)
    assert set(results.runs.iterations) == {winner}
    assert ("30 of them had another status or cost" in notes[0]) == differs


def test_nothing_is_claimed_of_a_folder_without_its_manifest(desk, capsys):
    desk.run("--case case9 --scenarios 2 --seed 5 --format dc,mine --plugin mine.py --out a")
    desk.run("--case case14 --scenarios 2 --seed 5 --format dc --out b")
    desk.run("--case case14 --format mine --plugin mine.py --out with-mine")
    claims = "seed 5", "Pyomo 6", "tolerances", "cores"
    desk.merge("a b --out c")
    paragraph = desk.method("c").splitlines()[0]
    assert all(claim in paragraph for claim in claims)
    (desk.folder / "a/run.json").unlink()
    desk.merge("a b --out c")
    assert "a: it has no readable run.json" in capsys.readouterr().err
    paragraph = desk.method("c").splitlines()[0]
    assert not any(claim in paragraph for claim in claims)
    with pytest.raises(InputError, match=r"mine \(format\), and one does not record"):
        desk.merge("c with-mine --out d")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"seed": 1}, "differ in draws on a"),
        ({"limit": "mva"}, "differ in limit on a: ampacity and mva"),
        ({"as_published": 1}, "differ in as_published on a"),
        ({"manifest": {"settings": {"solver_options": {"tol": 1}}}}, "in solver_options on a"),
        ({"grid": "b", "minimises": "losses"}, "differ in objective"),
        ({"grid": "b", "manifest": {"plugins": {"mine": "2"}}}, r"differ in mine \(format\)"),
        ({"point_digest": "p", "manifest": {"plugins": {"mine": "1"}}}, r"a#draw-1 \(point\)"),
    ],
)
def test_one_name_for_two_things_is_refused(tmp_path, other, message):
    manifest = {"plugins": {"mine": "1"}}
    first = study(tmp_path / "a", {"mine": 1}, manifest=manifest)
    other = {"manifest": manifest} | other
    with pytest.raises(InputError, match=message):
        Merger([first, study(tmp_path / "b", {"mine": 1}, **other)], tmp_path / "c", print)


def test_other_seeds_on_other_grids_are_merged_and_no_seed_is_claimed(tmp_path):
    first = study(tmp_path / "a", {"exact-1": 1})
    results = merged(tmp_path / "c", first, study(tmp_path / "b", {"exact-1": 1}, "b", seed=1))
    assert "drawn with seed" not in method(results)
    assert "differ in: seed" in method(results)
    assert command_to_rank(results) == ""
    with pytest.raises(InputError, match="choose another --out"):
        Merger([first], first, print)


@pytest.mark.parametrize(("status", "counts"), [("timeout", "solved"), ("error", "error")])
def test_more_time_replaces_a_timeout_but_no_other_failure(tmp_path, status, counts):
    first = study(tmp_path / "a", {"exact-1": 1}, status=status, timeout_s=5)
    results = merged(tmp_path / "c", first, study(tmp_path / "b", {"exact-1": 1}))
    assert set(results.runs.status) == {counts}


@pytest.mark.parametrize(
    "old", sorted((ROOT / "tests/data").glob("results_v*")), ids=lambda p: p.name
)
def test_an_old_folder_is_merged_whole(tmp_path, old):
    runs, before = read_runs(old)[0], contents(old)
    other = study(tmp_path / "a", {"exact-1": 1}, minimises=runs[0].minimises)
    assert len(merged(tmp_path / "c", old, other).runs) == len(runs) + 30
    assert contents(old) == before


def test_a_recorded_word_is_read_back():
    """As older versions quoted it, for a POSIX shell and for cmd.exe."""
    for word in ["a.m", "my grid's.m", "C:\\a b\\", 'say "50%"']:
        assert unquoted(shell_line([word], windows=False)) == word
    assert unquoted('"my grid\'s.m"') == "my grid's.m"
    assert unquoted(r'"C:\a b\\"') == "C:\\a b\\"
    assert unquoted('"say ""50"^%""""') == 'say "50%"'


@pytest.mark.slow
def test_a_study_is_extended_from_elsewhere_merged_and_repeated(tmp_path, no_plots):
    (tmp_path / "my grid.m").write_bytes(PLAIN.read_bytes())
    (tmp_path / "mine.py").write_bytes((ROOT / "docs/examples/scaled_angle.py").read_bytes())
    (elsewhere := tmp_path / "elsewhere").mkdir()
    points = ["--case", "my grid.m", "--scenarios", 2, "--limit", "mva", "--keep-solutions"]
    cli("run", *points, "--format", "exact-1", "--plugin", "mine.py", "--out", "a", cwd=tmp_path)
    cli("run", *points, "--format", "exact-1,dc", "--out", "b", cwd=tmp_path)
    before = contents(tmp_path / "a") | contents(tmp_path / "b")
    cli("merge", "a", "b", "--out", "all/c", cwd=tmp_path)
    refused = cli("run", "--out", "a", "--resume", "--limit", "current", cwd=tmp_path, expect=2)
    assert "in limit" in refused.stderr
    assert contents(tmp_path / "a") | contents(tmp_path / "b") == before

    folder = tmp_path / "all/c"
    method_page = (folder / "method.md").read_text("utf-8")
    for command in method_page.partition("To repeat the runs:")[2].strip().splitlines():
        cli(*shlex.split(command)[1:], cwd=tmp_path)
    assert {run["run_key"] for run in read_csv(tmp_path / "repeated/runs.csv")} == {
        run["run_key"] for run in read_csv(folder / "runs.csv")
    }

    cli("run", "--out", "../all/c", "--resume", "--format", "qc", cwd=elsewhere)
    runs = read_csv(folder / "runs.csv")
    assert sorted((run["sitting"], run["format"], run["limit"]) for run in runs) == [
        (sitting, format, "mva")
        for sitting, format in (("1", "exact-1"), ("2", "dc"), ("3", "qc"))
        for _ in range(2)
    ]
    assert all(run["price_error_mean"] for run in runs)
    kept = [line["run_key"] for line in read_csv(folder / "solutions/buses.csv")]
    assert sorted(kept) == sorted(5 * [run["run_key"] for run in runs])
    assert list((folder / "plugins").glob("mine-*.py"))
    assert not (folder / "earlier").exists()


def test_prices_solutions_and_plugins_go_into_the_merged_folder(desk):
    desk.run("--case case9 --format exact-1,mine --plugin mine.py --keep-solutions --out a")
    desk.run("--case case9 --format exact-1,dc --keep-solutions --out b")
    desk.merge("a b --out c")
    runs = desk.rows("c")
    exact, dc = (solved("case9", name).buses.price for name in ("exact-1", "dc"))
    errors = runs["case9", "dc"].price_error_mean, runs["case9", "dc"].price_error_max
    assert errors == pytest.approx(((exact - dc).abs().mean(), (exact - dc).abs().max()), abs=1e-4)
    kept = [line["run_key"] for line in read_csv("c/solutions/buses.csv")]
    assert sorted(kept) == sorted(9 * [run.run_key for run in runs.values()])
    assert list(desk.folder.glob("c/plugins/mine-*.py"))
    desk.run("--out c --resume --format exact-1,dc --keep-solutions")
    assert [run.sitting for run in desk.rows("c").values()] == [1, 1, 2]
    assert not (desk.folder / "c/earlier").exists()
