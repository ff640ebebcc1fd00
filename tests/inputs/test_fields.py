"""Each field of a RAW or PowerModels record is used as its table says."""

import copy
import json
import re

import numpy as np
import pandapower as pp
import powerio
import pytest
from pandapower.converter.pandamodels.to_pm import convert_pp_to_pm
from raw_sample import fields_of, raw_text, sample
from support import FILES, assert_same_tables, converted_as_suggested, solved

import meshbench
from meshbench import InputError
from meshbench.grid.build import build_network
from meshbench.grid.verify.ac import bus_admittance
from meshbench.inputs.catalog import known_cases
from meshbench.inputs.powermodels import FIELDS
from meshbench.inputs.psse import tables_from_raw
from meshbench.inputs.psse.fields import REVISIONS, sections_of
from meshbench.inputs.readers import tables_from_json


def content(tables):
    parts = "bus", "gen", "branch", "costs", "branch_g", "branch_shunts", "dcline", "dclinecost"
    return [np.asarray(getattr(tables, name)).tolist() for name in parts], tables.elements


def use_found(name, before, after):
    if content(after) != content(before):
        return "used"
    if re.search(rf"\b{name}\b[^:]* left out", " ".join(after.warnings)):
        return "warned"
    # A label changes only what a warning calls its element.
    old, new = ([each.partition(": ")[2] for each in tables.warnings] for tables in (before, after))
    return "idle" if old == new else "used"


def other_raw_value(field, value):
    """A different value that is still valid."""
    if field.default.startswith("'"):
        return "'Z'"
    stem = field.name.rstrip("0123456789")
    if stem in ("I", "J", "K", "IPR", "IPI", "DUM"):
        return "4" if value == "6" else "6"
    if stem in ("STATUS", "STAT", "ST", "MDC", "DGENF", "SCALE", "ZCOD", "TAB"):
        return "1" if value == "0" else "0"
    codes = {"CW": "1", "CZ": "1", "CM": "1", "WMOD": "2", "COD": "1", "IDE": "2", "WPF": "0.8"}
    if stem in codes or stem in ("AREA", "ZONE"):
        return codes.get(stem, "2")
    return repr(float({"S": 100, "W": 1}.get(value, value)) * 1.1 or 0.03)


def raw_uses(section, place, revision):
    records = sample()
    record = records[section][place]
    before = tables_from_raw(raw_text(records, revision), "grid.raw")
    for field in (each for line in fields_of(section, record, revision) for each in line):
        if (section, field.name) == ("bus", "I") or (field.name == "K" and "K" not in record):
            continue  # other records refer to the one, and the other changes the record's kind
        changed = record | {
            field.name: other_raw_value(field, record.get(field.name, field.default))
        }
        records[section][place] = changed
        after = tables_from_raw(raw_text(records, revision), "grid.raw")
        yield field, use_found(field.name, before, after)


@pytest.mark.parametrize(
    "revision", [pytest.param(n, marks=[pytest.mark.slow] * (n != 35)) for n in REVISIONS]
)
def test_every_field_of_a_raw_record(revision):
    wrong = []
    for section in sample().keys() & sections_of(revision):
        found = list(raw_uses(section, 0, revision))
        if section == "generator":  # WPF counts only beside the WMOD that the third one has
            found = [(field, use) for field, use in found if field.name != "WPF"]
            found += [each for each in raw_uses(section, 2, revision) if each[0].name == "WPF"]
        elif section == "transformer":
            found += raw_uses(section, 1, revision)
        wrong += [(section, field.name, use) for field, use in found if use != field.use.kind]
    assert not wrong


@pytest.mark.parametrize(("revision", "token"), [(33, "psse"), (34, "psse34"), (35, "psse35")])
def test_the_fields_stand_where_powerio_writes_them(tmp_path, revision, token):
    """No field lands beyond the table's end, or in a place that is warned of."""
    text = powerio.emit(powerio.parse(FILES / "grid.raw"), token).text
    theirs, ours = tables_from_raw(text, ""), tables_from_raw((FILES / "grid.raw").read_text(), "")
    assert f", {revision}," in text.partition("\n")[0]
    assert_same_tables(theirs, ours)
    assert not any("left out" in each for each in theirs.warnings)


def test_the_suggested_conversion_keeps_every_field_that_is_used(tmp_path):
    records = sample()
    del records["multi-section line"]  # it says that it loses these, and the correction tables
    for record in records["transformer"]:
        record["TAB1"] = "0"
    for section, listed in records.items():  # powerio needs every field
        for record in listed:
            for field in (each for line in fields_of(section, record, 35) for each in line):
                record.setdefault(
                    field.name, {"S": "100", "W": "1"}.get(field.default, field.default)
                )
    (original := tmp_path / "grid.txt").write_text(raw_text(records, 35))
    powerio.emit(powerio.parse(original, format="psse"), "psse-rawx", str(tmp_path / "grid.rawx"))
    after = meshbench.load_case(converted_as_suggested(tmp_path / "grid.rawx"))
    before = build_network(tables_from_raw(original.read_text(), ""), "")
    np.testing.assert_allclose(*(bus_admittance(each).toarray() for each in (before, after)))
    for table in ("bus", "gen", "dcline"):
        np.testing.assert_allclose(*(getattr(each.tables, table) for each in (before, after)))
    assert before.branches.rating.tolist() == after.branches.rating.tolist()
    assert before.tables.elements == after.tables.elements


def powermodels_sample():
    document = json.loads((FILES / "pm_closed_switch.json").read_text())
    document["bus"] = {"0": document["bus"]["2"] | {"bus_i": 9}} | document["bus"]
    document["shunt"] = {"1": {"shunt_bus": 3, "gs": 0.1, "bs": 0.1, "status": 1}}
    line = {"f_bus": 1, "t_bus": 3, "br_status": 1, "loss0": 0.01, "loss1": 0.02}
    line |= {
        "pminf": 0.1,
        "pmaxf": 0.5,
        "pmint": -0.6,
        "pmaxt": 0,
        "model": 2,
        "cost": [1, 0, 2, 3],
    }
    document["dcline"] = {"1": line | dict.fromkeys(("qminf", "qmaxf", "qmint", "qmaxt"), 0)}
    document["storage"] = {"1": {"storage_bus": 3, "ps": 0.1, "qs": 0.1, "status": 1}}
    document["gen"]["1"]["cost"] = [0, 0, 2, 900]
    return document


@pytest.mark.parametrize("kind", FIELDS)
def test_every_field_of_a_powermodels_element(kind):
    document = powermodels_sample()
    before = tables_from_json(json.dumps(document), "grid.json")
    others = {
        "cost": [7, 0],
        "model": 1,
        "source_id": ["transformer"],
        "pmint": -0.3,
        "pmaxt": -0.3,
    }
    others |= dict.fromkeys(("status", "gen_status", "br_status", "state"), 0)
    others |= dict.fromkeys(
        ("load_bus", "shunt_bus", "storage_bus", "gen_bus", "f_bus", "t_bus"), 9
    )
    found, expected = {}, {name: use.kind for name, use in FIELDS[kind].items()}
    expected |= {"my_limit": "warned"} | ({"c_rating_a": "warned"} if kind == "branch" else {})
    for name in expected:
        changed = copy.deepcopy(document)
        next(iter(changed[kind].values()))[name] = others.get(name, 0.37)
        found[name] = use_found(name, before, tables_from_json(json.dumps(changed), "grid.json"))
    assert found == expected


def test_a_plain_powermodels_file_has_no_field_to_warn_of():
    text = powerio.emit(powerio.parse(known_cases()["case14"]), "powermodels-json").text
    assert not tables_from_json(text, "grid.json").warnings


def test_a_current_rating_counts_where_there_is_no_other():
    text = (FILES / "pm_closed_switch.json").read_text()
    ours = tables_from_json(text.replace("rate_a", "c_rating_a"), "grid.json")
    assert_same_tables(ours, tables_from_json(text, "grid.json"))
    assert (ours.limit, tables_from_json(text, "grid.json").limit) == ("current", "mva")
    mixed = tables_from_json(text.replace("rate_a", "c_rating_a", 1), "grid.json")
    assert mixed.limit == "mva"
    assert any("some are currents" in each for each in mixed.warnings)


@pytest.mark.parametrize("base", [1, 100])
def test_pandapowers_export_to_powermodels_is_its_network(tmp_path, base):
    net = pp.create_empty_network(sn_mva=base)
    high, low = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20))
    limits = {"min_p_mw": 0, "max_p_mw": 99, "min_q_mvar": -99, "max_q_mvar": 99}
    pp.create_poly_cost(net, pp.create_ext_grid(net, high, **limits), "ext_grid", 30)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV", max_loading_percent=100)
    net.trafo["shift_degree"] = 0.0
    pp.create_load(net, low, 20, 5)
    pp.create_sgen(net, low, 6)
    pp.create_shunt(net, low, -3, 0.2)
    (tmp_path / "grid.json").write_text(json.dumps(convert_pp_to_pm(copy.deepcopy(net))))
    net.load["scaling"] = 0.5
    pp.runpp(net, numba=False)
    cost = solved(meshbench.vary_case(tmp_path / "grid.json", load_scale=0.5)).objective
    assert cost == pytest.approx(30 * net.res_ext_grid.p_mw[0], 1e-6)


@pytest.mark.parametrize(
    ("order", "mode", "compounding"), [(300, 1, 4), (-300, 1, 4), (-300, 1, 0), (1500, 2, 10)]
)
def test_a_dc_line_meets_its_order_and_its_compounded_voltage(order, mode, compounding):
    records = sample()
    records["two-terminal DC"][0] |= {
        "SETVL": f"{order}",
        "MDC": f"{mode}",
        "RCOMP": f"{compounding}",
    }
    sent, delivered = tables_from_raw(raw_text(records, 33), "").dcline[0, 3:5]
    ka = np.sqrt((sent - delivered) / 8)
    assert delivered / ka + ka * compounding == pytest.approx(200)
    assert (1000 * ka if mode == 2 else sent if order > 0 else -delivered) == pytest.approx(order)


def test_a_dc_line_that_cannot_meet_its_order_is_refused():
    records = sample()
    records["two-terminal DC"][0] |= {"SETVL": "-9000"}
    with pytest.raises(InputError, match="it cannot carry SETVL at VSCHD"):
        tables_from_raw(raw_text(records, 33), "")


@pytest.mark.parametrize(
    "name",
    ["'O'HARE'", "'KINGS' CROSS'", "'KINGS'   '", "'JAMES''", '"L\'EAU"', "L'EAU", "''T ZAND'"],
)
def test_a_name_with_an_apostrophe(name):
    records = sample()
    plain = tables_from_raw(raw_text(records, 35), "")
    for section in ("bus", "branch", "transformer"):
        records[section][0] |= {"NAME": name, "VECGRP": "'YNd1'"}
    assert content(tables_from_raw(raw_text(records, 35), "")) == content(plain)


def test_revision_30_is_known_by_its_signature_and_has_switched_shunts_earlier():
    text = (FILES / "revision_30.raw").read_text()
    text = text.replace("0, 100.0, 30", "0, 100.00 / PSS/E-30.3 WED, SEP 15 2021")
    head, _, _ = text.partition("0\n0\n0\n")
    shunt = "0\n0\n0\n0\n2,1,1.05,0.95,0,100.0,'',7.0,1,7.0\n0\nQ\n"
    text = head[: head.rindex("\n0") + 1] + "0\n" + shunt
    assert tables_from_raw(text, "").bus[:, 5].tolist() == [0, 17]


@pytest.mark.parametrize(
    ("units", "limit"),
    [("", "mva"), (", 0, 0", "mva"), (", 1, 1", "current"), (", 0, 1", "mva"), (", 1, 0", "mva")],
)
def test_ratings_are_currents_if_the_header_says_so_of_all(units, limit):
    tables = tables_from_raw(raw_text(sample(), 33).replace("100, 33", f"100, 33{units}"), "")
    assert tables.limit == limit
    assert any("NXFRAT" in each for each in tables.warnings) == (units in (", 0, 1", ", 1, 0"))


def test_the_header_on_transformers_does_not_count_if_none_is_rated():
    text = (FILES / "header_says_mva.raw").read_text().replace("33, 0, 0", "33, 0, 1")
    assert tables_from_raw(text, "").limit == "current"


def test_a_field_that_the_revision_lacks_is_named():
    text = raw_text(sample(), 33).replace("3,,,0.5,8", "3,,,0.5,8,4")
    assert any("field 6 is left out" in each for each in tables_from_raw(text, "").warnings)
