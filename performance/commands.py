"""Part of `make bench`: whole commands, and the slower tasks beside a plain solve."""

import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import meshbench
from meshbench.grid.build import edited
from meshbench.grid.columns import Branch
from meshbench.inputs.catalog import package_folder
from meshbench.results.report.table import Table, as_markdown

Jobs = dict[str, Callable[[], object]]


def beside_the_first(title: str, jobs: Jobs, repeat: int) -> Table:
    """The jobs take turns, after a run of the first that is not timed."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    next(iter(jobs.values()))()
    for _ in range(repeat):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(own) for name, own in seconds.items()}
    first = next(iter(medians.values()))
    rows = [[name, f"{median:.2f}", f"{median / first:.2f}"] for name, median in medians.items()]
    return Table(title, ["What", "Time [s]", "Ratio"], rows)


def start_up() -> Table:
    folders = ("lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    paths = [word for part in folders for word in ("-p", f"{package_folder('matpower')}/{part}")]
    lines = {
        'python -c "import pandapower"': [sys.executable, "-c", "import pandapower"],
        "meshbench solve --case case118": [
            sys.executable,
            "-m",
            "meshbench",
            "solve",
            "--case",
            "case118",
        ],
    }
    if shutil.which("octave-cli"):
        lines["Octave: runopf('case118')"] = [
            "octave-cli",
            "--norc",
            *paths,
            "--eval",
            "runopf('case118');",
        ]
    run = partial(subprocess.run, check=True, capture_output=True)
    jobs: Jobs = {name: partial(run, line) for name, line in lines.items()}
    return beside_the_first("Whole processes", jobs, 9)


def semidefinite() -> Table:
    case = meshbench.load_case("pglib_opf_case1354_pegase")
    jobs: Jobs = {
        name: partial(meshbench.solve, case, name, limit="mva") for name in ("polar", "sdp")
    }
    return beside_the_first(case.name, jobs, 1)


def explaining() -> Table:
    """The rating that is cut is that of the branch to the largest radial load."""
    sound = meshbench.load_case("case2869pegase")
    flows = meshbench.solve(sound, limit="mva").branches
    ends = flows[["from_bus", "to_bus"]].stack().value_counts()
    radial = flows[flows.to_bus.isin(ends.index[ends == 1]) & (flows.p_from_mw > 0)]
    branch, largest = sound.tables.branch.copy(), radial.loc[radial.p_from_mw.idxmax()]
    branch[largest.row - 1, Branch.RATE_A] = largest.p_from_mw / 3
    jobs: Jobs = {
        "solve": partial(meshbench.solve, sound, limit="mva"),
        "explain, with one rating cut": partial(
            meshbench.explain, edited(sound, branch=branch), limit="mva"
        ),
        "explain, at 1.3 times the load": partial(
            meshbench.explain, sound, limit="mva", load_scale=1.3
        ),
    }
    return beside_the_first(sound.name, jobs, 1)


def tables() -> list[Table]:
    return [start_up(), semidefinite(), explaining()]


if __name__ == "__main__":
    print("\n".join(map(as_markdown, tables())))
