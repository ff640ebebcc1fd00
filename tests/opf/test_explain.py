"""`explain`: proofs, repairs, shedding and data errors."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
from support import CLAIMS, ROOT, cli, edited, load, needs, octave, solved, with_cell

import meshbench
from meshbench.common.settings import Settings
from meshbench.formats.selection import find_formulation
from meshbench.grid.build import scale_load
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.opf.diagnosis.data_errors import likely_errors
from meshbench.opf.diagnosis.loosened import unlimited
from meshbench.opf.diagnosis.repair import changes_for
from meshbench.opf.run import run_formulation


def tightened(network, kind, random):
    """One limit, moved past the value that the optimum has."""
    solution, tables = solved(network, limit="mva"), network.tables
    if kind in ("rating", "angle"):
        branch = solution.branches.iloc[random.integers(len(network.branches))]
        if kind == "rating":
            flow = np.hypot(branch.p_from_mw, branch.q_from_mvar)
            return with_cell(
                network,
                "branch",
                branch.row - 1,
                Branch.RATE_A,
                round(flow * random.uniform(0.05, 0.6), 2) or 0.01,
            )
        angles = solution.buses.set_index("id").va_deg
        across = angles[branch.from_bus] - angles[branch.to_bus]
        column = Branch.ANGMAX if across > 0 else Branch.ANGMIN
        return with_cell(
            network, "branch", branch.row - 1, column, across * random.uniform(0.05, 0.5)
        )
    if kind == "voltage":
        row, raises = random.integers(len(tables.bus)), random.random() < 0.5
        low, high = tables.bus[row, [Bus.VMIN, Bus.VMAX]]
        value = high - 0.001 if raises else low + 0.001
        return with_cell(network, "bus", row, Bus.VMIN if raises else Bus.VMAX, value)
    unit = solution.generators.iloc[random.integers(len(network.generators))]
    row, share = int(unit.row) - 1, random.uniform(0, 0.3)
    column, floor = (Gen.PMAX, Gen.PMIN) if random.random() < 0.6 else (Gen.QMAX, Gen.QMIN)
    value = (1 - share) * tables.gen[row, floor] + share * tables.gen[row, column]
    return with_cell(network, "gen", row, column, value)


def broken_cases(names, each):
    random = np.random.default_rng(14)
    for kind in ("rating", "voltage", "generator", "angle"):
        found = 0
        while found < each:
            network = tightened(load(random.choice(names)), kind, random)
            quick = Settings("mva", solver_options={"max_iter": 40}, retry=False)
            if run_formulation(network, find_formulation("exact-1"), quick).status != "solved":
                found += 1
                yield network


@pytest.mark.parametrize(
    ("names", "each"),
    [
        (["case30", "pglib_opf_case14_ieee", "pglib_opf_case5_pjm"], 5),
        pytest.param(
            ["case30", "case39", "case57", "pglib_opf_case24_ieee_rts", "pglib_opf_case118_ieee"],
            20,
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_one_tightened_limit_gets_a_small_repair_that_solves(names, each, tmp_path):
    counts = []
    for network in broken_cases(names, each):
        answer = meshbench.explain(network, limit="mva")
        if not answer.feasible:
            answer.save(path := tmp_path / f"repaired{len(counts)}.m")
            assert solved(path, limit="mva").objective == pytest.approx(answer.objective)
            counts.append(len(answer.changes))
    print(np.bincount(counts))
    assert len(counts) >= 3.6 * each
    assert np.mean(np.array(counts) <= 2) >= 0.9
    if shutil.which("octave-cli"):
        script = f"for n = 0:{len(counts) - 1}; r = runopf(sprintf('repaired%d', n), "
        script += "mpoption('verbose', 0, 'out.all', 0)); printf('%d', r.success); end"
        assert octave(script, tmp_path) == "1" * len(counts)


def test_the_repair_and_the_shedding_of_a_radial_load_by_hand():
    # Bus 26 of case30 hangs on branch 34, and draws 3.5 MW and 2.3 Mvar: 4.19 MVA, and losses.
    answer = meshbench.explain(
        with_cell(load("case30"), "branch", 33, Branch.RATE_A, 2), limit="mva"
    )
    assert (answer.feasible, answer.proved, answer.slips) == (False, True, [])
    (change,) = answer.changes
    assert [change[key] for key in ("table", "row", "column", "from")] == [
        "branch",
        34,
        "RATE_A",
        2,
    ]
    assert 4.25 < change["to"] < 4.45
    assert [each["bus"] for each in answer.shed] == [26]
    assert answer.shed_mw == pytest.approx(3.5 * (1 - 2 / 4.188 / 1.008), abs=0.01)
    assert "branch 34, from bus 25 to 26: RATE_A 2 -> 4." in str(answer)


def test_a_case_that_solves_lists_its_most_expensive_limit_first(tmp_path):
    answer = meshbench.explain("case30", limit="mva")
    assert (answer.feasible, answer.proved, answer.changes, answer.shed_mw) == (True, False, [], 0)
    found = [(each["column"], each["row"], round(each["saving"], 2)) for each in answer.binding]
    assert found == [("RATE_A", 10, 2.39), ("VMAX", 29, 0.3), ("RATE_A", 35, 0.02)]
    with pytest.raises(meshbench.InputError, match="needs no repair"):
        answer.save(tmp_path / "same.m")


def test_a_grid_that_cannot_carry_its_demand():
    answer = meshbench.explain("case9", load_scale=12)
    assert answer.proved
    assert (answer.changes, answer.slips) == ([], [])
    assert "the grid cannot carry the demand" in str(answer)
    assert answer.shed_mw > 12 * 315 - 820


def in_ohms(network):
    branch, kilovolts = network.tables.branch.copy(), network.tables.bus[0, Bus.BASE_KV]
    branch[:, [Branch.BR_R, Branch.BR_X]] *= kilovolts**2 / network.base_mva
    return edited(network, branch=branch)


ERRORS = {
    "in ohms": [lambda: in_ohms(load("case33bw")), lambda: in_ohms(load("case9"))],
    "in kW": [lambda: scale_load(load("case33bw"), 1000), lambda: scale_load(load("case30"), 1000)],
    "both converted": [lambda: scale_load(in_ohms(load("case69")), 1000)],
    "island of bus 26 is short": [
        lambda: with_cell(load("case30"), "branch", 33, Branch.BR_STATUS, 0)
    ],
}


@pytest.mark.parametrize(("words", "make"), [(k, make) for k in ERRORS for make in ERRORS[k]])
def test_an_error_in_the_data_is_named(words, make):
    (error,) = meshbench.explain(make()).slips
    assert words in error


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("case", "cell", "words"),
    [
        ("case57", (65, Branch.TAP, 1 / 0.895), "upside down: with TAP 0.895 in place of 1.117"),
        ("case30", (14, Branch.SHIFT, 30), "add up to 30°"),
    ],
)
def test_an_error_of_one_branch_is_named(case, cell, words, whole):
    def is_the_case_again(network):
        return np.allclose(network.tables.branch, load(case).tables.branch)

    network = with_cell(load(case), "branch", *cell)
    if whole:
        (error,) = meshbench.explain(network).slips
    else:
        (error,) = likely_errors(
            network, is_the_case_again, network.tables.branch[cell[0], :1].tolist()
        )
    assert words in error


@pytest.mark.parametrize(
    ("case", "scale"),
    [
        ("case30", 1.3),
        ("case30", 20),
        ("case33bw", 4),
        pytest.param("case57", 1.5, marks=pytest.mark.slow),
    ],
)
def test_no_data_error_is_named_for_plain_overload(case, scale):
    answer = meshbench.explain(case, load_scale=scale)
    assert (answer.feasible, answer.slips) == (False, [])


def test_a_pandapower_network_is_repaired_in_its_own_terms():
    import pandapower.networks

    net = pandapower.networks.case30()
    net.line.loc[33, "max_loading_percent"] = 10
    (change,) = (answer := meshbench.explain(net, limit="current")).changes
    percent = re.search(
        r"line 33, from bus 24 to 25: max_loading_percent 10 -> ([\d.]+)", str(answer)
    )
    net.line.loc[33, "max_loading_percent"] = float(percent[1])
    assert solved(net, limit="current").objective == pytest.approx(answer.objective)
    assert (change["column"], change["element_column"]) == ("RATE_A", "max_loading_percent")


def test_a_dc_lines_limit_is_repaired_too():
    bus, branch = load("case9").tables.bus.copy(), load("case9").tables.branch
    line = np.array([[4, 10, 1, 0, 0, 0, 0, 1, 1, 0, 5, -9, 9, -9, 9, 1, 0.0]])
    bus = np.vstack([bus, [10, 3, 19, 0, 0, 0, 1, 1, 0, 345, 1, 1.1, 0.9]])
    network = edited(load("case9"), bus=bus, branch=branch, dcline=line, dc_lines_count=True)
    (change,) = (answer := meshbench.explain(network)).changes
    assert (change["table"], change["column"]) == ("dcline", "PMAX")
    assert 20 < change["to"] <= 22
    assert answer.shed_mw == pytest.approx(15, abs=1e-3)


def test_the_time_can_run_out():
    answer = meshbench.explain("case300", load_scale=1.1, timeout=0.01)
    assert "The time ran out" in str(answer)


def test_a_repair_is_saved_with_its_kind_of_limit(tmp_path):
    answer = meshbench.explain(
        with_cell(load("case9"), "branch", 3, Branch.RATE_A, 5), limit="current"
    )
    with pytest.warns(meshbench.CaseWarning, match=r"opf\.flow_lim"):
        answer.save(path := tmp_path / "repaired.m")
    assert solved(path).objective == pytest.approx(answer.objective)
    assert json.loads(json.dumps(answer.to_dict()))["changes"] == answer.changes


@pytest.mark.slow
def test_a_failed_run_prints_the_command_that_explains_it(tmp_path):
    done = cli(
        "run", "--case", "case30", "--format", "1", "--load-scale", 1.3, "--out", tmp_path, expect=1
    )
    (command,) = re.findall(r"meshbench (explain .*)", done.stdout)
    saved = tmp_path / "repaired.m"
    answer = json.loads(cli(*shlex.split(command), "--json", "--save", saved, expect=1).stdout)
    assert (answer["feasible"], answer["binding"]) == (False, [])
    assert solved(saved).objective == pytest.approx(answer["objective"])
    assert "the case itself" in cli("explain", "--case", saved, "--save", saved, expect=2).stderr


def test_an_infeasible_approximation_is_blamed_and_not_the_case():
    case, blame = "pglib_opf_case14_ieee__sad", "approximation approx-3 that is infeasible"
    done = cli("solve", "--case", case, "--format", "approx-3", "--json", expect=1)
    assert blame in done.stderr
    assert f"meshbench explain --case {case} --format approx-3" in done.stderr
    answer = meshbench.explain(case, "approx-3")
    assert answer.feasible
    assert blame in answer.summary


def test_the_manuals_example():
    page = (ROOT / "docs/explain.md").read_text("utf-8")
    command, shown = re.search(
        r"\$ meshbench (explain .*)\n((?:    .*\n|\n(?=    ))+)", page
    ).groups()
    printed = cli(*shlex.split(command), expect=1).stdout
    assert printed.split() == shown.split()


def test_a_proof_that_rests_on_90_degrees_says_so():
    answer = meshbench.explain(CLAIMS / "beyond_quarter_turn.m")
    assert "has no solution within ±90°" in answer.summary
    assert (answer.proved, answer.proved_within_90_deg) == (False, True)
    wider = meshbench.explain(CLAIMS / "beyond_quarter_turn.m", "polar")
    assert (wider.feasible, wider.objective) == (True, pytest.approx(15000))


@pytest.mark.parametrize(("file", "cost"), [("two_bus_gap", 905.73), ("second_reference", 5296.81)])
def test_a_feasible_case_gets_no_remedy(file, cost):
    answer = meshbench.explain(CLAIMS / f"{file}.m")
    assert (answer.feasible, answer.objective) == (True, pytest.approx(cost, abs=0.01))
    assert (answer.proved, answer.shed, answer.slips, answer.changes) == (False, [], [], [])


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("limits_in_kv", "look like kV"),
        ("impedance_in_percent", "may be in percent"),
        ("ratings_per_unit", "look like p.u."),
    ],
)
def test_an_error_of_units_is_named(file, words):
    answer = meshbench.explain(CLAIMS / f"{file}.m")
    (error,) = answer.slips
    assert words in error
    assert all(0.7 <= each["to"] <= 1.2 for each in answer.changes if each["unit"] == "p.u.")


@pytest.mark.slow
def test_shedding_lists_no_traces():
    for case, scale in (("case118", 2.3), ("case57", 1.5), ("case300", 1.1), ("case33bw", 2)):
        shed = meshbench.explain(case, load_scale=scale).shed
        assert min(each["mw"] for each in shed) > (1e-4 if case == "case33bw" else 1e-3)


def test_an_island_that_is_short_is_named_in_the_proof():
    answer = meshbench.explain(with_cell(load("case30"), "branch", 33, Branch.BR_STATUS, 0))
    assert "in the island of bus 26, demand is 3.5 MW above" in answer.summary


@pytest.mark.slow
@needs("octave-cli")
def test_a_saved_repair_solves_in_matpower(tmp_path):
    with pytest.warns(meshbench.CaseWarning, match=r"opf\.flow_lim"):
        meshbench.explain("case30", load_scale=1.3, limit="current").save(tmp_path / "by_current.m")
    assert "opf.flow_lim" in (tmp_path / "by_current.m").read_text()
    meshbench.explain("case30", load_scale=1.3, limit="mva").save(tmp_path / "by_power.m")
    assert "opf.flow_lim" not in (tmp_path / "by_power.m").read_text()
    script = "o = mpoption('verbose', 0, 'out.all', 0); a = runopf('by_power', o); "
    script += "b = runopf('by_current', mpoption(o, 'opf.flow_lim', 'I')); "
    assert octave(script + "printf('%d', a.success, b.success)", tmp_path) == "11"


@pytest.mark.parametrize(
    ("limit", "at", "share", "words"),
    [
        # Each is the needed value, and 1% of the scale plus 3% of the change, rounded outwards.
        ("rating", 0, 0.1, "branch 1, from bus 1 to 4: RATE_A 250 -> 279 MVA"),
        ("p_max", 1, 0.5, "generator 2, at bus 2: PMAX 300 -> 458 MW"),
        ("q_min", 2, 0.1, "generator 3, at bus 3: QMIN -300 -> -334 Mvar"),
        ("v_min", 4, 0.5, "bus 5: VMIN 0.9 -> 0.847 p.u."),
        # A voltage stays within 0.7 to 1.2 p.u., and a generator does not become a load.
        ("v_min", 4, 2, "bus 5: VMIN 0.9 -> 0.7 p.u."),
        ("v_max", 4, 1, "bus 5: VMAX 1.1 -> 1.2 p.u."),
        ("p_min", 0, 0.04, "generator 1, at bus 1: PMIN 10 -> 0 MW"),
    ],
)
def test_a_change_is_a_round_number_with_a_margin(limit, at, share, words):
    (change,) = changes_for(load("case9"), {(limit, at): share}, margin=1)
    assert str(change) == words


def test_limits_give_way_only_as_far_as_makes_sense():
    network = with_cell(with_cell(load("case9"), "gen", 2, Gen.PMIN, -50), "gen", 2, Gen.PMAX, -10)
    loose = unlimited(network)
    assert (loose.buses.v_min[4], loose.buses.v_max[4]) == pytest.approx((0.7, 1.2))
    assert loose.generators.p_min.tolist() == [0, 0, -0.5]
    assert loose.generators.p_max.tolist() == [np.inf, np.inf, 0]
    assert np.isinf(loose.branches.rating).all()
    assert loose.generators.q_min[:2].tolist() == [-np.inf, -np.inf]
