"""Which format a report tells a newcomer to use, and the page that opens with that."""

import json
import re
from pathlib import Path

import pytest
from made_up_runs import INEXACT, on, run, stored
from support import ROOT

from meshbench.results.analysis.choices import for_a_bound
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.terminal.sweep import at_a_glance
from meshbench.results.report.text.advice import advice
from meshbench.results.report.text.commands import commands_to_explain
from meshbench.results.report.text.failures import failures
from meshbench.results.report.write import GENERATED, write_reports


def test_each_need_gets_its_format(tmp_path):
    rows = [
        run("a", "exact-1", 2.0),
        run("a", "exact-2", 2.0, objective=101.0),  # a worse local optimum
        run("a", "pypower"),
        run("a", "approx-3", objective=100.2, **INEXACT),
        run("a", "soc", objective=95.0, lower_bound=95.0, **INEXACT),
        run("a", "sdp", objective=99.0, lower_bound=99.0, **INEXACT),
    ]
    dispatch, estimate, bound = advice(stored(tmp_path, rows))
    assert dispatch == "For a dispatch that passes the AC check, use exact-1."
    assert estimate == "For a convex estimate of the cost, use approx-3: its error is 0.2%."
    assert re.fullmatch(
        r"For a lower bound, use sdp: its bound is below the optimum by 1(\.0+)?%\.", bound
    )


def test_an_estimate_that_is_far_off_points_to_the_exact_format(tmp_path):
    rows = [run("a", "exact-1", 2.0), run("a", "lindistflow", objective=92.0, **INEXACT)]
    assert advice(stored(tmp_path, rows))[1].endswith("too far off, take the cost from exact-1.")


def test_an_expensive_dispatch_is_not_advised_where_no_exact_format_was_run(tmp_path):
    costly = run("a", "costly", objective=130.0, kind="exact", family="own-exact", convex=0)
    assert advice(stored(tmp_path, [costly, run("a", "pypower")]))[0].endswith("use pypower.")


def test_advice_owns_up_to_misses_and_to_saving_no_time(tmp_path):
    rows = [run("a", "exact-1"), run("b", "exact-1", status="timeout")]
    rows += [run("a", "polar", status="error"), run("b", "polar")]
    rows += [run(case, "sdp", 50.0, objective=99.0, **INEXACT) for case in "ab"]
    dispatch, estimate = advice(stored(tmp_path, rows))
    assert "only 1 of 2 cases" in dispatch
    assert estimate.endswith("It saved no time over exact-1 in these runs.")


def test_an_estimate_is_called_slower_only_if_that_is_shown(tmp_path):
    rows = [on("a", n, "exact-1", total_s=1 + n / 100) for n in range(1, 21)]
    rows += [on("a", n, "sdp", total_s=50.0, objective=99.0, **INEXACT) for n in range(1, 21)]
    assert advice(stored(tmp_path, rows))[1].endswith(
        "But exact-1 gives the exact value, and is faster."
    )


@pytest.mark.parametrize(
    ("bounds", "mean"),
    [
        ({"a": [99, 99, 99], "b": [90], "c": [81]}, (1 + 10 + 19) / 3),
        ({"a": [99, 99, 90, None, None]}, (1 + 1 + 10 + 100 + 100) / 5),
    ],
)
def test_a_bounds_mean_gap_weighs_grids_alike_and_counts_misses(tmp_path, bounds, mean):
    rows = []
    for grid, own in bounds.items():
        for n, bound in enumerate(own, 1):
            found = {"objective": bound, "lower_bound": bound} if bound else {"status": "timeout"}
            rows += [on(grid, n, "exact-1"), on(grid, n, "soc", **found, **INEXACT)]
    assert for_a_bound(stored(tmp_path, rows))["soc"] == pytest.approx(mean)


def test_a_bound_that_is_often_missing_is_not_advised(tmp_path):
    rows = [run(case, "exact-1") for case in "abc"]
    rows += [run(case, "soc", objective=90.0, lower_bound=90.0, **INEXACT) for case in "abc"]
    rows += [run(case, "sdp", objective=99.0, lower_bound=99.0, **INEXACT) for case in "ab"]
    rows.append(run("c", "sdp", status="timeout"))
    assert advice(stored(tmp_path, rows))[-1].startswith("For a lower bound, use soc:")


def test_a_few_draws_do_not_make_a_poor_estimate_as_good_as_the_best(tmp_path):
    costs = {"approx-3": 99.9, "dc": 95.0}
    rows = [on("a", n, "exact-1", total_s=2.0) for n in (1, 2)]
    rows += [on("a", n, name, objective=costs[name], **INEXACT) for n in (1, 2) for name in costs]
    assert advice(stored(tmp_path, rows))[1] == (
        "For a convex estimate of the cost, use approx-3: its error is 0.1% on average over the "
        "scenarios, and 0.1% at worst. More scenarios are needed to confirm its lead over dc."
    )


def test_nothing_is_advised_that_the_runs_do_not_show(tmp_path):
    assert advice(stored(tmp_path, [run("a", name, **INEXACT) for name in ("dc", "lpac")])) == []


def test_failures_are_counted_only_where_there_is_a_solution(tmp_path):
    rows = [on("a", 1, "exact-1"), on("a", 1, "soc", status="error")]
    rows += [on("a", 2, "exact-1", status="infeasible")]
    rows += [on("a", 2, "soc", status="infeasible", proved_infeasible=1)]
    rows += [on("a", 3, "exact-1", status="infeasible"), on("a", 3, "soc", **INEXACT)]
    assert failures(stored(tmp_path, rows)).startswith(
        "soc failed on 1 of the feasible scenarios. The failures are on a."
    )


def test_the_page_names_the_scenarios_without_a_solution_and_the_way_to_look_at_them(tmp_path):
    rows = []
    for n, demand in enumerate([90.0, 120.0, 130.0, 110.0, 100.0], 1):
        point = {"case_flags": f"--case a --scenario {n}", "demand_mw": demand}
        point |= {"base_demand_mw": 100.0, "status": "infeasible" if demand > 100 else "solved"}
        rows.append(on("a", n, "exact-1", **point))
        proof = {"proved_infeasible": int(demand > 110), "objective": 100.0 - n}
        rows.append(on("a", n, "soc", **point, **proof, **INEXACT))
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in (
        "2 scenarios are feasible.",
        "2 scenarios are proved infeasible: draw-2, draw-3 of a.",
        "1 scenario is without a known solution, though one may exist: draw-4 of a.",
        "meshbench explain --case a --scenario 3<",
        "meshbench solve --case a --scenario 5 --format soc<",
        "No run failed on the feasible scenarios.",
    ):
        assert words in page
    assert json.loads((tmp_path / "verdict.json").read_text())["no_solution"] == {
        "a#draw-2": "proved infeasible", "a#draw-3": "proved infeasible", "a#draw-4": "unknown",
    }  # fmt: skip


def test_the_terminal_keeps_families_apart_and_offers_the_usual_rivals(tmp_path):
    made = {"command": "meshbench run --case a --format exact,polar,pypower"}
    names = "exact-1", "exact-2", "polar", "pypower"
    rows = [run("a", name, 9.0 if name == "pypower" else 0.5, **made) for name in names]
    text = at_a_glance(stored(tmp_path, rows), Path("out"), 100)
    for line in (r"exact-1, 2 .* 0.50", r"polar .* 0.50", r"pypower .* 9.0"):
        assert re.search(f"^{line}$", text, re.MULTILINE), line
    assert "meshbench run --case a --format exact,polar,pypower,dc,soc" in text


def test_the_terminal_has_the_words_of_the_page_and_no_pair_of_zeros():
    results = summarise(read_runs(ROOT / "tests/data/results_v4")[0])
    text = at_a_glance(results, Path("out"), 100)
    assert "Regret" in text
    assert not re.search(r"\b0/0(?!\.)", text)


def test_the_page_opens_with_the_paper_the_advice_and_a_plot(tmp_path):
    rows = [run("a", "exact-1"), run("a", "polar")]
    rows += [
        run("a", name, objective=99.0, gap_p=0.1, gap_q=0.1, penalty=0.3, **INEXACT)
        for name in ("approx-3", "penalized-3")
    ]
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text("utf-8"))
    in_order = [
        "Zhao Yuan", "doi:10.35833/MPCE.2021.000647", "compares 4 formats", "any of exact-1, polar",
        'id="plot-accuracy_vs_time"', "<table", "exact formats.", "<td>exact-1<",
        "is the loss gap", "<td>approx-3<", "ξ is the price", "<td>penalized-3<", "<td>polar<",
    ]  # fmt: skip
    places = [page.index(each) for each in in_order]
    assert places == sorted(places)
    assert page.index("ξ") == page.index("ξ is the price")
    assert page.count('id="plot-accuracy_vs_time"') == 1


def test_a_format_that_fails_the_ac_check_in_any_round_is_not_advised(tmp_path):
    relaxed = INEXACT | {"mismatch_mva": 1e-6}
    rows = [run("a", "exact-1", repetition=n) for n in (1, 2)]
    rows.append(run("a", "sdp", repetition=1, **relaxed))
    assert advice(stored(tmp_path, rows))[0].endswith("use any of exact-1, sdp.")
    rows.append(run("a", "sdp", repetition=2, **relaxed | {"mismatch_mva": 0.004}))
    assert advice(stored(tmp_path, rows))[0].endswith("use exact-1.")


def test_explain_is_not_offered_for_a_timeout_on_a_feasible_case(tmp_path):
    late = [run(case, "sdp", status="timeout", case_flags=f"--case {case}") for case in "ab"]
    results = stored(tmp_path, [run("a", "exact-1"), *late])
    assert commands_to_explain(results, 9) == ["meshbench explain --case b --format sdp"]
