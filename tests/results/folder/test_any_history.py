"""Any mix of commands, edits and interrupts keeps a folder right."""

from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import meshbench
from meshbench import InputError

INPUTS = ("grid.m", "day.csv", "mine.py", "net.npz")
FORMATS = {
    "dc": "--format dc",
    "mine": "--format mine --plugin mine.py",
    "net": "--format net --answers net=net.npz",
}
FOLDERS = st.sampled_from(["a", "b"])
STOPS = st.none() | st.tuples(st.integers(1, 25), st.booleans())


class History(RuleBasedStateMachine):
    def __init__(self, desk):
        super().__init__()
        self.desk, self.versions = desk, dict.fromkeys(INPUTS, 0)
        self.made_from = {}  # for each key, the inputs as they were when its run was made
        self.was_edited = self.was_stopped = False
        self.latest = {}  # for each folder, what its last whole command named
        self.fresh_cost = cache(self.fresh_cost)

    def inputs_of(self, run):
        """The versions that decide a run. An edit changes only the first row of a file of rows."""
        matters = {
            "grid.m": run.base_case == "grid",
            "day.csv": run.scenario == "h1",
            "mine.py": run.format == "mine",
            "net.npz": run.format == "net" and run.scenario == "h1",
        }
        return tuple((name, self.versions[name]) for name in INPUTS if matters[name])

    def fresh_cost(self, grid, scenario, format, limit, inputs):
        """Without a sweep or a folder."""
        points = meshbench.scenarios("grid.m" if grid == "grid" else grid, "day.csv")
        point = points[row := int(scenario[1]) - 1]
        if format == "dc":
            return meshbench.solve(point, "dc", limit=limit).objective
        edited = 1 + dict(inputs).get("mine.py" if format == "mine" else "net.npz", 0) / 10
        share = edited if format == "mine" else [edited, 0.9, 0.8][row]
        return point.cost(np.full(3, share), None)

    def current(self, folder):
        return self.desk.rows(folder) if Path(folder, "runs.csv").exists() else {}

    def teardown(self):
        for folder in filter(self.current, "abc"):
            assert self.desk.method(folder), "no report can be made"

    def keys_anywhere(self, folder):
        folders = [folder, *Path(folder).glob("earlier/*")]
        return {run.run_key for each in folders for run in self.current(each).values()}

    def step(self, folder, command, stop=None, loses=False):
        """Gives the runs before and after."""
        before, known = self.current(folder), self.keys_anywhere(folder)
        self.was_stopped |= bool(stop)
        self.desk.witness.unlink(missing_ok=True)
        with self.desk.stopped(*stop) if stop else nullcontext():
            (self.desk.run if command.startswith("--") else self.desk.merge)(command)
        after = self.current(folder)
        assert loses or known <= self.keys_anywhere(folder), "a run is lost"
        assert "--plugin" in command or not self.desk.witness.exists(), "unnamed code ran"
        meanings = {}
        for run in after.values():
            # A new key comes from today's inputs. An old one must give what it gave then.
            inputs = self.made_from.setdefault(run.run_key, self.inputs_of(run))
            cost = self.fresh_cost(run.base_case, run.scenario, run.format, run.limit, inputs)
            assert run.objective == pytest.approx(cost, rel=1e-7)
            for name, meaning in (*inputs, (run.base_case, run.limit)):
                assert meanings.setdefault(name, meaning) == meaning, f"{name} means two things"
        return before, after

    @initialize()
    def two_studies(self):
        self.run("a", "grid.m", "mine", "1..3", "mva", "", False, None)
        self.run("b", "case9", "net", "1..2", "mva", "", False, None)

    @rule(name=st.sampled_from(INPUTS), version=st.integers(0, 2))
    def edit(self, name, version):
        self.versions[name], self.was_edited = version, True
        self.desk.edit(name, version)

    @rule(folder=FOLDERS, version=st.integers(0, 2), stop=STOPS, data=st.data())
    def edit_an_input_and_resume(self, folder, version, stop, data):
        case, format, *_ = named = self.latest[folder]
        own = [name for name in INPUTS if name.startswith((format, case, "day"))]
        self.edit(data.draw(st.sampled_from(own)), version)
        self.run(folder, *named, "--resume", False, stop)

    @rule(
        folder=FOLDERS,
        case=st.sampled_from(["grid.m", "case9"]),
        format=st.sampled_from(list(FORMATS)),
        rows=st.sampled_from(["1..2", "2..3", "1..3"]),
        limit=st.sampled_from(["mva", "mva", "mva", "current"]),
        mode=st.sampled_from(["--resume", "--resume", "--resume", "--overwrite", ""]),
        keep=st.booleans(),
        stop=STOPS,
    )
    def run(self, folder, case, format, rows, limit, mode, keep, stop):
        command = f"--case {case} --scenarios day.csv --scenario {rows} {FORMATS[format]}"
        command += f" --limit {limit} --out {folder} {mode} {'--keep-solutions' if keep else ''}"
        before, after = self.step(folder, command, stop, loses=mode == "--overwrite")
        grid, self.latest[folder] = Path(case).stem, (case, format, rows, limit)
        if not stop:
            for row in range(int(rows[0]), int(rows[-1]) + 1):
                run = after[f"{grid}#h{row}", format]
                assert (self.made_from[run.run_key], run.limit) == (self.inputs_of(run), limit)
        if mode == "--resume" and not self.was_edited:
            untouched = [at for at, run in before.items() if run.base_case != grid]
            untouched += [at for at, run in before.items() if run.limit == limit]
            assert set(untouched) <= after.keys(), "a run left the study for no reason"

    @rule(folder=FOLDERS, format=st.sampled_from(["dc", "mine", None]), stop=STOPS)
    def extend(self, folder, format, stop):
        command, start = f"--out {folder} --resume {FORMATS.get(format, '')}", self.current(folder)
        try:
            before, after = self.step(folder, command, stop)
        except InputError as refusal:
            assert self.was_edited or self.was_stopped or "--plugin" in str(refusal)
            assert self.current(folder).keys() == start.keys()
            return
        assert {at for at in before if at[1] != format} <= after.keys()
        if format and not stop:
            for case, _ in before:
                run = after[case, format]
                assert self.made_from[run.run_key] == self.inputs_of(run)

    @rule(first=FOLDERS, stop=STOPS)
    def merge(self, first, stop):
        parts = self.current("a") | self.current("b")
        try:
            after = self.step("c", f"{first} a b --out c", stop)[1]
        except InputError as refusal:
            assert "differ in" in str(refusal) or "holds no runs" in str(refusal)
            return
        if not stop:
            assert after.keys() == parts.keys()
            self.step("c", "--out c --resume --format dc --case case9 --scenarios day.csv")


@pytest.mark.parametrize("histories", [3, pytest.param(12, marks=pytest.mark.slow)])
def test_any_history_keeps_a_folder_right(new_desk, histories):
    limits = settings(
        max_examples=histories,
        stateful_step_count=12,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(1)(lambda: History(new_desk())), settings=limits)
