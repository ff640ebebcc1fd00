"""Other tools' files as those tools write them, with the values of cases/faults/expected.csv."""

import json
import operator
import os
import shutil
from functools import cache

import h5py
import numpy as np
import pytest
import scipy.io
from support import PLAIN, ROOT, cli, edited, load, needs, octave, solved, stored_runs, with_cell

import meshbench
from meshbench import InputError
from meshbench.benchmark.answers.export import export
from meshbench.benchmark.answers.read import read_answers
from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.benchmark.points import Grid, points_of
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.grid.verify import ac
from meshbench.grid.verify.check import check
from meshbench.grid.verify.outside import vector_group_angles
from meshbench.inputs.matpower.equivalent import equivalent
from meshbench.inputs.matpower.matlab import read_matlab
from meshbench.inputs.scenarios.request import make_request
from meshbench.inputs.scenarios.scenario import BASE

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")
FAULTS = ROOT / "cases" / "faults"


@cache
def draws(count):
    return [x.to_answer for x in points_of(Grid(load("case14")), (1,), make_request(count), print)]


def read(path, asked):
    if not isinstance(asked, list):
        asked = [PointToAnswer(asked, BASE)]
    return list(read_answers(Reading("mine", path, asked, print, operator.call)).values())


def optima():
    with h5py.File(FAULTS / "matlab_time.h5") as file:
        return file["pg"][()]


def hdf5(folder, **content):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(content)
    return folder / "a.h5"


def dispatches(answers):
    return np.array([each.point.pg for each in answers])


def test_a_square_matrix_is_never_scored_on_a_guess(tmp_path):
    with pytest.raises(
        InputError, match=r"orientation of `pg`.*Julia and MATLAB.*`transposed` = 1"
    ):
        read(FAULTS / "transposed.h5", draws(5))
    with pytest.raises(InputError, match="orientation"):
        read(hdf5(tmp_path, pg=np.random.default_rng(0).random((5, 5))), draws(5))
    with pytest.raises(InputError, match="`transposed` must be one number, 0 or 1"):
        read(hdf5(tmp_path, pg=optima(), transposed=2), draws(5))
    stated = read(hdf5(tmp_path, pg=optima().T, transposed=0), draws(5))
    assert (dispatches(stated) == optima().T).all()


@pytest.mark.parametrize("evidence", [{"transposed": [[1.0]]}, {"vm": np.ones((14, 5))}])
def test_a_transposed_matrix_is_read_if_the_file_shows_it(tmp_path, evidence):
    path = hdf5(tmp_path, pg=optima().T, **evidence)
    assert (dispatches(read(path, draws(5))) == optima()).all()
    assert (dispatches(read(path, draws(5)[1::2])) == optima()[1::2]).all()


def test_all_matrices_of_a_file_lie_the_same_way(tmp_path):
    assert (dispatches(read(hdf5(tmp_path, pg=optima()[:3].T), draws(3))) == optima()[:3]).all()
    with pytest.raises(InputError, match=r"`vm` has the shape \(3, 14\), but needs \(14, 3\)"):
        read(hdf5(tmp_path, pg=optima()[:3].T, vm=np.ones((3, 14))), draws(3))


@pytest.mark.parametrize("shape", [(), (1,), (1, 1), (5,), (1, 5), (5, 1)])
def test_times_have_matlabs_shapes(tmp_path, shape):
    answers = read(hdf5(tmp_path, pg=optima(), time_s=np.full(shape, 10)), draws(5))
    assert {each.seconds for each in answers} == {10 if 5 in shape else 2}


def test_matlabs_file_with_one_time_has_no_regret():
    for given, each in zip(read(FAULTS / "matlab_time.h5", draws(5)), draws(5), strict=True):
        optimum = solved(each.network()).objective
        assert each.network().cost(given.point.pg, None) == pytest.approx(optimum, rel=1e-6)
        assert given.seconds == pytest.approx(0.02)


def test_lpac_gives_the_voltages_deviation():
    (given,) = read(FAULTS / "lpac_results", draws(1))
    assert check(draws(1)[0].network(), given.point, "mva").mismatch_mva < 1e-3


@pytest.mark.parametrize(
    ("formulation", "fields", "has"),
    [
        ("ACP", "vm va", "vm va qg"), ("ACR and IVR", "vr vi", "vm va qg"),
        ("ACT", "w va", "vm va qg"), ("QC", "vm va w", "vm va qg"),
        ("SOC, SDP and BFA", "w", "vm qg"), ("DCP, DCMP and DCPLL", "vm va", "va"), ("NFA", "", ""),
    ],
)  # fmt: skip
def test_each_formulation_of_powermodels_has_its_own_variables(tmp_path, formulation, fields, has):
    result = json.loads((FAULTS / "lpac_results/case14_draw_1.json").read_text())
    solution = result["solution"]
    vm, va = np.array([[1 + bus["phi"], bus["va"]] for bus in solution.pop("bus").values()]).T
    values = {"vm": vm, "va": va, "w": vm**2, "vr": vm * np.cos(va), "vi": vm * np.sin(va)}
    if "qg" not in has:
        values["vm"] = np.ones(14)
        for generator in solution["gen"].values():
            generator["qg"] = None
    if fields:
        solution["bus"] = {n + 1: {x: values[x][n] for x in fields.split()} for n in range(14)}
    (tmp_path / "case14_draw_1.json").write_text(json.dumps(result))
    point = read(tmp_path, draws(1))[0].point
    found = point.has_magnitudes, point.has_angles, point.reactive, point.is_dc
    assert found == ("vm" in has, "va" in has, "qg" in has, has == "va")
    assert "vm" not in has or point.vm == pytest.approx(vm)
    assert "va" not in has or point.va == pytest.approx(va)


def test_a_pandapower_network_answers_its_own_point_only():
    network, folder = load(FAULTS / "pandapower_answer.json"), FAULTS / "pandapower_answer_solved"
    (given,) = read(folder, network)
    assert check(network, given.point, "current").passed
    assert network.cost(given.point.pg, None) == pytest.approx(36.7136, abs=1e-4)
    for cell, message in (
        (("bus", 2, Bus.PD, 0.9), "the demand in MW at bus 2 is 0.8, but 0.9"),
        (("bus", 2, Bus.VMAX, 1.2), "the highest voltage at bus 2 is 1.05, but 1.2"),
        (("gen", 0, Gen.PMAX, 50), "max_p_mw at bus 0 is 100, but 50"),
        (("gen", 0, Gen.GEN_BUS, 1), "generators in service at bus 0 is 1, but 0"),
        (("branch", 2, Branch.F_BUS, 1), "branches in service between buses 3 and 4 is 1, but 0"),
        (("branch", 2, Branch.BR_X, 0.5), "at bus 3 has another admittance"),
        (("branch", 2, Branch.RATE_A, 3), "at bus 3 has another rating"),
        (("gencost", 0, 5, 7), "by its own `gencost`"),
    ):
        changed = with_cell(edited(network, elements=None), *cell)
        with pytest.raises(InputError, match=f"{message}.* answers another point"):
            read(folder, changed)


def test_a_pandapower_network_without_results_is_a_miss(tmp_path):
    shutil.copy(case := FAULTS / "pandapower_answer.json", tmp_path)
    (given,) = read(tmp_path, load(case))
    assert (given.point, given.message) == (None, "the network has no results")


@pytest.mark.slow
@pytest.mark.real_processes
def test_answers_without_a_time_print_no_python_warning(tmp_path):
    flags = "--format", "exact-1", "--answers", f"mine={FAULTS / 'answers_without_time'}"
    done = cli("run", "--case", FAULTS / "small_grid.m", *flags, "--out", tmp_path / "out",
               env=os.environ | {"PYTHONWARNINGS": "default::RuntimeWarning"})  # fmt: skip
    assert "Warning" not in done.stdout + done.stderr
    costs = [float(run["objective"]) for run in stored_runs(tmp_path / "out")]
    assert costs == pytest.approx([3501.8654] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("file", "cost"),
    [
        ("octave_savecase.mat", 3501.8654), ("case_and_results.mat", 3501.8654),
        ("results_without_shift.json", -66.6954), ("line_temperature.json", 36.7441),
    ],
)  # fmt: skip
def test_a_saved_optimum_is_feasible(file, cost):
    found = meshbench.check(FAULTS / file, restore=False)
    assert (found.feasible, found.cost) == (True, pytest.approx(cost, abs=1e-4))
    assert ("calculate_voltage_angles" in str(found)) == ("shift" in file)


def test_a_result_stands_in_only_for_its_own_case(tmp_path):
    workspace = scipy.io.loadmat(FAULTS / "case_and_results.mat", simplify_cells=True)
    tables = "version", "baseMVA", "bus", "gen", "branch", "gencost", "success"
    case, result = (
        {x: workspace[n][x] for x in tables if x in workspace[n]} for n in ("mpc", "results")
    )
    scipy.io.savemat(path := tmp_path / "a.mat", {"grid": case, "r": result})
    assert meshbench.check(path, restore=False).feasible
    for variables in (
        {"mpc": case, "a": result, "b": result},
        {"mpc": case | {"baseMVA": 99}, "a": result},
    ):
        scipy.io.savemat(path, variables)
        with pytest.raises(InputError, match=r"holds no solution.*Of a workspace"):
            meshbench.check(path)


@pytest.mark.slow
@needs("octave-cli")
def test_whatever_else_octaves_workspace_holds_is_passed_over(tmp_path):
    script = """
        mpc = loadcase('case9'); o = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1);
        results = rmfield(runopf(mpc, o), 'om'); global g; g = 1; k = 2; f = @(x) k * x; h = @sin;
        range = 1:5; whole = int32([1 2]); cube = ones(2, 2, 2); z = [1i 2]; mask = [true false];
        cells = cell(2, 1, 2); text = sprintf('a\\n\\n# name: b\\n'); none = {}; diagonal = eye(2);
        save('all.mat'); mpc.A = sparse(1, 1, 1, 1, 24); save('constrained.mat', 'mpc');"""
    octave(script, tmp_path)
    assert meshbench.check(tmp_path / "all.mat", restore=False).feasible
    with pytest.raises(InputError, match="`A` holds user-defined constraints"):
        meshbench.load_case(tmp_path / "constrained.mat")


def test_a_solution_without_a_phase_shifter_in_its_loop_names_the_cause(tmp_path):
    solved(load(PLAIN)).save(path := tmp_path / "solved.m")
    path.write_text(path.read_text() + "mpc.branch(1, 10) = 30;")
    found = meshbench.check(path, restore=False)
    assert not found.feasible
    assert "balances only without them" in str(found)


def test_an_option_of_pandapowers_that_changes_the_equations_is_named(tmp_path):
    text = (FAULTS / "line_temperature.json").read_text()
    option = '"consider_line_temperature"'
    (path := tmp_path / "a.json").write_text(text.replace(option, f'"trafo_model": "pi", {option}'))
    assert "user_pf_options set trafo_model" in str(meshbench.check(path, restore=False))


def test_a_surplus_is_repaired_by_exporting_it(tmp_path):
    network = load(FAULTS / "export_cap.json")
    answer = meshbench.explain(network)
    (change,) = answer.changes
    assert "ext_grid 0, at bus 0: min_p_mw 0 -> -1.6" in str(answer)
    assert (change["from"], change["to"]) == (0, pytest.approx(-1.6, abs=0.045))
    assert answer.objective == pytest.approx(-62.2376, abs=1e-3)
    assert "Fixed generation is 1.6 MW above the demand" in str(answer)
    for cap in (0, -1):  # as a MATPOWER case, which has no external grids
        plain = with_cell(edited(network, own_row_names={}, own_names={}), "gen", 0, Gen.PMIN, cap)
        assert meshbench.explain(plain).objective == pytest.approx(-62.2376, abs=1e-3)


def test_noise_does_not_bind_where_all_prices_are_zero():
    answer = meshbench.explain(load(FAULTS / "nothing_curtailed.json"))
    found = [(each["element_column"], each["value"], each["saving"]) for each in answer.binding]
    assert found == [("max_p_mw", 1.5, pytest.approx(10)), ("max_p_mw", 2, pytest.approx(8))]


@pytest.mark.parametrize("seed", range(10))
def test_the_equivalent_has_the_same_flows_and_the_same_largest_current(seed):
    random, tables = np.random.default_rng(seed), load("case9").tables
    branch = tables.branch.copy()
    branch[:, Branch.TAP] = random.uniform(0.9, 1.1, 9)
    branch[[0, 3, 6], Branch.SHIFT] = random.choice([-30, 150, 330, 152], 3)  # outside the loop
    network = edited(load("case9"), branch=branch, branch_g=random.uniform(0.01, 0.1, 9))
    other = equivalent(network)
    assert abs(other.branches.shift).max() < np.radians(3) and not other.branches.g.any()

    voltage = random.uniform(0.9, 1.1, 9) * np.exp(1j * random.uniform(-0.2, 0.2, 9))
    rows = ac.bus_admittance(other).toarray()[9:]
    theirs = np.append(voltage, np.linalg.solve(rows[:, 9:], -rows[:, :9] @ voltage))
    ours = voltage * np.exp(1j * vector_group_angles(network))
    flows, halves = ac.terminal_powers(network, ours), ac.terminal_powers(other, theirs)
    assert np.array(flows) == pytest.approx(np.array([halves[0][:9], halves[1][9:]]))
    largest = ac.limited_flow(other, abs(theirs), halves, "current").reshape(2, 9).max(axis=0)
    assert largest == pytest.approx(ac.limited_flow(network, abs(ours), flows, "current"))


EXPORTS = [("export_vector_group", -66.6954), ("export_iron_losses", -62.0256)]


@pytest.mark.parametrize(("name", "cost"), EXPORTS)
@pytest.mark.parametrize(
    "tool", ["pypower", pytest.param("matpower", marks=[pytest.mark.slow, needs("octave-cli")])]
)
def test_the_references_solve_the_networks_own_problem(name, cost, tool):
    theirs, ours = (solved(load(FAULTS / f"{name}.json"), each) for each in (tool, "exact-1"))
    assert theirs.verified and theirs.objective == pytest.approx(cost, abs=2e-4)
    prices = [each.point.limit_prices["rating"].sum(axis=0) for each in (theirs, ours)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-2, abs=1e-3)


@pytest.mark.parametrize(("name", "cost"), EXPORTS)
def test_an_export_has_the_networks_optimum_and_its_arrays_come_back(tmp_path, name, cost):
    network = load(FAULTS / f"{name}.json")
    export([PointToAnswer(network, BASE)], tmp_path)
    path = tmp_path / f"{name}.m"
    assert not read_matlab(path.read_text(), name)["branch"][:, Branch.SHIFT].any()
    point = solved(path).point
    np.savez(tmp_path / "a.npz", **{x: [getattr(point, x)] for x in ("pg", "qg", "vm", "va")})
    (given,) = read(tmp_path / "a.npz", network)
    assert check(network, given.point, "current").passed
    assert network.cost(given.point.pg, None) == pytest.approx(cost, abs=2e-4)
