"""`load_results`, and the DataFrame of `run_benchmark`."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from made_up_runs import INEXACT, run, stored, without_rendering
from pandas.testing import assert_frame_equal
from support import ROOT, read_csv

import meshbench
from meshbench import InputError
from meshbench.results.folder.runs_file import encode_runs, read_runs

# Per unit of 150 MVA. Bus 8 and the last generator, which stands there, are out of service.
GRID = "mpc = loadcase('case14'); mpc.baseMVA = 150; mpc.gen(5, 8) = 0; mpc.bus(8, 2) = 4;"
POINTS = {"scenarios": "n-1", "scenario": ["branch-3", "gen-2", "gen-4"]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "grid.m").write_text(GRID)
    options = {"out": folder / "out", "keep_solutions": True, **POINTS}
    with without_rendering():
        return folder, meshbench.run_benchmark(folder / "grid.m", "exact-1,soc,dc", **options)


def test_each_run_has_its_own_errors_by_hand(tmp_path):
    dc = {"objective": 196.0, "restored_cost": 201.0, "restored_shift_pct": 3.0, **INEXACT}
    rows = [run("a", "exact-1", objective=200.0), run("a", "dc", **dc)]
    rows += [run("a", "exact-1", objective=210.0, repetition=2)]
    rows += [run("a", "soc", objective=190.0, lower_bound=189.0, status="iteration_limit")]
    stored(tmp_path, rows)
    runs = meshbench.load_results(tmp_path).runs
    nan = math.nan
    np.testing.assert_allclose(runs.cost_error_pct, [0, -2, 5, nan])
    np.testing.assert_allclose(runs.regret_pct, [nan, 0.5, nan, nan])
    np.testing.assert_allclose(runs.score_pct, [nan, 3.5, nan, nan])
    np.testing.assert_allclose(runs.certified_gap_pct, [5.5, nan, 10, nan])
    assert runs.ac_feasible.tolist() == [True, False, True, False]
    assert runs.objective.tolist() == [200, 196, 210, 190]  # as in the file


def test_a_table_has_unrounded_numbers_and_none_for_a_failure(tmp_path):
    rows = [run(case, "exact-1", objective=300.0) for case in "ab"]
    rows += [run("a", "dc", objective=299.0, **INEXACT), run("b", "dc", status="timeout")]
    stored(tmp_path, rows)
    results = meshbench.load_results(tmp_path)
    np.testing.assert_allclose(results.table("cost_error_pct").loc["dc"], [-1 / 3, math.nan])
    summary = results.table("summary")
    assert summary.loc["dc", ["Solved", "Cost error, worst [%]"]].tolist() == [1, math.inf]
    assert summary.select_dtypes(exclude="number").columns.tolist() == ["Kind"]


def test_run_benchmark_gives_the_folders_runs(study):
    folder, runs = study
    assert_frame_equal(runs, meshbench.load_results(folder / "out").runs)


def test_every_table_has_the_numbers_of_its_file(study):
    results, compared = meshbench.load_results(study[0] / "out"), 0
    for path in (study[0] / "out/tables").glob("*.csv"):
        frame = results.table(path.stem).reset_index()
        for row, line in zip(frame.to_dict("records"), read_csv(path), strict=True):
            assert list(row) == list(line)
            for value, text in zip(row.values(), line.values(), strict=True):
                if isinstance(value, str):
                    assert value == text
                    assert not text[0].isdigit(), (path.name, text)
                elif text[0] in "-0123456789":
                    shown = text.partition(" of ")[0]
                    last_digit = 10.0 ** -len(shown.partition(".")[2].partition("e")[0])
                    assert value == pytest.approx(float(shown), rel=0.01, abs=last_digit)
                    compared += 1
    assert compared > 200


def test_a_plot_is_a_figure_that_a_notebook_shows(study):
    results = meshbench.load_results(study[0] / "out")
    figure = results.plot("accuracy_vs_time")
    assert figure.get_figwidth() < 3.5 < results.plot("accuracy_vs_time", "page").get_figwidth()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="nothing to show"):
        results.plot("penalty_sweep")
    with pytest.raises(InputError, match="The plots are accuracy_vs_time"):
        results.plot("time")


def test_arrays_are_per_unit_by_the_cases_rows_and_are_read_back_as_answers(study, tmp_path):
    folder, runs = study
    arrays = meshbench.load_results(folder / "out").arrays("exact-1")
    assert arrays["case"].tolist() == ["grid#branch-3", "grid#gen-2", "grid#gen-4"]
    assert (arrays["pg"].shape, arrays["vm"].shape) == ((3, 5), (3, 14))
    assert arrays["pg"][1, 1] == arrays["pg"][0, 4] == arrays["vm"][0, 7] == 0
    np.testing.assert_allclose(arrays["pd"][:, [2, 8]], [[94.2 / 150, 29.5 / 150]] * 3)
    np.testing.assert_allclose(arrays["qd"][:, 13], 5 / 150)

    np.savez(tmp_path / "kept.npz", **arrays)
    answers = {"kept": tmp_path / "kept.npz"}
    again = meshbench.run_benchmark(folder / "grid.m", "kept", answers=answers, **POINTS)
    assert again.ac_feasible.all()
    np.testing.assert_allclose(again.objective, runs.objective[runs.format == "exact-1"])


def test_a_miss_keeps_its_row_and_its_demand(study, tmp_path):
    folder = shutil.copytree(study[0] / "out", tmp_path / "out")
    runs = [
        replace(each, status="error")
        if each.scenario == "gen-4" or (each.scenario, each.format) == ("gen-2", "soc")
        else each
        for each in read_runs(folder)[0]
    ]
    (folder / "runs.csv").write_text(encode_runs(runs, header=True), "utf-8")
    arrays = meshbench.load_results(folder).arrays("soc")
    assert np.isnan(arrays["pg"]).all(axis=1).tolist() == [False, True, True]
    assert np.isnan(arrays["pd"]).any(axis=1).tolist() == [False, False, True]


def test_arrays_that_the_folder_cannot_give_are_refused(study, tmp_path):
    with pytest.raises(InputError, match="no format 'qc', but exact-1"):
        meshbench.load_results(study[0] / "out").arrays("qc")
    older = meshbench.load_results(ROOT / "tests/data/results_v2")
    with pytest.raises(InputError, match="older release"):
        older.arrays(older.runs.format[0], older.runs.base_case[0])
    stored(tmp_path, [run("a", "exact-1"), run("b", "exact-1")])
    with pytest.raises(InputError, match="give `case` as one of a, b"):
        meshbench.load_results(tmp_path).arrays("exact-1")
    with pytest.raises(InputError, match="--keep-solutions"):
        meshbench.load_results(tmp_path).arrays("exact-1", "a")
