"""Commands that write only a stand-in for a report, so that a test can afford many of them."""

import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import Mock

import click
import numpy as np
import pytest
import same_process
from support import PLAIN

import meshbench
from meshbench.cli import folders, sweeps
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.folder.store import Store
from meshbench.results.report.text.commands import commands_to_repeat
from meshbench.results.report.text.method import method

PLUGIN = """
import pathlib, meshbench
pathlib.Path({witness!r}).touch()
def solve(case, limit):
    return {{"pg": [{share}] * len(case.generators)}}
FORMATS = [meshbench.define_method("mine", solve, kind="approximation")]
"""


class Killed(BaseException):
    """No code of meshbench handles it, as none handles a kill."""


class Desk:
    """A working folder with one input of each kind: grid.m, day.csv, mine.py and net.npz."""

    def __init__(self, folder):
        self.folder, self.witness = folder, folder / "the-plugin-ran"
        for name in ("grid.m", "day.csv", "mine.py", "net.npz"):
            self.edit(name, 0)

    def edit(self, name, version):
        """In day.csv and net.npz, only the first of three rows changes."""
        path, number = self.folder / name, 1 + version / 10
        if name == "net.npz":
            np.savez(path, pg=[[number] * 3, [0.9] * 3, [0.8] * 3])
            return
        texts = {
            "grid.m": PLAIN.read_text().replace("\t110\t", f"\t{110 + version}\t"),
            "day.csv": f"name,scale\nh1,{0.5 * number}\nh2,0.7\nh3,0.8\n",
            "mine.py": PLUGIN.format(witness=str(self.witness), share=number),
        }
        path.write_text(texts[name])

    def run(self, flags):
        same_process.forget_plugins()
        self.witness.unlink(missing_ok=True)
        sweeps.run.main(["--no-restore", *flags.split()], standalone_mode=False)

    def merge(self, flags):
        folders.merge.main(flags.split(), standalone_mode=False)

    def method(self, folder):
        """The report's paragraph on method, and then its commands, one a line."""
        results = meshbench.load_results(folder).analysis
        return "\n".join([method(results), *commands_to_repeat(results)])

    def rows(self, folder):
        return {(run.case, run.format): run for run in read_runs(self.folder / folder)[0]}

    @contextmanager
    def stopped(self, after, by_ctrl_c=False):
        """Stop a command at a change to a file, counted from 0. Gives the changes that it began."""
        changes = []

        def stopping(function):
            def change(*arguments, **options):
                changes.append(function.__name__)
                if len(changes) == after + 1:
                    if function.__name__ == "_append" and not by_ctrl_c:
                        store, name, text = arguments
                        function(store, name, text[: len(text) // 2])
                    raise KeyboardInterrupt if by_ctrl_c else Killed
                return function(*arguments, **options)

            return change

        places = (Path, "replace"), (shutil, "copy2"), (Store, "_append"), (Path, "unlink")
        with pytest.MonkeyPatch.context() as patch, suppress(Killed, click.Abort):
            for owner, name in places:
                patch.setattr(owner, name, stopping(getattr(owner, name)))
            yield changes


@pytest.fixture
def new_desk(monkeypatch, tmp_path_factory):
    def short_report(verbose, files):
        files.write({"method.md": "A whole report would take most of the time."})
        return Mock(failed_runs=[])

    def new():
        monkeypatch.chdir(folder := tmp_path_factory.mktemp("desk"))
        return Desk(folder)

    for module in (sweeps, folders):
        monkeypatch.setattr(module, "report_and_print", short_report)
    return new


@pytest.fixture
def desk(new_desk):
    return new_desk()
