"""A column such as `zone 2` means the zone that the user's own file gives."""

import json
from functools import cache

import pandapower as pp
import pytest
from raw_sample import raw_text, sample
from support import FILES

import meshbench
from meshbench import CaseWarning, InputError, load_case
from meshbench.benchmark.points import Grid, points_of
from meshbench.grid.columns import Bus
from meshbench.inputs.scenarios.request import make_request

pytestmark = pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")


def net_with(zones):
    """Bus 1, 2 and 3 take 1, 2 and 4 MW, and a switch joins the last two."""
    net = pp.create_empty_network()
    for zone in zones:
        pp.create_bus(net, 110, zone=zone, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line(net, 0, bus, 5, "149-AL1/24-ST1A 110.0")
    pp.create_switch(net, 2, 3, "b")
    pp.create_loads(net, [1, 2, 3], [1, 2, 4])
    return net


@cache
def case_with(*zones):
    return load_case(net_with(zones))


@pytest.fixture
def table(tmp_path):
    def written(titles, values="10"):
        (path := tmp_path / "demand.csv").write_text(f"name,{titles}\na,{values}\n")
        return path

    return written


def demands(case, path):
    return meshbench.scenarios(case, path)[0].tables.bus[:, Bus.PD].tolist()


@pytest.mark.parametrize("zones", [[1, 1, 2, 1], [None, "1", "2", 1.0], ["North", 1, 2, 1]])
def test_pandapowers_zones_hold_even_across_a_closed_switch(zones, table):
    case = case_with(*zones)
    assert demands(case, table("zone 1")) == pytest.approx([0, 2, 2 + 8])
    assert demands(case, table("zone 2,bus 3", "10,5")) == pytest.approx([0, 1, 10 + 5])
    with pytest.raises(InputError, match="two columns give the demand of bus 3"):
        demands(case, table("zone 1,bus 3", "10,5"))


@pytest.mark.parametrize(
    ("zones", "title", "words"),
    [
        ([None] * 4, "zone 1", "gives its buses no zone numbers"),
        (["North"] * 4, "zone 1", "gives its buses no zone numbers"),
        ([1, 1, 2, 2], "area 1", "gives its buses no area numbers, but it has a `zone 1`"),
        ([1, 2, 2, 2], "zone 1", "has no zone 1 with any demand"),
    ],
)
def test_a_grouping_that_the_network_lacks_is_refused(zones, title, words, table):
    with pytest.raises(InputError, match=words):
        demands(case_with(*zones), table(title))


def test_a_change_table_goes_by_pandapowers_zones(tmp_path):
    (path := tmp_path / "changes.m").write_text(
        "function chgtab = changes\ndefine_constants;\n"
        "chgtab = [1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 10];\n"
    )
    with pytest.warns(CaseWarning, match="its zones are used"):
        assert demands(case_with(1, 1, 2, 2), path) == pytest.approx([0, 10, 6])


def test_zones_enter_the_digest_only_of_a_point_that_uses_them(table):
    def digests(request):
        grids = [Grid(case_with(*zones)) for zones in ([1, 1, 2, 2], [1, 1, 2, 1])]
        return {points_of(grid, [1], request, print)[0].digest for grid in grids}

    assert len(digests(make_request(1))) == 1
    assert len(digests(make_request(table("zone 1")))) == 2


def test_a_file_that_edits_the_zones_replaces_them(tmp_path, table):
    pp.to_json(net_with([1, 1, 2, 2]), str(tmp_path / "net.json"))
    path, start = tmp_path / "edit.m", "function mpc = edit\nmpc = loadcase('net.json');\n"
    path.write_text(start)
    assert demands(load_case(path), table("zone 1")) == pytest.approx([0, 10, 6])
    path.write_text(start + "mpc.bus(:, 11) = [2; 2; 1];\n")
    assert any("ZONE is edited" in each for each in load_case(path).warnings)
    assert demands(load_case(path), table("zone 1")) == pytest.approx([0, 1, 10])


def test_a_powermodels_bus_without_a_zone_is_in_none(tmp_path, table):
    document = json.loads((FILES / "pm_two_references.json").read_text())
    loaded = {each["load_bus"] for each in document["load"].values()}
    for bus in document["bus"].values():
        bus.pop("zone", None)
        bus.pop("area", None)
    document["bus"][str(min(loaded))]["area"] = 1
    (path := tmp_path / "grid.json").write_text(json.dumps(document))
    bus = (case := load_case(path)).tables.bus.copy()
    bus[bus[:, Bus.BUS_I] == min(loaded), Bus.PD] = 10
    assert demands(case, table("area 1")) == pytest.approx(bus[:, Bus.PD])
    with pytest.raises(InputError, match="no zone numbers"):
        demands(case, table("zone 1"))


def test_a_raw_file_keeps_its_areas_and_zones_apart(tmp_path, table):
    records = sample()
    records["bus"][-1] |= {"AREA": "2", "ZONE": "3"}
    (path := tmp_path / "grid.raw").write_text(raw_text(records, 35))
    bus = (case := load_case(path)).tables.bus.copy()
    bus[bus[:, Bus.BUS_I] == 4, Bus.PD] = 10
    for title in ("area 2", "zone 3"):
        assert demands(case, table(title)) == pytest.approx(bus[:, Bus.PD])
    with pytest.raises(InputError, match=r"no zone 2 .*, but it has an `area 2`"):
        demands(case, table("zone 2"))


def test_a_zone_that_is_the_whole_grid_gets_a_note(table):
    with pytest.warns(CaseWarning, match="every bus of case9 is in zone 1"):
        assert sum(demands(load_case("case9"), table("zone 1"))) == pytest.approx(10)
