"""The reference `pypower`.

It works round four faults of PYPOWER. It adds a rating that cannot bind if there is none, and
writes a single zero angle limit as a tiny one. It also mends the functions for reactive costs, and
for costs that are all piecewise linear.
"""

import contextlib
import io
import warnings
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from meshbench.common.settings import Settings
from meshbench.common.traits import Kind
from meshbench.formats.base import Answer, Clock, Formulation
from meshbench.formats.references import case_struct
from meshbench.grid.columns import Branch
from meshbench.grid.network import Network
from meshbench.inputs.matpower.equivalent import equivalent


def run(network: Network, settings: Settings) -> Answer:
    from pypower.opf import opf
    from pypower.ppoption import ppoption

    _mend_cost_functions()
    clock = Clock()
    case = case_struct.in_service_case(solvable := equivalent(network))
    _avoid_pypower_faults(case, solvable)
    options = ppoption(
        VERBOSE=0,
        OUT_ALL=0,
        OPF_FLOW_LIM=0 if settings.limit == "mva" else 2,
        PDIPM_FEASTOL=case_struct.FEASIBILITY_TOLERANCE,
    )
    if settings.warm_up:
        options["PDIPM_MAX_IT"] = 2
    solving = perf_counter()
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        result = opf(case, options)
    solve_s, times = perf_counter() - solving, clock.read()
    result["iterations"] = result["raw"]["output"]["iterations"]
    return case_struct.read_answer("PYPOWER", "pips", result, network, solvable, solve_s, times)


def _mend_cost_functions() -> None:
    from pypower.polycost import polycost

    cost, hessian = (vars(import_module(f"pypower.opf_{name}fcn")) for name in ("cost", "hess"))
    hessian["any"] = np.any  # it calls the built-in on its table of reactive costs
    # Where all costs are piecewise linear, this gives a list, which its callers multiply.
    cost["polycost"] = hessian["polycost"] = lambda *arguments: np.asarray(polycost(*arguments))


def _add_rows(rows: Any, bounds: list[np.ndarray], model: Any, *arguments: Any) -> Any:
    model.add_constraints(
        "dcline", rows[:, model.get_ppc()["order"]["gen"]["e2i"]], *bounds, ["Pg"]
    )
    return model


def _avoid_pypower_faults(case: dict[str, Any], network: Network) -> None:
    from pypower.add_userfcn import add_userfcn

    branch = case["branch"]
    limits = branch[:, [Branch.ANGMIN, Branch.ANGMAX]]
    single_zero = (limits == 0) & (limits[:, ::-1] != 0)  # which it would ignore
    branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = np.where(single_zero, [-1e-9, 1e-9], limits)
    if "A" in case:  # it sorts the generators, and misplaces the columns of a user's rows
        rows, *bounds = (case.pop(name) for name in "Alu")
        add_userfcn(
            case, "formulation", partial(_add_rows, rows[:, 2 * len(case["bus"]) :], bounds)
        )
    if len(branch) and np.isinf(network.branches.rating).all():
        # It fails without any rating, so the weakest branch gets one that no flow can reach.
        branches = network.branches
        impedance = np.hypot(branches.r, branches.x)
        weakest = np.argmax(impedance)
        tap = min(branches.tap[weakest], 1)
        most = 10 * (1 / impedance[weakest] + abs(branches.b[weakest])) / tap**2
        branch[weakest, Branch.RATE_A] = most * network.base_mva


FORMULATION = Formulation(
    "pypower",
    "PYPOWER, the Python port of MATPOWER",
    case_struct.SOURCE,
    Kind.REFERENCE,
    convex=False,
    procedure=run,
    limits=("current", "mva"),
    groups=("all",),
)
