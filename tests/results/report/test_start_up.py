"""A report loads no more than it needs."""

import subprocess
import sys

from meshbench.formats.selection import known_formulations
from meshbench.results.folder.older_versions import BUILT_IN_NAMES


def test_the_built_in_names_are_those_of_the_formulations():
    assert set(known_formulations()) == BUILT_IN_NAMES


def test_numpys_tools_load_only_when_they_are_used():
    program = """
import sys
from meshbench.benchmark.imports import import_plots
import_plots()
assert not {"numpy.f2py", "pyomo"} & set(sys.modules)
from numpy import f2py, testing
from numpy.f2py.f2py2e import run_main
testing.assert_equal(f2py.run_main, run_main)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
