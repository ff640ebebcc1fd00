"""This checkout beside an earlier commit, by their own commands. The two take turns."""

import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from meshbench.results.report.table import Table

COMMIT = "94ccb97"
CHECKOUT = Path(__file__).resolve().parents[1]
NOW = "now"
HEADLINE = "--case case118 --format all"
STUDY = "--case case118 --format exact-1,approx-3,soc,dc --scenarios 50 --outages --limit mva"
SOLVES = "--format exact-1,approx-3 --limit mva --no-restore"


class Timed(NamedTuple):
    whole_s: float
    runs: pd.DataFrame


@contextmanager
def sources(commit: str) -> Iterator[dict[str, Path]]:
    """By the name of each version, the folder that holds its package."""
    command = ["git", "archive", commit, "meshbench", "cases"]
    archive = subprocess.run(command, cwd=CHECKOUT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
        yield {NOW: CHECKOUT, commit: Path(folder)}


def run(source: Path, arguments: str) -> Timed:
    """`python -m` takes the package from the working folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "meshbench", "run", *arguments.split(), "--out", out]
        started = time.perf_counter()
        subprocess.run(command, cwd=source, check=True, capture_output=True)
        return Timed(time.perf_counter() - started, pd.read_csv(Path(out) / "runs.csv"))


def in_turns(commit: str, arguments: str, times: int) -> dict[str, list[Timed]]:
    """After a round that is not timed, which fills the caches of cases and of bytecode."""
    with sources(commit) as versions:
        rounds = [
            {name: run(source, arguments) for name, source in versions.items()}
            for _ in range(times + 1)
        ]
    return {name: [each[name] for each in rounds[1:]] for name in versions}


def _medians(commit: str, arguments: str, times: int) -> dict[str, pd.DataFrame]:
    """By version, with a row for each format and case."""
    found = {}
    for name, timed in in_turns(commit, f"{arguments} {SOLVES}", times).items():
        runs = pd.concat(each.runs for each in timed).eval("share = build_s / total_s")
        figures = ["total_s", "share", "objective", "peak_memory_mb"]
        found[name] = runs.groupby(["format", "case"])[figures].median()
    return found


def solves(commit: str, large: list[str]) -> Table:
    small = _medians(commit, "--suite paper --repeat 10", 3)
    rows = []
    for each in (("exact-1", "case9"), ("approx-3", "case118")):
        shares = [version.share[each] for version in small.values()]
        rows.append(_row("Building's share of {} on {}".format(*each), shares, ".0%"))
    for name in ("exact-1", "approx-3"):
        times = [statistics.geometric_mean(version.total_s[name]) for version in small.values()]
        rows.append(_row(f"{name} on the nine cases, geometric mean [s]", times, ".4f"))
    changes = [small[NOW].objective / small[commit].objective - 1]
    for case in large:
        versions = _medians(commit, f"--case {case}", 3)
        changes.append(versions[NOW].objective / versions[commit].objective - 1)
        for key in versions[NOW].index:
            for figure, unit, style in (("total_s", "s", ".2f"), ("peak_memory_mb", "MiB", ".0f")):
                values = [version[figure][key] for version in versions.values()]
                rows.append(_row(f"{key[0]} on {case} [{unit}]", values, style))
    largest = pd.concat(changes).abs().max(skipna=False)
    title = f"Solves beside {commit}. The costs differ by {largest:.0e} of themselves at most"
    return Table(title, ["What", NOW, commit, "Ratio"], rows)


def commands(commit: str) -> Table:
    headline, study = in_turns(commit, HEADLINE, 7).values(), in_turns(commit, STUDY, 3).values()
    figures = {
        "The headline command [s]": [[each.whole_s for each in own] for own in headline],
        "The study command [s]": [[each.whole_s for each in own] for own in study],
        "The study command, over the sum of its solve_s": [
            [each.whole_s / each.runs.solve_s.sum() for each in own] for own in study
        ],
    }
    rows = [
        _row(name, list(map(statistics.median, values)), ".1f") for name, values in figures.items()
    ]
    return Table(f"Whole commands beside {commit}", ["What", NOW, commit, "Ratio"], rows)


def _row(name: str, now_and_then: list[float], style: str) -> list[str]:
    now, then = now_and_then
    return [name, format(now, style), format(then, style), f"{now / then:.2f}"]
