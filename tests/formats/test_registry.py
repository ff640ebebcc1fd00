"""Which formulations there are, and how one is added."""

import ast
import re
import shutil

import pytest
from support import (
    ROOT,
    cli,
    read_csv,
)

import meshbench
from meshbench.formats.registry import OTHERS
from meshbench.formats.selection import select_formulations
from meshbench.results.analysis.results import summarise
from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.plots import PLOTS

RELAXATIONS, APPROXIMATIONS = ["soc", "qc", "sdp"], ["lpac", "dc-loss", "lindistflow"]


def test_the_groups():
    names = {each.name for each in select_formulations("baselines", [])}
    assert names == {"polar", "rect", "iv", "dc", "merit", *RELAXATIONS, *APPROXIMATIONS}
    assert len(select_formulations("all", [])) == 37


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
    "unrated", "cones without ratings", "nobody", Kind.RELAXATION, convex=True,
    build=lambda network, settings: builder.build(network, ROWS, settings),
    read=builder.read, figures=(GAPS,),
)
"""


@pytest.mark.slow
def test_a_new_baseline_is_one_file_and_one_line(tmp_path):
    package = shutil.copytree(ROOT / "meshbench", tmp_path / "meshbench")
    (package / "formats" / "others" / "unrated.py").write_text(NEW_BASELINE)
    with (package / "formats" / "registry.py").open("a") as listing:
        listing.write("from .others import unrated; OTHERS.append(unrated.FORMULATION)\n")
    assert re.search(r"unrated +relaxation, convex +cones", cli("formats", cwd=tmp_path).stdout)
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
