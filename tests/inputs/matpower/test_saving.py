"""Saved cases mean the same to meshbench and to MATPOWER."""

import pandapower as pp
import pytest
from support import (
    QUIRKS,
    ROOT,
    SMALL,
    cli,
    needs,
    octave,
    solved,
)  # fmt: skip

import meshbench

SAVED = ["bus_numbers", "dispatchable_load", "isolated_bus", "out_of_service", "piecewise_cost"]


@pytest.mark.parametrize("quirk", [*SAVED, "infinite_limits", "version_1"])
def test_a_saved_case_loads_as_the_same_problem(tmp_path, quirk):
    solution = solved(SMALL / f"mesh_{quirk}.m", limit="mva")
    solution.save(tmp_path / "1 saved.m")
    again = meshbench.load_case(tmp_path / "1 saved.m")
    assert again.tables.bus[again.buses.row, 7].tolist() == solution.buses.vm.tolist()
    assert solved(again, limit="mva").objective == pytest.approx(solution.objective, rel=1e-8)


@needs("octave-cli")
@pytest.mark.slow
def test_matpower_finds_a_saved_case_solved(tmp_path):
    for quirk in SAVED:
        solved(SMALL / f"mesh_{quirk}.m", limit="mva").save(tmp_path / f"{quirk}.m")
    script = "".join(
        f"m = loadcase('{quirk}'); o = mpoption('verbose', 0, 'out.all', 0); p = runpf(m, o);"
        "r = runopf(m, o); e = abs(p.branch(:, 14:17) - m.branch(:, 14:17));"
        "printf('%.9g %.9g\\n', r.f, max(e(:)));"
        for quirk in SAVED
    )
    for quirk, line in zip(SAVED, octave(script, tmp_path).splitlines(), strict=True):
        objective, flow_error = map(float, line.split())
        assert objective == pytest.approx(QUIRKS[f"mesh_{quirk}"]["objective_mva"], rel=1e-6)
        assert flow_error < 1e-3


USERS = ROOT / "cases" / "users"


def test_saving_says_what_it_renumbers_and_replaces(tmp_path):
    solved("case9").save(tmp_path / "out.m")
    said = cli("solve", "--case", USERS / "dc_link.json", "--save", tmp_path / "out.m").stderr
    assert "every bus number is 1 higher" in said
    assert "existed, and is replaced" in said
    numbers = pp.from_json(str(USERS / "dc_link.json")).bus.index
    assert solved(tmp_path / "out.m").buses.id.tolist() == (numbers + 1).tolist()


def test_saving_never_replaces_a_grid_of_the_users(tmp_path):
    mine = tmp_path / "mine.m"
    mine.write_text(text := "function mpc = mine\n% My only copy.\n")
    with pytest.raises(meshbench.InputError, match="meshbench did not write it"):
        solved("case9").save(mine)
    assert "did not write it" in cli("explain", "--case", "case9", "--save", mine, expect=2).stderr
    assert mine.read_text() == text


def test_a_saved_pandapower_network_has_no_placeholder_limits(tmp_path):
    net = pp.from_json(str(USERS / "dc_link.json"))
    net.ext_grid[["min_q_mvar", "max_q_mvar", "max_p_mw"]] = float("nan")
    solved(net).save(tmp_path / "saved.m")
    limits = meshbench.load_case(tmp_path / "saved.m").tables.gen[0, [3, 4, 8]]
    assert limits.tolist() == [float("inf"), -float("inf"), float("inf")]
