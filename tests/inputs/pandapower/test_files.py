"""pandapower's JSON and Excel files are read as data, and mean what the network in memory means."""

import io
import json
import pickle
import sys
from contextlib import suppress
from functools import cache

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.util import characteristic as curves
from support import ROOT, assert_same_tables, solved

import meshbench
from meshbench import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

FAULTS = ROOT / "cases" / "faults"
MARKER = {"_module": "marker_of_a_grid_file", "_class": "function", "_object": "called"}


@pytest.fixture
def marker(tmp_path, monkeypatch):
    """A module that does nothing. The test fails if it has been imported."""
    (tmp_path / f"{MARKER['_module']}.py").write_text("def called(): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop(MARKER["_module"], None) is None


def document():
    return json.loads((FAULTS / "cable.json").read_text())


def load(folder, content):
    (folder / "grid.json").write_text(json.dumps(content))
    return meshbench.load_case(folder / "grid.json")


@cache
def unchanged():
    return meshbench.load_case(FAULTS / "cable.json").tables


def table(**columns):
    cells = {"columns": list(columns), "index": [0], "data": [list(columns.values())]}
    frame = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    return frame | {"_object": json.dumps(cells)}


def with_cell(entry, column, value):
    cells = json.loads(entry["_object"])
    cells["data"][0][cells["columns"].index(column)] = value
    return entry | {"_object": json.dumps(cells)}


PLACES = {
    "an entry": lambda net: {"note": MARKER},
    "a value": lambda net: {"name": MARKER},
    "a nested entry": lambda net: {"std_types": {"line": {"mine": [MARKER]}}},
    "an option": lambda net: {"user_pf_options": {"mine": MARKER}},
    "a cell": lambda net: {"bus": with_cell(net["bus"], "name", MARKER)},
    "a controller": lambda net: {"controller": table(object=MARKER, in_service=True)},
    "a characteristic": lambda net: {"characteristic": table(object=MARKER)},
    "a table of one's own": lambda net: {"mine": table(object=MARKER, in_service=True)},
    "a table's class": lambda net: {"bus": net["bus"] | {"_module": MARKER["_module"]}},
    "a type": lambda net: {"bus": net["bus"] | {"dtype": {"vn_kv": MARKER}}},
    "an argument of pandas": lambda net: {"bus": net["bus"] | {"storage_options": MARKER}},
    "an inner network": lambda net: {"mine": document() | {"_object": json.dumps({"a": MARKER})}},
}


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_a_module_that_a_json_file_names_is_not_imported(tmp_path, marker, place):
    content = document()
    content["_object"] |= PLACES[place](content["_object"])
    assert_same_tables(load(tmp_path, content).tables, unchanged())


def test_nor_is_one_that_it_names_in_all_these_places_at_once(tmp_path, marker):
    content = document()
    for place in PLACES.values():
        content["_object"] |= place(content["_object"])
    assert_same_tables(load(tmp_path, content).tables, unchanged())


def test_the_file_that_names_a_module_is_described_in_silence(capsys):
    sys.modules.pop("this", None)
    assert len(meshbench.load_case(FAULTS / "names_a_module.json").buses)
    assert "this" not in sys.modules and not capsys.readouterr().out


@pytest.mark.parametrize("name", ["load", "svc"])
def test_a_path_in_place_of_a_table_is_not_opened(tmp_path, name):
    content = document()
    entry = content["_object"]["load"]
    (tmp_path / "other.json").write_text(entry["_object"])
    content["_object"][name] = entry | {"_object": str(tmp_path / "other.json")}
    with pytest.raises(InputError, match=f"`{name}` is not a table that is stored in this file"):
        load(tmp_path, content)


def test_equipment_without_a_status_is_not_taken_as_off(tmp_path):
    content = document()
    content["_object"]["svc"] = table(bus=1)
    with pytest.raises(InputError, match="svc 0: meshbench does not model"):
        load(tmp_path, content)


def feeder():
    return pickle.loads(_feeder())


@cache
def _feeder():
    net = pp.create_empty_network()
    pp.create_bus(net, 110, geodata=(0, 0), min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_bus(net, 20, geodata=(1, 1), min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=99)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 10, 20], [10, 99, 30]])
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=3)
    pp.create_load(net, 1, 20, 5)
    return pickle.dumps(net)


def saved(net, path):
    (pp.to_json if path.suffix == ".json" else pp.to_excel)(net, str(path))
    return path


def test_a_module_that_a_workbook_names_is_not_imported(tmp_path, marker):
    net = feeder()
    ConstControl(net, "load", "p_mw", [0])
    book = openpyxl.load_workbook(saved(net, tmp_path / "grid.xlsx"))
    for sheet, column in (("controller", "object"), ("controller", "recycle"), ("bus", "geo")):
        titles = [cell.value for cell in book[sheet][1]]
        book[sheet].cell(2, titles.index(column) + 1, json.dumps(MARKER))
    book.save(tmp_path / "grid.xlsx")
    network = meshbench.load_case(tmp_path / "grid.xlsx")
    assert_same_tables(network.tables, meshbench.load_case(net).tables)
    assert any("controller" in each for each in network.warnings)


@cache
def reactance_without_a_curve():
    return meshbench.load_case(feeder()).branches.x[0]


def by_table(net):
    net.trafo["tap_dependency_table"] = True
    net.trafo["id_characteristic_table"] = pd.array([0], dtype="Int64")
    steps = {"id_characteristic": 0, "step": [2, 3], "voltage_ratio": [1.03, 1.05], "angle_deg": 0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps | {"vk_percent": 9, "vkr_percent": 0.4})


def by_curve(curve, **options):
    """As pandapower 2 did it."""

    def add(net):
        del net.trafo["tap_dependency_table"]
        curve(net, np.array([1, 2, 5, 9]), [11.0, 12, 17, 18], **options)
        net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = True, 0

    return add


@pytest.mark.parametrize(
    ("suffix", "add"),
    [
        (".json", by_table),
        pytest.param(".xlsx", by_table, marks=pytest.mark.slow),
        (".json", by_curve(curves.Characteristic)),
        pytest.param(".xlsx", by_curve(curves.SplineCharacteristic), marks=pytest.mark.slow),
        (".json", by_curve(curves.SplineCharacteristic, kind="cubic", fill_value=(11, 18))),
        pytest.param(
            ".json",
            by_curve(curves.SplineCharacteristic, interpolator_kind="Pchip"),
            marks=pytest.mark.slow,
        ),
        (".json", by_curve(curves.LogSplineCharacteristic, interpolator_kind="Pchip")),
    ],
)
def test_an_impedance_that_depends_on_the_tap_is_kept(tmp_path, suffix, add):
    net = feeder()
    add(net)
    network = meshbench.load_case(saved(net, tmp_path / f"grid{suffix}"))
    assert network.branches.x[0] != pytest.approx(reactance_without_a_curve(), rel=0.01)
    np.testing.assert_allclose(network.tables.branch, meshbench.load_case(net).tables.branch)


def test_the_layouts_of_older_versions(tmp_path):
    expected = unchanged()
    as_text = document() | {"_object": json.dumps(document()["_object"])}
    assert_same_tables(load(tmp_path, as_text).tables, expected)
    by_column = document()["_object"]
    for name, entry in by_column.items():
        with suppress(KeyError, TypeError):
            by_column[name] = pd.DataFrame(**json.loads(entry["_object"])).to_dict()
    assert_same_tables(load(tmp_path, by_column).tables, expected)


def test_converting_an_older_file_does_not_hide_a_fault(tmp_path):
    content = json.loads((ROOT / "cases/users/old_layout.json").read_text())
    content |= {"version": "2.4.0", "load": with_cell(content["load"], "in_service", "no")}
    with pytest.raises(InputError, match="load 0: in_service is the text 'no'"):
        load(tmp_path, content)


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    return saved(feeder(), tmp_path_factory.mktemp("workbook") / "grid.xlsx").read_bytes()


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("A2", None, "load: a row's index is blank"),
        ("A2", "first", "load: a row's index is the text 'first'"),
        ("in_service", None, "load 0: in_service is blank"),
        ("p_mw", "20 MW", "load 0: p_mw is the text '20 MW'"),
    ],
)
def test_a_fault_in_a_workbook_is_named(tmp_path, workbook, cell, value, message):
    book = openpyxl.load_workbook(io.BytesIO(workbook))
    cells = {each.value: f"{each.column_letter}2" for each in book["load"][1]}
    book["load"][cells.get(cell, cell)] = value
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match=message):
        meshbench.load_case(tmp_path / "grid.xlsx")


def test_a_far_cell_is_refused_before_the_sheet_is_filled_in():
    with pytest.raises(InputError, match=r"sheet bus: it reaches to row \d+ and column \d+"):
        meshbench.load_case(FAULTS / "far_cell.xlsx")


def test_the_temperature_of_lines_counts_if_the_network_says_so():
    """The costs are those of runopp, with and without consider_line_temperature."""
    file = FAULTS / "line_temperature.json"
    assert solved(file).objective == pytest.approx(36.7441, abs=1e-3)
    assert "is AC-feasible" in str(meshbench.check(file))
    net = pp.from_json(str(file))
    net.user_pf_options = {}
    cold = solved(net)
    assert cold.objective == pytest.approx(36.7136, abs=1e-3)
    assert any("temperature_degree_celsius" in each for each in cold.network.warnings)
