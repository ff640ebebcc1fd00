"""PowerModels' JSON, pandapower's Excel files, and the formats that are redirected."""

import json
import re

import openpyxl
import pandapower
import pandapower.networks
import powerio
import pytest
from support import STOCK, assert_same_tables, solved

import meshbench
from meshbench import InputError
from meshbench.inputs.catalog import find_cases, known_cases


def two_buses():
    """Per unit on 50 MVA. A cheap generator is behind a DC line that loses 1 MW and 2%."""
    limits = {"qmin": None, "qmax": None, "pmin": 0, "pmax": 4, "gen_status": 1}
    bus = {"bus_type": 3, "vmin": 0.9, "vmax": 1.1}
    line = {"f_bus": 1, "t_bus": 2, "br_status": 1, "loss0": 0.02, "loss1": 0.02}
    line |= {"pminf": 0, "pmaxf": 9, "pmint": -1.2, "pmaxt": 9}
    line |= dict.fromkeys(("qminf", "qmaxf", "qmint", "qmaxt"), 0)
    return {
        "baseMVA": 50,
        "per_unit": True,
        "bus": {"2": bus | {"bus_i": 2}, "1": bus | {"bus_i": 1}},
        "load": {"1": {"load_bus": 2, "pd": 2, "qd": 0.1, "status": 1}},
        "shunt": {},
        "branch": {},
        "gen": {
            "10": limits | {"gen_bus": 2, "model": 1, "cost": [0, 0, 4, 6000]},
            "9": limits | {"gen_bus": 1, "model": 2, "cost": [25, 500, 7]},
        },
        "dcline": {"1": line},
        "storage": {"1": {"storage_bus": 2, "ps": -0.2, "qs": 0, "status": 1}},
    }


def read(folder, document):
    (folder / "grid.json").write_text(document if type(document) is str else json.dumps(document))
    return meshbench.load_case(folder / "grid.json")


@pytest.mark.parametrize("name", ["case14", "case30", "case118"])
def test_matpowers_cases_keep_their_cost_through_powermodels_json(tmp_path, name):
    network = read(
        tmp_path, powerio.emit(powerio.parse(known_cases()[name]), "powermodels-json").text
    )
    assert solved(network, limit="mva").objective == pytest.approx(
        STOCK[name]["objective_mva"], 1e-6
    )


def test_a_powermodels_network_by_hand(tmp_path):
    network = read(tmp_path, two_buses())
    sent = (60 + 1) / 0.98
    cost = 0.01 * sent**2 + 10 * sent + 7 + 30 * 30
    assert solved(network).objective == pytest.approx(cost)
    assert any("storage 1: it is not dispatched" in each for each in network.warnings)


def test_an_extensions_equipment_is_refused_only_if_it_is_in_service(tmp_path):
    converter = {"busac_i": 2, "busdc_i": 1, "status": 1}
    with pytest.raises(InputError, match="convdc 4: it is in service"):
        read(tmp_path, two_buses() | {"convdc": {"4": converter}})
    idle = {
        "convdc": {"4": converter | {"status": 0}},
        "ne_branch": {"1": {"f_bus": 1, "t_bus": 2, "br_status": 1}},
        "prices": {"1": {"gas": 30}},
    }
    assert_same_tables(*(read(tmp_path, two_buses() | each).tables for each in (idle, {})))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"pd": 2', '"pd": "2"', "load 1: pd is '2', but a number is needed"),
        ('"pd": 2,', "", "load 1: pd is missing"),
        ('"load_bus": 2', '"load_bus": 5', "load 1: bus 5 does not exist"),
        ('"9": {', '"10": {', "the key '10' stands twice"),
        ('"per_unit": true', '"multinetwork": true', "it holds several networks"),
        ('"shunt": {}', '"shunt": []', "`shunt` must be an object"),
        ('"pmax": 4', '"pmax": -4', "gen 9 at bus 1: pmin (0) is above pmax (-200)"),
    ],
)
def test_a_fault_in_a_powermodels_file_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, json.dumps(two_buses()).replace(old, new))


def test_an_excel_file_is_the_same_network_and_takes_costs_by_the_recipe(tmp_path):
    net, path = pandapower.networks.case9(), tmp_path / "grid.xlsx"
    pandapower.to_excel(net, str(path))
    openpyxl.Workbook().save(tmp_path / "notes.xlsx")
    assert [each.name for each in find_cases(tmp_path)] == ["grid"]
    assert_same_tables(meshbench.load_case(path).tables, meshbench.load_case(net).tables)

    recipe = "function mpc = free\nmpc = loadcase('grid.xlsx');\nmpc.gencost(:, 5:7) = 0;\n"
    (tmp_path / "free.m").write_text(recipe + "mpc.gencost(:, 6) = 2;")
    solution = solved(tmp_path / "free.m")
    assert solution.objective == pytest.approx(2 * solution.generators.p_mw.sum())

    book = openpyxl.load_workbook(path)
    columns = [cell.value for cell in book["line"][1]]
    book["line"].cell(3, columns.index("in_service") + 1, "no")
    book.save(path)
    with pytest.raises(InputError, match="line 1: in_service is the text 'no'"):
        meshbench.load_case(path)


@pytest.mark.parametrize(
    ("target", "token", "program"),
    [
        ("folder", "pypsa-csv", "PyPSA"),
        ("folder", "cgmes", "CGMES"),
        ("grid.uct", "ucte", "UCTE"),
        ("grid.aux", "powerworld", "PowerWorld"),
    ],
)
def test_a_format_without_a_tested_route_is_named(tmp_path, target, token, program):
    powerio.emit(powerio.parse(known_cases()["case9"]), token, str(tmp_path / target))
    with pytest.raises(InputError, match=f"{program}.*does not read") as refusal:
        meshbench.load_case(tmp_path / target)
    assert "powerio" not in str(refusal.value)
