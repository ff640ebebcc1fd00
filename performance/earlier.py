"""This checkout beside an earlier commit, by their own commands. The two take turns."""

import gzip
import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle, islice, permutations
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from meshbench.results.report.table import Table

COMMIT = "fb82ee6"
CHECKOUT = Path(__file__).resolve().parents[1]
NOW = "now"
LARGEST_SWEEP = "results/study/paper-0"  # as the earlier commit has it, which both can read
HEADLINE = "--case case118 --format all"
STUDY = (
    "--case pglib_opf_case73_ieee_rts__api --demand 0.8:1 --format exact-1,elastic,soc,dc "
    "--scenarios 30 --outages --limit mva"
)
SOLVES = "--format exact-1,approx-3 --limit mva --no-restore"


class Timed(NamedTuple):
    whole_s: float
    runs: pd.DataFrame


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=CHECKOUT, check=True, capture_output=True).stdout


@contextmanager
def sources(commit: str) -> Iterator[dict[str, Path]]:
    """By the name of each version, the folder that holds its package."""
    archive = _git("archive", commit, "meshbench", "cases")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        yield {NOW: CHECKOUT, commit: Path(folder)}


def _seconds(source: Path, folder: str, *arguments: str) -> float:
    """`python -m` takes the package from the working folder. The last argument is `folder`."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "meshbench", *arguments, folder]
    done = subprocess.run(command, cwd=source, check=False, capture_output=True, text=True)
    if not Path(folder, "verdict.json").exists():  # the status is 1 too if a draw has no solution
        sys.exit(done.stderr)
    return time.perf_counter() - started


def run(arguments: str, source: Path) -> Timed:
    with tempfile.TemporaryDirectory() as out:
        seconds = _seconds(source, out, "run", *arguments.split(), "--out")
        return Timed(seconds, pd.read_csv(Path(out) / "runs.csv"))


def report(commit: str, source: Path) -> Timed:
    with tempfile.TemporaryDirectory() as out:
        runs = gzip.decompress(_git("show", f"{commit}:{LARGEST_SWEEP}/runs.csv.gz"))
        Path(out, "runs.csv").write_bytes(runs)
        Path(out, "run.json").write_bytes(_git("show", f"{commit}:{LARGEST_SWEEP}/run.json"))
        return Timed(_seconds(source, out, "report"), pd.read_csv(io.BytesIO(runs)))


def in_turns(commit: str, job: Callable[[Path], Timed], times: int) -> dict[str, list[Timed]]:
    """After a small sweep that is not timed, which fills the caches of bytecode."""
    with sources(commit) as versions:
        for source in versions.values():
            run("--case case9 --format exact-1,elastic,soc,dc --scenarios 2", source)
        orders = islice(cycle(permutations(versions)), times)  # so that neither is always first
        rounds = [{name: job(versions[name]) for name in order} for order in orders]
    return {name: [each[name] for each in rounds] for name in versions}


def _medians(commit: str, arguments: str, times: int) -> dict[str, pd.DataFrame]:
    """By version, with a row for each format and case."""
    found = {}
    for name, timed in in_turns(commit, partial(run, f"{arguments} {SOLVES}"), times).items():
        runs = pd.concat(each.runs for each in timed).eval("share = build_s / total_s")
        figures = ["total_s", "share", "objective", "peak_memory_mb"]
        found[name] = runs.groupby(["format", "case"])[figures].median()
    return found


def solves(commit: str, large: list[str]) -> Table:
    small = _medians(commit, "--suite paper --repeat 3", 8)
    rows = []
    for each in (("exact-1", "case9"), ("approx-3", "case118")):
        shares = [version.share[each] for version in small.values()]
        rows.append(_row("Building's share of {} on {}".format(*each), shares, ".0%"))
    for name in ("exact-1", "approx-3"):
        times = [statistics.geometric_mean(version.total_s[name]) for version in small.values()]
        rows.append(_row(f"{name} on the nine cases, geometric mean [s]", times, ".4f"))
    changes = [small[NOW].objective / small[commit].objective - 1]
    for case in large:
        versions = _medians(commit, f"--case {case}", 8)
        changes.append(versions[NOW].objective / versions[commit].objective - 1)
        for key in versions[NOW].index:
            for figure, unit, style in (("total_s", "s", ".2f"), ("peak_memory_mb", "MiB", ".0f")):
                values = [version[figure][key] for version in versions.values()]
                rows.append(_row(f"{key[0]} on {case} [{unit}]", values, style))
    largest = pd.concat(changes).abs().max(skipna=False)
    title = f"Solves beside {commit}. The costs differ by {largest:.0e} of themselves at most"
    return Table(title, ["What", NOW, commit, "Ratio"], rows)


def commands(commit: str) -> Table:
    rows = []
    for name, job, times in (
        (f"run {STUDY}", partial(run, STUDY), 3),
        (f"run {HEADLINE}", partial(run, HEADLINE), 7),
        ("report on the study's largest sweep", partial(report, commit), 3),
    ):
        versions = in_turns(commit, job, times).values()
        seconds = [statistics.median(each.whole_s for each in own) for own in versions]
        rows.append(_row(f"{name} [s]", seconds, ".1f"))
    return Table(f"Whole commands beside {commit}", ["What", NOW, commit, "Ratio"], rows)


def _row(name: str, now_and_then: list[float], style: str) -> list[str]:
    now, then = now_and_then
    return [name, format(now, style), format(then, style), f"{now / then:.2f}"]
