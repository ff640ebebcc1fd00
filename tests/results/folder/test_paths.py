"""Which words of a command are paths."""

import shlex
from pathlib import Path

import pytest

from meshbench.cli.sweeps import run
from meshbench.results.folder.command import FLAGS, from_here, with_paths


def marked(flag, path):
    return None if path == "new.py" else f"<{path}>"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("--case case9 --case grids --case=a/*.m", "--case case9 --case <grids> --case <a/*.m>"),
        ("--case ieee14 --suite paper --format a.b", "--case ieee14 --suite paper --format a.b"),
        ("--suite mine.txt --scenarios 50", "--suite <mine.txt> --scenarios 50"),
        ("--scenarios n-1 --scenarios /a/load.csv", "--scenarios n-1 --scenarios </a/load.csv>"),
        ("--answers a=b=c --answers=d=e", "--answers a=<b=c> --answers d=<e>"),
        ("--plugin new.py --plugin old.py --outages", "--plugin <old.py> --outages"),
        ("--dataset set --out here --case", "--dataset <set> --out <here> --case"),
    ],
)
def test_paths_are_rewritten_and_names_are_not(given, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("case9", "grids", "50"):
        (tmp_path / folder).mkdir()
    assert with_paths(shlex.split(given), marked) == shlex.split(expected)


def test_each_flag_whose_help_shows_a_path_is_known_to_take_one():
    for option in run.params:
        shows_a_path = any(word in (option.metavar or "") for word in ("PATH", "FILE", "DIR"))
        assert ("<" in with_paths([option.opts[0], "a=b/c"], marked)[1]) == shows_a_path


def test_a_request_has_each_flag_that_says_what_is_run():
    flags = {option.name: [*option.opts, *option.secondary_opts][-1] for option in run.params}
    assert FLAGS.items() < flags.items()
    assert flags.keys() - FLAGS.keys() == {"out", "resume", "overwrite", "scheduler", "verbose"}


def test_only_the_paths_of_a_request_change_with_the_working_folder(tmp_path, monkeypatch):
    for name in ("my grid.m", "nn.npz", "dc", "case9"):
        (tmp_path / name).touch()
    for name in ("sub", "paper"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "sub")

    def request(grid, answers):
        return {"suite": "paper", "cases": ["case9", grid], "formats": "dc", "answers": answers}

    moved = request(str(Path("../my grid.m")), {"nn": str(Path("../nn.npz"))})
    assert from_here(request("my grid.m", {"nn": "nn.npz"}), [tmp_path]) == moved
