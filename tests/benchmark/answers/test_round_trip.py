"""Each tool solves what `export` writes and saves it with its own writer, and has no regret."""

import re
import warnings

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.matpower import from_mpc
from pypower.api import opf, ppoption, savecase
from support import FILES, ROOT, SMALL, cli, needs, octave, stored_runs

from meshbench.inputs.matpower.matlab import read_matlab

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]


def random_grid(seed):
    """A 110 kV ring feeds a 20 kV ring, whose cheap generation fills the two transformers."""
    random, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=10)
    high, low = (
        pp.create_buses(net, n, kv, min_vm_pu=0.92, max_vm_pu=1.08) for n, kv in ((3, 110), (4, 20))
    )
    for ring, kind in ((high, "149-AL1/24-ST1A 110.0"), (low, "NA2XS2Y 1x240 RM/25 12/20 kV")):
        for ends in zip(ring, np.roll(ring, 1), strict=True):
            pp.create_line(net, *ends, random.uniform(1, 3), kind, max_loading_percent=100)
    shift = random.choice([150, 330])
    for ends, tap in zip(
        zip(high[1:], low[::2], strict=True), random.permutation([-1, 1]), strict=True
    ):
        pp.create_transformer_from_parameters(
            net, *ends, sn_mva=5, vn_hv_kv=110, vn_lv_kv=20, vkr_percent=0.5,
            vk_percent=random.uniform(8, 12), pfe_kw=random.uniform(15, 25), i0_percent=0.6,
            shift_degree=shift, tap_side="hv", tap_neutral=0, tap_pos=tap, tap_step_percent=1,
            tap_changer_type="Ratio", max_loading_percent=100,
        )  # fmt: skip
    for bus in (*high[1:], *low):
        pp.create_load(net, bus, mw := random.uniform(0.4, 0.9), 0.3 * mw)
    limits = {"min_p_mw": -50, "max_p_mw": 50, "min_q_mvar": -50, "max_q_mvar": 50}
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, controllable=True, **limits), "ext_grid", 50
    )
    limits = {"min_p_mw": 0, "max_p_mw": 7, "min_q_mvar": -2, "max_q_mvar": 2}
    for bus in low[[3, 1, 1]]:  # only their costs tell the two at one bus apart
        source = pp.create_sgen(net, bus, 1, controllable=True, **limits)
        price = random.uniform(5, 20)
        pp.create_poly_cost(net, source, "sgen", price, cp2_eur_per_mw2=random.uniform(0.5, 1))
    return net


@pytest.fixture(scope="module", params=[(1, "current"), (2, "mva")], ids=str)
def study(request, tmp_path_factory):
    """A folder with the exported points, and the flags that choose them."""
    (seed, limit), folder = request.param, tmp_path_factory.mktemp("study")
    pp.to_json(random_grid(seed), str(folder / "source.json"))
    text = f"function mpc = grid\nmpc = loadcase('source.json');\nmpc.rating_limit = '{limit}';\n"
    (folder / "grid.m").write_text(text)
    flags = ["--case", "grid.m", "--scenarios", 4, "--outages", "--seed", seed]
    cli("export", *flags, "--out", "points", cwd=folder)
    cases = [read_matlab(path.read_text(), "") for path in (folder / "points").glob("*.m")]
    assert any(not case["branch"][:, 10].all() for case in cases)
    return folder, flags


def assert_no_regret(folder, flags, answers, count):
    flags = [*flags, "--format", "exact-1", "--answers", f"tool={answers}"]
    cli("run", *flags, "--out", f"of_{answers}", cwd=folder)
    runs = stored_runs(folder / f"of_{answers}")
    optima = {run["case"]: float(run["objective"]) for run in runs if run["format"] == "exact-1"}
    theirs = [run for run in runs if run["format"] == "tool"]
    assert [run["status"] for run in theirs] == ["solved"] * count
    for column in ("objective", "restored_cost"):
        assert {run["case"]: float(run[column]) for run in theirs} == pytest.approx(
            optima, rel=1e-5
        )
    assert max(float(run["mismatch_mva"]) for run in theirs) < 1e-3
    assert max(float(run["restored_shift_pct"]) for run in theirs) < 1e-3


def follow_the_manuals_recipe(folder):
    page = (ROOT / "docs/judging.md").read_text("utf-8")
    octave(re.search(r"```matlab\n(.*?)```", page, re.S)[1], folder)


@needs("octave-cli")
def test_matpower(study):
    follow_the_manuals_recipe(study[0])
    assert_no_regret(*study, "solved", 4)


@needs("octave-cli")
def test_matpower_on_each_kind_of_grid(tmp_path):
    quirks = "out_of_service", "two_islands", "dispatchable_load", "piecewise_cost"
    cases = [SMALL / f"mesh_{quirk}.m" for quirk in quirks]
    cases += [FILES / name for name in ("solved_with_dc_line.m", "grid.raw", "double_circuit.json")]
    cases += [ROOT / f"cases/faults/export_{name}.json" for name in ("vector_group", "iron_losses")]
    cases.append(ROOT / "cases/users/dc_link.json")
    flags = ["--dc-lines", *(word for case in cases for word in ("--case", case))]
    cli("export", *flags, "--out", "points", cwd=tmp_path)
    follow_the_manuals_recipe(tmp_path)
    assert_no_regret(tmp_path, flags, "solved", len(cases))


def test_pypower(study):
    folder, flags = study
    (folder / "pypower").mkdir()
    for path in (folder / "points").glob("*.m"):
        case = read_matlab(path.read_text(), path.name)  # it has no reader of .m files
        limit = 2 if "rating_limit" in case else 0
        options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=limit, PDIPM_FEASTOL=1e-8)
        with warnings.catch_warnings(action="ignore"):
            result = opf(case | {"baseMVA": case["baseMVA"].item()}, options)
        savecase(str(folder / "pypower" / f"{path.stem}.mat"), result)
    assert_no_regret(folder, flags, "pypower", 4)


@pytest.mark.parametrize("study", [(1, "current"), (3, "current")], ids=str, indirect=True)
def test_pandapower(study):
    """Its OPF limits current."""
    folder, flags = study
    (folder / "pandapower").mkdir()
    for path in (folder / "points").glob("*.m"):
        with warnings.catch_warnings(action="ignore"):
            net = from_mpc(str(path))
            net.ext_grid["controllable"] = True
            pp.runopp(net, numba=False)
            pp.to_json(net, str(folder / "pandapower" / f"{path.stem}.json"))
    assert_no_regret(folder, flags, "pandapower", 4)
