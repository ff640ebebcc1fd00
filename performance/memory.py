"""Part of `make bench`: the peak memory of one run, each in a process that has run nothing else."""

import sys

from meshbench import load_case
from meshbench.benchmark.pool import LocalPool
from meshbench.benchmark.task import Task
from meshbench.common.settings import Settings
from meshbench.formats.selection import find_formulation
from meshbench.results.report.table import Table, as_markdown


def peak_mb(case: str, format: str) -> float:
    task = Task(load_case(case), find_formulation(format), Settings("mva"), (), None)
    with LocalPool(1) as pool:
        (outcome,) = pool.run_all([task])
    return outcome.run.peak_memory_mb


def table(cases: list[str], formats: list[str]) -> Table:
    rows = [[case, *(f"{peak_mb(case, each):.0f}" for each in formats)] for case in cases]
    return Table("Peak memory of a fresh worker [MiB]", ["Case", *formats], rows)


if __name__ == "__main__":
    print(as_markdown(table(sys.argv[1:], ["exact-1", "approx-3"])))
