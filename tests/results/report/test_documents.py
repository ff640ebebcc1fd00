"""Tables, pages and comparisons from stored runs."""

import csv
import html
import io
import os
import re
import shutil
import subprocess

import pytest
from made_up_runs import INEXACT, run, stored, table
from markdown_it import MarkdownIt
from support import PLAIN, ROOT, cli, needs

from meshbench.common.columns import COST_ERROR
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.latex_table import as_latex
from meshbench.results.report.tables import all_tables
from meshbench.results.report.write import GENERATED, write_reports

NASTY = ["_a_b%c&d$e$#{f}", '=1+1<script>"x"', "[x]|*y*\\z~^`", "Süd-Łódź--電網", "007"]


def compile_latex(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout


def chromium(page, *flags):
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    quiet += "disable-component-update disable-sync"
    if os.geteuid() == 0:
        quiet += " no-sandbox"
    command = ["chromium", *(f"--{flag}" for flag in quiet.split()), *flags]
    command += [f"--user-data-dir={page.parent}/profile", page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def test_times_are_medians_and_only_solved_runs_are_numbers(tmp_path):
    rows = [run("a", "exact-1", time, repetition=n) for n, time in enumerate([9, 1, 2], start=1)]
    rows += [run("a", "exact-2"), run("a", "exact-2", status="inaccurate", repetition=2)]
    results = stored(tmp_path, [*rows, run("b", "exact-2", objective=1.23456)])
    assert table(results, "table_06_exact_time")["exact-1"] == ["2.000", "not run"]
    assert table(results, "table_05_exact_objective")["exact-2"] == ["inaccurate", "1.2346"]


def test_the_ranking_by_hand(tmp_path):
    rows = [run("a", "exact-1", 0.9), run("b", "exact-1", 3.9)]
    rows += [run("a", "approx-1", 0.1, objective=98.0, **INEXACT)]
    rows += [run("b", "approx-1", status="error")]
    results = stored(tmp_path, rows)
    ranking = results.ranking
    assert ranking.index.tolist() == ["exact-1", "approx-1"]
    assert ranking.time.tolist() == pytest.approx([(0.9 * 3.9) ** 0.5, (0.1 * 39) ** 0.5])
    assert results.mean(COST_ERROR).tolist() == pytest.approx([0, 2])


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


@pytest.mark.slow
def test_names_stay_text(nasty):
    assert {row.case for row in read_runs(nasty)[0]} >= set(NASTY)
    for path in nasty.rglob("*.csv"):
        cells = [cell for row in csv.reader(io.StringIO(path.read_text("utf-8"))) for cell in row]
        assert not [cell for cell in cells if cell.startswith("=") or cell == "007"]
    markdown = (nasty / "report.md").read_text("utf-8")
    for page in (
        (nasty / "report.html").read_text("utf-8"),
        MarkdownIt().enable("table").render(markdown),
    ):
        assert "<script" not in page
        assert {html.unescape(cell) for cell in re.findall(r"<th[^>]*>([^<]*)</th>", page)} >= set(
            NASTY
        )


@pytest.mark.slow
@needs("pdflatex")
@needs("pdftotext")
def test_names_stay_text_in_latex_and_plots(nasty):
    compile_latex(nasty)
    for pdf in ("report.pdf", "plots/loss_gaps.pdf"):
        text = subprocess.check_output(["pdftotext", pdf, "-"], cwd=nasty, text=True)
        assert "%c&d$e$#{f}" in text
        assert '=1+1<script>"x"' in text


@pytest.mark.slow
@needs("chromium")
def test_the_page_in_a_browser(nasty, tmp_path):
    probe = "<script>document.title = [document.documentElement.scrollWidth <= innerWidth, "
    probe += "[...document.images].every(image => image.naturalWidth > 0) "
    probe += "&& document.images[0].getBoundingClientRect().right <= 360, "
    probe += "performance.getEntriesByType('resource').length]</script>"
    page = (nasty / "report.html").read_text("utf-8")
    assert not re.search(r"""src="(?!data:)|href="(?!data:|#|[\w/]+\.\w+")|url\(|@import""", page)
    # The page's own policy forbids scripts, so the copy that measures itself goes without it.
    page = re.sub(r"<meta http-equiv[^>]*>", "", page)
    probe = probe.replace("<script>", "<script>onload = () => ")
    # No window can be as narrow as a phone, but the page's body can.
    probe += "<style>body { box-sizing: border-box; width: 360px; margin: 0 }</style>"
    (tmp_path / "page.html").write_text(page.replace("</body>", probe + "</body>"), "utf-8")
    shown = chromium(tmp_path / "page.html", "--window-size=500,768", "--dump-dom")
    assert "<title>true,true,0</title>" in shown
    assert (
        shown.index("<img")
        < shown.index('id="summary"')
        < shown.index("Table V.")
        < shown.index('id="by_case"')
    )


@pytest.mark.slow
@needs("chromium")
@needs("pdftotext")
def test_the_printed_page_loses_no_column(tmp_path):
    cases = [f"pglib_opf_case{n}_with_a_long_name" for n in range(12)]
    rows = [
        run(case, f"exact-{n}", 100 * n + place + 0.5, objective=7e6 + 100 * n + place)
        for place, case in enumerate(cases)
        for n in range(1, 13)
    ]
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    chromium(tmp_path / "report.html", f"--print-to-pdf={tmp_path / 'page.pdf'}")
    words = subprocess.check_output(["pdftotext", "-layout", "page.pdf", "-"], cwd=tmp_path).split()
    for row in rows:
        assert f"{row['objective']:.2f}".encode() in words
        assert words.count(f"{row['total_s']:.3f}".encode()) >= 2  # in Table VI and in by_case


@pytest.mark.slow
@needs("pdflatex")
def test_the_nine_cases_fit_on_a_page(tmp_path):
    write_reports(
        OwnFiles(tmp_path, GENERATED, print), summarise(read_runs(ROOT / "results" / "paper")[0])
    )
    compile_latex(tmp_path)
    split = [
        each.stem
        for each in tmp_path.glob("tables/*.tex")
        if "continued" in each.read_text("utf-8")
    ]
    # These have two figures for each format, or a row for each format and kind of limit.
    assert sorted(split) == ["by_case", "regret", "violations"]


@pytest.mark.slow
@needs("pdflatex")
def test_many_cases_with_long_names_compile(tmp_path):
    cases = [f"{'a_rather_long_name_' * (n % 4)}{n}x" for n in range(40)]
    formats = [f"{family}-{n}" for family in ("exact", "approx") for n in range(1, 13)]
    rows = [run(case, format, buses=len(case), build_s=0.5) for case in cases for format in formats]
    write_reports(OwnFiles(tmp_path, GENERATED, print), stored(tmp_path, rows))
    compile_latex(tmp_path)


def latex_tables(folder):
    rows = [run("a", f"approx-{n}", gap_p=1e-10, gap_q=gap) for n, gap in ((1, 1e-10), (2, 0.5))]
    return {each.name: as_latex(each) for each in all_tables(stored(folder, rows))}


def test_an_open_gap_is_bold_and_a_narrow_table_takes_one_column(tmp_path):
    tables = latex_tables(tmp_path)
    assert r"approx-1 & 1.00e-10 \\" in tables["table_10_gap_q"]
    assert r"approx-2 & \textbf{5.00e-01}" in tables["table_10_gap_q"]
    assert r"\begin{table}" in tables["table_10_gap_q"]
    assert r"\begin{table*}" in tables["ranking"]


@needs("pdflatex")
@needs("pdftotext")
def test_units_keep_their_case_under_ieeetran(tmp_path):
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("IEEEtran is not installed")
    tables = latex_tables(tmp_path)
    body = tables["table_07_approx_objective"] + tables["table_08_approx_time"]
    start = r"\documentclass[journal]{IEEEtran}\usepackage{booktabs}\begin{document}Text"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True)
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert "[$/h]" in text
    assert "[s]" in text
