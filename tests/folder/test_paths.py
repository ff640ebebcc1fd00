"""Which words of a command are paths."""

import shlex

import pytest

from meshbench.cli.options import with_paths
from meshbench.cli.sweeps import run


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
