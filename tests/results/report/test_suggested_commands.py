"""The commands that a report offers do what it says, when they are run."""

import json
import shlex

import pytest
from made_up_runs import on, run, stored
from support import cli, stored_runs

from meshbench.results.report.text.commands import command_to_rank

PLUGIN = "import meshbench\nFORMATS = [meshbench.derive_format('mine', 'approx-3')]"


def runs_of(folder):
    return {(row["case"], row["format"], row["limit"]) for row in stored_runs(folder)}


def suggested(folder):
    return shlex.split(json.loads((folder / "verdict.json").read_text())["command"])[1:]


@pytest.mark.slow
def test_after_resuming_one_command_has_all_the_runs(tmp_path):
    (tmp_path / "my plugin.py").write_text(PLUGIN)
    (tmp_path / "day.csv").write_text("name,scale\nnight,0.6\nnoon,1\nevening,1.1\n")
    shared = "run", "--scenarios", "day.csv", "--scenario", "noon", "--limit", "mva", "--out", "out"
    cli(*shared, "--case", "case9", "--format", "mine", "--plugin", "my plugin.py", cwd=tmp_path)
    cli(
        *shared, "--case", "case14", "--format", "dc", "--load-scale", 0.9, "--resume", cwd=tmp_path
    )
    cli(*suggested(tmp_path / "out"), "--budget", 0.1, "--out", "again", cwd=tmp_path)
    assert runs_of(tmp_path / "again") > runs_of(tmp_path / "out")
    assert {row["scenario"] for row in stored_runs(tmp_path / "again")} == {"noon"}

    for line in (tmp_path / "out/method.md").read_text("utf-8").splitlines()[-2:]:
        cli(*shlex.split(line)[1:], cwd=tmp_path)
    assert runs_of(tmp_path / "repeated") == runs_of(tmp_path / "out")


@pytest.mark.slow
def test_more_draws_are_not_cut_back_by_a_range(tmp_path):
    flags = "--format", "dc,soc", "--no-restore", "--scenarios", 9, "--scenario", "2..3"
    cli("run", "--case", "case9", *flags, "--out", tmp_path / "out")
    cli(*suggested(tmp_path / "out"), "--out", tmp_path / "again")
    assert len(stored_runs(tmp_path / "again")) == 2 * 20


@pytest.mark.slow
def test_a_command_too_long_for_the_rows_is_still_whole(tmp_path):
    plugin = tmp_path / ("a" * 200) / ("b" * 200 + ".py")
    plugin.parent.mkdir()
    plugin.write_text(PLUGIN)
    cli(
        "run",
        "--case",
        "case9",
        "--format",
        "mine,dc",
        "--plugin",
        plugin,
        "--out",
        tmp_path / "out",
        cwd=tmp_path,
    )
    cli(*suggested(tmp_path / "out"), "--budget", 0.1, "--out", "again", cwd=tmp_path)
    assert runs_of(tmp_path / "again") == runs_of(tmp_path / "out")


def test_no_command_is_made_up_for_networks_from_python(tmp_path):
    assert command_to_rank(stored(tmp_path, [run("net", "exact-1"), run("net", "dc")])) == ""


def test_no_more_draws_are_offered_than_a_sweep_may_have(tmp_path):
    command = "meshbench run --case a --format all --scenarios 100"
    rows = [on("a", n, "dc", command=command) for n in range(100)]
    rows += [on(f"a{n}", 0, "dc", command=command) for n in range(999)]
    assert command_to_rank(stored(tmp_path, rows)).endswith("--scenarios 150")
