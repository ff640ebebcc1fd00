"""What a file calls its generators and branches, and where it draws its buses."""

import json

import pandapower as pp
import pandas as pd
import pytest
from support import ROOT, load, plain_with

import meshbench

pytestmark = pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")
FEEDER = ROOT / "cases" / "faults" / "load_index_columns.json"


def edited(folder, edit):
    document = json.loads(FEEDER.read_text())
    bus = json.loads(document["_object"]["bus"]["_object"])
    edit(document["_object"], bus)
    document["_object"]["bus"]["_object"] = json.dumps(bus)
    (path := folder / "net.json").write_text(json.dumps(document))
    return meshbench.load_case(path).tables


def test_only_plain_points_are_coordinates(tmp_path):
    cells = [
        '{"coordinates": [7.5, 48], "type": "Point"}',
        {"coordinates": [1, 2, 300]},
        '{"coordinates": [[0, 0], [1, 1]]}',
        '{"coordinates": [NaN, 1]}',
        {"_module": "this", "_class": "s", "_object": "1"},
    ]

    def draw(entries, bus):
        for row, cell in zip(bus["data"], cells, strict=True):
            row[bus["columns"].index("geo")] = cell

    assert edited(tmp_path, draw).coordinates == {0: (7.5, 48), 1: (1, 2)}


def test_pandapower_2_has_its_coordinates_in_a_table(tmp_path):
    table = pd.DataFrame({"x": [3, "east", 9], "y": [4, 5, 9]}, [2, 3, 77]).to_json(orient="split")
    tables = edited(tmp_path, lambda entries, bus: entries.update(bus_geodata={"_object": table}))
    assert tables.coordinates == {2: (3, 4)}


@pytest.mark.slow
def test_names_and_coordinates_are_read_and_change_no_digest(tmp_path):
    net = pp.from_json(FEEDER)
    plain = meshbench.load_case(net)
    net.ext_grid["name"], net.line.loc[1, "name"] = "Grid", "Mill  Lane"
    net.bus.loc[3, "geo"] = '{"coordinates": [1.5, 2], "type": "Point"}'
    assert meshbench.load_case(net).digest == plain.digest
    pp.to_excel(net, tmp_path / "net.xlsx")
    for case in (net, tmp_path / "net.xlsx"):
        tables = meshbench.load_case(case).tables
        assert tables.given_names == {("gen", 0): "Grid", ("branch", 1): "Mill Lane"}
        assert tables.coordinates == {3: (1.5, 2)}


def test_a_matpower_case_may_name_its_generators(tmp_path):
    count = len(load(plain_with(tmp_path, "", "plain.m")).tables.gen)
    names = "; ".join(f"'G{row}'" for row in range(count))
    path = plain_with(tmp_path, f"mpc.gen_name = {{{names}}};\nmpc.branch_name = {{'one'}};")
    assert load(path).tables.given_names == {("gen", row): f"G{row}" for row in range(count)}
