"""`make certified-gaps`: how near tightening brings the bound to the cost, on PGLib's cases."""

import argparse
import csv
import statistics
import time
import warnings
from pathlib import Path

import meshbench
from meshbench.common.costs import CLOSED_GAP_PCT
from meshbench.common.files import write_atomically
from meshbench.common.numbers import fixed, rounded_down, rounded_up
from meshbench.formats.selection import LARGEST_RELAXATION
from meshbench.opf.tightening import Budget, Ending, tighten

ROOT = Path(__file__).parent.parent
SPARE_SECONDS = 3  # as a solver looks at the clock only between two iterations


def measure(published: dict[str, str], seconds: float, jobs: int) -> dict[str, str]:
    """The steps of `solve --tighten`, but with one allowance of time for all of them."""
    network = meshbench.load_case(published["case"])
    started = time.monotonic()
    best = certified = meshbench.solve(network, limit="mva", certify=True)
    bound, gap, solves, ending = best.lower_bound, best.certified_gap_pct, 0, Ending.CLOSED
    if gap > CLOSED_GAP_PCT:
        left = seconds - SPARE_SECONDS - (time.monotonic() - started)
        done = tighten(certified, LARGEST_RELAXATION, bound, Budget(left, jobs))
        best, bound, gap, solves = done.best, done.bound, done.gap_pct, done.solves
        assert done.ending
        ending = done.ending
    return {
        "case": published["case"],
        "best_cost": f"{best.objective:.2f}",
        "lower_bound": rounded_down(fixed(2))(bound),
        "gap_pct": rounded_up(fixed(4))(gap),
        "seconds": f"{time.monotonic() - started:.1f}",
        "solves": str(solves),
        "ending": ending.name.lower(),
        "gap_pct_before": rounded_up(fixed(4))(certified.certified_gap_pct),
        "published_gap_pct": published["gap_pct"],
        "published_seconds": published["seconds"],
    }


def summary(rows: list[dict[str, str]], column: str) -> str:
    gaps = [float(row[column]) for row in rows]
    closed, near = (sum(gap <= most for gap in gaps) for most in (CLOSED_GAP_PCT, 1))
    return (
        f"{column} on {len(gaps)} cases: {closed} within {CLOSED_GAP_PCT}%, {near} within 1%, "
        f"median {statistics.median(gaps):.4f}%, worst {max(gaps):.4f}%"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120, help="for each case, in all")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "certified_gaps.csv")
    parser.add_argument("cases", nargs="*", help="only these")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", meshbench.CaseWarning)
    with (ROOT / "cases" / "reference" / "published_gaps.csv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file))
    if flags.cases:
        cases = [row for row in cases if row["case"] in flags.cases]

    rows = []
    for published in cases:
        rows.append(measure(published, flags.seconds, flags.jobs))
        print(*rows[-1].values(), flush=True)
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    write_atomically(flags.out, "".join(",".join(line) + "\n" for line in lines))
    print(summary(rows, "gap_pct_before"), summary(rows, "gap_pct"), sep="\n")
    if comparable := [row for row in rows if row["published_gap_pct"]]:
        print(summary(comparable, "gap_pct"), summary(comparable, "published_gap_pct"), sep="\n")


if __name__ == "__main__":
    main()
