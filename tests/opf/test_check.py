"""`check`: other programs' solutions, as those programs really save them."""

import json
import re

import pandapower as pp
import pandapower.networks
import pytest
from support import PLAIN, ROOT, STOCK, cli, load, needs, octave, solved

import meshbench
from meshbench import InputError

CASES = ["case30", "case89pegase", "case300"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matpower")
    script = "o = mpoption('verbose', 0, 'out.all', 0); r = runopf('case9', o);"
    script += "mpc = struct('version', '2', 'baseMVA', 100, 'bus', r.bus, 'gen', r.gen, "
    script += "'branch', r.branch, 'gencost', r.gencost); save('-v7', 'ac.mat', 'mpc');"
    for case in CASES:
        script += (
            f"runopf('{case}', o, '', 'ac_{case}.m'); rundcopf('{case}', o, '', 'dc_{case}.m');"
        )
    octave(
        script + "runopf('case30', mpoption(o, 'opf.flow_lim', 'I'), '', 'by_current.m');", folder
    )
    return folder


@pytest.mark.slow
@needs("octave-cli")
@pytest.mark.parametrize("case", CASES)
def test_what_runopf_saves_passes_and_what_rundcopf_saves_does_not(saved, case):
    ac, dc = (meshbench.check(saved / f"{kind}_{case}.m") for kind in ("ac", "dc"))
    assert (ac.feasible, ac.limit, ac.violations) == (True, "mva", [])
    assert ac.cost == ac.restored_cost == pytest.approx(STOCK[case]["objective_mva"], rel=1e-6)
    assert abs(ac.regret_pct) < 1e-3
    assert (dc.feasible, dc.feasible_under) == (False, [])
    if (
        case != "case89pegase"
    ):  # whose generators all cost the same, so its DC dispatch is not unique
        ours = solved(load(case), "dc", limit="mva")
        assert dc.restored_cost == pytest.approx(ours.restored_cost, rel=1e-4)
    assert dc.regret_pct > 0


@pytest.mark.slow
@needs("octave-cli")
def test_the_kind_of_limit_and_the_exit_status(saved):
    assert meshbench.check(saved / "ac.mat").feasible_under == ["mva", "current", "ampacity"]
    by_current = meshbench.check(saved / "by_current.m")  # the file does not say how it was solved
    assert (by_current.feasible, by_current.feasible_under) == (False, ["current", "ampacity"])
    assert "(mva), but not" in cli("check", saved / "ac_case30.m").stdout
    answer = json.loads(
        cli("check", saved / "ac_case30.m", "--limit", "current", "--json", expect=1).stdout
    )
    assert answer["violations"][0]["element"] == "branch 10, from bus 6 to 8"
    assert "holds no solution" in cli("check", "case30", expect=2).stderr


@pytest.mark.parametrize("case", [PLAIN, "case14", "case118"])
def test_start_values_are_no_solution(case):
    with pytest.raises(InputError, match="holds no solution"):
        meshbench.check(case)


@pytest.mark.parametrize(
    ("edit", "what", "amount"),
    [
        ("mpc.gen(2, 2) = mpc.gen(2, 2) + 0.05;", "the power balance", 0.05),
        ("mpc.bus(3, 13) = mpc.bus(3, 8) + 0.002;", "a voltage limit", 0.002),
        ("mpc.gen(1, 9) = mpc.gen(1, 2) - 3;", "an active power limit", 3),
    ],
)
def test_a_spoilt_solution_names_its_violation(tmp_path, edit, what, amount):
    solved(load(PLAIN), limit="mva").save(path := tmp_path / "solved.m")
    assert meshbench.check(path).feasible
    path.write_text(path.read_text() + edit)
    (violation,) = meshbench.check(path, limit="mva", restore=False).violations
    assert (violation["what"], violation["amount"]) == (what, pytest.approx(amount, rel=1e-3))


def test_the_verdict_names_each_kind_of_limit_and_sets_the_exit_status(tmp_path):
    solved(load("case30"), limit="current").save(path := tmp_path / "by_current.m")
    verdict = cli("check", path, "--limit", "current").stdout
    assert re.search(r"is AC-feasible if .*\(current\).*, but not if it limits .*\(mva\)", verdict)
    found = json.loads(cli("check", path, "--limit", "mva", "--json", expect=1).stdout)
    assert found["feasible_under"] == ["current", "ampacity"]
    assert {each["what"] for each in found["violations"]} == {"a branch rating"}
    assert found["cost"] == pytest.approx(STOCK["case30"]["objective_current"], rel=1e-6)
    assert found["optimum"] == pytest.approx(STOCK["case30"]["objective_mva"], rel=1e-6)
    regret = 100 * (found["restored_cost"] / found["optimum"] - 1)
    assert found["regret_pct"] == pytest.approx(regret) and found["restored_shift_pct"] > 0


def test_the_worst_of_each_kind_of_violation_comes_first(tmp_path):
    solved(load(PLAIN), limit="mva").save(path := tmp_path / "solved.m")
    edits = "mpc.bus(2:3, 3) = mpc.bus(2:3, 3) + [20; 30]; mpc.gen(1, 9) = mpc.gen(1, 2) - 1;"
    path.write_text(path.read_text() + edits)
    found = meshbench.check(path, restore=False)
    assert [each["amount"] for each in found.violations] == pytest.approx([30, 1, 20], rel=1e-3)
    assert "not AC-feasible, under any kind of limit" in str(found)
    assert "bus 3: the power balance is off by 30 MVA" in str(found)


@pytest.mark.slow
def test_pandapowers_own_results(tmp_path):
    net = pandapower.networks.case30()
    with pytest.raises(InputError, match="holds no solution"):
        meshbench.check(net)
    pp.runopp(net, numba=False)
    pp.to_json(net, str(tmp_path / "solved.json"))
    found = meshbench.check(tmp_path / "solved.json")
    assert (found.feasible, found.limit) == (True, "current")
    assert found.cost == pytest.approx(net.res_cost, rel=1e-6)
    pp.rundcopp(net)
    assert not meshbench.check(net).feasible
    pp.runpp(net, numba=False)  # balanced, but with a line above its rating
    assert {each["element"].split()[0] for each in meshbench.check(net).violations} == {"line"}


def test_a_pandapower_network_with_buses_that_its_results_do_not_show():
    net = pandapower.networks.example_multivoltage()
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    assert meshbench.check(net, restore=False).mismatch_mva < 1e-3
    net = pp.from_json(str(ROOT / "cases/users/dc_link.json"))
    pp.runopp(net, numba=False)
    assert meshbench.check(net, restore=False).mismatch_mva < 1e-3
