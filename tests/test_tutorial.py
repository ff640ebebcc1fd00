"""The tutorial, step by step as a reader would follow it."""

import re
import shlex
import shutil
import subprocess

from support import ROOT, cli, read_csv


def in_cents(line):
    """The last digits differ between machines."""
    return re.sub(r"\d+\.\d{3,}", lambda number: f"{float(number[0]):.2f}", line)


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, no_plots):
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "console":
            command, *shown = block.splitlines()
            printed = cli(*shlex.split(command)[2:], cwd=tmp_path).stdout.splitlines()
            assert set(map(in_cents, shown)) <= set(map(in_cents, printed))
        else:
            (tmp_path / {"python": "mine.py", "latex": "paper.tex"}[language]).write_text(block)
    errors = read_csv(tmp_path / "study/tables/regret.csv")
    assert [row["Format"] for row in errors] == ["exact-1", "approx-3", "mine"]
    runs = {run["format"]: run for run in read_csv(tmp_path / "study/runs.csv")}
    exact, convex, mine = runs["exact-1"], runs["approx-3"], runs["mine"]
    below = 100 * (1 - float(mine["objective"]) / float(exact["objective"]))
    assert f"a cost {below:.2f}% below" in text
    assert f"its shift is {float(mine['restored_shift_pct']):.1f}%" in text
    assert f"`approx-3` is {float(convex['restored_shift_pct']):.3f}%" in text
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
