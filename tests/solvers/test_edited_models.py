"""What users add to a model counts once, or is refused by name. Outside solvers take it too."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from support import PLAIN, SMALL, cli, load, solved, with_cell

import meshbench
from meshbench import InputError
from meshbench.common.settings import Status
from meshbench.solvers.backends import ipopt, outside
from meshbench.solvers.problem.result import SolverResult

FORMATS = ["exact-1", "approx-3"]


def built(format):
    return meshbench.build_model(load(PLAIN), format)


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize(
    "make",
    [
        lambda m: Disjunction(expr=[[m.pg[1] <= 0.5], [m.pg[2] <= 0.1]]),
        lambda m: Complementarity(expr=complements(m.pg[1] >= 0.5, m.pg[2] >= 0.1)),
        lambda m: pyo.LogicalConstraint(expr=m.flag),
        lambda m: pyo.SOSConstraint(var=m.pg, sos=1),
    ],
)
def test_what_is_not_algebraic_is_refused_by_name(make, solver):
    model = built("dc")
    model.flag = pyo.BooleanVar()
    model.block = pyo.Block()
    model.block.choice = make(model)
    with pytest.raises(InputError, match=r"block\.choice"):
        meshbench.solve(model, solver=solver)
    model.block.deactivate()
    solved(model)


@pytest.mark.parametrize("format", FORMATS)
def test_references_maximising_and_the_dual_suffix(format):
    plain, model = solved(built(format)), built(format)
    balance = model.eq_1h if format == "exact-1" else model.eq_2b
    model.again, model.power = pyo.Reference(balance), pyo.Reference(model.pg)
    model.objective.deactivate()
    model.welfare = pyo.Objective(expr=-model.objective.expr, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solution = solved(model)
    assert (solution.constraints, solution.variables) == (plain.constraints, plain.variables)
    assert solution.buses.price.tolist() == pytest.approx(plain.buses.price, rel=1e-4)
    assert [model.dual[row] for row in balance.values()] == pytest.approx(
        -100 * plain.buses.price, rel=1e-4
    )


def test_another_models_variable():
    model = built("exact-1")
    copy = model.clone()
    copy.cap = pyo.Constraint(expr=model.pg[1] <= 1)
    with pytest.raises(InputError, match=r"constraint cap: the variable pg\[1\] is not part"):
        meshbench.solve(copy)


def test_highs_solves_a_quadratic_cost_with_prices():
    ours, theirs = (solved(load("case30"), "dc", solver=solver) for solver in (None, "highs"))
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-7)
    assert theirs.buses.price.tolist() == pytest.approx(ours.buses.price, rel=1e-4)
    assert "highs cannot solve" in meshbench.solve(load("case9"), "exact-1", solver="highs").message


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_integers_against_both_choices_by_hand(solver):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    choices = []
    for bounds in ((0, 0), (1.9, 2)):
        model = meshbench.build_model("case5", "dc")
        model.pg[4].bounds = bounds
        choices.append(solved(model).objective)
    model.pg[4].bounds = 0, 2
    model.either = Disjunction(expr=[[model.pg[4] <= 0], [model.pg[4] >= 1.9]])
    model.busy = pyo.Constraint(expr=model.pg[4] >= 0.01)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert choices[1] > choices[0] + 5
    assert solved(model, solver=solver).objective == pytest.approx(choices[1], rel=1e-6)


@pytest.mark.parametrize("format", ["approx-1", "approx-3", "penalized-12", "soc"])
def test_gurobi_takes_the_cones(format):
    pytest.importorskip("gurobipy")
    ours, theirs = (solved(load(PLAIN), format, solver=solver) for solver in (None, "gurobi"))
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-6)
    assert theirs.buses.price.tolist() == pytest.approx(ours.buses.price, rel=1e-3)


@pytest.mark.slow
def test_an_outside_solvers_version_is_recorded(tmp_path):
    cli("run", "--case", "case5", "--format", "dc", "--solver", "highs", "--out", tmp_path)
    recorded = json.loads((tmp_path / "run.json").read_text())["versions"]["highs"]
    assert recorded == outside.version("highs")


def test_an_outside_solvers_version_is_its_own():
    import highspy

    assert outside.version("highs").startswith(highspy.Highs().version())
    assert outside.version("no_such_solver") == "unknown"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"print_level": 99}, "print_level=99: refused by ipopt"),
        ({"verbose": "abc"}, "verbose=abc: refused by clarabel"),
        # Only if both are set at once does Ipopt look for this library.
        ({"linear_solver": "ma27", "hsllib": "mine.so"}, r"refused by ipopt \(.*mine\.so"),
    ],
)
def test_options_are_tried_together(options, cause):
    with pytest.raises(InputError, match=cause):
        meshbench.solve(load(PLAIN), solver_options=options)


def test_clarabels_iteration_limit_goes_to_ipopt():
    solution = solved(load(PLAIN), "approx-3", solver_options={"clarabel.max_iter": 2})
    assert solution.solver == "ipopt"


def test_ctrl_c_that_the_solver_swallows_is_raised_again(monkeypatch):
    """CasADi catches the exception of the signal's handler, and reports a failure."""

    def swallowing(*arguments):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return SolverResult(Status.ERROR)

    monkeypatch.setattr(ipopt, "solve", swallowing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            meshbench.solve(load(PLAIN))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_ctrl_c_inside_solve_is_not_a_failure_to_retry():
    code = (
        "import meshbench, sys; sys.stdout.reconfigure(line_buffering=True)\n"
        "try: meshbench.solve('case1888rte', 'exact-9', solver_options={'print_level': 5})\n"
        "except KeyboardInterrupt: sys.exit(42)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        next(line for line in process.stdout if line.startswith("   3 "))
        os.kill(process.pid, signal.SIGINT)
        assert "Number of nonzeros" not in process.stdout.read()
    assert process.returncode == 42


@pytest.mark.parametrize("format", ["dc", "dc-loss", "lindistflow", "approx-3", "soc"])
@pytest.mark.parametrize("rating", [1, 20])
def test_gurobi_calls_an_infeasible_model_infeasible(format, rating):
    pytest.importorskip("gurobipy")
    tight = with_cell(load(PLAIN), "branch", slice(None), 5, rating)
    assert meshbench.solve(tight, format, solver="gurobi").status == "infeasible"


def test_gurobi_has_one_thread(tmp_path):
    pytest.importorskip("gurobipy")
    solved(load(PLAIN), "approx-3", solver="gurobi", solver_options={"LogFile": f"{tmp_path}/log"})
    assert "using up to 1 threads" in (tmp_path / "log").read_text()


def test_pounces_time_limit_is_a_timeout():
    solution = meshbench.solve("case118", solver="pounce", solver_options={"max_wall_time": 1e-4})
    assert solution.status == "timeout"


def test_gurobi_solves_a_model_for_which_it_has_no_duals():
    pytest.importorskip("gurobipy")
    case = load(SMALL / "mesh_negative_impedance.m")
    ours, theirs = (solved(case, "dc-loss", solver=solver) for solver in (None, "gurobi"))
    assert theirs.objective <= ours.objective * (1 + 1e-6)  # it is not convex, and Ipopt is local
    assert theirs.buses.price.isna().all()
