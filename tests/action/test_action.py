"""The action's YAML, and its script in real git repositories."""

import getpass
import importlib
import json
import os
import platform
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml
from made_up_sets import write_examples
from support import ROOT, SMALL, cli, needs, stored_runs, wait_until

from meshbench.errors import InputError

ACTION = yaml.safe_load((ROOT / "action.yml").read_text("utf-8"))
MANUAL = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/judging.md").read_text("utf-8"), re.S)[1]
RUN = "--case case9 --plugin 'my plugin.py' --format exact-1,mine"
ZEROS, GONE = "0" * 40, "1" * 40
# approx-3, with an error in its angles that a module of the repository sets.
PLUGIN = """from meshbench import derive_format
from tuning import FACTOR

def angle(b):
    return FACTOR * b.theta == b.X * b.p - b.R * b.q

FORMATS = [derive_format("mine", "approx-3", equations={"2e": angle})]
"""


@pytest.mark.slow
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
def repository(tmp_path, monkeypatch):
    for name in ("GITHUB_EVENT_PATH", "GITHUB_REF", "GITHUB_SHA"):  # these tests may run on GitHub
        monkeypatch.delenv(name, raising=False)
    git(tmp_path, "init", "--initial-branch=main", "repository")
    return tmp_path / "repository"


@pytest.fixture
def checkout(repository, monkeypatch):
    """One commit of a ref and its event, as a runner has them. The repository is GitHub's side."""

    def of(ref, event, instead=None):
        folder = repository.with_name("runner")
        git(repository.parent, "init", folder)
        git(folder, "remote", "add", "origin", repository.as_uri())
        git(folder, "fetch", "--depth=1", "origin", instead or ref)
        git(folder, "checkout", "FETCH_HEAD")
        (path := repository.with_name("event.json")).write_text(json.dumps(event))
        monkeypatch.setenv("GITHUB_EVENT_PATH", str(path))
        monkeypatch.setenv("GITHUB_REF", ref)
        monkeypatch.setenv("GITHUB_SHA", git(repository, "rev-parse", ref).strip())
        monkeypatch.chdir(folder)
        return folder

    return of


@pytest.fixture
def commits(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "action")
    return importlib.import_module("commits")


def branch(repository, *steps):
    """Commits on the branch `topic`. The default branch stays main."""
    git(repository, "checkout", "-B", "topic")
    made = [commit(repository, files) for files in steps]
    git(repository, "checkout", "main")
    return made


def pull_request(repository, stale_base):
    git(repository, "checkout", "--detach")
    git(repository, "merge", "--no-ff", "--message", "A merge", "topic")
    git(repository, "update-ref", "refs/pull/1/merge", "HEAD")
    git(repository, "checkout", "main")
    return "refs/pull/1/merge", {"pull_request": {"base": {"sha": stale_base}}, "before": GONE}


@needs("git")
@pytest.mark.parametrize("instead", [None, "topic", "main"])
def test_the_base_of_a_pull_request(repository, checkout, commits, instead):
    fork = commit(repository, {"a": "1"})
    branch(repository, {"b": "1"}, {"b": "2"})
    stale, latest = commit(repository, {"a": "2"}), commit(repository, {"a": "3"})
    checkout(*pull_request(repository, latest if instead == "main" else stale), instead)
    if instead == "main":  # as on pull_request_target, where the base would meet itself
        with pytest.raises(InputError, match="none of the pull request's commits"):
            commits.find_base("")
    else:
        assert commits.find_base("").commit == (fork if instead else latest)


@needs("git")
@pytest.mark.parametrize("kind", ["push", "new branch", "force push", "merge queue", "by hand"])
def test_the_base_of_other_events(repository, checkout, commits, kind):
    commit(repository, {"a": "0"})
    fork = commit(repository, {"a": "1"})
    first, second, _ = branch(repository, {"b": "1"}, {"b": "2"}, {"b": "3"})
    latest = commit(repository, {"a": "2"})
    event, base = {
        "push": ({"before": first}, first),
        "new branch": ({"before": ZEROS}, fork),
        "force push": ({"before": GONE}, fork),
        "merge queue": ({"merge_group": {"base_sha": first}}, first),
        "by hand": ({}, second),
    }[kind]
    checkout("refs/heads/topic", event)
    assert commits.find_base("").commit == base
    assert commits.find_base("main").commit == latest
    assert commits.find_base(ZEROS).commit == fork


@needs("git")
def test_the_default_branch_has_nothing_to_fall_back_on(repository, checkout, commits):
    commit(repository, {"a": "1"})
    commit(repository, {"a": "2"})
    checkout("refs/heads/main", {"before": GONE})
    with pytest.raises(InputError, match="force push; name a base"):
        commits.find_base("")
    assert commits.find_base(ZEROS).commit == ""


@needs("git")
def test_a_copy_has_its_own_submodules_and_leaves_the_repository_alone(repository, commits):
    git(repository, "init", "library")
    commit(repository / "library", {"code.py": "old"})
    base = commit(repository, {"a": "old", ".gitattributes": "a export-ignore"})
    commit(repository / "library", {"code.py": "new"})
    commit(repository, {"a": "new"})
    before = contents(repository)
    commits.check_out(repository, base, tree := repository.with_name("copy"))
    assert (tree / "a").read_text() == (tree / "library/code.py").read_text() == "old"
    assert contents(repository) == before


@needs("git")
def test_a_base_takes_its_own_files_and_the_heads_data_but_not_its_code(
    repository, commits, monkeypatch
):
    base = commit(repository, {"old.m": "", "old.py": ""})
    commit(repository, {"new.m": "", "new.py": "", "new.csv": ""})
    (repository / "wrapper.py").touch()
    commits.check_out(repository, base, folder := repository.with_name("copy"))
    monkeypatch.chdir(repository)
    trees, given = importlib.import_module("trees"), []

    def sweep(tree, words, out):
        given.append(" ".join(words))
        return "Error: unknown format 'new'" if len(given) == 1 else ""

    monkeypatch.setattr(trees.Tree, "sweep", sweep)
    flags = f"--case {repository}/old.m --case new.m --format dc,new+polar --answers a=new.csv"
    words = f"{flags} --plugin old.py --plugin new.py --plugin wrapper.py".split()
    assert trees.Tree(folder, repository).sweep_what_it_has(words, None) == ""
    own = f"--case old.m --case {repository}/new.m --plugin old.py --plugin wrapper.py"
    assert given == [f"{own} --format dc,new+polar", f"{own} --format dc"]
    assert trees.untracked_inputs(words, repository) == [("--plugin", "wrapper.py")]


def contents(folder):
    files = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path: path.read_bytes() for path in files if path.is_file()}


def start_step(folder, run=RUN, compare="", base="", **variables):
    """The action's own shell step, as a runner calls it."""
    (code,) = [each["run"] for each in ACTION["runs"]["steps"] if "RUN" in each.get("env", {})]
    out = folder.parent / f"out-{len(list(folder.parent.iterdir()))}"
    environment = os.environ | variables | {
        "RUN": run, "COMPARE": compare, "BASE": base, "OUT": str(out),
        "GITHUB_ACTION_PATH": str(ROOT), "GITHUB_STEP_SUMMARY": f"{out}.md",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }  # fmt: skip
    return out, subprocess.Popen(
        ["bash", "-eo", "pipefail", "-c", code], cwd=folder, env=environment, text=True,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True,
    )  # fmt: skip


def step(folder, expect, *inputs, **named):
    """Gives the summary and the artifact, neither of which may tell of this machine."""
    out, process = start_step(folder, *inputs, **named)
    log = process.communicate(timeout=900)[0]
    assert "Traceback" not in log and process.returncode == expect, log
    summary = out.with_suffix(".md")
    names = [folder.parent.name, "meshbench-" + r"\w{8}/", f"/{getpass.getuser()}/"]
    private = re.compile("|".join([*names, rf'"{re.escape(platform.node())}"']).encode())
    for path, content in (contents(out) | {summary: summary.read_bytes()}).items():
        assert not private.search(content), path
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
@pytest.mark.parametrize("place", ["outside.csv", "repository/answers/generators.csv"])
def test_answers_that_git_does_not_track_are_refused(repository, place):
    commit(repository, {"answers/README": "A workflow writes the answers here."})
    (path := repository.parent / place).write_text(dispatch(90, 134, 94))
    given = path.parent if "answers" in place else path
    summary, _ = step(repository, 2, f"--case case9 --answers mine={given}")
    assert "would be compared with itself" in summary


def dispatch(*p_mw):
    return "row,p_mw\n" + "".join(f"{row},{mw}\n" for row, mw in enumerate(p_mw, 1))


@needs("git")
@pytest.mark.slow
def test_a_pull_request_that_is_worse_on_an_untracked_data_set(repository, checkout):
    stale = commit(repository, tuned(1))
    branch(repository, tuned(3))
    base = commit(repository, {".gitignore": "data"})
    runner = checkout(*pull_request(repository, stale))
    write_examples(runner / "data")
    run = "--dataset data --scenario 1..1 --plugin 'my plugin.py' --format exact-1,mine"
    summary, out = step(runner, 1, run)
    assert summary.startswith("**Worse: mine ")
    assert re.search(r"meshbench solve --dataset data .*--plugin 'my plugin.py'", summary)
    assert "The head's tables" in summary and "the same --dataset data" in summary
    record = json.loads((out / "comparison.json").read_text())
    assert (record["old_commit"], record["new_commit"]) == (base, os.environ["GITHUB_SHA"])

    (upload,) = [each for each in ACTION["runs"]["steps"] if "upload" in each.get("uses", "")]
    assert (out / "base/.meshbench.json").exists() and upload["with"]["include-hidden-files"]


@needs("git")
@pytest.mark.slow
def test_a_new_branch_whose_first_commit_spoils_answers_at_an_absolute_path(repository, checkout):
    commit(repository, {"mine.csv": dispatch(90, 134, 94)})
    branch(repository, {"mine.csv": dispatch(200, 60, 58)}, {"notes.txt": "harmless"})
    runner = checkout("refs/heads/topic", {"before": ZEROS})
    summary, _ = step(runner, 1, f"--case case9 --format exact-1 --answers mine={runner}/mine.csv")
    assert summary.startswith("**Worse: mine ") and "as the branch is new" in summary


@needs("git")
@pytest.mark.slow
def test_a_first_commit_and_a_base_without_the_plugin(repository):
    commit(repository, {"grid.m": (SMALL / "bad_infeasible.m").read_text()})
    summary, out = step(repository, 0, "--case grid.m --format exact-1")
    assert summary.startswith("**Nothing to compare with: this is the first commit.")
    assert "solved" not in {row["status"] for row in stored_runs(out / "head")}

    commit(repository, tuned(1) | {"new.m": (SMALL / "mesh_plain.m").read_text()})
    run = "--case grid.m --case new.m --plugin 'my plugin.py' --format exact-1,mine"
    summary, out = step(repository, 0, run, "--format mine")
    assert summary.startswith("**Nothing to compare with: the head first adds the formats")
    assert [row["case"] for row in stored_runs(out / "base")] == ["grid", "new"]


@needs("git")
@pytest.mark.slow
def test_a_broken_head_fails_and_its_repair_passes(repository):
    commit(repository, tuned("1 +"))
    assert "the head does not run: Error: my plugin.py, line 2" in step(repository, 2)[0]
    commit(repository, tuned(1))
    assert step(repository, 0)[0].startswith("**Nothing to compare with: the base does not run.")


WEIGHTS = "float(open('weights.txt').read())"
READS_IN_EACH_RUN = tuned(1) | {"my plugin.py": PLUGIN.replace("FACTOR *", f"{WEIGHTS} *")}
ONLY_MINE = "--case case9 --plugin 'my plugin.py' --format mine"


@needs("git")
@pytest.mark.slow
def test_a_format_that_neither_commit_can_run_does_not_pass(repository):
    commit(repository, READS_IN_EACH_RUN)
    commit(repository, {"notes.txt": "This mends nothing."})
    assert "neither commit can run mine" in step(repository, 2, ONLY_MINE)[0]


@needs("git")
@pytest.mark.slow
@pytest.mark.parametrize(
    "files", [tuned(WEIGHTS), READS_IN_EACH_RUN], ids=["as it loads", "in each run"]
)
def test_a_base_that_fails_for_want_of_an_untracked_file_does_not_pass(repository, files):
    commit(repository, files)
    commit(repository, {"notes.txt": "This mends nothing."})
    (repository / "weights.txt").write_text("3")
    summary, _ = step(repository, 2, ONLY_MINE)
    assert "nor can the head without the files that git does not track" in summary


@needs("git")
@pytest.mark.slow
@pytest.mark.parametrize("sent", ["SIGTERM", "SIGKILL"])
def test_a_killed_script_leaves_nothing_in_the_repository(repository, tmp_path, sent):
    commit(repository, {"a": "1"})
    commit(repository, {"a": "2"})
    before, scratch = contents(repository), tmp_path / "scratch"
    scratch.mkdir()
    _, process = start_step(repository, "--case case9 --format dc", TMPDIR=str(scratch))
    with process:
        assert any(line.startswith("Running the base") for line in process.stdout)
        wait_until(lambda: psutil.Process(process.pid).children())
        # A runner first asks the step's own process, and then kills all of them.
        (os.kill if sent == "SIGTERM" else os.killpg)(process.pid, getattr(signal, sent))
        process.communicate()
    assert contents(repository) == before
    if sent == "SIGTERM":
        assert process.returncode == 130 and not list(scratch.glob("meshbench-*"))


@needs("git")
def test_the_commit_is_recorded_but_does_not_stop_a_resume(repository, no_report):
    def sweep(*flags):
        cli("run", "--case", "case9", "--format", "dc", "--out", "../out", *flags, cwd=repository)
        return json.loads((repository / "../out/run.json").read_text())["repository"]

    assert sweep() is None
    head = commit(repository, {"notes.txt": "a"})
    (repository / "notes.txt").write_text("b")
    assert sweep("--resume") == {"commit": head, "modified": True}
    assert [row["sitting"] for row in stored_runs(repository / "../out")] == ["1"]
