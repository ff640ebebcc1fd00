"""Tables and figures that go straight into a paper."""

import cProfile
import json
import re
import shlex
import shutil
import subprocess
from itertools import combinations

import pytest
from made_up_runs import INEXACT, on, run, stored, table, whole_table
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.text import Text
from support import ROOT, cli, needs, read_csv

from meshbench import InputError
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.choice import Choice
from meshbench.results.report.plots import PLOTS
from meshbench.results.report.plots.style import plot_style, series_of

NINE = ROOT / "results" / "baselines"
EIGHT = "exact-1,polar,soc,sdp,dc,lpac,approx-3,penalized-3"
NASTY = r"Ours_{50%} & $x$ <b>\input"


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenarios")
    flags = "--case case9 --case case14 --format exact-1,approx-3,penalized-3,soc,dc --scenarios 6"
    flags += " --outages --penalty 0.1,1 --load-scale 0.8,0.9 --seed 2 --repeat 2"
    cli("run", *flags.split(), "--out", folder)
    return folder


@pytest.mark.slow
def test_a_folder_is_known_as_ours_without_its_hidden_file(scenarios, tmp_path):
    """As in a clone of this project, or in a copy that a file manager made."""
    folder = shutil.copytree(scenarios, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    (folder / "tables" / "by_case.csv").write_text("my own")
    assert f"kept in {folder / 'earlier/1'}" in cli("report", folder).stderr
    assert (folder / "earlier/1/tables/by_case.csv").read_text() == "my own"


def test_a_choice_keeps_the_whole_runs_reference_and_takes_the_given_order(tmp_path):
    costs = {"exact-1": 100.0, "soc": 90.0, "dc": 80.0}
    rows = [run(case, name, objective=cost) for case in "abc" for name, cost in costs.items()]
    rows = [row if row["format"] == "exact-1" else row | INEXACT for row in rows]
    choice = Choice(["dc,soc"], ["c", "a"], ["dc=Mine", "c=Third"], ["dc"])
    chosen = choice.applied_to(stored(tmp_path, rows))
    assert chosen.cases == ["Third", "a"]
    assert list(table(chosen, "cost_error").items()) == [
        ("Mine", ["-20.0000"] * 2),
        ("soc", ["-10.0000"] * 2),
    ]
    assert chosen.highlighted == ("Mine",)


@pytest.mark.slow
def test_choosing_formats_does_no_more_work_for_each_scenario(tmp_path):
    def calls(count):
        rows = [on("a", n, name) for n in range(count) for name in ("exact-1", "dc")]
        results = stored(tmp_path, rows)
        with cProfile.Profile() as profile:
            Choice(["dc"]).applied_to(results)
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1000) < calls(10) + 1000


def test_a_choice_keeps_the_whole_runs_correction(tmp_path):
    """Eight rounds tell two formats apart, but not two that are picked from twelve."""
    rows = [
        run(
            "a", f"exact-{n}", (2 if n == 2 else 1) + 0.01 * (repetition % 3), repetition=repetition
        )
        for n in range(1, 13)
        for repetition in range(1, 9)
    ]
    alone = stored(tmp_path, [row for row in rows if row["format"] in ("exact-1", "exact-2")])
    assert alone.speeds.faster == [("exact-1", "exact-2")]
    assert Choice(["exact-1,exact-2"]).applied_to(stored(tmp_path, rows)).speeds.faster == []


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (Choice(formats=["exakt-1"]), "no format 'exakt-1'. Did you mean exact-1"),
        (Choice(cases=["b"]), "no case 'b'. They have a"),
        (Choice(labels=["dc"]), "write NAME=TEXT"),
        (Choice(labels=["dc= "]), "write NAME=TEXT"),
        (Choice(labels=["soc=x"]), "no format or case 'soc'"),
        (Choice(labels=["dc=exact-1"]), "both be called 'exact-1'"),
        (Choice(formats=["exact"], highlights=["dc"]), "--format leaves it out"),
    ],
)
def test_a_bad_choice_is_named(tmp_path, choice, message):
    with pytest.raises(InputError, match=re.escape(message)):
        choice.applied_to(stored(tmp_path, [run("a", "exact-1"), run("a", "dc")]))


def test_no_plot_shows_an_order_that_the_runs_do_not_support(tmp_path):
    rows = [run(case, f"exact-{n}", 4 - n) for case in "ab" for n in (1, 2, 3)]
    results = stored(tmp_path, rows)
    with plot_style():
        figure, profile = PLOTS["accuracy_vs_time"](results), PLOTS["profile"](results)
    for each in (figure, profile):
        assert each.get_suptitle() == "No difference in time is shown to be more than luck"
    assert "beaten" not in str(figure.legends[0].get_texts())


def shown_texts(figure):
    """With their boxes. Matplotlib keeps ticks beyond an axis's ends, and does not draw them."""
    drawn, draw = [], Text.draw
    with pytest.MonkeyPatch.context() as patch:
        FigureCanvasAgg(figure).draw()
        figure.set_layout_engine("none")
        patch.setattr(Text, "draw", lambda text, canvas: (drawn.append(text), draw(text, canvas)))
        figure.canvas.draw()
    return [
        (each, each.get_window_extent()) for each in drawn if each.get_visible() and each.get_text()
    ]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["eight", "all", "scenarios"])
def test_figures_at_column_width_can_be_read(source, scenarios):
    results = summarise(read_runs(scenarios if source == "scenarios" else NINE)[0])
    if source == "eight":
        results = Choice([EIGHT], labels=[f"soc={NASTY}"], highlights=["soc"]).applied_to(results)
    for name, plot in PLOTS.items():
        with plot_style("column"):
            if not (figure := plot(results)):
                continue
            texts = shown_texts(figure)
        assert min(text.get_fontsize() for text, _ in texts) >= 7
        for text, box in texts:
            assert figure.bbox.padded(1).contains(*box.min), (name, text)
            assert figure.bbox.padded(1).contains(*box.max), (name, text)
        for (one, box), (other, beside) in combinations(texts, 2):
            assert not box.padded(-1.5).overlaps(beside.padded(-1.5)), (name, one, other)
        if name == "loss_gaps":
            assert any(text.get_text().startswith("penalized-3") for text, _ in texts)
    markers = [
        (each.style["marker"], each.style["markerfacecolor"] == "white")
        for each in series_of(results)
    ]
    assert len(set(markers)) == len(markers)


@pytest.mark.slow
@needs("pdflatex")
@needs("bibtex")
def test_every_table_and_figure_fits_ieeetran(tmp_path, scenarios):
    cli("run", "--case", "case118", "--format", "all,baselines", "--out", tmp_path / "one")
    cli("report", NINE, "--table", "iterations,restored_cost", "--out", tmp_path / "nine")
    cli("report", scenarios, "--out", tmp_path / "scenarios")
    cli("report", ROOT / "results/paper", "--width", "page", "--out", tmp_path / "wide")
    choice = "--format", EIGHT, "--label", f"soc={NASTY}", "--highlight", "soc"
    cli("report", NINE, *choice, "--out", tmp_path / "eight")

    body = []
    for name in ("eight", "one", "nine", "scenarios", "wide"):
        body.append(rf"\input{{{name}/method}}")
        figure = "figure*" if name == "wide" else "figure"
        for plot in sorted(tmp_path.glob(f"{name}/plots/*.pdf")):
            image = rf"\includegraphics{{{name}/plots/{plot.name}}}\caption{{A figure}}"
            body.append(rf"\begin{{{figure}}}{image}\end{{{figure}}}")
        for count, path in enumerate(sorted(tmp_path.glob(f"{name}/tables/*.tex"))):
            body += [r"\clearpage"] if count % 6 == 0 else []
            body.append(rf"\input{{{name}/tables/{path.name}}}")
    lines = [
        r"\documentclass[journal,twocolumn]{IEEEtran}\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        *body,
        r"\bibliographystyle{IEEEtran}\bibliography{nine/references}\end{document}",
    ]
    (tmp_path / "paper.tex").write_text("\n".join(lines))
    latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex):
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(
        "Overfull.*|Float too large.*|.*multiply.defined.*|Citation.*", done.stdout
    )
    assert len(body) > 100


@pytest.mark.slow
def test_the_method_has_the_facts_and_its_command_repeats_the_run(tmp_path, scenarios):
    method = (scenarios / "method.md").read_text("utf-8")
    versions = json.loads((scenarios / "run.json").read_text())["versions"]
    for fact in (
        f"Ipopt {versions['ipopt']} (tolerances 1e-08",
        "6 scenarios for each case, drawn with seed 2",
        "made 2 times",
        "apparent power at both ends",
    ):
        assert fact in method
    assert re.findall(r"@\w+\{(\w+)", (scenarios / "references.bib").read_text()) == [
        "yuan2021", "yuan2022", "jabr2006", "stott2009",
    ]  # fmt: skip
    cli(*shlex.split(method.splitlines()[-1])[1:], "--out", tmp_path)
    first, again = (read_csv(each / "runs.csv") for each in (scenarios, tmp_path))
    assert [row["run_key"] for row in first] == [row["run_key"] for row in again]


@pytest.mark.slow
def test_a_papers_version_leaves_its_source_alone_and_keeps_labels_as_text(tmp_path):
    source, out = tmp_path / "source", tmp_path / "deep" / "source"
    stored(source, [run("a", "exact-1"), run("a", "dc", objective=90.0, **INEXACT)])
    before = shutil.copytree(source, tmp_path / "before")
    flags = "--format", "dc", "--label", f"dc=={NASTY}", "--highlight", "dc", "--out", out
    assert "The optimum of a is 100.00 $/h" in cli("report", source, *flags).stdout
    assert sorted(each.name for each in source.iterdir()) == [
        each.name for each in before.iterdir()
    ]
    assert read_csv(out / "tables/summary.csv")[0]["Format"] == f"'={NASTY}"
    page, in_latex = ((out / name).read_text("utf-8") for name in ("report.html", "report.tex"))
    assert '<tr class="own"><td>=Ours_{50%} &amp; $x$ &lt;b&gt;' in page
    assert re.search(r"\\textbf\{.*=Ours\\_\\\{50\\%\\\} \\&", in_latex)
    assert "it has other runs" in cli("report", source, "--out", before, expect=2).stderr

    cli("report", source)
    labels = [
        set(re.findall(r"\\label.*", (each / "report.tex").read_text())) for each in (source, out)
    ]
    assert labels[0] and not labels[0] & labels[1]


def test_columns_choose_the_summarys_figures_so_that_it_fits_a_column(tmp_path):
    source, flags = ROOT / "tests/data/report_inputs/plugins", ["--out", tmp_path]
    done = cli("report", source, *flags, "--columns", "time,regret:worst", "--columns", "solved")
    assert "wider" not in done.stderr
    chosen = read_csv(tmp_path / "tables/summary.csv")
    assert list(chosen[0]) == ["Format", "Time [s]", "Regret, worst [%]", "Solved"]
    assert r"\begin{table}" in (tmp_path / "tables/summary.tex").read_text("utf-8")
    usual = whole_table(summarise(read_runs(source)[0]), "summary")
    whole = {row[0]: dict(zip(usual.header, row, strict=True)) for row in usual.rows}
    assert all(row.items() <= whole[row["Format"]].items() for row in chosen)


def test_columns_take_any_figure_and_name_what_there_is(tmp_path):
    results = stored(tmp_path, [run("a", "exact-1", solve_s=0.5), run("a", "polar", solve_s=0.25)])
    chosen = Choice(columns=["solve_s,total_s"]).applied_to(results)
    assert table(chosen, "summary") == {
        "exact-1": ("0.5000", "1.0000"),
        "polar": ("0.2500", "1.0000"),
    }
    bounded = stored(tmp_path, [run("a", "soc", lower_bound=90.0)])
    with pytest.raises(InputError, match="no column 'lower_bound'"):  # its worst is not its largest
        table(Choice(columns=["lower_bound"]).applied_to(bounded), "summary")
    with pytest.raises(InputError, match=r"no column 'regret'.* It has feasible, cost, cost_error"):
        table(Choice(columns=["regret"]).applied_to(results), "summary")


def test_greek_letters_are_shown_and_others_give_a_warning(tmp_path):
    greek = "".join(map(chr, [*range(0x3B1, 0x3CA), *range(0x391, 0x3A2), *range(0x3A3, 0x3AA)]))
    stored(tmp_path, [run("a", "exact-1"), run("a", "polar"), run("a", "rect")])
    labels = ["--label", f"polar={greek[:25]}", "--label", f"rect={greek[25:]} ό ΐ"]
    assert "shows" not in cli("report", tmp_path, *labels).stderr
    summary = (tmp_path / "tables/summary.tex").read_text("utf-8")
    assert "U+" not in summary
    assert r"{\ensuremath{\alpha}}{\ensuremath{\beta}}" in summary
    assert r"{\ensuremath{\Psi}}{\ensuremath{\Omega}}" in summary
    warnings = cli("report", tmp_path, "--label", "polar=電網").stderr
    assert "LaTeX shows code points in place of 電, 網" in warnings
    assert "the plots show boxes in place of 電, 網" in warnings


@pytest.mark.slow
def test_a_format_keeps_its_colour_in_every_plot(scenarios):
    """That of dc is a grey, so any other must be that of soc."""
    whole = summarise(read_runs(scenarios)[0])
    for formats in ("soc", "dc,soc", "soc,dc"):
        results, found = Choice([formats]).applied_to(whole), set()
        for plot in PLOTS.values():
            with plot_style():
                figure = plot(results)
            if plot.__name__ == "loss_gaps":
                continue  # whose heat map colours by size
            for artist in figure.findobj() if figure else ():
                for getter in ("get_color", "get_facecolor"):
                    if isinstance(artist, Line2D | Collection) and hasattr(artist, getter):
                        found |= set(map(to_hex, to_rgba_array(getattr(artist, getter)())))
        found -= {"#ffe9a8"}  # the band behind a highlighted row
        assert {each for each in found if len({each[1:3], each[3:5], each[5:]}) > 1} == {"#d55e00"}
