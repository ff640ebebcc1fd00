"""Answers in reports, under `--resume`, and in the manual's two examples."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from made_up_runs import on, stored, table
from support import ROOT, cli, needs, octave, read_csv

import meshbench
from meshbench.benchmark.plan import Plan
from meshbench.benchmark.request import Sweep
from meshbench.results.analysis.choices import beaten_by
from meshbench.results.report.text.commands import command_for_the_worst_point, command_to_rank
from meshbench.results.report.text.method import method
from meshbench.results.report.text.verdict import verdict_json

ANSWERED = {"self_reported": 1, "kind": "approximation", "family": "own-method"}


def follow(heading, folder):
    page = (ROOT / "docs/judging.md").read_text("utf-8")
    text = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "matlab":
            octave(block, folder)
        elif language in ("python", "latex"):
            (folder / {"python": "ridge.py", "latex": "paper.tex"}[language]).write_text(block)
        elif language == "console":
            for program, *words in (shlex.split(line)[1:] for line in block.splitlines()):
                if program == "python":
                    subprocess.run([sys.executable, *words], cwd=folder, check=True)
                else:
                    cli(*words, cwd=folder)


@pytest.mark.parametrize("seconds", [1e-6, float("nan")])
def test_a_stated_time_enters_no_claim(tmp_path, seconds):
    command = (
        "meshbench run --case a --format exact-1,exact-2,net --answers net=n.npz --scenarios 30"
    )
    shared = {"command": command, "case_flags": "--case a"}
    rows = [
        on("a", number, format, total_s=time * (1 + number / 1000), **columns, **shared)
        for number in range(1, 31)
        for format, time, columns in (
            ("exact-1", 1, {}), ("exact-2", 2, {}), ("net", seconds, ANSWERED | {"objective": 120}),
        )
    ]  # fmt: skip
    results = stored(tmp_path, rows)
    assert results.speeds.faster == [("exact-1", "exact-2")]
    ranks = {row["format"]: row["rank"] for row in json.loads(verdict_json(results, {}))["ranking"]}
    assert ranks == {"exact-1": 1, "exact-2": 2, "net": None}
    assert "net" not in beaten_by(results)
    assert table(results, "summary")["net"][0] == "30 of 30"
    assert "self-reported" in method(results)
    assert "whole call" not in method(results)
    assert command_to_rank(results).endswith("--format exact-1,exact-2 --scenarios 120")
    assert "net" not in command_for_the_worst_point(results)


@pytest.mark.parametrize("name", ["matpower", "exact", "qc", "My Net", "a,b"])
def test_a_name_that_is_taken_or_odd_is_refused(name):
    with pytest.raises(meshbench.InputError, match=r"is taken|start with a small letter"):
        Plan(Sweep(answers={name: "a.csv"}))


@pytest.mark.slow
def test_answers_are_scored_like_a_plugins_and_resumed_one_by_one(tmp_path):
    pg, path = np.array([[0.9, 1.3, 0.9], [1.0, 1.0, 1.0], [np.nan] * 3]), tmp_path / "a.npz"
    (plugin := tmp_path / "same.py").write_text(
        "from meshbench import define_method\n"
        "FORMATS = [define_method('same', lambda *_: {'pg': [1, 1, 1]}, kind='approximation')]"
    )
    study = {"cases": "case9", "scenarios": 3, "out": tmp_path / "study", "resume": True}

    def run(formats, **more):
        with warnings.catch_warnings(action="ignore"):  # notes on what is reused
            runs = meshbench.run_benchmark(formats=formats, **study, **more)
        return runs.set_index(["format", "scenario"]).sort_index()

    np.savez(path, pg=pg, time_s=[1, 2, 3])
    runs = run("exact-1,same", answers={"net": path}, plugins=[plugin])
    ours, plugins = runs.loc["net", "draw-2"], runs.loc["same", "draw-2"]
    assert (ours.objective, ours.restored_cost) == (plugins.objective, plugins.restored_cost)
    assert (ours.total_s, ours.self_reported, plugins.self_reported) == (2, 1, 0)
    assert runs.loc["net"].status.tolist() == ["solved", "solved", "error"]

    pg[2] = 1
    np.savez(path, pg=pg, time_s=[1, 2, 3])
    assert run("exact-1", answers={"net": path}).loc["net"].sitting.tolist() == [1, 1, 2]
    np.savez(other := tmp_path / "b.npz", pg=0.9 * pg)
    renamed = run("exact-1", answers={"net": other}, load_scale=0.9)
    assert renamed.loc["net"].load_scale.tolist() == [0.9] * 3


@pytest.mark.slow
@needs("octave-cli")
def test_matpower_solves_twenty_exported_scenarios_with_no_regret(tmp_path):
    follow("Score another tool", tmp_path)
    runs = read_csv(tmp_path / "study/runs.csv")
    theirs, ours = ([run for run in runs if run["format"] == name] for name in ("mips", "exact-1"))
    assert len(theirs) == 20
    for answer, optimum in zip(theirs, ours, strict=True):
        assert float(answer["restored_cost"]) == pytest.approx(float(optimum["objective"]), 1e-6)
    summary = {row["Format"]: row for row in read_csv(tmp_path / "study/tables/summary.csv")}
    assert (summary["mips"]["Solved"], summary["mips"]["AC-feasible"]) == ("20 of 20", "20")
    again = cli("export", "--case", "case57", "--out", "points", cwd=tmp_path, expect=2)
    assert "not empty" in again.stderr


@pytest.mark.slow
def test_a_ridge_regression_goes_from_a_training_set_to_a_table(tmp_path):
    follow("Train and score a learned model", tmp_path)
    rows = read_csv(tmp_path / "paper/tables/summary.csv")
    assert [(row["Format"], row["Solved"]) for row in rows] == [
        (name, "20 of 20") for name in ("Proposed", "dc", "exact-1")
    ]
    runs = read_csv(tmp_path / "test/runs.csv")
    ridge, dc = (
        np.median([float(run["restored_shift_pct"]) for run in runs if run["format"] == name])
        for name in ("ridge", "dc")
    )
    assert 0 < ridge < dc
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
