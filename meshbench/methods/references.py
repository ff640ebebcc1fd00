"""The reference rows: PYPOWER, and MATPOWER itself under Octave."""

import contextlib
import io
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.io

from meshbench.errors import InputError
from meshbench.methods.answer import Answer
from meshbench.model.start import starting_point
from meshbench.network.columns import Branch, Bus, Gen
from meshbench.network.data import Network
from meshbench.network.export import matpower_tables
from meshbench.network.point import OperatingPoint
from meshbench.network.sources import package_folder
from meshbench.settings import Settings, Status

_LARGE_SHIFT_DEGREES = 29
_ITERATION_LIMIT = 150  # the default of both programs
# Their test of feasibility is relative to the largest slack, and at its default of 5e-6 a large
# rating lets them stop outside the AC check's tolerance.
_FEASIBILITY_TOLERANCE = 1e-8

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
tic; result = runopf(mpc, options); seconds = toc;
bus = result.bus; gen = result.gen; success = double(result.success);
iterations = result.raw.output.iterations;
save('-v6', 'output.mat', 'bus', 'gen', 'success', 'iterations', 'seconds');
"""


def in_service_case(network: Network) -> dict[str, Any]:
    """A case struct in the network's own order, with buses numbered from 1."""
    tables, generators, branches = matpower_tables(network), network.generators, network.branches
    bus, gen = tables["bus"][network.buses.row], tables["gen"][generators.row]
    branch = tables["branch"][branches.row]
    bus[:, Bus.BUS_I] = np.arange(len(bus)) + 1
    gen[:, Gen.GEN_BUS] = generators.bus + 1
    limits = generators.p_min, generators.p_max, generators.q_min, generators.q_max
    for column, limit in zip((Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX), limits, strict=True):
        gen[np.isinf(limit), column] = limit[np.isinf(limit)]  # in place of pandapower's 1e9
    gen[:, [Gen.PG, Gen.QG]] = 0  # not a start, but checked against a load's power factor
    branch[:, Branch.F_BUS], branch[:, Branch.T_BUS] = branches.from_bus + 1, branches.to_bus + 1
    blocks = tables["gencost"].reshape(-1, len(tables["gen"]), tables["gencost"].shape[1])
    case = {
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "gencost": np.concatenate(blocks[:, generators.row]),
    }
    return {"version": "2", "baseMVA": network.base_mva, **case}


def run_pypower(network: Network, settings: Settings) -> Answer:
    from pypower.opf import opf
    from pypower.ppoption import ppoption

    # PYPOWER calls the built-in `any` on its table of reactive costs, and means NumPy's.
    vars(import_module("pypower.opf_hessfcn"))["any"] = np.any
    started = perf_counter()
    case = in_service_case(network)
    rotation = _absorb_large_shifts(case, network)
    _avoid_pypower_faults(case, network)
    options = ppoption(
        VERBOSE=0,
        OUT_ALL=0,
        OPF_FLOW_LIM=0 if settings.reference_limit == "mva" else 2,
        PDIPM_FEASTOL=_FEASIBILITY_TOLERANCE,
    )
    solving = perf_counter()
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = opf(case, options)
    ended = perf_counter()
    result["bus"][:, Bus.VA] += rotation
    result["iterations"] = result["raw"]["output"]["iterations"]
    return _answer("PYPOWER", result, network, settings, (ended - solving, ended - started))


def _absorb_large_shifts(case: dict[str, Any], network: Network) -> np.ndarray | float:
    """PYPOWER starts all buses at one angle, and never recovers from a shift such as 150°.

    So each bus's angle is measured from its no-load value. Gives those values, in degrees.
    """
    branches, branch = network.branches, case["branch"]
    if abs(branch[:, Branch.SHIFT]).max(initial=0) < _LARGE_SHIFT_DEGREES:
        return 0.0
    start = starting_point(network)
    across = start.theta[branches.from_bus] - start.theta[branches.to_bus]
    moved = np.column_stack([start.shift, branches.angle_min, branches.angle_max]) - across[:, None]
    branch[:, [Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]] = np.degrees(moved).clip(-360, 360)
    case["bus"][:, Bus.VA] = 0
    return np.degrees(start.theta)


def _avoid_pypower_faults(case: dict[str, Any], network: Network) -> None:
    branch = case["branch"]
    limits = branch[:, [Branch.ANGMIN, Branch.ANGMAX]]
    single_zero = (limits == 0) & (limits[:, ::-1] != 0)  # which it would ignore
    branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = np.where(single_zero, [-1e-9, 1e-9], limits)
    if len(branch) and np.isinf(network.branches.rating).all():
        # It fails without any rating, so the weakest branch gets one that no flow can reach.
        branches = network.branches
        impedance = np.hypot(branches.r, branches.x)
        weakest = np.argmax(impedance)
        tap = min(branches.tap[weakest], 1)
        most = 10 * (1 / impedance[weakest] + abs(branches.b[weakest])) / tap**2
        branch[weakest, Branch.RATE_A] = most * network.base_mva


def find_octave() -> str:
    program = shutil.which("octave-cli") or shutil.which("octave")
    if not program:
        raise InputError(
            "the format `matpower` needs GNU Octave, and no `octave` is on the PATH "
            "(on Debian or Ubuntu: apt install octave)"
        )
    return program


def run_matpower(network: Network, settings: Settings) -> Answer:
    """Timed inside Octave after a first call, so that its start-up is left out."""
    inputs = {
        "mpc": in_service_case(network),
        "flow_lim": "S" if settings.reference_limit == "mva" else "I",
        "feastol": _FEASIBILITY_TOLERANCE,
    }
    with tempfile.TemporaryDirectory() as folder:
        scipy.io.savemat(Path(folder, "input.mat"), inputs)
        octave = subprocess.run(
            [find_octave(), "--quiet", "--norc", "--no-history", "--eval", _OCTAVE_SCRIPT],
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
    return _answer("MATPOWER", result, network, settings, (result["seconds"].item(),) * 2)


def _answer(
    program: str,
    result: Mapping[str, Any],
    network: Network,
    settings: Settings,
    seconds: tuple[float, float],
) -> Answer:
    solver = {"PYPOWER": "pips", "MATPOWER": "mips"}[program]
    iterations = int(np.asarray(result["iterations"]).item())
    limit = settings.reference_limit
    answer = Answer(solver, Status.SOLVED, None, limit, True, *seconds, iterations)
    if not result["success"]:
        answer.status = Status.ITERATION_LIMIT if iterations >= _ITERATION_LIMIT else Status.ERROR
        answer.notes.append(f"{program} did not converge")
        return answer
    bus, power = result["bus"], result["gen"] / network.base_mva
    answer.point = OperatingPoint(
        vm=bus[:, Bus.VM],
        va=np.radians(bus[:, Bus.VA]),
        pg=power[:, Gen.PG],
        qg=power[:, Gen.QG],
        price=bus[:, Bus.LAM_P],
    )
    return answer
