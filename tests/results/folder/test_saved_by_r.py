"""`runs.csv` after R has read it and written it again."""

import math
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from support import ROOT, needs

from meshbench.results.analysis.cells import runs_frame
from meshbench.results.folder.runs_file import encode_runs, read_runs

WRITERS = {
    "csv_rows": "write.csv(runs, to)",
    "csv": "write.csv(runs, to, row.names = FALSE)",
    "csv2_rows": "write.csv2(runs, to)",
    "csv2": "write.csv2(runs, to, row.names = FALSE)",
    "readr": "readr::write_csv(readr::read_csv(from), to)",
}
# What these made of original.csv, in R 4.5.3 with readr 2.2.0.
SAVED = {path.stem: path.read_text() for path in Path(__file__).parent.glob("saved_by_r/*.csv")}
ORIGINAL = SAVED["original"]


def runs_of(folder, text):
    (folder / "runs.csv").write_text(text, encoding="utf-8")
    runs, warnings = read_runs(folder)
    assert not warnings
    return runs


@pytest.mark.parametrize("writer", WRITERS)
def test_what_r_writes_gives_the_same_runs(tmp_path, writer):
    saved = runs_of(tmp_path, SAVED[writer])
    assert_frame_equal(runs_frame(saved), runs_frame(runs_of(tmp_path, ORIGINAL)))
    assert [(run.case, run.format, run.scenario, run.message) for run in saved[:2]] == [
        ("NA", "dc", "", ""),
        ("case9#NA", "NA", "NA", ""),
    ]


def test_a_name_that_an_earlier_release_wrote_as_na_stays_text(tmp_path):
    bare = runs_of(tmp_path, ORIGINAL.replace("'", ""))
    assert_frame_equal(runs_frame(bare), runs_frame(runs_of(tmp_path, ORIGINAL)))


def test_the_rows_of_na_that_a_filter_leaves_are_no_runs(tmp_path):
    assert len(runs_of(tmp_path, SAVED["csv_rows"] + '"NA.1"' + ",NA" * 19 + "\n")) == 3


def awkward_runs():
    runs = read_runs(ROOT / "tests" / "data" / "results_v4")[0]
    runs[0] = replace(runs[0], case="NA", format="NA", outages="NA", lower_bound=-math.inf)
    return [replace(run, cpu="T", machine="Inf", summary="nan") for run in runs]


def test_names_that_r_would_change_are_written_with_an_apostrophe():
    cells = encode_runs(awkward_runs()[:1], header=False).split(",")
    assert cells[:2] == ["'NA", "'NA"] and {"'T", "'Inf", "'nan"} <= set(cells)


@pytest.mark.slow
@needs("Rscript")
@pytest.mark.parametrize("writer", WRITERS)
def test_a_round_trip_through_r(tmp_path, writer):
    if writer == "readr" and subprocess.run(["Rscript", "-e", "library(readr)"]).returncode:
        pytest.skip("readr is not installed")
    original = runs_of(tmp_path, encode_runs(awkward_runs(), header=True))
    script = f"from <- to <- 'runs.csv'; runs <- read.csv(from); {WRITERS[writer]}"
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    assert ("NA;" if "2" in writer else "NA,") * 2 in (tmp_path / "runs.csv").read_text()
    assert_frame_equal(runs_frame(read_runs(tmp_path)[0]), runs_frame(original), rtol=1e-12)
