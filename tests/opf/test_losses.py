"""`--objective losses`."""

import json

import pytest
from support import PLAIN, cli, load, needs, octave, read_csv, solved

import meshbench
from meshbench.inputs.suites import load_suite


def test_baran_and_wus_feeder_loses_what_every_paper_quotes():
    text = cli("solve", "--case", "case33bw", "--objective", "losses").stdout
    assert "objective    202.67" in text
    assert "losses       202.7 kW" in text
    assert "MW/MW" in text
    assert "$" not in text
    assert solved(load("case33bw")).loss_mw == pytest.approx(0.202677, abs=1e-6)


@needs("octave-cli")
@pytest.mark.slow
def test_the_least_losses_agree_with_matpower(tmp_path):
    script = """for name = {'case69', 'case118'}
        mpc = loadcase(name{1}); mpc.gencost = repmat([2 0 0 2 1 0], rows(mpc.gen), 1);
        options = mpoption('verbose', 0, 'out.all', 0, 'mips.comptol', 1e-10, 'mips.gradtol', 1e-9);
        printf('%.9f ', runopf(mpc, options).f - sum(mpc.bus(:, 3)));
    end"""
    for name, loss in zip(("case69", "case118"), octave(script, tmp_path).split(), strict=True):
        solution = solved(load(name), objective="losses", limit="mva")
        assert solution.objective == pytest.approx(float(loss), rel=1e-5)
        assert solution.loss_mw == pytest.approx(solution.objective, rel=1e-6)


def test_a_price_is_the_loss_that_one_more_mw_causes():
    network = meshbench.load_case("case33bw", objective="losses")
    more = meshbench.vary_case(network, demand_mw={18: 0.091}, demand_mvar={18: 0.04})
    first = solved(network)
    rise = (solved(more).objective - first.objective) / 0.001
    assert first.buses.price[17] == pytest.approx(rise, rel=5e-3)
    assert first.buses.price[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_every_format_takes_it_and_a_lossless_one_is_100_percent_off(tmp_path):
    flags = "--format", "3,baselines,refined,pypower", "--objective", "losses", "--out", tmp_path
    done = cli("run", "--case", "case33bw", *flags)
    assert done.stdout.startswith("The optimum of case33bw is 202.68 kW.")
    errors = meshbench.load_results(tmp_path).table("cost_error").case33bw
    assert errors[["dc", "lindistflow"]].tolist() == pytest.approx([-100, -100], abs=5e-5)
    for name in ("polar", "soc", "sdp", "refined", "pypower"):
        assert abs(errors[name]) < 0.01
    for row in read_csv(tmp_path / "runs.csv"):
        assert float(row["objective"]) == pytest.approx(float(row["loss_mw"]), abs=1e-6)
        assert "--objective losses" in row["command"]
    for path in [tmp_path / "report.md", tmp_path / "method.md"]:
        assert "$" not in path.read_text("utf-8"), path


def test_shunts_count_and_a_saved_case_keeps_its_own_costs(tmp_path):
    network = load("case300")
    solution = solved(network, objective="losses")
    in_shunts = (100 * network.buses.shunt_g * solution.buses.vm**2).sum()
    assert in_shunts > 1
    assert solution.objective == pytest.approx(solution.branches.loss_mw.sum() + in_shunts, 1e-6)
    solved(load(PLAIN), objective="losses").save(tmp_path / "solved.m")
    assert meshbench.load_case(tmp_path / "solved.m").p_costs == load(PLAIN).p_costs
    assert meshbench.check(tmp_path / "solved.m", objective="losses").regret_pct == pytest.approx(
        0, abs=1e-3
    )
    assert meshbench.check(tmp_path / "solved.m").regret_pct > 0.01


def test_explain_and_certify_speak_of_losses():
    assert "$" not in str(meshbench.explain(load("case30"), objective="losses"))
    solution = solved(load("case69"), objective="losses", certify=True)
    assert "loses less than 224.9" in solution.certificate
    assert solution.certified_gap_pct < 0.01


@pytest.mark.slow
def test_resume_and_compare_do_not_mix_the_objectives(tmp_path):
    run = "run", "--format", "exact-1", "--out"
    cli(*run, tmp_path / "a", "--case", "case9")
    cli(*run, tmp_path / "b", "--case", "case9", "--objective", "losses")
    assert "minimise the cost" in cli("compare", tmp_path / "a", tmp_path / "b", expect=2).stderr
    cli(*run, tmp_path / "a", "--case", "case14", "--objective", "losses", "--resume")
    assert [row["case"] for row in read_csv(tmp_path / "a/runs.csv")] == ["case14"]
    assert json.loads((tmp_path / "a/run.json").read_text())["settings"]["objective"] == "losses"


@pytest.mark.slow
def test_the_feeders_are_radial():
    for source in load_suite("feeders").cases:
        network = load(source.name)
        assert len(network.branches) == len(network.buses) - network.buses.island.max() - 1


@pytest.mark.slow
def test_the_shift_on_a_feeder_that_exports_is_a_share_of_what_is_consumed():
    lossless, exact = (
        solved("case533mt_lo", each, objective="losses") for each in ("dc", "exact-1")
    )
    demand = exact.buses.demand_mw
    consumed = demand[demand > 0].sum() - demand.sum()  # by the loads, and by the grid above
    assert demand.sum() < 0
    assert lossless.restored_shift_pct == pytest.approx(100 * exact.loss_mw / consumed, rel=1e-4)
