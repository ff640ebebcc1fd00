"""What the README and the study's page say follows from the committed runs, and those repeat."""

import re

import numpy as np
import pandas as pd
import pytest
import show
from figures import SETS, cells_of, results_of, summary
from support import ROOT

import meshbench
from meshbench.common.columns import COST_ERROR
from meshbench.results.analysis.accuracy import inexact, mean_error, more_accurate
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs

PARTS = [part for parts in SETS.values() for part in parts]
DRAWS = [part for part in PARTS if part[-1].isdigit()]
FORMATS = "exact-1,approx-3,elastic,soc,dc,polar"

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")]


def of_format(name):
    return summary().xs(name, level="format")


def by_point(figure):
    cells = cells_of(PARTS)
    return cells.pivot(index=["part", "base_case", "case"], columns="label", values=figure)


def test_every_figure_in_the_readme():
    readme = (ROOT / "README.md").read_text("utf-8").replace("Python 3.11 to 3.14", "")
    prose = re.sub(r"`[^`]*`|\]\([^)]*\)|^    .*", "", readme, flags=re.MULTILINE)
    model = (ROOT / "docs/model.md").read_text("utf-8")
    reproduced = re.search(r"(\d+) of (\d+) costs and (\d+) of (\d+) gaps", model).groups()
    elastic, sdp = of_format("elastic"), of_format("sdp")
    assert re.findall(r"\d+(?:[.,]\d+)?", prose) == [
        str(elastic.feasible_points.sum()),
        f"{max(results_of(part).runs.buses.max() for part in PARTS):,.0f}",
        show.number(elastic.cost_error_median.max()),
        show.number(elastic.cost_error_worst.max()),
        show.number(sdp.gap_median.max()),
        show.number(sdp.gap_worst.max()),
        *reproduced,
    ]
    assert elastic.time.between(0.5, 0.61).all()
    assert elastic.cost_error_misses.sum() == 0
    others = summary().drop(["exact-1", "polar"], level="format")
    assert (others.time_to_feasible > 1).all()
    soc = of_format("soc").loc[sdp.index]
    assert (soc.time < sdp.time).all()
    assert (soc.gap_median > sdp.gap_median).all()


def test_the_tables_are_those_of_the_runs():
    assert show.page() == show.PAGE.read_text("utf-8")
    kept = pd.read_csv(show.FOLDER / "summary.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(kept, summary(), check_dtype=False, rtol=1e-3)


def test_the_counts_in_the_studys_prose():
    error, gap = by_point("cost_error"), by_point("gap").dropna(subset="sdp")
    lead, cells = error["approx-3"] - error.elastic, pd.concat(results_of(p).cells for p in PARTS)
    hopeless = cells[cells.point_class == "proved infeasible"].groupby("label").solved
    for words in (
        f"on {(lead > 0.01).sum()} points, and further on {(lead < -0.01).sum()}.",
        f"over 1% off on {(error.elastic > 1).sum()} of the {len(error)} points",
        f"on {(gap.sdp > 1).sum()} of {len(gap)} points for `sdp`, and on {(gap.soc > 1).sum()} ",
        f"{hopeless.sum().elastic} of the {hopeless.size().elastic} that are proved infeasible",
    ):
        assert words in show.PAGE.read_text("utf-8")
    assert np.allclose(error.polar, error["exact-1"], rtol=0, atol=1e-4)


def test_the_answers_hold_for_each_seed():
    beaten, polar_wins, elastic_wins = [], 0, 0
    for part in DRAWS:
        results = results_of(part)
        faster = set(results.feasible_speeds.faster)
        assert {winner for winner, loser in faster if loser == "exact-1"} <= {"polar"}
        beaten.append(sum(("exact-1", each) in faster for each in inexact(results)))
        polar_wins += ("polar", "exact-1") in faster
        closer = more_accurate(results, COST_ERROR, inexact(results))
        elastic_wins += ("elastic", "approx-3") in closer
        assert "elastic" not in {loser for _, loser in closer}
        mean = mean_error(results, COST_ERROR)
        assert mean.elastic < min(mean["approx-3"], mean.sdp)
    assert (sorted(beaten), polar_wins, elastic_wins) == ([8, *[11] * 8], 4, 5)


def assert_as_committed(folder, part, count):
    keys, figures = ["case", "label"], ["cost_error", "regret", "restored_shift_pct"]
    fresh = summarise(read_runs(folder)[0]).cells.set_index(keys)
    kept = results_of(part).cells.set_index(keys).loc[fresh.index]
    assert len(fresh) == count
    assert fresh.solved.equals(kept.solved)
    np.testing.assert_allclose(fresh[figures], kept[figures], rtol=1e-3, atol=2e-3)


def test_the_draws_of_case14_repeat(tmp_path):
    options = {"scenarios": 20, "outages": True, "limit": "mva", "seed": 1}
    meshbench.run_benchmark("case14", FORMATS, out=tmp_path, **options)
    assert_as_committed(tmp_path, "paper-1", 120)


@pytest.mark.parametrize(
    ("part", "suffix"), [("typical", ""), ("congested", "__api"), ("small-angle", "__sad")]
)
def test_three_of_pglibs_grids_repeat(tmp_path, part, suffix):
    cases = [f"pglib_opf_{grid}{suffix}" for grid in ("case5_pjm", "case30_as", "case57_ieee")]
    meshbench.run_benchmark(cases, FORMATS, limit="mva", out=tmp_path)
    assert_as_committed(tmp_path, part, 18)
