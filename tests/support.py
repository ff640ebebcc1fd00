"""What the tests share: paths, reference values, and ways to run the real command."""

import csv
import re
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import same_process

import meshbench
from meshbench.grid.build import edited
from meshbench.inputs.catalog import known_cases, package_folder

ROOT = Path(__file__).parent.parent
SMALL = ROOT / "cases" / "small"
CLAIMS = ROOT / "cases" / "claims"
FILES = ROOT / "cases" / "files"
PLAIN = SMALL / "mesh_plain.m"
COMMAND = [sys.executable, "-m", "meshbench"]
PAPER_CASES = [
    "case9", "case14", "case30", "case57", "case89pegase", "case118", "case_ACTIVSg200", "case300",
    "case_ACTIVSg500",
]  # fmt: skip
EXACT = [f"exact-{number}" for number in range(1, 13)]
APPROX = [f"approx-{number}" for number in range(1, 13)]

load = cache(meshbench.load_case)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _reference(name):
    rows = read_csv(ROOT / "cases" / "reference" / name)
    return {
        row.pop("case"): {key: float(cell) for key, cell in row.items() if cell} for row in rows
    }


STOCK, QUIRKS = _reference("matpower_stock.csv"), _reference("matpower_quirks.csv")


def solved(*arguments, **options):
    solution = meshbench.solve(*arguments, **options)
    assert solution.status == "solved", (solution.format, solution.message)
    return solution


def on_base(network, base):
    """The same grid, stated on another baseMVA."""
    tables, ratio = network.tables, base / network.base_mva
    branch = tables.branch.copy()
    branch[:, 2:5] *= ratio, ratio, 1 / ratio
    return edited(network, base_mva=base, branch=branch, branch_g=tables.branch_g / ratio)


def with_spur(rating_mva, r=0.01, x=0.05):
    """case9, and behind bus 5 a free generator that only the rating holds back."""
    tables = load("case9").tables
    bus, gen, branch = tables.bus[4].copy(), tables.gen[2].copy(), tables.branch[0].copy()
    bus[:4], gen[:10] = (10, 2, 0, 0), (10, 0, 0, 1, -1, 1, 100, 1, 50, 0)
    branch[:6] = 10, 5, r, x, 0, rating_mva
    return edited(
        load("case9"),
        bus=np.vstack([tables.bus, bus]),
        gen=np.vstack([tables.gen, gen]),
        branch=np.vstack([tables.branch, branch]),
        branch_g=np.zeros(10),
        gencost=np.vstack([tables.gencost, [2, 0, 0, 3, 0, 0, 0]]),
    )


def with_cell(network, table, row, column, value):
    cells = getattr(network.tables, table).copy()
    cells[row, column] = value
    return edited(network, **{table: cells})


def pglib_cases(quick, most):
    sizes = {c: int(re.search(r"\d+", c)[0]) for c in known_cases() if c.startswith("pglib")}
    return [
        pytest.param(case, marks=[pytest.mark.slow] if size > quick else [])
        for case, size in sizes.items()
        if size <= most
    ]


def plain_with(folder, statements, name="edited.m"):
    path = folder / name
    path.write_text(PLAIN.read_text() + statements + "\n", encoding="utf-8")
    return path


def converted_as_suggested(path):
    with pytest.raises(meshbench.InputError, match="RAWX") as refusal:
        meshbench.load_case(path)
    exec(str(refusal.value).rpartition(": ")[2], {})
    (result,) = path.parent.glob("*.raw")
    return result


def assert_same_tables(ours, theirs):
    for name in ("base_mva", "bus", "gen", "branch", "costs", "branch_g"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-13)


def cli(*arguments, expect=0, cwd=".", **options):
    """In this process, unless the test is marked `real_processes` or gives `subprocess` options."""
    words = list(map(str, arguments))
    if options or same_process.is_off():
        done = subprocess.run(
            [*COMMAND, *words], capture_output=True, text=True, timeout=900, cwd=cwd, **options
        )
    else:
        done = same_process.run_command(words, cwd)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def start_cli(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def stored_runs(folder):
    path = folder / "runs.csv"
    return read_csv(path) if path.exists() else []


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def octave(script, folder):
    """Run a script with MATPOWER on the path, and give what it prints."""
    parts = ("lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    paths = "".join(f"addpath('{package_folder('matpower') / part}');" for part in parts)
    command = ["octave-cli", "--quiet", "--norc", "--no-history", "--eval", paths + script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
