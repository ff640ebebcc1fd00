"""Rules that only an unusual input reaches."""

import json

import pandas as pd
import pytest
from made_up_grids import bus, gen, grid, line
from support import ROOT, cli, load, solved, with_cell

import meshbench
from meshbench.benchmark.task import shuffled
from meshbench.grid.build import edited
from meshbench.grid.columns import Branch, Cost
from meshbench.opf.diagnosis.data_errors import likely_errors
from meshbench.opf.diagnosis.describe import describe


def test_only_a_unit_that_can_do_nothing_but_consume_is_a_dispatchable_load():
    condenser, battery = gen(2, PMAX=0), gen(2, PMIN=-10, PMAX=10)
    consumer = gen(2, PMIN=-30, PMAX=0, QMIN=0, QMAX=0)
    network = grid([bus(1), bus(2, PD=50)], [gen(1), condenser, battery, consumer], [line(1, 2)])
    assert describe(network)["dispatchable loads"] == "1"


def test_an_ordinary_tap_on_a_spur_is_not_called_upside_down():
    def errors(tap):
        network = with_cell(load("case9"), "branch", 0, Branch.TAP, tap)
        return [x for x in likely_errors(network, lambda changed: True, [1]) if "upside" in x]

    assert not errors(1.05)
    assert errors(1.25)


def test_refined_takes_the_same_steps_in_any_currency():
    network = load("case9")
    costs = network.tables.gencost.copy()
    costs[:, Cost.COST :] *= 1000
    dollars, cents = solved(network, "refined"), solved(edited(network, gencost=costs), "refined")
    assert cents.objective == pytest.approx(1000 * dollars.objective, rel=1e-5)
    assert cents.iterations == pytest.approx(dollars.iterations, rel=0.2)


def test_a_study_is_not_extended_if_one_of_its_commands_is_unknown(tmp_path, no_report):
    cli("run", "--case", "case9", "--format", "dc", "--no-restore", "--out", tmp_path)
    cli("run", "--case", "case14", "--format", "dc", "--no-restore", "--out", tmp_path, "--resume")
    manifest = json.loads((tmp_path / "run.json").read_text())
    del manifest["invocations"]["1"]["request"]
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    refusal = cli("run", "--format", "soc", "--out", tmp_path, "--resume", expect=2).stderr
    assert "does not record the files of all its cases" in refusal


def test_available_power_in_kw_is_refused():
    assert len(meshbench.scenarios("case9", pd.DataFrame({"gen 2": [3000]}))) == 1
    with pytest.raises(meshbench.InputError, match="line 3: column 'gen 2' has 250000 MW"):
        meshbench.scenarios("case9", pd.DataFrame({"gen 2": [0, 250_000]}))


def test_no_repair_asks_for_more_sun():
    """case9 needs over 315 MW. Its first generator has 250, and the others have 20 available."""
    (dusk,) = meshbench.scenarios("case9", pd.DataFrame({"gen 2": [10], "gen 3": [10]}))
    changes = meshbench.explain(dusk).to_dict()["changes"]
    assert {each["row"] for each in changes if each["column"] == "PMAX"} == {1}


def test_solve_names_what_is_out():
    flags = "--case case9 --format dc --no-restore --scenarios n-1 --scenario branch-3"
    assert "branch row 3 is out" in cli("solve", *flags.split()).stderr


def test_a_reference_reads_its_equivalent_case_back_in_any_row_order():
    network = load(ROOT / "cases/faults/export_iron_losses.json")
    usual = solved(network, "pypower")
    for seed in (1, 2):
        other = solved(shuffled(network, seed), "pypower")
        assert other.objective == pytest.approx(usual.objective, rel=1e-6)
        prices = other.branches.sort_values("row").rating_price.tolist()
        assert prices == pytest.approx(usual.branches.rating_price.tolist(), abs=1e-2)
