"""Whatever a user's code does, it costs its own rows only, and the message says where it is."""

import json

import pytest
from support import PLAIN, cli, load, stored_runs

from meshbench.common.settings import Settings
from meshbench.formats.plugins.files import Plugin, plugin_formulations
from meshbench.formats.selection import find_formulation
from meshbench.opf.run import run_or_fail

FAULTS = """import sys
import pyomo.environ as pyo
from meshbench import define_format, derive_format

def leave(*arguments):
    sys.exit()

def interrupt(b):
    raise KeyboardInterrupt

def fix_all(model):
    for variable in model.component_data_objects(pyo.Var):
        variable.fix()

print("loaded")
FORMATS = [
    derive_format("leaves", "exact-1", equations={"own": leave}),
    define_format("leaves-too", leave, kind="exact"),
    derive_format("interrupts", "exact-1", equations={"own": interrupt}),
    derive_format("chooses", "approx-3", equations={"own": lambda b: b.p <= pyo.Expr_if(b.q >= 0, 1, 2)}),
    derive_format("asks", "approx-3", equations={"own": lambda b: b.p <= pyo.Expr_if(b.R >= 0.02, 5, 9)}),
    derive_format("fixed", "approx-3", extend=fix_all),
]
"""  # noqa: E501


@pytest.mark.parametrize(("format", "line"), [("leaves", 6), ("leaves-too", 6), ("chooses", 20)])
def test_a_fault_is_a_result_that_names_its_line(tmp_path, format, line):
    formats = plugin_formulations([Plugin("faults.py", FAULTS, str(tmp_path))])
    solution = run_or_fail(load(PLAIN), find_formulation(format, formats), Settings("mva"))
    assert solution.status == "error"
    assert solution.message.startswith(f"faults.py, line {line}: ")


@pytest.mark.real_processes
@pytest.mark.slow
def test_each_fault_gives_a_row_and_the_sweep_goes_on(tmp_path):
    (tmp_path / "faults.py").write_text(FAULTS)
    formats = "leaves,leaves-too,interrupts,chooses,asks,fixed,dc"
    flags = "--format", formats, "--plugin", "faults.py", "--out", "out"
    cli("run", "--case", PLAIN, *flags, cwd=tmp_path, expect=1)
    runs = {run["format"]: run for run in stored_runs(tmp_path / "out")}
    for format, line in (("leaves", 6), ("leaves-too", 6), ("interrupts", 9), ("chooses", 20)):
        assert runs[format]["status"] == "error"
        assert runs[format]["message"].startswith(f"faults.py, line {line}: ")
    statuses = [runs[format]["status"] for format in ("asks", "fixed", "dc")]
    assert statuses == ["solved", "infeasible", "solved"]
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.real_processes
@pytest.mark.slow
def test_what_a_plugin_prints_stays_out_of_the_results(tmp_path):
    (tmp_path / "faults.py").write_text(FAULTS)
    done = cli("solve", "--case", PLAIN, "--plugin", "faults.py", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["status"] == "solved"


IN_A_PROCESS = pytest.mark.real_processes, pytest.mark.slow


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        pytest.param(
            "import time; time.sleep(40)",
            "plugin.py: loading it took longer than the timeout of 2 s",
            marks=IN_A_PROCESS,
        ),
        pytest.param(
            "import os; os._exit(0)",
            "plugin.py: loading it ended the Python process",
            marks=IN_A_PROCESS,
        ),
        ("\nraise GeneratorExit", "plugin.py, line 2: GeneratorExit"),
        ("FORMATS = []", "plugin.py: expected a list FORMATS"),
        ("FORMATS = ['dc']", "plugin.py: expected a list FORMATS"),
    ],
)
def test_a_plugin_that_does_not_load(tmp_path, code, cause):
    (tmp_path / "plugin.py").write_text(code)
    flags = "--plugin", "plugin.py", "--timeout", 2
    assert cause in cli("run", "--case", PLAIN, *flags, cwd=tmp_path, expect=2).stderr
    assert not (tmp_path / "results").exists()
