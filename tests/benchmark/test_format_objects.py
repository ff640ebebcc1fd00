"""A format that is made in the script that runs the sweep."""

import json
import subprocess
import sys
import threading

import pytest

import meshbench
from meshbench.formats.plugins.objects import plugin_of

SCRIPT = """
import dataclasses, json, sys, meshbench
{padding}
@dataclasses.dataclass
class Model:
    share: float
    def predict(self, count):
        from my_numbers import factor
        return [factor * self.share] * count if "a" in {{"a", "b", "c"}} else None

model = Model({share})
mine = meshbench.define_method(
    "mine", lambda case, limit: {{"pg": model.predict(3)}}, kind="approximation"
)
variant = meshbench.derive_format("variant", "approx-3", extend=lambda model: None)
runs = meshbench.run_benchmark(
    "case9", ["approx-3", mine, variant], jobs=2, out="out", resume=True, restore=False
)
print(runs.set_index("format")[["objective", "sitting"]].to_json(orient="index"))
"""


def share(case, limit):
    return {"pg": [1.0] * 3}


def digest(text, file="cell-1", **names):
    names["__name__"] = "__main__"
    exec(compile(text, file, "exec"), names)
    return plugin_of(meshbench.define_method("mine", names["solve"], kind="approximation")).digest


def test_the_digest_follows_the_code_and_what_it_uses_but_not_its_place():
    text = "def solve(case, limit):\n    return {'pg': [2 * weight] * 3}"
    first = digest(text, weight=1)
    assert digest(f"\n\n{text}", "cell-2", weight=1, unused=5) == first
    assert first not in (digest(text, weight=2), digest(text.replace("2 *", "2 +"), weight=1))
    with pytest.raises(meshbench.InputError, match="cannot be sent to a worker"):
        digest(text, weight=threading.Lock())


def test_a_format_object_runs_beside_names():
    mine = meshbench.define_method("mine", share, kind="approximation")
    runs = meshbench.run_benchmark("case9", ["dc", mine], restore=False).set_index("format")
    assert runs.objective["mine"] == pytest.approx(1750 + 1570 + 1660)  # case9's costs at 100 MW
    assert set(runs.command) == {""}


@pytest.mark.slow
def test_a_script_reuses_its_runs_until_its_code_changes(tmp_path):
    def run(padding="", share=1, factor=1):
        (tmp_path / "my_numbers.py").write_text(f"factor = {factor}")
        (tmp_path / "study.py").write_text(SCRIPT.format(padding=padding, share=share))
        command = [sys.executable, "study.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    first = run()
    assert first["variant"]["objective"] == pytest.approx(first["approx-3"]["objective"])
    assert run(padding="\n# a remark\n") == first
    for change in ({"share": 1.25}, {"factor": 1.25}):
        changed = run(**change)
        assert changed["mine"]["objective"] > first["mine"]["objective"] + 100
        assert changed["variant"] == first["variant"]
