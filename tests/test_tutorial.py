"""The tutorial, step by step as a reader would follow it."""

import re
import shlex
import shutil
import subprocess

import pytest
from support import ROOT, cli, read_csv


def in_cents(line):
    """The last digits differ between machines."""
    return re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", line)


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, no_plots):
    text, plugin = (ROOT / "docs" / "tutorial.md").read_text("utf-8"), tmp_path / "mine.py"
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "console":
            command, *shown = block.splitlines()
            done = cli(*shlex.split(command)[2:], cwd=tmp_path, expect=int("Failed:" in block))
            assert set(map(in_cents, shown)) <= set(map(in_cents, done.stdout.splitlines()))
        elif block.startswith("    return"):  # the mended line
            plugin.write_text(re.sub(r"    return .*\n", block, plugin.read_text()))
        else:
            (plugin if language == "python" else tmp_path / "paper.tex").write_text(block)
    table = read_csv(tmp_path / "paper/tables/iterations.csv")
    assert [row["Format"] for row in table] == ["exact-1", "Proposed"]
    for row in table:
        assert f"{row['case14']} iterations on `case14` and {row['case57']} on `case57`" in text
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_every_link_between_the_pages_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
                slugs = [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]
                assert anchor in slugs, (page.name, target, anchor)
