"""Reports and comparisons from stored runs."""

import csv
import html
import io
import os
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt
from pandas.testing import assert_frame_equal
from support import PLAIN, ROOT, cli, needs, read_csv

from meshbench import InputError
from meshbench.bench.ownership import OwnFiles
from meshbench.bench.runs_file import COLUMNS, encode_rows, read_runs
from meshbench.report.compare import compare
from meshbench.report.results import runs_frame, summarise
from meshbench.report.tables import all_tables
from meshbench.report.write import GENERATED, write_reports

# One folder for each released format version. They are never regenerated.
RELEASED = sorted((ROOT / "tests" / "data").glob("results_v*"))
NASTY = ["_a_b%c&d$e$#{f}", '=1+1<script>"x"', "[x]|*y*\\z~^`", "Süd-Łódź--電網", "007"]


def run(case, format, total_s=1.0, status="solved", **columns):
    defaults = {"repetition": 1, "objective": 100.0, "mismatch_mva": 1e-6, "run_key": "k" * 17}
    return (
        {"case": case, "format": format, "status": status, "total_s": total_s} | defaults | columns
    )


def stored(folder, rows):
    folder.mkdir(exist_ok=True)
    (folder / "runs.csv").write_text(encode_rows(rows, header=True), encoding="utf-8")
    return summarise(read_runs(folder)[0])


def table(results, name):
    return {
        row[0]: row[1:] for each in all_tables(results) if each.name == name for row in each.rows
    }


def compile_latex(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout


def test_times_are_medians_and_only_solved_runs_are_numbers(tmp_path):
    rows = [run("a", "exact-1", time, repetition=n) for n, time in enumerate([9, 1, 2], start=1)]
    rows += [run("a", "exact-2"), run("a", "exact-2", status="inaccurate", repetition=2)]
    results = stored(tmp_path, [*rows, run("b", "exact-2", objective=1.23456)])
    assert table(results, "table_06_exact_time")["exact-1"] == ["2.000", "not run"]
    assert table(results, "table_05_exact_objective")["exact-2"] == ["inaccurate", "1.2346"]


def test_the_ranking_by_hand(tmp_path):
    rows = [run("a", "exact-1", 0.9), run("b", "exact-1", 3.9)]
    rows += [run("a", "approx-1", 0.1, objective=98.0), run("b", "approx-1", status="error")]
    ranking = stored(tmp_path, rows).ranking
    assert ranking.index.tolist() == ["exact-1", "approx-1"]
    assert ranking.time.tolist() == pytest.approx([(1 * 4) ** 0.5 - 0.1, (0.2 * 39.1) ** 0.5 - 0.1])
    assert ranking.cost_error.tolist() == pytest.approx([0, 2])


def test_reports_say_when_cpus_differ(tmp_path):
    results = stored(tmp_path, [run("a", "exact-1", cpu="Old"), run("a", "exact-2", cpu="New")])
    times = next(each for each in all_tables(results) if each.name == "table_06_exact_time")
    assert "different CPUs (Old, New)" in " ".join(times.notes)


@pytest.fixture(scope="module")
def nasty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nasty")
    for name in NASTY:
        shutil.copy(PLAIN, folder / f"{name}.m")
    cli("run", "--case", folder, "--format", "3", "--load-scale", "0.9,1", "--out", folder / "out")
    return folder / "out"


def test_names_stay_text(nasty):
    assert {row["case"] for row in read_runs(nasty)[0]} >= set(NASTY)
    for path in [nasty / "runs.csv", *nasty.glob("tables/*.csv")]:
        cells = [cell for row in csv.reader(io.StringIO(path.read_text("utf-8"))) for cell in row]
        assert not [cell for cell in cells if cell.startswith("=") or cell == "007"]
    markdown = (nasty / "tables" / "table_05_exact_objective.md").read_text("utf-8")
    for page in (
        (nasty / "report.html").read_text("utf-8"),
        MarkdownIt().enable("table").render(markdown),
    ):
        assert "<script" not in page
        assert {html.unescape(cell) for cell in re.findall(r"<th[^>]*>([^<]*)</th>", page)} >= set(
            NASTY
        )


@needs("pdflatex")
@needs("pdftotext")
def test_names_stay_text_in_latex_and_plots(nasty):
    compile_latex(nasty)
    for pdf in ("report.pdf", "plots/loss_gaps.pdf"):
        text = subprocess.check_output(["pdftotext", pdf, "-"], cwd=nasty, text=True)
        assert "%c&d$e$#{f}" in text
        assert '=1+1<script>"x"' in text


@needs("chromium")
def test_the_page_in_a_browser(nasty, tmp_path):
    probe = "<script>document.title = [document.documentElement.scrollWidth <= innerWidth, "
    probe += "[...document.images].every(image => image.naturalWidth > 0), "
    probe += "performance.getEntriesByType('resource').length]</script>"
    page = (nasty / "report.html").read_text("utf-8")
    assert not re.search(r"""(src|href)="(?!data:|#)|url\(|@import""", page)
    # The page's own policy forbids scripts, so the copy that measures itself goes without it.
    page = re.sub(r"<meta http-equiv[^>]*>", "", page)
    probe = probe.replace("<script>", "<script>onload = () => ")
    (tmp_path / "page.html").write_text(page.replace("</body>", probe + "</body>"), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1366,768 dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    done = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "<title>true,true,0</title>" in done.stdout
    assert (
        done.stdout.index("Fastest verified exact")
        < done.stdout.index("<img")
        < done.stdout.index("<table")
    )


@needs("pdflatex")
def test_the_nine_cases_fit_on_a_page(tmp_path):
    write_reports(
        OwnFiles(tmp_path, GENERATED, print), summarise(read_runs(ROOT / "results" / "paper")[0])
    )
    compile_latex(tmp_path)
    assert "continued" not in (tmp_path / "report.tex").read_text("utf-8")


@needs("pdflatex")
def test_many_cases_with_long_names_compile(tmp_path):
    cases = [f"{'a_rather_long_name_' * (n % 4)}{n}x" for n in range(40)]
    formats = [f"{family}-{n}" for family in ("exact", "approx") for n in range(1, 13)]
    rows = [run(case, format, buses=len(case), build_s=0.5) for case in cases for format in formats]
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    compile_latex(tmp_path)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_released_folder_opens_whole(tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(copy / "tables")
    cli("report", copy)
    assert len(read_runs(copy)[0]) == len(read_csv(folder / "runs.csv"))
    for path in folder.glob("tables/*.csv"):
        # Version 1 ranked formats that its runs cannot tell apart. Columns may have been added.
        old, new = (
            sorted(read_csv(each), key=lambda row: row["Format"])
            if path.stem == "ranking"
            else read_csv(each)
            for each in (path, copy / "tables" / path.name)
        )
        kept = [name for name in old[0] if name != "Rank"]
        assert [[row[name] for name in kept] for row in new] == [
            [row[name] for name in kept] for row in old
        ]


def resaved(folder, delimiter=",", mark=".", encoding="utf-8", edit=lambda rows: rows):
    header, *rows = csv.reader(io.StringIO((RELEASED[0] / "runs.csv").read_text("utf-8")))
    numeric = [COLUMNS[name] is not str for name in header]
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


@pytest.mark.parametrize(
    ("change", "time_limit", "differs"),
    [
        ({}, None, False),
        ({"objective": 100.0005}, None, False),
        ({"objective": 100.002}, None, True),
        ({"status": "timeout"}, None, True),
        ({"case": "other"}, None, True),
        ({"total_s": 5.0}, None, False),
        ({"total_s": 5.0}, 2, True),
    ],
)
def test_what_decides_a_comparison(tmp_path, change, time_limit, differs):
    old = stored(tmp_path / "old", [run("a", "exact-1")])
    new = stored(tmp_path / "new", [run("a", "exact-1") | change, run("a", "dc")])
    assert compare(old, new, 1e-5, time_limit).differs == differs


def test_the_compare_command(tmp_path):
    stored(tmp_path / "old", [run("a", "exact-1"), run("a", "dc")])
    stored(
        tmp_path / "new",
        [run("a", "exact-1", 3.0, objective=101.0), run("a", "dc", status="error")],
    )
    text = cli("compare", tmp_path / "old", tmp_path / "new", "--markdown", expect=1).stdout
    assert re.search(r"\| dc +\| solved +\| error", text)
    assert re.search(r"\| exact-1 .*101\.000000", text)
    assert re.search(r"\| exact-1 .* 3\.00 \|", text)
    cli("compare", tmp_path / "old", tmp_path / "old")
    assert "not a results folder" in cli("compare", tmp_path, tmp_path / "old", expect=2).stderr
