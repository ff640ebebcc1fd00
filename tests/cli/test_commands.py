"""The commands, as a user calls them."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from click.shell_completion import ShellComplete
from support import PAPER_CASES, PLAIN, QUIRKS, ROOT, SMALL, STOCK, cli, read_csv, stored_runs

import meshbench
from meshbench.cli import commands
from meshbench.results.folder.store import Store


def test_help_and_version_import_no_numerical_library():
    code = "import sys, meshbench.cli; print({'numpy', 'pandas', 'pyomo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "meshbench run --case case118" in cli("--help").stdout
    assert cli("--version").stdout.startswith("meshbench, version ")


def test_listings():
    assert all(name in cli("cases").stdout for name in ("case118", "pglib_opf_case5_pjm", "paper"))
    listed = cli("formats").stdout
    assert "(2f)  (Vs − Vr)/2 = R·p + X·q" in listed
    assert all(name in listed for name in ("exact-12", "penalized-1", "refined", "pypower"))
    described = cli("cases", "case33bw").stdout
    assert "3.715 MW" in described
    assert "32 in service, of 37" in described


@pytest.mark.slow
@pytest.mark.real_processes
def test_the_main_job(tmp_path):
    done = cli("run", "--case", "case118", "--format", "all", cwd=tmp_path)
    folder = tmp_path / "results" / "case118"
    assert "results/case118" in done.stdout.replace("\\", "/")
    assert done.stdout.startswith("The optimum of case118 is 129660.")
    when_idle = re.sub(r"(?s)Warning: The machine was busy.*?\n\n", "", done.stdout)
    assert len(when_idle.splitlines()) <= 30
    assert [run["status"] for run in stored_runs(folder)] == ["solved"] * 37
    for number in range(5, 13):
        assert len(list(folder.glob(f"tables/table_{number:02}_*"))) == 2
    assert sum(path.is_file() for path in folder.rglob("*")) <= 55
    table = read_csv(folder / "tables" / "table_05_exact_objective.csv")
    assert [row["Format"] for row in table][-2:] == ["exact-12", "pypower"]
    for row in table:
        assert float(row["case118"]) == pytest.approx(
            STOCK["case118"]["objective_current"], abs=0.02
        )
    for plot in ("loss_gaps", "accuracy_vs_time"):
        assert (folder / "plots" / f"{plot}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "plots" / f"{plot}.pdf").read_bytes().startswith(b"%PDF")
    manifest = json.loads((folder / "run.json").read_text())
    assert manifest["settings"]["threads"] == 1
    assert manifest["cases"]["case118"].startswith("sha256:")

    made = {path: path.read_bytes() for path in [*folder.glob("tables/*"), folder / "report.html"]}
    shutil.rmtree(folder / "tables")
    cli("report", folder)
    assert {path: path.read_bytes() for path in made} == made
    (folder / "run.json").unlink()  # which only the paragraph on method needs
    cli("report", folder)
    assert all(path.read_bytes() == made[path] for path in folder.glob("tables/*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--case", "case1188"], "Did you mean case118"),
        (["--case", "case9", "--format", "exakt-1"], "Did you mean exact-1"),
        (["--case", "case9", "--format", "13"], "1 to 12"),
        (["--case", "case9", "--solver", "ipot"], "unknown solver"),
        (["--case", "case9", "--solver-option", "tolerance=1"], "tolerance=1"),
        (["--case", "case9", "--penalty", "nan"], "penalty"),
        (["--case", "case9", "--load-scale", "0"], "load scale"),
        (["--case", "case9", "--resume", "--overwrite"], "exclude"),
        (["--case", "case9", "--plugin", PLAIN], "mesh_plain.m, line 1"),
        (["--case", "case9", "--out", PLAIN / "below"], "cannot be written"),
        (["--case", "case9", "--case", SMALL / "bad_truncated.m"], "bad_truncated.m"),
        (["--case", "case9", "--jobs", "2", "--scheduler", "none"], "exclude each other"),
        (["--suite", "papr"], "Did you mean paper"),
    ],
)
def test_bad_input_is_reported_before_anything_is_solved(tmp_path, arguments, message):
    done = cli("run", *arguments, cwd=tmp_path, expect=2)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "place", "cause"),
    [
        ("crossed_limits", "gen row 2", "PMIN (150) is above PMAX (120)"),
        ("duplicate_bus", "bus row 6", "bus 3 is listed twice"),
        ("short_row", "line 9", "12 columns"),
        ("truncated", "line 19", "the file ends"),
        ("unknown_bus", "branch row 5", "bus 8 does not exist"),
        ("unknown_call", "line 30", "apply_winter_ratings"),
        ("zero_impedance", "branch row 3", "zero impedance"),
    ],
)
def test_a_bad_case_gets_one_message(name, place, cause):
    (message,) = cli("cases", SMALL / f"bad_{name}.m", expect=2).stderr.splitlines()
    assert f"bad_{name}.m, {place}: " in message
    assert cause in message


def test_an_infeasible_case_gives_rows_marks_and_status_1(tmp_path, no_plots):
    formats = "1,pypower,refined,soc,dc,polar"
    case = SMALL / "bad_infeasible.m"
    cli("run", "--case", case, "--format", formats, "--out", tmp_path, expect=1)
    assert {(run["status"], run["objective"]) for run in stored_runs(tmp_path)} == {
        ("infeasible", "")
    }
    for table in tmp_path.glob("tables/table_*.csv"):
        assert {row["bad_infeasible"] for row in read_csv(table)} == {"infeasible"}


@pytest.mark.parametrize(
    "print_level",  # only a real worker keeps a solver's log out of the results
    [0, pytest.param(5, marks=[pytest.mark.slow, pytest.mark.real_processes])],
)
def test_solve_prints_saves_and_plots(tmp_path, print_level):
    case = SMALL / "mesh_bus_numbers.m"
    outputs = "--save", tmp_path / "solved.m", "--plot", tmp_path / "plot.png"
    noisy = "--solver-option", f"print_level={print_level}"
    done = cli(
        "solve", "--case", case, "--format", "exact-4", "--limit", "mva", "--json", *outputs, *noisy
    )
    result = json.loads(done.stdout)
    assert result["objective"] == pytest.approx(QUIRKS[case.stem]["objective_mva"], rel=1e-6)
    assert [bus["id"] for bus in result["buses"]] == [109574, 101655, 103743, 105831, 107919]
    assert [branch["binding"] for branch in result["branches"]] == [False, True] + [False] * 4
    cheapest = result["generators"][0]
    assert result["buses"][-1]["price"] == pytest.approx(17 + 0.022 * cheapest["p_mw"], rel=1e-5)
    assert "mpc.gencost" in (tmp_path / "solved.m").read_text()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_solve_reports_a_failure_and_spares_the_case(tmp_path):
    case = shutil.copy(SMALL / "bad_infeasible.m", tmp_path)
    assert "the case itself" in cli("solve", "--case", case, "--save", case, expect=2).stderr
    done = cli("solve", "--case", case, "--save", tmp_path / "out.m", expect=1)
    assert "infeasible" in done.stdout
    assert not (tmp_path / "out.m").exists()


@pytest.mark.slow
@pytest.mark.real_processes
def test_penalties_load_levels_repeats_and_the_docs_plugin(tmp_path):
    formats = "exact-1,approx-3,penalized-3,soc,scaled-3"
    cli(
        "run", "--case", "case30", "--format", formats, "--penalty", "0.01,1", "--repeat", 2,
        "--load-scale", "0.8,1", "--plugin", ROOT / "docs/examples/scaled_angle.py", "--jobs", 2,
        "--out", tmp_path,
    )  # fmt: skip
    runs = stored_runs(tmp_path)
    assert [run["repetition"] for run in runs] == (["1"] * 6 + ["2"] * 6) * 2
    costs = {
        row["Format"]: row for row in read_csv(tmp_path / "tables/table_07_approx_objective.csv")
    }
    assert float(costs["approx-3"]["case30@0.8"]) < 0.8 * float(costs["approx-3"]["case30"])
    cli("report", tmp_path, "--table", "mismatch_mva,certified_gap")
    mismatch = {
        row["Format"]: float(row["case30"])
        for row in read_csv(tmp_path / "tables/mismatch_mva.csv")
    }
    assert mismatch["scaled-3"] != mismatch["approx-3"]
    assert "penalized-3 (ξ=0.01)" in mismatch
    (gap,) = read_csv(tmp_path / "tables/certified_gap.csv")
    assert float(gap["case30"]) == pytest.approx(
        100 * (1 - float(costs["soc"]["case30"]) / 576.891), abs=2e-3
    )
    assert {"penalty_sweep.png", "error_vs_demand.png"} <= {
        path.name for path in tmp_path.glob("plots/*")
    }
    assert "2 runs shared a machine" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_pglib_suite_sets_the_limit_and_shows_the_baseline(tmp_path, no_plots):
    (tmp_path / "two.txt").write_text("limit = mva\npglib_opf_case5_pjm\n")
    cli("run", "--suite", "two.txt", "--format", "exact-1,soc", cwd=tmp_path)
    (row,) = read_csv(tmp_path / "results/two/tables/pglib_baseline.csv")
    assert (row["AC, PGLib"], row["AC, ours"]) == ("1.7552e+04", "17551.89")
    assert float(row["SOC gap, ours [%]"]) == pytest.approx(14.55, abs=0.02)


@pytest.mark.slow
@pytest.mark.real_processes
def test_reproduce(tmp_path):
    cli("reproduce", "--out", tmp_path, "--jobs", 2)
    cells = read_csv(tmp_path / "reproduction.csv")
    assert len(cells) == 9 * (8 * 12 + 2)
    matched = [(c["table"], c["format"]) for c in cells if c["verdict"] == "matched"]
    assert sum(table == "V" and f not in ("2", "5", "8", "11") for table, f in matched) == 72 + 9
    assert sum(table == "VII" for table, _ in matched) >= 103
    assert all(cell["reason"] for cell in cells if cell["verdict"] == "explained")
    assert sum(table == "IX" for table, _ in matched) == 108
    far_off = [c for c in cells if (c["table"], c["case"]) == ("XII", "case300")]
    assert [c["verdict"] for c in far_off] == ["explained"] * 12

    runs = tmp_path / "runs.csv"  # a wrong cost must not pass for a known difference
    ill_posed = next(run for run in stored_runs(tmp_path) if run["format"] == "exact-2")
    runs.write_text(runs.read_text().replace(ill_posed["objective"], "5500.0", 1))
    assert "(unexplained)" in cli("reproduce", "--out", tmp_path, "--resume", expect=1).stdout


@pytest.mark.slow
def test_a_wheel_carries_the_suites_and_the_template(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    code = (
        "from meshbench.inputs.suites import load_suite, bundled_suites as b;"
        "print(b()['paper'].resolve(), *(case.name for case in load_suite('paper').cases))"
    )
    path, *names = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, text=True
    ).split()
    assert path.startswith(str(tmp_path.resolve()))
    assert names == PAPER_CASES
    assert (tmp_path / "meshbench/results/report/report.html.jinja").exists()


@pytest.mark.parametrize(
    ("words", "offer"),
    [
        ("solve --case case11", "case118"),
        (f"explain --case {SMALL}/mesh_pl", str(PLAIN)),
        ("run --suite pgl", "pglib-all"),
        ("run --format exact,bas", "exact,baselines"),
    ],
)
def test_words_are_completed(words, offer):
    *before, last = words.split()
    offers = ShellComplete(commands, {}, "meshbench", "").get_completions(before, last)
    assert offer in [each.value for each in offers]
    assert all(each.value.startswith(last) for each in offers)


def test_the_shell_completes():
    words, offer = "solve --case case11", "case118"
    asked = {"COMP_WORDS": f"meshbench {words}", "COMP_CWORD": "3"}
    done = cli(env=os.environ | asked | {"_MESHBENCH_COMPLETE": "bash_complete"})
    assert f"plain,{offer}" in done.stdout.split("\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run --case case9 --penalty 1,x", "'--penalty': '1,x' is not a comma-separated list"),
        ("run --case case9 --repeat 0", "'--repeat': '0' is neither a whole number"),
        ("run --case case9 --answers mine", "'mine' is not NAME=PATH"),
        ("run --case case9 --answers a=b --answers a=c", "'a' is given twice"),
        ("run --case case9 --solver-option tol=", "'tol=' is not KEY=VALUE"),
        ("run --resume", "give --case or --suite"),
        ("export --out points", "give --case or --suite"),
        ("solve", "give either --case or --dataset"),
        ("explain --case case9 --dataset set", "give either --case or --dataset"),
        ("solve --case case9 --scenarios 2", "2 scenarios; choose one, as in --scenario draw-1"),
        ("solve --case case9 --plot a.m", "must end in .png or .pdf or .svg"),
        ("explain --case case9 --save-case a.png", "must end in .m"),
        ("solve --case case9 --save-cheaper a.m", "needs --tighten"),
        ("solve --case case9 --tighten 1 --save a.m --save-cheaper ./a.m", "a file each"),
        ("compare a b --json --markdown", "exclude each other"),
    ],
)
def test_a_wrong_use_of_flags_is_named(tmp_path, words, message):
    assert message in cli(*words.split(), cwd=tmp_path, expect=2).stderr
    assert not list(tmp_path.iterdir())


def test_solver_options_get_the_types_that_they_look_like():
    pairs = "a=1", "b = 1e-9", "c=True", "d=false", "e=ma27"
    words = [word for pair in pairs for word in ("--solver-option", pair)]
    given = commands.commands["run"].make_context("run", words).params["solver_options"]
    assert repr(given) == "{'a': 1, 'b': 1e-09, 'c': True, 'd': False, 'e': 'ma27'}"


def test_solve_takes_the_point_and_the_penalty_of_its_flags(tmp_path):
    flags = "--case case9 --load-scale 0.5 --scenario branch-2 --format penalized-3 --penalty 2"
    done = cli(
        "solve", *flags.split(), "--no-restore", "--json", "--save-case", "a.m", cwd=tmp_path
    )
    saved = meshbench.load_case(tmp_path / "a.m")
    assert (saved.buses.demand_p.sum(), len(saved.branches)) == (pytest.approx(1.575), 8)
    result, expected = json.loads(done.stdout), meshbench.solve(saved, "penalized-3", penalty=2)
    assert result["objective"] == pytest.approx(expected.objective, rel=1e-7)
    assert result["restored_cost"] is None


def test_ctrl_c_in_reproduce_keeps_what_has_been_run(tmp_path, monkeypatch, no_plots):
    def add_only_one(store, *arguments, add=Store.add):
        if store.runs:
            raise KeyboardInterrupt
        add(store, *arguments)

    (suite := tmp_path / "one.txt").write_text("case9")
    monkeypatch.setattr("meshbench.cli.sweeps.bundled_suites", lambda: {"paper": suite})
    monkeypatch.setattr(Store, "add", add_only_one)
    done = cli("reproduce", "--out", tmp_path / "out", expect=130)
    assert "1 of 37 runs are stored" in done.stderr
    assert (tmp_path / "out/report.html").exists()
