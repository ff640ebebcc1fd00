"""A solution's tables in the user's words, and folders whose solutions lack those columns."""

import csv
import json
import math

import numpy as np
import pytest
from support import cli, read_csv, solved, with_cell, with_spur

import meshbench
from meshbench.common.columns import Run
from meshbench.grid.build import edited
from meshbench.results.folder.solutions import encode_solution, widen
from meshbench.results.report.terminal.solution import solution_text

NEW = {"element", "name", "p_max_mw", "curtailed_mw"}


def wind_farm(**names):
    """50 MW are available, behind a line of 20 MVA."""
    return edited(with_spur(20), available_rows=(3,), **names)


def test_curtailment_is_what_the_line_cannot_carry():
    solution = solved(wind_farm(given_names={("gen", 3): "Hill"}), "dc")
    assert (solution.available_mw, solution.curtailed_mw) == pytest.approx((50, 30), abs=1e-4)
    first, *_, farm = solution.to_dict()["generators"]
    assert [first[key] for key in sorted(NEW)] == [None, "gen 1", "", 250]
    assert [farm[key] for key in sorted(NEW)] == [pytest.approx(30, abs=1e-4), "gen 4", "Hill", 50]
    text = " ".join(solution_text(solution, 120, verbose=False).split())
    assert "curtailed 30.00 MW, or 60.0% of the 50.00 MW available" in text
    assert "gen 4 Hill 10 20.00 0.00 50.00 30.00" in text
    assert "Element Name Row Bus" in " ".join(solution_text(solution, 400, verbose=True).split())


def test_a_unit_out_of_service_keeps_the_others_in_their_rows():
    solution = solved(with_cell(wind_farm(), "gen", 1, 7, 0), "dc")
    assert solution.generators.element.tolist() == ["gen 1", "gen 3", "gen 4"]
    assert solution.generators.curtailed_mw.isna().tolist() == [True, True, False]
    assert math.isnan(solved(with_spur(20), "dc").curtailed_mw)


def test_a_unit_that_takes_power_in_is_not_hidden_in_the_generation():
    pump = with_cell(with_cell(with_spur(20), "gen", 3, 9, -15), "gen", 3, 8, -15)
    text = solution_text(solved(pump, "dc"), 120, verbose=False)
    assert "315.00 MW generated, net of 15.00 MW that units take in, for a demand of 315" in text


def test_a_name_stays_one_line_of_text():
    names = {("gen", 0): "=1+1", ("gen", 1): 'a,"b"\nc\x1b[2J', ("gen", 2): "007"}
    solution = solved(wind_farm(given_names=names), "dc")
    header, lines = encode_solution(Run(run_key="k"), solution)["solutions/generators.csv"]
    found = [line["name"] for line in csv.DictReader((header + lines).splitlines())]
    assert found == ["'=1+1", 'a,"b" c [2J', "'007", ""]


def as_an_earlier_release_kept_them(folder):
    manifest = json.loads((folder / "run.json").read_text())
    for name in manifest["headers"]:
        lines = read_csv(folder / name)
        header = [key for key in lines[0] if key not in NEW]
        with (folder / name).open("w", newline="") as file:
            writer = csv.DictWriter(file, header, extrasaction="ignore", lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)
        manifest["headers"][name] = ",".join(header) + "\n"
    (folder / "run.json").write_text(json.dumps(manifest))


def test_solutions_without_the_columns_are_merged_resumed_and_extended(tmp_path, no_report):
    old, new, both = (tmp_path / name for name in ("old", "new", "both"))
    study = "run", "--case", "case9", "--keep-solutions", "--no-restore", "--scenarios"
    cli(*study, 2, "--format", "dc", "--out", old)
    as_an_earlier_release_kept_them(old)
    before = meshbench.load_results(old).arrays("dc")
    lines = read_csv(old / "solutions/generators.csv")
    cli(*study, 2, "--format", "merit", "--out", new)
    cli("merge", old, new, "--out", both)

    for folder in (old, both):
        cli(*study, 3, "--format", "dc", "--out", folder, "--resume")
        cli("run", "--format", "lindistflow", "--keep-solutions", "--out", folder, "--resume")
        assert not (folder / "earlier").exists()
        after = read_csv(folder / "solutions/generators.csv")
        assert after[:6] == [line | dict.fromkeys(NEW, "") for line in lines]
        assert [line["element"] for line in after[-3:]] == ["gen 1", "gen 2", "gen 3"]
        arrays = meshbench.load_results(folder).arrays("dc")
        assert np.isfinite(arrays["pg"]).all() and len(arrays["pg"]) == 3
        for name, values in before.items():
            np.testing.assert_array_equal(arrays[name][:2], values)


def test_a_later_releases_column_is_not_dropped(tmp_path):
    (path := tmp_path / "buses.csv").write_text(text := "id,later,run_key\n1,2,k\n")
    with pytest.raises(meshbench.InputError, match="other columns"):
        widen(path, "id,name,run_key\n")
    assert path.read_text() == text and list(tmp_path.iterdir()) == [path]


def test_a_scenarios_available_power_reaches_the_runs(tmp_path, no_report):
    """case9 has 315 MW of demand, so `merit` cannot use all of 1000 MW. It uses all of 50 MW."""
    (tmp_path / "day.csv").write_text("hour,gen 2\n1,1000\n2,50\n")
    flags = "--case case9 --format merit --scenarios day.csv --no-restore --keep-solutions --out o"
    cli("run", *flags.split(), cwd=tmp_path)
    windy, calm = read_csv(tmp_path / "o/runs.csv")
    units = read_csv(tmp_path / "o/solutions/generators.csv")
    used = [float(each["p_mw"]) for each in units if each["run_key"] == windy["run_key"]][1]
    assert [float(run["available_mw"]) for run in (windy, calm)] == [1000, 50]
    assert float(windy["curtailed_mw"]) == pytest.approx(1000 - used)
    assert float(calm["curtailed_mw"]) == pytest.approx(0, abs=1e-4)
