"""`make study`: run the sweeps of docs/study.md, and keep their runs in `results/study`."""

import gzip
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path("results/study")
DRAWS = {0: 20, 1: 20, 2: 10}  # by seed

_AT_ANY_SIZE = "exact-1,polar,approx-3,elastic,soc,dc,dc-loss,merit,dc+exact-1,elastic+exact-1"
# Of the paper's formats that give the same answers under MVA limits, one stands for all.
_SMALL = f"--format {_AT_ANY_SIZE},approx-1,penalized-3,qc,sdp,lpac --timeout 120"
_DRAWN = {
    "paper": "--suite paper",
    "rated": "--suite cases/study/rated.txt",
    # These cases are loaded to their limit, so that more demand seldom has a solution.
    "rated-congested": "--suite cases/study/rated-congested.txt --demand 0.8:1",
}
PARTS = {
    **{
        name: f"--suite cases/study/{name}.txt {_SMALL}"
        for name in ("typical", "congested", "small-angle")
    },
    **{
        f"{name}-{seed}": f"{cases} {_SMALL} --scenarios {count} --outages --seed {seed}"
        for seed, count in DRAWS.items()
        for name, cases in _DRAWN.items()
    },
    "large": f"--suite cases/study/large.txt --format {_AT_ANY_SIZE} --repeat 2 --timeout 180",
}


def run(part: str) -> None:
    """That some runs fail is one of the results. So only a missing verdict is an error."""
    with tempfile.TemporaryDirectory() as temporary:
        out, kept = Path(temporary), FOLDER / part
        flags = [*PARTS[part].split(), "--limit", "mva", "--jobs", "2", "--out", temporary]
        subprocess.run([sys.executable, "-m", "meshbench", "run", *flags], check=False)
        if not (out / "verdict.json").exists():
            sys.exit(f"the part {part} did not finish")
        kept.mkdir(parents=True, exist_ok=True)
        (kept / "runs.csv.gz").write_bytes(gzip.compress((out / "runs.csv").read_bytes(), mtime=0))
        shutil.copy(out / "run.json", kept)


if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        run(name)
