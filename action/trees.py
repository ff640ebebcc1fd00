"""Run one `meshbench run` command on the working folder, or on a copy of a commit's files."""

import glob
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from commits import tracked_files

from meshbench.common.settings import Status
from meshbench.errors import InputError
from meshbench.results.folder.command import with_paths
from meshbench.results.folder.runs_file import MANIFEST, read_runs


@dataclass(frozen=True)
class Tree:
    folder: Path
    root: Path  # of the repository. For the head, it is also the folder

    def place_of(self, path: Path) -> Path:
        """Where this tree has a path of the working one."""
        return self.folder / path.relative_to(self.root) if path.is_relative_to(self.root) else path

    @cached_property
    def environment(self) -> dict[str, str]:
        """A commit imports its own packages, even if the head's are installed."""
        listed = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        given = [Path(each).resolve() for each in listed if each]
        paths = [self.folder, self.folder / "src", *map(self.place_of, given), *given]
        return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths)), "PYTHONUTF8": "1"}

    def sweep(self, words: list[str], out: Path) -> str:
        """Gives the error, if any. Unsolved runs are results, although `run` exits with 1."""
        print(f"Running the {out.name}.", file=sys.stderr, flush=True)
        start = self.place_of(Path.cwd())
        start.mkdir(parents=True, exist_ok=True)
        last_lines: list[str] = []
        with subprocess.Popen(
            [sys.executable, "-m", "meshbench", "run", "--out", str(out), *words],
            cwd=start, env=self.environment, encoding="utf-8", errors="replace",
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        ) as process:  # fmt: skip
            try:
                for line in process.stdout or ():
                    print(line, end="", file=sys.stderr, flush=True)
                    last_lines = [line] if line.startswith("Error: ") else [*last_lines[-9:], line]
            except KeyboardInterrupt:
                process.terminate()
                process.communicate()
                raise
        if process.returncode not in (0, 1, 2):
            raise InputError(f"the {out.name} was stopped, with exit status {process.returncode}")
        if process.returncode != 2 and (out / "verdict.json").exists():
            return ""
        shutil.rmtree(out, ignore_errors=True)
        return "".join(last_lines).strip().replace(f"{self.folder}{os.sep}", "") or "it failed"

    def sweep_what_it_has(self, words: list[str], out: Path) -> str:
        """Likewise with the tree's own files, and without the formats that it does not know."""
        others, formats = [], []
        given = iter(with_paths(words, self._own_path))
        for word in given:
            if word == "--format":
                formats += [each.strip().lower() for each in next(given).split(",") if each.strip()]
            else:
                others.append(word)
        formats = formats or ["all"]
        while error := self.sweep([*others, "--format", ",".join(formats)], out):
            unknown = re.findall(r"^Error: unknown format '([^']*)'", error)
            known = [each for each in formats if set(re.split("[+@]", each)).isdisjoint(unknown)]
            if known in ([], formats):
                break
            formats = known
        return error

    def _own_path(self, flag: str, value: str) -> str | None:
        """If the tree lacks a file, it takes the head's data, but not its code or its answers."""
        path = _located(value, self.root)
        if not _matches(path):
            return value  # a name after all, such as case9.m
        own, is_tracked = self.place_of(path), _is_tracked(path, tracked_files(self.root))
        if flag == "--plugin" and not is_tracked and not own.exists():
            # It may be a wrapper that a workflow writes, which must import this tree's modules.
            own.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, own)
        is_own = own.resolve().is_relative_to(self.folder) and _matches(own)
        if is_own and (is_tracked or flag == "--plugin"):
            return os.path.relpath(own, self.place_of(Path.cwd()))
        return None if is_tracked and flag in ("--plugin", "--answers") else str(path)


def untracked_inputs(words: list[str], root: Path) -> list[tuple[str, str]]:
    """The flags and paths of the inputs of which a commit has no version of its own."""
    found, tracked = [], tracked_files(root)

    def note(flag: str, value: str) -> str:
        if not _is_tracked(_located(value, root), tracked):
            found.append((flag, value))
        return value

    with_paths(words, note)
    return found


def _located(value: str, root: Path) -> Path:
    """A link within the repository is not followed, as it may lead elsewhere in each commit."""
    path = Path(os.path.abspath(os.path.expanduser(value)))  # noqa: PTH100, PTH111
    return path if path.is_relative_to(root) else path.resolve()


def _matches(path: Path) -> list[Path]:
    if path.exists():
        return [path]
    return [Path(each) for each in glob.glob(str(path), recursive=True)]  # noqa: PTH207


def _is_tracked(path: Path, tracked: set[Path]) -> bool:
    """Whether git tracks each file that a file's name, a folder or a glob stands for."""
    for match in _matches(path):
        for each in match.rglob("*") if match.is_dir() else [match]:
            if each.is_file() and each.resolve() not in tracked:
                return False
    return True


def formats_that_run(out: Path) -> dict[str, bool]:
    """Each format of a sweep, and whether any of its runs ended without an error."""
    runs = read_runs(out)[0] if out.exists() else []
    running = {run.format for run in runs if run.status != Status.ERROR}
    return {run.format: run.format in running for run in runs}


def publish(out: Path, target: Path) -> None:
    """Move a sweep's folder, less its record of where the inputs lie on this machine."""
    manifest = json.loads((out / MANIFEST).read_bytes())
    manifest.pop("local", None)
    (out / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
    shutil.move(out, target)
