"""Nothing that is meant for a paper or an artifact names a folder outside the working one."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, cli

from meshbench.results.analysis.results import summarise
from meshbench.results.folder.command import published_path, published_text
from meshbench.results.folder.runs_file import read_manifest, read_runs
from meshbench.results.report.text import commands

FAILING = """
import meshbench, pathlib
def solve(case, limit):
    pathlib.Path(__file__).with_name("weights.npy").read_bytes()
FORMATS = [meshbench.define_method("mine", solve, kind="approximation")]
"""


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("grids/a.m", "grids/a.m"),
        ("/home/ann/acme/a.m", "a.m"),
        ("../acme/*.m", "*.m"),
        ("grids/../../acme/a.m", "a.m"),
        ("~ann/a.m", "a.m"),
        ("/home/ann.lee", "PATH"),
        ("C:\\Users\\ann\\a.raw", "a.raw"),
        ("\\\\server\\acme\\solved", "PATH"),
    ],
)
def test_a_path_is_cut_down(path, expected):
    assert published_path(path) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/home/ann/Acme, Inc/p.py, line 3: 5 $/h or 2 / 3", "p.py, line 3: 5 $/h or 2 / 3"),
        ("No file: '/home/o'neil/w.npy' or ../acme/x.csv", "No file: 'w.npy' or x.csv"),
        ("no access to 'C:\\\\Users\\\\ann'", "no access to 'PATH'"),
        ("code/p.py: (p² + q²)/Vs/2 in MW/h/bus", "code/p.py: (p² + q²)/Vs/2 in MW/h/bus"),
    ],
)
def test_the_paths_in_a_message_are_cut_down(text, expected):
    assert published_text(text) == expected


def files_with(word, folder):
    return [
        path.name
        for path in Path(folder).rglob("*")
        if path.is_file() and word.encode() in path.read_bytes()
    ]


def test_only_the_local_part_of_the_manifest_has_a_clients_folder(desk, monkeypatch):
    client = desk.folder / "acme"
    client.mkdir()
    for name in ("grid.m", "day.csv", "net.npz"):
        shutil.copy(name, client)
    (client / "mine.py").write_text(FAILING)
    Path("work").mkdir()
    monkeypatch.chdir("work")
    option = f"--solver-option ipopt.output_file={client}/log.txt"
    desk.run(
        f"--case {client}/grid.m --scenarios ../acme/day.csv --plugin {client}/mine.py --out out "
        f"--answers net=../acme/net.npz --format dc,mine {option}"
    )
    assert files_with("acme", "out") == ["run.json"]
    assert "acme" not in desk.method("out")
    stored = json.loads(Path("out/run.json").read_text())
    assert "acme" not in json.dumps(stored | {"local": None})

    results = summarise(read_runs(Path("out"))[0], read_manifest(Path("out")))
    for offer in (commands.command_to_rank, commands.command_for_the_worst_point):
        assert "--case grid.m " in offer(results)
        assert f"--case {client}/grid.m " in offer(results, local=True)
    assert "--scenarios ../acme/day.csv" in commands.commands_to_explain(results, 1)[0]
    monkeypatch.chdir(desk.folder)
    desk.run("--out work/out --resume --format soc " + option)
    assert len(desk.rows("work/out")) == 12


def test_a_whole_path_within_the_working_folder_is_published_from_there(desk):
    Path("grids").mkdir()
    desk.run(f"--case {Path(shutil.copy('grid.m', 'grids')).absolute()} --format dc --out out")
    assert "--case grids/grid.m " in desk.method("out")


def test_the_report_of_an_old_folder_names_no_clients_folder(tmp_path, no_plots):
    old = shutil.copytree(ROOT / "tests/data/results_v4", tmp_path / "old")
    for path in (old / "runs.csv", old / "run.json"):
        text = path.read_text("utf-8").replace("--case case9", "--case '/home/ann/acme x/case9.m'")
        path.write_text(text.replace("--keep-solutions", "--plugin ../acme/p.py"), "utf-8")
    cli("report", old, "--out", tmp_path / "paper")
    assert files_with("acme", tmp_path / "paper") == []
    assert "--case case9.m " in (tmp_path / "paper/method.md").read_text("utf-8")
