"""All that a report says of some stored runs stays as it is, unless a change is meant.

After such a change, set MESHBENCH_NEW_SNAPSHOTS=1, run this file with -m '', and read git's diff.
"""

import hashlib
import os
import re

import pytest
from support import ROOT, cli

import meshbench
from meshbench.results.report.plots import PLOTS
from meshbench.results.report.plots.style import plot_style

DATA = ROOT / "tests" / "data"
CHOICE = "--format soc,penalized --label soc=Ours --highlight soc --width column"
REPORTS = {
    **{f"v{version}": f"results_v{version}" for version in (1, 2, 3, 4, 5)},
    **{name: f"report_inputs/{name}" for name in ("scenarios", "plugins", "losses", "repeats")},
    "chosen_formats": f"report_inputs/repeats {CHOICE}",
    "chosen_case": "report_inputs/scenarios --case case30 --label case30=Thirty --verbose",
}
QUICK = ("v4", "scenarios", "plugins", "losses", "chosen_formats", "chosen_case")
IN_FULL = (".md", ".json", ".bib")  # the other files hold the same words, so a digest does


def snapshot(folder, printed):
    parts = [f"==== terminal\n{printed}"]
    for path in sorted(each for each in folder.rglob("[!.]*") if each.is_file()):
        name = path.relative_to(folder).as_posix()
        if path.suffix in (".png", ".pdf"):  # their bytes depend on the fonts and on Matplotlib
            parts.append(f"==== {name}\n")
            continue
        text = re.sub(r"(?<=tab:out-)\w+|(?<=base64,)[^\"]+", "", path.read_text("utf-8"))
        digest = hashlib.sha256(text.encode()).hexdigest()[:12]
        parts.append(
            f"==== {name}\n{text}" if path.suffix in IN_FULL else f"==== {name} {digest}\n"
        )
    return "".join(parts)


def assert_as_stored(name, text):
    path = DATA / "snapshots" / f"{name}.txt"
    if os.environ.get("MESHBENCH_NEW_SNAPSHOTS"):
        path.write_text(text, "utf-8")
    assert text.splitlines() == path.read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in REPORTS],
)
def test_a_report_is_as_its_snapshot(tmp_path, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "100")
    folder, *flags = REPORTS[name].split()
    printed = cli("report", DATA / folder, *flags, "--out", "out", cwd=tmp_path).stdout
    assert_as_stored(name, snapshot(tmp_path / "out", printed))


def drawn(axes):
    """What a panel shows, without what depends on the fonts or on Matplotlib's version."""
    yield f"{axes.get_xlabel()!r}, {axes.get_ylabel()!r}: {axes.get_xscale()}, {axes.get_yscale()}"
    for line in axes.lines:
        yield " ".join(f"{x:.3g},{y:.3g}" for x, y in line.get_xydata())


def test_the_plots_draw_the_numbers_of_their_snapshot():
    lines = []
    for name in ("v4", "scenarios", "repeats"):
        results = meshbench.load_results(DATA / REPORTS[name]).analysis
        for title, plot in PLOTS.items():
            with plot_style():
                figure = plot(results)
            lines.append(f"==== {name}: {title}")
            lines += [line for axes in (figure.axes if figure else ()) for line in drawn(axes)]
    assert_as_stored("plots", "\n".join(lines) + "\n")
