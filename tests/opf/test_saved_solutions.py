"""`check` on what programs really save, beyond a plain AC optimum."""

import json
import re

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from support import PLAIN, ROOT, cli, load, needs, octave, solved

import meshbench
from meshbench import InputError

FILES = ROOT / "cases" / "files"


def edited_copy(folder, name, statements):
    (path := folder / "edited.m").write_text((FILES / name).read_text() + statements)
    return path


def case9_solution(folder, statements):
    return edited_copy(folder, "diverged.m", f"mpc.gen(1, 2) = 89.79870771749614; {statements}")


def test_angles_that_are_wrapped_at_180_degrees(tmp_path):
    found = meshbench.check(FILES / "solved_wrapped_angles.m")
    assert (found.feasible, found.notes) == (True, [])
    tighter = edited_copy(tmp_path, "solved_wrapped_angles.m", "mpc.branch(1, 13) = 10;")
    (violation,) = meshbench.check(tighter, restore=False).violations
    assert violation["amount"] == pytest.approx(360 - 172 - 175.881895 - 10)


@pytest.mark.filterwarnings("error::meshbench.CaseWarning")
def test_dc_lines_count_if_the_solution_uses_them():
    found = meshbench.check(FILES / "solved_with_dc_line.m")
    assert found.feasible
    assert "--dc-lines" in found.notes[0]
    assert found.optimum == pytest.approx(815.042445, rel=1e-5)  # MATPOWER's


def test_dc_lines_stay_out_if_the_solution_does_not_use_them(tmp_path):
    line = "mpc.dcline = [5 7 1 10 9 0 0 1 1 0 30 -10 10 -10 10 1 0];"
    with pytest.warns(meshbench.CaseWarning, match="left out"):
        found = meshbench.check(case9_solution(tmp_path, line), restore=False)
    assert (found.feasible, found.notes) == (True, [])


def test_a_dc_result_of_pandapower_is_judged_by_its_dispatch():
    found = meshbench.check(FILES / "pp_dc_result.json")
    assert (found.feasible, found.cost) == (False, pytest.approx(60 * 30))
    assert "DC solution" in found.notes[0]
    # Its one source holds its voltage, so a power flow gives the only AC solution.
    pp.runpp(net := pp.from_json(str(FILES / "pp_dc_result.json")), numba=False)
    assert found.restored_cost == pytest.approx(30 * net.res_ext_grid.p_mw[0], rel=1e-6)


def test_a_dc_solution_is_not_charged_for_old_reactive_powers(tmp_path):
    costs = "mpc.gencost = [mpc.gencost; 2 0 0 3 1 0 0; 2 0 0 3 1 0 0; 2 0 0 3 1 0 0];"
    found = meshbench.check(case9_solution(tmp_path, f"mpc.bus(:, 8) = 1; {costs}"), restore=False)
    assert "DC solution" in found.notes[0]
    assert found.cost == pytest.approx(5296.686, abs=1e-3)


@pytest.mark.parametrize(
    "p_mw", [50, -20, 0, *(pytest.param(each, marks=pytest.mark.slow) for each in (100, -100, 0.2))]
)
def test_a_lossy_dc_line_after_a_power_flow(p_mw):
    net = pp.from_json(str(FILES / "pp_dcline_runpp.json"))
    if p_mw != 50:  # which the file holds
        net.dcline.p_mw = p_mw
        net.dcline[["min_q_from_mvar", "min_q_to_mvar"]] = -999.0
        net.dcline[["max_q_from_mvar", "max_q_to_mvar"]] = 999.0
        pp.runpp(net, numba=False)
    found = meshbench.check(net, restore=False)
    assert found.violations == []
    assert "dcline 0 has the losses of runpp" in found.notes[0]


def test_a_dc_line_that_follows_neither_law_of_losses():
    net = pp.from_json(str(FILES / "pp_dcline_runpp.json"))
    net.dcline.loss_percent = 5.0
    (violation,) = meshbench.check(net, restore=False).violations
    assert violation["what"] == "a DC line's loss"


def test_the_inner_bus_of_an_xward_is_named():
    found = meshbench.check(FILES / "pp_xward_runopp.json", restore=False)
    assert [each["element"] for each in found.violations] == ["the inner bus of xward 0"]
    assert "xward 0 is not its vm_pu" in found.notes[0]


@pytest.mark.parametrize(
    "statements",
    ["", "mpc.gen(1, 2) = -Inf;", "mpc.bus(:, 8) = 1e300;", "mpc.bus(2, 9) = 1e300;"],
)
def test_a_diverged_solution_is_not_feasible_and_has_no_cost(tmp_path, statements):
    found = meshbench.check(
        case9_solution(tmp_path, statements) if statements else FILES / "diverged.m"
    )
    assert (found.feasible, found.cost, found.regret_pct) == (False, None, None)
    assert "diverged" in str(found)
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("statements", "place"),
    [
        ("", "generator 1"),
        ("mpc.bus(4, 8) = NaN;", "bus 4"),
        ("mpc.bus(2:9, 8) = NaN;", "bus 2"),
        ("mpc.gen(2, 3) = NaN;", "generator 2"),
        ("mpc.bus(5, 8) = 1e-300;", "bus 5"),
    ],
)
def test_absent_numbers_are_no_solution(tmp_path, statements, place):
    with pytest.raises(InputError, match=f"{place}.*: it holds no solution"):
        meshbench.check(case9_solution(tmp_path, statements) if statements else FILES / "all_nan.m")


def test_a_near_miss_names_the_tolerance_with_which_it_passes(tmp_path):
    path = case9_solution(tmp_path, "mpc.gen(2, 2) = mpc.gen(2, 2) - 0.085;")
    assert "It passes with --tolerance 0.09." in str(meshbench.check(path, restore=False))
    assert not meshbench.check(path, tolerance=0.07, restore=False).feasible
    found = meshbench.check(path, tolerance=0.09)
    assert (found.feasible, found.violations, found.tolerance_mva) == (True, [], 0.09)
    # The missing power makes it look cheaper than the optimum, which it is not.
    assert found.cost < found.optimum - 1
    assert found.regret_pct == pytest.approx(0, abs=1e-4)


def test_a_tolerance_is_for_the_power_balance_alone(tmp_path):
    path = case9_solution(tmp_path, "mpc.gen(1, 9) = 89.75;")
    assert not meshbench.check(path, tolerance=1, restore=False).feasible
    for wrong in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="the tolerance must be"):
            meshbench.check(path, tolerance=wrong)


def test_a_power_flow_as_psse_leaves_it(tmp_path):
    """Few digits across a very short line, no flows, and a mismatch of its own."""
    path = case9_solution(tmp_path, "mpc.branch(2, 3:5) = [0 1e-4 0]; mpc.bus(:, 12) = 1.05;")
    solved(path, limit="mva").save(path)
    rounded = "mpc.bus(:, 8) = round(mpc.bus(:, 8) * 1e5) / 1e5; mpc.bus = mpc.bus(:, 1:13);"
    rest = "mpc.branch = mpc.branch(:, 1:13); mpc.gen(2, 2) = mpc.gen(2, 2) + 0.13;"
    path.write_text(path.read_text() + rounded + rest)
    with pytest.raises(InputError, match=r"holds no solution.*--tolerance 0\.2"):
        meshbench.check(path, restore=False)
    assert meshbench.check(path, tolerance=0.2, restore=False).feasible


@pytest.mark.slow
def test_the_command_takes_a_tolerance(tmp_path):
    solved(load(PLAIN), limit="mva").save(path := tmp_path / "solved.m")
    path.write_text(path.read_text() + "mpc.gen(2, 2) = mpc.gen(2, 2) + 0.05;")
    flag = re.search(r"--tolerance [\d.]*\d", cli("check", path, expect=1).stdout)[0]
    assert "passes only with --tolerance" in cli("check", path, *flag.split()).stdout
    assert "left out" not in cli("check", FILES / "solved_with_dc_line.m").stderr


@pytest.mark.slow
def test_a_dc_power_flow_with_every_kind_of_element():
    pp.runpp(net := pandapower.networks.example_multivoltage(), numba=False)
    pp.rundcpp(net)  # which leaves some reactive powers of the run before
    assert "DC solution" in str(meshbench.check(net, restore=False))


@pytest.mark.slow
@needs("octave-cli")
def test_what_matpower_saves_with_dc_lines_and_a_reference_near_180_degrees(tmp_path):
    script = "o = mpoption('verbose', 0, 'out.all', 0); c = loadcase('case30');"
    script += "c.bus(:, 9) = -179; c.branch(:, 12) = -30; c.branch(:, 13) = 30;"
    script += (
        "c.dcline = [2 21 1 5 4.9 0 0 1 1 1 10 -5 5 -5 5 0.05 0.01]; on = toggle_dcline(c, 'on');"
    )
    script += "runopf(c, o, '', 'off.m'); runopf(on, o, '', 'on.m'); rundcopf(on, o, '', 'dc.m');"
    octave(script, tmp_path)
    off, on, dc = (meshbench.check(tmp_path / f"{name}.m") for name in ("off", "on", "dc"))
    assert [each.feasible for each in (off, on, dc)] == [True, True, False]
    assert [abs(each.regret_pct) < 1e-3 for each in (off, on)] == [True, True]
    assert off.optimum > on.optimum == dc.optimum
