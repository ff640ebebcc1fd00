"""`make study`: run the sweeps of docs/study.md, and keep their runs in `results/study`."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path("results/study")
DRAWS = {0: 20, 1: 20, 2: 10}  # by seed

_AT_ANY_SIZE = (
    "exact-1,polar,approx-3,elastic,elastic@ipopt,soc,dc,dc-loss,dc+exact-1,elastic+exact-1"
)
_SLOW_WHEN_LARGE = "qc,sdp,merit"  # to solve, or to restore
TIMEOUT_S = 120
# Of the paper's formats that give the same answers under MVA limits, one stands for all.
_SMALL = f"--format {_AT_ANY_SIZE},{_SLOW_WHEN_LARGE},approx-1,penalized-3,lpac"
_FEEDERS = "--format exact-1,refined,elastic,approx-3,penalized-3,soc,sdp,lpac,lindistflow"
_LARGE = "--suite cases/study/large.txt"
_DRAWN = {
    "paper": "--suite paper",
    "rated": "--suite cases/study/rated.txt",
    # These cases are loaded to their limit, so that more demand seldom has a solution.
    "rated-congested": "--suite cases/study/rated-congested.txt --demand 0.8:1",
}
# By the name of each results folder, the commands that fill it.
PARTS = {
    **{
        name: [f"--suite cases/study/{name}.txt {_SMALL}"]
        for name in ("typical", "congested", "small-angle")
    },
    **{
        f"{name}-{seed}": [f"{cases} {_SMALL} --scenarios {count} --outages --seed {seed}"]
        for seed, count in DRAWS.items()
        for name, cases in _DRAWN.items()
    },
    **{
        f"sunny-{costs}": [
            f"--suite cases/study/sunny.txt {_FEEDERS} --scenarios cases/study/sunny/day_{costs}.m"
        ]
        for costs in ("linear", "quadratic")
    },
    "large": [
        f"{_LARGE} --format {_AT_ANY_SIZE} --repeat 2",
        f"{_LARGE} --format {_SLOW_WHEN_LARGE} --resume",
    ],
}


def run(part: str) -> None:
    """That some runs fail is one of the results. So only a missing verdict is an error."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    # Beside the kept folder, so that the relative paths in `run.json` hold there too.
    with tempfile.TemporaryDirectory(dir=FOLDER) as temporary:
        out, kept = Path(temporary), FOLDER / part
        for own in PARTS[part]:
            (out / "verdict.json").unlink(missing_ok=True)
            flags = f"{own} --limit mva --timeout {TIMEOUT_S} --jobs 2".split()
            command = [sys.executable, "-m", "meshbench", "run", *flags, "--out", temporary]
            subprocess.run(command, check=False)
            if not (out / "verdict.json").exists():
                sys.exit(f"the part {part} did not finish")
        kept.mkdir(parents=True, exist_ok=True)
        (kept / "runs.csv.gz").write_bytes(gzip.compress((out / "runs.csv").read_bytes(), mtime=0))
        shutil.copy(out / "run.json", kept)


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        run(name)
