"""What limits cost, against MATPOWER and against finite differences, and stored solutions."""

import numpy as np
import pandas as pd
import pytest
from support import (
    PLAIN,
    SMALL,
    cli,
    load,
    needs,
    solved,
    with_cell,
)

import meshbench
from meshbench.formats.others import elastic
from meshbench.grid.columns import Branch, Bus, Gen
from meshbench.inputs.catalog import package_folder
from meshbench.inputs.matpower.matlab import read_matlab
from meshbench.opf.diagnosis.explanation import binding_limits

CASES = [
    "case30",
    "pglib_opf_case5_pjm__sad",
    "pglib_opf_case14_ieee__api",
    SMALL / "mesh_tap_with_charging.m",
]
STEP = {"p.u.": 0.01}


def assert_savings_are_slopes(network, format, most=6, **options):
    listed = binding_limits(solved(network, format, **options))
    by_column = {each.limit.kind.column.name: each for each in reversed(listed)}
    for each in list(by_column.values())[:most]:
        kind, step = each.limit.kind, 1e-3 * STEP.get(each.limit.kind.unit, 1)
        tighter, looser = (
            solved(
                with_cell(network, kind.table, each.limit.row, kind.column, value),
                format,
                **options,
            ).objective
            for value in each.limit.value + kind.outwards * step * np.array([-1, 1])
        )
        assert each.saving == pytest.approx((tighter - looser) / 2e-3, rel=0.02, abs=0.01), each
    return set(by_column)


@needs("octave-cli")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_multipliers_agree_with_matpowers(case):
    theirs = solved(load(case), "matpower", limit="mva")
    for format in ("exact-1", "exact-12", "polar", "rect", "iv", "pypower"):
        ours = solved(load(case), format, limit="mva")
        for table in ("buses", "branches", "generators"):
            expected, found = (getattr(each, table).filter(like="price") for each in (theirs, ours))
            if (
                table == "generators"
            ):  # where both limits are the same, only the difference is unique
                expected, found = (each.diff(axis=1).iloc[:, 1::2] for each in (expected, found))
            pd.testing.assert_frame_equal(
                found, expected, rtol=2e-3, atol=1e-4 * theirs.buses.price.max()
            )


QUICK = [
    ("exact-1", "ampacity"),
    ("exact-9", "mva"),
    ("polar", "current"),
    ("soc", "mva"),
    ("iv", "mva"),
    ("lpac", "mva"),
]


@pytest.mark.parametrize(
    ("format", "limit"),
    [
        pytest.param(format, limit, marks=[] if (format, limit) in QUICK else pytest.mark.slow)
        for format in ("exact-1", "exact-9", "polar", "iv", "approx-3", "soc", "qc", "lpac")
        for limit in ("ampacity", "current", "mva")
    ],
)
def test_multipliers_agree_with_finite_differences(format, limit):
    for case in ("pglib_opf_case5_pjm", SMALL / "mesh_tap_with_charging.m"):
        assert "RATE_A" in assert_savings_are_slopes(load(case), format, limit=limit)


@pytest.mark.parametrize("format", ["exact-1", "rect", "approx-1", "approx-1@ipopt", "dc"])
def test_so_do_those_of_angle_limits(format):
    found = assert_savings_are_slopes(load(SMALL / "mesh_angle_limits.m"), format)
    assert found & {"ANGMIN", "ANGMAX"}


@pytest.mark.parametrize("format", ["dc", "dc-loss", "lindistflow", "sdp"])
def test_and_those_of_the_other_baselines(format):
    assert assert_savings_are_slopes(load("pglib_opf_case5_pjm"), format, limit="mva")


@pytest.mark.parametrize("limit", ["ampacity", "current", "mva"])
def test_and_those_of_elastic_while_its_tangent_stays(monkeypatch, limit):
    monkeypatch.setattr(elastic, "_rough_angles", lambda model: np.zeros(len(model.branches)))
    for case in ("pglib_opf_case5_pjm", SMALL / "mesh_tap_with_charging.m"):
        assert "RATE_A" in assert_savings_are_slopes(load(case), "elastic", limit=limit)
    found = assert_savings_are_slopes(load(SMALL / "mesh_angle_limits.m"), "elastic", limit=limit)
    assert found & {"ANGMIN", "ANGMAX"}


def test_and_those_as_published_and_of_dc_lines():
    assert "RATE_A" in assert_savings_are_slopes(load("case5"), "exact-1", as_published=True)
    path = package_folder("matpower") / "lib/t/t_case9_dcline.m"
    network = meshbench.load_case(path, dc_lines=True)
    for each in binding_limits(solution := solved(network)):
        if (kind := each.limit.kind).table == "dcline" and each.limit.value:
            moved = each.limit.value + 1e-3 * kind.outwards
            cost = solved(
                with_cell(network, "dcline", each.limit.row, kind.column, moved)
            ).objective
            assert each.saving == pytest.approx(
                (solution.objective - cost) / 1e-3, rel=0.02, abs=0.01
            )
    assert solution.dc_lines.filter(like="price").to_numpy().max() > 0.1


def test_a_price_that_is_not_known_is_empty():
    assert solved(load("case30"), "qc").buses.v_max_price.isna().all()
    mine = meshbench.derive_format("mine", "exact-1", equations={"own": lambda b: b.p <= b.rating})
    assert solved(load("case30"), mine).branches.rating_price.isna().all()


def test_a_saved_case_has_matpowers_columns(tmp_path):
    solution = solved(load("case30"), limit="mva")
    solution.save(tmp_path / "solved.m")
    saved = read_matlab((tmp_path / "solved.m").read_text(), "solved.m")
    # What MATPOWER 8.1 gives with its defaults.
    assert saved["branch"][[9, 34], [Branch.MU_SF, Branch.MU_ST]] == pytest.approx(
        [2.387, 0.024], abs=2e-3
    )
    assert saved["bus"][28, Bus.MU_VMAX] == pytest.approx(29.81, abs=0.01)
    assert saved["bus"][7, Bus.LAM_Q] == pytest.approx(1.405, abs=1e-3)
    assert saved["gen"].shape[1] == len(Gen)


@pytest.mark.slow
def test_kept_solutions_are_one_line_of_pandas_and_follow_their_runs(tmp_path):
    out = tmp_path / "out"
    meshbench.run_benchmark(PLAIN, "dc", out=out)
    flags = "--case", PLAIN, "--format", "dc,exact-1", "--repeat", 2, "--out", out
    assert "1 runs whose solutions" in cli("run", *flags, "--keep-solutions", "--resume").stderr
    for name in ("buses", "generators", "branches"):
        kept, expected = (
            pd.read_csv(out / "solutions" / f"{name}.csv", converters={"name": str}),
            getattr(solved(PLAIN), name),
        )
        assert len(kept) == 4 * len(expected)
        shuffled = kept.query("format == 'exact-1' and repetition == 2").reset_index()
        pd.testing.assert_frame_equal(shuffled[expected.columns], expected, atol=1e-4)

    with (out / "solutions" / "buses.csv").open("a") as file:
        file.write("mesh_plain,dc,0.0,3,1,1.0")  # as a crash leaves it
    cli("run", *flags, "--resume")
    assert len(pd.read_csv(out / "solutions" / "buses.csv")) == 20
    with pytest.warns(UserWarning, match="earlier results"):
        meshbench.run_benchmark(PLAIN, "dc", out=out)
    assert not list(out.glob("solutions/*"))
    assert len(pd.read_csv(out / "earlier" / "1" / "solutions" / "buses.csv")) == 20


def test_penalized_prices_say_which_cost_they_price():
    assert "prices are those of the cost plus the penalty" in solved(PLAIN, "penalized-3").message
    assert solved(PLAIN, "penalized-3", penalty=0).message == ""
