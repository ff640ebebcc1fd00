"""`make bench`: meshbench beside PYPOWER, pandapower and MATPOWER, and an earlier commit.

All use MVA limits and one thread, and take turns within each repetition.
"""

import argparse
import logging
import operator
import shutil
import statistics
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import commands
import earlier
import memory

from meshbench.benchmark import machine
from meshbench.benchmark.task import Task
from meshbench.benchmark.workers import Worker
from meshbench.common.files import write_atomically
from meshbench.common.settings import Settings
from meshbench.formats.selection import find_formulation
from meshbench.grid.network import Network
from meshbench.inputs.catalog import find_case
from meshbench.inputs.load import load_network
from meshbench.inputs.suites import load_suite
from meshbench.results.report.plots.style import (
    legend_below,
    log_axis,
    new_figure,
    plot_style,
    render,
)
from meshbench.results.report.table import Table, as_markdown

LARGE = ["case1354pegase", "case2383wp", "case2869pegase"]
LARGEST = ["case9241pegase", "case_ACTIVSg10k", "case13659pegase"]
OURS = ["exact-1", "approx-3"]
STYLES = {
    "exact-1": ("o-", "#0072B2"),
    "approx-3": ("s-", "#E69F00"),
    "matpower": ("^--", "#000000"),
    "pypower": ("v--", "#CC79A7"),
    "pandapower": ("D--", "#999999"),
}
SAME_OPTIMUM = 1e-4
TIMEOUT_S = 600
ENOUGH_S = 15  # of one tool on one case, after which it is not repeated
PANDAPOWER_TIMEOUT_S = 60


@dataclass
class Timing:
    seconds: list[float] = field(default_factory=list)
    build_s: list[float] = field(default_factory=list)
    objective: float = 0.0
    failure: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    @property
    def build_share(self) -> float:
        return statistics.median(map(operator.truediv, self.build_s, self.seconds))

    def __str__(self) -> str:
        if self.failure:
            return self.failure
        return f"{self.median:.3f}" if self.seconds else "not run"


Timings = dict[str, dict[str, Timing]]


def time_pandapower(path: str) -> tuple[float, float]:
    """The seconds and the cost of `runopp`, on the network that pandapower's converter makes."""
    import pandapower
    from pandapower.converter.matpower import from_mpc
    from scipy.sparse import spmatrix

    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    # pandapower's MVA limits use an attribute that SciPy has removed.
    spmatrix.H = property(lambda matrix: matrix.conjugate().transpose())
    net = from_mpc(path)
    net.ext_grid["controllable"] = True  # as in MATPOWER, the reference's voltage is free
    for start in ("flat", "pf"):  # in its favour, only an attempt that converges is timed
        started = time.perf_counter()
        with suppress(pandapower.OPFNotConverged):
            pandapower.runopp(net, init=start, numba=False, OPF_FLOW_LIM=0)
            return time.perf_counter() - started, float(net.res_cost)
    raise RuntimeError("runopp did not converge")


def measure(worker: Worker, network: Network, tool: str, timing: Timing) -> None:
    if tool != "pandapower":
        task = Task(network, find_formulation(tool), Settings("mva"), (), TIMEOUT_S)
        run = worker.run(task).run
        if run.status != "solved":
            timing.failure = run.status
            return
        timing.seconds.append(run.total_s)
        timing.build_s.append(run.build_s)
        timing.objective = run.objective
        return
    try:
        worker.call(time_pandapower, str(find_case("case9").path))  # its warm-up
        seconds, timing.objective = worker.call(
            time_pandapower, network.tables.source, timeout=PANDAPOWER_TIMEOUT_S
        )
        timing.seconds.append(seconds)
    except TimeoutError:
        timing.failure = "timeout"
    except Exception:  # pandapower raises when it does not converge
        timing.failure = "failed"


def run_case(network: Network, tools: list[str], repeat: int) -> dict[str, Timing]:
    timings = {tool: Timing() for tool in STYLES}
    worker = Worker()
    try:
        for _ in range(repeat):
            for tool in tools:
                if not timings[tool].failure and sum(timings[tool].seconds) < ENOUGH_S:
                    measure(worker, network, tool, timings[tool])
    finally:
        worker.close()
    exact = timings["exact-1"]
    for tool in set(tools) - set(OURS):
        if not timings[tool].failure and not exact.failure:
            difference = timings[tool].objective / exact.objective - 1
            if abs(difference) > SAME_OPTIMUM:
                timings[tool].failure = f"other optimum ({difference:+.2%})"
    print(
        network.name,
        *(f"{tool} {timing}" for tool, timing in timings.items()),
        sep=" | ",
        flush=True,
    )
    return timings


def speedup(timings: Timings, cases: list[str], ours: str, peer: str) -> str:
    pairs = [(timings[case][peer], timings[case][ours]) for case in cases]
    ratios = [a.median / b.median for a, b in pairs if a.seconds and not (a.failure or b.failure)]
    if not ratios:
        return "n/a"
    over = "" if len(ratios) == len(cases) else f" ({len(ratios)} cases)"
    return f"{statistics.geometric_mean(ratios):.2f}{over}"


def tables(timings: Timings, networks: dict[str, Network], nine: list[str]) -> list[Table]:
    times = [[case, *map(str, by_tool.values())] for case, by_tool in timings.items()]
    pairs = [("exact-1", peer) for peer in STYLES if peer not in OURS] + [("approx-3", "matpower")]
    groups = {"the nine cases": nine} | {case: [case] for case in LARGE}
    ratios = [
        [name, *(speedup(timings, cases, *pair) for pair in pairs)]
        for name, cases in groups.items()
    ]
    scaling = []
    for case in LARGE + LARGEST:
        exact, matpower = timings[case]["exact-1"], timings[case]["matpower"]
        if exact.seconds:
            build = statistics.median(exact.build_s)
            share = f"{build / matpower.median:.0%}" if matpower.seconds else "n/a"
            per_branch = f"{1e6 * build / len(networks[case].branches):.0f}"
            scaling.append([case, f"{build:.2f}", share, per_branch])
    header = [
        "Case",
        "Build [s]",
        "Of MATPOWER's time",
        "Per branch [µs]",
    ]
    shares = [
        [tool, *(f"{share:.0%}" for share in (*own, statistics.median(own)))]
        for tool in OURS
        if (own := [timings[case][tool].build_share for case in nine])
    ]
    return [
        Table("Building's share of the time", ["Format", *nine, "Median"], shares),
        Table("Median time [s]", ["Case", *STYLES], times),
        Table("How many times as fast", ["Cases", *(f"{a} / {b}" for a, b in pairs)], ratios),
        Table("Building exact-1", header, scaling),
    ]


def scaling_plot(timings: Timings, networks: dict[str, Network]) -> bytes:
    with plot_style():
        figure, (axes,) = new_figure(3.0)
        entries = []
        for tool, (style, colour) in STYLES.items():
            points = sorted(
                (len(networks[case].buses), timing.median)
                for case, by_tool in timings.items()
                if (timing := by_tool[tool]).seconds and not timing.failure
            )
            if points:
                entries.append(
                    (axes.plot(*zip(*points, strict=True), style, color=colour)[0], tool)
                )
        axes.set(xlabel="Buses", ylabel="Time to build and solve [s]")
        log_axis(axes, "x")
        log_axis(axes)
        legend_below(figure, entries)
        return render(figure, "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument("--against", default=earlier.COMMIT, help="the earlier commit")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    tools = [tool for tool in STYLES if tool != "matpower" or shutil.which("octave")]
    nine = [source.name for source in load_suite("paper").cases]
    networks = {case: load_network(find_case(case)) for case in nine + LARGE + LARGEST}
    timings = {
        case: run_case(network, OURS if case in LARGEST else tools, arguments.repeat)
        for case, network in networks.items()
    }
    page = "\n".join(
        map(
            as_markdown,
            [
                *tables(timings, networks, nine),
                memory.table(LARGE + LARGEST, OURS),
                earlier.solves(arguments.against, LARGE[-1:]),
                *commands.tables(),
            ],
        )
    )
    page += f"\nCPU: {machine.cpu_name()}. Median of up to {arguments.repeat}.\n"
    write_atomically(arguments.out / "peers.md", page)
    write_atomically(arguments.out / "scaling.png", scaling_plot(timings, networks))
    print(f"\n{page}\nWritten to {arguments.out}.")


if __name__ == "__main__":
    main()
