"""`make bench-sweep`: whole commands, the time outside the runs, two jobs, and memory."""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

import earlier
import psutil

from meshbench.results.folder.runs_file import read_runs
from meshbench.results.report.table import as_markdown

COMMAND = [sys.executable, "-m", "meshbench"]
QUIET = subprocess.DEVNULL


def wall_time(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, stdout=QUIET, stderr=QUIET)
    return time.perf_counter() - started


def long_sweep(out: Path) -> str:
    """Without PYPOWER, whose slow runs would hide the rest."""
    arguments = "--case", "case30", "--format", "exact,approx,penalized", "--repeat", "56"
    folder, rounds = out / "sweep", []
    for _ in range(3):
        whole = wall_time("run", *arguments, "--no-restore", "--out", folder, "--overwrite")
        rows = read_runs(folder)[0]
        timed = sum(row.total_s for row in rows)
        rounds.append((whole / timed, whole, timed))
    ratio, whole, timed = statistics.median_low(rounds)
    return (
        f"A sweep of case30: {whole:.1f} s for {timed:.1f} s in {len(rows)} timed runs, or "
        f"{ratio:.2f} times as long (the median of 3; the worst is {max(rounds)[0]:.2f})."
    )


def parallel_gain(out: Path) -> str:
    paper = "run", "--suite", "paper", "--out", out / "paper", "--overwrite", "--jobs"
    rounds = [(wall_time(*paper, 1), wall_time(*paper, 2)) for _ in range(3)]
    one, two = map(statistics.median, zip(*rounds, strict=True))
    return (
        f"Suite paper: {one:.1f} s, and {two:.1f} s with --jobs 2: {one / two:.2f} times as fast."
    )


def memory_drift(out: Path) -> str:
    arguments = [
        "run",
        "--case",
        "case30",
        "--repeat",
        "28",
        "--out",
        str(out / "long"),
        "--overwrite",
    ]
    command = psutil.Popen([*COMMAND, *arguments], stdout=QUIET, stderr=subprocess.PIPE)
    # Away from a terminal, the command prints a line after each tenth of its runs.
    parent = [command.memory_info().rss / 2**20 for _ in command.stderr]
    command.wait()
    worker = [row.peak_memory_mb for row in read_runs(out / "long")[0]]
    return (
        f"{len(worker)} runs: the worker peaks at {max(worker[:100]):.0f} MiB in the first 100 and "
        f"{max(worker[-100:]):.0f} MiB in the last; the command holds {parent[1]:.0f} MiB after "
        f"a fifth and {parent[-2]:.0f} MiB after nine tenths."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument("--against", default=earlier.COMMIT, help="the earlier commit")
    arguments = parser.parse_args()
    print(as_markdown(earlier.commands(arguments.against)), flush=True)
    for measurement in (long_sweep, parallel_gain, memory_drift):
        print(measurement(arguments.out), flush=True)


if __name__ == "__main__":
    main()
