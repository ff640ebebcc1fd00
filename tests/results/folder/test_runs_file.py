"""`runs.csv` opens after a release, and after a spreadsheet."""

import csv
import io
import re
import shutil
from decimal import Decimal, InvalidOperation

import pytest
from pandas.testing import assert_frame_equal
from support import ROOT, cli, read_csv

from meshbench import InputError
from meshbench.common.columns import COLUMNS
from meshbench.results.analysis.cells import runs_frame
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.tables import ON_REQUEST, all_tables


def test_free_power_in_a_version_1_folder_keeps_its_footnote(tmp_path):
    (tmp_path / "runs.csv").write_text(
        "case,format,repetition,solver,penalty,status,objective,build_s,solve_s,total_s,iterations,"
        "gap_p,gap_q,mismatch_mva,message,family\n"
        "a,mine,1,ipopt,0,solved,5,1,1,2,9,1,1,1,"
        "the gaps on negative resistances create 12.5 MW for free,own-approx\n"
    )
    (row,), _ = read_runs(tmp_path)
    assert (row.kind, row.free_power_mw) == ("approximation", 12.5)
    table = next(t for t in all_tables(summarise([row])) if t.name.startswith("table_07"))
    assert "for free" in " ".join(table.notes)


# One folder for each released format version. They are never regenerated.
RELEASED = sorted((ROOT / "tests" / "data").glob("results_v*"))
LARGEST = re.compile("gap_[pq]|mismatch|error_max|dispatch_[vabr]")
CORRECTED = {
    "ranking": ("Rank", "Solved", "Time [s]", "Time ratio", "From", "To", "Group"),
    "accuracy_vs_time": ("Time [s]", "Beaten by"),
}

# The figures that had tables under other names, some of them one for each family.
RENAMED = {
    ".*_iterations": "iterations", ".*_solver_time": "solve_s", "penalized_objective": "objective",
    "penalized_time": "total_s", "ac_mismatch": "mismatch_mva", "feasible_time": "feasible_s",
    "restored_shift": "restored_shift_pct", "dispatch_cost": "pf_cost",
    "dispatch_voltage": "pf_voltage_pu", "dispatch_active": "pf_active_mw",
    "dispatch_reactive": "pf_reactive_mvar", "dispatch_branch": "pf_branch_pct",
}  # fmt: skip


AGAINST_THE_OPTIMUM = (
    "cost_error", "regret", "price_error_mean", "price_error_max", "certified_gap", "summary",
    "ranking", "accuracy_vs_time",
)  # fmt: skip


def is_of_another_problem(folder, format):
    limits = {row["format"]: row["limit"] for row in read_csv(folder / "runs.csv")}
    return format in limits and len(set(limits.values())) > 1


def name_today(name):
    return next((new for old, new in RENAMED.items() if re.fullmatch(old, name)), name)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_released_folder_opens_whole(tmp_path, folder, no_plots):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(copy / "tables")
    of_another_shape = "model_size", "points"
    tables = [path for path in folder.glob("tables/*.csv") if path.stem not in of_another_shape]
    requested = {name_today(path.stem) for path in tables} & set(ON_REQUEST)
    cli("report", copy, "--table", ",".join(requested))
    assert len(read_runs(copy)[0]) == len(read_csv(folder / "runs.csv"))
    for path in tables:
        # Columns may have been added. The corrected statistics over cases have new values.
        old, new = (
            sorted(read_csv(each), key=lambda row: row["Format"])
            if path.stem in CORRECTED
            else read_csv(each)
            for each in (path, copy / "tables" / f"{name_today(path.stem)}.csv")
        )
        if name_today(path.stem) != path.stem:
            old = [row for row in old if set(row.values()) != {row["Format"], "n/a"}]
            new = [row for row in new if row["Format"] in {each["Format"] for each in old}]
        if path.stem in AGAINST_THE_OPTIMUM and is_of_another_problem(folder, "pypower"):
            old, new = ([row for row in rows if row["Format"] != "pypower"] for rows in (old, new))
        assert set(old[0]) - {"Group"} <= set(new[0])
        # Over scenarios, tables of the largest values once held medians.
        is_larger = "scenario" in read_csv(folder / "runs.csv")[0] and LARGEST.search(path.stem)
        for before, after in zip(old, new, strict=True):
            for name in set(before) - set(CORRECTED.get(path.stem, ())):
                assert is_the_same(before[name], after[name], is_larger), (path.name, before, after)


def is_the_same(old, new, may_be_larger):
    """To the old cell's last digit, as times have gained digits, and gaps now round up."""
    try:
        change, last_digit = Decimal(new) - Decimal(old), 10 ** Decimal(old).as_tuple().exponent
    except InvalidOperation:
        return new == old
    return abs(change) <= last_digit or (may_be_larger and change > 0)


def resaved(folder, delimiter=",", mark=".", encoding="utf-8", edit=lambda rows: rows):
    header, *rows = csv.reader(io.StringIO((RELEASED[0] / "runs.csv").read_text("utf-8")))
    numeric = [COLUMNS[name].type is not str for name in header]
    rows = [
        [
            f"{float(c):.15G}".replace(".", mark) if c and n else c
            for c, n in zip(row, numeric, strict=True)
        ]
        for row in rows
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(edit([header, *rows]))
    (folder / "runs.csv").write_bytes(text.getvalue().rstrip("\r\n").encode(encoding))
    return read_runs(folder)[0]


@pytest.mark.parametrize(
    "style",
    [
        {"encoding": "utf-8-sig"},
        {"delimiter": ";", "mark": ",", "encoding": "cp1252"},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"mark": ","},
        {"edit": lambda rows: [["My runs"], [], *(row[::-1] for row in rows), [""] * 5]},
        {"edit": lambda rows: [[*row, "note"] for row in rows]},
    ],
)
def test_runs_that_a_spreadsheet_saved_again(tmp_path, style):
    original = read_runs(RELEASED[0])[0]
    assert_frame_equal(runs_frame(resaved(tmp_path, **style)), runs_frame(original), rtol=1e-14)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: [row[1:] for row in rows], "no column case"),
        (lambda rows: [*rows, rows[1]], "the same run as on line 2"),
        (lambda rows: [rows[0], rows[1][:9], *rows[2:]], "line 2: 9 cells"),
        (lambda rows: [rows[0], [*rows[1][:6], "5,296.69", *rows[1][7:]]], "line 2: objective"),
        (lambda rows: [rows[0], [*rows[1][:6], "5,296", *rows[1][7:]]], "line 2: objective"),
        (lambda rows: [rows[0], [*rows[1][:6], "", *rows[1][7:]]], "objective is empty"),
    ],
)
def test_runs_that_cannot_be_trusted_name_the_cause(tmp_path, edit, cause):
    with pytest.raises(InputError, match=cause):
        resaved(tmp_path, edit=edit)
