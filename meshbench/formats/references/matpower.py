"""The reference `matpower`: MATPOWER itself, under Octave."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import scipy.io

from meshbench.common.settings import Settings
from meshbench.common.traits import Kind
from meshbench.errors import InputError
from meshbench.formats.base import Answer, Formulation, Times
from meshbench.formats.references import case_struct
from meshbench.grid.network import Network
from meshbench.inputs.catalog import package_folder
from meshbench.inputs.matpower.equivalent import equivalent

# The script is fixed, and the case reaches Octave as numbers in a .mat file, never as code.
_OCTAVE_SCRIPT = """
folder = getenv('MESHBENCH_MATPOWER');
for part = {'lib', 'data', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
  addpath(fullfile(folder, part{1}));
end
load('input.mat');
options = mpoption('verbose', 0, 'out.all', 0, 'opf.flow_lim', flow_lim, 'opf.ac.solver', 'MIPS');
options = mpoption(options, 'mips.feastol', feastol);
warm_up = runopf('case9', options);
cpu = cputime; tic; result = runopf(mpc, options); seconds = toc; cpu = cputime - cpu;
bus = result.bus; gen = result.gen; branch = result.branch; success = double(result.success);
iterations = result.raw.output.iterations;
save('-v6', 'output.mat', 'bus', 'gen', 'branch', 'success', 'iterations', 'seconds', 'cpu');
"""


def _octave() -> str | None:
    return shutil.which("octave-cli") or shutil.which("octave")


def _check_octave_installed() -> None:
    if not _octave():
        raise InputError(
            "the format `matpower` needs GNU Octave, and no `octave` is on the PATH "
            "(on Debian or Ubuntu: apt install octave)"
        )


def run(network: Network, settings: Settings) -> Answer:
    """The solve is timed inside Octave after a first call, so that its start-up is left out."""
    solvable = equivalent(network)
    inputs = {
        "mpc": case_struct.in_service_case(solvable),
        "flow_lim": "S" if settings.limit == "mva" else "I",
        "feastol": case_struct.FEASIBILITY_TOLERANCE,
    }
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder, "input.mat"), inputs, oned_as="column")
        octave = subprocess.run(
            [_octave() or "octave", "--quiet", "--norc", "--no-history", "--eval", _OCTAVE_SCRIPT],
            cwd=folder,
            env=os.environ | {"MESHBENCH_MATPOWER": str(package_folder("matpower"))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        output = Path(folder, "output.mat")
        if not output.exists():
            errors = [line for line in octave.stderr.splitlines() if line.startswith("error")]
            raise RuntimeError(f"Octave failed: {errors[0] if errors else octave.returncode}")
        result = scipy.io.loadmat(output)
    times = Times(result["seconds"].item(), result["cpu"].item())
    return case_struct.read_answer(
        "MATPOWER", "mips", result, network, solvable, times.total_s, times
    )


FORMULATION = Formulation(
    "matpower",
    "MATPOWER under Octave",
    case_struct.SOURCE,
    Kind.REFERENCE,
    convex=False,
    procedure=run,
    limits=("current", "mva"),
    check_installed=_check_octave_installed,
)
