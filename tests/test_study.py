"""What the README and the study's page say follows from the committed runs, and those repeat."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import show
from figures import FEEDERS, SETS, cells_of, results_of, summary
from show import number
from support import ROOT

import meshbench
from meshbench.common.columns import COST_ERROR
from meshbench.results.analysis.accuracy import inexact, mean_error, more_accurate
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs

PARTS = [part for parts in SETS.values() for part in parts]
DRAWS = [part for part in PARTS if part[-1].isdigit()]
DAYS = [part for parts in FEEDERS.values() for part in parts]
FORMATS = "exact-1,approx-3,elastic,soc,dc,polar"
A_FIGURE = r"(?i)(?<![\w-])\d[\d.,]*|\b(?:one|two|three|four|five|six|seven|eight|nine|ten|half)\b"

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::meshbench.CaseWarning")]


def assert_says_only(page, phrases):
    """The page's prose has each phrase, and no figure outside them."""
    text = (ROOT / page).read_text("utf-8")
    if page != "README.md":
        for table in show.tables():
            text = text.replace(table, "")
    assert [phrase for phrase in phrases if phrase not in text] == []
    for phrase in phrases:
        text = text.replace(phrase, " ")
    prose = re.sub(r"`[^`\n]*`|\]\([^)]*\)|^    .*", "", text, flags=re.MULTILINE)
    assert re.findall(A_FIGURE, prose) == []


def of_format(name, sets=SETS):
    return summary().xs(name, level="format").loc[list(sets)]


def by_point(figure, parts=PARTS):
    cells = cells_of(parts)
    return cells.pivot(index=["part", "base_case", "case"], columns="label", values=figure)


def runs_of(parts):
    return pd.concat(results_of(part).runs for part in parts)


def on_large(figure):
    cells = cells_of(["large"]).merge(results_of("large").shared[["case", "label", "total_s"]])
    return cells.pivot(index="case", columns="label", values=figure).rename(index=short)


def short(case):
    return case.removeprefix("pglib_opf_")


def span(values):
    return f"{number(values.min())} to {number(values.max())}"


def timeout():
    (seconds,) = runs_of(PARTS + DAYS).timeout_s.unique()
    return f"{seconds:g} s"


def test_every_figure_in_the_readme():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    first, beyond = re.findall(r"3\.(\d+)", project["requires-python"])
    # The test of `reproduce` holds that page to its runs.
    model = (ROOT / "docs/model.md").read_text("utf-8")
    reproduced = re.search(r"(\d+) of (\d+) costs and (\d+) of (\d+) gaps", model).groups()
    elastic, dc = of_format("elastic"), of_format("dc").loc["Large"]
    sdp, soc = (of_format(each).drop("Large") for each in ("sdp", "soc"))
    runs, sunny = runs_of(PARTS), summary().loc["Quadratic costs"].loc[["elastic", "soc", "sdp"]]
    (sunny_median,) = set(map(number, sunny.cost_error_median))
    (sunny_worst,) = set(map(number, sunny.cost_error_worst))
    bounded = runs[(runs.label == "sdp") & runs.lower_bound.notna()]
    assert_says_only(
        "README.md",
        [
            f"Python 3.{first} to 3.{int(beyond) - 1}",
            f"{elastic.feasible_points.sum()} feasible points",
            f"up to {runs.buses.max():,.0f} buses",
            f"{len(by_point('shift', DAYS))} hours",
            f"{number(dc.regret_median)}% more at the median, and {number(dc.regret_worst)}% at",
            f"median error is at most {number(elastic.cost_error_median.max())}% in each set",
            f"its worst is {number(elastic.cost_error_worst.max())}%. It takes",
            f"{span(100 * elastic.time)}% of the time",
            f"it takes {span(of_format('elastic@ipopt').time)} times as long",
            f"median bound is at most {number(sdp.gap_median.max())}% below",
            f"its worst is {number(sdp.gap_worst.max())}% below",
            f"Within {timeout()} it bounded no grid above {bounded.buses.max():,.0f} buses",
            f"{sunny_median}% off at the median, and {sunny_worst}% at worst",
            "{} of the paper's {} costs and {} of its {} loss gaps".format(*reproduced),
        ],
    )
    assert elastic.cost_error_misses.sum() == 0
    others = summary().loc[list(SETS)].drop(["exact-1", "polar"], level="format")
    assert others.time_to_feasible["Large", "dc"] == pytest.approx(1, abs=0.05)
    assert (others.time_to_feasible.drop(("Large", "dc")) > 1).all()
    assert (soc.time < sdp.time).all()
    assert (soc.gap_median > sdp.gap_median).all()


def test_the_tables_are_those_of_the_runs():
    assert show.page() == show.PAGE.read_text("utf-8")
    kept = pd.read_csv(show.FOLDER / "summary.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(kept, summary(), check_dtype=False, rtol=1e-3)


def test_every_figure_in_the_studys_prose():
    sections = method, dispatch, estimate, bound, feeders
    assert_says_only("docs/study.md", [phrase for section in sections for phrase in section()])


def method():
    paper, rated, congested, pglib, large = map(runs_of, SETS.values())
    sweeps = [results_of(part) for part in SETS["Paper's draws"]]
    draws = sum(each.runs.scenario.nunique() for each in sweeps)
    assert sum(results_of(part).runs.scenario.nunique() for part in SETS["Rated draws"]) == draws
    assert set(congested.base_case) == {f"{grid}__api" for grid in rated.base_case}
    low, high = results_of("rated-congested-0").manifest["settings"]["scenarios"]["demand"]
    rounds = large.groupby("label").repetition.nunique()
    assert set(rounds.index[rounds == 1]) == {"qc", "sdp", "merit"}
    *grids, last = map(short, large.sort_values("buses").case.unique())
    (cores,) = {results_of(part).manifest["cores"] for part in PARTS}
    assert (number(0.99e-4), number(1e-4)) == ("0", "0.0001")
    return [
        f"have {timeout()} each",
        f"are {draws} [draws",
        f"the paper's {paper.base_case.nunique()} cases",
        f"among {len({each.manifest['settings']['seed'] for each in sweeps})} seeds",
        f"{rated.base_case.nunique()} PGLib grids of {rated.buses.min():.0f} to "
        f"{rated.buses.max():.0f} buses",
        f"at {100 * low:g} to {100 * high:g}% of their demand",
        f"its {pglib.base_case.nunique() / 3:g} grids up to {pglib.buses.max():.0f} buses",
        f"{', '.join(grids)} and {last} of PGLib. Each ran in {rounds.max()} row orders",
        "a 0 is below 0.0001%",
        f"{cores} cores",
    ]


def dispatch():
    beaten, polar_wins = [], 0
    for part in DRAWS:
        faster, others = set(results_of(part).feasible_speeds.faster), inexact(results_of(part))
        assert {winner for winner, loser in faster if loser == "exact-1"} <= {"polar"}
        beaten.append(sum(("exact-1", each) in faster for each in others))
        polar_wins += ("polar", "exact-1") in faster
    (fewer,) = (count for count in beaten if count < len(others))
    times = by_point("time_to_feasible", [*DRAWS, "large"])[list(others)]
    by_grid = np.exp(np.log(times).groupby("base_case").mean()).rename(index=short).stack()
    (one, ratio), (other, its_ratio) = by_grid[by_grid < 0.98].items()
    assert one[1] == other[1] == "dc"
    regret, error = on_large("regret").dc, by_point("cost_error")
    assert np.allclose(error.polar, error["exact-1"], rtol=0, atol=1e-4)
    cells = cells_of(PARTS)
    (miss,) = cells.judged_regret_plus_shift[np.isinf(cells["shift"])].unique()
    return [
        f"a miss counts as {miss:g}%",
        f"all {len(others)} inexact formats in {len(DRAWS) - 1} of the {len(DRAWS)} sweeps of "
        f"draws. In the other sweep it beats {fewer} of them",
        f"{number(ratio)} times the time of `exact-1` on {one[0]} and {number(its_ratio)} times on "
        f"{other[0]}, for a regret of {number(regret[one[0]])}% and {number(regret[other[0]])}%",
        "led by over 2%",
        f"faster than `exact-1` in {polar_wins} of the {len(DRAWS)} sweeps",
    ]


def estimate():
    wins = 0
    for results in map(results_of, DRAWS):
        closer = more_accurate(results, COST_ERROR, inexact(results))
        wins += ("elastic", "approx-3") in closer
        assert "elastic" not in {loser for _, loser in closer}
        mean = mean_error(results, COST_ERROR)
        assert mean.elastic < min(mean["approx-3"], mean.sdp)
    error = by_point("cost_error")
    far_off = error.index[error.elastic > 1].get_level_values("part")
    cells = pd.concat(results_of(part).cells for part in PARTS)
    hopeless = cells[cells.point_class == "proved infeasible"]
    answered = hopeless[hopeless.solved]
    own = answered[answered.label == "elastic"]
    assert own.message.str.contains("slack").all()
    regrets = cells[cells.label == "elastic"].nlargest(1, "regret").iloc[0]
    worst = cells[cells.label == "dc"].nlargest(1, "cost_error").iloc[0]
    assert regrets.case == worst.case
    return [
        f"takes {span(100 * of_format('elastic').time)}% of the time",
        f"takes {span(of_format('elastic@ipopt').time)} times as long",
        f"in all {len(DRAWS)} sweeps of draws, but is shown to be more accurate in {wins}.",
        f"over 1% off on {len(far_off)} of the {len(error)} points, of which "
        f"{far_off.isin(SETS['Congested draws']).sum()} are congested draws",
        f"{len(own)} of the {(hopeless.label == 'elastic').sum()} that are proved infeasible",
        f"`approx-3` answers {(answered.label == 'approx-3').sum()}.",
        f"{short(worst.case)}, whose optimum is only {number(worst.exact_cost)} $/h",
        f"a regret of {regrets.regret:,.0f}%",
    ]


def bound():
    small = by_point("gap", [part for part in PARTS if part != "large"])
    gap, seconds = on_large("gap"), on_large("total_s")
    sdp = results_of("large").runs.query("label == 'sdp'").set_index("case").rename(index=short)
    one, other = sdp.index[sdp.status == "solved"]
    (refused,) = sdp.index[sdp.status == "error"]
    assert seconds.soc[[one, other]].max() < 1
    (too_large,) = results_of("large").runs.query("label == 'qc' and status == 'timeout'").case
    return [
        f"over 1% on {(small.sdp > 1).sum()} of {len(small)} points for `sdp`, and on "
        f"{(small.soc > 1).sum()} for `soc`",
        *(f"{c} to {number(gap.sdp[c])}% in {seconds.sdp[c]:.0f} s" for c in (one, other)),
        f"`soc` left {number(gap.soc[one])}% and {number(gap.soc[other])}% in under 1 s",
        f"its {timeout()} on {' and '.join(sdp.index[sdp.status == 'timeout'])}",
        f"need {re.search(r'about (.*? GiB)', sdp.message[refused])[1]} for {refused}",
        f"`qc` ran out of time on {short(too_large)}",
        f"at most {number((gap.soc - gap.qc).max())} percentage points over `soc`",
    ]


def feeders():
    runs, error = runs_of(DAYS), by_point("cost_error", DAYS)
    alike = error[["elastic", "approx-3", "penalized-3", "sdp"]]
    assert alike.sub(error.soc, axis=0).abs().max(axis=None) < 0.01
    is_feasible = by_point("verified", DAYS).soc.astype(bool)
    assert error.soc[is_feasible].max() < 0.01
    assert error.drop(columns=["exact-1", "refined"]).max().idxmin() == "lindistflow"
    for results in map(results_of, DAYS):
        assert "exact-1" not in {loser for _, loser in results.feasible_speeds.faster}
    return [
        f"{runs.base_case.nunique()} of MATPOWER's feeders, of {runs.buses.min():.0f} to "
        f"{runs.buses.max():.0f} buses",
        f"{runs.scenario.nunique()} hours of",
        "the same error, to 0.01 percentage points",
        f"over 1% off in {(error.soc > 1).sum()} of the {len(error)} hours",
        f"no restoring in {is_feasible.sum()} hours",
    ]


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


@pytest.mark.parametrize("costs", ["linear", "quadratic"])
def test_a_sunny_day_repeats(tmp_path, costs):
    folder = ROOT / "cases/study/sunny"
    options = {"scenarios": folder / f"day_{costs}.m", "limit": "mva", "out": tmp_path}
    meshbench.run_benchmark(folder / "case33bw_sun.m", "exact-1,elastic,lindistflow", **options)
    assert_as_committed(tmp_path, f"sunny-{costs}", 33)
