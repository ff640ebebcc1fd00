"""Run meshbench on a base commit and on the working folder, and say whether the head is worse.

The exit status is 0 if it is not, 1 if it is, and 2 if the two could not be compared.

Unless --base is given, the base is:
- for a pull request, the commit that GitHub merged it into, or where its branch left the base one;
- for a push, the branch before it, or else the commit where the branch left the default one;
- for a merge queue, its base, and for any other event, the head's parent.
A push that creates the default branch passes. A force push to it fails if the old commit is gone.
Commits are fetched as needed, so in a private repository leave `persist-credentials` on.

The base runs in a copy of its commit, with its own version of each file that the flags name. It
takes the head's cases and scenarios if it lacks them, and runs without a plugin or answers that it
lacks. Both share a file that git does not track, but such answers, or weights that a plugin reads
from the repository, fail the job. So does a head that does not run, a format that ends in an error
on every point, and a change to every point's data. A base that does not run is passed over only
where the head mends it.
"""

import argparse
import json
import shlex
import signal
import subprocess
import sys
import tempfile
from itertools import count
from pathlib import Path

from commits import check_out, copy_tracked_files, find_base, git
from trees import Tree, formats_that_run, publish, untracked_inputs

from meshbench.errors import InputError, brief_list
from meshbench.results.folder.command import published_path, published_text
from meshbench.results.report.escape import markdown

LONGEST_SUMMARY = 65_000  # characters, as in a comment on GitHub
FOLDER_FLAGS = ("--out", "--resume", "--overwrite")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--run", required=True, help="the flags of `meshbench run`, as one text")
    parser.add_argument("--compare", default="", help="further flags of `meshbench compare`")
    parser.add_argument(
        "--base", default="", help="a commit, branch or tag [default: by the event, or the parent]"
    )
    parser.add_argument("--out", type=Path, help="a new folder [default: results/commits-N]")
    parser.add_argument("--summary", type=Path, help="a file to add the Markdown to")
    given = parser.parse_args()
    names = (Path(f"results/commits-{number}") for number in count(1))
    out = (given.out or next(name for name in names if not name.exists())).resolve()
    try:
        run, compare = words_of("--run", given.run), words_of("--compare", given.compare)
        with tempfile.TemporaryDirectory(prefix="meshbench-") as scratch:
            status, page = compare_commits(run, compare, given.base, out, Path(scratch).resolve())
        print(page)
        page = with_tables(page, out / "head")
        (out / "summary.md").write_text(page, encoding="utf-8")
        print(f"The results and summary.md are in {out}.", file=sys.stderr)
    except (InputError, OSError) as error:
        status, page = 2, f"**Not compared: there was an error.**\n\n{as_code(str(error))}"
        print(f"Error: {error}", file=sys.stderr)
    if given.summary:
        try:
            with given.summary.open("a", encoding="utf-8") as file:
                file.write(page)
        except OSError as error:
            parser.exit(2, f"Error: {error}\n")
    return status


def compare_commits(
    run: list[str], compare: list[str], base_name: str, out: Path, scratch: Path
) -> tuple[int, str]:
    """The exit status, and the verdict as Markdown."""
    if taken := [word for word in run if word in FOLDER_FLAGS]:
        raise InputError(f"--run: leave out {taken[0]}, as this script chooses the folders")
    if out.exists() and any(out.iterdir()):  # or earlier results could pass for this commit's
        raise InputError(f"{out}: the folder is not empty; choose a new one")
    root = Path(git("rev-parse", "--show-toplevel")).resolve()
    untracked = untracked_inputs(run, root)
    if answers := [path for flag, path in untracked if flag == "--answers"]:
        raise InputError(
            f"--answers {answers[0]}: git does not track all of it, so it would be compared with "
            "itself. Commit the answers, or make the method a plugin."
        )
    base = find_base(base_name)

    head = Tree(root, root)
    if error := head.sweep(run, scratch / "head"):
        raise InputError(f"the head does not run: {error}")
    out.mkdir(parents=True, exist_ok=True)
    publish(scratch / "head", out / "head")
    if not base.commit:
        return 0, f"**Nothing to compare with: {base.reason}.**\n"

    check_out(root, base.commit, scratch / "base-files")
    error = Tree(scratch / "base-files", root).sweep_what_it_has(run, scratch / "base")
    of_base, of_head = formats_that_run(scratch / "base"), formats_that_run(out / "head")
    if broken := [name for name, runs in of_head.items() if not runs and not of_base.get(name)]:
        raise InputError(f"neither commit can run {brief_list(broken)}; see the head's runs.csv")
    if gained := [name for name, runs in of_head.items() if runs and not of_base.get(name)]:
        check_that_the_commit_is_the_cause(gained, run, root, scratch)

    notes = f"\nThe base is commit {base.commit[:12]}, {base.reason}.\n"
    for flag, path in untracked:
        name = markdown(f"{flag} {published_path(path)}")
        notes += f"\nBoth commits took the same {name}, as git does not track it.\n"
    if error:
        verdict = "Nothing to compare with: the base does not run. The head mends or first adds it."
        return 0, f"**{verdict}**\n\n{as_code(error)}{notes}"
    publish(scratch / "base", out / "base")
    status, page = compared(compare, out, head)
    return status, page + notes


def check_that_the_commit_is_the_cause(
    formats: list[str], run: list[str], root: Path, scratch: Path
) -> None:
    """These run only at the head. If an untracked file is why, no later base would run them either.

    So they must also run in a copy of the head that is made as the base's is.
    """
    copy, out = Tree(scratch / "head-files", root), scratch / "copy of the head"
    copy_tracked_files(root, copy.folder)
    error = copy.sweep_what_it_has(run, out)
    of_copy = formats_that_run(out)
    if failed := [name for name in formats if not of_copy.get(name)]:
        raise InputError(
            f"the base cannot run {brief_list(failed)}, and nor can the head without the files "
            f"that git does not track. Commit them, or keep them outside the repository.\n{error}"
        )


def compared(flags: list[str], out: Path, head: Tree) -> tuple[int, str]:
    def compare(output: str) -> subprocess.CompletedProcess[str]:
        words = ["compare", str(out / "base"), str(out / "head"), *flags, output]
        command = [sys.executable, "-m", "meshbench", *words]
        return subprocess.run(command, capture_output=True, encoding="utf-8", env=head.environment)

    done = compare("--json")
    if not done.stdout:
        raise InputError(f"the comparison failed: {done.stderr.strip()}")
    (out / "comparison.json").write_text(done.stdout, encoding="utf-8")
    left_out = json.loads(done.stdout)["not_compared"]
    of_base = formats_that_run(out / "base")
    are_new = [
        each["cause"] == "only in NEW" and each["format"] not in of_base for each in left_out
    ]
    if done.returncode == 2 and all(are_new):
        return 0, "**Nothing to compare with: the head first adds the formats to be judged.**\n"
    return done.returncode, compare("--markdown").stdout


def words_of(name: str, text: str) -> list[str]:
    """Split as a shell would, but nothing is expanded or run. `--flag=value` gives two words."""
    try:
        words = shlex.split(text.replace("\\\n", " "))
    except ValueError as error:
        raise InputError(f"{name}: {str(error).lower()}") from None
    return [part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])]


def with_tables(page: str, folder: Path) -> str:
    """The tables of the head's report are folded away, as far as they fit."""
    start, end = "\n<details>\n<summary>The head's tables</summary>\n", "\n</details>\n"
    tables = ""
    report = (folder / "report.md").read_text(encoding="utf-8")
    of_tables = report.partition("\n## Tables\n")[2].partition("\n## ")[0]
    for table in of_tables.split("\n### ")[1:]:
        if len(f"{page}{start}{tables}\n### {table}{end}") <= LONGEST_SUMMARY:
            tables += f"\n### {table}"
    return page + start + tables + end if tables else page


def as_code(error: str) -> str:
    return "".join(f"    {line}\n" for line in published_text(error)[:2000].splitlines())


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the copies are removed
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
