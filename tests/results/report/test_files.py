"""Which files a report has, and that a user's text stays text in each of them."""

import csv
import json
import re
import shutil
import subprocess

import pytest
from click.testing import CliRunner
from made_up_runs import INEXACT, run, stored, without_rendering
from markdown_it import MarkdownIt
from support import ROOT, needs, read_csv

from meshbench import InputError
from meshbench.cli.folders import report as report_command
from meshbench.results.folder.ownership import OwnFiles
from meshbench.results.report.tables import ON_REQUEST, all_tables
from meshbench.results.report.write import GENERATED


def report(*words):
    return CliRunner().invoke(report_command, list(map(str, words)), catch_exceptions=False)


def names_in(folder):
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix() for path in paths}


def test_a_requested_table_is_written_and_kept_up_to_date(tmp_path):
    stored(tmp_path, [run("a", "exact-1", iterations=7)])
    report(tmp_path, "--table", "iterations")
    assert read_csv(tmp_path / "tables/iterations.csv") == [{"Format": "exact-1", "a": "7"}]
    assert "exact-1 & 7" in (tmp_path / "tables/iterations.tex").read_text("utf-8")
    stored(tmp_path, [run("a", "exact-1", iterations=9)])
    report(tmp_path)
    assert read_csv(tmp_path / "tables/iterations.csv") == [{"Format": "exact-1", "a": "9"}]
    stored(tmp_path, [run("a", "exact-1")])
    report(tmp_path)
    assert not list(tmp_path.glob("tables/iterations.*"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("iteration", "Did you mean iterations"), ("../x", "no table"), ("regret", "no figures")],
)
def test_a_table_that_cannot_be_made_is_refused_before_any_writing(tmp_path, name, message):
    stored(tmp_path, [run("a", "exact-1")])
    with pytest.raises(InputError, match=message):
        report(tmp_path, "--table", name, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_earlier_releases_files_go_unless_they_are_edited(tmp_path):
    stored(tmp_path, [run("a", "exact-1")])
    old = ["tables/dispatch_cost.csv", "tables/summary.md", "plots/time.png", "tables/ranking.md"]
    OwnFiles(tmp_path, old, print).write(dict.fromkeys(old, "as it was written"))
    (tmp_path / "tables/ranking.md").write_text("edited")
    report(tmp_path)
    assert names_in(tmp_path) & set(old) == {"tables/ranking.md"}
    assert (tmp_path / "tables/ranking.md").read_text() == "edited"


def test_without_a_ledger_they_move_to_earlier(tmp_path):
    released = ROOT / "tests/data/results_v4"
    folder = shutil.copytree(released, tmp_path / "old", ignore=shutil.ignore_patterns(".*"))
    (folder / "tables/mine.csv").write_text("my own")
    assert "no longer part of a report" in report(folder).stderr
    tables = {name for name in names_in(folder) if name.startswith("tables/")}
    assert tables - set(GENERATED) == {"tables/mine.csv"}
    kept = (folder / "earlier/1/tables/dispatch_cost.csv").read_bytes()
    assert kept == (released / "tables/dispatch_cost.csv").read_bytes()


@pytest.mark.slow
def test_latex_labels_follow_the_subject_and_not_the_place(tmp_path):
    def label(name, rows, *flags):
        stored(tmp_path / name, rows)
        report(tmp_path / name, *flags)
        return re.search(r"\\label\{.*", (tmp_path / name / "tables/summary.tex").read_text())[0]

    first = label("mine", [run("a", "exact-1", limit="mva")])
    assert first == label("a co-author's", [run("a", "exact-1", 2.5, limit="mva")])
    others = [
        label("mine", [run("a", "exact-1", limit="current")]),
        label("mine", [run("a", "exact-1", limit="mva", point_digest="other data")]),
        label("mine", [run("a", "exact-1", limit="mva")], "--label", "exact-1=Ours"),
        label("mine", [run("a", "exact-1", limit="mva")], "--columns", "time"),
    ]
    assert len({first, *others}) == 5


# A formula, markup of each kind, and a number, as the names of a winner, a loser and a scenario.
FORMULA, MARKUP, NUMBER = "=1+1", r"@<b>*x*|$\bad{_%&#", "007"


def nasty_report(folder):
    rows = []
    for number in range(1, 13):
        scenario = f"-{number}+1"
        point = {"base_case": NUMBER, "scenario": scenario, "restored_status": "solved"}
        point |= {"restored_shift_pct": 0.0, "demand_mw": number, "base_demand_mw": 10.0}
        for name, time, cost, figures in (
            ("exact-1", 1 + number / 100, 100.0, {}),
            ("soc", 9.0, 100.0 + number, {"objective": 90.0, "gap_q": 1.0, **INEXACT}),
        ):
            figures = figures | {"restored_cost": cost, "feasible_s": time}
            rows.append(run(f"{NUMBER}#{scenario}", name, time, **point, **figures))
    results = stored(folder / "runs", rows)
    requested = [each.name for each in all_tables(results, ON_REQUEST) if each.rows]
    flags = "--label", f"exact-1={FORMULA}", "--label", f"soc={MARKUP}"
    report(folder / "runs", *flags, "--table", ",".join(requested), "--out", folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def nasty(tmp_path_factory):
    with without_rendering():
        return nasty_report(tmp_path_factory.mktemp("nasty"))


def test_names_stay_text_in_every_file(nasty):
    assert read_csv(nasty / "tables/accuracy_vs_time.csv")[1]["Beaten by"] == f"'{FORMULA}"
    assert read_csv(nasty / "tables/cost_error.csv")[1][f"'{NUMBER}"] == "-10.0000"
    for path in (nasty / name for name in names_in(nasty)):
        if path.suffix in (".png", ".pdf"):
            continue  # the next test reads the plots
        text = path.read_text("utf-8")
        if path.suffix == ".csv":
            for cell in (cell for row in csv.reader(text.splitlines()) for cell in row):
                assert cell != NUMBER, path.name
                assert cell[:1] not in "=+-@" or re.fullmatch(r"-[\d.]+|", cell), (path.name, cell)
        elif path.suffix in (".md", ".html"):
            page = MarkdownIt().enable("table").render(text) if path.suffix == ".md" else text
            assert not re.search("<b>|<em>", page), path.name
            assert r"@&lt;b&gt;*x*|$\bad{_%&amp;#" in page, path.name
        elif path.suffix == ".json":
            assert [row["format"] for row in json.loads(text)["ranking"]] == [FORMULA, MARKUP]
        else:
            assert path.suffix in (".tex", ".bib")
            assert r"\bad" not in text, path.name


@pytest.mark.slow
@needs("pdflatex")
@needs("pdftotext")
def test_names_stay_text_in_every_pdf(tmp_path):
    folder = nasty_report(tmp_path)
    subprocess.run(["pdflatex", "-halt-on-error", "report"], cwd=folder, check=True, input=b"")
    pdfs = list(folder.rglob("*.pdf"))
    assert len(pdfs) == 6
    for pdf in pdfs:
        assert MARKUP in subprocess.check_output(["pdftotext", pdf, "-"], text=True), pdf.name


def test_the_page_links_to_the_files_of_each_table_and_plot(nasty):
    page = (nasty / "report.html").read_text("utf-8")
    linked = set(re.findall(r'<a href="([^#"]+)">\1</a>', page))
    assert linked == {name for name in names_in(nasty) if not re.match("report|verdict", name)}
