"""The study's figures, worked out from its committed runs by the reports' own rules."""

import gzip
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from run import DRAWS

from meshbench.common.columns import COST_ERROR, REGRET, SCORE, SHIFT
from meshbench.common.costs import gap_pct
from meshbench.results.analysis.accuracy import errors
from meshbench.results.analysis.estimates import mean_over_grids, quantiles_over_grids
from meshbench.results.analysis.results import Results, summarise
from meshbench.results.folder.runs_file import RUNS, read_manifest, read_runs

FOLDER = Path(__file__).resolve().parents[1] / "results" / "study"
UNIT_OF_TIME = "exact-1"
_ERRORS = "cost_error", "regret", "shift", "gap"
SETS = {
    "Paper's draws": [f"paper-{seed}" for seed in DRAWS],
    "Rated draws": [f"rated-{seed}" for seed in DRAWS],
    "Congested draws": [f"rated-congested-{seed}" for seed in DRAWS],
    "PGLib": ["typical", "congested", "small-angle"],
    "Large": ["large"],
}
# Other formats run on these, and their errors are of another size, so they have a table apart.
FEEDERS = {"Linear costs": ["sunny-linear"], "Quadratic costs": ["sunny-quadratic"]}


@cache
def results_of(part: str) -> Results:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / RUNS).write_bytes(gzip.decompress((FOLDER / part / f"{RUNS}.gz").read_bytes()))
        shutil.copy(FOLDER / part / "run.json", folder)
        return summarise(read_runs(folder)[0], read_manifest(folder))


def cells_of(parts: list[str]) -> pd.DataFrame:
    """A row for each format on each feasible point. A miss is infinite in an error."""
    found = []
    for part in parts:
        results = results_of(part)
        cells = results.shared
        exact = cells[cells.label == UNIT_OF_TIME].set_index("case").total_s
        gap = gap_pct(cells.exact_cost, cells.lower_bound)
        found.append(
            cells[["label", "case", "base_case", "solved", "verified", "exact_cost"]].assign(
                part=part,
                cost_error=results.sizes(COST_ERROR),
                regret=results.sizes(REGRET),
                shift=results.sizes(SHIFT),
                judged_cost_error=errors(results, COST_ERROR),
                judged_regret_plus_shift=errors(results, SCORE),
                gap=gap.fillna(np.inf).where(cells.label.isin(cells.label[gap.notna()])),
                time=cells.total_s.where(cells.solved) / cells.case.map(exact),
                time_to_feasible=cells.feasible_s / cells.case.map(exact),
            )
        )
    return pd.concat(found, ignore_index=True)


def spread(cells: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Each format's median, with a miss as the worst, and its `worst` of the other points."""
    rows = {}
    for label, own in cells.groupby("label", sort=False):
        values = own[figure]
        (median,) = quantiles_over_grids(own, values, [0.5])
        rows[label] = median, values[np.isfinite(values)].max(), np.isinf(values).sum()
    return pd.DataFrame.from_dict(rows, "index", columns=["median", "worst", "misses"])


def time_ratio(cells: pd.DataFrame, figure: str) -> pd.Series:
    """Each format's geometric mean on each grid and then over them, where it has an answer."""
    return np.exp(mean_over_grids(cells, np.log(cells[figure])))


@cache
def summary() -> pd.DataFrame:
    """A row for each set of points and each format."""
    found = {}
    for name, parts in (SETS | FEEDERS).items():
        cells = cells_of(parts)
        figures = [spread(cells, each).add_prefix(f"{each}_") for each in _ERRORS]
        for each in ("cost_error", "regret_plus_shift"):
            figures.append(mean_over_grids(cells, cells[f"judged_{each}"]).rename(f"{each}_mean"))
        times = [time_ratio(cells, each).rename(each) for each in ("time", "time_to_feasible")]
        points = cells.groupby("label").size().rename("feasible_points")
        unrestored = cells.time_to_feasible.isna().groupby(cells.label).sum()
        counts = [unrestored.rename("time_to_feasible_misses"), points]
        found[name] = pd.concat([*figures, *times, *counts], axis=1)
    return pd.concat(found, names=["set", "format"])
