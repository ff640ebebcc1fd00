"""All that a report says of some stored runs stays as it is, unless a change is meant.

After such a change, set MESHBENCH_NEW_SNAPSHOTS=1, run this file, and read the difference in git.
"""

import hashlib
import os
import re

import pytest
from support import ROOT, cli

DATA = ROOT / "tests" / "data"
CHOICE = "--format soc,penalized --label soc=Ours --highlight soc --width column"
REPORTS = {
    **{f"v{version}": f"results_v{version}" for version in (1, 2, 3, 4)},
    **{name: f"report_inputs/{name}" for name in ("scenarios", "plugins", "losses", "repeats")},
    "chosen_formats": f"report_inputs/repeats {CHOICE}",
    "chosen_case": "report_inputs/scenarios --case case30 --label case30=Thirty --verbose",
}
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


@pytest.mark.slow
@pytest.mark.parametrize("name", REPORTS)
def test_a_report_is_as_its_snapshot(tmp_path, name):
    folder, *flags = REPORTS[name].split()
    options = {"cwd": tmp_path, "env": os.environ | {"COLUMNS": "100"}}
    printed = cli("report", DATA / folder, *flags, "--out", "out", **options).stdout
    path, text = DATA / "snapshots" / f"{name}.txt", snapshot(tmp_path / "out", printed)
    if os.environ.get("MESHBENCH_NEW_SNAPSHOTS"):
        path.write_text(text, "utf-8")
    assert text.splitlines() == path.read_text("utf-8").splitlines()
