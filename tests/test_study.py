"""A slice of `make study` gives the committed figures again."""

import pytest
from support import ROOT, read_csv

import meshbench

STUDY = ROOT / "results" / "study"
FORMATS = "exact-1,approx-3,penalized-3,soc,dc,polar"

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")]


def assert_same(new, old):
    """Two cells of a table, whose last digit may differ."""
    try:
        assert float(new) == pytest.approx(float(old), rel=1e-3, abs=2e-3)
    except ValueError:
        assert new == old


def test_the_draws_of_case14(tmp_path):
    options = {"scenarios": 50, "outages": True, "limit": "mva"}
    meshbench.run_benchmark("case14", FORMATS, out=tmp_path, **options)
    for name in ("cost_error", "regret", "shift"):
        table = f"tables/distribution_{name}.csv"
        committed = {(row["Grid"], row["Format"]): row for row in read_csv(STUDY / "draws" / table)}
        fresh = read_csv(tmp_path / table)
        assert len(fresh) == 6
        for row in fresh:
            for column in ("Solved [%]", "Median", "95th percentile", "Worst"):
                assert_same(row[column], committed["case14", row["Format"]][column])


@pytest.mark.parametrize(
    ("part", "suffix"), [("typical", ""), ("congested", "__api"), ("small-angle", "__sad")]
)
def test_the_regrets_on_three_of_pglibs_grids(tmp_path, part, suffix):
    cases = [f"pglib_opf_{grid}{suffix}" for grid in ("case5_pjm", "case30_as", "case57_ieee")]
    meshbench.run_benchmark(cases, FORMATS, limit="mva", out=tmp_path)
    committed = {row["Format"]: row for row in read_csv(STUDY / part / "tables" / "regret.csv")}
    fresh = read_csv(tmp_path / "tables" / "regret.csv")
    assert len(fresh) >= 4
    for row in fresh:
        for case in cases:
            assert_same(row[case], committed[row["Format"]][case])
