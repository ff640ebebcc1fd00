"""The field's formulations, against published values and calculations made here."""

import pytest
from pypower.api import ppoption, rundcopf
from sampling import pglib, sampled
from support import (
    CLAIMS,
    EXACT,
    PAPER_CASES,
    QUIRKS,
    ROOT,
    SMALL,
    load,
    read_csv,
    solved,
    with_cell,
)

import meshbench
from meshbench.common.settings import LIMITS
from meshbench.formats.references.case_struct import in_service_case
from meshbench.grid.columns import Branch
from meshbench.inputs.catalog import find_case, package_folder, published_baseline

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


@pytest.mark.parametrize(
    "case",
    [
        *sampled(PAPER_CASES, ["case30", "case89pegase"]),
        "case5",
        *(SMALL / f"mesh_{quirk}.m" for quirk in ("phase_shifter", "tap_with_charging")),
    ],
)
def test_dc_agrees_with_pypower(case):
    theirs, ours = rundcopf(in_service_case(load(case)), QUIET), solved(load(case), "dc")
    assert theirs["success"]
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-6)
    assert ours.buses.price.to_numpy() == pytest.approx(theirs["bus"][:, 13], rel=1e-3)


RELAXATIONS, APPROXIMATIONS = ["soc", "qc", "sdp"], ["lpac", "dc-loss", "lindistflow"]
OUSTRY = {
    row["case"]: (float(row["objective"]), float(row["tolerance"]))
    for row in read_csv(ROOT / "cases" / "reference" / "other_formulations.csv")
    if row["format"] == "sdp" and row["case"].startswith("pglib")
}


def as_loosely_as_pglib(network):
    """At a cost of 1.5 $/h, PGLib's figure includes what Ipopt's barrier leaves, at a tolerance of
    1e-6 and with Ipopt's own scaling of the cost. Our checks rightly call that inaccurate."""
    steepest = network.tables.gencost[:, -2].max() * network.base_mva
    options = {
        "tol": 1e-6,
        "barrier_tol_factor": 10.0,
        "obj_scaling_factor": float(100 / steepest),
        "nlp_scaling_obj_target_gradient": 0.0,
        "nlp_scaling_max_gradient": 1e20,
    }
    return meshbench.solve(network, "qc@ipopt", limit="mva", solver_options=options)


@pytest.mark.parametrize(
    "case",
    pglib(
        800,
        "3_lmbd__sad",
        "5_pjm",
        "5_pjm__api",
        "14_ieee__sad",
        "24_ieee_rts__sad",
        "30_ieee",
        "30_as__api",
    ),
)
def test_pglibs_published_values(case):
    network, published = load(case), published_baseline(find_case(case))
    exact = ["rect", "iv", "polar", *EXACT[:6]]  # under `mva`, 7 to 12 are the same as 1 to 6
    costs = [solved(network, format, limit="mva").objective for format in exact]
    assert costs == pytest.approx([published["published_ac"]] * len(exact), rel=1e-4)
    soc, qc, sdp = (solved(network, format, limit="mva") for format in RELAXATIONS)
    assert max(soc.lower_bound, qc.lower_bound, sdp.lower_bound) <= min(costs)
    for each in (soc, qc, sdp):
        assert each.lower_bound == pytest.approx(each.objective, rel=1e-4)
    assert soc.objective <= min(costs)
    gap = 100 * (1 - soc.objective / costs[0])
    assert gap == pytest.approx(published["published_soc_gap"], abs=0.05)
    if costs[0] < 2:
        qc = as_loosely_as_pglib(network)
    gap = 100 * (1 - qc.objective / costs[0])
    assert gap == pytest.approx(published["published_qc_gap"], abs=0.03)
    if case in OUSTRY:  # who has no lifted cuts
        value, tolerance = OUSTRY[case]
        assert value - tolerance <= sdp.lower_bound <= value + 2 * tolerance


@pytest.mark.parametrize(
    ("case", "costs"),
    [
        ("pglib_opf_case14_ieee", [2175.70, 2167.59, 2189.32, 2051.53]),
        ("pglib_opf_case118_ieee", [96450.4, 96783.2, 97643.3, 93026.7]),
    ],
)
def test_against_a_separate_model_of_powermodels_rows(case, costs):
    ours = [solved(load(case), format, limit="mva").objective for format in ("qc", *APPROXIMATIONS)]
    assert ours == pytest.approx(costs, rel=5e-6)


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("turn", sampled(range(3), [0]))
def test_each_takes_every_quirk_under_every_limit(quirk, turn):
    network, limit = load(SMALL / f"{quirk}.m"), LIMITS[(list(QUIRKS).index(quirk) + turn) % 3]
    exact = [solved(network, format, limit=limit).objective for format in ("rect", "iv")]
    expected = QUIRKS[quirk].get(f"objective_{limit}") or solved(network, limit=limit).objective
    assert exact == pytest.approx([expected] * 2, rel=1e-5)
    for format in RELAXATIONS:
        solution = solved(network, format, limit=limit)
        assert solution.objective * (1 - 2e-5) <= solution.lower_bound <= min(exact)
    for format in APPROXIMATIONS:
        assert solved(network, format, limit=limit).objective == pytest.approx(expected, rel=0.25)


def test_dc_lines_count_in_each():
    network = meshbench.load_case(
        package_folder("matpower") / "lib/t/t_case9_dcline.m", dc_lines=True
    )
    for format in ("rect", "iv"):
        assert solved(network, format, limit="mva").objective == pytest.approx(6518.8943, abs=0.01)
    for format in RELAXATIONS:
        assert solved(network, format, limit="mva").lower_bound <= 6518.8943
    unlimited = with_cell(network, "branch", slice(None), [Branch.ANGMIN, Branch.ANGMAX], 0)
    for format in APPROXIMATIONS:
        lines = solved(unlimited, format, limit="mva").dc_lines
        losses = network.tables.dcline[lines.row - 1, 15:17]
        assert lines.loss_mw.tolist() == pytest.approx(
            losses[:, 0] + losses[:, 1] * lines.p_from_mw, abs=1e-5
        )


@pytest.mark.parametrize("shift", [30, 150, -30])
@pytest.mark.parametrize(
    ("format", "file"), [("lpac", "lpac_vector_group.m"), ("dc-loss", "dc_loss_shift_window.m")]
)
def test_a_transformers_shift_changes_nothing_on_a_radial_grid(format, file, shift):
    network = load(CLAIMS / file)
    columns = [Branch.SHIFT, Branch.ANGMIN, Branch.ANGMAX]
    moved = with_cell(network, "branch", 1, columns, network.tables.branch[1, columns] + shift - 30)
    solution = solved(moved, format, limit="mva")
    assert solution.objective == pytest.approx(1255.57, rel=0.01)
    assert solution.branches.loss_mw.min() > -1e-6


def test_burnt_power_is_reported():
    solution = solved(CLAIMS / "dc_loss_negative_price.m", "dc-loss", limit="mva")
    branches, resistance = solution.branches, load(CLAIMS / "dc_loss_negative_price.m").branches.r
    burnt = (branches.loss_mw - resistance * branches.p_from_mw**2 / 100).sum()
    assert burnt == pytest.approx(104, abs=1)
    assert f"burn {burnt:.4g} MW" in solution.message
    paid_to_generate = with_cell(load("case9"), "gencost", slice(None), [4, 5], [0, -10])
    assert "burn" in solved(paid_to_generate, "lpac").message
    assert [solved(load("case9"), format).message for format in ("lpac", "dc-loss")] == ["", ""]
