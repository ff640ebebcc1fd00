"""Draws, single outages and change tables, against MATPOWER and by hand."""

import numpy as np
import pandas as pd
import pytest
from support import PLAIN, load, needs, octave, solved

import meshbench
from meshbench.grid.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")

# For each label of `table`: whether MATPOWER solves it, and the cost.
EACH_LABEL = """
options = mpoption('verbose', 0, 'out.all', 0); warning('off', 'all');
for label = labels
  result = runopf(apply_changes(label, mpc, table), options);
  printf('%d %.10g\\n', result.success, result.f);
end
"""


def costs_in_matpower(script, folder):
    lines = octave(f"define_constants; {script} {EACH_LABEL}", folder).splitlines()
    return [float(cost) if success == "1" else np.nan for success, cost in map(str.split, lines)]


def costs_here(networks):
    solutions = (meshbench.solve(network, limit="mva") for network in networks)
    return [each.objective if each.status == "solved" else np.nan for each in solutions]


@needs("octave-cli")
@pytest.mark.slow
@pytest.mark.parametrize(("case", "count"), [("case14", 19 + 5), ("case30", 38 + 6)])
def test_single_outages_cost_what_they_do_in_matpower(tmp_path, case, count):
    networks = meshbench.scenarios(case, "n-1")
    assert len(networks) == count
    targets = {"branch": "CT_TBRCH {} BR_STATUS", "gen": "CT_TGEN {} GEN_STATUS"}
    rows = []
    for label, network in enumerate(networks, start=1):
        element, row = network.name.split("#")[1].split("-")
        rows.append(f"{label} 0 {targets[element].format(row)} CT_REP 0")
    script = f"mpc = {case}; table = [{'; '.join(rows)}]; labels = 1:{count};"
    theirs = costs_in_matpower(script, tmp_path)
    assert np.isfinite(theirs).sum() > count / 2
    assert costs_here(networks) == pytest.approx(theirs, rel=1e-6, nan_ok=True)


@needs("octave-cli")
@pytest.mark.slow
def test_a_day_of_activsg200_costs_what_it_does_in_matpower(tmp_path):
    script = (
        "mpc = case_ACTIVSg200; mpc.bus(:, [BUS_AREA ZONE]) = mpc.bus(:, [ZONE BUS_AREA]);"
        "table = scenarios_ACTIVSg200; labels = 4801:4824;"
    )
    theirs = costs_in_matpower(script, tmp_path)
    day = meshbench.scenarios("case_ACTIVSg200", "scenarios_ACTIVSg200", scenario="4801..4824")
    assert np.isfinite(theirs).sum() > 12
    assert costs_here(day) == pytest.approx(theirs, rel=1e-6, nan_ok=True)


def test_outages_that_split_the_grid_are_left_out_and_counted():
    with pytest.warns(meshbench.CaseWarning, match="3 outages are left out"):
        names = [each.name for each in meshbench.scenarios("case9", "n-1")]
    # Branches 1, 4 and 7 each lead to a generator, and the rest form a ring.
    ring = [f"case9#branch-{row}" for row in (2, 3, 5, 6, 8, 9)]
    assert names == [*ring, "case9#gen-1", "case9#gen-2", "case9#gen-3"]


def test_draws_keep_to_their_ranges_and_each_loses_one_element():
    base, factors = load("case30").tables, []
    loaded = base.bus[:, Bus.PD] > 0
    for each in meshbench.scenarios("case30", 60, demand=(0.6, 1.2), noise=0.05, outages=True):
        own = each.tables.bus[loaded, Bus.PD] / base.bus[loaded, Bus.PD]
        assert 1.02 < own.max() / own.min() <= 1.05 / 0.95
        factors.append(own.mean())
        statuses = [*each.tables.branch[:, Branch.BR_STATUS], *each.tables.gen[:, Gen.GEN_STATUS]]
        assert statuses.count(0) == 1
    assert 0.57 < min(factors) < 0.7
    assert 1.1 < max(factors) < 1.26


def test_a_draw_depends_on_its_seed_and_number_alone():
    def third(count, seed):
        return meshbench.scenarios("case14", count, outages=True, seed=seed)[2].tables

    np.testing.assert_array_equal(third(3, 1).bus, third(50, 1).bus)
    np.testing.assert_array_equal(third(3, 1).branch, third(50, 1).branch)
    assert (third(3, 1).bus != third(3, 2).bus).any()


@pytest.mark.slow
def test_resuming_extends_a_study_whose_solutions_are_a_data_set(tmp_path):
    options = {"outages": True, "demand": (0.5, 0.7), "keep_solutions": True, "out": tmp_path}
    first = meshbench.run_benchmark(PLAIN, "exact-1", scenarios=2, **options)
    with pytest.warns(UserWarning, match="2 of 3 runs are reused"):
        more = meshbench.run_benchmark(PLAIN, "exact-1", scenarios=3, resume=True, **options)
    assert more.scenario.tolist() == ["draw-1", "draw-2", "draw-3"]
    assert more.total_s[:2].tolist() == first.total_s.tolist()
    assert set(more.base_case) == {"mesh_plain"}
    buses = pd.read_csv(tmp_path / "solutions" / "buses.csv")
    totals = buses.groupby("scenario").demand_mw.sum()
    assert totals.tolist() == pytest.approx(more.demand_mw.tolist())
    outages = pd.read_csv(tmp_path / "solutions" / "outages.csv")  # in the order that runs ended
    assert sorted(outages.scenario) == [*more.scenario]


def test_a_case_with_other_demands_and_outages():
    varied = meshbench.vary_case("case9", load_scale=0.5, demand_mw={5: 180}, generators_out=[3])
    demands = varied.tables.bus[[4, 6], Bus.PD : Bus.QD + 1]
    assert demands == pytest.approx(np.array([[180, 60], [50, 17.5]]))
    assert solved(varied).generators.row.tolist() == [1, 2]
    with pytest.raises(meshbench.InputError, match="rows 1 to 9, and no row 10"):
        meshbench.vary_case("case9", branches_out=[10])


def change_table(folder, row):
    path = folder / "changes.m"
    path.write_text(f"function chgtab = changes\ndefine_constants;\nchgtab = [\n{row};\n];\n")
    return path


def test_a_change_table_by_hand(tmp_path):
    rows = "7 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 630; 7 0 CT_TBRCH 2 BR_STATUS CT_REP 0"
    (network,) = meshbench.scenarios("case9", change_table(tmp_path, rows))
    assert network.name == "case9#label-7"
    assert network.tables.bus[4, Bus.PD : Bus.QD + 1].tolist() == [180, 30]
    assert 1 not in network.branches.row


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1 0 CT_TGEN 2 PG CT_REL 0.5", "row 1: the change CT_TGEN, PG, CT_REL is not"),
        ("1 0 CT_TGEN 4 GEN_STATUS CT_REP 0", "row 1: case9 has no gen row 4"),
        ("1 0 CT_TAREALOAD 3 CT_LOAD_ALL_P CT_REP 9", "no area 3"),
        ("1 0 3", "matrix of 7 columns"),
    ],
)
def test_other_changes_are_refused_by_name(tmp_path, row, words):
    with pytest.raises(meshbench.InputError, match=words):
        meshbench.scenarios("case9", change_table(tmp_path, row))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenarios": 0}, "limit is 1 to"),
        ({"scenarios": 10**12}, "limit is 1 to"),
        ({"scenarios": 100_000}, "the sweep has 3,700,000 runs"),
        ({"scenarios": "n-2"}, "neither a number of draws"),
        ({"scenarios": 5, "demand": "1.1:0.8"}, "lower factor first"),
        ({"scenarios": 5, "noise": 10}, "from 0 to 1"),
        ({"scenarios": "n-1", "outages": True}, "are for draws"),
        ({"scenario": "branch-1"}, "case9 has no scenario branch-1"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, options, words):
    with pytest.raises(meshbench.InputError, match=words):
        meshbench.run_benchmark("case9", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
