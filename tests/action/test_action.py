"""The action's YAML, and its script in real git repositories."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT, SMALL, cli, needs, stored_runs

ACTION = yaml.safe_load((ROOT / "action.yml").read_text("utf-8"))
MANUAL = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/judging.md").read_text("utf-8"), re.S)[1]
RUN = "--case case9 --plugin 'my plugin.py' --format exact-1,mine"
# approx-3, with an error in its angles that a module of the repository sets.
PLUGIN = """from meshbench import derive_format
from tuning import FACTOR

def angle(b):
    return FACTOR * b.theta == b.X * b.p - b.R * b.q

FORMATS = [derive_format("mine", "approx-3", equations={"2e": angle})]
"""


def test_the_action_and_the_workflows_fit_githubs_schemas(tmp_path):
    (tmp_path / "manual.yml").write_text(MANUAL, "utf-8")
    workflows = [tmp_path / "manual.yml", ROOT / ".github/workflows/ci.yml"]
    for schema, files in (("actions", [ROOT / "action.yml"]), ("workflows", workflows)):
        command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema"]
        subprocess.run([*command, f"vendor.github-{schema}", *files], check=True)
    for path in workflows:
        workflow = yaml.safe_load(path.read_text("utf-8"))
        assert workflow["permissions"] == {"contents": "read"}
        steps = [step for job in workflow["jobs"].values() for step in job["steps"]]
        (inputs,) = [step["with"] for step in steps if "run" in step.get("with", {})]
        assert set(inputs) <= set(ACTION["inputs"])


def test_no_input_is_pasted_into_shell_code():
    assert not [step for step in ACTION["runs"]["steps"] if "${{" in step.get("run", "")]


def git(folder, *words):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    command = ["git", *identity, "-c", "commit.gpgsign=false", *map(str, words)]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def commit(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "--message", "A step")
    return git(folder, "rev-parse", "HEAD").strip()


def tuned(factor):
    return {"my plugin.py": PLUGIN, "src/tuning.py": f"FACTOR = {factor}\n"}


@pytest.fixture
def repository(tmp_path):
    git(tmp_path, "init", "repository")
    return tmp_path / "repository"


def step(folder, expect, run=RUN, compare="", base=""):
    """The action's own shell step, as a runner calls it. It gives the summary and the folder."""
    (code,) = [each["run"] for each in ACTION["runs"]["steps"] if "RUN" in each.get("env", {})]
    out = folder.parent / f"out-{len(list(folder.parent.iterdir()))}"
    summary = out.with_suffix(".md")
    environment = os.environ | {
        "RUN": run, "COMPARE": compare, "BASE": base, "OUT": str(out),
        "GITHUB_ACTION_PATH": str(ROOT), "GITHUB_STEP_SUMMARY": str(summary),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }  # fmt: skip
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", code],
        cwd=folder, env=environment, capture_output=True, text=True, timeout=900,
    )  # fmt: skip
    assert "Traceback" not in done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    assert len(git(folder, "worktree", "list").splitlines()) == 1
    return summary.read_text("utf-8"), out


@needs("git")
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"run": "--case 'case9"}, "no closing quotation"),
        ({"run": "--case case9 --out=x"}, "leave out --out"),
        ({"base": "--help"}, "no commit, branch or tag"),
        ({"base": "$(touch made)"}, "$(touch made) is not in this clone"),
    ],
)
def test_bad_inputs(repository, inputs, message):
    commit(repository, {})
    assert message in step(repository, 2, **inputs)[0]
    assert not (repository / "made").exists()


@needs("git")
@pytest.mark.slow
def test_a_worse_a_better_and_an_equal_commit(repository, tmp_path):
    base, head = commit(repository, tuned(1.2)), commit(repository, tuned(3))
    git(tmp_path, "clone", "--depth=1", repository.as_uri(), "shallow")
    summary, out = step(tmp_path / "shallow", 1)
    assert summary.startswith("**Worse: mine ")
    assert "meshbench solve --case case9 --plugin 'my plugin.py' --format mine" in summary
    assert "The head's tables" in summary
    record = json.loads((out / "comparison.json").read_text())
    assert (record["old_commit"], record["new_commit"]) == (base, head)

    commit(repository, tuned(1.2))
    assert step(repository, 0, base="0" * 40)[0].startswith("**Better: mine ")
    assert step(repository, 0, base=base)[0].startswith("**Not worse: nothing moved")


@needs("git")
@pytest.mark.slow
def test_a_first_commit_and_a_base_without_the_plugin(repository):
    commit(repository, {"grid.m": (SMALL / "bad_infeasible.m").read_text()})
    nothing_solves = "--case grid.m --scenarios 2 --format exact-1,soc"
    summary, out = step(repository, 0, nothing_solves)
    assert summary.startswith("**Nothing to compare with: this is the first commit.")
    assert "solved" not in {row["status"] for row in stored_runs(out / "head")}

    commit(repository, tuned(1) | {"new.m": (SMALL / "mesh_plain.m").read_text()})
    run = "--case grid.m --case new.m --plugin 'my plugin.py' --format exact-1,mine"
    summary, _ = step(repository, 0, run)
    assert summary.startswith("**Not worse: nothing moved beyond its tolerance (1 format on 2 ")
    assert "OLD lacks them: 2 runs of mine" in summary
    assert "none of the formats to be judged" in step(repository, 0, RUN, "--format mine")[0]


@needs("git")
@pytest.mark.slow
def test_a_broken_head_fails_and_its_repair_passes(repository):
    commit(repository, tuned("1 +"))
    assert "the head does not run: Error: my plugin.py, line 2" in step(repository, 2)[0]
    commit(repository, tuned(1))
    assert step(repository, 0)[0].startswith("**Nothing to compare with: the base does not run.")


@needs("git")
@pytest.mark.slow
def test_the_commit_is_recorded_but_does_not_stop_a_resume(repository):
    def sweep(*flags):
        cli("run", "--case", "case9", "--format", "dc", "--out", "../out", *flags, cwd=repository)
        return json.loads((repository / "../out/run.json").read_text())["repository"]

    assert sweep() is None
    head = commit(repository, {"notes.txt": "a"})
    (repository / "notes.txt").write_text("b")
    assert sweep("--resume") == {"commit": head, "modified": True}
    assert [row["sitting"] for row in stored_runs(repository / "../out")] == ["1"]
