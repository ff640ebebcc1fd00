"""Which commit is the base, and a copy of a commit's files that leaves the repository as it is."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from meshbench.errors import InputError

_ZEROS = re.compile("0{40,}")  # what GitHub and GitLab give as the commit before a new branch


class Base(NamedTuple):
    commit: str  # empty if there is none
    reason: str


def git(*words: str | Path, check: bool = True, index: Path | None = None) -> str:
    """Git's own messages go only to the log, as they may name hosts and folders."""
    environment = {**os.environ, "GIT_INDEX_FILE": str(index)} if index else None
    done = subprocess.run(["git", *words], capture_output=True, env=environment)
    if done.returncode and check:
        print(done.stderr.decode(errors="replace"), end="", file=sys.stderr)
        raise InputError("a git command failed; the log has its message")
    return "" if done.returncode else os.fsdecode(done.stdout).rstrip("\n")


def find_base(name: str) -> Base:
    """The commit of that name. Without a name, the one that GitHub's event implies."""
    if name and not _ZEROS.fullmatch(name):
        return Base(_required(name), "as asked for")
    event = {}
    if not name and (path := os.environ.get("GITHUB_EVENT_PATH")):
        event = json.loads(Path(path).read_bytes())

    is_merged = re.fullmatch(r"refs/pull/\d+/merge", os.environ.get("GITHUB_REF", ""))
    if not name and is_merged and os.environ.get("GITHUB_SHA") == git("rev-parse", "HEAD"):
        # The event's `base.sha` may be older than what the pull request was merged into.
        return Base(_required(_parents()[0]), "into which the pull request was merged")
    if "pull_request" in event:
        if not (fork := _fork_point(event["pull_request"]["base"]["sha"])):
            raise InputError("the checkout has none of the pull request's commits")
        return Base(fork, "where the pull request left its base branch")
    if "merge_group" in event:
        return Base(_required(event["merge_group"]["base_sha"]), "the base of the merge queue")
    if before := name or event.get("before"):
        return _base_of_a_push(before)
    if parents := _parents():
        return Base(_required(parents[0]), "the head's parent")
    return Base("", "this is the first commit")


def _base_of_a_push(before: str) -> Base:
    is_new = _ZEROS.fullmatch(before)
    if not is_new and (commit := _fetched(before)):
        return Base(commit, "the branch before the push")
    # The head's parent will not do, as one push may bring many commits.
    if fork := _fork_point("HEAD"):
        cause = "the branch is new" if is_new else "the commit before the push is gone"
        return Base(fork, f"where the branch left the default one, as {cause}")
    if is_new:
        return Base("", "the branch is new, and does not branch off from the default one")
    raise InputError("the commit before the push is gone, as after a force push; name a base")


def _parents() -> list[str]:
    """A shallow clone hides the head's parents from all commands but this."""
    header = git("cat-file", "commit", "HEAD").partition("\n\n")[0]
    return re.findall(r"^parent (\w+)$", header, re.MULTILINE)


def _fork_point(remote_name: str) -> str:
    """The last commit that the head shares with one of origin's. Empty if it is the head itself."""
    git("fetch", "--no-tags", *(["--unshallow"] if _is_shallow() else []), "origin", remote_name)
    fork = git("merge-base", "HEAD", "FETCH_HEAD", check=False)
    return "" if fork == git("rev-parse", "HEAD") else fork


def _required(name: str, repository: Path = Path()) -> str:
    if name.startswith(("-", "+")) or ":" in name:  # to `git fetch`, these are more than a name
        raise InputError(f"--base {name}: that is no commit, branch or tag")
    if not (commit := _fetched(name, repository)):
        raise InputError(f"{name} is not in this clone, and could not be fetched from origin")
    return commit


def _fetched(name: str, repository: Path = Path()) -> str:
    """The commit, which is fetched if need be. Empty if it cannot be had."""
    verify = "-C", repository, "rev-parse", "--verify", "--end-of-options"
    if commit := git(*verify, f"{name}^{{commit}}", check=False):
        return commit
    depth = ["--depth=1"] if _is_shallow(repository) else []
    try:
        git("-C", repository, "fetch", "--no-tags", *depth, "origin", name.removeprefix("origin/"))
    except InputError:
        return ""
    return git(*verify, "FETCH_HEAD^{commit}")


def _is_shallow(repository: Path = Path()) -> bool:
    return git("-C", repository, "rev-parse", "--is-shallow-repository") == "true"


def check_out(repository: Path, commit: str, tree: Path) -> None:
    """Unlike a worktree, this is not registered in the repository, so a kill leaves nothing there.

    The tree is a repository that borrows the objects, so that `meshbench run` records the commit.
    """
    git("init", "--quiet", tree)
    objects = git("-C", repository, "rev-parse", "--path-format=absolute", "--git-path", "objects")
    (tree / ".git/objects/info/alternates").write_bytes(os.fsencode(objects))
    (tree / ".git/HEAD").write_text(commit, encoding="ascii")
    index = tree / ".git/index"
    git("-C", repository, "read-tree", commit, index=index)
    git("-C", repository, "checkout-index", "--all", f"--prefix={tree}/", index=index)
    entries = git("-C", repository, "ls-tree", "-r", "-z", commit)
    for own_commit, name in re.findall(r"(?:^|\0)160000 commit (\w+)\t([^\0]+)", entries):
        if (repository / name / ".git").exists():  # a submodule that the head has checked out
            check_out(repository / name, _required(own_commit, repository / name), tree / name)


def tracked_files(root: Path) -> set[Path]:
    names = git("-C", root, "ls-files", "-z", "--recurse-submodules").split("\0")
    return {root / name for name in names if name}


def copy_tracked_files(root: Path, tree: Path) -> None:
    """The head as a checkout would have it, though with the edits that are not yet committed."""
    for path in tracked_files(root):
        if path.is_symlink() or path.is_file():
            copy = tree / path.relative_to(root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy, follow_symlinks=False)
