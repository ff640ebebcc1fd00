"""`compare`, on runs whose figures are chosen so that the answer is known."""

import json
import random
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_runs import on, run
from markdown_it import MarkdownIt
from support import ROOT, cli

from meshbench.cli.folders import compare
from meshbench.common.columns import Run
from meshbench.errors import InputError
from meshbench.results.folder.runs_file import encode_runs

EXACT = {
    "kind": "exact", "family": "exact", "restored_cost": 100.0, "restored_status": "solved",
    "limit": "mva",
}  # fmt: skip
APPROX = {
    "kind": "approximation", "family": "approx", "convex": 1, "objective": 99.0,
    "mismatch_mva": 17.0, "restored_cost": 101.0, "restored_shift_pct": 2.0,
    "restored_status": "solved", "pf_converged": 1, "pf_voltage_pu": 0.01,
    "case_flags": "--case case9", "limit": "mva",
}  # fmt: skip
NAN = float("nan")
UNRESTORED = {"restored_cost": NAN, "restored_shift_pct": NAN}


def exact(case="a", **columns):
    return run(case, "exact-1", **EXACT | columns)


def mine(case="a", **columns):
    return run(case, "mine", **APPROX | columns)


def compared(old, new, *flags, output="--json"):
    """The real command, in this process. It gives the exit status and the output."""
    words = [str(old), str(new), *flags, *filter(None, [output])]
    done = CliRunner().invoke(compare, words, standalone_mode=False, catch_exceptions=False)
    return done.return_value, json.loads(done.stdout) if output == "--json" else done.stdout


@pytest.fixture
def check(tmp_path):
    def of_rows(old, new, *flags, manifests=(None, None), output="--json"):
        for name, rows, manifest in zip(("old", "new"), (old, new), manifests, strict=True):
            (tmp_path / name).mkdir(exist_ok=True)
            text = encode_runs([Run(**row) for row in rows], header=True)
            (tmp_path / name / "runs.csv").write_text(text, "utf-8")
            if manifest:
                text = json.dumps({"format_version": 4} | manifest)
                (tmp_path / name / "run.json").write_text(text)
        return compared(tmp_path / "old", tmp_path / "new", *flags, output=output)

    return of_rows


EDITS = st.sampled_from(
    [
        {}, {"objective": 99.5}, {"objective": 90.0}, {"mismatch_mva": 20.0}, {"status": "error"},
        {"limit": "current"}, {"format": "other"}, {"case": "b"},
    ]
)  # fmt: skip


@pytest.mark.slow
@settings(max_examples=15)
@given(old=EDITS, new=EDITS, fail_on=st.sampled_from(["worse", "change"]))
def test_the_printed_verdict_is_the_exit_status(check, old, new, fail_on):
    folders = [exact(), mine() | old], [exact(), mine() | new]
    status, text = check(*folders, "--fail-on", fail_on, output="")
    verdict = text.partition(":")[0]
    assert status == {"Better": 0, "Not worse": 0, "Worse": 1, "Changed": 1}.get(verdict, 2)
    assert (status == 2) == (verdict == "Not compared")
    assert ("What got worse" in text) == (verdict == "Worse")
    if fail_on == "change":
        assert (status == 0) == (old == new)


@pytest.mark.parametrize(
    ("change", "flags", "verdict"),
    [
        ({"objective": 100.0005}, "", "same"),
        ({"objective": 100.002}, "", "changed"),
        ({"objective": 99.998}, "", "changed"),
        ({"objective": 100.002}, "--tolerance objective=0.003", "same"),
        ({"mismatch_mva": 20.0, "total_s": 5.0}, "", "same"),
        ({"status": "infeasible"}, "", "worse"),
        ({"case": "c"}, "", "changed"),
        ({"limit": "current"}, "", "changed"),
    ],
)
def test_only_statuses_and_costs_as_for_the_committed_tables(check, change, flags, verdict):
    old = [mine("a", objective=100.0), mine("b")]
    new = [old[0] | change, old[1], run("b", "dc")]
    status, found = check(old, new, "--fail-on", "change", "--figures", "objective", *flags.split())
    assert (status, found["verdict"]) == (verdict != "same", verdict)


def test_a_change_that_is_neither_good_nor_bad_fails_only_on_request(check):
    old, new = [mine("a"), mine("b", status="error")], [mine("a"), mine("b", status="timeout")]
    status, found = check(old, new)
    assert (status, found["verdict"]) == (0, "same")
    assert found["changed"] == [{"case": "b", "format": "mine", "old": "error", "new": "timeout"}]
    new[0]["objective"] = 98.5
    status, text = check(old, new, "--fail-on", "change", output="")
    assert status == 1 and text.startswith("Changed: ")
    rows = [line.split() for line in text.splitlines()]
    assert ["a", "mine", "99", "98.5"] in rows and ["b", "mine", "error", "timeout"] in rows


def test_a_format_that_new_lacks_is_worse(check):
    old = [exact("a"), exact("b"), mine("a"), mine("b")]
    for flags in ([], ["--format", "mine"]):
        status, text = check(old, old[:2], *flags, output="")
        assert status == 1
        assert text.startswith("Worse: mine is in OLD, but NEW lacks it on 2 points.")
    assert check(old, old[:3])[0] == 1
    assert check([exact("a"), mine("b")], [exact("a")])[0] == 1
    assert check(old, old[:2], "--format", "exact-1")[0] == 0
    assert check(old[:2], old)[0] == 0
    assert check(old[:2], old, "--format", "mine")[0] == 2
    status, found = check(old, old[::2])  # fewer points, each with all formats
    assert status == 0 and "2 of 4 runs could not be compared" in found["summary"]


def test_another_penalty_is_another_format(check):
    text = check([mine(penalty=0.3)], [mine(penalty=0.1)], output="")[1]
    assert text.startswith("Worse: mine (ξ=0.3) is in OLD")


def test_worse_prices_are_worse(check):
    def priced(make, error):
        return make(price_error_mean=error, price_error_max=2 * error)

    old = [priced(exact, 0.0), priced(mine, 0.5)]
    status, found = check(old, [old[0], priced(mine, 4.0)])
    assert status == 1 and "from 0.500 to 4.00 $/MWh in its worst price_error" in found["summary"]
    assert check(old, [old[0], priced(mine, 0.1)])[1]["verdict"] == "better"
    assert check(old, [old[0], mine()])[0] == 1
    # Without an exact format, a folder has no prices to measure against.
    assert check(old, [mine()], "--format", "mine")[0] == 0


def test_a_mismatch_that_grows_is_worse(check):
    status, text = check([exact(), mine()], [exact(), mine(mismatch_mva=272.0)], output="")
    assert status == 1
    assert text.startswith("Worse: mine went from 17.0 to 272 MVA in its worst mismatch_mva.\n")
    assert "    meshbench solve --case case9 --format mine\n" in text


@pytest.mark.parametrize("others", [[exact()], []], ids=["optimum", "no optimum"])
def test_doubled_restored_costs_are_worse(check, others):
    status, found = check([*others, mine()], [*others, mine(restored_cost=202.0)])
    assert status == 1
    assert found["worse"][0]["figure"] == "regret"
    assert found["worse"][0]["new"] == pytest.approx(102 if others else 100)


def test_a_cost_error_that_falls_to_zero_is_better(check):
    status, found = check([exact(), mine()], [exact(), mine(objective=100.0)])
    assert (status, found["verdict"], found["differs"]) == (0, "better", True)
    assert (found["better"][0]["old"], found["better"][0]["new"]) == (1, 0)


def test_mended_failures_are_better_however_poor_their_figures(check):
    both = [*(exact(case) for case in "abcdefghi"), mine("i")]
    old = [mine(case, status="error") for case in "abcdefgh"]
    status, found = check(
        both + old, both + [mine(case, mismatch_mva=900.0) for case in "abcdefgh"]
    )
    assert status == 0
    assert [(each["old"], each["new"]) for each in found["better"]] == [(8, 0)]


def test_a_mended_point_does_not_pay_for_a_missed_one(check):
    both = [exact("a"), exact("b")]
    old, new = [mine("a", status="error"), mine("b")], [mine("a"), mine("b", status="infeasible")]
    status, found = check(both + old, both + new)
    assert status == 1
    assert found["worse"][0]["case"] == "b"
    assert found["worse"][0]["command"].startswith("meshbench explain ")


@pytest.mark.parametrize(
    ("old", "new", "worse"),
    [
        ({}, {"objective": 101.5}, "cost_error"),
        ({}, {"objective": 100.5}, None),
        ({}, {"restored_shift_pct": 2.002}, "restored_shift_pct"),
        ({}, {"restored_shift_pct": 2.0005}, None),
        ({}, {"pf_voltage_pu": 0.02}, "pf_voltage_pu"),
        ({"violation": 0.0}, {"violation": 0.1}, "violation"),
        ({"mismatch_mva": 1e-9}, {"mismatch_mva": 1e-5}, None),
        ({"gap_q": 0.1}, {"gap_q": 0.9}, None),
        ({}, {"total_s": 50.0}, None),
        ({"lower_bound": 99.0}, {"lower_bound": 98.0}, "lower_bound"),
        ({"lower_bound": 99.0}, {"lower_bound": 99.5}, None),
        ({"lower_bound": 99.0}, {"lower_bound": 105.0}, "lower_bound"),  # above a solution
        ({}, UNRESTORED | {"restored_status": "infeasible"}, "regret"),
        ({}, UNRESTORED | {"restored_status": ""}, None),
        ({}, {"pf_converged": 0, "pf_voltage_pu": NAN}, "pf_voltage_pu"),
    ],
)
def test_each_figure_has_its_direction_and_tolerance(check, old, new, worse):
    status, found = check([exact(), mine(**old)], [exact(), mine(**new)])
    assert status == bool(worse)
    assert not worse or worse in {each["figure"] for each in found["worse"]}


@pytest.mark.parametrize(
    ("values", "statistic", "case"), [((1.0, 21.0), "worst", "b"), ((15.0, 20.0), "mean", "a")]
)
def test_the_mean_and_the_worst_each_count(check, values, statistic, case):
    old = [mine("a", mismatch_mva=10.0), mine("b", mismatch_mva=20.0)]
    _, found = check(old, [mine(c, mismatch_mva=v) for c, v in zip("ab", values, strict=True)])
    assert [(each["statistic"], each["case"]) for each in found["worse"]] == [(statistic, case)]


def test_both_sides_have_the_same_optimum(check):
    cheaper = exact(objective=90.0, restored_cost=90.0)
    _, found = check([exact(), mine()], [cheaper, mine()])
    assert {each["format"] for each in found["better"]} == {"exact-1"}
    assert not found["worse"]
    for old, new in (([exact()], []), ([], [exact()])):
        _, found = check([*old, mine()], [*new, mine(objective=95.0)], "--format", "mine")
        assert [(each["old"], each["new"]) for each in found["worse"]] == [(1, 5), (1, 5)]


def test_a_lost_figure_is_worse_unless_the_folder_has_no_such_column(check, tmp_path):
    assert check([mine(violation=0.5)], [mine()])[0] == 1
    runs = tmp_path / "new/runs.csv"
    pd.read_csv(runs).drop(columns="violation").to_csv(runs, index=False)
    for old, new in (("old", "new"), ("new", "old")):
        _, found = compared(tmp_path / old, tmp_path / new)
        assert found["verdict"] == "same" and "no column for them: violation" in found["notes"][-1]


def test_what_is_no_miss(check):
    proof = exact("b", status="infeasible", proved_infeasible=1, restored_status="")
    unsolved = UNRESTORED | {"restored_status": ""}
    old = [exact(), proof, mine("b", **unsolved), mine(total_s=8.0)]
    new = [exact(), proof, mine("b", status="infeasible", **unsolved)]
    assert check(old, [*new, mine(status="timeout", timeout_s=10.0)])[0] == 0
    assert check(old, [*new, mine(status="timeout", timeout_s=100.0)])[0] == 1


def test_row_orders_are_compared_like_with_like(check):
    second = {"repetition": 2, "seed": 2}
    assert check([mine()], [mine(), mine(status="error", **second)])[0] == 0
    assert check([mine(), mine(**second)], [mine(), mine(status="error", **second)])[0] == 1
    old = [mine(), mine(mismatch_mva=19.0, **second)]
    assert check(old, [mine(mismatch_mva=18.0)])[0] == 0
    assert check(old, [mine(mismatch_mva=20.0)])[0] == 1


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--format exact", 0),
        ("--format mine", 1),
        ("--figures regret,shift,bound", 0),
        ("--figures mismatch", 1),
        ("--tolerance mismatch=3.5", 0),
        ("--tolerance mismatch_mva=2.5", 1),
    ],
)
def test_flags_narrow_it(check, flags, status):
    assert check([exact(), mine()], [exact(), mine(mismatch_mva=20.0)], *flags.split())[0] == status


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--figures regrte", "Did you mean regret"),
        ("--figures iterations", "no figure that can be compared"),
        ("--tolerance regret=-1", "name a figure and an amount"),
        ("--tolerance regret=nan", "name a figure and an amount"),
        ("--tolerance 0.1", "name a figure"),
        ("--tolerance time=5", "not judged"),
        ("--format other", "no format 'other'"),
    ],
)
def test_bad_flags(check, flags, message):
    with pytest.raises(InputError, match=message):
        check([mine()], [mine()], *flags.split())


def test_a_folder_without_runs_is_refused(check, tmp_path):
    with pytest.raises(InputError, match="holds no runs"):
        check([mine()], [])
    with pytest.raises(InputError, match="not a results folder"):
        compared(tmp_path, tmp_path / "old")


def test_points_with_other_data_are_left_out(check):
    old = [mine("a", point_digest="p1"), mine("b", point_digest="p2")]
    other = mine("a", point_digest="p3", mismatch_mva=99.0)
    status, found = check(old, [other, old[1]])
    assert (status, found["runs_compared"]) == (0, 1)
    assert found["not_compared"] == [{"case": "a", "format": "mine", "cause": "data"}]
    assert "1 of 2 runs could not be compared" in found["summary"]
    assert check(old[:1], [other])[0] == 2


@pytest.mark.parametrize("setting", [{"limit": "ampacity"}, {"as_published": 1}], ids=str)
def test_the_same_data_under_other_rules_are_another_problem(check, setting):
    today = [mine(case, point_digest=case, as_published=0) for case in "ab"]
    earlier = [row | setting | {"mismatch_mva": 1.0} for row in today]
    status, found = check([earlier[0], today[1]], today)
    assert (status, found["runs_compared"]) == (0, 1)
    assert found["not_compared"] == [{"case": "a", "format": "mine", "cause": next(iter(setting))}]
    for fail_on in ("worse", "change"):
        status, found = check(earlier, today, "--fail-on", fail_on)
        assert (status, found["verdict"]) == (2, "not compared")


def test_a_format_with_no_run_to_judge_does_not_pass(check):
    old, new = mine("a", limit="ampacity"), mine("a")
    proof = mine("b", status="infeasible", proved_infeasible=1, restored_status="")
    assert check([old, exact("b")], [new, exact("b")])[0] == 2
    assert check([old, proof], [new, proof])[0] == 2


@pytest.mark.parametrize(
    ("columns", "asked", "cause"),
    [
        ({"limit": "ampacity"}, {}, "limit"),
        ({"as_published": 1}, {}, "as_published"),
        ({"demand_mw": 301.0}, {}, "data"),
        ({"outages": "branch 3"}, {}, "data"),
        ({}, {"seed": 1}, "seed"),
        ({}, {"solver_options": {"max_iter": 3}}, "solver_options"),
        ({}, {}, None),
    ],
)
def test_without_a_digest_the_columns_and_settings_tell(check, columns, asked, cause):
    row = on("a", 1, "mine", **APPROX, demand_mw=300.0, as_published=0)
    usual = {"seed": 0, "solver_options": {}}
    manifests = {"settings": usual}, {"settings": usual | asked}
    status, found = check([row], [row | columns], manifests=manifests)
    assert status == (2 if cause else 0)
    assert [each["cause"] for each in found["not_compared"]] == ([cause] if cause else [])
    assert cause or "No digest confirms" in found["notes"][0]


def timed(seed, factors, repeat=12, **columns):
    noise = random.Random(seed)
    return [
        make(total_s=factor * noise.lognormvariate(0, 0.05), repetition=n + 1, **columns)
        for make, factor in zip((mine, exact), factors, strict=False)
        for n in range(repeat)
    ]


@pytest.mark.parametrize(
    ("new", "flags", "status", "note"),
    [
        (timed(1, [2, 1]), "--figures time", 1, ""),
        (timed(1, [2, 1]), "--figures time --tolerance time=50", 1, ""),
        (timed(1, [2, 1]), "--figures time --tolerance time=200", 0, ""),
        (timed(1, [1, 0.5]), "--figures time", 0, ""),
        (timed(1, [2, 2]), "--figures time", 0, "machine may be the cause"),
        (timed(1, [4, 2]), "--figures time", 1, ""),
        (timed(1, [1.5, 0.5]), "--figures time", 1, ""),
        (timed(1, [2, 1], self_reported=1), "--figures time", 0, "self-reported"),
        (timed(1, [2]), "--figures time", 0, "no second format"),
        (timed(1, [2, 1], repeat=2), "--figures time", 0, "too few runs"),
        (timed(1, [2, 1], cpu="other"), "--figures time", 0, "CPU"),
    ],
)
def test_time_counts_only_where_it_is_shown(check, new, flags, status, note):
    found = check(timed(0, [1, 1]), new, "--format", "mine", *flags.split())
    assert found[0] == status
    assert note in " ".join(found[1]["notes"])


@pytest.mark.parametrize(
    ("mine_by", "others_by", "verdict"),
    [(0.5, 0.5, "same"), (0.5, 1, "better"), (0.5, 0.25, "same"), (2, 4, "same")],
)
def test_the_machines_drift_is_divided_out_of_a_time(check, mine_by, others_by, verdict):
    """A change counts only if it has the same direction as measured and beside the others."""
    new = timed(1, [mine_by, others_by])
    _, found = check(timed(0, [1, 1]), new, "--format", "mine", "--figures", "time")
    assert found["verdict"] == verdict


def test_the_markdown_is_short_and_keeps_names_as_text(check):
    name = "<b>*x*|`" + "_[" * 200

    def rows(**columns):
        return [
            on(name, number, f"{format}{name}", **APPROX | columns)
            for number in range(40)
            for format in range(5)
        ]

    worse = rows(objective=50.0, restored_cost=200.0, mismatch_mva=99.0, case_flags="``` <i>")
    status, text = check(rows(), worse, output="--markdown")
    html = MarkdownIt("commonmark").enable("table").render(text)
    assert status == 1 and len(text) < 20_000
    assert html.startswith("<p><strong>Worse: ")
    assert "<b>" not in html and "<i>" not in html and "<em>" not in html
    assert html.count("<table>") == 2 and "And 180 more." in html


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/data/results_v*")), ids=lambda f: f.name)
def test_released_folders_equal_themselves(folder):
    status, found = compared(folder, folder, "--fail-on", "change")
    assert (status, found["not_compared"]) == (0, [])


def test_folders_of_two_versions_with_the_same_runs_are_compared():
    folders = ROOT / "tests/data/results_v3", ROOT / "tests/data/results_v4"
    for old, new in (folders, folders[::-1]):
        status, found = compared(old, new, "--format", "exact-3")
        assert (status, found["verdict"], found["runs_compared"]) == (0, "same", 3)


@pytest.mark.slow
def test_real_sweeps_of_the_same_code(tmp_path):
    sweep = shlex.split(
        "run --case case30 --scenarios 4 --outages --format exact-1,approx-3,approx-6,qc,sdp,dc"
    )
    cli(*sweep, "--out", "a", cwd=tmp_path)
    cli(*sweep, "--jobs", 2, "--repeat", 2, "--out", "b", cwd=tmp_path)
    cli(*sweep, "--seed", 1, "--out", "c", cwd=tmp_path)
    for old, new in ("ab", "ba"):
        text = cli("compare", old, new, cwd=tmp_path).stdout
        assert text.startswith("Not worse: nothing moved beyond its tolerance (6 formats on 4 ")
    text = cli("compare", "a", "c", cwd=tmp_path, expect=2).stdout
    assert text.startswith("Not compared: --seed differs.")
