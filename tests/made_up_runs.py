"""Rows of `runs.csv` with chosen figures, for tests of what a report makes of them."""

from unittest.mock import patch

from meshbench.common.columns import STORED, Run
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import encode_runs, read_manifest, read_runs
from meshbench.results.report.tables import ON_REQUEST, TABLES

INEXACT = {"mismatch_mva": 50.0}


def run(case, format, total_s=1.0, status="solved", **columns):
    defaults = {"repetition": 1, "objective": 100.0, "mismatch_mva": 1e-6, "run_key": "k" * 17}
    defaults["own_active_mw"] = 0.0
    return (
        {"case": case, "format": format, "status": status, "total_s": total_s} | defaults | columns
    )


def on(grid, number, format, **columns):
    name = f"draw-{number}"
    return run(f"{grid}#{name}", format, **{"base_case": grid, "scenario": name} | columns)


def stored(folder, rows):
    folder.mkdir(exist_ok=True)
    (folder / "runs.csv").write_text(
        encode_runs([Run(**row) for row in rows], header=True), encoding="utf-8"
    )
    return summarise(read_runs(folder)[0], read_manifest(folder))


def stored_frame(folder, runs):
    """The results of what `run_benchmark` gave, without the time that writing a report takes."""
    rows = runs[list(STORED)].to_dict("records")
    return stored(folder, [{k: v for k, v in row.items() if v is not None} for row in rows])


def without_rendering():
    """Rendering is most of a report's time. Plots are still made, but their files are empty."""
    return patch("meshbench.results.report.plots.render", lambda figure, kind: b"")


def table(results, name):
    return {row[0]: row[1:] for row in whole_table(results, name).rows}


def whole_table(results, name):
    return (TABLES | ON_REQUEST)[name](results)
