"""Which formulations there are, and how one is added."""

import ast
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT, cli, read_csv

import meshbench
from meshbench.common.settings import Settings
from meshbench.formats.registry import THE_PAPER, WORKS, in_words, versions
from meshbench.formats.selection import OTHERS, known_formulations, select_formulations
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.plots import PLOTS

RELAXATIONS, APPROXIMATIONS = ["soc", "qc", "sdp"], ["lpac", "dc-loss", "lindistflow"]


def test_the_groups():
    names = {each.name for each in select_formulations("baselines", [])}
    assert names == {"polar", "rect", "iv", "dc", "merit", *RELAXATIONS, *APPROXIMATIONS}
    assert len(select_formulations("all", [])) == 37


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (" DC, 3,dc,", "exact-3 approx-3 penalized-3 dc"),
        ("dc@ipopt,dc+polar,merit", "merit dc+polar dc@ipopt"),
        ("3@clarabel", "exact-3 approx-3@clarabel penalized-3@clarabel"),
    ],
)
def test_a_list_gives_each_format_once_in_the_order_of_the_tables(words, names):
    assert [each.name for each in select_formulations(words, [])] == names.split()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (" , ", "no format is given"),
        ("13", "numbered 1 to 12"),
        ("elastik", "Did you mean elastic"),
        ("dc@", "name one solver"),
        ("polar@clarabel", "cannot run on"),
        ("sdp@ipopt", "cannot run on"),
        ("pypower@ipopt", "cannot run on"),
    ],
)
def test_a_bad_list_is_refused(words, cause):
    with pytest.raises(meshbench.InputError, match=cause):
        select_formulations(words, [])


@pytest.mark.parametrize(
    ("name", "published", "expected"),
    [
        ("penalized-1", True, ("ampacity", 0.7, True, "ipopt", False)),
        ("exact-1", True, ("ampacity", 0, True, "ipopt", False)),
        ("polar", True, ("ampacity", 0, False, "ipopt", True)),
        ("sdp", False, ("ampacity", 0, False, "clarabel", False)),
        ("pypower", False, ("current", 0, False, "ipopt", True)),
        ("pypower", True, ("mva", 0, False, "ipopt", True)),
    ],
)
def test_a_formulation_obeys_only_its_own_settings(name, published, expected):
    given = Settings("ampacity", penalty=0.7, as_published=published, solver="ipopt")
    formulation = known_formulations()[name]
    own = formulation.obeyed(given)
    found = own.limit, own.penalty, own.as_published, own.solver, formulation.claims_ac(given)
    assert found == expected


def test_every_source_is_a_work_and_every_work_is_cited():
    sources = {each.source for each in known_formulations().values()} - {""}
    assert {key for source in sources for key in versions(source)} == set(WORKS)
    assert known_formulations()["exact-1"].source == THE_PAPER


def test_citations_in_words():
    assert in_words("stott2009") == (
        "Stott, Jardim and Alsaç, DC power flow revisited, "
        "IEEE Transactions on Power Systems 24(3), 2009"
    )
    preprint, article = in_words(THE_PAPER).split("; ")
    assert preprint.endswith("arXiv:2109.10819, 2021")
    assert article.endswith("10(5), 1110–1126, 2022, doi:10.35833/MPCE.2021.000647")
    assert in_words("My thesis") == "My thesis"


def test_the_registry_imports_no_model():
    code = "import sys, meshbench.formats.registry; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.parametrize("name", ["qc", "merit"])
def test_a_plugin_may_not_take_a_built_in_name(tmp_path, name):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        f"import meshbench\nFORMATS = [meshbench.derive_format('{name}', 'approx-3')]"
    )
    with pytest.raises(meshbench.InputError, match=f"'{name}' is taken; rename it"):
        meshbench.run_benchmark("case9", f"{name},approx-3", plugins=[plugin])


NEW_BASELINE = """
from meshbench.formats.paper import builder
from meshbench.formats.paper.recipes import Recipe
from meshbench.formats.base import Formulation
from meshbench.common.traits import GAPS, Kind

ROWS = Recipe(("2b", "2c", "2d", "2h", "1o"), convex=True)
FORMULATION = Formulation(
    "unrated", "cones without ratings", "doe2030", Kind.RELAXATION, convex=True,
    build=lambda network, settings: builder.build(network, ROWS, settings),
    read=builder.read, figures=(GAPS,),
)
"""


@pytest.mark.slow
@pytest.mark.real_processes
def test_a_new_baseline_is_its_own_file_and_the_registry(tmp_path):
    package = shutil.copytree(ROOT / "meshbench", tmp_path / "meshbench")
    (tmp_path / "cases").symlink_to(ROOT / "cases")
    (package / "formats" / "others" / "unrated.py").write_text(NEW_BASELINE)
    with (package / "formats" / "registry.py").open("a") as listing:
        listing.write('MODULES.append("others.unrated")\n')
        listing.write('WORKS["doe2030"] = Work("article", ("Doe, J.",), "Cones", "Grids", 2030)\n')
    listed = cli("formats", cwd=tmp_path).stdout
    assert re.search(r"unrated +relaxation, convex +cones", listed)
    assert "Doe, Cones, Grids, 2030" in listed
    cli(
        "run",
        "--case",
        "case30",
        "--case",
        "case9",
        "--format",
        "exact-1,soc,unrated",
        "--out",
        "out",
        cwd=tmp_path,
    )

    assert "@article{doe2030," in "".join(each.read_text() for each in tmp_path.rglob("*.bib"))

    # By the package that has never heard of it.
    cli("report", tmp_path / "out", "--table", "pf_cost,certified_gap")
    tables = {
        path.stem: [row["Format"] for row in read_csv(path) if "Format" in row]
        for path in tmp_path.glob("out/tables/*.csv")
    }
    beside_soc = {name for name, formats in tables.items() if "soc" in formats}
    assert {name for name, formats in tables.items() if "unrated" in formats} == beside_soc
    assert {"table_07_approx_objective", "table_10_gap_q", "pf_cost"} <= beside_soc
    assert "soc or unrated" in (tmp_path / "out/tables/certified_gap.tex").read_text()

    results, drawn = summarise(read_runs(tmp_path / "out")[0]), 0
    for plot in PLOTS.values():
        if figure := plot(results):
            words = {text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))}
            assert ("unrated" in words) == ("soc" in words)
            drawn += "unrated" in words
    assert drawn == 3  # the others need scenarios or several penalties


def test_no_other_source_file_names_a_formulation():
    # Words that are also plain English count only as a whole string.
    names = {each.name for each in OTHERS} - {"matpower", "pypower"}
    for path in (ROOT / "meshbench").rglob("*.py"):
        if "formats" not in path.parts:
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            texts = [
                n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)
            ]
            assert not names.intersection(texts), path
            assert not re.search(r"(?<![\w|-])(soc|polar|dc)(?![\w-])", " ".join(texts)), path
